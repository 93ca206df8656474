"""One section of a report."""

from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from ..diagnostics import Diagnosis


class Chapter(NamedTuple):
    title: str
    summary: str
    table: pd.DataFrame
    figures: dict[str, Figure]
    diagnosis: Diagnosis | None = None


def new_figure(width: float, height: float) -> Figure:
    """Outside pyplot, so that it needs no display and is not kept alive."""
    return Figure(figsize=(width, height), layout="constrained")
