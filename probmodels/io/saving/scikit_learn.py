"""scikit-learn's classes by name, and the settings that ``get_params`` leaves out."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.gaussian_process import kernels


def public_class(name: str) -> type:
    from sklearn.utils import all_estimators

    known = {
        kind.__name__: kind
        for kind in vars(kernels).values()
        if isinstance(kind, type) and issubclass(kind, kernels.Kernel)
    }
    return (known | dict(all_estimators()))[name]


def settings_of(estimator: object) -> dict[str, Any]:
    """What ``set_output``, ``set_fit_request`` and its like have set. ``clone`` keeps the same."""
    settings = {}
    if output := getattr(estimator, "_sklearn_output_config", None):
        settings["output"] = dict(output)
    if (requests := getattr(estimator, "_metadata_request", None)) is not None:
        settings["requests"] = requests._serialize()
    return settings


def with_settings[Estimator: BaseEstimator](
    estimator: Estimator, settings: dict[str, Any]
) -> Estimator:
    # Set directly: ``set_output`` would overwrite the steps' own settings, and requests cannot be
    # made while routing is switched off.
    if "output" in settings:
        estimator._sklearn_output_config = settings["output"]
    if "requests" in settings:
        estimator._metadata_request = estimator._get_metadata_request()
        for method, aliases in settings["requests"].items():
            for name, alias in aliases.items():
                getattr(estimator._metadata_request, method).add_request(param=name, alias=alias)
    return estimator
