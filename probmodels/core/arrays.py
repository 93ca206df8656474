"""The types of what users pass in, and small helpers on arrays."""

import numpy as np


def spaced(total: int, count: int) -> np.ndarray:
    """At most ``count`` evenly spaced positions."""
    return np.linspace(0, total - 1, min(total, count)).round().astype(int)
