"""The estimator contract, NUTS and ADVI, and reading features, labels and options."""
