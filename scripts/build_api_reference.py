"""Write docs/api.md from the docstrings: ``python scripts/build_api_reference.py``."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import probmodels

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
MODULES = ("strategies", "datasets", "plots", "studies", "models")
INTRODUCTION = """# API reference

Built from the docstrings by `scripts/build_api_reference.py`. The names on this page are public and
keep working in later releases. Everything else is private. Estimators also have scikit-learn's
`get_params`, `set_params` and `score`.
"""


def page() -> str:
    lines = [INTRODUCTION]
    for module in (probmodels, *(getattr(probmodels, name) for name in MODULES)):
        lines.append(f"## {module.__name__}\n")
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isclass(item) or inspect.isfunction(item):
                lines += [f"### {name}\n", *_entry(name, item)]
            elif isinstance(item, dict):
                lines.append(f"### {name}\n\nA dict with the keys {', '.join(item)}.\n")
    return "\n".join(lines)


def _entry(name: str, item: Any) -> Iterator[str]:
    if not (inspect.isclass(item) and issubclass(item, Warning)):
        yield f"`{name}{_signature(item)}`\n"
    yield _markdown(inspect.getdoc(item) or "")
    for method, function in inspect.getmembers(item, inspect.isfunction):
        if not method.startswith(("_", "set_")) and function.__module__.startswith("probmodels"):
            yield f"#### `{name}.{method}{_signature(function)}`\n"
            yield _markdown(inspect.getdoc(function) or "")


def _signature(item: Any) -> str:
    parameters = inspect.signature(item).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def _markdown(docstring: str) -> str:
    """From NumPy style: sections become lists, and literal blocks stay indented."""
    text, *sections = re.split(r"\n(\w+)\n-+\n", docstring.replace("``", "`"))
    parts = [text.replace("\n::\n", "").replace("::\n", ":\n").strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
            continue
        body = re.sub(r"^(\S.*?)(?: : (.*))?$", _item, body.strip(), flags=re.M)
        parts.append(f"{title}:\n\n" + re.sub(r"\n +", " ", body))
    return "\n\n".join(parts) + "\n"


def _item(match: re.Match) -> str:
    return f"- **{match[1]}**" + (f" ({match[2]})." if match[2] else ".")


if __name__ == "__main__":
    PAGE.write_text(page())
