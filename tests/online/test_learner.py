import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import blobs, with_gaps
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LogisticRegression

from probmodels import ActiveLearner, MixtureClassifier, strategies

X, y = blobs((120, 60, 20))
NAMED = ["balanced", "paper", "entropy", "likelihood", "random"]


def started(**options):
    return ActiveLearner(random_state=0, **options).fit(X[:20], y[:20])


def run(learner, rows=X, size=10):
    for start in range(20, len(rows), size):
        asked = learner.query(rows[start : start + size], n=2)
        learner.teach(asked, y[asked])
    return learner


@pytest.mark.parametrize("strategy", NAMED)
def test_a_seeded_stream_repeats_and_never_asks_twice(strategy):
    rows = with_gaps(X, 0.02)
    first, second = run(started(strategy=strategy), rows), run(started(strategy=strategy), rows)
    pd.testing.assert_frame_equal(first.log_, second.log_)
    assert first.log_["row"].nunique() == 36
    assert first.log_["label"].tolist() == y[first.log_["row"]].tolist()
    assert first.score(X, y) > 0.9


def test_the_papers_rule():
    learner = started(strategy="paper")
    learner.query(X[20:100], n=0)
    clf = learner.estimator_
    least_likely = 100 + np.argsort(clf.score_samples(X[100:110]))[:2]
    by_entropy = 20 + np.argsort(-stats.entropy(clf.predict_proba(X[20:110]), axis=1))
    asked = learner.query(X[100:110], n=4)
    assert set(asked) == {*least_likely, *by_entropy[:2]}
    assert asked.min() < 100
    assert learner.log_["reason"].tolist() == ["low likelihood", "entropy"] * 2


def test_normalisation_follows_every_row_so_far_and_no_other():
    learner = started(estimator=MixtureClassifier(prior="paper"))
    asked = learner.query(X[20:70], n=2)
    learner.predict(X * 100)
    prior = learner.teach(asked, y[asked]).estimator_.prior_
    assert_allclose(prior.mean, X[:70].mean(axis=0))
    assert_allclose(np.diag(prior.scale), X[:70].var(axis=0))


@pytest.mark.parametrize("strategy", ["balanced", "paper", "likelihood"])
def test_a_new_state_is_found_in_its_first_batch(strategy):
    normal, damaged = X[y == 0], X[y == 1][0] * 2
    learner = ActiveLearner(strategy=strategy, random_state=0).fit(normal[:30], ["normal"] * 30)
    assert learner.query(np.vstack([normal[30:70], damaged]), n=1).tolist() == [70]
    assert learner.teach(70, "damage").classes_.tolist() == ["damage", "normal"]


@given(budget=st.sampled_from([0, 0.05, 0.1, 1 / 3, 1]), size=st.integers(1, 30))
def test_a_budget_is_spent_exactly_whatever_the_batch_size(budget, size):
    learner = started(budget=budget, strategy="random")
    asked = [learner.query(X[i : min(i + size, 80)]) for i in range(20, 80, size)]
    assert sum(map(len, asked)) == round(60 * budget)


def test_labels_may_come_late_in_part_or_never():
    learner = started(max_pool=5)
    asked = learner.query(X[20:40], n=4)
    for start in range(40, 200, 20):
        learner.query(X[start : start + 20], n=1)
    learner.teach(asked[::-1], pd.Series([y[asked[3]], np.nan, y[asked[1]], None]))
    assert set(asked) & set(learner.pending_) == {asked[0], asked[2]}
    assert learner.estimator_.class_count_.sum() == 22
    assert learner.classes_.dtype.kind == "i"
    assert learner.log_["label"][:4].tolist() == [None, y[asked[1]], None, y[asked[3]]]


def test_a_label_can_be_repeated_or_corrected():
    learner, right = started(), started()
    (row,) = learner.query(X[20:40])
    right.teach(right.query(X[20:40]), [y[row]])
    learner.teach(row, 7).teach(row, 7)
    assert learner.estimator_.class_count_.sum() == 21
    learner.teach(row, y[row], overwrite=True)
    assert_allclose(learner.predict_proba(X), right.predict_proba(X), atol=1e-12)


def test_memory_is_bounded():
    learner, sizes = started(max_pool=50), []
    for _ in range(30):
        learner.query(X, n=0)
        sizes.append(len(pickle.dumps(learner)))
    assert learner.pool_.tolist() == list(range(6020 - 50, 6020))
    assert sizes[-1] < 1.02 * sizes[1]


def test_the_log_keeps_the_users_index():
    frame = pd.DataFrame(X, pd.date_range("2024", periods=200, freq="h"), ["a", "b", "c"])
    learner = ActiveLearner(random_state=0).fit(frame[:20], y[:20])
    asked = [*learner.query(frame[20:60], n=3), *learner.query(frame.iloc[60], n=1)]
    assert learner.log_["index"].tolist() == frame.index[asked].tolist()
    assert learner.log_["batch"].tolist() == [1, 1, 1, 2]


def test_unlabelled_starting_rows_can_be_queried():
    learner = ActiveLearner(random_state=0).fit(X, [*y[:20], *[None] * 180])
    asked = learner.query(n=500)
    assert sorted(asked) == list(range(20, 200))
    assert not len(learner.query(n=1))


def test_a_reused_buffer_does_not_rewrite_the_pool():
    learner, buffer = started(), X[20:30].copy()
    asked = learner.query(buffer, n=2)
    expected = copy.deepcopy(learner).teach(asked, y[asked]).predict_proba(X)
    buffer[:] = 0
    assert_allclose(learner.teach(asked, y[asked]).predict_proba(X), expected)


def test_a_users_strategy_and_estimator():
    def largest(candidates, n):
        return np.argsort(-candidates.X[:, 0])[:n]

    learner = started(strategy=largest, estimator=LogisticRegression())
    assert learner.query(X[20:60]).tolist() == [20 + X[20:60, 0].argmax()]
    assert learner.log_["reason"].tolist() == ["largest"]
    assert run(started(estimator=LogisticRegression())).score(X, y) > 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: a.query(X[:5, :2]), "expecting 3"),
        (lambda a: a.query(X[:5], n=-1), "n must be"),
        (lambda a: a.query(X[:5], budget=2), "budget must be at most 1"),
        (lambda a: a.query(X[:5], n=1, budget=0.5), "not both"),
        (lambda a: a.teach([59, 999], [0, 0]), "no row 999"),
        (lambda a: a.teach([59, 21], [0, 0]), "Row 21.*max_pool"),
        (lambda a: a.teach([59, 59], [0, 1]), "two labels"),
        (lambda a: a.teach([59, 0], [0, 9]), "overwrite=True"),
        (lambda a: a.teach([58, 59], [0]), "2 rows, but labels has 1"),
        (lambda a: a.teach([59], ["a"]), "is text"),
        (lambda a: a.teach([59.5], [0]), "row numbers"),
        (lambda a: a.decide(X), "RiskBased"),
    ],
)
def test_a_failed_call_changes_nothing(call, message):
    learner = started(max_pool=10)
    learner.query(X[20:60], n=0)
    before = pickle.dumps(learner)
    with pytest.raises(ValueError, match=message):
        call(learner)
    assert pickle.dumps(learner) == before


@pytest.mark.parametrize("answer", [[0, 0], [0, 1, 2], [99], [-1], [0.5], None])
def test_a_faulty_strategy_is_caught(answer):
    learner = started(strategy=lambda candidates, n: answer)
    with pytest.raises(ValueError, match="strategy"):
        learner.query(X[20:30], n=2)
    assert learner.n_rows_seen_ == 20


COSTS = {"wait": {0: 0, 1: 40, 2: 900}, "repair": {0: 100, 1: 100, 2: 100}}


def test_value_of_information_by_enumeration():
    risk = strategies.RiskBased(COSTS, inspection_cost=2)
    learner = ActiveLearner(strategy=risk).fit(X[:100], y[:100])
    decisions, worthwhile = learner.decide(X[100:]), []
    for row, proba in enumerate(learner.predict_proba(X[100:])):
        expected = {a: sum(p * COSTS[a][s] for s, p in enumerate(proba)) for a in COSTS}
        informed = sum(p * min(COSTS[a][s] for a in COSTS) for s, p in enumerate(proba))
        evpi = min(expected.values()) - informed
        assert decisions["action"][row] == min(expected, key=expected.get)
        assert decisions["expected_cost"][row] == pytest.approx(min(expected.values()))
        assert decisions["evpi"][row] == pytest.approx(evpi, abs=1e-9)
        worthwhile += [100 + row] * int(evpi > 2)
    assert 0 < len(worthwhile) < 50
    assert sorted(learner.query(X[100:])) == worthwhile
    log = learner.log_
    assert log["score"].is_monotonic_decreasing
    assert log["action"].tolist() == decisions["action"][log["row"] - 100].tolist()


def test_risk_guards_against_a_state_not_yet_seen():
    normal = X[y == 0]
    learner = ActiveLearner(strategy=strategies.RiskBased(COSTS, inspection_cost=20))
    learner.fit(normal, np.zeros(120, int))
    decisions = learner.decide([normal.mean(axis=0), normal.mean(axis=0) + 8])
    assert decisions["action"].tolist() == ["wait", "repair"]
    assert decisions["inspect"].tolist() == [False, True]


def test_a_faulty_cost_table_is_named():
    with pytest.raises(ValueError, match="cost of 'repair' in state 1"):
        strategies.RiskBased({"wait": {0: 0, 1: 5}, "repair": {0: 1}}, inspection_cost=1)
    transposed = strategies.RiskBased(pd.DataFrame(COSTS), inspection_cost=1)
    with pytest.raises(ValueError, match="no column for the state 0"):
        started(strategy=transposed).query(X[20:30])


@pytest.mark.parametrize(("n", "asked_before"), [(1, 0), (1, 1), (2, 0), (3, 1)])
def test_the_default_gives_one_query_to_a_novel_row_whoevers_turn_it_is(n, asked_before):
    learner = started()
    learner.query(X[20:100], n=asked_before)
    rows = learner.query(np.vstack([X[100:130], [[-30, -30, -30]]]), n=n)
    assert learner.log_.set_index("row").loc[130, "reason"] == "novelty"
    assert len(set(rows)) == n
