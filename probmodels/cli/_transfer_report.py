"""The report of the ``transfer`` command."""

from pathlib import Path
from typing import Any

from .. import plots
from ..diagnostics import diagnose
from ..studies._chapter import Chapter, new_figure
from ..zoo import KBTL
from ._report import write_report


def transfer_report(path: Path, sources: dict[str, Any], model: KBTL) -> None:
    space, bound = new_figure(8.5, 5), new_figure(6.4, 3)
    plots.shared_space(model, {n: s.features.X for n, s in sources.items()}, ax=space.subplots())
    plots.objective_history(model, ax=bound.subplots())
    summary = "\n".join(f"{name}. {source.features}" for name, source in sources.items())
    figures = {"the shared space": space, "convergence": bound}
    chapter = Chapter("Structures", summary, model.summary(), figures, diagnose(model))
    write_report(path, f"Transfer across {len(sources)} structures", [chapter])
