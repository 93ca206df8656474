"""Each method as a function that returns a ``pm.Model``. Importing this imports PyMC."""

from ._kbtl import kbtl
from ._mixtures import dp_mixture, mixture_classifier, semi_supervised_mixture
from ._niw import normal_inverse_wishart

__all__ = [
    "dp_mixture",
    "kbtl",
    "mixture_classifier",
    "normal_inverse_wishart",
    "semi_supervised_mixture",
]
