"""Incidence-density sampling."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import warn_of_twin_labels
from .._data.exits import check_exits
from .._data.history import read_follow_up
from .._data.missing_codes import warn_of_codes
from .._data.numbers import to_numbers
from .._data.outcome import BinaryOutcome
from .._data.table import Table, listing
from .._support.arguments import as_generator, check_integer
from ..exceptions import _warn


def sample_risk_sets(
    cohort: Any,
    *,
    outcome: Any,
    entry_age: Any = "entry_age",
    exit_age: Any = "exit_age",
    n_controls: int | None = None,
    match: Any = None,
    keep: Any = None,
    event: Any = "auto",
    random_state: Any = None,
) -> pd.DataFrame:
    """Risk sets from a cohort: each case, with controls who were still at risk at the case's age.

    A control has ``entry_age < age <= exit_age``, and may become a case later. Cases at the same age, and alike in
    `match`, share one set; ages that differ only by round-off are the same.

    Parameters
    ----------
    cohort : DataFrame
        One row for each person.
    outcome : column
        Whether follow-up ended in the event.
    entry_age, exit_age : column
        The ages, in years, between which each person was followed.
    n_controls : int, optional
        How many to draw for each case, without replacement. By default, everyone at risk.
    match : column or list, optional
        Controls must equal their case in these.
    keep : list, optional
        The cohort's columns to carry along; by default all. A model adjusts for every one that has no role, unless
        you list its ``covariates``, and a lifetime total or a later event among them would bias it.
    event : label or "auto"
        The label of `outcome` that is the event. With it, the outcome may be a status such as 0/1/2.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        ``set``, ``age``, ``case`` (0 or 1), the cohort's index if it is named, and its other columns. The outcome and
        the two ages are left out, since as covariates they would give the answer away.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklife.preprocessing import sample_risk_sets
    >>> cohort = pd.DataFrame({"id": [1, 2, 3], "entry_age": 40, "exit_age": [55, 50, 70], "died": [1, 0, 0]})
    >>> sample_risk_sets(cohort, outcome="died")["id"].tolist()  # the second had left by age 55
    [1, 3]
    """
    table, rng = Table(cohort), as_generator(random_state)
    outcome = table.find_one("outcome", outcome)
    ages = [table.find_one("entry_age", entry_age), table.find_one("exit_age", exit_age)]
    status = table.frame[outcome]
    is_case = BinaryOutcome.learn(status, table, event, follow_up=True).encode(status, table)
    table = table.with_outcome(is_case)
    entry, exit_ = read_follow_up(table, *ages)
    warn_of_codes(table, ages)
    if n_controls is not None:
        check_integer("n_controls", n_controls, 1)
    kept = table.frame.drop(columns=[outcome, *ages]) if keep is None else table.frame[table.find("keep", keep)]
    numeric = [name for name in kept if kept[name].dtype.kind in "iuf"]
    complete = [name for name in numeric if np.isfinite(to_numbers(kept[name])[is_case]).all()]
    check_exits(table, complete, entry, exit_, is_case)
    kept = kept.reset_index(drop=not all(name is not None and name not in kept for name in kept.index.names))
    if clashing := [name for name in ("set", "age", "case") if name in kept]:
        raise ValueError(f"The result needs the name {listing(clashing)}, which the cohort uses. Rename that column.")
    matched_on = [] if match is None else table.find("match", match)
    warn_of_twin_labels(table, matched_on)
    stratum = table.labels(matched_on)[0] if matched_on else np.zeros(len(table))

    members, set_ages, flags, alone = [], [], [], 0
    for age, kind in np.unique(np.column_stack([exit_, stratum])[is_case], axis=0):
        at_risk = (stratum == kind) & (entry < age) & (exit_ >= age)
        failing = at_risk & is_case & (exit_ == age)
        cases, controls = np.flatnonzero(failing), np.flatnonzero(at_risk & ~failing)
        if n_controls is not None and len(controls) > n_controls * len(cases):
            controls = np.sort(rng.choice(controls, n_controls * len(cases), replace=False))
        if not len(controls):
            alone += len(cases)
            continue
        members.append(np.concatenate([cases, controls]))
        set_ages.append(age)
        flags.append(failing[members[-1]].astype(int))
    if not members:
        raise ValueError("No case has anyone else at risk at that age. Match on fewer or coarser columns.")
    if alone:
        _warn(
            f"{alone} cases had nobody else at risk and are in no set. Match on fewer or coarser columns to keep them."
        )
    set_of_row = np.repeat(np.arange(len(members)), [len(rows) for rows in members])
    sets = pd.DataFrame({"set": set_of_row + 1, "age": np.array(set_ages)[set_of_row], "case": np.concatenate(flags)})
    return pd.concat([sets, kept.iloc[np.concatenate(members)].reset_index(drop=True)], axis=1)
