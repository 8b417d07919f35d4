"""How case data come from a model: what is expected of each observation, and its chance."""
