"""The curves of a fitted case-crossover model: by exposure, by lag, and by site."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.table import listing
from .._estimator.base import EventEstimator
from .._results.blocks import capped_exp
from .._results.digits import interval_text
from .._results.posterior import median_and_bounds
from .._support.arguments import check_number, read_values
from .._support.notes import Note, caution
from .._support.typing import Array
from .pooled import spread_of
from .sites import NEW, Sites
from .view import View


class ResponseOutputs(EventEstimator):
    @property
    def _rows_in_words(self) -> str:
        """Such as "days", "weeks" or "set members", as the fit counted them."""
        return next(iter(getattr(self, "sample_size_", {})), "rows")

    @property
    def _step(self) -> str:
        """What one lag stands for, in words."""
        return {"days": "day", "weeks": "week", "months": "month"}.get(self._rows_in_words, "exposure")

    def _view(self, exposure: Any, site: Any = None, at: Any = None) -> View:
        return View.of(self._layout, self._draws(), exposure, site, at)

    def _values(self, view: View, name: str, given: Any) -> Array:
        """Where the exposure had two labels, those stand for 0 and 1."""
        levels = self._columns.exposure_levels.get(view.response.columns[0], [])
        if levels and np.ndim(given) < 2:
            given = [levels.index(each) if each in levels else each for each in np.atleast_1d(given).tolist()]
        return read_values(name, given)

    def _curve_table(self, view: View, logs: Array, index: Any, reference: float, how: tuple[Any, ...]) -> Any:
        """`how` has the last four arguments of `_tabulate`. The attributes are for plots."""
        table = self._tabulate(capped_exp(logs), index, *how)
        if isinstance(table, pd.DataFrame):
            table.attrs |= {"exposure": view.response.name, "reference": reference, "curved": bool(view.response.curve)}
            table.attrs |= {
                "held": [note.text for note in view.notes if note.severity == "info"],
                "rows": self._rows_in_words,
                "site_modifiers": self._layout.site_modifiers,
            }
            if known := view.distribution:
                table.attrs |= {"percentiles": dict(known.percentiles), "histogram": known.counts.tolist()}
        return table

    def exposure_response(
        self,
        values: Any = None,
        *,
        reference: float | None = None,
        exposure: str | None = None,
        site: Any = None,
        at: Any = None,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The rate ratio for a day's exposure, summed over its lags: the cumulative curve.

        It is also the ratio after that exposure has lasted for all the lags.

        Parameters
        ----------
        values : number or list, optional
            By default, round values across the data. One outside them gives a warning.
        reference : float, optional
            The value to compare with: by default 0, or for a curve the median of :meth:`minimum_risk`.
        exposure : str, optional
            Where there are several, the column that was lagged. It may be that of a covariate's `DistributedLag`.
        site : label or "new", optional
            Under partial pooling: one site, or one that was not seen. By default, the population of sites.
        at : dict, optional
            The modifiers' values. By default each is at its median or reference level.
        prob : float, default=0.95
            The probability of the interval.
        interval : {"equal_tailed", "hpd"}
            "hpd" gives the shortest interval.
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``median, lower, upper``.

        Examples
        --------
        >>> from sklife.terms import DistributedLag, Spline
        >>> data = datasets.make_distributed_lag(max_lag=7, random_state=0)
        >>> heat = DistributedLag("temperature", 7, curve=Spline(3), lag_curve=Spline(3))
        >>> model = CaseCrossoverBayes([heat], random_state=0).fit(data.X, data.y)
        >>> curve = model.exposure_response([0, 10, 22], reference=15)
        """
        view = self._view(exposure, site, at)
        if values is None and set(view.response.columns) <= set(self._columns.binary):
            values = [0, 1]
        values = view.usual_values() if values is None else self._values(view, "values", values)
        reference, said = view.reference(reference)
        notes = [Note("rate ratios, summed over the lags"), *view.notes, *said, *view.doubts(values)]
        logs, index = view.response.cumulative(view.draws, values, reference), pd.Index(values, name=view.response.name)
        return self._curve_table(view, logs, index, reference, (prob, draws, interval, notes))

    def lag_response(
        self,
        value: Any,
        *,
        reference: float | None = None,
        lags: Any = None,
        exposure: str | None = None,
        site: Any = None,
        at: Any = None,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The rate ratio after one day's exposure of this `value`, by the days since it; or one week's or month's.

        A list of values gives a row for each value and lag. `lags` picks some of the model's lags. The other arguments
        are those of :meth:`exposure_response`.

        Examples
        --------
        After the example of :meth:`sklife.CaseCrossoverBayes.exposure_response`:

        >>> course = model.lag_response(22, reference=15)  # after one day at 22 degrees, and not 15
        """
        view = self._view(exposure, site, at)
        values = self._values(view, "value", value)
        if (known := view.response.lags) is None:
            raise ValueError(
                f"A moving average of {view.response.name!r} has one effect for all its lags. Use exposure_response."
            )
        wanted = sorted(known) if lags is None else read_values("lags", lags).tolist()
        if not set(wanted) <= set(known):
            raise ValueError(f"lags must be among the model's, {listing(sorted(known), 30)}; got {lags!r}.")
        reference, said = view.reference(reference)
        logs = view.response.at_lags(view.draws, values, reference)[..., [known.index(lag) for lag in wanted]]
        index = pd.MultiIndex.from_product([values, np.array(wanted, dtype=int)], names=[view.response.name, "lag"])
        single = np.ndim(value) == 0
        what = "rate ratios by lag"
        if single:
            what = f"rate ratios after one {self._step} at {view.response.name}={values[0]:g}"
        how = prob, draws, interval, [Note(what), *view.notes, *said, *view.doubts(values)]
        return self._curve_table(
            view, logs.reshape(len(logs), -1), index.droplevel(0) if single else index, reference, how
        )

    def minimum_risk(
        self,
        *,
        exposure: str | None = None,
        site: Any = None,
        at: Any = None,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The exposure at which the cumulative curve is lowest, such as the minimum-mortality temperature.

        Each draw's lowest point is sought between the 1st and the 99th percentile: of all the days, or of a site's.
        The arguments are those of :meth:`exposure_response`.

        Examples
        --------
        After the example of :meth:`sklife.CaseCrossoverBayes.exposure_response`:

        >>> safest = model.minimum_risk()
        """
        view = self._view(exposure, site, at)
        lowest, index = view.lowest[:, None], pd.Index([view.response.name], name="exposure")
        between = "lowest risk between {:g} and {:g}, the 1st and 99th percentiles"
        ends = view.percentiles(1) + view.percentiles(99)
        notes = [Note(between.format(*ends)), *view.notes, *view.doubts_of_lowest()]
        return self._tabulate(lowest, index, prob, draws, interval, notes)

    def _sites(self) -> Sites:
        if self._layout.sites is None:
            raise ValueError("This model has one effect for all its sites. For each site's own, fit pooling='partial'.")
        return self._layout.sites

    def _compared(self, view: View, per: Any, values: Any, reference: Any) -> tuple[Array, float, list[Note]]:
        """The values and the reference of a comparison between sites: a rise for a line, and points for a curve."""
        name = view.response.name
        if values is None and reference is None and not view.response.curve:
            rise = check_number("per", 1 if per is None else per)
            return np.array([rise]), 0.0, [Note(f"for a rise of {rise:g} in {name}, summed over the lags")]
        if per is not None:
            raise ValueError(
                f"per= is for a straight line, and cannot go with a curve, a value or a reference of {name!r}."
            )
        values = read_values("the value", view.percentiles(1, 99) if values is None else values)
        reference, said = view.reference(reference)
        return values, reference, [*said, *view.doubts(values)]

    def _between_sites(self, view: View, values: Array, reference: float) -> Array:
        """The (draw, value) SDs of the sites' log ratios."""
        response, layout = view.response, self._layout
        spread = spread_of(response.parameter, layout.coding if response.parameter == "effect" else layout.covariates)
        weights = np.zeros((len(spread.group), len(values)))
        weights[response.places] = response.weights(values, reference)
        return spread.sd_of(weights, view.draws)

    def site_effects(
        self,
        per: float | None = None,
        *,
        value: float | None = None,
        reference: float | None = None,
        exposure: str | None = None,
        at: Any = None,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """Under partial pooling, the cumulative rate ratio at each site, for the ``population``, and at a ``new site``.

        Parameters
        ----------
        per : float, default=1
            For a linear exposure, the rise that the ratio is for.
        value, reference : float, optional
            For a curve, the two values to compare at every site: by default the 99th percentile of all the days, and
            the population's lowest point.
        exposure, at, prob, interval, draws
            As for :meth:`exposure_response`. A modifier that is constant at each site is that site's own.

        Examples
        --------
        >>> data = datasets.make_daily_counts(365, n_sites=6, effect_sd=0.05, random_state=0)
        >>> model = CaseCrossoverBayes(["exposure"], site="site", pooling="partial", random_state=0)
        >>> model = model.fit(data.X, data.y)
        >>> list(model.site_effects(per=2).index[-2:])  # after a row for each site
        ['population', 'new site']
        """
        sites, view = self._sites(), self._view(exposure, None, at)
        value = None if value is None else check_number("value", value)
        values, reference, said = self._compared(view, per, value, reference)
        response, values, modifiers = view.response, values[-1:], self._layout.modifiers
        every = [*range(len(sites.labels)), None, NEW]
        slopes = (view.draws if at_ is None else modifiers.at(sites.draws_at(self._draws(), at_), at) for at_ in every)
        logs = np.hstack([response.cumulative(each, values, reference) for each in slopes])
        points = response.curve or value is not None or reference != 0
        what = f"{response.name} {values[0]:g} vs {reference:g}" if points else f"{response.name}, per {values[0]:g}"
        notes = [Note(f"rate ratios for {response.name}={values[0]:g}")] * bool(points)
        notes += [*said, *view.notes[1:], *self._layout.own_modifiers]
        compared = np.append(values, reference)
        beyond = [
            label for label, own in zip(sites.labels, sites.distributions) if len(own[response.name].outside(compared))
        ]
        if points and beyond:
            notes.append(caution(f"beyond the site's own data at {listing(beyond, 3)}"))
        sd = median_and_bounds(self._between_sites(view, values, reference), prob, interval).ravel()
        notes.append(Note(f"SD of the log ratio between sites: {interval_text(*sd, null=0)}"))
        index = pd.Index([*sites.labels, "population", "new site"], name="site")
        table = self._tabulate(capped_exp(logs), index, prob, draws, interval, notes)
        if not draws:
            table.attrs["compared"] = what
        return table

    def heterogeneity(
        self,
        per: float | None = None,
        *,
        values: Any = None,
        reference: float | None = None,
        exposure: str | None = None,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """Under partial pooling, the SD between sites of the cumulative log rate ratio: a meta-analysis's tau.

        With modifiers it is the spread that they leave. For a curve, the default `values` are the 1st and the 99th
        percentile. The other arguments are those of :meth:`site_effects`.

        Examples
        --------
        After the example of :meth:`sklife.CaseCrossoverBayes.site_effects`:

        >>> tau = model.heterogeneity(per=2)
        """
        self._sites()
        view = self._view(exposure)
        values, reference, said = self._compared(view, per, values, reference)
        notes = [Note("SD of the log rate ratio between sites"), *said]
        index = pd.Index(values, name=view.response.name)
        return self._tabulate(self._between_sites(view, values, reference), index, prob, draws, interval, notes)
