"""EM and Gibbs sampling, from arrays to arrays."""
