"""One small record, to be written out in many layouts."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from probmodels import read_table

INPUTS = Path(__file__).parent / "inputs"


def record(count=8, start="2025-03-14 20:00", step="h"):
    values = np.random.default_rng(0).normal([2.4, 6.8], 0.02, (count, 2)).round(4)
    times = pd.date_range(start, periods=count, freq=step, unit="us")
    return pd.DataFrame({"time": times, "f1": values[:, 0], "f2": values[:, 1]})


def lines(form="{t},{a},{b}", table=None):
    """``n`` counts from 1, and ``A`` and ``B`` have decimal commas."""
    rows = (record() if table is None else table).itertuples(index=False)
    return "".join(
        form.format(n=n, t=t, a=a, b=b, A=str(a).replace(".", ","), B=str(b).replace(".", ","))
        + "\n"
        for n, (t, a, b) in enumerate(rows, 1)
    )


def read(folder, content, name="log.csv", **options):
    """The table, and its warnings as one text."""
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = read_table(folder / name, **options)
    return table, " ".join(str(warning.message) for warning in caught)
