"""A hierarchical mixture over a population of structures."""
