"""The curves of any fitted model whose exposure acts over time: by its value, and by the time since it."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.spread import Distribution
from .._results.blocks import capped_exp
from .._support.arguments import read_values
from .._support.notes import Note
from .._support.typing import Array
from .docstrings import with_shared_docs
from .presenting import Presenting


class ResponseWords(NamedTuple):
    """What a family calls the parts of a curve. `single` is one exposure at a value, as in "one dose of {:g}"."""

    exposure: str
    cumulative: str
    lag: str
    summed: str
    single: str


class Response(ABC):
    """How the rate responds to one exposure, at some site and some modifiers, which the `notes` name."""

    words: ResponseWords
    notes: list[Note]

    @property
    @abstractmethod
    def distribution(self) -> Distribution | None:
        """Of the exposure in the data, unless the model was saved without it."""

    @abstractmethod
    def reference(self, given: Any) -> tuple[float, list[Note]]:
        """The value to compare with, and what a table must say of it."""

    @abstractmethod
    def doubts(self, values: Array) -> list[Note]:
        """Of a user's values, with a warning."""

    @abstractmethod
    def cumulative(self, values: Array, reference: float) -> Array:
        """(draw, value) log ratios, over all the lags."""

    @abstractmethod
    def by_lag(self, values: Array, reference: float, lags: Any) -> tuple[Array, Array, list[Note]]:
        """A user's `lags`, or else the usual ones; the (draw, value, lag) log ratios; and any doubts of those lags."""

    def known_distribution(self) -> Distribution:
        if self.distribution is None:
            raise ValueError("This model was saved without its exposure's range. Give the values, or fit it again.")
        return self.distribution

    def usual_values(self) -> Array:
        return self.known_distribution().round_grid()

    def read(self, name: str, given: Any) -> Array:
        """A user's values, given as the argument `name`."""
        return read_values(name, given)

    @property
    def for_plots(self) -> dict[str, Any]:
        found: dict[str, Any] = {"held": [note.text for note in self.notes if note.severity == "info"]}
        if known := self.distribution:
            found |= {"percentiles": dict(known.percentiles), "histogram": known.counts.tolist()}
        return found


class ResponseCurves(Presenting):
    @abstractmethod
    def _response(self, exposure: Any, site: Any = None, at: Any = None) -> Response: ...

    def _curve_table(self, response: Response, logs: Array, index: Any, reference: float, *how: Any) -> Any:
        """`how` has the last four arguments of `_tabulate`."""
        table = self._tabulate(capped_exp(logs.reshape(len(logs), -1)), index, *how)
        if isinstance(table, pd.DataFrame):
            table.attrs |= {"exposure": index.names[0], "reference": reference} | response.for_plots
        return table

    @with_shared_docs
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
        """The rate ratio by exposure, over all its lags: the cumulative curve.

        In a series it is that of one day's exposure summed over its lags, and so also the ratio after that exposure has
        lasted for all of them. In the latency model it is that of a dose whose latency has passed; or under windows or
        a spline, of a dose that is spread over time as those in the fit were.

        Parameters
        ----------
        values : number or list, optional
            In the exposure's own unit. By default, round values across the data. One outside them gives a warning.
        reference : float, optional
            The value to compare with: by default 0, or for a `DistributedLag` that bends, its median ``minimum_risk``.
        exposure : str, optional
            Where there are several, the column that was lagged. It may be that of a covariate's `DistributedLag`.
        site : label or "new", optional
            Under partial pooling: one site, or one that was not seen. By default, the population of sites.
        at : dict, optional
            The modifiers' values. By default each is at its median or reference level.
        {interval arguments}
        {draws}

        Examples
        --------
        >>> curve = model.exposure_response([1, 2], reference=0.5)
        """
        response = self._response(exposure, site, at)
        values = response.usual_values() if values is None else response.read("values", values)
        reference, said = response.reference(reference)
        notes = [Note(response.words.summed), *response.notes, *said, *response.doubts(values)]
        logs, index = response.cumulative(values, reference), pd.Index(values, name=response.words.cumulative)
        return self._curve_table(response, logs, index, reference, prob, draws, interval, notes)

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
        """The rate ratio after one day's exposure, or one dose, of this `value`, by the time since it.

        A list of values gives a row for each value and lag. `lags` are by default all of a series' own, or the whole
        years that the doses span. The other arguments are those of :meth:`exposure_response`.

        Examples
        --------
        >>> course = model.lag_response(2, lags=[0, 1])
        """
        response = self._response(exposure, site, at)
        values, words = response.read("value", value), response.words
        reference, said = response.reference(reference)
        lags, logs, doubts = response.by_lag(values, reference, lags)
        index, what = pd.MultiIndex.from_product([values, lags], names=[words.exposure, words.lag]), "by lag"
        if np.ndim(value) == 0:
            index, what = index.droplevel(0), f"after {words.single.format(values[0])}"
        notes = [Note(f"rate ratios {what}"), *response.notes, *said, *response.doubts(values), *doubts]
        return self._curve_table(response, logs, index, reference, prob, draws, interval, notes)
