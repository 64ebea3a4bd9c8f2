"""Kernels as machine code that needs nothing of Numba's to run, so that it can be kept."""
