import gc
import os
import subprocess
import sys

import pytest
from numba import TypingError, njit

from probmodels.core.kernels import cached_njit


def test_a_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise OSError("Read-only file system")

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)

    @cached_njit(nogil=True)
    def double(x):
        return 2 * x

    assert double(21) == 42
    assert double.stats.cache_path is None


def test_a_first_call_says_once_that_it_is_compiling_and_a_later_one_is_silent(tmp_path):
    code = (
        "import numpy as np; from probmodels.blocks.conjugate.moments import *\n"
        "ColumnMoments.of(np.ones((2, 2))), Moments.of(np.ones((2, 2)), np.arange(2), 2)"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (
        subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, check=True)
        for _ in range(2)
    )
    assert first.stderr.count(b"compiling") == 1
    assert first.stdout == later.stdout == later.stderr == b""


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was_even_if_it_fails(collecting):
    def broken(x):
        return x.no_such_attribute

    broken.__module__ = "probmodels.somewhere"
    try:
        gc.enable() if collecting else gc.disable()
        with pytest.raises(TypingError):
            njit(broken)(1)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
