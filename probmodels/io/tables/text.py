"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from typing import NamedTuple

from .cells import DAY, MISSING, TIME, is_value, tidy
from .options import Reading, option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SEPARATORS = ("\t", ";", ",", "|", " ")
_WORD = re.compile(rf'"([^"]*)"|({DAY} {TIME}|\S+)')
_SAMPLE_LINES = 300


class Grid(NamedTuple):
    """Rows that are not blank, with the line or spreadsheet row that each came from."""

    rows: list[list[str]]
    lines: list[int]
    separator: str | None = None


def read_text(data: bytes, options: Reading) -> Grid:
    text = _decode(data, options.encoding).replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a")
    if options.whole_lines_only and text[text.rfind("\n") + 1 :].strip():
        message = (
            "The last line has no line end and may be unfinished, so it waits for a later run."
        )
        warnings.warn(message, stacklevel=4)
        text = text[: text.rfind("\n") + 1]
    if "\0" in text:
        raise ValueError("It holds binary data, not a table of text.")
    separator = {"\\t": "\t", "tab": "\t", "space": " "}.get(options.sep or "", options.sep)
    if declared := re.match(r'"?sep=(.)"?.*', text):  # Excel's hint
        separator, text = separator or declared[1], text[declared.end() :]
    if separator is None:
        sample = "\n".join(text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])
        separator = _find_separator(sample, options)
    elif len(separator) != 1:
        raise ValueError(f"sep must be one character, 'tab' or 'space'; got {separator!r}.")
    return _split(text, separator, strict=True)


def _decode(data: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise ValueError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if encoding or 0 in head:
            raise ValueError(
                f"It is not {encoding or 'a table of'} text: {error.reason}."
            ) from None
        mended = data.decode(errors="replace")
        if len(re.findall(r"[^\x00-\x7f\ufffd]", mended)) > mended.count("\ufffd"):
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"It is mostly UTF-8, but line {line} is not. Correct that line, or name its code "
                f"page, as in {option('encoding', 'cp1252')}."
            ) from None
    # Nothing in a file names its code page. Western words have few accented letters in a row,
    # and Cyrillic ones use only the top quarter of the bytes, but for the letter yo.
    runs = re.findall(rb"[\x80-\xff]{4,}", data)
    guess = "cp1251" if runs else "cp1252"
    text = data.decode(guess, errors="replace")
    if "\ufffd" in text or any(re.search(rb"[^\xc0-\xff\xa8\xb8]", run) for run in runs):
        remedy = option("encoding", "cp932")
        raise ValueError(f"It is not UTF-8. Name its code page, as in {remedy}.")
    if word := re.search(r"\w*[^\x00-\x7f°µ²³±\xa0]\w*", text):
        warnings.warn(
            f"The file is not UTF-8, so it was read as {guess}. If {word[0]!r} looks wrong, name "
            f"its code page, as in {option('encoding', 'cp1250')}.",
            stacklevel=5,
        )
    return text


def _find_separator(sample: str, options: Reading) -> str:
    """The one that gives rows of equal width, made of the most numbers and timestamps."""
    scores = {}
    for separator in _SEPARATORS:
        rows = _split(sample, separator, strict=False).rows
        rows = rows[len(rows) // 3 :]  # past any title
        if rows and separator != options.decimal:
            width, count = Counter(map(len, rows)).most_common(1)[0]
            cells = [cell for row in rows for cell in row]
            sensible = sum(is_value(c) or c.lower() in MISSING for c in cells) / len(cells)
            # Spaces also occur inside text, so they must earn their place with numbers.
            credit = -0.3 if separator == " " else 0.2
            scores[separator] = (width > 1) * (0.5 + count / len(rows)) * (credit + sensible)
    best = max(scores, key=scores.__getitem__, default="\t")
    if best == "," and re.fullmatch(r"[^,\n]*[^\d\s,][^,\n]*(\n+-?\d+,\d+)+\s*", sample):
        raise ValueError(
            "It has one column name above pairs of whole numbers, which may be decimal commas. "
            f"Pass {option('decimal', ',')} or {option('sep', ',')}."
        )
    return best if scores.get(best, 0) > 0 else "\t"


def _split(text: str, separator: str, *, strict: bool) -> Grid:
    grid = Grid([], [], separator)

    def keep(cells: list[str], line: int) -> None:
        cells = [tidy(cell) for cell in cells]
        if any(cells):
            grid.rows.append(cells)
            grid.lines.append(line)

    if separator == " ":
        for number, line in enumerate(text.split("\n"), 1):
            keep([quoted or bare for quoted, bare in _WORD.findall(line)], number)
        return grid
    reader, start = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rest of the file into one cell.
            if strict and reader.line_num > start and cells[-1].count(separator) >= len(cells) > 1:
                raise csv.Error
            keep(cells, start)
            start = reader.line_num + 1
    except csv.Error:
        if strict:
            raise ValueError(f"Line {start} opens a quote that is not closed.") from None
    return grid
