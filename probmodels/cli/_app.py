"""The command tree, and how a failure is reported."""

import sys

import typer

from ._demo import demo

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _root() -> None:
    """Probabilistic models for structural health monitoring."""


app.command()(demo)


def main() -> None:
    try:
        app(prog_name="probmodels")
    except (ValueError, OSError) as error:
        print(f"error: {' '.join(str(error).split())}", file=sys.stderr)
        raise SystemExit(1) from None
