"""What PopulationMixture promises its users."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import with_gaps
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from populations import EFFECTS, FEATURES, brief, population, structure, with_unlabelled
from scipy.integrate import trapezoid

from probmodels import MixtureClassifier, PopulationMixture, diagnose, load, plots, save

NEW = structure(2, ["f4", "f2", "f1"], 0.9, normal=20)
LATER = structure(2, ["f4", "f2", "f1"], 0.9, normal=100, crack=100, scour=100)
XS, YS = population(new=NEW)


@pytest.fixture(scope="module")
def model():
    return brief(draws=100).fit(XS, YS)


def test_a_structure_is_told_of_states_that_it_never_had(model):
    assert model.score(*LATER, domain="new") > 0.95
    assert model.classes_.tolist() == ["crack", "normal", "scour"]
    assert model.borrowed_.loc["new"].tolist() == [1, 1]
    assert (model.borrowed_.loc["tower"] < 0.5).all()
    assert model.summary().loc["new", "rows of normal"] == 20


def test_features_are_matched_by_name_and_not_by_place():
    swapped = {"f1": "f4", "f4": "f1"}
    model = brief().fit(XS | {"new": NEW[0].rename(columns=swapped)}, YS)
    assert model.score(LATER[0].rename(columns=swapped), LATER[1], domain="new") < 0.5


def test_unlabelled_rows_sharpen_a_borrowed_state(model):
    blank = structure(2, list(NEW[0]), 0.9, normal=40, crack=40, scour=40)
    sharper = brief().fit(*population(new=with_unlabelled(NEW, blank)))
    before, after = (m.score_samples(LATER[0], domain="new") for m in (model, sharper))
    assert (after - before)[LATER[1] != "normal"].mean() > 1
    assert sharper.borrowed_.loc["new"].max() < 0.3


def test_a_healthy_record_so_far_does_not_hide_later_damage():
    blank = structure(2, list(NEW[0]), normal=300)
    assert (
        brief().fit(*population(new=with_unlabelled(NEW, blank))).score(*LATER, domain="new") > 0.95
    )


def test_a_damaged_state_may_not_take_over_skewed_healthy_rows():
    warm = {"normal": [0, 0, 0, 0], "warm": [-2, -1.5, -1, 0]}
    blank = structure(2, effects=warm, normal=300, warm=200)
    Xs, ys = population(new=with_unlabelled(structure(2, effects=warm, normal=20, warm=3), blank))
    ys["new"] = ["normal" if label else None for label in ys["new"]]
    guarded, free = (brief(safeguards=on).fit(Xs, ys) for on in (True, False))
    alarms = [np.mean(m.predict(blank[0], domain="new") != "normal") for m in (guarded, free)]
    assert alarms[0] < alarms[1] / 2
    assert guarded.summary().loc["new", ["unlabelled", "unlabelled used"]].tolist() == [500, 0]
    line = diagnose(guarded).table.loc["domains whose unlabelled rows were left out"]
    assert line[["status", "where"]].tolist() == ["caution", "new"]


def test_an_odd_structure_is_left_to_itself():
    odd = EFFECTS | {"crack": [0, 3, 5, 3], "scour": [5, -3, 0, 2]}
    few, later = (
        structure(3, effects=odd, normal=n, crack=k, scour=k) for n, k in ((20, 2), (300, 300))
    )
    model = brief(draws=100).fit(*population(odd=few))
    departure = model.summary()["departure"]
    assert departure["odd"] > 3 * departure.drop("odd").max()
    assert model.score(*later, domain="odd") > MixtureClassifier().fit(*few).score(*later) - 0.01


@settings(max_examples=3)
@given(seed=st.integers(0, 1000), blanks=st.booleans())
def test_units_and_offsets_change_nothing(seed, blanks):
    rng, few = np.random.default_rng(seed), structure(2, list(NEW[0]), crack=4)
    Xs, ys = population(new=with_unlabelled(NEW, few) if blanks else NEW)
    units = {name: 10 ** rng.uniform(-8, 8, X.shape[1]) for name, X in Xs.items()}
    moved = {name: (X - 20) * units[name] for name, X in Xs.items()}
    first, second = (brief(chains=2).fit(own, ys) for own in (Xs, moved))
    rows = LATER[0], (LATER[0] - 20) * units["new"]
    assert_allclose(
        first.predict_proba(rows[0], domain="new"),
        second.predict_proba(rows[1], domain="new"),
        atol=1e-5,
    )
    assert_allclose(
        first.score_samples(rows[0], domain="new") - np.log(units["new"]).sum(),
        second.score_samples(rows[1], domain="new"),
        atol=1e-4,
    )


def test_the_density_is_in_the_datas_units_and_gaps_are_integrated_out(model):
    centre, sd = NEW[0]["f2"].agg(["mean", "std"])
    grid = centre + sd * np.sinh(np.linspace(-7, 7, 600))
    rows = pd.DataFrame({"f4": np.nan, "f2": grid, "f1": np.nan})
    density = np.exp(model.score_samples(rows, domain="new"))
    assert trapezoid(density, grid) == pytest.approx(1, abs=1e-3)


def test_gaps_and_useless_columns_are_survived():
    def spoilt(X, seed):
        gappy = pd.DataFrame(with_gaps(X.to_numpy(), 0.1, seed), columns=X.columns)
        return gappy.assign(dead=np.nan, fixed=3.0, copy=2 * gappy["f1"])

    model = brief().fit({name: spoilt(X, 0) for name, X in XS.items()}, YS)
    assert model.summary()["features"].tolist() == [4, 3, 3]
    assert model.score(spoilt(LATER[0], 1), LATER[1], domain="new") > 0.88


def test_arrays_lists_numbered_labels_and_the_commonest_as_healthy():
    codes = {"normal": 1, "crack": -1, "scour": 0}
    Xs = [XS["tower"].to_numpy(), structure(2, FEATURES[:3], normal=20)[0].to_numpy().tolist()]
    ys = [[codes[label] for label in YS["tower"]], [1] * 19 + [9]]
    model = brief(healthy=None, missing_label=9, max_rows=12).fit(Xs, ys)
    assert (model.healthy_, model.domains_) == (1, [0, 1])
    assert model.summary()["rows of 1"].tolist() == [40, 19]
    assert [len(own.X) for own in model._fitted_state.model.structures] == [36, 13]
    X, y = structure(2, FEATURES[:3], normal=50, crack=50)
    assert model.score(X.to_numpy(), [codes[label] for label in y], domain=1) > 0.9


def test_a_newcomer_joins_as_in_a_refit_and_changes_no_other(model, tmp_path):
    joined = brief(draws=100).fit(*population())
    before = joined.predict_proba(XS["mast"], domain="mast")
    joined.add_domain(*NEW, domain="new")
    assert_array_equal(joined.predict_proba(XS["mast"], domain="mast"), before)
    # Two fits with different seeds differ by up to 0.005.
    gap = np.subtract(*(m.predict_proba(LATER[0], domain="new") for m in (joined, model)))
    assert np.abs(gap).mean() < 0.01

    wider, labels = structure(4, normal=30, crack=20)
    wider = wider.assign(f5=5.0 * (labels == "crack") + np.random.default_rng(0).normal(size=50))
    save(joined.add_domain(wider, labels, domain="wide"), tmp_path / "model.nc")
    loaded = load(tmp_path / "model.nc")
    assert_array_equal(loaded.predict_proba(XS["mast"], domain="mast"), before)
    means = loaded.to_idata()["posterior"]["means"].sel(state="crack").mean(["chain", "draw"])
    assert means.sel(domain="wide", feature="f5") == pytest.approx(5, abs=0.7)
    assert np.isnan(means.sel(domain="tower", feature="f5"))
    expected = XS["mast"][YS["mast"] == "crack"]["f3"]
    assert abs(means.sel(domain="mast", feature="f3") - expected.mean()) < expected.std() / 2


def test_a_structure_with_no_feature_in_common_is_warned_of():
    with pytest.warns(UserWarning, match="'new' shares no feature.*same column name"):
        brief().fit(XS | {"new": NEW[0].to_numpy()}, YS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit(XS["new"], YS["new"]), "an entry per domain"),
        (lambda m: m.fit(XS, YS | {"new": YS["new"][1:]}), "In domain 'new': There are 20 rows"),
        (lambda m: m.fit(XS, YS | {"new": [0] * 20}), "In domain 'new'.*is a number"),
        (lambda m: m.fit(XS, YS | {"new": [None] * 20}), "In domain 'new': No row has a label"),
        (lambda m: m.fit(XS, YS | {"new": ["crack"] * 20}), "In domain 'new'.*healthy label"),
        (lambda m: m.fit(XS | {"new": NEW[0] * 0}, YS), "In domain 'new': No feature varies"),
        (lambda m: m.fit([NEW[0]], [NEW[1]]), "no damage to borrow"),
        (lambda m: m.fit([[[1], [2], [np.nan]]], [["normal"] * 2 + ["crack"]]), "is all NaN"),
        (lambda m: m.predict(NEW[0]), r"one of \['tower', 'mast', 'new'\]"),
        (lambda m: m.predict(NEW[0], domain="mast"), "In domain 'mast'.*lacks"),
        (lambda m: m.add_domain(*NEW, domain="new"), "already a domain 'new'"),
        (lambda m: m.add_domain(NEW[0], ["fire"] * 20, domain="b"), "and not 'fire'.*fit again"),
        (lambda m: m.to_idata(log_likelihood="marginal"), "log_likelihood=True"),
        (lambda m: plots.borrowing(m), r"state must be one of \['crack', 'scour'\]"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(model, call, message):
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        call(model)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    "option",
    [
        {"healthy": "fine"},
        {"tail_dof": 0},
        {"pattern_spread": -1},
        {"gain_spread": np.nan},
        {"max_rows": 1},
        {"safeguards": "no"},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must be"):
        PopulationMixture(**option).fit(XS, YS)


def test_the_healthy_state_is_not_guessed_from_a_tie():
    X, y = structure(0, normal=5, crack=5)
    with pytest.raises(ValueError, match="No label is the commonest"):
        PopulationMixture().fit([X], [y])


def test_the_plot_puts_each_shift_at_its_feature(model):
    ax = plots.borrowing(model, "scour")
    (line,) = (own for own in ax.lines if own.get_label() == "new: 100% borrowed")
    assert [FEATURES[round(x)] for x in line.get_xdata()] == list(NEW[0])
    assert_allclose(line.get_ydata(), [-6, 2, 0], atol=1.5)
    assert line.get_markerfacecolor() == "white"
