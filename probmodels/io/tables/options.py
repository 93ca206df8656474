"""What settles an ambiguous file, and how a message names it."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """``read_table``'s options. None means: tell from the file."""

    sheet: str | int | None = None
    variable: str | Sequence[str] | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header: int | None = None
    dayfirst: bool | None = None
    transpose: bool | None = None
    case: str | None = None
    missing: Sequence[str] = ()
    text: Sequence[str] = ()
    whole_lines_only: bool = False  # leave a last line that is still being written


def option(name: str, value: object) -> str:
    """One option as Python and as the command line spell it."""
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{name})"
    word = value[0] if isinstance(value, list) else value
    return f"{name}={value!r} (--{name} {word if str(word).isalnum() else repr(word)})"
