"""Dirichlet-process clustering."""
