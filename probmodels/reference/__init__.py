"""Closed-form implementations in NumPy and Numba: arrays in, arrays out. Private."""
