"""One self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Iterable
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from jinja2 import Template
from matplotlib.figure import Figure

from ..core.display import table_html
from ..io.atomic import write_atomically
from ..studies._chapter import Chapter


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables still show such text in full
        figure.savefig(buffer, format="png", dpi=120, bbox_inches="tight")
    return buffer.getvalue()


def write_report(
    path: Path, title: str, chapters: Iterable[Chapter], images: dict[str, bytes] | None = None
) -> None:
    """``images`` holds figures, by name, that are already drawn."""

    def source(name: str, figure: Figure) -> str:
        image = images[name] if images else png(figure)
        return f"data:image/png;base64,{base64.b64encode(image).decode()}"

    template = Template(files(__package__).joinpath("report.html").read_text(), autoescape=True)
    page = template.render(
        title=title,
        chapters=chapters,
        source=source,
        table_html=table_html,
        version=version("probmodels"),
    )
    write_atomically(path, page.encode())
