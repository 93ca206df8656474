import errno
import json
import subprocess
import sys

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import saved_models
import xarray as xr
from helpers import blobs, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from saved_models import FOLDER, FRAME, NAMES, X, answers, y
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from probmodels import KBTL, ActiveLearner, DPMonitor, MixtureClassifier, load, save
from probmodels.io.saving.files import FORMAT_VERSION


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.nc"


def round_trip(model, path, **options):
    save(model, path)
    return load(path, **options)


def test_every_kind_comes_back_whole(path):
    for model in saved_models.build().values():
        loaded = round_trip(model, path)
        assert answers(loaded) == answers(model)
        assert str(loaded) == str(model)
        if hasattr(model, "to_idata"):
            assert loaded.to_idata().equals(model.to_idata())
    assert xr.load_dataset(path, engine="h5netcdf").attrs["format_version"] == FORMAT_VERSION


@pytest.mark.parametrize(
    "file", sorted(FOLDER.glob("v*/*.nc")), ids=lambda f: f"{f.parent.name}-{f.stem}"
)
def test_files_of_every_format_version_still_open(file):
    expected = json.loads((file.parent / "expected.json").read_text())["answers"][file.stem]
    assert_allclose(answers(load(file)), expected, atol=1e-9)


def test_the_format_has_not_changed_without_a_new_version():
    released = json.loads((FOLDER / f"v{FORMAT_VERSION}" / "expected.json").read_text())["schema"]
    assert saved_models.schema() == released, "see 'Changing the format' in docs/files.md"


CONTINUE = """
import sys, pandas as pd, probmodels as pm
rows = pd.read_parquet("rows.parquet")
learner, monitor = pm.load("learner.nc"), pm.load("monitor.nc")
sys.path[:0] = sys.argv[1:]
from test_saving import carry_on
carry_on(learner, monitor, rows)
pm.save(learner, "learner.nc"), pm.save(monitor, "monitor.nc")
"""


def carry_on(learner, monitor, rows):
    for start in range(0, len(rows), 35):
        learner.teach(learner.pending_[:1], np.int8(learner.pending_[:1] % 3))
        learner.query(rows[start : start + 35])
        monitor.update(rows[start : start + 35])


def test_a_stream_continues_exactly_in_a_new_process(tmp_path):
    values, labels = blobs((300, 150, 150), separation=7)
    index = pd.date_range("2024-03-20", periods=600, freq="h", tz="Europe/Zurich")
    rows = pd.DataFrame(with_gaps(values[np.argsort(labels)], 0.03), index, ["a", "b", "c"])
    learner = ActiveLearner(budget=0.05, random_state=np.random.default_rng(0))
    learner.fit(rows[:10], np.zeros(10, np.int8))
    monitor = DPMonitor(random_state=0)
    carry_on(learner, monitor, rows[10:333])
    save(learner, tmp_path / "learner.nc")
    save(monitor.name_cluster(0, "calm"), tmp_path / "monitor.nc")
    rows[333:].to_parquet(tmp_path / "rows.parquet")

    subprocess.run([sys.executable, "-c", CONTINUE, FOLDER.parent], cwd=tmp_path, check=True)
    carry_on(learner, monitor, rows[333:])
    resumed, watched = load(tmp_path / "learner.nc"), load(tmp_path / "monitor.nc")
    pd.testing.assert_frame_equal(resumed.log_, learner.log_, check_exact=True)
    assert_array_equal(resumed.predict_proba(rows), learner.predict_proba(rows))
    assert_array_equal(resumed.classes_, learner.classes_, strict=True)
    assert_array_equal(watched.states_, monitor.states_)
    assert_array_equal(watched.novelty_, monitor.novelty_)
    assert watched.alarms_ == monitor.alarms_
    assert len(watched.alarms_) == 2


def test_a_users_function_is_asked_for_again(path):
    def first(candidates, n):
        return range(n)

    save(ActiveLearner(strategy=first).fit(X, y), path)
    with pytest.raises(ValueError, match=r"functions=\{'first'"):
        load(path)
    assert load(path, functions={"first": first}).query(X).tolist() == [24]


def test_scikit_learn_parts_and_unfitted_objects(path):
    pipeline = make_pipeline(StandardScaler(), LogisticRegression(tol=0.01))
    learner = ActiveLearner(pipeline).fit(FRAME, NAMES)
    assert answers(round_trip(learner, path)) == answers(learner)
    transfer = KBTL(kernel=2 * RBF(3.0)).fit([X], [y])
    assert_allclose(answers(round_trip(transfer, path)), answers(transfer), atol=1e-12)
    assert round_trip(DPMonitor(alpha=np.float32(3)), path).get_params()["alpha"] == 3


def test_a_failed_save_leaves_the_previous_file(path, monkeypatch):
    save(MixtureClassifier().fit(X, y), path)
    before = path.read_bytes()
    with pytest.raises(TypeError, match="without pickle"):
        save(MixtureClassifier(prior=object()), path)
    with pytest.raises(TypeError, match="got dict"):
        save({}, path)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        save(DPMonitor(), path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [before]


def test_truncated_altered_foreign_and_newer_files(path):
    save(MixtureClassifier().fit(X, y), path)
    whole = path.read_bytes()
    for content, message in [
        (b"", "truncated"),
        (whole[: len(whole) // 2], "truncated"),
        (whole[:-1], "truncated"),
        (whole.replace(X.tobytes()[:8], bytes(8)), "damaged"),
        (b"f1,f2\n1,2\n", "not a file written by"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            load(path)
    xr.Dataset({"a": ("x", [1])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a file written by"):
        load(path)
    path.write_bytes(whole)
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(ValueError, match=r"newer release.*Upgrade"):
        load(path)
