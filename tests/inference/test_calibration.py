"""Simulation-based calibration: with parameters drawn from the priors and data from the model, the rank of the truth
among the posterior draws is uniform. The data come from the generators or from here, never from a likelihood."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, special, stats
from sklearn.utils import Bunch

import sklife
from sklife import datasets, priors
from sklife._data.lags import Lagged
from sklife._data.table import Table
from sklife.simulation import run_grid
from sklife.terms import DistributedLag, Spline, Windows

pytestmark = pytest.mark.slow

N_REPLICATES = 200
MORE_REPLICATES = {"life course": 1000, "power prior": 1000}  # where fits are cheap
# The chance that a right sampler fails one variant, over all its parameters and both tests.
FALSE_ALARM = 0.002
SETTINGS = {"target_ess": 400}


def drawn(given, rng, **sizes):
    return {name: prior.sample(sizes.get(name), rng) for name, prior in given.items()}


LIFE = {"intercept": priors.Normal(0, 1), "effect": priors.Normal(0.5, 1.5), "weights": priors.Dirichlet([1, 1, 1])}
GROUPS = LIFE | {
    "effect_sd": priors.HalfNormal(0.5),
    "intercept_sd": priors.HalfNormal(0.5),
    "concentration": priors.Poisson(10, 6),
}


def life_course(random_state, grouped=False):
    rng = np.random.default_rng(random_state)
    return datasets.make_life_course(
        400, n_groups=4 if grouped else None, random_state=rng, **drawn(GROUPS if grouped else LIFE, rng)
    )


SPLINE = {
    "intercept": priors.Normal(0, 1),
    "surface_coef": priors.StudentT(3, 0, 0.5),
    "coef": priors.StudentT(3, 0, 0.5),
}


def spline(random_state, n_knots=(1, 1)):
    rng = np.random.default_rng(random_state)
    (x, z), c = np.round(rng.uniform(0.1, 3, (2, 400)), 1) * (rng.random(400) < 0.8), rng.normal(size=400)
    truth = drawn(SPLINE, rng, surface_coef=(n_knots[0] + 2) * (n_knots[1] + 2) - 1, coef=1)
    bases = []
    for name, values, count in zip(("knots_x", "knots_z"), (x, z), n_knots):
        truth[name] = np.sort(rng.uniform(*np.quantile(values[values > 0], [0.05, 0.95]), count))
        bases.append([np.ones(400), values, *(np.maximum(values - knot, 0) for knot in truth[name])])
    eta = (
        np.append(truth["intercept"], truth["surface_coef"]) @ [a * b for b in bases[1] for a in bases[0]]
        + truth["coef"] * c
    )
    return Bunch(X=np.column_stack([x, z, c]), y=rng.random(400) < special.expit(eta), truth=truth, eta=eta)


LAG = {"effect": priors.LogNormal(-1.5, 1), "lag": priors.LogNormal(np.log(10), 0.6), "coef": priors.Normal(0, 0.5)}
LOGNORMAL = {
    "effect": priors.Normal(0.05, 0.05),
    "latency_mode": priors.LogNormal(np.log(8), 0.5),
    "latency_cv": priors.LogNormal(np.log(0.4), 0.5),
}
LINEAR_LOGNORMAL = LOGNORMAL | {"effect": LAG["effect"]}
DOSES = [f"dose_{j}" for j in range(1, 71)]


def latency(random_state, given, form):
    rng = np.random.default_rng(random_state)
    truth = {name.replace("latency_mode", "lag"): float(value) for name, value in drawn(given, rng).items()}
    return datasets.make_risk_sets(150, shape=25, form=form, random_state=rng, **truth)


BENDS = {
    "quadratic": priors.Normal(0, 0.005),
    "exponential": priors.Normal(0, 0.02),
    "power": priors.LogNormal(0, 0.3),
    "threshold": priors.Uniform(0, 10),
}
TIMINGS = {10: {}, "estimate": {"lag": LAG["lag"]}, "lognormal": {k: v for k, v in LOGNORMAL.items() if k != "effect"}}
NEAR_THE_CLIFF = {"effect": priors.Normal(0.05, 0.2)}


def possible(random_state, make):
    """The prior is cut off where any of these members' rate ratios is not positive, so they stay and it is redrawn."""
    rng = np.random.default_rng(random_state)
    seed = rng.integers(2**32)
    while True:
        try:
            return make(rng, seed)
        except ValueError as error:
            if "impossible rate ratio" not in str(error):
                raise


def bent(random_state, given):
    def make(rng, seed):
        truth = {name: float(value) for name, value in drawn(given, rng).items()}
        arguments = {name.replace("latency_mode", "lag"): value for name, value in truth.items()}
        factor = np.exp(arguments.pop("modifier_coef", 0))
        steep = {"shape": 25} if "lag" in given else {}
        data = datasets.make_risk_sets(150, random_state=seed, **steep, **arguments)
        if "modifier_coef" not in given:
            return Bunch(X=data.X, y=data.y, truth=truth)
        slopes = {name: factor * arguments[name] for name in ("effect", "dose_quadratic")}
        late = datasets.make_risk_sets(150, random_state=seed + 1, **steep, **arguments | slopes)
        X = pd.concat([data.X.assign(late=0), late.X.assign(late=1, set=late.X["set"] + 150)], ignore_index=True)
        return Bunch(X=X, y=np.concatenate([data.y, late.y]), truth=truth)

    return possible(random_state, make)


def of_shape(shape, timing, modifiers=None):
    given = NEAR_THE_CLIFF | {f"dose_{shape}": BENDS[shape]} | TIMINGS[timing]
    given |= {"modifier_coef": priors.Normal(0, 0.7)} if modifiers else {}
    model = sklife.LaggedExcessRateRatio(DOSES, latency=timing, dose_response=shape, modifiers=modifiers, priors=given)
    return bent, {"given": given}, model


def in_windows(heights):
    return lambda years: np.select([years >= 25, years >= 15, years >= 5], heights[::-1])


def natural(heights):
    return lambda years: interpolate.CubicSpline([0, 10, 20, 40], heights, bc_type="natural")(years) * (years <= 40)


def fading(heights):
    """The cubic spline with knots at 10 and 20 that passes through these heights, and ends flat at 0."""
    times, knots = [0, 10 / 3, 10, 70 / 3, 40], [0] * 4 + [10, 20] + [40] * 4
    curve = interpolate.make_interp_spline(times, [*heights, 0], t=knots, bc_type=(None, [(1, 0)]))
    return lambda years: curve(np.minimum(years, 40))


def by_time(random_state, weights, size, form, prior):
    def make(rng, seed):
        heights = prior.sample(size, rng)
        data = datasets.make_risk_sets(150, effect=1, weights=weights(heights), form=form, random_state=seed)
        return Bunch(X=data.X, y=data.y, truth={"effect": heights})

    return possible(random_state, make)


def of_basis(term, weights, size, form):
    prior = NEAR_THE_CLIFF["effect"] if form == "linear" else LOGNORMAL["effect"]
    model = sklife.LaggedExcessRateRatio(DOSES, latency=term, form=form, priors={"effect": prior})
    return by_time, {"weights": weights, "size": size, "form": form, "prior": prior}, model


KNOTS = {"knots": [10, 20], "boundary": (0, 40)}

HMM = {
    "intercept": priors.Normal(-9.5, 0.3),
    "exposure_power": priors.Normal(0.4, 0.08),
    "age_effect": priors.Normal(0.06, 0.005),
    "start_age_effect": priors.Normal(-0.03, 0.01),
    "quit_effect": priors.Normal(-0.04, 0.02),
    "sojourn_mean": priors.LogNormal(np.log(3), 0.75),
    "sojourn_age_effect": priors.Normal(0, 0.01),
}


def hmm(random_state):
    rng = np.random.default_rng(random_state)
    return datasets.make_cohort(400, params=drawn(HMM, rng), random_state=rng)


def power_prior(random_state):
    rng = np.random.default_rng(random_state)
    a0 = rng.beta(2, 2)
    data = datasets.make_daily_counts(200, effect=rng.normal(0.05, 0.04 / np.sqrt(2 * a0)), random_state=rng)
    data.truth["a0"] = a0
    return data


SLOPES = {name: LIFE[name] for name in ("effect", "weights")}
MEASURED = LIFE | {"sigma": priors.LogNormal(0, 0.5)}
HAZARD = {"effect": priors.Normal(0.3, 0.5), "weights": LIFE["weights"], "baseline_hazard": priors.Gamma(4, 50)}
MODIFIED = {"modifier_coef": priors.Normal(0, 0.5), "coef": priors.Normal(0, 1e-3)}


def designed(random_state, design, given, n_groups=None):
    rng = np.random.default_rng(random_state)
    truth = drawn({name: given[name] for name in given if name != "coef"}, rng, baseline_hazard=3)
    return datasets.make_life_course(300, design=design, n_groups=n_groups, random_state=rng, **truth)


def of_design(design, given, kind, **options):
    scenario = {"design": design, "given": given, "n_groups": 4 if "group" in options else None}
    return designed, scenario, kind(priors=given, **options)


def with_modifier_and_offset(rng, data, per_unit):
    """`per_unit` are the (row, element) columns that each element of modifier_coef multiplies. `data` has an `eta`."""
    m, offset, slopes = (
        rng.normal(size=len(data.X)),
        rng.normal(size=len(data.X)),
        CHANGE.sample(per_unit.shape[1], rng),
    )
    eta = data.eta + m * (per_unit @ slopes) + offset
    X = pd.DataFrame(data.X).rename(columns=str).assign(m=m, offset=offset)
    return Bunch(X=X, y=rng.random(len(X)) < special.expit(eta), truth=data.truth | {"modifier_coef": slopes})


CHANGE = priors.Normal(0, 0.2)
CHANGED = {"modifier_coef": CHANGE, "coef[m]": priors.Normal(0, 1e-4)}
FREE = {"intercept": LIFE["intercept"], "period_effect": priors.Normal(0, 0.7)}


def modified_free_weights(random_state):
    rng = np.random.default_rng(random_state)
    x, truth = rng.normal(size=(400, 3)), drawn(FREE, rng, period_effect=3)
    return with_modifier_and_offset(
        rng, Bunch(X=x, truth=truth, eta=truth["intercept"] + x @ truth["period_effect"]), x
    )


def modified_spline(random_state):
    data = spline(random_state, (1, 0))
    x, z, hinge = *data.X.T[:2], np.maximum(data.X[:, 0] - data.truth["knots_x"], 0)
    del data.truth["coef"]  # which the modifier's own joins
    terms = np.column_stack([x, hinge, z, x * z, hinge * z])
    return with_modifier_and_offset(np.random.default_rng([random_state, 1]), data, terms)


def matched_spline(random_state):
    """Sets of five with two cases each, drawn from among all the pairs."""
    rng, data = np.random.default_rng([random_state, 1]), spline(random_state)
    pairs = np.array([pair for pair in itertools.product([0, 1], repeat=5) if sum(pair) == 2])
    chosen = (data.eta.reshape(-1, 5) @ pairs.T + rng.gumbel(size=(80, 10))).argmax(axis=1)
    return Bunch(X=np.column_stack([data.X, np.arange(400) // 5]), y=pairs[chosen].ravel(), truth=data.truth)


def modified_latency(random_state):
    rng = np.random.default_rng(random_state)
    truth = {name: float(value) for name, value in drawn(MODIFIED_LAG, rng).items()}
    effects = truth["effect"] * np.exp([0, truth["modifier_coef"]])
    parts = [datasets.make_risk_sets(80, shape=25, effect=each, lag=truth["lag"], random_state=rng) for each in effects]
    X = pd.concat([part.X.assign(set=part.X.set + 1000 * k, late=k) for k, part in enumerate(parts)], ignore_index=True)
    return Bunch(X=X, y=np.concatenate([part.y for part in parts]), truth=truth)


POOLED = {"effect": priors.Normal(0.1, 0.3), "effect_sd": priors.HalfNormal(0.25)}
META = POOLED | {
    "modifier_coef": priors.Normal(0, 0.2),
    "coef": priors.Normal(0, 0.2),
    "coef_sd": priors.HalfNormal(0.2),
}
SURFACE = DistributedLag("temperature", 3, curve=Spline(3), lag_curve=Spline(2))


def shared_out(X, eta, mean_count, rng):
    """Counts whose total in each window owes nothing to the parameters, as the conditional likelihood takes it."""
    y = np.zeros(len(X), int)
    for days in X.groupby([X.site, X.date.dt.to_period("M"), X.date.dt.weekday]).indices.values():
        y[days] = rng.multinomial(rng.poisson(mean_count * len(days)), special.softmax(np.asarray(eta)[days]))
    return y


def pooled_lines(random_state, mean_count):
    rng = np.random.default_rng(random_state)
    truth = {name: float(value) for name, value in drawn(POOLED, rng).items()}
    return datasets.make_daily_counts(365, n_sites=8, mean_count=mean_count, random_state=rng, **truth)


def meta_regression(random_state):
    rng = np.random.default_rng(random_state)
    truth, X = drawn(META, rng), datasets.make_daily_counts(200, n_sites=8, random_state=rng).X
    X, site = X.assign(wind=rng.normal(size=len(X)), height=X.site / 4), X.site - 1
    truth["site_effect"] = rng.normal(
        truth["effect"] + truth["modifier_coef"] * np.arange(1, 9) / 4, truth["effect_sd"]
    )
    truth["site_coef"] = rng.normal(truth["coef"], truth["coef_sd"], 8)
    eta = truth["site_effect"][site] * X.exposure + truth["site_coef"][site] * X.wind
    return Bunch(X=X, y=shared_out(X, eta, 1, rng), truth=truth)


def pooled_curves(random_state, mean_count):
    """The parameters mean nothing without the surface's basis, so that alone is the package's."""
    rng = np.random.default_rng(random_state)
    X = datasets.make_distributed_lag(365, max_lag=3, n_sites=6, random_state=rng).X
    surface = Lagged.read(Table(X), SURFACE).surfaces(Table(X))["temperature"]
    truth, scatter = drawn(POOLED, rng, effect=6, effect_sd=4), stats.wishart(4, np.eye(3)).rvs(random_state=rng)
    correlations, sds = np.eye(6), truth["effect_sd"][[0, 1, 2, 3, 3, 3]]
    correlations[:3, :3] = scatter / np.sqrt(np.outer(np.diag(scatter), np.diag(scatter)))  # uniform over all such
    truth["effect_corr"] = correlations[np.tril_indices(3, -1)]
    truth["site_effect"] = rng.multivariate_normal(truth["effect"], correlations * np.outer(sds, sds), 6)
    eta = (surface.coded(X[surface.columns].to_numpy()) * truth["site_effect"][X.site - 1]).sum(axis=1)
    return Bunch(X=X, y=shared_out(X, eta, mean_count, rng), truth=truth)


def by_site(exposure, given, **options):
    return sklife.CaseCrossoverBayes([exposure], site="site", pooling="partial", priors=given, **options)


MODIFIED_LAG = {"effect": LAG["effect"], "lag": LAG["lag"], "modifier_coef": priors.Normal(0, 0.7)}
FOLLOWED = {"entry": "entry", "baseline_intervals": [4, 8]}
SPREADS = {name: GROUPS[name] for name in GROUPS if name not in LIFE}
VARIANTS = {
    "pooled lines": (pooled_lines, {"mean_count": 10}, by_site("exposure", POOLED)),
    "pooled lines, sparse": (pooled_lines, {"mean_count": 0.1}, by_site("exposure", POOLED)),
    "pooled curves": (pooled_curves, {"mean_count": 10}, by_site(SURFACE, POOLED)),
    "pooled curves, sparse": (pooled_curves, {"mean_count": 0.1}, by_site(SURFACE, POOLED)),
    "pooled meta-regression": (meta_regression, {}, by_site("exposure", META, modifiers=["height"])),
    "matched sets": of_design("matched", SLOPES, sklife.RelevantExposureClassifier, strata="set"),
    "measurements": of_design("measurement", MEASURED, sklife.RelevantExposureRegressor),
    "follow-up": of_design("follow_up", HAZARD, sklife.RelevantExposureHazard, **FOLLOWED),
    "measurements in groups": of_design(
        "measurement", MEASURED | SPREADS, sklife.RelevantExposureRegressor, group="group"
    ),
    "follow-up in groups": of_design(
        "follow_up", HAZARD | SPREADS, sklife.RelevantExposureHazard, group="group", **FOLLOWED
    ),
    "modified groups": of_design(
        "measurement",
        MEASURED | SPREADS | MODIFIED,
        sklife.RelevantExposureRegressor,
        group="group",
        modifiers=["modifier"],
    ),
    "modified free weights": (
        modified_free_weights,
        {},
        sklife.RelevantExposureClassifier(weights="free", modifiers=["m"], offset="offset", priors=FREE | CHANGED),
    ),
    "modified free knots": (
        modified_spline,
        {},
        sklife.BivariateSplineLogit(
            ["0", "1"], n_knots=(1, 0), modifiers=["m"], offset="offset", priors=SPLINE | CHANGED
        ),
    ),
    "modified effect": of_design("binary", LIFE | MODIFIED, sklife.RelevantExposureClassifier, modifiers=["modifier"]),
    "modified excess": (
        modified_latency,
        {},
        sklife.LaggedExcessRateRatio(DOSES, modifiers=["late"], priors=MODIFIED_LAG),
    ),
    "free knots in matched sets": (
        matched_spline,
        {},
        sklife.BivariateSplineLogit(strata=3, priors={name: SPLINE[name] for name in ("surface_coef", "coef")}),
    ),
    "life course": (life_course, {}, sklife.RelevantExposureClassifier(priors=LIFE)),
    "hierarchical weights": (
        life_course,
        {"grouped": True},
        sklife.RelevantExposureClassifier(group="group", priors=GROUPS),
    ),
    "free knots (1, 1)": (spline, {}, sklife.BivariateSplineLogit(priors=SPLINE)),
    "free knots (2, 0)": (spline, {"n_knots": (2, 0)}, sklife.BivariateSplineLogit(n_knots=(2, 0), priors=SPLINE)),
    "estimated lag": (latency, {"given": LAG, "form": "linear"}, sklife.LaggedExcessRateRatio(DOSES, priors=LAG)),
    "lognormal latency, linear": (
        latency,
        {"given": LINEAR_LOGNORMAL, "form": "linear"},
        sklife.LaggedExcessRateRatio(DOSES, latency="lognormal", priors=LINEAR_LOGNORMAL),
    ),
    "lognormal latency, log-linear": (
        latency,
        {"given": LOGNORMAL, "form": "loglinear"},
        sklife.LaggedExcessRateRatio(DOSES, latency="lognormal", form="loglinear", priors=LOGNORMAL),
    ),
    "windows, linear": of_basis(Windows(5, 15, 25), in_windows, 3, "linear"),
    "windows, log-linear": of_basis(Windows(5, 15, 25), in_windows, 3, "loglinear"),
    "spline weights": of_basis(Spline(**KNOTS), natural, 4, "loglinear"),
    "spline weights, zero at the end": of_basis(Spline(**KNOTS, zero_at_end=True), fading, 4, "loglinear"),
    **{f"{shape} response, latency {timing}": of_shape(shape, timing) for shape in BENDS for timing in TIMINGS},
    "quadratic response with a modifier": of_shape("quadratic", "estimate", ["late"]),
    "hidden Markov model": (
        hmm,
        {},
        sklife.CompartmentalHMM([f"cigs_{j}" for j in range(1, 91)], age_dependent_sojourn=True, priors=HMM),
    ),
    "power prior": (
        power_prior,
        {},
        sklife.CaseCrossoverBayes(priors={"effect": priors.PowerPrior([0.02, 0.08], [0.04, 0.04], priors.Beta(2, 2))}),
    ),
}


def calibrate(variant, n_jobs=2):
    """The smallest p-value, times the number of tests: of uniform ranks, and of the variance of their normal scores."""
    generator, scenario, model = VARIANTS[variant]
    results = run_grid(
        generator,
        {variant: scenario},
        model.set_params(**SETTINGS),
        MORE_REPLICATES.get(variant, N_REPLICATES),
        n_jobs=n_jobs,
    )
    assert (results.error == "").all()
    results = results[results.groupby("estimand").sd.transform("max") > 0]
    p_values = []
    for _, ranks in results.groupby("estimand")["rank"]:
        spread = stats.chi2(len(ranks)).cdf((stats.norm.ppf(ranks) ** 2).sum())
        p_values += [stats.kstest(ranks, "uniform").pvalue, 2 * min(spread, 1 - spread)]
    report = {"parameters": results.estimand.nunique(), "converged": results.converged.mean()}
    report |= {
        "coverage": results.truth.between(results.lower, results.upper).mean(),
        "p": min(1, min(p_values) * len(p_values)),
    }
    print(f"\n{variant}: {pd.Series(report).round(3).to_dict()}")
    return report


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_ranks_are_uniform(variant):
    report = calibrate(variant)
    assert report["p"] > FALSE_ALARM
    assert report["converged"] > 0.97


def every_row_twice(random_state):
    data = life_course(random_state)
    rows = data.X.index.repeat(2)
    return Bunch(X=data.X.loc[rows], y=data.y.loc[rows], truth=data.truth)


def test_a_wrong_posterior_is_caught(monkeypatch):
    """Counting every row twice makes the posterior too narrow by a factor of 1.4."""
    monkeypatch.setitem(VARIANTS, "life course", (every_row_twice, *VARIANTS["life course"][1:]))
    assert calibrate("life course")["p"] < FALSE_ALARM
