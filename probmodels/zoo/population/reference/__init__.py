"""The population model without PyMC, from arrays to arrays."""
