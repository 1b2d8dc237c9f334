"""A fit with an alarm warns whenever a result is asked of it: once for each call, and at the caller's line."""

import copy
import inspect
import pickle
import warnings
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot
from sklearn.pipeline import make_pipeline

import sklife
from sklife import Note, plot
from sklife.exceptions import ConvergenceWarning

from ..families import EVERY, family

matplotlib.use("agg")

NO_RESULTS = ("_", "set_", "get_", "fit", "sample_prior")


def with_alarm(name, alarm="DIVERGENCES"):
    """Draws from the prior stand in for a fit, since they take no time."""
    model = family(name).read()
    model.notes_[0] = Note(alarm, "alarm")
    return model


def convergence_warnings(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    pyplot.close("all")
    return [each for each in caught if each.category is ConvergenceWarning]


def assert_warns_once(function, *arguments, alarm="DIVERGENCES", **options):
    caught = convergence_warnings(function, *arguments, **options)
    assert [(each.filename, alarm in str(each.message)) for each in caught] == [(__file__, True)], function


@pytest.mark.parametrize("name", EVERY)
def test_every_method_warns(name):
    f, model = family(name), with_alarm(name)
    known = {"X": f.X, "y": f.y, "x": 20, "z": 20, "x_bins": [0, 20, 200], "z_bins": [0, 20, 200], "value": 1}
    of_other_models = {"heterogeneity", "site_effects", "minimum_risk", "season", "risk_difference"}
    of_other_models |= {"maximum_likelihood"} if name == "spline" else set()  # whose knots are free
    for key, _ in inspect.getmembers(type(model), inspect.isfunction):
        if not key.startswith(NO_RESULTS) and key not in of_other_models:
            takes = inspect.signature(method := getattr(model, key)).parameters
            given = {each: known[each] for each in known if each in takes}
            assert_warns_once(method, **given)
            if "draws" in takes:
                assert_warns_once(method, **given, draws=True)


def test_draws_plots_pipelines_and_tables_of_several_fits_warn():
    f, model = family("life_course"), with_alarm("life_course")
    posterior, several = model.posterior_, {"a": model, "b": copy.deepcopy(model), "prior": f.read()}
    for method in (posterior.summary, posterior.to_frame, posterior.by_chain, posterior.to_arviz):
        assert_warns_once(method)
    assert_warns_once(lambda: posterior["effect"])
    assert_warns_once(posterior.get, "effect")
    for draw in (plot.trace, plot.forest, plot.weights, plot.weight_densities, plot.ternary):
        assert_warns_once(draw, model)
    assert_warns_once(make_pipeline(model).predict_proba, f.X)
    assert_warns_once(sklife.results_table, several)
    assert_warns_once(sklife.compare, several, f.X, f.y)
    assert len(convergence_warnings(lambda: [model.effects() for _ in range(3)])) == 3


def test_a_fit_that_did_not_converge_warns_after_it_is_saved(tmp_path):
    f = family("life_course")
    model = f.make(max_steps=12)
    assert_warns_once(model.fit, f.X, f.y, alarm="did not converge")
    sklife.save(model, tmp_path / "model")
    assert_warns_once(sklife.load(tmp_path / "model").predict, f.X, alarm="NOT CONVERGED")
    stored = sklife.load(next(Path(__file__).parents[1].glob("stored/models_1*/life_course_not_converged.sklife")))
    assert_warns_once(stored.summary, alarm="NOT CONVERGED")


@pytest.mark.parametrize("name", EVERY)
def test_keeping_and_showing_a_model_asks_for_no_result(name, tmp_path):
    model = with_alarm(name)

    def keep_and_show():
        sklife.save(model, tmp_path / "model")
        assert sklife.load(tmp_path / "model").posterior_ == pickle.loads(pickle.dumps(model)).posterior_
        assert "DIVERGENCES" in repr(model.posterior_)
        assert "DIVERGENCES" in model._repr_mimebundle_()["text/html"]

    assert convergence_warnings(keep_and_show) == []


def test_draws_from_the_prior_were_asked_for_and_do_not_warn():
    model = family("life_course").read()
    assert convergence_warnings(model.effects, draws=True) == []
    assert "PRIOR ONLY" in repr(model.effects())
