"""The ``transfer`` command."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from typer import Argument, Option

from ..diagnostics import diagnose
from ..zoo import KBTL, PopulationMixture
from ._labelled_files import LabelledFile, MinusOne, filled_table, read_labelled
from ._options import FileOptions, Label, with_file_options
from ._output import beside, say, write_csv


@with_file_options
def transfer(
    options: FileOptions,
    files: Annotated[
        list[Path], Argument(help="A table per structure; their features may differ.")
    ],
    label: Label,
    keep_minus_one: MinusOne = False,
    model: Annotated[
        Literal["kbtl", "population"] | None,
        Option(help="By default kbtl, or population if --healthy is given."),
    ] = None,
    healthy: Annotated[
        str | None,
        Option(
            metavar="LABEL", help="The healthy state, for population. By default the commonest."
        ),
    ] = None,
) -> None:
    """Fill in blank labels, learning across several structures.

    The output has every row's structure and number (the first is 0), its timestamp if any, its
    label, whether that was inferred, and p(CLASS) for each class. Of --features, each file uses
    those that it has.

    kbtl needs labels of each class in every file, but no features in common. population matches
    features by name, and needs only healthy labels in a file: it borrows the damage from the
    others, and learns from the blank rows too.

    \b
    Examples:
      probmodels transfer tower.csv mast.xlsx --label state --report fleet.html
      probmodels transfer old.csv new.csv --label state --model population --healthy normal
    """
    if model == "kbtl" and healthy is not None:
        raise ValueError("--healthy is for --model population. KBTL treats all classes alike.")
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError("A file is given twice.")
    names = [file.stem for file in files]
    names = names if len(set(names)) == len(names) else list(map(str, files))
    sources = dict(zip(names, read_labelled(options, files, label, keep_minus_one), strict=True))
    fitted: KBTL | PopulationMixture
    if model == "population" or healthy is not None:
        fitted = _population(sources, healthy, options.seed)
    else:
        fitted = _kbtl(sources, options.seed)
    parts = []
    for name, source in sources.items():
        X = source.features.X
        place = pd.DataFrame({"structure": name, "row": np.arange(len(X))})
        kept = source.table[[*filter(None, [X.index.name]), label]]
        filled = filled_table(
            source._replace(table=kept), fitted.classes_, fitted.predict_proba(X, domain=name)
        )
        parts.append(beside(place, dict(filled.items())))
    if options.report:
        from ._transfer_report import transfer_report

        transfer_report(options.report, sources, fitted)
    write_csv(pd.concat(parts), options.out)


def _kbtl(sources: dict[str, LabelledFile], seed: int) -> KBTL:
    Xs = {name: s.features.X[s.labels.notna().to_numpy()] for name, s in sources.items()}
    model = KBTL(random_state=seed).fit(Xs, {n: s.labels.dropna() for n, s in sources.items()})
    if lone := [name for name, source in sources.items() if source.labels.nunique() == 1]:
        say(f"For a file with healthy labels only ({', '.join(lone)}), pass --model population.")
    return model


def _population(
    sources: dict[str, LabelledFile], healthy: str | None, seed: int
) -> PopulationMixture:
    ys = {name: source.labels for name, source in sources.items()}
    spelt = {str(label): label for labels in ys.values() for label in labels.dropna().unique()}
    if healthy is not None and healthy not in spelt:
        raise ValueError(f"--healthy {healthy} is not among the labels: {', '.join(spelt)}.")
    model = PopulationMixture(
        healthy=None if healthy is None else spelt[healthy], random_state=seed
    )
    model.fit({name: source.features.X for name, source in sources.items()}, ys)
    if healthy is None:
        say(
            f"Took {model.healthy_}, the commonest label, as healthy. If it is not, pass --healthy."
        )
    if not (diagnosis := diagnose(model)).ok or "caution" in set(diagnosis.table["status"]):
        say(" ".join(diagnosis.advice))
    return model
