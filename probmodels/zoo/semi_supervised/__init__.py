"""A Gaussian per class, learnt from unlabelled rows as well."""
