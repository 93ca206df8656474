"""Kernelised Bayesian transfer learning."""
