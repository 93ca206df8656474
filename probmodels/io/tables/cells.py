"""What the text of a cell can mean."""

import re
from unicodedata import normalize

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "nil", "none", "missing", "<na>"}
    | {"#n/a", "#na", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "?", ".", "\\n"}
)

_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_INFINITY = r"[Ii]nf(?:inity)?"
WITH_POINT = rf"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}|{_INFINITY})"
WITH_COMMA = rf"[+-]?(?:(?:[0-9]+,?[0-9]*|,[0-9]+){_EXPONENT}|{_INFINITY})"
GROUPED_POINT = r"[+-]?[1-9][0-9]{0,2}(?:[, '][0-9]{3})+(?:\.[0-9]*)?"
GROUPED_COMMA = r"[+-]?[1-9][0-9]{0,2}(?:[. '][0-9]{3})+(?:,[0-9]*)?"
NUMBER = f"(?:{WITH_POINT}|{WITH_COMMA}|{GROUPED_POINT}|{GROUPED_COMMA})"

_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DAY = (
    r"(?:[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.](?:[0-9]{4}|[0-9]{2})"
    rf"|[0-9]{{1,2}}[- ]{_MONTH}[- ][0-9]{{2,4}}|{_MONTH} [0-9]{{1,2}},? [0-9]{{4}})"
)
TIME = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[AaPp][Mm])?"
DATE = rf"{DAY}(?:(?:T|,? +){TIME} ?(?:Z|UTC|[+-][0-9]{{2}}:?[0-9]{{2}})?)?"

UNIT = (
    r"(?:[kMGmµμunc]?(?:Hz|hz|Pa|N|m|g|s|V|A|W|ε|strain|rad)"
    r"|(?:°|º|deg ?)[CFK]?|[CFK%]|dB|min|h|sec)"
    r"(?:/[a-zA-Z]+)?(?:\^?[23²³])?"
)

_NUMBER, _DATE = re.compile(NUMBER), re.compile(DATE)
_UNIT = re.compile(rf"{UNIT}|[\[(].*[\])]|(?i:units?:?|utc|-+|[ymdhs/.: -]{{8,}})|")
_INVISIBLE = {0xFEFF: None, 0x200B: None, 0x2212: "-", 0xA0: " ", 0x202F: " ", 0x2009: " "}


def tidy(cell: str) -> str:
    if cell.isascii():
        return cell.strip()
    return normalize("NFC", cell.translate(_INVISIBLE)).strip()


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """A number or a timestamp."""
    return is_number(cell) or _DATE.fullmatch(cell) is not None


def is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(cell) is not None
