"""What the commands' reports tell their reader."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from populations import structure

from probmodels.cli._app import run

pytestmark = pytest.mark.filterwarnings("default::UserWarning")

TIMES = pd.date_range("2024-03-01 06:00", periods=300, freq="h", name="when")
STEP = np.random.default_rng(0).normal(np.repeat([4, 3], 150)[:, None], 0.02, (300, 2))
LOG = pd.DataFrame(STEP, TIMES, ["f1", "f2"])


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def tables(line):
        """By chapter: the cells of its first table, line by line."""
        assert run([*line.split(), "--out", "out.csv", "--report", "r.html"]) == 0
        chapters = re.findall(
            "<h2>(.*?)</h2>(.*?)(?:<h3>|</section>)", Path("r.html").read_text(), re.S
        )
        return {
            title: [re.findall("<t[hd].*?>(.*)</t[hd]>", row) for row in body.split("<tr")[1:]]
            for title, body in chapters
        }

    return tables


@pytest.mark.parametrize(("dated", "onset"), [(True, str(TIMES[150])), (False, "row 150")])
def test_a_cluster_begins_at_a_date_or_else_a_row(report, dated, onset):
    LOG.to_csv("log.csv", index=dated)
    tables = report("monitor log.csv")
    assert tables["Clusters"][0][2] == "began"
    assert tables["Clusters"][2][2] == tables["Alarms"][1][2] == onset


def test_a_fault_keeps_its_dates_after_the_log_is_rotated(report):
    log = LOG.assign(f2=LOG["f2"].mask(TIMES.isin(TIMES[60:100])))
    for part in (log[:120], log[120:]):
        part.to_csv("log.csv")
        tables = report("watch log.csv --state s.nc")
    assert tables["Sensor faults"][1] == ["1", "f2", "dead", str(TIMES[60]), str(TIMES[100])]


def test_queries_with_no_label_have_dates_and_no_prediction(report):
    LOG.to_csv("log.csv")
    header, *lines = report("query log.csv -n 3")["Inspect these rows"]
    assert header == ["row", "when", "reason", "score"]
    assert [line[1] for line in lines] == [str(TIMES[row]) for row in pd.read_csv("out.csv")["row"]]


def test_the_least_certain_rows_are_never_labelled_ones(report):
    labels = np.where(np.arange(300) % 10 == 3, None, np.repeat(["a", "b"], 150))
    LOG.assign(state=labels).to_csv("log.csv")
    _, *lines = report("classify log.csv --label state")["Least certain rows"]
    assert [int(line[0]) % 10 for line in lines] == [3] * 10


def test_transfer_counts_the_labels_that_it_inferred(report):
    for seed, name in enumerate(("old", "new")):
        X, y = structure(seed, normal=30, crack=20)
        X.assign(state=np.where(np.arange(50) % 2, y, None)).to_csv(f"{name}.csv", index=False)
    header, *lines = report("transfer old.csv new.csv --label state")["Labels"]
    assert header[1:] == ["labels given", "inferred crack", "inferred normal"]
    inferred = pd.read_csv("out.csv").query("inferred")
    counts = pd.crosstab(inferred["structure"], inferred["state"]).astype(str)
    assert lines == [[name, "25", *counts.loc[name]] for name in ("old", "new")]
