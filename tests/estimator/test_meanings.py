"""A number that could be taken for another says what it is."""

import numpy as np
import pandas as pd
import pytest

from sklife import RelevantExposureClassifier, RelevantExposureHazard, RelevantExposureRegressor, results_table
from sklife.exceptions import DataWarning

from ..families import EVERY, WITH_EVENTS, family, fitted

QUICK = {"target_ess": 200, "random_state": 0}


def notes_of(table):
    return "\n".join(table.attrs["notes"])


@pytest.mark.parametrize("name", WITH_EVENTS)
def test_an_attributable_fraction_says_what_it_is_a_share_of(name):
    f, kind = family(name), "events" if name in ("life_course", "spline") else "rate"
    assert f"a share of the {kind}" in notes_of(fitted(name).attributable_fraction(f.X, f.y))
    assert "a share of the rate" in notes_of(fitted(name).attributable(f.X, f.y, case_control=True))


@pytest.mark.parametrize(
    ("exposed", "risk", "ratio", "cautioned"), [(0.5, 0.5, 3, True), (0.5, 0.01, 3, False), (0.05, 0.03, 60, True)]
)
def test_a_share_of_the_rate_is_cautioned_where_it_is_not_that_of_the_events(exposed, risk, ratio, cautioned):
    """Each group's times are the quantiles of its exponential. In the last case, only the exposed are at high risk."""
    sizes = [round(6000 * (1 - exposed)), round(6000 * exposed)]
    x, levels = np.repeat([0.0, 1.0], sizes), np.concatenate([(np.arange(n) + 0.5) / n for n in sizes])
    unexposed = np.log1p(-levels) / np.log1p(-risk)
    X, y = pd.DataFrame({"x": x, "time": np.minimum(unexposed / ratio**x, 1)}), unexposed / ratio**x < 1
    model = RelevantExposureHazard(["x"], **QUICK).fit(X, y)
    table, prevented = model.attributable(X, y), 1 - (unexposed < 1).sum() / y.sum()
    assert (table.loc["fraction", "lower"] > prevented) == cautioned
    for each in (table, model.attributable_fraction(X[y], y[y])):
        assert (f"{100 * y.mean():.3g}% of these people had the event" in each.to_csv()) == cautioned


@pytest.mark.parametrize(
    ("risks", "said"),
    [
        ([0.2, 0.4, 0.4, 0.6], "40% of these people have the outcome"),
        ([0.01, 0.02, 0.02, 0.03], None),
        ([0.02, 0.2, 0.2, 0.6], "too common for a RERI in the group"),
    ],
)
def test_a_reri_from_odds_ratios_is_cautioned_where_the_outcome_is_common(risks, said):
    X = pd.DataFrame([(a, b) for a in (0, 1) for b in (0, 1)] * 2, columns=["a", "b"])
    sizes = np.array([50_000, 1000, 1000, 1000] if risks[0] == 0.02 else [10_000] * 4)
    ill = np.round(sizes * risks)
    model = RelevantExposureClassifier(["a"], modifiers=["b"], covariates=[], **QUICK)
    model.fit(X, np.repeat([1, 0], 4), np.concatenate([ill, sizes - ill]))
    for written in (model.effects().to_csv(), results_table(model).to_csv()):
        assert said in written if said else "common" not in written


def test_a_reri_of_hazards_or_of_matched_sets_has_no_such_caution():
    for name in ("follow_up", "matched"):
        table = family(name).read(modifiers=["sex"]).effects()
        assert "RERI" in set(table["measure"])
        assert "common" not in notes_of(table)


def weekly(slopes, noise):
    """The errors are orthogonal to the weeks, so least squares would give just these slopes."""
    columns = np.linalg.qr(np.random.default_rng(0).normal(size=(1000, len(slopes) + 1)))[0] * np.sqrt(1000)
    X = pd.DataFrame(columns[:, 1:]).add_prefix("week_")
    return RelevantExposureRegressor(list(X), **QUICK).fit(X, X @ slopes + noise * columns[:, 0])


def test_a_window_among_many_periods_is_not_accumulation():
    """Its weights differ by an eighth, which is under the cut for a few periods."""
    model = weekly(np.repeat([0.0, 1.0], 8), noise=1)
    table = model.hypothesis_probabilities()
    assert table.loc["sensitive", "posterior"] > 0.99
    assert "among 16 periods, accumulation is a range of up to 0.0469" in notes_of(table)
    with pytest.warns(DataWarning, match="would hold even if half of these 16 periods had no effect"):
        model.hypothesis_probabilities(accumulation=0.2)


def test_equal_weights_among_many_periods_are_accumulation_or_else_undecided():
    assert weekly(np.ones(8), noise=1).hypothesis_probabilities().loc["accumulation", "posterior"] > 0.99
    with pytest.warns(DataWarning, match="cannot tell a sensitive period from accumulation"):
        weekly(np.ones(8), noise=16).hypothesis_probabilities()


def contrast_of(model):
    return next(
        getattr(model, name) for name in ("odds_ratio", "rate_ratio", "mean_difference") if hasattr(model, name)
    )


@pytest.mark.parametrize("name", EVERY)
def test_every_contrast_states_its_reference(name):
    f, contrast = family(name), contrast_of(fitted(name))
    assert "against weight=60" in notes_of(contrast({"weight": 70}, {"weight": 60}))
    assert "against sex=female" in notes_of(contrast({"sex": "male"}))
    assert "against each row's own reference value of 'weight'" in notes_of(
        contrast({"weight": [70, 80]}, {"weight": [60, 65]})
    )
    rows = f.X[f.X[f.exposures].sum(axis=1) > 0].head(1)
    assert {"against an exposure of 0", "against an exposure of 0 in every year", "against exposure=0"} & set(
        contrast(rows).attrs["notes"]
    )


@pytest.mark.parametrize("name", ["life_course", "matched", "follow_up", "measurement"])
def test_a_reference_of_zero_that_nobody_is_near_is_pointed_out(name):
    f = family(name)
    contrast = contrast_of(f.read(f.X.assign(**(130 + 15 * f.X[f.exposures]))))
    assert "0 lies outside the data" in notes_of(contrast({"period": 140}))
    assert "outside" not in notes_of(contrast({"period": 140}, 120)) + notes_of(contrast_of(fitted(name))(1))
