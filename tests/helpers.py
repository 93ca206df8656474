"""Test problems, and textbook answers written with SciPy alone."""

import numpy as np
from scipy import stats

from probmodels import NIWPrior

PRIOR = NIWPrior(
    mean=[0.5, -1.0, 2.0],
    kappa=0.3,
    dof=4.6,
    scale=[[2.0, 0.5, 0.1], [0.5, 1.0, -0.2], [0.1, -0.2, 1.5]],
)


def blobs(sizes=(30, 20, 10), d=3, separation=4.0, seed=0):
    """Shuffled Gaussian classes with different covariances."""
    rng = np.random.default_rng(seed)
    y = np.repeat(np.arange(len(sizes)), sizes)
    shapes = np.eye(d) + 0.3 * rng.standard_normal((len(sizes), d, d)) / np.sqrt(d)
    centres = separation * np.eye(max(d, len(sizes)))[: len(sizes), :d]
    X = centres[y] + np.einsum("nij,nj->ni", shapes[y], rng.standard_normal((len(y), d)))
    order = rng.permutation(len(y))
    return X[order], y[order]


def with_gaps(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def textbook_posterior(prior, X):
    """Murphy's uncentred form, which the library does not use."""
    kappa = prior.kappa + len(X)
    mean = (prior.kappa * prior.mean + X.sum(axis=0)) / kappa
    scale = prior.scale + X.T @ X
    scale = scale + prior.kappa * np.outer(prior.mean, prior.mean) - kappa * np.outer(mean, mean)
    return NIWPrior(mean=mean, kappa=kappa, dof=prior.dof + len(X), scale=scale)


def textbook_predictive(niw, columns=slice(None)):
    dof = niw.dof - len(niw.mean) + 1
    shape = niw.scale * (niw.kappa + 1) / (niw.kappa * dof)
    return stats.multivariate_t(niw.mean[columns], shape[columns][:, columns], df=dof)


def textbook_evidence(prior, X):
    """By the chain rule: each row's predictive density given the rows before it."""
    return sum(
        textbook_predictive(textbook_posterior(prior, X[:i])).logpdf(X[i]) for i in range(len(X))
    )


def log_niw(prior, mean, covariance):
    return stats.invwishart(prior.dof, prior.scale).logpdf(covariance) + stats.multivariate_normal(
        prior.mean, covariance / prior.kappa
    ).logpdf(mean)


def log_gaussian(x, mean, covariance):
    """Of the entries of one row that are not NaN."""
    seen = ~np.isnan(x)
    if not seen.any():
        return 0.0
    return stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(x[seen])


def z_scores(draws, expected):
    """Errors of the posterior mean, in Monte Carlo standard errors."""
    import arviz as az

    error = az.mcse(draws.to_dataset(name="v"))["v"].values
    return np.abs(draws.mean(("chain", "draw")).values - expected) / error


def hide(y, per_class):
    """Keep the first labels of each class, and mark the rest -1."""
    rank = np.array([(y[:i] == y[i]).sum() for i in range(len(y))])
    return np.where(rank < per_class, y, -1)


def flat_function(model, outputs):
    """Outputs as a function of one unconstrained vector, interpreted and not compiled."""
    import pytensor
    from pytensor.compile import Mode

    point = model.initial_point()
    mode, ends = Mode("py", "merge"), np.cumsum([value.size for value in point.values()])
    function = pytensor.function(model.value_vars, outputs, mode, on_unused_input="ignore")

    def evaluate(flat):
        parts = zip(np.split(flat, ends[:-1]), point.values(), strict=True)
        return function(*(part.reshape(value.shape) for part, value in parts))

    return evaluate, ends[-1]


def z_between(first, second):
    """Differences of two samplers' posterior means, in Monte Carlo standard errors."""
    import arviz as az

    errors = [az.mcse(draws.to_dataset(name="v"))["v"].values for draws in (first, second)]
    gap = first.mean(("chain", "draw")).values - second.mean(("chain", "draw")).values
    return np.abs(gap) / np.hypot(*errors)
