"""Read a table from a file as people really save it."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ...core.options import check_choice, check_count
from .binary import as_text, read_arrays, read_sheet, reading_as
from .column_types import find_decimal, typed
from .layout import check_orientation, find_layout
from .options import Reading
from .text import Grid, read_text

_REFUSED = {
    (
        ".pkl",
        ".pickle",
        ".joblib",
    ): "Pickles can run code, so they are never opened. Save it as CSV.",
    (".xls", ".ods", ".numbers"): "This spreadsheet format is not read. Save it as .xlsx or CSV.",
    (".gz", ".zip", ".bz2", ".xz", ".7z"): "It is compressed. Unpack it first.",
}


def read_table(
    path: str | os.PathLike,
    *,
    sheet: str | int | None = None,
    variable: str | Sequence[str] | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    dayfirst: bool | None = None,
    transpose: bool | None = None,
    case: str | None = None,
    missing: Sequence[str] = (),
    text: Sequence[str] = (),
) -> pd.DataFrame:
    """Read CSV, TSV, whitespace-separated text, xlsx, Parquet, .npy, .npz or .mat.

    Titles, unit rows, blank rows, padding and an unnamed index column are dropped. Numbers and
    timestamps get their types, and unnamed columns are called ``x0``, ``x1`` and so on. The options
    are needed only where a file is ambiguous, and the error then names the one to use.

    Parameters
    ----------
    path : path
    sheet : name or position
    variable : name or list of names
        In a .mat or .npz file. Several are joined side by side.
    encoding, sep, decimal : str
        ``sep`` may also be ``"tab"`` or ``"space"``.
    header : int
        The line with the column names, counted from 1; 0 if there is none.
    dayfirst : bool
        Whether 01/02/2024 is in February.
    transpose : bool
        Whether the features are in rows.
    case : {"fold", "keep"}
        Whether labels that differ only by case are joined, under the commonest spelling.
    missing : list of str
        More spellings of a missing value, such as ``"-9999"``.
    text : list of str
        Columns to keep as text.
    """
    missing, text = ([words] if isinstance(words, str) else words for words in (missing, text))
    form = sheet, variable, encoding, sep, decimal, header, dayfirst, transpose, case, None
    return read_with(path, Reading(*form, [str(word) for word in missing], {}, text))


def read_with(path: str | os.PathLike, options: Reading) -> pd.DataFrame:
    for name, choices in (("decimal", (".", ",")), ("case", ("fold", "keep"))):
        if getattr(options, name) is not None:
            check_choice(name, getattr(options, name), choices)
    if options.header is not None:
        check_count("header", options.header, at_least=0)
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(f"{file} does not exist.")
    if file.is_dir():
        raise IsADirectoryError(f"{file} is a folder, not a table.")
    try:
        return _read(file, options)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from error.__cause__


def _read(file: Path, options: Reading) -> pd.DataFrame:
    suffix = file.suffix.lower()
    for suffixes, reason in _REFUSED.items():
        if suffix in suffixes:
            raise ValueError(reason)
    if suffix in (".npy", ".npz", ".mat"):
        return _from_frame(read_arrays(file, options), options)
    if suffix in (".parquet", ".pq"):
        with reading_as("Parquet"):
            table = pd.read_parquet(file)
        check_orientation(table.shape, options.transpose)
        table = table.T.infer_objects() if options.transpose else table
        counts_rows = table.index.names == [None] and table.index.astype(str).str.isdigit().all()
        return _from_frame(table.reset_index(drop=counts_rows), options)
    data = b"PK\x03\x04" if suffix in (".xlsx", ".xlsm") else file.read_bytes()
    is_workbook = data.startswith(b"PK\x03\x04")
    return _from_grid(
        read_sheet(file, options) if is_workbook else read_text(data, options), options
    )


def _from_grid(grid: Grid, options: Reading) -> pd.DataFrame:
    names, columns, lines, place = find_layout(grid, options)
    kept = [(name, cells) for name, cells in zip(names, columns, strict=True) if name or any(cells)]
    first, has_names = kept[0][1], any(names)
    if has_names and kept[0][0] in ("", "Unnamed: 0") and len(kept) > 1:
        is_index = all(map(str.isdigit, first)) and len(set(first)) == len(first)
        kept = kept[1:] if is_index else [("index", first), *kept[1:]]
    names = _unique([name for name, _ in kept])
    series = [pd.Series(cells, dtype="str") for _, cells in kept]
    decimal = find_decimal(series, grid.separator, options)

    def locate(row: int) -> str:
        return f"row {row} ({place} {lines[row]})"

    pairs = zip(names, series, strict=True)
    return pd.DataFrame(
        {name: typed(cells, name, decimal, options, locate) for name, cells in pairs}
    )


def _from_frame(table: pd.DataFrame, options: Reading) -> pd.DataFrame:
    """Typed formats can still hold numbers as text, or a code for a missing value."""
    if table.empty:
        raise ValueError("It is empty.")
    table = table.set_axis(_unique([as_text(name) for name in table.columns]), axis=1)
    codes = pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce").dropna()
    for name, column in table.items():
        if column.dtype.kind in "OSU" or name in options.text:
            cells = pd.Series([as_text(cell) for cell in column], dtype="str")
            decimal = find_decimal([cells], None, options)
            table[name] = typed(cells, name, decimal, options, "row {}".format)
        elif column.dtype.kind in "fiu" and len(codes):
            table[name] = column.mask(column.isin(codes))
    return table


def _unique(names: list[str]) -> list[str]:
    unnamed = names in ([str(j + start) for j in range(len(names))] for start in (0, 1))
    names = [name if name and not unnamed else f"x{j}" for j, name in enumerate(names)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"More than one column is named {repeated[0]!r}. Rename one.")
    return names
