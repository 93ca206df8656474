"""The names, arguments and flags that users' programs may rely on.

Run as a script under a release, it records that release's in ``tests/released``.
"""

import inspect
import json
import re
import sys
from pathlib import Path

import typer

import probmodels
from probmodels.cli._app import app

FOLDER = Path(__file__).parent / "released"
MODULES = ("strategies", "datasets", "plots", "studies", "models")


def _arguments(item):
    """``name=default``, with ``*`` before those that are keyword-only."""
    try:
        parameters = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in parameters
        if p.name != "self" and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def _members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("probmodels")]
    names = {name for base in own for name in vars(base) if not name.startswith("_")}
    return sorted(name for name in names if not re.fullmatch("set_.*_request", name))


def interface():
    found = {}
    for module in (probmodels, *(getattr(probmodels, name) for name in MODULES)):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _arguments(item)
            for member in _members(item) if inspect.isclass(item) else ():
                found[f"{path}.{member}"] = _arguments(getattr(item, member))
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts):
                default = "" if option.required else f"={option.default}"
                found[f"probmodels {name} {flag}"] = [f"value{default}"]
    return found


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    lines = (f"{json.dumps(name)}: {json.dumps(args)}" for name, args in interface().items())
    with (FOLDER / f"{sys.argv[1]}.json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
