"""The coordinates of a mixture's components, which both halves of the blocks use."""

import numpy as np


def component_names(classes: np.ndarray, counts: np.ndarray) -> list[str]:
    pairs = zip(classes.tolist(), counts.tolist(), strict=True)
    return [f"{label}: {number}" for label, count in pairs for number in range(count)]
