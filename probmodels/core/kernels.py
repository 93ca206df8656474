"""Numba's decorator, with a cache wherever one can be written."""

from collections.abc import Callable
from typing import Any

from numba import njit


def cached_njit(**options: Any) -> Callable[[Callable], Any]:
    def decorate(function: Callable) -> Any:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # no folder is writable, so each process compiles for itself
            return njit(**options)(function)

    return decorate
