"""The steppers, which are the same for every system. Importing them imports numba."""
