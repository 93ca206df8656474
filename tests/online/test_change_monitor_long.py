"""Long runs and real records. ``benchmarks/weather.py`` defines the measures."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from weather_records import record, shifted

from probmodels import ChangeMonitor, load, save
from probmodels.studies._weather import alarm_scores

pytestmark = pytest.mark.slow


@pytest.fixture
def weather(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks import weather

    return weather


def test_the_rate_of_false_alarms_holds_on_streams_from_the_model(weather):
    table = weather.false_alarms(n_streams=12)
    assert (table["raised"] <= stats.poisson(table["allowed"]).ppf(0.99)).all()
    assert table["raised"].iloc[0] > table["raised"].iloc[-1]


def test_the_intervals_of_shifts_cover():
    alarms = [
        ChangeMonitor(covariates=["T"]).update(shifted(record(340, seed=seed), "f1", 300, -0.04))[0]
        for seed in range(100)
    ]
    for name, truth in (("f1", -0.04), ("f2", 0)):
        inside = sum(low < truth < high for low, high in (a.interval[name] for a in alarms))
        assert inside >= stats.binom(100, 0.95).ppf(0.001)
    assert sum(alarm.began == 300 for alarm in alarms) >= 90


def test_memory_is_flat_and_a_long_stream_resumes_exactly(tmp_path):
    X, sizes = shifted(record(120_000), "f1", 119_000, -0.03), []
    monitor = ChangeMonitor(covariates=["T"], max_history=2000)
    for start in range(0, len(X), 5000):
        monitor.update(X[start : start + 5000])
        sizes.append(len(pickle.dumps(monitor)))
        save(monitor, tmp_path / "state.nc")
        monitor = load(tmp_path / "state.nc")
    assert max(sizes[12:]) < 1.2 * max(sizes[:12])
    assert [alarm.began for alarm in monitor.alarms_] == [119_000]
    assert_array_equal(monitor.changed_, ChangeMonitor(covariates=["T"]).fit(X).changed_[-2000:])


def test_z24(real_data, weather):
    X = weather.z24_table()
    rows = weather.ours(X)
    assert np.less_equal(alarm_scores(rows, 3475), (1, 10)).all()
    assert max(rows) > 3600
    alone = weather.ours(X.drop(columns="temperature"))
    assert np.less_equal(alarm_scores(alone, 3475), (3, 15)).all()


def test_small_drops_in_z24(real_data, weather):
    assert weather.z24_drops(weather.ours) >= 36


def test_skab(real_data, weather):
    scores = weather.skab()
    assert scores["F1"] >= 0.82
    assert scores["false-alarm share"] <= 0.2


def test_the_dam(real_data, weather):
    table = weather.dam()
    assert (table["RMSE"] / table["level, season and time"]).mean() <= 0.9
