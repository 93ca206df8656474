"""One or more Gaussians a class, with every label observed."""
