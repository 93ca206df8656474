"""Against a slightly different model, a cross-check fails.

The families whose NUTS runs in full in test_contract.py meet their near misses there.
"""

import pytest
from helpers import PRIOR, blobs, hide
from near_misses import assert_each_near_miss_fails

from probmodels import DPMixture, MixtureClassifier, SemiSupervisedMixture, crosscheck

X, y = blobs((24, 16), separation=6)
CASES = {
    "classifier": (MixtureClassifier(prior=PRIOR), X, y),
    "semi-supervised": (SemiSupervisedMixture(prior=PRIOR, safeguards=False), X, hide(y, 5)),
    "clusters": (DPMixture(prior=PRIOR), X, None),
}


@pytest.mark.slow
@pytest.mark.pymc
@pytest.mark.parametrize(("estimator", "rows", "labels"), CASES.values(), ids=CASES)
def test_the_true_pair_passes_and_each_near_miss_fails(estimator, rows, labels):
    check = crosscheck(estimator, rows, labels)
    assert check.passed, str(check)
    assert_each_near_miss_fails(check, rows, labels)
