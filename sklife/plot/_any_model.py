"""Figures for any fitted model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import is_regressor

from .._estimator.comparison import final_step
from .._support.arguments import check_number
from .._support.typing import Array
from ..priors import Dirichlet, Gamma, LogNormal, Poisson
from ._density import positive_density, smooth_density
from ._layer import Layer
from ._style import COLOURS, axes, fitted, stacked_axes, text

_MOST_TRACES = 8
_MOST_GROUP_TICKS = 12  # so that each of the usual ten groups has its number
_SLOPES = (
    "effect",
    "coef",
    "period_effect",
    "group_effect",
    "effect_sd",
    "age_effect",
    "start_age_effect",
    "quit_effect",
)
_KNOTS = ("knots_x", "knots_z")
_UNITS = dict.fromkeys(["sojourn_mean", "lag", "latency_mode"], " (years)")


def trace(model: Any, parameters: Any = None, *, ax: Any = None) -> Any:
    """The four chains of each parameter; by default the eight with the fewest effective draws.

    `ax` is a list with axes for each parameter, and an array of them is returned.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> from sklife import plot
    >>> ax = plot.trace(model, "effect")
    """
    model = fitted(model)
    if parameters is None:
        moving = model.summary().query("~(sd <= 1e-12 * abs(median))")
        table = moving.sort_values("ess_bulk", na_position="first").head(_MOST_TRACES if ax is None else np.size(ax))
    else:
        table = model.posterior_.summary(parameters)
    draws = model.posterior_.to_frame(table.index)
    panels = stacked_axes(ax, len(table), "parameter", 0.6 + 1.15 * len(table))
    for panel, (name, values) in zip(panels, draws.items()):
        for colour, chain in zip(COLOURS, values.to_numpy().reshape(4, -1)):
            panel.plot(chain, color=colour, linewidth=0.4, alpha=0.7)
        panel.set_title(
            f"{text(name)}:  R-hat {table.r_hat[name]:.3f}, bulk ESS {table.ess_bulk[name]:.0f}",
            loc="left",
            fontsize="small",
        )
        panel.margins(x=0)
    axes(panels[0], model)
    panels[-1].set_xlabel("Draw within its chain")
    return panels


def _prior_of(model: Any, name: str, label: str) -> Any:
    """An element's own prior, or else that of its whole parameter; None if neither has one."""
    return model.priors_.get(label, model.priors_.get(name))


def _bounds(model: Any, name: str, label: str) -> tuple[float, float]:
    """Where a parameter can lie, as far as its prior or its name says."""
    if (prior := _prior_of(model, name, label)) is not None:
        return np.min(prior.support[0]), np.max(prior.support[1])
    if name in ("group_weights", "a0"):
        return 0, 1
    return (0 if name in ("odds_ratio", "n_clusters") else -np.inf), np.inf


def _falls_to_zero(prior: Any) -> bool:
    """Whether a prior over all positive numbers, and so the posterior, has a density of 0 at 0."""
    return isinstance(prior, LogNormal) or (isinstance(prior, Gamma) and np.min(prior.shape) > 1)


def _prior_density(model: Any, name: str, label: str, grid: Any) -> Any:
    prior, rows = _prior_of(model, name, label), model.posterior_.row_labels(name)
    shifted = ["intercept", "base_mean"]
    if "modifier_coef" in model.posterior_:
        own = model.modifiers if pd.api.types.is_list_like(model.modifiers) else [model.modifiers]
        shifted += ["effect", "dose_quadratic"]
        if any(label.startswith(f"coef[{each}") for each in own):
            shifted.append("coef")
    if "dose_power" in model.posterior_:
        shifted.append("effect")
    centred = name in shifted and not {name, label} & set(model.priors or {})
    if prior is None or centred or (name in _KNOTS and len(rows) > 1):
        raise ValueError(f"{label} has no simple prior of its own. Pass prior=model.sample_prior(X, y).")
    if isinstance(prior, Dirichlet):
        alpha = np.broadcast_to(prior.alpha, len(rows))
        return stats.beta(alpha[rows.index(label)], alpha.sum() - alpha[rows.index(label)]).pdf(grid)
    grid = np.round(grid) if isinstance(prior, Poisson) else grid
    return np.exp(prior.logpdf(np.tile(grid[:, None], len(rows)))[:, rows.index(label)])


def _amount(model: Any, label: str, per: Any) -> float:
    """What a slope is multiplied by, to be for a rise of `per`."""
    if per is None:
        return 1.0
    name = label.partition("[")[0]
    if name not in _SLOPES or (name == "effect" and getattr(model, "dose_response", "linear") != "linear"):
        raise ValueError(f"{label} is not an effect for each unit of a column, so it takes no per. Leave that out.")
    own = getattr(model, "per", 1) if name == "effect" else 1
    return check_number("per", per, 0, strict=True) / own


def prior_posterior(
    model: Any,
    parameter: str,
    *,
    per: float | None = None,
    prior: Any = None,
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """One parameter's posterior over its prior, to show what the data added.

    An effect or a coefficient is drawn for a rise of `per` in its column. For a derived quantity or a default
    intercept, pass ``prior=model.sample_prior(X, y)``.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> from sklife import plot
    >>> ax = plot.prior_posterior(model, "effect")
    """
    model = fitted(model)
    draws = model.posterior_.to_frame(parameter)
    if draws.shape[1] > 1:
        raise ValueError(f"{parameter!r} has several elements. Name one, such as {draws.columns[0]!r}.")
    element, values = draws.columns[0], draws.iloc[:, 0].to_numpy()
    name, amount = element.partition("[")[0], _amount(model, element, per)
    if np.ptp(values) == 0:
        raise ValueError(f"{element} is fixed at {values[0]:g}, so it has no density. Name one that was estimated.")
    before = None if prior is None else fitted(prior).posterior_.to_frame(element).iloc[:, 0].to_numpy()
    bounds = _bounds(model, name, element)
    low, high = np.quantile(values, [0.001, 0.995])
    low, high = max(low - 0.5 * (high - low), bounds[0]), min(high + 0.5 * (high - low), bounds[1])
    whole = bool((values % 1 == 0).all())

    def density(sample: Array) -> tuple[Array, Array]:
        if _falls_to_zero(_prior_of(model, name, element)) and sample.min() > 0:
            return positive_density(sample, low, high)
        if not whole:
            return smooth_density(sample, low, high, bounds)
        edges = np.arange(np.floor(low), high + 2) - 0.5
        return edges[1:] - 0.5, np.histogram(sample, edges)[0] / len(sample)

    grid, heights = density(values)
    curve = _prior_density(model, name, element, grid) if before is None else density(before)[1]
    layer = Layer(ax := axes(ax, model), color, label)
    style = {"color": layer.colour(), "alpha": 0.6, "linewidth": 0}
    layer.named((ax.bar if whole else ax.fill_between)(grid * amount, heights / amount, **style), "Posterior")
    style = {"linestyle": "none", "marker": "o", "markersize": 4} if whole else {"linestyle": "--"}
    layer.line(grid * amount, curve / amount, 1, "Prior", **style)
    unit = _UNITS.get(name, "") if per is None else f", per {per:g}"
    if name == "dose_threshold" and model.per != 1:
        unit = f", in units of {model.per:g}"
    if name in _KNOTS:
        element = f"Knot {element[len(name) + 1 : -1]} in {model.exposures_[_KNOTS.index(name)]}"
    ax.locator_params(axis="x", nbins=7, integer=whole, steps=[1, 2, 5, 10])
    ax.set_ylim(0, min(ax.get_ylim()[1], 3 * heights.max() / amount))
    ax.margins(x=0)
    return layer.finish([text(element), unit], ["Probability" if whole else "Density"])


def predictive_check(
    model: Any,
    X: Any,
    y: Any,
    *,
    n_bins: int = 10,
    n_draws: int = 400,
    prob: float = 0.95,
    interval: str = "equal_tailed",
    random_state: Any = 0,
    color: Any = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Observed events, in groups of rising predicted risk, against those of data sets simulated from the posterior.

    It draws the model's ``predictive_check``. A good fit leaves about one point in twenty outside its interval.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> from sklife import plot
    >>> ax = plot.predictive_check(model, X, y)
    """
    model, X = final_step(model, X)
    table = model.predictive_check(
        X, y, n_bins=n_bins, n_draws=n_draws, prob=prob, interval=interval, random_state=random_state
    )
    # Means, and counts that are all alike, would hide their differences from the simulated ones.
    relative = is_regressor(model) or table["mean"].min() > 0.5 * table["mean"].max()
    if relative:
        table = table.sub(table["mean"], axis=0)
    layer = Layer(ax := axes(ax, model), color, label)
    places, name = table.index.to_numpy(), f"Simulated (median, {100 * prob:g}% interval)"
    simulated = layer.whiskers(places, table, name=name, marker="_", markersize=12, linewidth=7, alpha=0.45)
    observed = ax.plot(places, table["observed"].to_numpy(), "o", color="black", markersize=4.5, zorder=3)[0]
    layer.dodge([*simulated, layer.neutral(layer.named(observed, "Observed"))])
    ax.locator_params(axis="x", nbins=_MOST_GROUP_TICKS, integer=True, steps=[1, 2, 5, 10])
    ax.set_xlim(0.5, len(places) + 0.5)
    ax.margins(y=0.22 if relative else 0.05)
    what, order = ("Mean of y", "mean") if is_regressor(model) else ("Events", "risk")
    inside: dict[str, Any] = {"loc": "upper left", "ncols": 2 if relative else 1, "fontsize": "small"}
    return layer.finish(
        [f"Group of predicted {order}, from lowest to highest"],
        [what, ", less the simulated mean" if relative else ""],
        **({} if layer.earlier else inside),
    )
