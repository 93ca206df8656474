"""A user's model: a straight line with known noise, which has a closed form."""

import numpy as np

from probmodels import PyMCEstimator


class Line(PyMCEstimator):
    def __init__(self, *, prior_sd=1.0, **options):
        super().__init__(**options)
        self.prior_sd = prior_sd

    def build_model(self, X, y):
        import pymc as pm

        with pm.Model(coords={"input": ["a", "b"]}) as model:
            slope = pm.Normal("slope", 0, pm.Data("prior_sd", self.prior_sd), dims="input")
            mean = pm.Data("X", X, dims=("row", "input")) @ slope
            pm.Normal("y", mean, 1, observed=pm.Data("y_data", y, dims="row"), dims="row")
        return model

    def predict_draws(self, draws, X):
        return draws["slope"] @ np.asarray(X).T

    def closed_form(self, X, y, n_draws, rng):
        X = np.asarray(X)
        covariance = np.linalg.inv(X.T @ X + np.eye(2) / self.prior_sd**2)
        return {"slope": rng.multivariate_normal(covariance @ X.T @ y, covariance, n_draws)}

    def simulate(self, n_rows, rng):
        X, slope = rng.standard_normal((n_rows, 2)), rng.normal(0, self.prior_sd, 2)
        return X, rng.normal(X @ slope), {"slope": slope}
