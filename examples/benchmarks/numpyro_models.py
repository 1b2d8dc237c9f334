"""The peers' models in NumPyro, on the arrays of workloads.py. Each mirrors the Stan program of its name."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from numpyro import deterministic, factor, sample
from numpyro import distributions as dist


def bernoulli(log_odds, y):
    factor("y", -jax.nn.softplus((1 - 2 * y) * log_odds).sum())


def life_course(x, y, centre, s, **_):
    alpha, effect = sample("alpha", dist.Cauchy(0, 5)), sample("effect", dist.Cauchy(0, 2.5 / s))
    slopes = effect * sample("weights", dist.Dirichlet(jnp.ones(3)))
    deterministic("intercept", alpha - centre @ slopes)
    bernoulli(alpha + x @ slopes, y)


def hierarchical(x, y, total, s, J, **_):
    alpha, effect = sample("alpha", dist.Cauchy(0, 10)), sample("effect", dist.Cauchy(0, 2.5 / s))
    weights, normal = sample("weights", dist.Dirichlet(jnp.ones(3))), dist.Normal().expand([J])
    effects = deterministic(
        "group_effect", effect + sample("effect_sd", dist.HalfNormal(1 / s)) * sample("z_effect", normal)
    )
    intercepts = deterministic(
        "group_intercept", sample("intercept_sd", dist.HalfNormal(1)) * sample("z_intercept", normal)
    )
    lived, shape, u = (
        np.arange(3 * J).reshape(J, 3) != 2,
        10 * weights,
        sample("u", dist.ImproperUniform(dist.constraints.real, (), (3 * J - 1,))),
    )
    u, tilt = jnp.insert(u, 2, 0).reshape(J, 3), 0.55 / jnp.sqrt(1 + shape)
    log_mass = jax.nn.log_sigmoid(u) / shape + tilt * u + jnp.log1p(shape)
    log_total = special.logsumexp(log_mass, axis=1, b=lived * 1.0)
    log_share = log_mass - log_total[:, None]
    slopes = effects[:, None] * deterministic("group_weights", lived * jnp.exp(log_share))
    radial = (lived @ shape) * log_total - jnp.exp(log_total) - special.gammaln(lived @ shape)
    factor("coordinates", radial.sum() + (lived * jnp.log(special.expit(-u) / shape + tilt)).sum())
    kappa, logs = jnp.arange(6.0, 33), (lived * log_share).sum(axis=0)
    terms = (
        kappa * np.log(10) - special.gammaln(kappa + 1) + (J - 1) * special.gammaln(kappa) + kappa * (weights @ logs)
    )
    terms += special.gammaln(kappa * (1 - weights[2])) - special.gammaln(kappa[:, None] * weights) @ np.array(
        [J, J, J - 1]
    )
    factor("groups", special.logsumexp(terms))
    intercept = deterministic("intercept", alpha - intercepts.mean() - (slopes * total).sum())
    bernoulli(intercept + intercepts[:, None] + jnp.einsum("jnt,jt->jn", x, slopes), y)


def spline(x, z, c, y, pair, spread, unit, centre, P, **data):
    alpha, b = sample("alpha", dist.StudentT(3, 0, 10)), sample("b", dist.StudentT(3, 0, 2.5).expand([8]))
    gamma, knots = (
        sample("gamma", dist.StudentT(3, 0, 2.5).expand([P])),
        sample("knots", dist.Uniform(*data["range"].T)),
    )
    in_x, in_z = (jnp.stack([jnp.ones_like(v), v, jnp.maximum(v - k, 0)]) for v, k in zip((x, z), knots))
    surface = ((jnp.append(alpha, b).reshape(3, 3) @ in_x) * in_z).sum(axis=0)
    deterministic("knots_x", knots[0] * spread[0])
    deterministic("knots_z", knots[1] * spread[1])
    deterministic("intercept", alpha - deterministic("coef", gamma / unit) @ centre)
    deterministic("surface_coef", b / np.outer([1, spread[1], spread[1]], [1, spread[0], spread[0]]).ravel()[1:])
    bernoulli(surface[pair - 1] + c @ gamma, y)


def sparse_sum(values, v, u):
    rows = np.repeat(np.arange(len(u) - 1), np.diff(u))
    return jax.ops.segment_sum(values(v - 1), rows, len(u) - 1, indices_are_sorted=True)


def latency(w, v, u, log_time, members, s, lowest, lognormal, S, **_):
    effect = sample("effect", dist.ImproperUniform(dist.constraints.greater_than(lowest), (), ()))
    factor("prior", dist.Cauchy(0, 2.5 / s).log_prob(effect))
    log_lag = jnp.log(sample("latency_mode" if lognormal else "lag", dist.LogNormal(np.log(10), 1)))
    if lognormal:
        variance = jnp.log1p(sample("latency_cv", dist.LogNormal(np.log(0.4), 0.75)) ** 2)
        weight = special.ndtr((log_time - log_lag - variance) / jnp.sqrt(variance))
    else:
        weight = special.expit(25 * (log_time - log_lag))
    excess = effect * sparse_sum(lambda column: w * weight[column], v, u)
    factor("y", (jnp.log1p(excess[:S]) - jnp.log(members + excess[S:])).sum())


def hmm(x, first, last, y, observed, centre, spread, N, **_):
    alpha = sample("alpha", dist.Normal(5, 10)) - 5  # so that chains start at a plausible rate
    b = sample("b", dist.Normal(np.array([spread[0], 0, 0, 0]), np.array([spread[0], 2.5, 2.5, 2.5])))
    spent = 2 / sample("sojourn_mean", dist.LogNormal(np.log(3), 0.75)) * np.arange(91)
    for name, slope in zip(("exposure_power", "age_effect", "start_age_effect", "quit_effect"), b / spread):
        deterministic(name, slope)
    deterministic("intercept", alpha - (b / spread) @ centre)
    features = np.zeros((N, 90, 4))
    features[np.arange(90) < last[:, None]] = x
    begun = -jnp.expm1(-jax.nn.softplus(alpha + features @ b).cumsum(axis=1))
    delay = jnp.append(0, -jnp.diff(jnp.exp(-spent) * (1 + spent)))
    undiagnosed = 1 - begun @ delay[np.maximum(np.arange(91) - np.arange(90)[:, None] - 1, 0)]
    at_entry, before, after = (undiagnosed[np.arange(N), age] for age in (first, last, last + 1))
    factor(
        "y",
        (
            jnp.log(before / at_entry) + jnp.where(y, jnp.log1p(-after / before), observed * jnp.log(after / before))
        ).sum(),
    )


def case_crossover(x, observed, events, v, u, spread, **_):
    b = 0.01 * sample("b", dist.Normal(0, 250).expand([2]))
    deterministic("effect", b[0] / spread[0])
    deterministic("coef", b[1] / spread[1])
    factor("y", observed @ b - events @ jnp.log(sparse_sum(lambda rows: jnp.exp(x[rows] @ b), v, u)))
