"""The parts of docstrings that all the estimators share."""

import inspect
import re
from typing import Any, TypeVar

_T = TypeVar("_T")

_LIFE_COURSE_REFERENCES = """
    Madathil S, Joseph L, Hardy R, Rousseau MC, Nicolau B. A Bayesian approach to investigate life course hypotheses
    involving continuous exposures. Int J Epidemiol. 2018;47:1623-1635. doi:10.1093/ije/dyy107.

    Chumbley J, Xu W, Potente C, Harris KM, Shanahan M. A Bayesian approach to comparing common models of life-course
    epidemiology. Int J Epidemiol. 2021. doi:10.1093/ije/dyab073.
""".strip()

_PARTS = {
    "{life course references}": _LIFE_COURSE_REFERENCES,
    "{event}": """event : label or "auto", default="auto"
        The label of y that is the event. "auto" takes the one that a person would mean ("case", "dead", "yes", 1),
        and otherwise the later one in sorted order.""",
    "{life course}": """exposures : list, optional
        One column for each period, all in one unit. By default, every column without another role.
    weights : "estimate", "free" or a vector, default="estimate"
        "free" gives each period its own coefficient of either sign, ``period_effect``. A vector fixes the weights.
    group : column, optional
        Each group gets its own effect and weights, drawn toward the population's. A period that is empty for a whole
        group has not been lived, and gets weight 0 there.
    group_intercepts : bool, default=True
        Whether groups also differ in their baseline. Without this, such differences pass for differences in effect.""",
    "{offset}": """offset : column, optional
        Added to the linear predictor with a slope of 1, so a logarithm wherever the effects are ratios. Predictions
        need it. In a contrast it is the same on both sides.""",
    "{interval arguments}": """prob : float, default=0.95
        The probability of the interval.
    interval : {"equal_tailed", "hpd"}
        "hpd" gives the shortest interval.""",
    "{draws}": """draws : bool, default=False
        Return the (n_draws, n) draws instead of ``median, lower, upper``.""",
    "{modifiers}": """modifiers : list, optional
        Columns on which the effect depends, with the slopes ``modifier_coef``. They are coded like covariates, and are
        covariates too unless they are constant within every set. ``effect`` is then the effect where all are 0 or at
        their reference level; ``effects()`` gives it at each level or quartile.""",
    "{strata}": """strata : column or list, optional
        The labels of matched sets, which get the exact conditional likelihood, with any number of cases in each. There
        is then no intercept, and ``predict_proba`` is each member's share of its set's odds.""",
    "{shared parameters}": """covariates : "rest" or list, default="rest"
        The columns to adjust for: all that have no other role, or those listed. Text and categories are dummy-coded
        against their first level.
    smooth : list or dict, optional
        Covariates whose effects may bend, each as a natural cubic spline: ``["age"]``, or with a
        :class:`sklife.terms.Spline` of your own, ``{"age": Spline(5)}``. Contrasts take their raw values.
    priors : dict, optional
        Objects of :mod:`sklife.priors` by parameter name (``"effect"``) or by element (``"coef[age]"``). Each applies
        to the parameter as it is reported.
    target_ess : float, default=1000
        Sampling stops once every reported quantity has this bulk effective sample size, half as much in the tails,
        and an R-hat of at most 1.01.
    max_steps : int, default=10000
        The most steps that each walker takes, warm-up included. Reaching it gives a ``ConvergenceWarning``.
        Where a slow fit turns to Hamiltonian moves that are costly for its model, each counts as 16 steps.
    n_walkers : int or "auto", default="auto"
        Rounded up to a multiple of 4: the walkers form four chains.
    moves : "auto", "independence", "hamiltonian" or emcee moves, default="auto"
        Moves of your own are run within each chain.
    random_state : int, Generator or RandomState, optional
        The same whole number gives the same draws.
    n_jobs : int, optional
        The cores for fits, predictions and criteria: one by default, and -1 for all. No result depends on it. Inside a
        parallel search or grid, each job keeps to one.
    verbose : bool or "auto", default="auto"
        "auto" shows a progress bar once a fit or a prediction has run for two seconds at a terminal or in a
        notebook. True shows it in a log too, and for a fit from the start.""",
    "{shared attributes}": """converged_ : bool
        Whether the stopping rule was met. If not, every result comes with a ``ConvergenceWarning``.
    priors_ : dict
        The priors that were used. A default prior on an intercept applies with the columns centred.
    notes_ : list of Note
        What the summary's heading says: the fit's alarms, cautions and other remarks.
    outcome_name_, sample_size_, dropped_ : str or None, dict, list of str
        The name of y; the numbers of people, events and sets that were used; and what was left out, and why.
    exposures_ : list of str
        The exposure columns.
    reference_levels_ : dict
        The reference level of each categorical covariate.
    n_steps_, n_divergent_ : int
        The steps that each walker took, and the Hamiltonian trajectories that diverged after warm-up.
    n_features_in_, feature_names_in_ : int, ndarray
        The columns that ``fit`` saw.""",
    "{classes}": """classes_, event_ : ndarray, label
        The two labels of y, in the order of ``predict_proba``'s columns, and the one that is the event.""",
}


def _filled(doc: str) -> str:
    """Each part takes the indentation of its marker, which Python 3.13 strips from docstrings."""
    for indent, marker in re.findall(r"^( *)({[a-z ]+})$", doc, re.M):
        doc = doc.replace(marker, _PARTS[marker].replace("\n    ", f"\n{indent}"))
    return doc


def with_shared_docs(documented: _T) -> _T:
    """Fills in the docstring of a method or of an estimator, whose arguments are then shown in that order."""
    documented.__doc__ = doc = _filled(documented.__doc__ or "")
    if isinstance(documented, type):
        constructor: Any = vars(documented)["__init__"]
        names, signature = re.findall(r"\w+(?=[\w, ]* : )", doc), inspect.signature(constructor)
        this, *arguments = signature.parameters.values()
        arguments.sort(key=lambda each: (each.kind, [*names, each.name].index(each.name)))
        constructor.__signature__ = signature.replace(parameters=[this, *arguments])
    return documented
