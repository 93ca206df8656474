from collections import Counter
from itertools import permutations
from types import SimpleNamespace

import numpy as np
from scipy import stats

from probmodels import ActiveLearner
from probmodels.online._strategies import _by_lot


def test_lots_are_drawn_in_proportion_and_without_replacement():
    chances, candidates = (
        np.array([0.1, 0.2, 0.3, 0.4]),
        SimpleNamespace(rng=np.random.default_rng(0)),
    )
    seen = Counter(tuple(_by_lot(candidates, np.log(chances), 2)) for _ in range(4000))
    pairs = list(permutations(range(4), 2))
    expected = [4000 * chances[a] * chances[b] / (1 - chances[a]) for a, b in pairs]
    assert stats.chisquare([seen[pair] for pair in pairs], expected).pvalue > 0.001


def test_the_default_turns_to_old_rows_when_the_new_run_out():
    X = np.random.default_rng(0).normal(size=(31, 2))
    learner = ActiveLearner(random_state=0).fit(X[:30], [0, 1] * 5 + [None] * 20)
    rows = learner.query(X[30:], n=8)
    assert rows[0] == 30
    assert len(set(rows)) == 8
    assert (learner.log_["reason"] != "uncertain").sum() == 4
