"""Against a slightly different model, a cross-check fails."""

import numpy as np
import pytest
from helpers import PRIOR, blobs, hide
from sklearn.base import clone

from probmodels import (
    KBTL,
    DPMixture,
    MixtureClassifier,
    PopulationMixture,
    SemiSupervisedMixture,
    crosscheck,
)
from probmodels.diagnostics._crosscheck import compare

X, y = blobs((24, 16), separation=6)
CASES = {
    "classifier": (MixtureClassifier(prior=PRIOR), X, y),
    "semi-supervised": (SemiSupervisedMixture(prior=PRIOR, safeguards=False), X, hide(y, 5)),
    "clusters": (DPMixture(prior=PRIOR), X, None),
    "transfer": (
        KBTL(),
        {"tower": X[::2], "mast": X[1::2, :2]},
        {"tower": y[::2], "mast": y[1::2]},
    ),
    "population": (
        PopulationMixture(healthy=0),
        {"tower": X[::2], "mast": X[1::2, :2]},
        {"tower": y[::2], "mast": np.where(y, np.nan, 0)[1::2]},
    ),
}


@pytest.mark.slow
@pytest.mark.pymc
@pytest.mark.parametrize(("estimator", "rows", "labels"), CASES.values(), ids=CASES)
def test_the_true_pair_passes_and_each_near_miss_fails(estimator, rows, labels):
    check = crosscheck(estimator, rows, labels)
    assert check.passed, str(check)
    assert check.exact == ("Two exact engines" in str(check)) == (type(estimator) is not DPMixture)
    misses = estimator._checks.near_misses(check.reference)
    assert misses
    for name, options in misses.items():
        other = clone(check.reference).set_params(**options).fit(rows, labels)
        # On the quantities alone: a fit that merely failed to converge would prove nothing.
        assert not compare(other, check.engine, rows, check.seconds).table["passed"].all(), name
