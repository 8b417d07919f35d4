"""The parts of `values.py`, which reads a parameter from a file."""
