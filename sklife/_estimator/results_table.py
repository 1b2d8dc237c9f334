"""The effects of several models, side by side."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._data.numbers import as_text
from .._results.digits import count_text, interval_name, interval_text
from .._results.effects import check_amount_names, read_labels, worded
from .._results.report import captioned, serious_notes
from .._support.arguments import check_integer
from .._support.notes import Note
from .comparison import by_name, notes_by_model
from .docstrings import with_shared_docs

_MOST_DECIMALS = 12  # any more would show only round-off


def effects_by_model(
    models: Mapping[Any, Any], per: Any, labels: Any, prob: float, interval: str
) -> tuple[dict[Any, pd.DataFrame], list[str]]:
    """Each model's ``effects()`` with its rows in words, and all those rows in order.

    A dict `per` may name what only some of the models have.
    """
    amounts = dict.fromkeys(models, per)
    if isinstance(per, Mapping | pd.Series):
        per = {as_text(name): value for name, value in per.items()}
        takes = {name: model.effects().attrs["per_names"] for name, model in models.items()}
        check_amount_names(list(per), [each for names in takes.values() for each in names])
        amounts = {name: {key: per[key] for key in per if key in takes[name]} for name in models}
    tables = {name: model.effects(amounts[name], prob=prob, interval=interval) for name, model in models.items()}
    labels = read_labels(labels, tables.values())
    for name, table in tables.items():
        tables[name] = table.reset_index().set_axis(worded(table, labels))
        if tables[name].index.has_duplicates:
            twice = tables[name].index[tables[name].index.duplicated()][0]
            raise ValueError(f"labels gives two rows the same words, {twice!r}. Give each column words of its own.")
    exposures = [row for table in tables.values() for row in table.index[: table.attrs["n_exposure_rows"]]]
    return tables, list(dict.fromkeys([*exposures, *(row for table in tables.values() for row in table.index)]))


def _cell(table: pd.DataFrame, row: str, decimals: int) -> str:
    term, median, lower, upper = table.loc[row, ["term", "median", "lower", "upper"]]
    return interval_text(median, lower, upper, decimals=decimals, null=int(term not in table.attrs["differences"]))


@with_shared_docs
def results_table(
    models: Any,
    per: Any = None,
    *,
    labels: Mapping[Any, str] | None = None,
    prob: float = 0.95,
    interval: str = "equal_tailed",
    decimals: int = 2,
) -> pd.DataFrame:
    """The effects of some models as a table of text, such as crude beside adjusted.

    Parameters
    ----------
    models : dict or estimator
        Fitted estimators, or pipelines that end in one, by the names that their columns are to have.
    per : number or dict, optional
        As for ``effects``. A dict may name a column that only some of the models have.
    labels : dict, optional
        Your words for columns, levels and rows of ``effects()``, such as
        ``{"age": "Age in years", "sex=m": "men"}``.
    {interval arguments}
    decimals : int, default=2
        The fewest decimals. A row gets more if they are needed to show its intervals' widths, and on which side of 1
        each limit lies.

    Returns
    -------
    DataFrame
        A column for each model, of text such as ``1.54 (1.38 to 1.77)``, with the numbers of people and events
        beneath, and then any cautions. It is ready for ``to_csv``, ``to_excel``, ``to_latex`` and ``to_html``.

    Examples
    --------
    >>> from sklife import RelevantExposureClassifier, datasets, results_table
    >>> data = datasets.load_nhefs()
    >>> crude = RelevantExposureClassifier(["cigs_per_day"], covariates=[]).fit(data.X, data.y)
    >>> adjusted = RelevantExposureClassifier(["cigs_per_day"], covariates=["age"]).fit(data.X, data.y)
    >>> list(results_table({"Crude": crude, "Adjusted": adjusted}, per=10).index)
    ['cigs_per_day, per 10', 'age', 'People', 'Events']
    """
    models, decimals = by_name(models, "Estimate"), check_integer("decimals", decimals, 0, _MOST_DECIMALS)
    tables, rows = effects_by_model(models, per, labels, prob, interval)
    body: list[tuple[str, dict[Any, str]]] = []
    for row in rows:
        cells = {name: _cell(table, row, decimals) for name, table in tables.items() if row in table.index}
        body.append((row, cells))
    measures = {name: table.attrs["measure"] for name, table in tables.items()}
    one_measure = len(set(measures.values())) == 1
    if not one_measure:
        body.append(("Measure", measures))
    sizes = {name: getattr(model, "sample_size_", {}) for name, model in models.items()}
    for what in dict.fromkeys(what for size in sizes.values() for what in size):
        body.append((what.capitalize(), {name: count_text(size[what]) for name, size in sizes.items() if what in size}))
    dropped = {name: "; ".join(getattr(model, "dropped_", [])) for name, model in models.items()}
    if any(dropped.values()):
        body.append(("Dropped", dropped))
    alarms = {name: serious_notes(tables[name], model.notes_) for name, model in models.items()}
    if any(alarms.values()):
        body.append(("Cautions", {name: "; ".join(note.text for note in notes) for name, notes in alarms.items()}))
    heading = next(iter(measures.values())).capitalize() if one_measure else "Effect"
    for_one = ", per 1 unless stated" if any((each["per"] == 1).any() for each in tables.values()) else ""
    index = pd.Index([row for row, _ in body], name=f"{heading} ({interval_name(prob, interval)}){for_one}")
    table = pd.DataFrame([[cells.get(name, "") for name in models] for _, cells in body], index, list(models))
    remarks = {name: [*alarms[name], *map(Note, tables[name].attrs["remarks"])] for name in models}
    return captioned(table, notes_by_model(remarks))
