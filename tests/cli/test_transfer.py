import io

import pandas as pd
import pytest
from populations import structure, with_unlabelled

from probmodels.cli._app import run

pytestmark = pytest.mark.filterwarnings("default::UserWarning")

BLANK = structure(2, ["f2", "f1"], normal=30, crack=30)


@pytest.fixture
def transfer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    new = with_unlabelled(structure(2, ["f2", "f1"], normal=15), BLANK)
    for name, (X, y) in {"old": structure(0, normal=40, crack=15), "new": new}.items():
        X.assign(state=y).to_csv(f"{name}.csv", index=False)

    def call(flags):
        status = run(["transfer", "old.csv", "new.csv", "--label", "state", *flags.split()])
        return status, *capsys.readouterr()

    return call


def test_a_file_with_healthy_labels_only_borrows_the_damage(transfer, tmp_path):
    status, out, err = transfer("--model population --report fleet.html")
    table = pd.read_csv(io.StringIO(out))
    assert status == 0
    assert list(table) == ["structure", "row", "state", "inferred", "p(crack)", "p(normal)"]
    assert (table[table["inferred"]]["state"] == BLANK[1]).mean() > 0.95
    assert "Took normal, the commonest label, as healthy" in err
    assert "what was borrowed of crack" in (tmp_path / "fleet.html").read_text()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("", 0, "healthy labels only (new), pass --model population"),
        ("--healthy fine", 1, "--healthy fine is not among the labels: normal, crack"),
        ("--healthy crack", 1, "In domain 'new': No measured row has the healthy label"),
        ("--healthy normal --model kbtl", 1, "--healthy is for --model population"),
    ],
)
def test_it_says_which_flag_is_needed(transfer, flags, status, message):
    found, _, err = transfer(flags)
    assert found == status
    assert message in err
