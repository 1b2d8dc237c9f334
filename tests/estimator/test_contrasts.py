"""Contrasts as a person would type them, and attributable events."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from sklife import BivariateSplineLogit, CompartmentalHMM, RelevantExposureClassifier, datasets, priors
from sklife.exceptions import DataWarning

from ..families import HISTORIES, WITH_EVENTS, family, fitted
from ..helpers import Z

AGES = {"latency": "age", "compartmental": "entry_age"}


def ratio_of(name):
    model = fitted(name)
    method = getattr(model, "odds_ratio", None) or model.rate_ratio
    return lambda *sides: method(*sides, draws=True)


@pytest.mark.parametrize("name", WITH_EVENTS)
def test_a_covariate_alone(name):
    ratio, (weight, male) = ratio_of(name), fitted(name).posterior_["coef"].T[..., None]
    np.testing.assert_allclose(ratio({"weight": [70, 80]}, {"weight": 60}), np.exp(weight * [10, 20]))
    np.testing.assert_allclose(ratio(pd.DataFrame({"sex": ["female"]}), {"sex": "male"}), np.exp(-male))
    np.testing.assert_allclose(ratio({"sex": "male", "weight": 5}), np.exp(male + 5 * weight))
    with pytest.raises(ValueError, match="Did you mean 'weight'"):
        ratio({"wieght": 70}, {"wieght": 60})
    with pytest.raises(ValueError, match="must give another value of 'weight'"):
        ratio({"weight": 70}, dict.fromkeys(family(name).exposures, 0))


@pytest.mark.parametrize("name", HISTORIES)
def test_a_history_by_its_few_years(name):
    ratio, years, age = ratio_of(name), family(name).exposures, {AGES[name]: 60}
    none = dict.fromkeys(years, 0.0)
    early, late, both = {years[0]: 2}, {years[30]: 2}, {years[20]: 1, years[30]: 2}
    for history, reference in [(late, {}), (late, early), (early, late), (both, late)]:
        expected = ratio(none | history | age, none | reference)
        np.testing.assert_allclose(ratio(history | age, reference or 0), expected)
        np.testing.assert_allclose(ratio(pd.DataFrame([history | age]), pd.Series(none | reference)), expected)
    np.testing.assert_allclose(ratio(late | age, age), ratio(late | age))
    np.testing.assert_allclose(ratio(late | age, {AGES[name]: 33}), ratio(none | late | age, none | {AGES[name]: 33}))
    assert "not named are 0" in repr(fitted(name).rate_ratio(late | age))
    with pytest.raises(ValueError, match="judged at the age"):
        ratio(late)
    with pytest.raises(ValueError, match=f"Did you mean {years[30]!r}"):
        ratio({years[30] + " ": 2, years[20]: 1} | age)
    with pytest.raises(ValueError, match=f"{years[30]!r}, which is not in X"):
        ratio(family(name).X[:2].drop(columns=years[30]))


def test_a_history_that_ends_at_entry_still_lends_its_years_to_the_reference():
    f, ratio = family("compartmental"), ratio_of("compartmental")
    whole = pd.DataFrame([dict.fromkeys(f.exposures, 5.0) | {"entry_age": 25}])
    change = {f.exposures[20]: 0}
    np.testing.assert_allclose(ratio(whole.drop(columns=f.exposures[26:]), change), ratio(whole, change))


def test_periods_that_are_left_out_are_held_equal():
    ratio = ratio_of("life_course")
    for reference in (120, {"period_2": 120}, [120, 120, 7]):
        np.testing.assert_allclose(ratio({"period_2": 121}, reference), ratio([0, 1, 0], 0))
    np.testing.assert_allclose(ratio({"period": 121}, {"period": 120, "period_1": 121}), ratio([0, 1, 1], 0))
    with pytest.raises(ValueError, match="One number cannot be the reference"):
        ratio({"weight": 60, "sex": "male"}, 50)
    with pytest.raises(ValueError, match="'period_3', which X lacks"):
        ratio({"period_1": 1}, {"period_3": 1})


def test_the_surface_takes_rows_too_and_states_its_reference():
    model, ratio = fitted("spline"), ratio_of("spline")
    row = {"intensity": 20, "duration": 30}
    np.testing.assert_allclose(ratio(row), ratio(20, 30))
    np.testing.assert_allclose(ratio(pd.DataFrame([row]), (10, 20)), ratio(20, 30, (10, 20)))
    both = ratio(row | {"sex": "male"}, {"intensity": 0, "duration": 0, "sex": "female"})
    np.testing.assert_allclose(both, ratio(20, 30) * ratio({"sex": "male"}))
    with pytest.raises(ValueError, match="depends on the other exposure"):
        ratio({"intensity": 20}, {"intensity": 10})
    assert "against intensity=0, duration=0" in repr(model.odds_ratio(20, 30))
    nhefs = datasets.load_nhefs()
    model = BivariateSplineLogit(random_state=0).sample_prior(nhefs.X, nhefs.y, 16)
    assert "give reference=(5, 10)" in repr(model.summary())
    assert model.odds_ratio(20, 24, None).equals(model.odds_ratio(20, 24, (5, 10)))
    with pytest.warns(DataWarning, match=r"summary\(\) and effects\(\) are against \(5, 10\)"):
        model.odds_ratio(20, 24)


def test_own_vectors_join_the_comparison():
    f, model = family("life_course"), fitted("life_course")
    table = model.compare_hypotheses(f.X, f.y, vectors={"early": {"period_3": 0, "period_1": 0.8, "period_2": 0.2}})
    assert table["waic"]["early"] == f.fit(weights=[0.8, 0.2, 0], priors={}).waic(f.X, f.y).value
    with pytest.raises(ValueError, match="another row's"):
        model.compare_hypotheses(f.X, f.y, vectors={"free": [1, 0, 0]})


@pytest.mark.parametrize("name", WITH_EVENTS)
def test_one_vocabulary_for_attributable_events(name):
    f, model = family(name), fitted(name)
    events, fraction = model.attributable(f.X, f.y, draws=True).T
    np.testing.assert_allclose(events, fraction * f.y.sum())
    np.testing.assert_allclose(model.attributable_fraction(f.X, f.y, draws=True)[:, 0], fraction)
    assert 0 < np.median(fraction) < 1
    assert not model.attributable(f.X, f.y, above=1e6, draws=True).any()
    doubled = model.attributable(f.X, f.y, sample_weight=np.full(len(f.X), 2), draws=True)
    np.testing.assert_allclose(doubled, np.column_stack([2 * events, fraction]))


def pinned(values):
    return {name: priors.Uniform(value - 1e-9, value + 1e-9) for name, value in values.items()}


def test_the_attributable_fraction_of_a_cohort_and_of_a_case_control_sample():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"exposed": rng.random(40_000) < 0.4}).astype(float)
    y = rng.random(len(X)) < special.expit(-1 + X.exposed)
    model = RelevantExposureClassifier(priors=pinned({"intercept": -1, "effect": 1})).sample_prior(X, y, 16)
    truth = 1 - special.expit(-1) / special.expit(-1 + X.exposed).mean()
    assert abs(model.attributable_fraction(X, y)["median"].item() - truth) < Z * 0.25 / np.sqrt(y.sum())
    miettinen = X.exposed[y].mean() * (1 - np.exp(-1))
    assert model.attributable_fraction(X, y, case_control=True)["median"].item() == pytest.approx(miettinen)


def test_the_hidden_markov_models_attributable_fraction_is_of_the_hazard_at_diagnosis():
    f, model = family("compartmental"), fitted("compartmental")
    cases = f.X[f.y == 1]
    ratios = model.rate_ratio(cases.assign(entry_age=np.ceil(cases.exit_age) - 1), draws=True)
    np.testing.assert_allclose(model.attributable_fraction(f.X, f.y, draws=True)[:, 0], (1 - 1 / ratios).mean(axis=1))
    sampled = CompartmentalHMM(f.exposures, sampling_fractions=(0.1, 0.5)).sample_prior(f.X, f.y, 16)
    events, fraction = sampled.attributable(f.X, f.y, draws=True).T
    np.testing.assert_allclose(events, fraction * 2 * len(cases))


@pytest.mark.parametrize("name", ["life_course", "matched", "follow_up"])
def test_events_due_to_one_period(name):
    f, model = family(name), fitted(name)
    cases, options = f.X[f.y == 1], {"case_control": True, "draws": True}
    caused = model.attributable(f.X, f.y, exposure="period_1", reference=0.5, **options)
    slopes = model.posterior_["effect"] * model.posterior_["weights"][:, 0]
    each = -np.expm1(-np.outer(slopes, cases.period_1 - 0.5))
    parts = [each, each[:, cases.period_1 > 0.5], each[:, cases.period_1 < 0.5]]
    np.testing.assert_allclose(caused[:, ::2].T, [part.sum(axis=1) for part in parts], atol=1e-6)


@pytest.mark.parametrize("name", ["spline", "latency", "compartmental"])
def test_a_reference_of_no_exposure_is_a_cap_at_none(name):
    f, model = family(name), family(name).read()
    capped, removed = (model.attributable(f.X, f.y, draws=True, **how) for how in ({}, {"reference": 0}))
    np.testing.assert_allclose(removed[:, :2], capped)
