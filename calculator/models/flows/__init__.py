"""A model that the user writes."""
