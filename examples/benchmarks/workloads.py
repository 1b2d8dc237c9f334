"""The workloads: an sklife model with its table, and the same data and priors as plain arrays for the peers."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import sklife
from sklife import datasets, preprocessing

DATA = Path(os.environ.get("SKLIFE_REFERENCE_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))


@dataclass
class Workload:
    """`arrays()` is the peers' data, for the model `peer`. They run `chains` of `warm_up` and `draws` iterations.

    With `once`, they are too slow for the full length, or for more than one run. The samplers in `without` have no
    program for the model, or cannot apply to it.
    """

    model: object
    X: pd.DataFrame
    y: pd.Series
    peer: str
    arrays: object
    chains: int = 4
    warm_up: int = 500
    draws: int = 1000
    dense: bool = True
    once: bool = False
    without: tuple[str, ...] = ()


def life_course(scale=1):
    data = datasets.make_life_course(3000 * scale, random_state=0)
    x = data.X.to_numpy()

    def arrays():
        return {
            "N": len(x),
            "T": 3,
            "x": x - x.mean(axis=0),
            "centre": x.mean(axis=0),
            "y": data.y,
            "s": np.sqrt(data.X.var().mean()),
        }

    return Workload(sklife.RelevantExposureClassifier(), data.X, data.y, "life_course", arrays)


def hierarchical(scale=1):
    data = datasets.make_life_course(720 * scale, weights=(0.5, 0.3, 0.2), effect=1.2, n_groups=5, random_state=0)
    periods, group = data.X.drop(columns="group"), data.X.group

    def arrays():
        return {
            "J": 5,
            "N": len(group) // 5,
            "x": np.array([rows for _, rows in periods.fillna(0).groupby(group)]),
            "y": np.array([rows for _, rows in data.y.groupby(group)]),
            "total": periods.groupby(group).sum() / len(group),
            "s": np.sqrt(periods.var().mean()),
        }

    return Workload(
        sklife.RelevantExposureClassifier(group="group"), data.X, data.y, "hierarchical", arrays, dense=False
    )


def _copied_sets(df, scale):
    return pd.concat([df.assign(set=df.set + 1000 * copy) for copy in range(scale)], ignore_index=True)


def matched(scale=1):
    df = _copied_sets(pd.read_csv(DATA / "miners_matched.csv"), scale).sort_values("set", kind="stable")
    names = ["wlm_under_35", "wlm_35_44", "wlm_45_plus"]

    def arrays():
        s, members = np.sqrt(df[names].var().mean()), df.groupby("set").size()
        x = df[names] / s
        return {"N": len(x), "S": len(members), "T": 3, "x": x, "observed": df.case @ x, "members": members, "s": s}

    model = sklife.RelevantExposureClassifier(names, strata="set")
    return Workload(model, df[["set", *names]], df.case, "matched", arrays, without=("numpyro",))


def _spline(X, y, **peer):
    def arrays():
        exposures, others = X.iloc[:, :2], pd.get_dummies(X.iloc[:, 2:], drop_first=True, dtype=float)
        spread, binary = exposures.std().to_numpy(), others.nunique() == 2
        pairs, pair = np.unique(exposures / spread, axis=0, return_inverse=True)
        ranges = (
            np.array([np.quantile(column[column > 0], [0.05, 0.95]) for _, column in exposures.items()])
            / spread[:, None]
        )
        unit = others.std().mask(binary, 1)
        sizes = {"N": len(X), "U": len(pairs), "P": others.shape[1], "pair": pair.ravel() + 1, "y": y}
        return sizes | {
            "x": pairs[:, 0],
            "z": pairs[:, 1],
            "c": (others - others.mean()) / unit,
            "range": ranges,
            "spread": spread,
            "unit": unit,
            "centre": others.mean(),
        }

    return Workload(sklife.BivariateSplineLogit(), X, y, "spline", arrays, **peer)


def spline_nhefs(scale=1):
    """Ten times the size is a bootstrap sample, with ages jittered so that its rows do not collapse."""
    data = datasets.load_nhefs()
    if scale == 1:
        return _spline(data.X, data.y, warm_up=300, draws=500, once=True)
    rng = np.random.default_rng(0)
    rows = rng.integers(len(data.X), size=scale * len(data.X))
    X = data.X.iloc[rows].reset_index(drop=True)
    return _spline(X.assign(age=X.age + rng.random(len(X))), data.y.iloc[rows].reset_index(drop=True))


def spline_20000(scale=1):
    data = datasets.make_bivariate_spline(20_000 * scale, n_confounders=5, random_state=0)
    return _spline(data.X, data.y, chains=1, warm_up=150, draws=250, once=True)


def _risk_sets(scale):
    df = pd.read_csv(DATA / "miners_risk_sets.csv").merge(pd.read_csv(DATA / "miners_radon_by_age.csv"), on="id")
    return _copied_sets(df, scale), [f"wlm_{j}" for j in range(1, 81)]


def _doses(df, names):
    """The doses before each set's age; where they are not 0; the distinct times since those, and which each has."""
    doses = df[names].to_numpy() / 100 * (np.arange(1, 81) <= df[["age"]].to_numpy())
    row, year = np.nonzero(doses)
    times, time = np.unique(np.round(df.age.to_numpy()[row] - year - 0.5, 9), return_inverse=True)
    return doses, row, year, times, time


def _miners(latency, scale):
    df, names = _risk_sets(scale)

    def arrays():
        """Each set is two rows of a sparse matrix over the distinct times: its case, and the sum of its members."""
        doses, row, year, times, time = _doses(df, names)
        which, case, n = pd.factorize(df.set)[0], df.case.to_numpy()[row] == 1, df.set.nunique()
        entries = np.append(doses[row, year][case], doses[row, year])
        matrix = sparse.csr_array(
            (entries, (np.append(which[row][case], n + which[row]), np.append(time[case], time))), (2 * n, len(times))
        )
        totals = doses.sum(axis=1)
        return {
            "S": n, "U": len(times), "Z": matrix.nnz, "w": matrix.data, "v": matrix.indices + 1, "u": matrix.indptr + 1,
            "log_time": np.log(times), "members": np.bincount(which), "s": totals.std(ddof=1),
            "lowest": -1 / totals.max(), "lognormal": int(latency == "lognormal"),
        }  # fmt: skip

    model = sklife.LaggedExcessRateRatio(names, per=100, latency=latency)
    return Workload(model, df[["set", "age", *names]], df.case, "latency", arrays)


def miners_lag(scale=1):
    return _miners("estimate", scale)


def miners_lognormal(scale=1):
    return _miners("lognormal", scale)


def dose_response(scale=1):
    df, names = _risk_sets(scale)

    def arrays():
        rows = df.sort_values(["set", "case"], ascending=[True, False])
        doses, row, year, times, time = _doses(rows, names)
        s, members = doses.sum(axis=1).std(ddof=1), rows.groupby("set").size()
        matrix = sparse.csr_array((doses[row, year] / s, (row, time)), (len(rows), len(times)))
        return {
            "N": len(rows), "S": len(members), "U": len(times), "Z": matrix.nnz, "w": matrix.data,
            "v": matrix.indices + 1, "u": matrix.indptr + 1, "log_time": np.log(times), "members": members, "s": s,
        }  # fmt: skip

    model = sklife.LaggedExcessRateRatio(names, per=100, latency="estimate", dose_response="power")
    return Workload(model, df[["set", "age", *names]], df.case, "dose_response", arrays, without=("numpyro",))


def hmm(scale=1):
    data = datasets.make_cohort(2281 * scale, random_state=0)

    def arrays():
        smoking, age = data.X[data.exposures].ffill(axis=1).to_numpy(), np.arange(90)
        latest = np.maximum.accumulate(np.where(smoking > 0, age, -1), axis=1)
        started = latest >= 0
        columns = [
            np.log((smoking + 0.05).cumsum(axis=1)),
            age + 0 * smoking,
            started * started.argmax(axis=1)[:, None],
            started * (age - latest),
        ]
        features = np.stack(columns, axis=2)
        first, last = data.X.entry_age.to_numpy(int), np.ceil(data.X.exit_age.to_numpy()).astype(int) - 1
        followed = features[(age >= first[:, None]) & (age <= last[:, None])]
        centre, spread = followed.mean(axis=0), followed.std(axis=0, ddof=1)
        x = ((features - centre) / spread)[age < last[:, None]]
        return {
            "N": len(last),
            "M": len(x),
            "x": x,
            "first": first,
            "last": last,
            "y": data.y,
            "observed": data.X.exit_age - last,
            "centre": centre,
            "spread": spread,
        }

    model = sklife.CompartmentalHMM(data.exposures)
    return Workload(model, data.X, data.y, "hmm", arrays, chains=2, warm_up=400, draws=600, once=True)


def london(scale=1):
    df = pd.read_csv(DATA / "london_ozone.csv")
    df = pd.concat([df.assign(site=copy) for copy in range(scale)], ignore_index=True)

    def arrays():
        stratum = pd.factorize(pd.to_datetime(df.date).dt.strftime("%Y-%m-%w"))[0]
        x = df[["ozone", "temperature"]]
        scaled = ((x - x.groupby(stratum).transform("mean")) / x.std()).to_numpy()
        adder = sparse.csr_array((np.ones(len(df)), (stratum, np.arange(len(df)))))
        return {
            "N": len(df),
            "S": adder.shape[0],
            "x": scaled,
            "observed": df.deaths.to_numpy() @ scaled,
            "events": adder @ df.deaths,
            "v": adder.indices + 1,
            "u": adder.indptr + 1,
            "spread": x.std(),
        }

    return Workload(
        sklife.CaseCrossoverBayes(["ozone"], site="site"),
        df[["date", "site", "ozone", "temperature"]],
        df.deaths,
        "case_crossover",
        arrays,
    )


def pooled(scale=1):
    """The summer effect of heat in ten regions. Ten times the size is a hundred sites."""
    df, name = pd.read_csv(DATA / "england_wales_regions.csv"), "temperature_mean0_1"
    df = preprocessing.add_moving_average(df, "temperature", range(2), site="site")
    df = df[pd.to_datetime(df.date).dt.month.between(6, 9)]
    df = pd.concat([df.assign(site=df.site + f"_{copy}") for copy in range(scale)], ignore_index=True)

    def arrays():
        rows = df.assign(stratum=pd.to_datetime(df.date).dt.strftime("%Y-%m-%w")).sort_values(["site", "stratum"])
        strata, n, spread = rows.groupby(["site", "stratum"]), df.site.nunique(), df[name].std()
        x = 0.01 * (rows[name] - strata[name].transform("mean")) / spread
        return {
            "J": n, "N": len(x) // n, "S": strata.ngroups // n, "x": x.to_numpy().reshape(n, -1, 1),
            "observed": (x * rows.deaths).groupby(rows.site).sum(), "events": strata.deaths.sum().unstack(),
            "days": strata.size().unstack().iloc[0], "spread": spread,
        }  # fmt: skip

    model = sklife.CaseCrossoverBayes([name], site="site", pooling="partial")
    return Workload(model, df[["date", "site", name]], df.deaths, "pooled", arrays, dense=False, without=("numpyro",))


WORKLOADS = {
    each.__name__: each
    for each in (
        life_course, hierarchical, matched, spline_nhefs, spline_20000, miners_lag, miners_lognormal, dose_response,
        hmm, london, pooled,
    )
}  # fmt: skip
