"""``probmodels demo``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ..io.atomic import write_atomically
from ._options import Seed, check_output


def demo(
    z24: Annotated[Path | None, Option(help="Your copy of the Z24 data.")] = None,
    gardner: Annotated[
        bool, Option("--gardner", help="Also use Gardner's data (downloads 0.7 MB once).")
    ] = False,
    out: Annotated[Path, Option(help="Folder for the figures.")] = Path("probmodels-demo"),
    report: Annotated[Path | None, Option(help="The report; by default OUT/report.html.")] = None,
    seed: Seed = 0,
) -> None:
    """Run the five case studies; write figures and a report.

    \b
    Examples:
      probmodels demo
      probmodels demo --z24 z24.csv --gardner --out real
    """
    from ..studies._demo import run_demo
    from ._report import png, write_report

    chapters, images, report = [], {}, report or out / "report.html"
    studies = run_demo(z24, gardner, seed)
    out.mkdir(parents=True, exist_ok=True)
    check_output("--report", report, [z24] if z24 else [])
    for chapter in studies:
        typer.echo(f"\n{chapter.title}\n{chapter.summary}\n")
        typer.echo(chapter.table.to_string(float_format="{:.3f}".format))
        chapters.append(chapter)
        for name, figure in chapter.figures.items():
            images[name] = png(figure)
            write_atomically(out / f"{name}.png", images[name])
    write_report(report, "probmodels: five case studies", chapters, images)
    typer.echo(f"\nThe figures are in {out}, and the report is {report}")
