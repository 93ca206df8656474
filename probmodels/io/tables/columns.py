"""Tell a table's features from its timestamps, counters and notes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

_BOOKKEEPING = re.compile(
    r"(?:.*[ _.])?(?:id|idx|index)|#|nr|no\.?|row|record|obs|observation|sample|unnamed: \d+"
    r"|time ?_?stamp|date|datetime|datenum|epoch|year|month|day|hour|minute",
    re.IGNORECASE,
)
_TIME = re.compile(r"t|.*time.*|.*date.*|elapsed.*|seconds|hours|days", re.IGNORECASE)


class Clock(NamedTuple):
    """When each row was measured."""

    name: str
    columns: list[str]  # of the table, that it was made from
    times: pd.Series


class Features(NamedTuple):
    """The feature columns, indexed by the first timestamp column if there is one."""

    X: pd.DataFrame
    ignored: dict[str, str]  # the other columns, and why
    covariates: tuple[str, ...] = ()  # the last columns of X

    def __str__(self) -> str:
        others = ", ".join(f"{name} ({why})" for name, why in self.ignored.items())
        features = ", ".join(name for name in self.X.columns if name not in self.covariates)
        causes = f" Covariates: {', '.join(self.covariates)}." * bool(self.covariates)
        return f"Features: {features}.{causes}" + f" Not used: {others}." * bool(others)


def require(table: pd.DataFrame, names: Sequence[str], what: str) -> None:
    if absent := [name for name in names if name not in table]:
        raise ValueError(f"There is no {what} column {absent[0]!r}; there are {list(table)}.")


def choose_features(
    table: pd.DataFrame,
    names: Sequence[str] | None = None,
    label: str | None = None,
    covariates: Sequence[str] = (),
) -> Features:
    require(table, covariates, "covariate")
    names = names and [name for name in names if name not in covariates]
    require(table, names or (), "feature")
    if names and label in names:
        raise ValueError(f"{label!r} is the label, so it cannot be a feature too.")
    others = [name for name in table if name != label and name not in covariates]
    reasons = {
        name: _objection(name, table[name])
        if not names
        else None
        if name in names
        else "not chosen"
        for name in others
    }
    ignored = {name: why for name, why in reasons.items() if why}
    X = table[list(names or (name for name in others if name not in ignored))]
    if not X.shape[1]:
        raise ValueError(f"No column can be a feature: {ignored}. Name them with --features.")
    X = table[[*X.columns, *covariates]] if covariates else X
    times = [name for name in ignored if table[name].dtype.kind == "M"]
    return Features(
        X.set_axis(pd.Index(table[times[0]])) if times else X, ignored, tuple(covariates)
    )


def _objection(name: str, column: pd.Series) -> str | None:
    if column.dtype.kind not in "fiuc":
        return {"M": "timestamps", "b": "true or false"}.get(column.dtype.kind, "text")
    values = column.dropna().to_numpy()
    if not len(values):
        return "empty"
    steps = np.diff(values.real.astype(float))
    ordered = len(steps) > 0 and ((steps >= 0).all() or (steps <= 0).all()) and steps.any()
    whole = (values.real == np.round(values.real)).all()
    if _BOOKKEEPING.fullmatch(str(name)) and (whole or ordered):
        return "a counter or a date"
    if whole and str(name).lower() in ("state", "label", "class", "status"):
        return "labels"
    # Measurements are noisy, so a long run in one direction is a clock.
    steady = ordered and (len(steps) >= 30 or (whole and len(steps) > 2 and np.ptp(steps) == 0))
    if (steady and steps.all()) or (ordered and _TIME.fullmatch(str(name))):
        return "a counter or a clock"
    return None
