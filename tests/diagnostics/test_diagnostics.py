"""A sound fit passes and a broken one fails."""

import copy
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import PRIOR, blobs, hide
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from probmodels import (
    KBTL,
    ActiveLearner,
    DPMixture,
    DPMonitor,
    GammaPrior,
    MixtureClassifier,
    NIWPrior,
    NormalConditionAlignment,
    SemiSupervisedMixture,
    calibrate,
    crosscheck,
    diagnose,
    load,
    plots,
    save,
)
from probmodels.blocks.conjugate.niw import Parameters
from probmodels.diagnostics._crosscheck import compare
from probmodels.zoo.dp_mixture.reference.draws import DPDraws

X, y = blobs((50, 50, 50), separation=6)
FRAME, NAMES = pd.DataFrame(X, columns=["f1", "f2", "f3"]), np.array(["a", "<b>", "c"])[y]
OTHER_PRIOR = NIWPrior(mean=PRIOR.mean + 3, kappa=5, dof=PRIOR.dof, scale=PRIOR.scale)
POPULATION = {"tower": X[::5], "mast": X[1::5, :2]}, {"tower": y[::5] > 0, "mast": y[1::5] > 0}


def assert_survives_saving(model, folder, **rows):
    """Checked here, and not with the other saving tests, to spare a compilation per engine."""
    save(model, folder / "model.nc")
    loaded = load(folder / "model.nc")
    assert_allclose(loaded.predict_proba(**rows), model.predict_proba(**rows), atol=1e-12)
    assert str(diagnose(loaded)) == str(diagnose(model))


@pytest.fixture(scope="module")
def fits():
    return {
        "exact": MixtureClassifier(random_state=0).fit(FRAME, NAMES),
        "em": SemiSupervisedMixture().fit(FRAME, hide(y, 5)),
        "gibbs": SemiSupervisedMixture(inference="gibbs", draws=300, random_state=0).fit(
            FRAME, hide(y, 5)
        ),
        "clusters": DPMixture(draws=300, random_state=0).fit(FRAME),
        "cavi": KBTL(random_state=0).fit(*POPULATION),
    }


@pytest.mark.parametrize("name", ["exact", "em", "gibbs", "clusters", "cavi"])
def test_a_sound_fit_passes_and_shows_itself(fits, name):
    report = diagnose(fits[name])
    assert report.ok
    assert ("R-hat" in report.table.index) == (name in ("gibbs", "clusters"))
    assert report.advice[0] in str(report)
    assert "<table" in report._repr_html_()
    page = fits[name]._repr_mimebundle_()["text/html"]
    assert "<table" in page
    assert "<b>" not in page + report._repr_html_()
    assert str(fits[name].summary().index[0]) in str(fits[name])


@pytest.mark.parametrize(
    ("name", "variable"),
    [("exact", "means"), ("gibbs", "means"), ("clusters", "means"), ("cavi", "separation")],
)
def test_arviz_reads_the_draws(fits, name, variable):
    idata = fits[name].to_idata()
    summary = az.summary(idata, var_names=variable, ci_kind="eti", ci_prob=0.9, round_to="none")
    assert summary["r_hat"].max() < 1.05
    assert summary.index[-1].endswith("mast]" if name == "cavi" else "f3]")
    for plot in (az.plot_trace, az.plot_rank):
        assert plot(idata, var_names=variable).viz["figure"].item().axes


def test_em_does_not_fake_a_spread(fits):
    posterior = fits["em"].to_idata()["posterior"]
    assert posterior["means"].shape[:2] == (1, 1)
    assert "mode" in posterior.attrs["point_estimate"]


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_loo_prefers_the_better_prior_and_replicas_resemble_the_data(fits):
    wrong = DPMixture(prior=replace(OTHER_PRIOR, scale=300), draws=300, random_state=0).fit(FRAME)
    idata = fits["clusters"].to_idata(log_likelihood=True, posterior_predictive=True)
    both = {"learnt": idata, "wrong": wrong.to_idata(log_likelihood=True)}
    assert az.compare(both).index[0] == "learnt"
    replicas = idata["posterior_predictive"]["x"].median(("chain", "draw", "row"))
    assert_allclose(replicas, np.median(X, axis=0), atol=0.3)


def test_renumbering_clusters_changes_no_summary(fits):
    model = fits["clusters"]
    draws, rng, partitions, parts = model._fitted_state.draws, np.random.default_rng(0), [], []
    for s, labels in enumerate(draws.partitions):
        order = rng.permutation(draws.n_clusters[s])
        partitions.append(np.argsort(order)[labels])
        parts.append([part[order] for part in draws.parameters(s)])
    components = Parameters(*map(np.concatenate, zip(*parts, strict=True)))
    switched = copy.copy(model)
    shuffled = DPDraws(np.array(partitions), draws.bounds, components, *draws[3:5], None)
    switched._state = replace(model._fitted_state, posterior=shuffled)
    assert diagnose(switched).ok
    assert_allclose(*(m.to_idata()["posterior"]["means"] for m in (switched, model)))


@pytest.mark.parametrize(
    ("estimator", "data", "remedy"),
    [
        (SemiSupervisedMixture(safeguards=False, max_iter=1), (X, hide(y, 2)), "max_iter"),
        (KBTL(max_iter=2), POPULATION, "max_iter"),
        (DPMixture(draws=3, tune=1, random_state=0), (X,), "draws"),
    ],
)
def test_a_fit_cut_short_warns_by_itself_and_fails(estimator, data, remedy):
    with pytest.warns(ConvergenceWarning, match=remedy):
        report = diagnose(estimator.fit(*data))
    assert not report.ok
    assert remedy in report.advice[0]


def test_chains_in_different_modes_fail(fits):
    broken = copy.deepcopy(fits["gibbs"])
    means = broken._fitted_state.trace["posterior"]["means"].values
    means[0] = means[0][:, [1, 0, 2]]
    assert diagnose(broken).table.loc["R-hat", "status"] == "fail"


def test_learners_and_monitors_are_unwrapped_and_other_objects_refused():
    assert diagnose(ActiveLearner().fit(X, y)).title == "MixtureClassifier by exact"
    assert diagnose(DPMonitor().fit(X)).ok
    with pytest.raises(TypeError, match="NormalConditionAlignment"):
        diagnose(NormalConditionAlignment().fit(X))


@pytest.mark.slow
@pytest.mark.pymc
@pytest.mark.parametrize(
    ("estimator", "labels"),
    [(MixtureClassifier(), NAMES), (SemiSupervisedMixture(), hide(y, 5)), (DPMixture(), None)],
    ids=["classifier", "semi-supervised", "clusters"],
)
def test_nuts_passes_the_crosscheck_but_not_against_another_prior(estimator, labels, tmp_path):
    check = crosscheck(estimator, FRAME, labels, inference="nuts")
    assert check.passed, check
    assert check.diagnoses["engine"].table.loc["divergences", "value"] == 0
    assert "<b>" not in check._repr_html_()
    assert len(plots.crosscheck_overlay(check, n=5).get_yticklabels()) == 5

    assert_survives_saving(check.engine, tmp_path, X=FRAME)

    other = copy.copy(check.reference).set_params(prior=OTHER_PRIOR).fit(FRAME, labels)
    mismatch = compare(other, check.engine, FRAME, check.seconds)
    assert not mismatch.table["passed"].all()
    assert "FAILED" in str(mismatch)


@pytest.mark.slow
@pytest.mark.pymc
def test_advi_passes_the_crosscheck_unless_cut_short(tmp_path):
    rows, labels = blobs((40, 15, 2))
    check = crosscheck(MixtureClassifier(prior=PRIOR), rows, labels, inference="advi")
    assert check.passed, check
    assert "Pareto k" in check.diagnoses["engine"].table.index
    assert "R-hat" not in check.diagnoses["engine"].table.index
    assert plots.objective_history(check.engine).get_ylabel() == "ELBO"
    assert_survives_saving(check.engine, tmp_path, X=rows)
    short = crosscheck(MixtureClassifier(prior=PRIOR, advi_steps=5), rows, labels, inference="advi")
    assert not short.passed
    assert "advi_steps" in str(short)
    # ADVI starts so near the answer that five steps may do; another prior shows the table failing.
    other = MixtureClassifier(prior=OTHER_PRIOR, random_state=0).fit(rows, labels)
    assert not compare(other, check.engine, rows, check.seconds).table["passed"].all()


@pytest.mark.pymc
def test_kbtl_is_crosschecked_on_its_predictions(tmp_path, request):
    check = crosscheck(KBTL(), *POPULATION, inference="nuts")
    assert check.passed, check
    assert_survives_saving(check.engine, tmp_path, X=X, domain="tower")
    request.getfixturevalue("interpreted")
    assert check.exact
    assert "cavi is an approximation" in str(check)
    with pytest.warns(UserWarning, match="learnt from these labels"):
        idata = check.engine.to_idata(log_likelihood=True, posterior_predictive=True)
    assert az.rhat(idata, var_names="weights")["weights"].max() < 1.05  # the draws are aligned
    assert (idata["posterior_predictive"]["y"] == idata["observed_data"]["y"]).mean() > 0.9
    assert idata["log_likelihood"]["y"].mean() > -0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator",
    [
        MixtureClassifier(prior=PRIOR, draws=49, chains=1),
        SemiSupervisedMixture(prior=PRIOR, inference="gibbs", draws=150, tune=20, chains=1),
        DPMixture(prior=PRIOR, alpha=GammaPrior(shape=2, scale=0.5), draws=150, tune=20, chains=1),
    ],
    ids=["exact", "semi-supervised", "clusters"],
)
def test_samplers_are_calibrated_and_a_wrong_prior_is_not(estimator):
    result = calibrate(estimator, n_simulations=100, n_rows=8)
    assert result.passed, result
    assert len(plots.calibration_ranks(result).lines) == result.ranks.shape[1]
    wrong = copy.copy(estimator).set_params(prior=OTHER_PRIOR)
    assert not calibrate(wrong, truth=estimator, n_simulations=30, n_rows=8).passed


def test_the_reliability_diagram_counts_frequencies():
    proba = np.repeat([[0.9, 0.1], [0.3, 0.7]], 10, axis=0)
    ax = plots.reliability(["a"] * 8 + ["b"] * 7 + ["a"] * 5, proba, classes=["a", "b"])
    assert_allclose(ax.containers[0].lines[0].get_xydata(), [[0.3, 0.5], [0.9, 0.8]])


@pytest.mark.usefixtures("interpreted")
@pytest.mark.pymc
def test_the_graph_has_the_papers_edges_or_says_what_is_missing(fits, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: "dot")
    source = plots.model_graph(fits["exact"]).source
    assert {"covariances -> means", "means -> x", "weights -> y", "y -> x"} <= {
        line.strip() for line in source.splitlines()
    }
    monkeypatch.setattr("shutil.which", lambda name: None)
    with pytest.raises(RuntimeError, match="Graphviz"):
        plots.model_graph(fits["exact"])


def test_calibration_exposes_the_narrow_spread_of_mean_field_updates():
    result = calibrate(KBTL(draws=49, chains=1), n_simulations=60, n_rows=12)
    assert not result.table.loc["length of the weights", "passed"]


@pytest.mark.slow
def test_kbtls_gibbs_sampler_is_calibrated():
    result = calibrate(KBTL(inference="gibbs", draws=100, tune=30, chains=1), n_rows=8)
    assert result.passed, result
