"""Summaries of sampled partitions that do not depend on how clusters are numbered."""

import math

import numpy as np

from ....blocks.conjugate.linalg import kernel
from ....core.arrays import spaced

_CANDIDATES = 40


def representative(partitions: np.ndarray) -> np.ndarray:
    """One partition to stand for the draws, with clusters numbered from the largest.

    The draw nearest the others in variation of information (Wade and Ghahramani 2018) sets the
    clusters. Each row then goes where most draws put it, which removes that draw's own noise.
    """
    draws = partitions[spaced(len(partitions), _CANDIDATES)].astype(np.int64)
    centre = draws[_information_distances(draws).sum(axis=1).argmin()]
    votes, rows = np.zeros((len(centre), centre.max() + 1), np.int16), np.arange(len(centre))
    for draw in partitions[spaced(len(partitions), 5 * _CANDIDATES)]:
        votes[rows, overlaps(draw, centre).argmax(axis=1)[draw]] += 1
    labels = votes.argmax(axis=1)
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How many rows each cluster of ``first`` shares with each of ``second``."""
    height, width = int(first.max()) + 1, int(second.max()) + 1
    cells = first.astype(np.int64) * width + second
    return np.bincount(cells, minlength=height * width).reshape(height, width)


def co_clustering(partitions: np.ndarray) -> np.ndarray:
    """The share of draws in which each pair of rows is in one cluster."""
    together = np.zeros((partitions.shape[1],) * 2)
    for labels in partitions:
        together += labels[:, None] == labels
    return together / len(partitions)


@kernel
def _information_distances(draws: np.ndarray) -> np.ndarray:
    count, width = len(draws), 0
    for label in draws.flat:
        width = max(width, label + 1)
    joint, cells = np.zeros((count, count)), np.zeros(width * width)
    for a in range(count):
        for b in range(a + 1):
            for row in range(draws.shape[1]):
                cells[draws[a, row] * width + draws[b, row]] += 1
            for cell in range(len(cells)):
                if cells[cell] > 0:
                    joint[a, b] -= cells[cell] * math.log(cells[cell])
                    cells[cell] = 0
    distances = np.zeros((count, count))
    for a in range(count):
        for b in range(a):
            distances[a, b] = distances[b, a] = 2 * joint[a, b] - joint[a, a] - joint[b, b]
    return distances
