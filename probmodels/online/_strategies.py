"""The built-in query strategies."""

from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np

from ..core.saved import saved_by_name
from ._candidates import Candidates, Query

type Strategy = Callable[[Candidates, int], Iterable[Query | int]]

_NOVELTY_WORTH_A_LOOK = 0.1


@saved_by_name
def random(candidates: Candidates, n: int) -> list[Query]:
    """Rows of the new batch at random: the passive benchmark."""
    order = _best(candidates, None, n, new_first=True)
    return [Query(position, "random") for position in order]


@saved_by_name
def entropy(candidates: Candidates, n: int) -> list[Query]:
    """The rows, new or old, whose class is least certain."""
    order = _best(candidates, candidates.entropy, n)
    return [Query(position, "entropy", candidates.entropy[position]) for position in order]


@saved_by_name
def likelihood(candidates: Candidates, n: int) -> list[Query]:
    """The rows of the new batch that the model finds least likely."""
    density = candidates.log_density
    order = _best(candidates, -density, n, new_first=True)
    return [Query(position, "low likelihood", density[position]) for position in order]


@saved_by_name
def paper(candidates: Candidates, n: int) -> list[Query]:
    """Half to the least likely rows of the new batch, half to the highest entropy of all rows."""
    return _take_turns([likelihood, entropy], candidates, n)


@saved_by_name
def balanced(candidates: Candidates, n: int) -> list[Query]:
    """The default: half the queries watch the new batch, half go where the model is unsure.

    A watching query takes a row that may be of a new state if there is one, and otherwise a row
    at random. Those random rows keep each class's labelled sample representative, which
    uncertainty sampling alone does not.
    """
    return _take_turns([_novel_or_random, _least_confident], candidates, n)


def _novel_or_random(candidates: Candidates, n: int) -> list[Query]:
    novelty = candidates.novelty
    suspect = novelty > _NOVELTY_WORTH_A_LOOK
    return [
        Query(position, "novelty", novelty[position])
        if suspect[position]
        else Query(position, "random")
        for position in _best(candidates, novelty * suspect, n, new_first=True)
    ]


def _least_confident(candidates: Candidates, n: int) -> list[Query]:
    # Counting a new state as an outcome keeps this informative when only one class is known.
    error = 1 - reduce(np.maximum, candidates.proba.T) * (1 - candidates.novelty)
    order = _best(candidates, error, n)
    return [Query(position, "uncertain", error[position]) for position in order]


def _best(
    candidates: Candidates, score: np.ndarray | None, n: int, *, new_first: bool = False
) -> list[int]:
    """The positions of the ``n`` highest scores. Ties go to new rows, then to chance."""
    chance, old = candidates.rng.random(len(candidates)), ~candidates.is_new
    worse = np.zeros(len(candidates)) if score is None else -score
    keys = (chance, worse, old) if new_first else (chance, old, worse)
    # Sorting the whole pool would cost more than scoring it.
    last = min(n, len(candidates)) - 1
    contenders = np.flatnonzero(~(keys[-1] > np.partition(keys[-1], last)[last]))
    return contenders[np.lexsort([key[contenders] for key in keys])[:n]].tolist()


def _take_turns(
    rules: list[Callable[[Candidates, int], list[Query]]], candidates: Candidates, n: int
) -> list[Query]:
    """The turn carries over between batches, so the shares hold even at one query a batch."""
    offers: dict[Callable, list[Query]] = {}
    chosen: dict[int, Query] = {}
    for turn in range(candidates.n_asked, candidates.n_asked + min(n, len(candidates))):
        rule = rules[turn % len(rules)]
        if rule not in offers:
            offers[rule] = rule(candidates, n)[::-1]
        while (query := offers[rule].pop()).position in chosen:
            pass
        chosen[query.position] = query
    return list(chosen.values())
