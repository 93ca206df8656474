"""Find what a saved file names, in a process that may not have imported it yet."""

from collections.abc import Mapping
from importlib import import_module

_PUBLIC_MODULES = ("probmodels", "probmodels.strategies")


class NewerReleaseError(Exception):
    """The file holds something that this release does not know."""


def is_registered(name: str, registry: Mapping[str, object]) -> bool:
    """A class or strategy registers itself when it is imported, which asking for it brings about.

    Only our own public names are asked for, so a file cannot have anything else imported.
    """
    for module in map(import_module, _PUBLIC_MODULES):
        if name in module.__all__:
            getattr(module, name)
        if name in registry:
            return True
    return False


def registered[Item](name: str, registry: Mapping[str, Item]) -> Item:
    if not is_registered(name, registry):
        raise NewerReleaseError(repr(name))
    return registry[name]
