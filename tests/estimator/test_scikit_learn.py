import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.utils import estimator_checks as checks

from sklife import BivariateSplineLogit, RelevantExposureClassifier, RelevantExposureRegressor
from sklife.exceptions import DataWarning
from sklife.model_selection import CalendarKFold, MatchedKFold

from ..families import BINARY, EVERY, NAMES, family, fitted, predicted

QUICK = {"target_ess": 10, "max_steps": 45, "n_walkers": 16}
BROKEN_CHECKS = (
    {"check_sample_weight_equivalence_on_dense_data": "scikit-learn 1.6 gives the two fits different binary labels"}
    if sklearn.__version__.startswith("1.6.")
    else {}
)
SEARCHES = {
    "life_course": {"weights": ["estimate", [0, 0, 1]]},
    "matched": {"weights": ["estimate", [0, 0, 1]]},
    "follow_up": {"baseline_intervals": [1, 3]},
    "measurement": {"weights": ["estimate", [0, 0, 1]]},
    "spline": {"n_knots": [(0, 0), (0, 1)]},
    "latency": {"latency": [10, 35]},
    "compartmental": {"n_stages": [1, 2]},
    "case_crossover": {"overdispersion": [False, True]},
}


@pytest.mark.filterwarnings("ignore::sklife.exceptions.DataWarning", "ignore::sklife.exceptions.ConvergenceWarning")
@checks.parametrize_with_checks(
    [
        RelevantExposureClassifier(**QUICK),
        RelevantExposureClassifier(weights="free", **QUICK),
        RelevantExposureRegressor(**QUICK),
        BivariateSplineLogit(**QUICK),
    ],
    expected_failed_checks=lambda estimator: BROKEN_CHECKS,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", [*NAMES[2:], "matched", "follow_up"])
@pytest.mark.parametrize(
    "check",
    [
        checks.check_estimator_cloneable,
        checks.check_estimator_repr,
        checks.check_no_attributes_set_in_init,
        checks.check_get_params_invariance,
        checks.check_set_params,
        checks.check_estimators_unfitted,
        checks.check_mixin_order,
        checks.check_valid_tag_types,
        checks.check_do_not_raise_errors_in_init_or_set_params,
        checks.check_estimator_sparse_array,
    ],
)
def test_checks_that_need_no_structured_table(name, check):
    """The others fit random matrices, which are no risk sets, histories or dates; the tests below stand in for them."""
    check(name, family(name).make())


@pytest.mark.filterwarnings("ignore:.*Pareto k above")
@pytest.mark.parametrize("name", EVERY)
def test_the_contract(name):
    f, model = family(name), fitted(name)
    probability = predicted(model, f.X)
    assert probability.shape == model.predict_interval(f.X).shape == (len(f.X), 2)
    assert name == "measurement" or np.allclose(probability.sum(axis=1), 1)
    np.testing.assert_array_equal(predicted(pickle.loads(pickle.dumps(model)), f.X), probability)
    shuffled = f.X.sample(frac=1, random_state=0)
    np.testing.assert_allclose(predicted(model, shuffled), probability[shuffled.index])
    assert model.feature_names_in_.tolist() == list(f.X)
    assert model.get_params() == clone(model).get_params() == f.make().get_params()
    assert hasattr(model, "classes_") == (name in BINARY)
    assert model.score(f.X, f.y, np.full(len(f.X), 2)) == pytest.approx(model.score(f.X, f.y))
    waic, loo = model.waic(f.X, f.y), model.loo(f.X, f.y)
    assert loo.value == pytest.approx(waic.value, abs=0.2 * waic.p_eff)
    with pytest.raises(ValueError, match="params lacks"):
        model.log_likelihood(f.X, f.y, {"coef": [0, 0]})


@pytest.mark.filterwarnings("ignore:.*more exposure than any")
@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", EVERY)
def test_pipelines_and_searches(name, routing):
    f = family(name)
    spline = SplineTransformer(n_knots=2, degree=2, include_bias=False)
    columns = make_column_transformer((spline, ["weight"]), remainder="passthrough", verbose_feature_names_out=False)
    pipeline = make_pipeline(columns, f.make(target_ess=100)).set_output(transform="pandas")
    grid = {f"{pipeline.steps[-1][0]}__{key}": values for key, values in SEARCHES[name].items()}
    with sklearn.config_context(enable_metadata_routing=routing):
        search = GridSearchCV(pipeline, grid, cv=f.cv, n_jobs=2, error_score="raise").fit(f.X, f.y)
        assert np.isfinite(search.cv_results_["mean_test_score"]).all()
        assert search.score(f.X, f.y) == search.best_estimator_[-1].score(
            search.best_estimator_[:-1].transform(f.X), f.y
        )
    assert search.best_index_ == 0 or name not in ("life_course", "latency")


@pytest.mark.parametrize("name", EVERY)
def test_cross_validation_is_the_fit_on_each_fold(name):
    f, options = family(name), {"target_ess": 100} | ({"latency": 10} if name == "latency" else {})
    cv, method = KFold(2) if f.cv == 2 else f.cv, "predict_proba" if name in BINARY else "predict"
    train, test = next(cv.split(f.X))
    model = f.fit(f.X.iloc[train], f.y.iloc[train], **options)
    assert cross_val_score(f.make(**options), f.X, f.y, cv=cv)[0] == model.score(f.X.iloc[test], f.y.iloc[test])
    np.testing.assert_array_equal(
        cross_val_predict(f.make(**options), f.X, f.y, cv=cv, method=method)[test],
        getattr(model, method)(f.X.iloc[test]),
    )


@pytest.mark.filterwarnings("ignore:.*more exposure than any", "ignore:The excess is as low as it can go")
def test_cross_val_predict_reverses_case_and_control_but_not_in_silence():
    f = family("latency")
    with pytest.warns(DataWarning, match="labels may be reversed"):
        cross_val_predict(f.make(latency=10), f.X, f.y.map({0: "control", 1: "case"}), cv=f.cv, method="predict_proba")


@pytest.mark.parametrize("options", [{}, {"shuffle": True, "random_state": 0}])
def test_splitters_keep_groups_whole(options):
    X = pd.DataFrame(
        {"date": pd.date_range("2003-11-20", periods=400).strftime("%d/%m/%Y"), "set": np.arange(400) % 37}
    ).sample(frac=1, random_state=0)
    for splitter, groups in [(MatchedKFold(4, **options), X.set), (CalendarKFold(4, **options), X.date.str[3:])]:
        folds = list(splitter.split(X))
        assert sorted(np.concatenate([test for _, test in folds])) == list(range(400))
        assert all(
            not set(groups.iloc[train]) & set(groups.iloc[test]) and len(train) + len(test) == 400
            for train, test in folds
        )
    with pytest.raises(ValueError, match="14 months, fewer than n_splits=20"):
        next(CalendarKFold(20).split(X))
