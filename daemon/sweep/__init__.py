"""Sweeps over a grid or a Sobol sequence."""
