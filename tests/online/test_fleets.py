"""Parallel work gives the serial results."""

import joblib
import numpy as np
import pandas as pd
import pytest
from clusters import local_cluster
from helpers import blobs, hide

from probmodels import DPMixture, SemiSupervisedMixture, datasets, monitor_fleet, studies

BRIDGES = {name: datasets.simulate_bridge(600, random_state=seed) for seed, name in enumerate("ab")}
FEATURES = ["f1", "f2", "f3", "f4"]


@pytest.fixture
def sources(tmp_path):
    BRIDGES["a"].to_csv(tmp_path / "a.csv")
    (tmp_path / "bad.csv").write_text("f1,f2\n1.5,2.5\n1.5,oops\n2.5,3.5\n")
    return {
        "a": tmp_path / "a.csv",
        "bad": tmp_path / "bad.csv",
        "gone": tmp_path / "no.csv",
        "b": BRIDGES["b"],
    }


def everything(sources, n_jobs):
    fleet = monitor_fleet(sources, features=FEATURES, n_jobs=n_jobs, random_state=0)
    assert list(fleet.monitors) == ["a", "b"]
    assert "'oops'" in fleet.errors["bad"]
    assert "does not exist" in fleet.summary().loc["gone", "error"]
    X, y = blobs()
    record, repeats = (
        (BRIDGES["a"][FEATURES], BRIDGES["a"]["state"]),
        {"n_seeds": 2, "n_jobs": n_jobs},
    )
    chains = {"draws": 60, "tune": 30, "n_jobs": n_jobs, "random_state": 0}
    return [
        *(monitor.novelty_ for monitor in fleet.monitors.values()),
        DPMixture(**chains).fit(X).score_samples(X),
        SemiSupervisedMixture(inference="gibbs", **chains).fit(X, hide(y, 4)).means_,
        studies.active_learning_study(*record, batch_sizes=[40], **repeats).curves["f1"],
        studies.semi_supervised_study(*record, shares=[0.1], **repeats).curves["f1"],
        studies.monitoring_study(*record, **repeats).scores["f1"],
    ]


@pytest.mark.slow
def test_on_a_two_worker_dask_cluster(sources):
    serial = everything(sources, None)
    with local_cluster(2, 1) as cluster, cluster.get_client() as client:
        with joblib.parallel_config(backend="dask"):
            parallel = everything(sources, -1)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(done.values()) > 0
    for first, second in zip(serial, parallel, strict=True):
        np.testing.assert_array_equal(first, second)


def test_a_fleet_resumes_without_changing_what_it_was_given():
    options = {"features": FEATURES, "random_state": 0}
    first = monitor_fleet({name: table[:250] for name, table in BRIDGES.items()}, **options)
    later = {"a": BRIDGES["a"][250:], "b": pd.DataFrame({"other": [1.0]})}
    second = monitor_fleet(later, resume=first.monitors)
    assert second.summary()["rows"].tolist() == [600, 250]
    assert first.monitors["a"].n_rows_seen_ == 250
    assert second.monitors["a"].alarms_ == monitor_fleet(BRIDGES, **options).alarms["a"]
