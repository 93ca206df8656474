import numpy as np
import pytest

from probmodels import KBTL, DPMixture, DPMonitor, MixtureClassifier, SemiSupervisedMixture

RNG = np.random.default_rng(0)
TALL, WIDE = RNG.standard_normal((200_000, 2)), RNG.standard_normal((4, 5000))
HALVES = np.arange(200_000) % 2


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: MixtureClassifier().fit(TALL, np.arange(200_000)), "row ids"),
        (lambda: SemiSupervisedMixture().fit(TALL[:300], np.arange(300)), "row ids"),
        (lambda: KBTL().fit([TALL[:300]], [np.arange(300)]), "row ids"),
        (
            lambda: MixtureClassifier().fit(TALL, HALVES).partial_fit(TALL, np.arange(200_000)),
            "row ids",
        ),
        (lambda: MixtureClassifier().fit(WIDE, HALVES[:4]), "PCA"),
        (lambda: SemiSupervisedMixture().fit(WIDE, HALVES[:4]), "PCA"),
        (lambda: DPMixture().fit(WIDE), "PCA"),
        (lambda: DPMonitor().update(WIDE), "PCA"),
        (lambda: KBTL().fit([WIDE], [HALVES[:4]]), "PCA"),
        (lambda: KBTL(n_landmarks=None).fit([TALL], [HALVES]), "n_landmarks to 1250"),
        (lambda: MixtureClassifier().fit(WIDE[:, :300], HALVES[:4]).to_idata(), "Lower chains"),
    ],
)
def test_past_a_limit_the_refusal_has_a_remedy(call, remedy):
    with pytest.raises(ValueError, match=remedy):
        call()
