"""Find the table within rows of cells: past titles and units, and the right way round."""

from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from .cells import MISSING, is_number, is_unit, is_value
from .options import Reading, option
from .text import Grid

_SAMPLE_ROWS = 500


class Layout(NamedTuple):
    names: list[str]  # empty where the file gives none
    columns: list[tuple[str, ...]]
    lines: list[int]
    place: str  # what a line is called in a message


def check_orientation(shape: tuple[int, ...], transpose: bool | None) -> None:
    n_rows, n_columns = shape
    if transpose is None and 1 < n_rows <= 30 and n_columns >= max(50, 5 * n_rows):
        raise ValueError(
            f"It has {n_rows} rows and {n_columns} columns, so its features seem to be in rows. "
            f"Pass {option('transpose', True)}, or {option('transpose', False)} if they are not."
        )


def find_layout(grid: Grid, options: Reading) -> Layout:
    if not grid.rows:
        raise ValueError("It is empty.")
    rows, lines, place = grid.rows, grid.lines, "line"
    width = _usual_width(rows)
    check_orientation((len(rows), width), options.transpose)
    if options.transpose:
        body = [row for row in rows if sum(map(bool, row)) > min(2, width - 1)]
        rows = [list(row) for row in zip_longest(*body, fillvalue="")]
        lines, place, width = list(range(1, len(rows) + 1)), "file column", len(body)

    blanks = MISSING | {word.lower() for word in options.missing}
    valued = _valued_columns(rows, width, blanks)
    header, first = _find_header(rows, lines, valued, width, blanks, options.header)
    names = [] if header is None else _names(rows[header], width, grid.separator)
    width, body, numbers = max(width, len(names)), [], []
    for row, line in zip(rows[first:], lines[first:], strict=True):
        if len(row) != width or not is_value(row[valued[0] if valued else 0]):
            is_comment = row[0].startswith(("# ", "% ")) and not any(map(is_value, row))
            if is_comment or (
                header is not None and row == rows[header]
            ):  # files joined end to end
                continue
            # A row may stop before a trailing text column, such as a blank label.
            if any(row[width:]) or len(row) <= max(valued, default=-1):
                raise ValueError(f"{place.capitalize()} {line} has {len(row)} cells, not {width}.")
            row = (row + [""] * width)[:width]
        body.append(row)
        numbers.append(line)
    if not body:
        raise ValueError("It has column names but no rows.")
    return Layout(
        names + [""] * (width - len(names)), list(zip(*body, strict=True)), numbers, place
    )


def _usual_width(rows: list[list[str]]) -> int:
    sample = rows[min(len(rows) // 3, 100) :][:_SAMPLE_ROWS]
    return Counter(map(len, sample)).most_common(1)[0][0]


def _valued_columns(rows: list[list[str]], width: int, blanks: frozenset[str]) -> list[int]:
    """Those that hold mostly numbers or timestamps."""
    sample, valued = rows[min(max(len(rows) // 3, len(rows) > 1), 100) :][:_SAMPLE_ROWS], []
    for j in range(width):
        cells = [row[j] for row in sample if j < len(row) and row[j].lower() not in blanks]
        if cells and 2 * sum(map(is_value, cells)) >= len(cells):
            valued.append(j)
    return valued


def _find_header(
    rows: list[list[str]],
    lines: list[int],
    valued: list[int],
    width: int,
    blanks: frozenset[str],
    line: int | None,
) -> tuple[int | None, int]:
    """The positions of the header, if any, and of the first row of data."""
    if line and line not in lines:
        raise ValueError(f"header={line}, but that line is blank or past the end.")
    if line == 0 or not valued:
        header = None if line == 0 else lines.index(line) if line else 0
        return header, 0 if header is None else header + 1

    def words(row: list[str]) -> int:
        cells = (row[j] for j in valued if j < len(row))
        return sum(not is_value(cell) and cell.lower() not in blanks for cell in cells)

    def values(row: list[str]) -> int:
        return sum(is_value(row[j]) for j in valued if j < len(row))

    def is_full(row: list[str]) -> bool:
        return 2 * sum(map(bool, row)) > width or (width == len(row) == 2 and not row[0])

    clean = (i for i, row in enumerate(rows) if not words(row) and 2 * values(row) >= len(valued))
    first = next(clean, len(rows))
    numbered = (i for i in (max(first - 1, 0), first) if _numbers_columns(rows[i : i + 20], valued))
    header = lines.index(line) if line else next(numbered, None)
    if header is None:
        named = [i for i in range(first) if words(rows[i]) > values(rows[i]) and is_full(rows[i])]
        named = [i for i in named if len(_names(rows[i], width, None)) >= width] or named
        without_units = [i for i in named if not _are_units(rows[i])]
        header = _one_header(without_units or named[:1], rows, lines)
    if header is None:  # a full row with a stray word is data, to be reported; a title is not full
        full = (i for i in range(first) if values(rows[i]) and is_full(rows[i]))
        return None, next(full, first)
    return header, header + 1 + (header + 1 < first and _are_units(rows[header + 1]))


def _one_header(candidates: list[int], rows: list[list[str]], lines: list[int]) -> int | None:
    """Of several rows of words, the header is the one that names each column differently."""

    def distinct(i: int) -> int:
        return len(set(filter(None, rows[i])))

    plain = [i for i in candidates if not rows[i][0].startswith(("#", "%"))] or candidates[-1:]
    best = [i for i in plain if distinct(i) == max(map(distinct, plain))]
    if len(best) > 1:
        raise ValueError(
            f"Lines {lines[best[0]]} and {lines[best[1]]} could each hold the column names. Say "
            f"which, as in {option('header', lines[best[-1]])}."
        )
    return best[0] if best else None


def _numbers_columns(rows: list[list[str]], valued: list[int]) -> bool:
    """Whether the first row is 0, 1, 2, ... or 1, 2, 3, ... above fractions."""
    if len(rows) < 2 or min(map(len, rows)) <= max(valued):
        return False
    fractional = [
        j for j in valued if any(is_number(r[j]) and not r[j].isdigit() for r in rows[1:])
    ]
    top = [rows[0][j] for j in fractional]
    return len(top) > 1 and any(
        top == [str(k + start) for k in range(len(top))] for start in (0, 1)
    )


def _are_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return 2 * sum(map(is_unit, cells)) > len(cells) and not any(map(is_number, cells))


def _names(row: list[str], width: int, separator: str | None) -> list[str]:
    # NumPy and MATLAB write a header as a comment.
    names = row[1:] if row[0] in ("#", "%") and separator == " " else list(row)
    if names and names[0].startswith(("# ", "% ")):
        names[0] = names[0][2:].strip()
    return names
