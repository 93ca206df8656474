"""Training on incomplete rows."""

import numpy as np
import pytest
from helpers import PRIOR, blobs, textbook_evidence, textbook_posterior, textbook_predictive
from numpy.testing import assert_allclose

from probmodels import MixtureClassifier, NIWPrior


def test_gaps_that_depend_on_another_feature_cause_no_bias():
    covariance = np.array([[1.0, 0.8], [0.8, 1.0]])
    X = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 20_000)
    X[X[:, 0] > 0.3, 1] = np.nan
    assert np.nanmean(X[:, 1]) < -0.4  # what dropping those rows would give
    clf = MixtureClassifier().fit(X, np.zeros(len(X), int))
    assert clf.class_count_.tolist() == [20_000]
    # Standard errors are about 0.01 for the mean and 0.02 for the covariance.
    assert_allclose(clf.means_[0], 0, atol=0.04)
    assert_allclose(clf.covariances_[0], covariance, atol=0.06)


def test_the_evidence_is_a_close_lower_bound():
    X = blobs((25,))[0]
    exact = textbook_evidence(PRIOR, X[1:])
    exact += textbook_predictive(textbook_posterior(PRIOR, X[1:]), [0, 2]).logpdf(X[0, [0, 2]])
    X[0, 1] = np.nan
    bound = MixtureClassifier(prior=PRIOR).fit(X, np.zeros(25, int)).log_marginal_likelihood_
    assert 0 < exact - bound < 0.2


def test_a_class_is_not_sure_of_a_feature_it_never_saw():
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1, 2], 300)
    X = rng.standard_normal((900, 2)) + np.array([[0, 0], [8, 20], [16, 40]])[y]
    hidden = X.copy()
    hidden[y == 2, 1] = np.nan
    assert MixtureClassifier().fit(hidden, y).score(X, y) > 0.99


def test_a_column_with_no_value_is_reported_and_ignored():
    X, y = blobs()
    padded = np.column_stack([X, np.full(len(X), np.nan)])
    with pytest.warns(UserWarning, match="x3"):
        clf = MixtureClassifier().fit(padded, y)
    assert (clf.predict(padded) == MixtureClassifier().fit(X, y).predict(X)).all()


def test_a_class_whose_rows_are_all_blank_predicts_as_the_prior_does():
    """The spread is nearly known, so that only the doubt about the mean is at stake."""
    prior = NIWPrior(mean=[0, 0], kappa=0.2, dof=500, scale=[500, 2000])
    clf, new = MixtureClassifier(prior=prior), np.array([[0.0, 0], [3, -5]])
    with pytest.warns(UserWarning, match="nothing is learnt"):
        clf.fit(np.full((20, 2), np.nan), np.zeros(20))
    assert_allclose(clf.score_samples(new), textbook_predictive(prior).logpdf(new), atol=0.02)
