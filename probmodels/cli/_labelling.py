"""The commands on partly labelled files: ``classify``, ``query`` and ``transfer``."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from typer import Argument, Option

from ..io.tables.columns import Features, choose_features, require
from ..io.tables.reader import read_with
from ..online import ActiveLearner
from ..zoo import KBTL, SemiSupervisedMixture
from ._options import FileOptions, Label, with_file_options
from ._output import beside, say, write_csv

File = Annotated[Path, Argument(help="A table with a row per measurement.")]
MinusOne = Annotated[
    bool,
    Option(
        "--keep-minus-one", help="Take -1 as a class. It is anyway if the labels are just -1 and 1."
    ),
]


class LabelledFile(NamedTuple):
    file: Path
    table: pd.DataFrame
    features: Features
    labels: pd.Series  # objects, with None for a blank


@with_file_options
def classify(
    options: FileOptions, file: File, label: Label, keep_minus_one: MinusOne = False
) -> None:
    """Fill in the blank labels, with probabilities.

    The output is the table with its labels filled in, then the columns inferred, p(CLASS) for each
    class, and unseen_state for rows in a group that no label covers.

    \b
    Example:
      probmodels classify bridge.csv --label state --out filled.csv --report report.html
    """
    (source,) = _read(options, [file], label, keep_minus_one)
    model = SemiSupervisedMixture(missing_label=None, random_state=options.seed)
    model.fit(source.features.X, source.labels)
    say(f"Filled in {source.labels.isna().sum()} labels, from {source.labels.notna().sum()} given.")
    result = _filled(source, model.classes_, model.label_distributions_)
    if options.report:
        from ._chapters import classify_report

        classify_report(options.report, source, model)
    write_csv(beside(result, {"unseen_state": model.unseen_}), options.out)


@with_file_options
def query(
    options: FileOptions,
    file: File,
    label: Label,
    n: Annotated[int, Option("-n", min=1, help="How many rows to ask for.")] = 10,
    strategy: Annotated[
        str, Option(help="balanced, paper, entropy, likelihood or random.")
    ] = "balanced",
    keep_minus_one: MinusOne = False,
) -> None:
    """Say which unlabelled rows to inspect next, and why.

    The output has each row's number (the first is 0), the reason, its score and the predicted
    class, then the row itself.

    \b
    Example:
      probmodels query bridge.csv --label state -n 10
    """
    (source,) = _read(options, [file], label, keep_minus_one)
    learner = ActiveLearner(
        strategy=strategy, max_pool=len(source.table), random_state=options.seed
    )
    rows = learner.fit(source.features.X, source.labels).query(n=n)
    if len(rows) < n:
        say(f"Only {len(rows)} rows have no label.")
    why = learner.log_[["row", "reason", "score", "predicted"]].round({"score": 6})
    if options.report:
        from ._chapters import query_report

        query_report(options.report, source, learner)
    write_csv(
        beside(why, dict(source.table.iloc[rows].reset_index(drop=True).items())), options.out
    )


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
    sources = dict(zip(names, _read(options, files, label, keep_minus_one), strict=True))
    Xs = {name: s.features.X[s.labels.notna().to_numpy()] for name, s in sources.items()}
    model = KBTL(random_state=options.seed).fit(
        Xs, {n: s.labels.dropna() for n, s in sources.items()}
    )
    parts = []
    for name, source in sources.items():
        X = source.features.X
        place = pd.DataFrame({"structure": name, "row": np.arange(len(X))})
        kept = source.table[[*filter(None, [X.index.name]), label]]
        filled = _filled(
            source._replace(table=kept), model.classes_, model.predict_proba(X, domain=name)
        )
        parts.append(beside(place, dict(filled.items())))
    if options.report:
        from ._chapters import transfer_report

        transfer_report(options.report, sources, model)
    write_csv(pd.concat(parts), options.out)


def _read(
    options: FileOptions, files: list[Path], label: str, keep_minus_one: bool
) -> list[LabelledFile]:
    options.check_outputs(*files)
    tables = [read_with(file, options.reading(label)) for file in files]
    every_column = pd.DataFrame(columns=list(dict.fromkeys(name for t in tables for name in t)))
    wanted = options.feature_names(every_column)
    require(every_column, wanted or (), "feature")
    for file, table in zip(files, tables, strict=True):
        if label not in table:
            raise ValueError(f"{file} has no label column {label!r}; it has {list(table)}.")

    sources = []
    for file, table, labels in zip(
        files, tables, _labels(tables, label, keep_minus_one), strict=True
    ):
        own = wanted and [name for name in wanted if name in table]
        if own == []:
            raise ValueError(f"{file} has none of the features {wanted}.")
        if labels.isna().all():
            raise ValueError(
                f"{file} has no label in {label!r}. Without any, use probmodels monitor."
            )
        features = choose_features(table, own, label)
        say(f"{file}: {len(table)} rows. {features}")
        sources.append(LabelledFile(file, table, features, labels))
    return sources


def _labels(tables: list[pd.DataFrame], label: str, keep_minus_one: bool) -> list[pd.Series]:
    """Whole numbers if every file's are, so that 1 and 1.0 are one class."""
    cells = pd.concat([table[label] for table in tables], keys=range(len(tables)))
    numbers = pd.to_numeric(cells, errors="coerce")
    if (numbers.notna() == cells.notna()).all():
        cells = numbers.astype("Int64") if (numbers.dropna() % 1 == 0).all() else numbers
    marked = numbers == -1
    if marked.any() and not keep_minus_one and set(cells.dropna()) != {-1, 1}:
        say(f"Took the {marked.sum()} labels -1 as blank. If it is a class, pass --keep-minus-one.")
        cells = cells.mask(marked)
    cells = cells.astype(object).where(cells.notna(), None)
    return [cells.loc[position].rename(label) for position in range(len(tables))]


def _filled(source: LabelledFile, classes: np.ndarray, proba: np.ndarray) -> pd.DataFrame:
    table, blank = source.table.copy(), source.labels.isna()
    table[source.labels.name] = source.labels.where(~blank, classes[proba.argmax(axis=1)].tolist())
    chances: dict[str, Any] = {f"p({c})": p.round(6) for c, p in zip(classes, proba.T, strict=True)}
    return beside(table, {"inferred": blank} | chances)
