"""The term that docs/architecture.md adds works under every design, with a modifier, as statsmodels has it."""

import re

import numpy as np
import pytest

from docs.refresh import ROOT
from sklife._data.sample import Sample
from sklife._designs.counts import WindowCounts
from sklife._designs.sets import Sets
from sklife._regression.follow_up import FollowedUp
from sklife._regression.measurement import Measured
from sklife._regression.yes_or_no import YesOrNo

from ..helpers import Z, assert_gradient, density_of
from .studies import PERIODS, outcome, peer, people

SOURCE = re.search(r"## Adding a term.*?```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text("utf-8"), re.S)[
    1
]


class InWindows(YesOrNo):
    """With one event in each window of four rows, the likelihood of counts is that of matched sets."""

    def _sample_of(self, layout, table, y, weights, columns):
        return Sample(WindowCounts(Sets(np.full(len(y) // 4, 4)), y), np.arange(len(y)), weights)


def test_it_is_short():
    assert len(SOURCE.splitlines()) < 60


@pytest.mark.parametrize(
    ("design", "base", "options"),
    [
        ("yes or no", YesOrNo, {}),
        ("matched", YesOrNo, {"strata": "set"}),
        ("matched", InWindows, {"strata": "set"}),
        ("measurement", Measured, {}),
        ("cox", FollowedUp, {}),
        ("intervals", FollowedUp, {"baseline_intervals": []}),
    ],
)
def test_under_every_design(design, base, options):
    exec(SOURCE, names := {"__name__": __name__})
    X, rng = people(800)
    y = outcome(design, X, X[PERIODS] @ [0.2, 0.4, 0.8] * (1 + 0.5 * X.m) - X.m + X.o, rng)
    kind = type("Fading", (names["FadingModel"], base), {})
    model = kind(PERIODS, modifiers=["m"], offset="o", covariates=[], target_ess=300, random_state=0, **options)
    density = density_of(model, X, y)
    assert_gradient(density, rng.normal(0, 0.3, (2, density.n_dim)))
    best = model.fit(X, y).maximum_likelihood(X, y)
    total = X[PERIODS] @ np.exp(-best.estimate["fade"] * np.array([2, 1, 0]))
    truth = peer(design, X, y, np.column_stack([total, total * X.m, X.m]), X.o)
    np.testing.assert_allclose(best.estimate[["effect", "modifier_coef[m]", "coef[m]"]], truth.slopes, atol=1e-4)
    assert list(model.effects().index[:2]) == ["exposure | m=0", "exposure | m=1"]
    effects = model.effects(draws=True)[:, :2]
    effects = effects if design == "measurement" else np.log(effects)
    assert (np.abs(effects.mean(axis=0) - truth.slopes[:2].cumsum()) < Z * effects.std(axis=0)).all()
