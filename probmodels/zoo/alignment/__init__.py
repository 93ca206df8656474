"""Normal-condition alignment: a transformer, with no PyMC model."""
