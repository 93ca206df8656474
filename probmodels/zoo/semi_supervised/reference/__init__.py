"""EM and its safeguards, from arrays to arrays."""
