"""Tables of other libraries keep their names, their times and their blanks."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from probmodels import (
    Baseline,
    ChangeMonitor,
    DPMonitor,
    MixtureClassifier,
    SemiSupervisedMixture,
    load,
    save,
)

y = np.arange(60) % 2
FRAME = pd.DataFrame(np.random.default_rng(0).normal([0, 5, 9], 0.3, (60, 3)), columns=list("abc"))
FRAME["a"] += 3 * y
TIMED = FRAME.assign(time=pd.date_range("2025-01-01", periods=60, freq="h"))
FORMS = {
    "Arrow": pa.Table.from_pandas,
    "polars": pl.from_pandas,
    "DataArray": lambda X: xr.DataArray(X, dims=["row", "feature"]),
    "Dataset": xr.Dataset.from_dataframe,
    "records": lambda X: X.to_records(index=False),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_columns_in_another_order_are_refused(form):
    model = MixtureClassifier().fit(form(FRAME), y)
    assert model.feature_names_in_.tolist() == ["a", "b", "c"]
    assert_array_equal(model.predict(form(FRAME)), y)
    with pytest.raises(ValueError, match=r"in the order \['c', 'a', 'b'\]"):
        model.predict(form(FRAME[["c", "a", "b"]]))


@pytest.mark.parametrize("numbers", [[0, 1, 2], [30, 10, 20], [2.5, 6.5, 11.5]])
def test_numbered_columns_are_checked_too_and_after_loading(numbers, tmp_path):
    X = FRAME.set_axis(numbers, axis=1)
    save(MixtureClassifier().fit(X, y), tmp_path / "model.nc")
    model = load(tmp_path / "model.nc")
    assert not hasattr(model, "feature_names_in_")
    for same in (X, X.to_numpy(), pd.DataFrame(X.to_numpy()), FRAME):
        assert_array_equal(model.predict(same), y)
    with pytest.raises(ValueError, match="in the order"):
        model.predict(X[numbers[::-1]])


def test_shuffled_numbers_after_a_fit_on_an_array_are_pointed_out():
    model = MixtureClassifier().fit(FRAME.to_numpy(), y)
    with pytest.warns(UserWarning, match=r"order \[2, 0, 1\]"):
        model.predict(pd.DataFrame(FRAME.to_numpy())[[2, 0, 1]])


@pytest.mark.parametrize("form", [pl.from_pandas, pa.Table.from_pandas], ids=["polars", "Arrow"])
def test_a_timestamp_is_never_a_feature(form):
    with pytest.raises(ValueError, match=r"Timestamp.*'time'"):
        MixtureClassifier().fit(form(TIMED), y)
    for monitor in (DPMonitor(), ChangeMonitor()):
        assert monitor.fit(form(TIMED)).feature_names_in_.tolist() == ["a", "b", "c"]
    assert monitor.history().index[-1] == TIMED["time"].iloc[-1]


def test_a_dict_is_a_row_whose_keys_come_in_any_order():
    rows = [dict(reversed(row.items())) for row in TIMED[40:].to_dict("records")]
    rows[3]["b"], gappy = None, TIMED.copy()
    gappy.loc[43, "b"] = np.nan
    for kind, result in (
        (lambda: DPMonitor(random_state=0), "novelty_"),
        (ChangeMonitor, "changed_"),
    ):
        monitor = kind().fit(TIMED[:40])
        for row in rows:
            monitor.update(row)
        np.testing.assert_allclose(getattr(monitor, result), getattr(kind().fit(gappy), result))
    model = MixtureClassifier().fit(FRAME, y)
    assert model.predict({"c": 9, "b": 5, "a": 3}).tolist() == [1]
    assert model.predict({"c": [9, 9], "b": [5, 5], "a": [3, 0]}).tolist() == [1, 0]
    with pytest.raises(ValueError, match=r"lacks \['b'\]"):
        model.predict({"c": 9, "a": 3})


@pytest.mark.parametrize(
    "form",
    [
        lambda labels, hidden: np.ma.array(labels, mask=hidden),
        lambda labels, hidden: list(np.ma.array(labels, mask=hidden)),
        lambda labels, hidden: np.ma.array(labels.astype(str), mask=hidden),
        lambda labels, hidden: pa.array(labels.astype(str), mask=hidden).dictionary_encode(),
    ],
    ids=["masked", "listed", "masked text", "Arrow"],
)
def test_masked_labels_are_blank(form):
    hidden = np.arange(60) >= 20
    labels = form(np.where(hidden, 7, y), hidden)
    assert_array_equal(SemiSupervisedMixture().fit(FRAME, labels).predict(FRAME).astype(int), y)
    with pytest.raises(ValueError, match=r"no label.*row 20"):
        MixtureClassifier().fit(FRAME, labels)


def test_the_cluster_monitor_notices_rows_out_of_order():
    X = TIMED.set_index("time")
    with pytest.warns(UserWarning, match="not in time order"):
        DPMonitor().fit(X[::-1])
    with pytest.warns(UserWarning, match="00:00:00 comes after 2025-01-03 11"):
        DPMonitor().fit(X).update(X[:1])
    assert DPMonitor().fit(X.iloc[[*range(41), 39, *range(41, 60)]]).n_rows_seen_ == 61


def test_a_baseline_takes_a_polars_timestamp_as_its_time():
    expected = Baseline(covariates=["c"]).fit(TIMED).predict(TIMED)
    table = pl.from_pandas(TIMED)
    assert_array_equal(Baseline(covariates=["c"]).fit(table).predict(table), expected)
