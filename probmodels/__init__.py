"""Probabilistic models for structural health monitoring."""

from lazy_loader import attach_stub

# The names are listed in __init__.pyi, and each is imported when it is first used: NumPy, pandas
# and scikit-learn take seconds, which `probmodels --help` need not wait for.
_exported, _, _names = attach_stub(__name__, __file__)
_PRIVATE_PACKAGES = {"blocks", "core", "diagnostics", "io", "online", "zoo"}
__all__ = [name for name in _names if name not in _PRIVATE_PACKAGES]


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    return _exported(name)


def __dir__() -> list[str]:
    return sorted(__all__)
