"""The grid and the Numba kernels that work on it."""
