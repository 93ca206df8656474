"""Names are imported when they are first used, which only a new process can show."""

import subprocess
import sys
from pathlib import Path

import pytest

import probmodels

SAVED = Path(__file__).parent / "saved"


def in_new_process(code, *arguments):
    """The lines that it prints."""
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True
    ).stdout.splitlines()


def test_one_model_imports_no_other_and_no_reader():
    modules = in_new_process(
        "import sys; from probmodels import MixtureClassifier; print(*sys.modules, sep='\\n')"
    )
    ours = {".".join(name.split(".")[1:3]) for name in modules if name.startswith("probmodels.")}
    others = {name for name in ours if not name.startswith(("core", "blocks"))}
    assert others == {"zoo", "zoo.classifier"}


def test_lazy_names_behave_like_any_others():
    names = {}
    exec("from probmodels import *", names)
    assert sorted(set(names) - {"__builtins__"}) == dir(probmodels)
    assert {"KBTL", "strategies"} <= set(names)
    assert not {"io", "core"} & set(names)
    with pytest.raises(AttributeError, match="Oracle"):
        _ = probmodels.Oracle
    code = "import probmodels as p; print(p.io.load is p.load, p.strategies.paper.__name__)"
    assert in_new_process(code) == ["True paper"]


# Each file is opened in a fork, which has paid for the other libraries but has only ``load``.
OPEN_EACH = """
import os, sys
import h5netcdf, numba, scipy.stats, sklearn.linear_model, sklearn.pipeline, xarray
from probmodels import load

assert not any(name.startswith(("probmodels.zoo", "probmodels.online")) for name in sys.modules)
for file in sys.argv[1:]:
    if not os.fork():
        try:
            print(type(load(file, functions={"first_rows": print})).__name__)
        except Exception as error:
            print(file, repr(error))
        sys.stdout.flush()
        os._exit(0)
    os.wait()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_every_saved_file_opens_in_a_process_that_has_imported_no_model():
    files = sorted([*SAVED.glob("v*/*.nc"), *SAVED.glob("v*/cron/*.nc")])
    expected = [type(probmodels.load(f, functions={"first_rows": print})).__name__ for f in files]
    assert in_new_process(OPEN_EACH, *files) == expected
