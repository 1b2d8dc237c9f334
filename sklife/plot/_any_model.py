"""Figures for any fitted model."""

from typing import Any

import numpy as np
from scipy import stats

from .._estimator.comparison import final_step
from .._results.digits import interval_text
from ..priors import Dirichlet, Poisson
from ._style import COLOURS, GREY, axes, fitted, interval_name, name_ticks, plain_log, pyplot, text, whiskers

_MOST_TRACES = 8


def forest(
    model: Any, parameters: Any = None, *, exponentiate: bool = False, prob: float = 0.95, ax: Any = None
) -> Any:
    """Posterior medians and intervals, from the model's ``intervals``.

    `parameters` are names or rows of ``summary()``; by default all its rows but the intercept. `exponentiate` turns
    coefficients into ratios on a log scale; a linear excess rate ratio becomes 1 plus itself.
    """
    model = fitted(model)
    table = model.intervals(parameters, exponentiate=exponentiate, prob=prob)
    ax = axes(ax, model, (7, 1.1 + 0.32 * len(table)))
    whiskers(ax, np.arange(len(table)), table, across=True)
    for place, row in enumerate(table.itertuples()):  # rows can be in very different units, so each is also written out
        figures = interval_text(row.median, row.lower, row.upper)
        ax.annotate(figures, (1.02, place), xycoords=("axes fraction", "data"), va="center", fontsize="small")
    ax.axvline(int(exponentiate), color=GREY, linewidth=0.8, linestyle=":")
    name_ticks(ax.yaxis, table.index)
    for_one_unit = not table.index.str.startswith(("odds_ratio", "effect, per")).any()
    what = "Estimate" if not exponentiate else "Ratio for one unit" if for_one_unit else "Ratio"
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel=f"{what} (median, {interval_name(prob)})")
    if exponentiate:
        plain_log(ax.xaxis)
    return ax


def trace(model: Any, parameters: Any = None, *, ax: Any = None) -> Any:
    """The four chains of each parameter; by default the eight with the fewest effective draws.

    `ax` is a list with axes for each parameter, and an array of them is returned.
    """
    model = fitted(model)
    if parameters is None:
        moving = model.summary().query("~(sd <= 1e-12 * abs(median))")
        table = moving.sort_values("ess_bulk", na_position="first").head(_MOST_TRACES if ax is None else np.size(ax))
    else:
        table = model.posterior_.summary(parameters)
    draws = model.posterior_.to_frame(table.index)
    if ax is None:
        n = draws.shape[1]
        ax = pyplot().subplots(n, figsize=(6.4, 0.6 + 1.15 * n), sharex=True, layout="constrained")[1]
    panels = np.ravel(ax)
    if len(panels) != draws.shape[1]:
        raise ValueError(f"ax must hold {draws.shape[1]} axes, one for each parameter; got {len(panels)}.")
    for panel, (name, values) in zip(panels, draws.items()):
        for colour, chain in zip(COLOURS, values.to_numpy().reshape(4, -1)):
            panel.plot(chain, color=colour, linewidth=0.4, alpha=0.7)
        panel.set_title(
            f"{text(name)}:  R-hat {table.r_hat[name]:.3f}, bulk ESS {table.ess_bulk[name]:.0f}",
            loc="left",
            fontsize="small",
        )
        panel.spines[["top", "right"]].set_visible(False)
        panel.margins(x=0)
    axes(panels[0], model)
    panels[-1].set_xlabel("Draw within its chain")
    return panels


def _prior_density(model: Any, name: str, label: str, grid: Any) -> Any:
    prior, rows = model.priors_.get(label, model.priors_.get(name)), model.posterior_.row_labels(name)
    centred = name in ("intercept", "base_mean") and name not in (model.priors or {})
    if prior is None or centred or (name.startswith("knots") and len(rows) > 1):
        raise ValueError(f"{label} has no simple prior of its own. Pass prior=model.sample_prior(X, y).")
    if isinstance(prior, Dirichlet):
        alpha = np.broadcast_to(prior.alpha, len(rows))
        return stats.beta(alpha[rows.index(label)], alpha.sum() - alpha[rows.index(label)]).pdf(grid)
    grid = np.round(grid) if isinstance(prior, Poisson) else grid
    return np.exp(prior.logpdf(np.tile(grid[:, None], len(rows)))[:, rows.index(label)])


def prior_posterior(model: Any, parameter: str, *, prior: Any = None, ax: Any = None) -> Any:
    """One parameter's posterior over its prior, to show what the data added.

    For a derived quantity or a default intercept, pass ``prior=model.sample_prior(X, y)``.
    """
    model = fitted(model)
    draws = model.posterior_.to_frame(parameter)
    if draws.shape[1] > 1:
        raise ValueError(f"{parameter!r} has several elements. Name one, such as {draws.columns[0]!r}.")
    label, values = draws.columns[0], draws.iloc[:, 0].to_numpy()
    name = label.partition("[")[0]
    low, high = np.quantile(values, [0.001, 0.995])
    low, high = low - 0.5 * (high - low), high + 0.5 * (high - low)
    if name in model.priors_:
        low, high = max(low, np.min(model.priors_[name].support[0])), min(high, np.max(model.priors_[name].support[1]))
    edges = np.arange(np.floor(low), high + 2) - 0.5 if (values % 1 == 0).all() else np.linspace(low, high, 56)

    def heights(sample: Any) -> Any:
        return np.histogram(sample, edges)[0] / (len(sample) * np.diff(edges))

    grid = np.linspace(edges[0], edges[-1], 400)
    curve = _prior_density(model, name, label, grid) if prior is None else None
    ax = axes(ax, model)
    ax.stairs(heights(values), edges, fill=True, color=COLOURS[0], alpha=0.6, label="Posterior")
    if curve is None:
        ax.stairs(
            heights(fitted(prior).posterior_.to_frame(label).iloc[:, 0]),
            edges,
            color=COLOURS[1],
            linestyle="--",
            label="Prior",
        )
    else:
        ax.plot(grid, curve, color=COLOURS[1], linestyle="--", label="Prior")
    unit = " (years)" if name in ("sojourn_mean", "lag", "latency_mode") else ""
    ax.set(xlabel=text(label) + unit, ylabel="Density", xlim=(edges[0], edges[-1]))
    ax.legend(frameon=False)
    return ax


def predictive_check(
    model: Any,
    X: Any,
    y: Any,
    *,
    n_bins: int = 10,
    n_draws: int = 400,
    prob: float = 0.95,
    random_state: Any = 0,
    ax: Any = None,
) -> Any:
    """Observed events, in groups of rising predicted risk, against those of data sets simulated from the posterior.

    It draws the model's ``predictive_check``. A good fit leaves about one point in twenty outside its interval.
    """
    model, X = final_step(model, X)
    table = model.predictive_check(X, y, n_bins=n_bins, n_draws=n_draws, prob=prob, random_state=random_state)
    relative = table["mean"].min() > 0.5 * table["mean"].max()  # then the counts themselves would all look alike
    if relative:
        table = table.sub(table["mean"], axis=0)
    ax, places, label = axes(ax, model), table.index.to_numpy(), f"Simulated (median, {100 * prob:g}% interval)"
    whiskers(ax, places, table, marker="_", markersize=12, linewidth=7, alpha=0.45, label=label)
    ax.plot(places, table["observed"].to_numpy(), "o", color="black", markersize=4.5, label="Observed", zorder=3)
    ylabel = "Events, less the simulated mean" if relative else "Events"
    ax.set(xticks=places, xlabel="Group of predicted risk, from lowest to highest", ylabel=ylabel)
    ax.margins(y=0.22 if relative else 0.05)
    ax.legend(frameon=False, loc="upper left", ncols=2 if relative else 1, fontsize="small")
    return ax
