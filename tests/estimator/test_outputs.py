"""The public tables that the plots draw."""

import numpy as np
import pytest

import sklife

from ..families import EVERY, WITH_EVENTS, family, fitted, predicted


@pytest.mark.parametrize("name", WITH_EVENTS)
def test_intervals_are_those_of_the_summary(name):
    model = fitted(name)
    table = model.intervals(prob=0.8)
    assert table.equals(model.summary(0.8).loc[table.index, ["median", "lower", "upper"]])
    draws = model.intervals(["coef", "coef[weight]"], exponentiate=True, draws=True)
    np.testing.assert_allclose(draws, np.exp(model.posterior_["coef"]))


@pytest.mark.parametrize("parameters", [0.9, [], "nope", [["effect"]]], ids=str)
def test_what_names_no_parameter_is_refused(parameters):
    with pytest.raises(ValueError, match="There is no parameter.*Use one of"):
        fitted("life_course").intervals(parameters)


def test_a_day_alone_in_its_window_keeps_its_events_in_the_predictive_check():
    f = family("case_crossover")
    with pytest.warns(sklife.exceptions.DataWarning, match="no referent day"):
        table = fitted("case_crossover").predictive_check(f.X[::3], f.y[::3])
    assert table["mean"].sum() == pytest.approx(table["observed"].sum())


def test_a_set_with_no_control_keeps_its_case_in_the_predictive_check():
    f = family("latency")
    kept = (f.y == 1) | (f.X.set > 20)
    with pytest.warns(sklife.exceptions.DataWarning, match="no control"):
        table = fitted("latency").predictive_check(f.X[kept], f.y[kept])
    assert table["mean"].sum() == pytest.approx(table["observed"].sum())


def test_a_subclass_scores_without_the_rows_that_fit_left_out():
    class Logged(sklife.RelevantExposureClassifier):
        def fit(self, X, y, **options):
            return super().fit(X, y, **options)

    f = family("life_course")
    X, weights = f.X.assign(sex=f.X.sex.mask(f.X.index < 5, "other")), f.X.index >= 5
    model = Logged(f.exposures, target_ess=100, random_state=0).fit(X, f.y, sample_weight=weights)
    assert model.score(X, f.y, weights) == model.score(X[weights], f.y[weights])


@pytest.mark.parametrize("name", EVERY)
def test_the_far_tails_of_the_default_priors_give_numbers(name):
    f = family(name)
    model = f.make(random_state=0).sample_prior(f.X, f.y, 2000)
    assert all(np.isfinite(draws).all() for draws in model.posterior_.values())
    assert np.isfinite(predicted(model, f.X)).all()
    assert np.isfinite(model.predictive_check(f.X, f.y, n_bins=3)).all(axis=None)
