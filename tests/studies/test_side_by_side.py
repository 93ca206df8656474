import os
import time
import warnings
from functools import partial

import pytest
from joblib import effective_n_jobs

from probmodels.studies._side_by_side import from_both_ends

pytestmark = [
    pytest.mark.slow,  # the second process has to import the library
    pytest.mark.skipif(effective_n_jobs(-1) == 1, reason="It needs two cores."),
]


def test_the_second_process_takes_the_last_job_and_passes_on_its_warning(tmp_path):
    def first():
        deadline = time.monotonic() + 120
        while not (tmp_path / "begun").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        return "first", os.getpid()

    def last():
        (tmp_path / "begun").touch()
        warnings.warn("The chains disagree", stacklevel=1)
        return "last", os.getpid()

    with pytest.warns(UserWarning, match="chains disagree"):
        names, processes = zip(*from_both_ends([first, last]), strict=True)
    assert names == ("first", "last")
    assert processes[0] == os.getpid() != processes[1]


def test_a_failure_is_raised_without_waiting_for_the_other_job():
    with pytest.raises(ValueError, match="invalid literal"):
        list(from_both_ends([partial(int, "x"), partial(time.sleep, 3600)]))
