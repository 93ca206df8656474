"""Awkward data, bad input, and scikit-learn's conventions."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import PRIOR, blobs
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from probmodels import MixtureClassifier, NIWPrior

X, y = blobs((200, 20, 5))
FRAME = pd.DataFrame(X, columns=["f1", "f2", "f3"])
PROBA = MixtureClassifier().fit(X, y).predict_proba(X)


@parametrize_with_checks([MixtureClassifier()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_pipeline_and_grid_search():
    pipeline = make_pipeline(StandardScaler(), MixtureClassifier())
    grid = {"mixtureclassifier__prior": [None, "paper", PRIOR], "mixtureclassifier__alpha": [1, 5]}
    assert GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(FRAME, y).best_score_ > 0.95


def test_the_closed_form_does_not_import_pymc():
    program = (
        "import sys, probmodels;"
        "probmodels.MixtureClassifier().fit([[0.], [1.]], [0, 1]).to_idata();"
        "sys.exit(len({'pymc', 'pytensor', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_one_class_is_certain_but_still_notices_outliers():
    clf = MixtureClassifier().fit(X[y == 0], ["normal"] * 200)
    assert (clf.predict_proba(X) == 1).all()
    assert clf.score_samples(X[y == 1]).mean() < clf.score_samples(X[y == 0]).mean() - 5


def test_one_row_in_all():
    density = MixtureClassifier().fit([[4.0, 0.0]], ["a"]).score_samples([[4, 0], [5, 3]])
    assert np.isfinite(density).all()
    assert density[0] > density[1]


def test_a_class_with_one_row_borrows_its_shape():
    rows, labels = blobs((100, 100), separation=6)
    train = (labels == 0) | (np.arange(200) == np.argmax(labels))
    assert MixtureClassifier().fit(rows[train], labels[train]).score(rows, labels) > 0.95


def test_more_features_than_rows():
    rng = np.random.default_rng(0)
    labels = np.arange(212) % 2
    rows = rng.standard_normal((212, 60)) + labels[:, None]
    assert MixtureClassifier().fit(rows[:12], labels[:12]).score(rows[12:], labels[12:]) > 0.95


@pytest.mark.parametrize(
    "extra",
    [np.zeros((225, 1)), np.full((225, 20), 0.1), X, X @ [[2.0], [-1.0], [0.5]] + 7],
    ids=["zero", "constant", "duplicate", "collinear"],
)
def test_redundant_columns_change_no_probability(extra):
    padded = np.hstack([X, extra])
    clf = MixtureClassifier().fit(padded, y)
    assert_allclose(clf.predict_proba(padded), PROBA, atol=1e-9)
    assert np.isfinite(clf.score_samples(padded)).all()


def test_a_constant_column_that_moves_is_an_outlier():
    clf = MixtureClassifier().fit(np.column_stack([X, np.full(225, 2e-6)]), y)
    usual, moved = clf.score_samples([[*X[0], 2e-6], [*X[0], 3e-6]])
    assert moved < usual - 10


def test_float32_strain_beside_frequency():
    rows = (X * [1e-7, 0.002, 0.1] + [1e-6, 6.045, 100]).astype(np.float32)
    assert_allclose(MixtureClassifier().fit(rows, y).predict_proba(rows), PROBA, atol=2e-3)


def test_far_outliers_still_get_probabilities():
    proba = MixtureClassifier().fit(X * 1e-9, y).predict_proba([[1e149, 0, 0], [1e6, -1e6, 0]])
    assert_allclose(proba.sum(axis=1), 1)


def test_a_new_class_between_two_known_ones():
    names = np.array(["a", "middle, and longer", "z"])[y]
    clf = MixtureClassifier().fit(X[y != 1], names[y != 1].astype("U1"))
    clf.partial_fit(X[y == 1], names[y == 1])
    assert clf.classes_.tolist() == ["a", "middle, and longer", "z"]
    assert_allclose(clf.predict_proba(X), PROBA, atol=1e-9)


@pytest.mark.parametrize(
    "labels",
    [y > 0, y - 1, y.astype(float), pd.Series(y, dtype="Int64"), pd.Categorical(y.astype(str))],
)
def test_labels_keep_their_type(labels):
    predicted = MixtureClassifier().fit(X, labels).predict(X).tolist()
    expected = np.asarray(labels).tolist()
    assert type(predicted[0]) is type(expected[0])
    assert np.mean(np.array(predicted) == np.array(expected)) > 0.95


def test_every_spelling_of_a_missing_feature():
    gappy = FRAME.mask(FRAME > 5)
    expected = MixtureClassifier().fit(gappy, y).means_
    nones = gappy.astype(object).where(gappy.notna(), None)
    for rows in (gappy.astype("Float64"), nones, np.ma.masked_greater(X, 5)):
        assert_allclose(MixtureClassifier().fit(rows, y).means_, expected)


def spoilt(value):
    frame = FRAME.astype(type(value) if isinstance(value, float | complex) else object)
    frame.iloc[7, 1] = value
    return frame


@pytest.mark.parametrize(
    ("rows", "labels", "message"),
    [
        (spoilt(np.inf), y, "infinite value at row 7, column 'f2'"),
        (spoilt(-1e200), y, "too large.*row 7, column 'f2'"),
        (spoilt(1 + 2j).to_numpy(), y, "Complex.*row 7, column 1"),
        (spoilt(1 + 2j), y, "Complex.*row 7, column 'f2'"),
        (spoilt("n/a"), y, "text, 'n/a', at row 7, column 'f2'"),
        (spoilt("n/a").to_numpy().tolist(), y, "text, 'n/a', at row 7, column 1"),
        (FRAME.assign(f3=pd.Timestamp("2020")), y, "Timestamp.*column 'f3'"),
        (FRAME[:0], y[:0], "empty"),
        ([[1, 2, 3], [1, 2]], [0, 1], "Row 1 of X has 2 values"),
        (FRAME.rename(columns={"f2": "g"}), y, r"lacks \['f2'\] and has \['g'\]"),
        (FRAME[["f2", "f1", "f3"]], y, "in the order"),
        (X[:, :2], y, "2 features.*expecting 3"),
        (X, y[1:], "225 rows, but y has 224"),
        (X[:2], [0, None], "no label.*row 1"),
        (X[:2], [0, "b"], "'b' at row 1"),
        (X[:2], ["a", "b"], "is text, but each known class is a number"),
        (X[:2], [0, 0.5], "continuous.*row 1"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(rows, labels, message):
    clf = MixtureClassifier().fit(FRAME, y)
    before = pickle.dumps(clf)
    with pytest.raises(ValueError, match=message):
        clf.partial_fit(rows, labels)
    assert pickle.dumps(clf) == before


@pytest.mark.parametrize(
    "option",
    [
        {"alpha": 0},
        {"inference": "em"},
        {"n_components": 0},
        {"n_components": "many"},
        {"n_components": 2.5},
        {"n_components": 10**6},
        {"prior": "flat"},
        {"prior": NIWPrior(mean=[0], kappa=1, dof=2, scale=1)},
        {"random_state": "seed"},
    ],
)
def test_a_bad_option_is_named_and_leaves_the_estimator_unfitted(option):
    clf = MixtureClassifier(**option)
    with pytest.raises(ValueError, match=next(iter(option))):
        clf.fit(X, y)
    with pytest.raises(NotFittedError):
        clf.predict(X)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kappa": 0}, "kappa must be above 0"),
        ({"dof": 1}, "dof must be above 1"),
        ({"scale": [[1, 2], [2, 1]]}, "positive definite"),
        ({"scale": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"scale": np.eye(3)}, "shape"),
        ({"mean": [0, np.nan]}, "finite"),
    ],
)
def test_an_impossible_prior_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        NIWPrior(**{"mean": [0, 0], "kappa": 1, "dof": 3, "scale": 1} | change)
