"""Reading a log beside ``pandas.read_csv``, and a rerun from cron beside starting up."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
import pandas as pd

from probmodels import read_table

TOA5 = '"TOA5","Deck","CR6"\n"TIMESTAMP","f1","f2","f3","f4"\n"TS","Hz","Hz","Hz","Hz"\n"","Avg"\n'
# A small process in between, since a child's peak memory starts from its parent's.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], capture_output=True, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10))
"""


def log(n_rows: int, n_features: int = 4) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(5, 0.1, (n_rows, n_features)).round(4)
    times = pd.date_range("2015-01-13", periods=n_rows, freq="10min", name="time")
    return pd.DataFrame(values, times).rename(columns=lambda j: f"f{j + 1}")


def layouts(n_rows: int) -> dict[str, tuple[str, dict]]:
    """Each file's text, and what pandas must be told in order to give the same table."""
    table, dates = log(n_rows), {"parse_dates": [0]}
    labels = np.where(np.arange(n_rows) % 50, "", "normal")
    campbell = table.mask(table > 5.3).to_csv(header=False, na_rep="NAN", lineterminator="\r\n")
    german = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}
    return {
        "clean": (table.to_csv(), dates),
        "numbers only": (table.to_csv(index=False), {}),
        "20 features": (log(n_rows, 20).to_csv(), dates),
        "with labels": (table.assign(state=labels).to_csv(), dates),
        "Campbell, with gaps": (
            TOA5 + campbell,
            dates | {"skiprows": [0, 2, 3], "na_values": "NAN"},
        ),
        "German": (table.to_csv(**german), dates | german),
        "spaces": (table.to_csv(sep=" ", index=False).replace(" ", "   "), {"sep": r"\s+"}),
    }


def tables(n_rows: int = 300_000, repeats: int = 9) -> pd.DataFrame:
    lines = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, (text, options) in layouts(n_rows).items():
            path.write_bytes(text.encode())
            calls = partial(read_table, path), partial(pd.read_csv, path, **options)
            pd.testing.assert_frame_equal(calls[0](), calls[1](), check_dtype=False)
            ours, peer = np.min([list(map(_timed, calls)) for _ in range(repeats)], axis=0)
            lines[name] = ours[0], peer[0], *ours / peer
    return pd.DataFrame(lines, ["ours, s", "pandas, s", "ratio", "ratio of CPU time"]).T


def _timed(call: Callable[[], object]) -> np.ndarray:
    """By the clock and on the CPU, since both sides use threads."""
    started = perf_counter(), process_time()
    call()
    return np.subtract((perf_counter(), process_time()), started)


def _command(*arguments: object) -> list[float]:
    """CPU seconds, and the peak memory in MB."""
    line = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "probmodels", *arguments]
    result = subprocess.run(list(map(str, line)), capture_output=True, text=True, check=True)
    return list(map(float, result.stdout.split()))


def reruns(n_rows: int = 500_000, repeats: int = 3) -> pd.DataFrame:
    """One new row on a long log, beside one on a log of 500 rows."""
    rows, lines = log(n_rows + repeats).to_csv().splitlines(keepends=True), {}
    with tempfile.TemporaryDirectory() as folder:
        for command in ("watch", "monitor"):
            runs: dict[int, list] = {500: [], n_rows: []}
            for added in range(repeats + 1):
                for count in runs:
                    (path := Path(folder) / f"{count}.csv").write_text(
                        "".join(rows[: count + added + 1])
                    )
                    runs[count].append(_command(command, path, "--state", f"{path}.{command}"))
            short, long = (np.min(own[1:], axis=0) for own in runs.values())
            lines[command] = [*long, *long / short]
    columns = ["CPU s", "MB", "s / short log", "MB / short log"]
    return pd.DataFrame(lines, columns).T


SUITES = {"reading": tables, "rerun": reruns}
