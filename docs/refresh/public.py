"""All that sklife makes public, by the page of the reference on which it stands."""

import inspect
from dataclasses import dataclass
from typing import Any

import sklife

FAMILIES = {
    "life_course": ["RelevantExposureClassifier", "RelevantExposureRegressor", "RelevantExposureHazard"],
    "spline": ["BivariateSplineLogit"],
    "latency": ["LaggedExcessRateRatio"],
    "compartmental": ["CompartmentalHMM"],
    "case_crossover": ["CaseCrossoverBayes"],
}
ESTIMATORS = [getattr(sklife, name) for names in FAMILIES.values() for name in names]
MODULES = ["plot", "preprocessing", "priors", "terms", "datasets", "model_selection", "simulation", "exceptions"]
NOT_MADE_BY_USERS = ["InformationCriterion", "Note", "Posterior", "priors.Prior", "exceptions.DataWarning"]


@dataclass
class Entry:
    """A class, a function, or a method of its `owner`. The `path` is what follows `sklife.` in its full name."""

    page: str
    path: str
    heading: str
    item: Any
    owner: "Entry | None" = None

    @property
    def doc(self) -> str:
        return inspect.getdoc(self.item) or ""


def methods(cls: type) -> dict[str, Any]:
    """Ours alone: scikit-learn's, such as `get_params`, are in its own manual."""
    found = inspect.getmembers(cls, inspect.isfunction)
    return {name: each for name, each in found if name[0] != "_" and each.__module__.startswith("sklife")}


def _with_methods(page: str, path: str, item: Any) -> list[Entry]:
    name = path.rpartition(".")[2]
    entry = Entry(page, path, name, item)
    own = methods(item) if inspect.isclass(item) else {}
    if path.startswith("priors.") and name != "Prior":
        own = {}  # every prior has the methods of the base
    return [entry, *(Entry(page, f"{path}.{key}", f"{name}.{key}", each, entry) for key, each in own.items())]


def entries() -> list[Entry]:
    """Each thing once. A method that classes share stands with the first of them, unless all the estimators have it."""
    top = {name: page for page, names in FAMILIES.items() for name in names}
    top |= {name: "results" for name in sklife.__all__ if name not in top and callable(getattr(sklife, name))}
    found = [entry for name, page in top.items() for entry in _with_methods(page, name, getattr(sklife, name))]
    for page in MODULES:
        module = getattr(sklife, page)
        ours = [name for name in module.__all__ if getattr(module, name).__module__.startswith("sklife")]
        found += [entry for name in ours for entry in _with_methods(page, f"{page}.{name}", getattr(module, name))]
    first: dict[Any, Entry] = {}
    for entry in found:
        name = entry.item.__name__
        if entry.owner and all(getattr(each, name, None) is entry.item for each in ESTIMATORS):
            entry.page, entry.heading = "every_estimator", name
        first.setdefault(entry.item, entry)
    return list(first.values())
