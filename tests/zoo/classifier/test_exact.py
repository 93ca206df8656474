"""The closed form against SciPy."""

import pickle

import numpy as np
import pytest
from helpers import (
    PRIOR,
    blobs,
    textbook_evidence,
    textbook_posterior,
    textbook_predictive,
    with_gaps,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, softmax

from probmodels import MixtureClassifier, NIWPrior

X, y = blobs()
NEW = blobs(seed=1)[0]
ALPHA = 0.7


@pytest.fixture(scope="module")
def clf():
    return MixtureClassifier(prior=PRIOR, alpha=ALPHA, random_state=0).fit(X, y)


def scipy_log_joint(rows, columns=slice(None)):
    weights = (np.bincount(y) + ALPHA) / (len(y) + 3 * ALPHA)
    densities = [
        textbook_predictive(textbook_posterior(PRIOR, X[y == k]), columns).logpdf(rows[:, columns])
        for k in range(3)
    ]
    return np.transpose(densities) + np.log(weights)


def test_posterior(clf):
    for k, posterior in clf.posterior_.items():
        expected = textbook_posterior(PRIOR, X[y == k])
        for name in ("mean", "kappa", "dof", "scale"):
            assert_allclose(getattr(posterior, name), getattr(expected, name), rtol=1e-9)
    assert clf.prior_ == PRIOR


@pytest.mark.parametrize("columns", [[0, 1, 2], [0, 2], [1, 2], [1]])
def test_predictive_integrates_missing_features_out(clf, columns):
    rows = np.full_like(NEW, np.nan)
    rows[:, columns] = NEW[:, columns]
    joint = scipy_log_joint(NEW, columns)
    assert_allclose(clf.score_samples(rows), logsumexp(joint, axis=1), rtol=1e-9)
    assert_allclose(clf.predict_proba(rows), softmax(joint, axis=1), rtol=1e-9)
    assert_allclose(np.exp(clf.predict_log_proba(rows)), softmax(joint, axis=1), rtol=1e-9)
    assert (clf.predict(rows) == joint.argmax(axis=1)).all()


def test_rows_are_scored_alike_in_any_batch(clf):
    rows = with_gaps(np.tile(NEW, (10, 1)), 0.2)
    one_by_one = [clf.score_samples(row[None])[0] for row in rows]
    assert_allclose(clf.score_samples(rows), one_by_one, atol=1e-12)


def test_a_row_with_nothing_observed_gets_the_class_weights(clf):
    assert_allclose(clf.predict_proba([[np.nan] * 3])[0], clf.weights_)
    assert clf.score_samples([[np.nan] * 3])[0] == pytest.approx(0, abs=1e-12)


def test_marginal_likelihood(clf):
    labels = sum(np.log(((y[:i] == y[i]).sum() + ALPHA) / (i + 3 * ALPHA)) for i in range(len(y)))
    rows = sum(textbook_evidence(PRIOR, X[y == k]) for k in range(3))
    assert clf.log_marginal_likelihood_ == pytest.approx(labels + rows, rel=1e-9)


def test_exact_draws_follow_the_posterior(clf):
    draws = clf.to_idata()["posterior"].to_dataset().sel({"class": 2}).stack(s=("chain", "draw"))
    niw = textbook_posterior(PRIOR, X[y == 2])
    dof = niw.dof - 2
    laws = [(draws["weights"], stats.beta(10 + ALPHA, 50 + 2 * ALPHA))]
    for j in range(3):
        spread = np.sqrt(niw.scale[j, j] / (niw.kappa * dof))
        laws.append((draws["means"][j], stats.t(dof, niw.mean[j], spread)))
        laws.append((draws["covariances"][j, j], stats.invgamma(dof / 2, 0, niw.scale[j, j] / 2)))
    for sample, law in laws:
        assert stats.kstest(sample.values, law.cdf).pvalue > 1e-3
    cross = draws["covariances"][0, 1].values
    assert abs(cross.mean() - niw.scale[0, 1] / (niw.dof - 4)) < 4 * stats.sem(cross)


@given(
    cuts=st.sets(st.integers(1, 59), max_size=6),
    prior=st.sampled_from([None, "paper", PRIOR]),
    missing=st.sampled_from([0, 0.2]),
)
def test_partial_fit_equals_one_fit(cuts, prior, missing):
    rows = np.vstack([X[:1], with_gaps(X[1:], missing)])
    whole, parts = MixtureClassifier(prior=prior).fit(rows, y), MixtureClassifier(prior=prior)
    for batch in np.split(np.arange(60), sorted(cuts)):
        parts.partial_fit(rows[batch], y[batch])
    assert_allclose(parts.score_samples(NEW), whole.score_samples(NEW), rtol=1e-8)
    assert parts.log_marginal_likelihood_ == pytest.approx(whole.log_marginal_likelihood_, rel=1e-8)


def test_the_state_does_not_grow_with_the_stream():
    clf, sizes = MixtureClassifier(keep_rows=100), []
    for seed in range(30):
        rows, labels = blobs((200, 200, 200), seed=seed)
        clf.partial_fit(with_gaps(rows, 0.1, seed), labels)
        sizes.append(len(pickle.dumps(clf)))
    assert clf.class_count_.sum() == 18_000
    assert sizes[-1] < 2 * sizes[2]
    with pytest.raises(ValueError, match="keep_rows"):
        clf.to_pymc()


@given(
    exponents=st.lists(st.integers(-8, 8), min_size=3, max_size=3),
    offset=st.floats(-1e4, 1e4),
    prior=st.sampled_from([None, "paper"]),
    missing=st.sampled_from([0, 0.1]),
)
def test_units_and_offsets_do_not_matter(exponents, offset, prior, missing):
    unit, rows = 10.0 ** np.array(exponents) * [1, -1, 1], with_gaps(X, missing)
    plain = MixtureClassifier(prior=prior).fit(rows, y)
    scaled = MixtureClassifier(prior=prior).fit((rows + offset) * unit, y)
    new = (NEW + offset) * unit
    assert_allclose(scaled.predict_proba(new), plain.predict_proba(NEW), atol=1e-7)
    jacobian = np.log(np.abs(unit)).sum()
    assert_allclose(scaled.score_samples(new) + jacobian, plain.score_samples(NEW), atol=1e-6)


def test_the_papers_prior_is_a_unit_prior_on_normalised_features():
    unit = NIWPrior(mean=np.zeros(3), kappa=1, dof=5, scale=1)
    mean, sd = X.mean(axis=0), X.std(axis=0)
    expected = (
        MixtureClassifier(prior=unit).fit((X - mean) / sd, y).predict_proba((NEW - mean) / sd)
    )
    assert_allclose(MixtureClassifier(prior="paper").fit(X, y).predict_proba(NEW), expected)


def test_the_learnt_prior_pools_only_classes_that_are_alike():
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(4), 50)
    noise = rng.standard_normal((200, 3))
    alike = MixtureClassifier().fit(noise + 5 * labels[:, None], labels)
    unlike = MixtureClassifier().fit(noise * 4.0 ** labels[:, None], labels)
    assert alike.prior_.dof > 30
    assert unlike.prior_.dof < 5


def test_novelty_is_the_probability_of_one_more_class():
    rows, labels = blobs((6, 4))
    model, new = MixtureClassifier(prior=PRIOR, alpha=2).fit(rows, labels), rows + 2.5
    known = sum(
        (2 + (labels == k).sum())
        * textbook_predictive(textbook_posterior(PRIOR, rows[labels == k])).pdf(new)
        for k in (0, 1)
    )
    unseen = 2 * textbook_predictive(PRIOR).pdf(new)
    assert_allclose(model._novelty(new, model.score_samples(new)), unseen / (known + unseen))
