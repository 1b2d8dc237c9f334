"""Where a fitted case-crossover model's curve is lowest, and how its sites differ."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.table import listing
from .._estimator.base import EventEstimator
from .._estimator.curves import ResponseCurves
from .._results.blocks import capped_exp
from .._results.digits import interval_text
from .._results.posterior import median_and_bounds
from .._support.arguments import check_number, read_values
from .._support.notes import Note, caution
from .._support.typing import Array
from .sites import NEW, POPULATION, Sites
from .view import DailyResponse


class SiteOutputs(EventEstimator, ResponseCurves):
    def _response(self, exposure: Any, site: Any = None, at: Any = None) -> DailyResponse:
        response = DailyResponse.of(self._layout, self._draws(), exposure, site, at)
        response.rows, columns = next(iter(getattr(self, "sample_size_", {})), "rows"), response.exposure.columns
        response.is_binary = set(columns) <= set(self._columns.binary)
        response.levels = self._columns.exposure_levels.get(columns[0], [])
        return response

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
        >>> from sklife.terms import DistributedLag, Spline
        >>> data = datasets.make_distributed_lag(max_lag=7, random_state=0)
        >>> heat = DistributedLag("temperature", 7, curve=Spline(3), lag_curve=Spline(3))
        >>> model = CaseCrossoverBayes([heat], random_state=0).fit(data.X, data.y)
        >>> safest = model.minimum_risk()
        """
        view = self._response(exposure, site, at)
        lowest, index = view.lowest[:, None], pd.Index([view.exposure.name], name="exposure")
        between = "lowest risk between {:g} and {:g}, the 1st and 99th percentiles"
        ends = view.percentiles(1) + view.percentiles(99)
        notes = [Note(between.format(*ends)), *view.notes, *view.doubts_of_lowest()]
        return self._tabulate(lowest, index, prob, draws, interval, notes)

    def _sites(self) -> Sites:
        if self._layout.sites is None:
            raise ValueError("This model has one effect for all its sites. For each site's own, fit pooling='partial'.")
        return self._layout.sites

    def _compared(self, view: DailyResponse, per: Any, values: Any, reference: Any) -> tuple[Array, float, list[Note]]:
        """The values and the reference of a comparison between sites: a rise for a line, and points for a curve."""
        name = view.exposure.name
        if values is None and reference is None and not view.exposure.curve:
            rise = check_number("per", 1 if per is None else per)
            return np.array([rise]), 0.0, [Note(f"for a rise of {rise:g} in {name}, summed over the lags")]
        if per is not None:
            raise ValueError(
                f"per= is for a straight line, and cannot go with a curve, a value or a reference of {name!r}."
            )
        values = read_values("the value", view.percentiles(1, 99) if values is None else values)
        reference, said = view.reference(reference)
        return values, reference, [*said, *view.doubts(values)]

    def _between_sites(self, view: DailyResponse, values: Array, reference: float) -> Array:
        """The (draw, value) SDs of the sites' log ratios."""
        response, layout = view.exposure, self._layout
        spread = layout.predictor().terms[0 if response.parameter == "effect" else 1].spread({})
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
        sites, view = self._sites(), self._response(exposure, None, at)
        value = None if value is None else check_number("value", value)
        values, reference, said = self._compared(view, per, value, reference)
        response, values, modification = view.exposure, values[-1:], self._traits().modification
        every = [*range(len(sites.labels)), POPULATION, NEW]
        slopes = (modification.at(sites.draws_at(self._draws(), place), at) for place in every)
        logs = np.hstack([response.cumulative(each, values, reference) for each in slopes])
        points = response.curve or value is not None or reference != 0
        what = f"{response.name} {values[0]:g} vs {reference:g}" if points else f"{response.name}, per {values[0]:g}"
        notes = [Note(f"rate ratios for {response.name}={values[0]:g}")] if points else []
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
        view = self._response(exposure)
        values, reference, said = self._compared(view, per, values, reference)
        notes = [Note("SD of the log rate ratio between sites"), *said]
        index = pd.Index(values, name=view.exposure.name)
        return self._tabulate(self._between_sites(view, values, reference), index, prob, draws, interval, notes)
