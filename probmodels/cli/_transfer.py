"""The ``transfer`` command."""

from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from typer import Argument

from ..zoo import KBTL
from ._labelled_files import MinusOne, filled_table, read_labelled
from ._options import FileOptions, Label, with_file_options
from ._output import beside, write_csv


@with_file_options
def transfer(
    options: FileOptions,
    files: Annotated[
        list[Path], Argument(help="A table per structure; their features may differ.")
    ],
    label: Label,
    keep_minus_one: MinusOne = False,
) -> None:
    """Fill in blank labels, learning across several structures.

    The output has every row's structure and number (the first is 0), its timestamp if any, its
    label, whether that was inferred, and p(CLASS) for each class. Of --features, each file uses
    those that it has.

    \b
    Example:
      probmodels transfer tower.csv mast.xlsx --label state --report fleet.html
    """
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError("A file is given twice.")
    names = [file.stem for file in files]
    names = names if len(set(names)) == len(names) else list(map(str, files))
    sources = dict(zip(names, read_labelled(options, files, label, keep_minus_one), strict=True))
    Xs = {name: s.features.X[s.labels.notna().to_numpy()] for name, s in sources.items()}
    model = KBTL(random_state=options.seed).fit(
        Xs, {n: s.labels.dropna() for n, s in sources.items()}
    )
    parts = []
    for name, source in sources.items():
        X = source.features.X
        place = pd.DataFrame({"structure": name, "row": np.arange(len(X))})
        kept = source.table[[*filter(None, [X.index.name]), label]]
        filled = filled_table(
            source._replace(table=kept), model.classes_, model.predict_proba(X, domain=name)
        )
        parts.append(beside(place, dict(filled.items())))
    if options.report:
        from ._transfer_report import transfer_report

        transfer_report(options.report, sources, model)
    write_csv(pd.concat(parts), options.out)
