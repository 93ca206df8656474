"""What a new process waits for."""

import os
import subprocess
import sys
import tempfile

import pandas as pd

from .common import timed

_FIRST_CALLS = {
    "import": "",
    "MixtureClassifier": "pm.MixtureClassifier().fit(X, y).predict(X)",
    "SemiSupervisedMixture": "pm.SemiSupervisedMixture().fit(X, np.where(X[:, 0] > 0, y, -1))",
    "DPMixture": "pm.DPMixture(draws=20, tune=20).fit(X)",
    "DPMonitor": "pm.DPMonitor().update(X)",
    "NUTS on the classifier": "pm.MixtureClassifier(inference='nuts').fit(X, y)",
}


def run() -> pd.DataFrame:
    """Seconds for a new process on 100 rows, import included: with empty caches, then again."""
    setup = "import numpy as np, probmodels as pm\n"
    setup += "X, y = np.random.default_rng(0).normal(size=(100, 4)), np.arange(100) % 2\n"
    lines = {}
    for name, call in _FIRST_CALLS.items():
        with tempfile.TemporaryDirectory() as cache:
            empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            command = [sys.executable, "-W", "ignore", "-c", setup + call]

            def launch(command: list = command, empty: dict = empty) -> None:
                subprocess.run(command, env=os.environ | empty, check=True)

            lines[name] = [timed(launch, 1)[0] for _ in range(2)]
    return pd.DataFrame(lines.values(), list(lines), ["first ever", "later"])
