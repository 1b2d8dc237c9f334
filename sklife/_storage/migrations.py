"""Older saved models as the present format, one step at a time, on the content of model.json."""

from collections.abc import Callable
from typing import Any

from .._support.typing import Array

_Content = dict[str, Any]

# Format 1 kept notes as bare text. Those in capitals were its alarms, and these were its cautions.
_CAUTIONS_1 = (
    "the weights mean nothing",
    "latency not identified",
    "latency_cv rests on its prior",
    "the upper limit of effect rests on its prior",
    "the sojourn is far longer than its prior",
    "the full likelihood is biased",
)
# The public attributes that follow from the fields of a "Fit".
_STANDARD_1 = (
    "posterior_ priors_ converged_ n_steps_ n_divergent_ classes_ event_ n_features_in_ feature_names_in_".split()
)
_MAY_BE_FIXED_6 = {"weights", "knots_x", "knots_z"}


def _note_1(text: str) -> _Content:
    severity = "alarm" if text.isupper() else "caution" if text.startswith(_CAUTIONS_1) else "info"
    return {"Note": {"text": text, "severity": severity}}


def _from_1(content: _Content) -> None:
    """Format 1's "state" was the estimator's own attributes. They become a "Fit", with the fields that it lacked."""
    state = content.pop("state")
    posterior = {name.lstrip("_"): value for name, value in state["posterior_"]["Posterior"].items()}
    posterior["notes"] = [_note_1(text) for text in state["_notes"]]
    state["_columns"]["Columns"]["exposure_levels"] = {"dict": []}
    if "_outcome" in state:
        state["_outcome"]["BinaryOutcome"]["others"] = []
    if layout := state["_layout"].get("case_crossover.Layout"):
        divided = any(text.endswith("(overdispersion=True)") for text in state["_notes"])
        layout |= {"dispersion": state["dispersion_"] if divided else 1.0, "exact": False}
    fit = {
        "columns": state["_columns"],
        "outcome": state.get("_outcome", {"Counts": {}}),
        "layout": state["_layout"],
        "priors": state["priors_"],
        "posterior": {"Posterior": posterior},
        "converged": state["converged_"],
        "n_steps": state["n_steps_"],
        "n_divergent": state["n_divergent_"],
        "attributes": {
            "dict": [[name, state[name]] for name in state if name.endswith("_") and name not in _STANDARD_1]
        },
    }
    content["fit"] = {"Fit": fit}


def _from_2(content: _Content) -> None:
    """Format 3 adds curves, modifiers, matched sets, follow-up times and imputed tables. This model has none."""
    fit = content["fit"]["Fit"]
    nothing: _Content = {"dict": []}
    fit["posterior"]["Posterior"]["n_tables"] = 1
    fit["columns"]["Columns"]["binary"] = []
    ((kind, layout),) = fit["layout"].items()
    layout["covariates"]["Covariates"]["curves"] = nothing
    coding = {"Covariates": {"columns": [], "levels": nothing, "curves": nothing}}
    modifiers = {"Modifiers": {"coding": coding, "points": nothing, "baseline": [0.0], "multiplies": False}}
    if kind in ("life_course.Layout", "latency.Layout", "case_crossover.Layout"):
        layout["modifiers"] = modifiers
    if kind in ("life_course.Layout", "spline.Layout"):
        layout["strata"] = None
    if kind == "life_course.Layout":
        layout["clock"] = None


def _records(value: Any, kind: str) -> list[_Content]:
    if isinstance(value, dict) and kind in value:
        return [value[kind]]
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    return [record for part in parts for record in _records(part, kind)]


def _from_3(content: _Content) -> None:
    """Format 4 adds distributed lags, pooled sites, dose responses and exposures' ranges. This model has none."""
    for spline in _records(content["params"], "terms.Spline"):
        spline["zero_at_end"] = False
    ((kind, layout),) = content["fit"]["Fit"]["layout"].items()
    nothing: _Content = {"dict": []}
    layout["covariates"]["Covariates"]["surfaces"] = nothing
    if "modifiers" in layout:
        layout["modifiers"]["Modifiers"] |= {"raw_baseline": [], "origin": nothing}
        layout["modifiers"]["Modifiers"]["coding"]["Covariates"]["surfaces"] = nothing
    if kind == "case_crossover.Layout":
        layout |= {"surfaces": nothing, "distributions": nothing, "level_distributions": nothing, "sites": None}
    if kind == "latency.Layout":
        layout |= {"distribution": None, "stated_doses": [], "modifier_distributions": nothing}
        layout["model"]["latency.Model"] |= {"dose_response": "linear", "pivot": 1.0}


def _from_4(content: _Content) -> None:
    """Format 5 gives every estimator `n_jobs`, which only the spline model had."""
    content["params"].setdefault("n_jobs", None)


def _from_5(content: _Content) -> None:
    """Format 6 adds harmonics of season, Cox's model and late lags. This fit has none; a new fit has the first two."""
    for record in _records(content["params"], "terms.DistributedLag") + _records(content["fit"], "Surface"):
        record["min_lag"] = 0
    ((kind, layout),) = content["fit"]["Fit"]["layout"].items()
    if kind == "case_crossover.Layout":
        layout["season"] = 0
    if kind == "life_course.Layout" and layout["clock"]:
        layout["clock"]["Clock"]["merging"] = None


def _terms_6(kind: str, layout: _Content, fit: _Content, array: Callable[[int], Array]) -> list[_Content]:
    """Those of a life course or spline layout. What had no prior was fixed, and is the same in every draw."""
    chains, priors = dict(fit["posterior"]["Posterior"]["chains"]["dict"]), dict(fit["priors"]["dict"])
    firsts = {name: array(chains[name]["array"])[0, 0].tolist() for name in chains.keys() & _MAY_BE_FIXED_6}
    if kind == "spline.Layout":
        knots = [len(firsts[axis]) if axis in priors else firsts.get(axis, []) for axis in ("knots_x", "knots_z")]
        kept = {name: layout[name] for name in ("exposures", "coverage", "knot_ranges", "upper_tails", "points")}
        return [{"spline.TensorSpline": kept | {"knots": knots, "ever_exposed": "ever_effect" in chains}}]
    if "period_effect" in chains:
        return [{"life_course.FreePeriods": {"exposures": layout["periods"], "fixed": None}}]
    periods = {"exposures": layout["periods"], "fixed": None if "weights" in priors else firsts["weights"]}
    if layout["group"] is None:
        return [{"life_course.Periods": periods}]
    groups = {name: layout[name] for name in ("group", "groups")}
    intercepts = [{"life_course.GroupIntercepts": groups}] if "group_intercept" in chains else []
    return [{"life_course.GroupedPeriods": periods | groups | {"lived": layout["lived"]}}, *intercepts]


def _from_6(content: _Content) -> None:
    """Format 7 has a regression's layout as a list of terms, and keeps the months in which season was fitted."""
    fit = content["fit"]["Fit"]
    for record in _records(fit, "Modifiers"):
        record["baseline"] = record.pop("raw_baseline") or record["baseline"]
    ((kind, layout),) = fit["layout"].items()
    if kind == "case_crossover.Layout":
        layout["months"] = list(range(12))
    if kind in ("life_course.Layout", "spline.Layout"):
        nothing: _Content = {"dict": []}
        coding = {"Covariates": {"columns": [], "levels": nothing, "curves": nothing, "surfaces": nothing}}
        unmodified = {"coding": coding, "points": nothing, "baseline": [0.0], "multiplies": False, "origin": nothing}
        terms = _terms_6(kind, layout, fit, content["array"])
        fit["layout"] = {
            "regression.Layout": {"modifiers": {"Modifiers": unmodified}, "clock": None, "terms": terms} | layout
        }


# Each step takes the format of its key to the next. It must never change once that next one is released.
_STEPS: dict[int, Callable[[_Content], None]] = {1: _from_1, 2: _from_2, 3: _from_3, 4: _from_4, 5: _from_5, 6: _from_6}
FORMAT = len(_STEPS) + 1


def migrate(content: _Content, array: Callable[[int], Array]) -> None:
    """`array` reads one of the file's arrays by its number. The steps find it in the content, under that name."""
    content["array"] = array
    for version in range(content["sklife_model_format"], FORMAT):
        _STEPS[version](content)
