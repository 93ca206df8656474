"""Collapsed Gibbs sampling of tables and streams, from arrays to arrays."""
