"""The report of the ``transfer`` command."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from .. import plots
from ..diagnostics import diagnose
from ..studies._chapter import Chapter, new_figure
from ..zoo import KBTL, PopulationMixture
from ._report import write_report


def transfer_report(path: Path, sources: dict[str, Any], model: KBTL | PopulationMixture) -> None:
    figures = _shared_space(sources, model) if isinstance(model, KBTL) else _borrowing(model)
    summary = "\n".join(f"{name}. {source.features}" for name, source in sources.items())
    chapter = Chapter("Structures", summary, model.summary(), figures, diagnose(model))
    write_report(path, f"Transfer across {len(sources)} structures", [chapter])


def _shared_space(sources: dict[str, Any], model: KBTL) -> dict[str, Figure]:
    space, bound = new_figure(8.5, 5), new_figure(6.4, 3)
    plots.shared_space(model, {n: s.features.X for n, s in sources.items()}, ax=space.subplots())
    plots.objective_history(model, ax=bound.subplots())
    return {"the shared space": space, "convergence": bound}


def _borrowing(model: PopulationMixture) -> dict[str, Figure]:
    figures = {}
    for state in model.borrowed_.columns:
        figures[f"what was borrowed of {state}"] = figure = new_figure(9, 4.4)
        plots.borrowing(model, state, ax=figure.subplots())
    return figures
