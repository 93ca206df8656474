"""Tables as text and as HTML. Users' text is always escaped."""

from typing import Any

import pandas as pd

_MOST_ROWS = 40


def table_text(table: pd.DataFrame, max_rows: int | None = _MOST_ROWS) -> str:
    return table.to_string(**_options(max_rows))


def table_html(table: pd.DataFrame, max_rows: int | None = _MOST_ROWS) -> str:
    return table.to_html(escape=True, border=0, **_options(max_rows))


def _options(max_rows: int | None) -> dict[str, Any]:
    return {"float_format": "{:.4g}".format, "na_rep": "", "max_rows": max_rows, "max_cols": 20}
