"""What a user would run or write in our place."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import softmax
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import StandardScaler

from probmodels import NIWPrior
from probmodels.datasets import Population


def activeml_stream(X: np.ndarray, y: np.ndarray, size: int, seed: int) -> list:
    """scikit-activeml's Split strategy with a Parzen classifier, under online normalisation.

    The kernel's width is by its own mean criterion, which scores far better here than its default.
    The budget is 2 labels a batch on average. Returns a predictor for the end of each batch.
    """
    from skactiveml.classifier import ParzenWindowClassifier
    from skactiveml.stream import Split
    from skactiveml.utils import call_func

    strategy, known, predictors = Split(budget=2 / size, random_state=seed), list(range(size)), []

    def fit(end: int) -> tuple:
        mean, sd = X[:end].mean(axis=0), X[:end].std(axis=0)
        classifier = ParzenWindowClassifier(
            classes=np.unique(y), metric_dict={"gamma": "mean"}, random_state=seed
        )
        return classifier.fit((X[known] - mean) / sd, y[known]), mean, sd

    classifier, mean, sd = fit(size)
    for start in range(size, len(X), size):
        batch = (X[start : start + size] - mean) / sd
        chosen, utilities = strategy.query(batch, classifier, return_utilities=True)
        details = {"budget_manager_param_dict": {"utilities": utilities}}
        call_func(strategy.update, candidates=batch, queried_indices=chosen, **details)
        known += [start + row for row in chosen]
        classifier, mean, sd = fit(start + size)
        predictors.append(lambda rows, c=classifier, m=mean, s=sd: c.predict((rows - m) / s))
    return predictors


def dense_kbtl(population: Population, iterations: int = 500) -> dict[str, np.ndarray]:
    """The textbook updates, with a dense inverse per domain, dimension and iteration.

    The author's settings on standardised features. Returns the predicted test labels.
    """
    shape, scale, noise, size = 1e-3, 1e-3, 0.25**2, 2
    rng, kernels, tests = np.random.default_rng(0), [], []
    for name, table in population.X_train.items():
        X, new = (
            ((t - table.mean()) / table.std()).to_numpy() for t in (table, population.X_test[name])
        )
        width = 2 * np.median(pdist(X)) ** 2
        kernels.append(np.exp(-cdist(X, X, "sqeuclidean") / width))
        tests.append(np.exp(-cdist(new, X, "sqeuclidean") / width))
    y, ends = (
        np.concatenate(list(population.y_train.values())),
        np.cumsum([len(k) for k in kernels]),
    )
    grams = [kernel @ kernel / noise for kernel in kernels]
    means = [rng.standard_normal((len(kernel), size)) for kernel in kernels]
    variances = [np.ones_like(mean) for mean in means]
    H, f = rng.standard_normal((len(y), size)), y * np.abs(rng.standard_normal(len(y)))
    w, w_cov = np.append(0, rng.standard_normal(size)), np.eye(size + 1)

    for _ in range(iterations):
        for t, own in enumerate(np.split(H, ends[:-1])):
            precision = (shape + 0.5) / (1 / scale + (means[t] ** 2 + variances[t]) / 2)
            for s in range(size):
                covariance = np.linalg.inv(np.diag(precision[:, s]) + grams[t])
                means[t][:, s] = covariance @ (kernels[t] @ own[:, s]) / noise
                variances[t][:, s] = np.diag(covariance)
        second = np.outer(w, w) + w_cov
        H_cov = np.linalg.inv(np.eye(size) / noise + second[1:, 1:])
        projected = np.vstack([kernel @ mean for kernel, mean in zip(kernels, means, strict=True)])
        H = (projected / noise + np.outer(f, w[1:]) - second[0, 1:]) @ H_cov
        design = np.column_stack([np.ones(len(y)), H])
        gram = design.T @ design + np.diag((shape + 0.5) / (1 / scale + np.diag(second) / 2))
        gram[1:, 1:] += len(y) * H_cov
        w_cov = np.linalg.inv(gram)
        w = w_cov @ design.T @ f
        location = design @ w
        f = location + y * np.exp(norm.logpdf(location) - norm.logcdf(y * location))
    outputs = (test @ mean @ w[1:] + w[0] for test, mean in zip(tests, means, strict=True))
    return dict(zip(population.X_train, map(np.sign, outputs), strict=True))


def plain_pymc(X: np.ndarray, codes: np.ndarray, prior: NIWPrior) -> object:
    """One ``pm.Wishart`` and ``pm.MvNormal`` per class, on standardised features."""
    import pymc as pm

    centre, sd = X.mean(axis=0), X.std(axis=0)
    inverse_scale = np.linalg.inv(prior.scale / np.outer(sd, sd))
    with pm.Model():
        weights = pm.Dirichlet("weights", np.ones(codes.max() + 1))
        pm.Categorical("y", weights, observed=codes)
        for k in range(codes.max() + 1):
            precision = pm.Wishart(f"precision{k}", nu=round(prior.dof), V=inverse_scale)
            mean = pm.MvNormal(f"mean{k}", (prior.mean - centre) / sd, tau=prior.kappa * precision)
            pm.MvNormal(f"x{k}", mean, tau=precision, observed=((X - centre) / sd)[codes == k])
        return pm.sample(1000, tune=500, chains=4, random_seed=0, progressbar=False, quiet=True)


def mixture_per_class(X: np.ndarray, y: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A ``GaussianMixture`` of 1 to 8 components for each class, chosen by BIC."""
    scaler, fits = StandardScaler().fit(X), []
    for rows in (scaler.transform(X[y == label]) for label in np.unique(y)):
        tried = [GaussianMixture(count, random_state=0).fit(rows) for count in range(1, 9)]
        fits.append((np.log(len(rows)), min(tried, key=lambda fit, rows=rows: fit.bic(rows))))

    def probabilities(new: np.ndarray) -> np.ndarray:
        return softmax([size + fit.score_samples(scaler.transform(new)) for size, fit in fits], 0).T

    return probabilities


def aligned_and_pooled(Xs: dict, ys: dict, healthy: object, name: str) -> Callable:
    """Standardise each structure on its healthy rows, and train one logistic regression on all.

    It uses the features that they all have. Returns the predictor for the structure ``name``.
    """
    width = min(X.shape[1] for X in Xs.values())
    tables = {key: np.asarray(X)[:, :width] for key, X in Xs.items()}
    scalers = {key: StandardScaler().fit(X[ys[key] == healthy]) for key, X in tables.items()}
    pooled = np.vstack([scalers[key].transform(X) for key, X in tables.items()])
    model = LogisticRegression().fit(pooled, np.concatenate([ys[key] for key in tables]))
    return lambda X: model.predict(scalers[name].transform(np.asarray(X)[:, :width]))
