"""The full simulation-based calibration: ``python benchmarks/calibration.py [--nuts]``."""

import sys

from probmodels import (
    KBTL,
    DPMixture,
    GammaPrior,
    MixtureClassifier,
    NIWPrior,
    SemiSupervisedMixture,
    calibrate,
)

PRIOR = NIWPrior(mean=[0, 1], kappa=0.2, dof=4.5, scale=[[2, 0.5], [0.5, 1]])
CLOSED_FORM = [
    MixtureClassifier(prior=PRIOR, chains=1, draws=50),
    SemiSupervisedMixture(prior=PRIOR, inference="gibbs", chains=1, draws=300, tune=50),
    DPMixture(prior=PRIOR, alpha=GammaPrior(shape=2, scale=0.5), chains=1, draws=500, tune=50),
]
NUTS = [
    MixtureClassifier(prior=PRIOR, inference="nuts", chains=1),
    SemiSupervisedMixture(prior=PRIOR, inference="nuts", chains=1),
    DPMixture(prior=PRIOR, inference="nuts", chains=1),
    KBTL(inference="nuts", chains=1, projection_prior=GammaPrior(shape=2, scale=0.1)),
]

if __name__ == "__main__":
    estimators, count = (NUTS, 100) if "--nuts" in sys.argv else (CLOSED_FORM, 1000)
    verdicts = []
    for estimator in estimators:
        result = calibrate(estimator, n_simulations=count, n_jobs=-1)
        print(f"{type(estimator).__name__} by {estimator.inference}\n{result}\n", flush=True)
        verdicts.append(result.passed)
    sys.exit(not all(verdicts))
