import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from probmodels import datasets

DATA = Path(__file__).parents[2] / "data"


def test_the_simulated_bridge_behaves_like_one():
    bridge = datasets.simulate_bridge(random_state=0)
    pd.testing.assert_frame_equal(bridge, datasets.simulate_bridge(random_state=0))
    means = bridge.groupby("state")[["f1", "f2", "f3", "f4"]].mean()
    assert (means.loc["environmental"] > means.loc["normal"]).all()
    assert (means.loc["damage"] < means.loc["normal"]).all()
    assert (bridge["state"] == "damage").tolist() == [False] * 3520 + [True] * 480
    assert bridge["temperature"].idxmin().month in (12, 1, 2)


def test_unidentified_modes():
    bridge = datasets.simulate_bridge(missing=0.1, random_state=0)
    assert bridge["f3"].isna().mean() == pytest.approx(0.1, abs=0.02)


def test_the_samples_are_what_the_script_writes():
    samples = runpy.run_path(str(DATA / "regenerate.py"))["samples"]()
    assert samples == {file.name: file.read_text() for file in DATA.glob("*.csv")}


def test_a_matlab_file_gets_the_papers_labelling(tmp_path):
    frequencies = np.random.default_rng(0).normal(5, 0.1, (3932, 4))
    frequencies[1200:1300] += 1
    savemat(tmp_path / "Z24Full2.mat", {"data": frequencies})
    state = datasets.load_z24(tmp_path)["state"]
    assert set(state[1200:1300]) == {"environmental"}
    assert (state == "environmental").sum() < 120
    assert np.flatnonzero(state == "damage").tolist() == list(range(3475, 3932))


def test_the_wrong_file_is_named(tmp_path, monkeypatch):
    monkeypatch.delenv("PROBMODELS_DATA", raising=False)
    with pytest.raises(FileNotFoundError, match="bring your own copy"):
        datasets.load_z24()
    (tmp_path / "a.csv").write_text("f1,f2,f3\n1,2,3\n")
    with pytest.raises(ValueError, match="no column 'f4'"):
        datasets.load_z24(tmp_path / "a.csv")
    (tmp_path / "a.mat").write_text("not MATLAB")
    with pytest.raises(ValueError, match=r"a\.mat is not"):
        datasets.load_z24(tmp_path / "a.mat")


def test_both_copies_of_z24_agree(real_data):
    csv, mat = (datasets.load_z24(real_data / name) for name in ("z24.csv", "Z24Full2.mat"))
    assert csv["state"].value_counts().tolist() == [2985, 490, 457]
    pd.testing.assert_frame_equal(csv, mat, atol=0.01)


@pytest.fixture
def no_copies(tmp_path, monkeypatch):
    monkeypatch.delenv("PROBMODELS_DATA", raising=False)
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")


@pytest.mark.usefixtures("no_copies")
def test_a_failed_download_says_what_to_do(monkeypatch):
    def offline(url, known_hash, **options):
        assert "b6d46d96919fafbc1f46913a3a6b4100ccf996fe" in url
        raise ConnectionError

    monkeypatch.setattr("pooch.retrieve", offline)
    with pytest.raises(OSError, match=r"offline.*PROBMODELS_DATA"):
        datasets.fetch_gnat_piper()
    with pytest.raises(FileNotFoundError, match="PROBMODELS_DATA"):
        datasets.fetch_gnat_piper(download=False)


@pytest.mark.usefixtures("no_copies")
def test_a_download_that_is_some_other_file_says_what_to_do(monkeypatch, tmp_path):
    def login_page(url, file, *more, **options):
        Path(file).write_text("<html>Please log in</html>")

    monkeypatch.setattr("pooch.core.choose_downloader", lambda *a, **k: login_page)
    with pytest.raises(OSError, match=r"not the published file.*PROBMODELS_DATA"):
        datasets.fetch_gnat_piper()
    assert not list((tmp_path / "cache").iterdir())


@pytest.mark.usefixtures("no_copies")
def test_an_altered_file_is_refused(tmp_path):
    (tmp_path / "gnat_piper_preprocessed_features.mat").write_text("something else")
    with pytest.raises(ValueError, match="SHA-256"):
        datasets.fetch_gnat_piper(folder=tmp_path, download=False)


def test_gardners_wings(real_data):
    sets = datasets.fetch_gnat_piper(folder=real_data, download=False)
    assert list(sets) == ["gnat1", "gnat2", "gnat3", "gnat4", "piper"]
    assert {(table.shape, table["panel"].nunique()) for table in sets.values()} == {((500, 11), 5)}


def test_row_counts_by_name_must_cover_every_building():
    with pytest.raises(ValueError, match="no row counts for 'building2'"):
        datasets.simulate_shear_buildings(n_train={"building1": (2, 2)}, n_test=(1, 1))
