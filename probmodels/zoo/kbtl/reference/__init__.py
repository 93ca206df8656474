"""Kernels and the variational updates, from arrays to arrays."""
