"""What a healthy structure reads, given its covariates."""
