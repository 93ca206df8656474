"""The ``probmodels`` command. Its Python names are private."""

from ._app import main

__all__ = ["main"]
