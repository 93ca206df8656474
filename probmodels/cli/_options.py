"""The options that every command on a file takes."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated

from typer import Option

from ..io.tables.options import Reading

Label = Annotated[str, Option(help="The column of labels. Blank cells are unlabelled.")]
Seed = Annotated[int, Option(min=0, help="Seed of all random choices.")]


@dataclass(frozen=True)
class FileOptions:
    features: Annotated[
        list[str] | None,
        Option(
            metavar="NAMES",
            help="Feature columns, as f1,f2. By default, all numbers but counters and clocks.",
        ),
    ] = None
    out: Annotated[Path | None, Option(help="Write the CSV here, not to stdout.")] = None
    report: Annotated[Path | None, Option(help="Write an HTML report here.")] = None
    seed: Seed = 0
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None
    variable: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A .mat or .npz variable; repeat to join several."),
    ] = None
    encoding: Annotated[str | None, Option(help="The code page, such as cp1250.")] = None
    sep: Annotated[str | None, Option(help="The separator: a character, tab or space.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    header: Annotated[int | None, Option(help="The line of the column names; 0 for none.")] = None
    dayfirst: Annotated[bool | None, Option(help="Whether 01/02 is in February.")] = None
    transpose: Annotated[bool | None, Option(help="Whether features are in rows.")] = None
    case: Annotated[str | None, Option(help="Labels that differ by case: fold or keep.")] = None
    missing: Annotated[
        list[str] | None, Option(metavar="WORD", help="Another spelling of missing; repeatable.")
    ] = None
    text: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column to keep as text; repeatable.")
    ] = None

    def reading(self, label: str | None = None, whole_lines_only: bool = False) -> Reading:
        plain = (f.name for f in fields(Reading) if f.default is None and hasattr(self, f.name))
        return Reading(
            **{name: getattr(self, name) for name in plain},
            missing=self.missing or (),
            text=[*(self.text or ()), *filter(None, [label])],
            whole_lines_only=whole_lines_only,
        )

    def feature_names(self, columns: Iterable[str]) -> list[str] | None:
        return split_names(self.features or (), columns) or None

    def check_outputs(self, *others: Path | None) -> None:
        """Before the work, so that none is wasted and no input is overwritten."""
        taken = [path for path in others if path is not None]
        for flag, path in (("--out", self.out), ("--report", self.report)):
            if path is not None and not path.is_char_device():
                check_output(flag, path, taken)
                taken.append(path)


def split_names(words: Iterable[str], columns: Iterable[str]) -> list[str]:
    """Split on commas, but for a name that has one of its own."""
    known = set(columns)
    parts = ([word] if word in known else word.split(",") for word in words)
    return [name.strip() for part in parts for name in part]


def check_output(flag: str, path: Path, taken: list[Path]) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"{flag} {path} must be a file in a folder that exists.")
    for other in taken:
        if path.resolve() == other.resolve() or (
            path.exists() and other.exists() and path.samefile(other)
        ):
            raise ValueError(f"{flag} {path} would overwrite {other}. Choose another name.")


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of ``FileOptions`` in place of the command's first parameter."""
    own = list(inspect.signature(command).parameters.values())[1:]
    shared = inspect.signature(FileOptions).parameters

    @functools.wraps(command)
    def wrapper(**values: object) -> None:
        command(FileOptions(**{name: values.pop(name) for name in shared}), **values)  # type: ignore[arg-type]

    parameters = [*own, *shared.values()]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
