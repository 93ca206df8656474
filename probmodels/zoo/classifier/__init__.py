"""A Gaussian per class, with every label observed."""
