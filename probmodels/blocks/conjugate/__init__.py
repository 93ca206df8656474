"""The conjugate half of each block: NumPy and Numba, from arrays to arrays."""
