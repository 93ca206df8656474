import joblib
import pytest

from probmodels.core.jobs import run_jobs


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_backend_that_cannot_yield_results_one_by_one():
    with joblib.parallel_config(backend="multiprocessing"):
        assert run_jobs(pow, [(2, 3), (3, 2)], "Powers", 2, False) == [8, 9]
