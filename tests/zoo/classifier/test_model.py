"""The PyMC model against SciPy, and its engines against the closed form."""

import arviz as az
import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from helpers import PRIOR, blobs, flat_function, log_gaussian, log_niw, with_gaps, z_scores
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import approx_fprime
from sklearn.exceptions import ConvergenceWarning

from probmodels import MixtureClassifier, models

pytestmark = pytest.mark.pymc

X, y = blobs((40, 15, 2))
FRAME, NAMES = pd.DataFrame(X, columns=["f1", "f2", "f3"]), np.array(["a", "b", "c"])[y]
EXACT = MixtureClassifier(prior=PRIOR, draws=5000, random_state=0).fit(FRAME, NAMES)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_density_jacobian_and_gradient(missing):
    rows = with_gaps(X, missing)
    model = models.mixture_classifier(rows, y, prior=PRIOR, alpha=0.7)
    values = model.replace_rvs_by_values([model["weights"], model["means"], model["covariances"]])
    logps = [model.logp(jacobian=False), model.logp(), model.dlogp()]
    jacobian = sum(
        (model.logp(model[name]) - model.logp(model[name], jacobian=False))
        for name in ("weights", "means", "covariances")
    )
    evaluate, size = flat_function(model, [*values, *logps, pt.as_tensor(jacobian)])
    point = np.random.default_rng(0).standard_normal(size)
    weights, means, covariances, logp, _, gradient, log_jacobian = evaluate(point)

    expected = stats.dirichlet([0.7] * 3).logpdf(weights) + np.log(weights[y]).sum()
    expected += sum(log_niw(PRIOR, means[k], covariances[k]) for k in range(3))
    expected += sum(log_gaussian(x, means[k], covariances[k]) for x, k in zip(rows, y, strict=True))
    assert logp == pytest.approx(expected, rel=1e-10)

    def parameters(point):
        weights, means, covariances, *_ = evaluate(point)
        return np.hstack([weights[:2], means.ravel(), covariances[:, *np.tril_indices(3)].ravel()])

    numerical = np.linalg.slogdet(approx_fprime(point, parameters, 1e-7))[1]
    assert log_jacobian == pytest.approx(numerical, abs=1e-4)
    assert_allclose(gradient, approx_fprime(point, lambda p: evaluate(p)[4], 1e-7), atol=1e-3)


@pytest.mark.slow
def test_nuts_agrees_with_the_closed_form():
    clf = MixtureClassifier(prior=PRIOR, inference="nuts", random_state=0).fit(FRAME, NAMES)
    posterior = clf.to_idata()["posterior"]
    assert posterior["means"].dims == ("chain", "draw", "class", "feature")
    assert posterior["class"].values.tolist() == ["a", "b", "c"]
    for name in ("weights", "means", "covariances"):
        assert z_scores(posterior[name], getattr(EXACT, f"{name}_")).max() < 4
    variance = (posterior["means"] - EXACT.means_) ** 2
    kappa = np.array([niw.kappa for niw in EXACT.posterior_.values()])
    assert z_scores(variance, EXACT.covariances_.diagonal(0, 1, 2) / kappa[:, None]).max() < 4
    rows = with_gaps(X, 0.2)
    assert_allclose(clf.predict_proba(rows), EXACT.predict_proba(rows), atol=0.03)
    assert_allclose(clf.score_samples(rows), EXACT.score_samples(rows), atol=0.15)


@pytest.mark.slow
def test_advi_is_close_and_warns_when_cut_short():
    clf = MixtureClassifier(prior=PRIOR, inference="advi", random_state=0).fit(FRAME, NAMES)
    spread = EXACT.to_idata()["posterior"]["means"].std(("chain", "draw")).values
    assert np.abs((clf.means_ - EXACT.means_) / spread).max() < 0.25
    assert_allclose(clf.predict_proba(X), EXACT.predict_proba(X), atol=0.05)
    elbo = clf.to_idata()["optimisation"]["elbo"].values[-1000:].mean()
    assert 0 < EXACT.log_marginal_likelihood_ - elbo < 2
    with pytest.warns(ConvergenceWarning, match="advi_steps"):
        clf.set_params(advi_steps=50).fit(FRAME, NAMES)


@pytest.mark.slow
@pytest.mark.usefixtures("interpreted")
def test_predictive_groups_and_pointwise_likelihood():
    rows = with_gaps(X, 0.1)
    clf = MixtureClassifier(prior=PRIOR, draws=1000, chains=1, random_state=0).fit(rows, y)
    idata = clf.to_idata(log_likelihood=True, posterior_predictive=True, prior=True)
    assert_allclose(idata["observed_data"]["x"], rows)

    draw = idata["posterior"].to_dataset().isel(chain=0, draw=3)
    means, covariances = draw["means"].values, draw["covariances"].values
    expected = [log_gaussian(x, means[k], covariances[k]) for x, k in zip(rows, y, strict=True)]
    assert_allclose(idata["log_likelihood"]["x"][0, 3], expected, atol=1e-9)

    replicas = idata["posterior_predictive"]
    first = replicas["x"].values[replicas["y"].values == 0]
    assert_allclose(first.mean(axis=0), clf.means_[0], atol=0.04)
    assert_allclose(np.cov(first.T), clf.covariances_[0], atol=0.08)

    dof = PRIOR.dof - 2
    variances = idata["prior"]["covariances"][0, :, 1, 2, 2]
    assert stats.kstest(variances, stats.invgamma(dof / 2, 0, 0.75).cdf).pvalue > 1e-3
    law = stats.t(dof, 2.0, np.sqrt(1.5 * (PRIOR.kappa + 1) / (PRIOR.kappa * dof)))
    assert stats.kstest(idata["prior_predictive"]["x"][0, :, 5, 2], law.cdf).pvalue > 1e-3
    assert len(az.summary(idata, var_names="means")) == 9


def test_one_class_and_one_feature_have_a_model():
    model = MixtureClassifier().fit([[1.0], [2.0]], ["a", "a"]).to_pymc()
    evaluate, size = flat_function(model, [model.logp(), model.dlogp()])
    assert size == 2
    assert np.isfinite(np.hstack(evaluate(np.zeros(2)))).all()
