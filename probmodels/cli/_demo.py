"""``probmodels demo``."""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    z24: Annotated[Path | None, typer.Option(help="Your copy of the Z24 data.")] = None,
    gardner: Annotated[
        bool, typer.Option("--gardner", help="Also use Gardner's data (downloads 0.7 MB once).")
    ] = False,
    out: Annotated[Path, typer.Option(help="Folder for the figures.")] = Path("probmodels-demo"),
    seed: Annotated[int, typer.Option(min=0, help="Seed of the simulations and splits.")] = 0,
) -> None:
    """Run the paper's case studies, print their scores and write their figures."""
    from ..studies._demo import run_demo

    for chapter in run_demo(z24, gardner, seed):
        typer.echo(f"\n{chapter.title}\n{chapter.summary}\n")
        typer.echo(chapter.table.to_string(float_format="{:.3f}".format))
        out.mkdir(parents=True, exist_ok=True)
        for name, figure in chapter.figures.items():
            figure.savefig(out / f"{name}.png", dpi=130)
    typer.echo(f"\nFigures are in {out}")
