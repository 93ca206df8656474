"""The options that several commands take."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..io.tables.options import Reading

ALARM_STATUS = 3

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
        list[str] | None,
        Option(metavar="[COLUMN=]WORD", help="A code for a gap, as -9999 or f3=0; repeatable."),
    ] = None
    text: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column to keep as text; repeatable.")
    ] = None
    time: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="The timestamps, or one of their parts; repeatable."),
    ] = None
    time_format: Annotated[
        str | None, Option(help="Of unusual timestamps, such as '%d %m %Y %H%M'.")
    ] = None
    pivot: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="In long form, the column that names the sensor."),
    ] = None
    no_pivot: Annotated[bool, Option("--no-pivot", help="Leave a long table as it is.")] = False
    skip_bad_lines: Annotated[
        bool | None, Option(help="Leave out cut lines. watch and monitor do, while they are few.")
    ] = None

    def reading(self, label: str | None = None) -> Reading:
        """With a label, every row is wanted in the output, so none is skipped unasked."""
        if self.pivot and self.no_pivot:
            raise ValueError("Give --pivot or --no-pivot, not both.")
        plain = (f.name for f in fields(Reading) if f.default is None and hasattr(self, f.name))
        by_column: dict[str, list[str]] = {}
        for word in self.missing or ():
            column, _, code = word.rpartition("=")
            by_column.setdefault(column if code else "", []).append(
                code if column and code else word
            )
        return Reading(
            **{name: getattr(self, name) for name in plain},
            missing=by_column.pop("", []),
            missing_in=by_column,
            text=[*(self.text or ()), *filter(None, [label])],
            skip_bad_lines=self.skip_bad_lines if label is None else bool(self.skip_bad_lines),
            time=self.time or True,
            pivot=self.pivot or not self.no_pivot,
            label=label,
        )

    def feature_names(self, columns: Iterable[str]) -> list[str] | None:
        return split_names(self.features or (), columns) or None

    def check_outputs(self, *others: Path | None) -> None:
        """Before the work, so that none is wasted and no input is overwritten."""
        taken = [path for path in others if path is not None]
        for flag, path in (("--out", self.out), ("--report", self.report)):
            if path is not None and not path.is_char_device() and not path.is_fifo():
                check_output(flag, path, taken)
                taken.append(path)


@dataclass(frozen=True)
class RunOptions:
    state: Annotated[
        Path | None,
        Option(help="Continue from this file, and update it. For many files, a folder."),
    ] = None
    carry_on: Annotated[
        bool, Option("--carry-on", help="If old rows have changed, just take those that are later.")
    ] = False
    alarms: Annotated[
        Path | None,
        Option(help="Append alarms here as JSON lines; - is stdout, in the CSV's place."),
    ] = None
    fail_on_alarm: Annotated[
        bool, Option("--fail-on-alarm", help=f"Exit with {ALARM_STATUS} if there is a new alarm.")
    ] = False
    stale_after: Annotated[
        str | None,
        Option(metavar="TIME", help="Warn after so long with no new row, as 6h; else three steps."),
    ] = None
    jobs: Annotated[int, Option(min=-1, help="Files to take at once; -1 for a core each.")] = 1
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Take the files on this Dask cluster.")
    ] = None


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
    """Show Typer the fields of each parameter that is a dataclass, such as ``FileOptions``."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        own.name: own.annotation for own in parameters if is_dataclass(own.annotation)
    }

    @functools.wraps(command)
    def wrapper(**values: object) -> None:
        for name, group in groups.items():
            values[name] = group(**{own.name: values.pop(own.name) for own in fields(group)})
        command(**values)

    shown = [own for own in parameters if own.name not in groups]
    for group in reversed(groups.values()):
        shown += inspect.signature(group).parameters.values()
    wrapper.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return wrapper
