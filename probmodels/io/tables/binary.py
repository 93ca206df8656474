"""Spreadsheets, and NumPy and MATLAB files. Nothing is unpickled."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .cells import is_number, tidy
from .layout import check_orientation
from .options import Reading, option
from .text import Grid


@contextmanager
def reading_as(kind: str) -> Iterator[None]:
    """These libraries raise a dozen kinds of error on a damaged file."""
    try:
        yield
    except Exception as error:
        if "pickle" in str(error).lower():
            raise ValueError("It holds Python objects, and pickles are never opened.") from None
        raise ValueError(f"It cannot be read as {kind}: {error}") from error


def read_sheet(path: Path, options: Reading) -> Grid:
    from openpyxl import load_workbook

    with reading_as("an xlsx workbook"), path.open("rb") as file:
        values, formulas = (load_workbook(file, data_only=flag) for flag in (True, False))
    # A sheet of notes is no rival to a sheet of numbers.
    filled = [sheet.title for sheet in values.worksheets if _has_numbers(sheet)]
    name = options.sheet
    if isinstance(name, int) and 0 <= name < len(values.sheetnames):
        name = values.sheetnames[name]
    if (name is None and len(filled) > 1) or (name is not None and name not in values.sheetnames):
        choice = option("sheet", (filled or values.sheetnames)[0])
        raise ValueError(f"It has the sheets {values.sheetnames}. Choose one, as in {choice}.")
    name = name or (filled or values.sheetnames)[0]

    grid = Grid([], [])
    for line, (row, typed) in enumerate(
        zip(values[name].values, formulas[name].values, strict=False), 1
    ):
        for column, (value, formula) in enumerate(zip(row, typed, strict=False), 1):
            if (
                value is None
                and formula is not None
                and values[name].cell(line, column).data_type == "n"
            ):
                raise ValueError(
                    f"Line {line}, column {column} has a formula that was never calculated. Open "
                    "the workbook in a spreadsheet program and save it."
                )
        if any(cells := [as_text(value) for value in row]):
            grid.rows.append(cells)
            grid.lines.append(line)
    return grid


def _has_numbers(sheet: Any) -> bool:
    return any(is_number(as_text(cell)) for row in sheet.values for cell in row)


def as_text(value: Any) -> str:
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float) and not value.is_integer():
        return np.format_float_scientific(value)  # 1.234 as text might be a thousand
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return value.isoformat() if isinstance(value, date | time) else tidy(str(value))


def read_arrays(path: Path, options: Reading) -> pd.DataFrame:
    variables = _matlab(path) if path.suffix.lower() == ".mat" else _numpy(path)
    usable = {name: array for name, array in variables.items() if array.size > 1 and array.ndim < 3}
    chosen = [options.variable] if isinstance(options.variable, str) else options.variable
    if not chosen:
        vectors = all(array.size in array.shape for array in usable.values())
        one_length = len({array.size for array in usable.values()}) == 1
        chosen = list(usable) if len(usable) == 1 or (vectors and one_length) else [""]
    if any(name not in usable for name in chosen):
        shapes = ", ".join(f"{name} {array.shape}" for name, array in variables.items())
        if not usable:
            raise ValueError(f"It holds no table of one or two dimensions: {shapes}.")
        largest = max(usable, key=lambda name: usable[name].size)
        raise ValueError(
            f"It holds {shapes}. Choose one or more, as in {option('variable', largest)}."
        )

    n_matrices = sum(usable[name].size not in usable[name].shape for name in chosen)
    tables = [_as_table(name, usable[name], n_matrices > 1, options) for name in chosen]
    if len({len(table) for table in tables}) > 1:
        raise ValueError(f"{list(chosen)} have different lengths: {[len(t) for t in tables]}.")
    return pd.concat(tables, axis=1)


def _as_table(name: str, array: np.ndarray, prefix: bool, options: Reading) -> pd.DataFrame:
    array = array.astype(array.dtype.newbyteorder("="))
    if array.dtype.names:
        return pd.DataFrame(array.ravel())
    if array.size in array.shape:
        return pd.DataFrame({name: array.ravel()})
    check_orientation(array.shape, options.transpose)
    table = pd.DataFrame(array.T if options.transpose else array)
    return table.add_prefix(f"{name}_" if prefix else "x")


def _numpy(path: Path) -> dict[str, np.ndarray]:
    with reading_as("a NumPy file"), path.open("rb") as file:
        loaded = np.load(file, allow_pickle=False)
        return {"x0": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)


def _matlab(path: Path) -> dict[str, np.ndarray]:
    import h5py
    from scipy.io import loadmat

    with reading_as("a MATLAB file"):
        if not h5py.is_hdf5(path):
            contents = loadmat(path, simplify_cells=True)
            return dict(_flattened({k: v for k, v in contents.items() if not k.startswith("__")}))
        with h5py.File(path) as file:  # version 7.3, which stores arrays transposed
            arrays = {k: v for k, v in file.items() if isinstance(v, h5py.Dataset)}
            numeric = {k: v for k, v in arrays.items() if v.attrs.get("MATLAB_class") != b"char"}
            return {k: v[()].T for k, v in numeric.items() if v.dtype.kind in "fiu"}


def _flattened(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """A struct's fields become ``name.field``, and a cell array's tables ``name{1}``."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(
                value, "" if len(variables) == 1 and not prefix else f"{prefix}{name}."
            )
        elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
            cells = list(value)
            if all(isinstance(c, str | float | int) or np.size(c) == 0 for c in cells):
                yield prefix + name, np.array([c if np.size(c) else None for c in cells], object)
            else:
                yield from _flattened({f"{name}{{{i}}}": c for i, c in enumerate(cells, 1)}, prefix)
        elif isinstance(value, np.ndarray) and not value.dtype.names:
            yield prefix + name, value
