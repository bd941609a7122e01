"""The inner loops of one task's search, compiled by Numba."""
