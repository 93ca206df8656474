"""Give columns of text their types, and refuse what is ambiguous."""

import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from . import cells as _cells
from .options import Reading, option

_MOST_LABELS = 100
_EITHER = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"  # 1,234 or 1.234

type Locate = Callable[[int], str]


def find_decimal(columns: list[pd.Series], separator: str | None, options: Reading) -> str | None:
    """The file's decimal mark, or None if no cell shows it."""
    if options.decimal is not None:
        return options.decimal
    cells = pd.concat([column[:5000] for column in columns])
    point = cells.str.fullmatch(f"{_cells.WITH_POINT}|{_cells.GROUPED_POINT}")
    comma = cells.str.fullmatch(f"{_cells.WITH_COMMA}|{_cells.GROUPED_COMMA}")
    if (point != comma).any():
        return "," if (comma & ~point).sum() > (point & ~comma).sum() else "."
    if not cells.str.fullmatch(_EITHER).any():
        return None
    has_comma = (cells.str.fullmatch(_EITHER) & cells.str.contains(",", regex=False)).any()
    return "." if not has_comma else "," if separator == ";" else None


def typed(
    cells: pd.Series, name: str, decimal: str | None, options: Reading, locate: Locate
) -> pd.Series:
    """``cells`` is tidy text, indexed from 0."""
    extra, lower = {word.lower() for word in options.missing}, cells.str.lower()
    present = cells[~lower.isin(_cells.MISSING | extra)]

    def refuse(bad: pd.Series, kind: str) -> None:
        if bad.any():
            row = bad.idxmax()
            raise ValueError(
                f"Column {name!r} holds {kind}, but {locate(row)} has {cells[row]!r}. Correct it, "
                f"or pass {option('missing', [cells[row]])} or {option('text', [name])}."
            )

    if name not in options.text:
        if present.empty:
            return pd.Series(np.nan, cells.index)
        bare = _without_unit(present)
        numbers = bare.str.fullmatch(_cells.NUMBER)
        fractions = numbers & bare.str.contains("[.,]")
        is_code = numbers.all() and not fractions.any() and bare.str.match("0[0-9]").any()
        if (numbers.mean() >= 0.5 or fractions.mean() >= 0.1) and not is_code:
            refuse(~numbers, "numbers")
            values = _numbers(bare, name, decimal, options, refuse).reindex(cells.index)
            # So that -9999 also stands for -9999.0.
            return values.mask(
                values.isin([float(w) for w in extra if re.fullmatch(_cells.WITH_POINT, w)])
            )
        dates = present.str.fullmatch(_cells.DATE)
        if dates.mean() >= 0.5:
            refuse(~dates, "timestamps")
            times = _timestamps(present, name, options.dayfirst)
            refuse(times.isna(), "timestamps")
            return times.reindex(cells.index)
        if lower[present.index].isin(["true", "false"]).all():
            flags = lower[present.index] == "true"
            return (
                flags if len(flags) == len(cells) else flags.astype("boolean").reindex(cells.index)
            )
    # Among labels, "none" is a likely name for the undamaged state.
    return _one_case(cells.mask(lower.isin(_cells.MISSING - {"none"} | extra)), name, options.case)


def _without_unit(cells: pd.Series) -> pd.Series:
    """Drop a unit that follows the numbers, as in 3.9 Hz."""
    found = re.fullmatch(f"{_cells.NUMBER}( ?{_cells.UNIT})", cells.iloc[0])
    suffixed = found and cells.str.endswith(found[1]).mean() > 0.5
    return cells.str.removesuffix(found[1]) if found and suffixed else cells


def _numbers(
    cells: pd.Series, name: str, decimal: str | None, options: Reading, refuse: Callable
) -> pd.Series:
    either = cells.str.fullmatch(_EITHER)
    if options.decimal is None:
        point, comma = (cells.str.fullmatch(p) for p in (_cells.WITH_POINT, _cells.WITH_COMMA))
        if point.all() and (~comma & ~either).any():
            decimal = "."
        elif comma.all() and (~point & ~either).any():
            decimal = ","
        # 1,234 is a thousand only where the file's own mark is a point and the column agrees.
        foreign = either & ~cells.str.contains(decimal or "^$", regex=decimal is None)
        grouped = cells.str.fullmatch(f"{_cells.GROUPED_POINT}|{_cells.GROUPED_COMMA}") & ~either
        below_thousand = cells.str.fullmatch("[+-]?[0-9]{1,3}").any() and decimal is not None
        if foreign.any() and not grouped.any() and not below_thousand:
            raise ValueError(
                f"In column {name!r}, {cells[foreign.idxmax()]!r} may be a fraction or over a "
                f"thousand. Pass {option('decimal', ',')} or {option('decimal', '.')}."
            )
    if decimal == ",":
        refuse(
            ~cells.str.fullmatch(f"{_cells.WITH_COMMA}|{_cells.GROUPED_COMMA}"), "decimal commas"
        )
        cells = cells.str.replace("[. ']", "", regex=True).str.replace(",", ".")
    else:
        refuse(
            ~cells.str.fullmatch(f"{_cells.WITH_POINT}|{_cells.GROUPED_POINT}"), "decimal points"
        )
        cells = cells.str.replace("[, ']", "", regex=True)
    whole = cells.str.fullmatch("[+-]?[0-9]{1,18}").all()
    cells = cells.str.replace("[dD]", "e", regex=True)  # Fortran's exponent
    return cells.astype(object).astype(np.int64 if whole else np.float64)


def _timestamps(cells: pd.Series, name: str, dayfirst: bool | None) -> pd.Series:
    parts = cells.str.extract(r"^([0-9]{1,2})([-/.])([0-9]{1,2})[-/.]([0-9]+)(.*)$").dropna()
    if len(parts):
        first, second = parts[0].astype(int), parts[2].astype(int)
        if dayfirst is None:
            if (first > 12).any() or (second > 12).any():
                dayfirst = (first > 12).sum() >= (second > 12).sum()
            elif (parts[1] == ".").all() or (first == second).all():
                dayfirst = True  # no convention puts the month first with dots
            else:
                raise ValueError(
                    f"In column {name!r}, {cells[(first != second).idxmax()]!r} may have its day "
                    f"or its month first. Pass {option('dayfirst', True)} or "
                    f"{option('dayfirst', False)}."
                )
        day, month = (parts[0], parts[2]) if dayfirst else (parts[2], parts[0])
        century = np.where(parts[3].str.len() > 2, "", np.where(parts[3] < "69", "20", "19"))
        iso = century + parts[3] + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[4]
        cells = iso.reindex(cells.index).fillna(cells)
    # Offsets change with summer time, so zoned times go to UTC.
    zoned = bool(cells.str.contains(r":[0-9.]+ ?(?:Z|UTC|[+-][0-9:]+)$").any())
    with warnings.catch_warnings(action="ignore"):
        times = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=zoned)
        if (rest := times.isna() & ~cells.str.match("[0-9]{4}-(?:1[3-9]|[2-9][0-9])")).any():
            slow = pd.to_datetime(cells[rest], format="mixed", errors="coerce", utc=zoned)
            times = times.dt.as_unit("us").fillna(slow)
    return times.dt.as_unit("us")


def _one_case(cells: pd.Series, name: str, case: str | None) -> pd.Series:
    spellings = cells.value_counts().index
    folded = spellings.str.casefold()
    if case == "keep" or not folded.has_duplicates:
        return cells
    commonest = dict(zip(folded[::-1], spellings[::-1], strict=True))
    if case == "fold":
        return cells.str.casefold().map(commonest).astype(cells.dtype)
    if len(commonest) > _MOST_LABELS:  # free text, not labels
        return cells
    other = spellings[folded.duplicated()][0]
    raise ValueError(
        f"Column {name!r} has {commonest[other.casefold()]!r} and {other!r}, which differ only by "
        f"case. Pass {option('case', 'fold')} to join them, or {option('case', 'keep')}."
    )
