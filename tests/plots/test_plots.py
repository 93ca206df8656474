import numpy as np
import pandas as pd
import pytest
from helpers import blobs
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from scipy import stats

from probmodels import DPMonitor, MixtureClassifier, plots, studies

X, y = blobs()


def legend_texts(ax):
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


def test_an_ellipse_holds_its_stated_share():
    clf = MixtureClassifier().fit(X, y)
    ax = plots.class_ellipses(clf, X, y, features=(2, "x0"), prob=0.8)
    offsets = ax.lines[1].get_xydata() - clf.means_[1, [2, 0]]
    precision = np.linalg.inv(clf.covariances_[1][np.ix_([2, 0], [2, 0])])
    assert_allclose(np.einsum("ni,ij,nj->n", offsets, precision, offsets), stats.chi2(2).ppf(0.8))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x2", "x0")
    with pytest.raises(ValueError, match="no feature 'f9'"):
        plots.class_ellipses(clf, features=("f9", 0))


def test_queries_are_ringed_and_users_text_stays_text():
    frame = pd.DataFrame(X, columns=[r"$\oops$", "b", "c"])
    ax = plots.query_history(frame, np.array(["_hidden", "$a^$", "c"])[y], queried=[3, 9])
    ax.figure.canvas.draw()
    assert legend_texts(ax) == [r"\$a^\$", "_hidden", "c", "queried"]
    assert_allclose(ax.collections[-1].get_offsets(), [[3, X[3, 0]], [9, X[9, 0]]])


def test_score_curves_average_the_runs():
    curves = pd.DataFrame({"row": [1, 2, 1, 2], "f1": [0.2, 0.6, 0.4, 1], "strategy": "mine"})
    assert_allclose(plots.score_curves(curves).lines[0].get_ydata(), [0.3, 0.8])


def test_cluster_history_marks_births_and_alarms():
    rows = np.random.default_rng(0).normal(np.repeat([0, 10], 150)[:, None], 1, (300, 2))
    monitor = DPMonitor(random_state=0).fit(rows).name_cluster(0, "calm")
    ax = plots.cluster_history(monitor, rows[100:])
    assert [line.get_xdata()[0] for line in ax.lines] == [150, 199]
    assert legend_texts(ax)[0] == "calm (0)"


def test_more_concentration_gives_more_clusters():
    table = studies.cluster_count_study(X, alphas=(0.1, 20))
    assert_allclose(table.sum(), 1)
    few, many = (line.get_ydata().argmax() for line in plots.cluster_counts(table).lines)
    assert few < many


@pytest.mark.parametrize(
    "names",
    [("normal", "damage", "environmental"), ("Healthy", "damaged", "a"), ("ok", "fault", "z")],
)
def test_healthy_is_green_and_damage_vermilion_whatever_else_there_is(names):
    ax = plots.query_history(X, np.array(names)[y])
    colours = {dots.get_label(): to_hex(dots.get_facecolor()[0]) for dots in ax.collections}
    assert [colours[name] for name in names[:2]] == ["#009e73", "#d55e00"]
    assert len(set(colours.values())) == 3


def test_a_cluster_is_green_only_once_it_is_named_healthy():
    rows = np.random.default_rng(0).normal(np.repeat([0, 10], 150)[:, None], 1, (300, 2))
    monitor = DPMonitor(random_state=0).fit(rows)

    def colours():
        return [
            to_hex(d.get_facecolor()[0]) for d in plots.cluster_history(monitor, rows).collections
        ]

    assert {"#009e73", "#d55e00"}.isdisjoint(colours())
    monitor.name_cluster(0, "normal")
    assert colours()[0] == "#009e73"
