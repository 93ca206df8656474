"""The commands on partly labelled files: ``classify`` and ``query``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from ..online import ActiveLearner
from ..zoo import MixtureClassifier, SemiSupervisedMixture
from ._labelled_files import MinusOne, filled_table, read_labelled
from ._options import FileOptions, Label, with_file_options
from ._output import beside, say, write_csv

File = Annotated[Path, Argument(help="A table with a row per measurement.")]


def _count(word: str) -> int | str:
    if word != "auto" and not (word.isdecimal() and int(word) > 0):
        raise BadParameter(f"{word!r} is neither auto nor a whole number above 0.")
    return word if word == "auto" else int(word)


Components = Annotated[
    str,
    Option(
        metavar="N|auto",
        callback=_count,
        help="Gaussians a class. Use auto if a state has several regimes, such as warm and frozen.",
    ),
]


@with_file_options
def classify(
    options: FileOptions,
    file: File,
    label: Label,
    keep_minus_one: MinusOne = False,
    n_components: Components = "1",
) -> None:
    """Fill in the blank labels, with probabilities.

    The output is the table with its labels filled in, then the columns inferred, p(CLASS) for each
    class, and unseen_state for rows in a group that no label covers.

    \b
    Example:
      probmodels classify bridge.csv --label state --out filled.csv --report report.html
    """
    (source,) = read_labelled(options, [file], label, keep_minus_one)
    model = SemiSupervisedMixture(
        n_components=n_components, missing_label=None, random_state=options.seed
    )
    model.fit(source.features.X, source.labels)
    say(f"Filled in {source.labels.isna().sum()} labels, from {source.labels.notna().sum()} given.")
    result = filled_table(source, model.classes_, model.label_distributions_)
    if options.report:
        from ._labelling_report import classify_report

        classify_report(options.report, source, model)
    write_csv(beside(result, {"unseen_state": model.unseen_}), options.out)


@with_file_options
def query(
    options: FileOptions,
    file: File,
    label: Annotated[str | None, Option(help="The column of labels, if there is one yet.")] = None,
    n: Annotated[int, Option("-n", min=1, help="How many rows to ask for.")] = 10,
    strategy: Annotated[
        str, Option(help="balanced, paper, entropy, likelihood or random.")
    ] = "balanced",
    keep_minus_one: MinusOne = False,
    n_components: Components = "1",
) -> None:
    """Say which unlabelled rows to inspect next, and why.

    The output has each row's number (the first is 0), the reason, its score and the predicted
    class, then the row itself. With no label yet, it asks for rows that represent the file.

    \b
    Example:
      probmodels query bridge.csv --label state -n 10
    """
    (source,) = read_labelled(options, [file], label, keep_minus_one, require_label=False)
    learner = ActiveLearner(
        MixtureClassifier(n_components=n_components),
        missing_label=None,
        strategy=strategy,
        max_pool=len(source.table),
        random_state=options.seed,
    )
    rows = learner.fit(source.features.X, source.labels).query(n=n)
    if len(rows) < n:
        say(f"Only {len(rows)} rows have no label.")
    why = learner.log_[["row", "reason", "score", "predicted"]].round({"score": 6})
    if options.report:
        from ._labelling_report import query_report

        query_report(options.report, source, learner)
    write_csv(
        beside(why, dict(source.table.iloc[rows].reset_index(drop=True).items())), options.out
    )
