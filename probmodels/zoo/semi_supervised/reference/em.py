"""MAP expectation-maximisation for a partly labelled mixture: the paper's Algorithm 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from ....blocks.conjugate import niw
from ....blocks.conjugate.expectation import Expectation
from ....blocks.conjugate.niw import NIW, Parameters
from ....blocks.conjugate.rows_and_model import RowsAndModel


class Mode(NamedTuple):
    parameters: Parameters
    expectation: Expectation
    objective: np.ndarray  # the log posterior density, unnormalised, before each M step
    converged: bool


def mode_of(posterior: NIW, size: np.ndarray, alpha: float) -> Parameters:
    counts = np.maximum(size + alpha - 1, 1e-12)
    divisor = posterior.dof + posterior.mean.shape[1] + 2
    return Parameters(
        counts / counts.sum(), posterior.mean, posterior.scale / divisor[:, None, None]
    )


def maximise(model: RowsAndModel, expectation: Expectation) -> Parameters:
    posterior = niw.update(model.prior, expectation.moments, expectation.size)
    return mode_of(posterior, expectation.size, model.alpha)


def log_prior(model: RowsAndModel, parameters: Parameters) -> float:
    weights, alpha = parameters.weights, model.alpha
    dirichlet = gammaln(alpha * len(weights)) + (xlogy(alpha - 1, weights) - gammaln(alpha)).sum()
    return float(dirichlet + niw.log_density(model.prior, *parameters[1:]).sum())


def find_mode(
    model: RowsAndModel,
    start: Parameters,
    max_iter: int,
    tol: float,
    advance: Callable[[int], None] = lambda steps: None,
) -> Mode:
    """Stop when the objective gains less than ``tol`` per weighted row."""
    parameters, expectation = start, model.expect(start)
    objective = [expectation.log_likelihood + log_prior(model, start)]
    converged = False
    while not converged and len(objective) <= max_iter:
        parameters = maximise(model, expectation)
        expectation = model.expect(parameters)
        objective.append(expectation.log_likelihood + log_prior(model, parameters))
        converged = abs(objective[-1] - objective[-2]) < tol * expectation.size.sum()
        advance(1)
    return Mode(parameters, expectation, np.array(objective), converged)
