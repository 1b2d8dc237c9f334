"""The methods that give a fitted hidden Markov model's results, which `course` and `ratios` compute."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.contrast import paired
from .._data.history import MAX_AGE, read_ages, read_follow_up
from .._data.table import Table
from .._estimator.base import BayesianClassifier
from .._estimator.contract import Excess
from .._estimator.docstrings import with_shared_docs
from .._results.blocks import Block, DrawMatrix
from .._results.calibration import calibration_table, read_other_deaths, read_risks
from .._results.effects import Amounts, ExposureEffects
from .._results.report import captioned
from .._support.arguments import as_generator, check_choice, check_integer, check_number
from .._support.logs import TINY
from .._support.notes import Note
from .._support.typing import Array, Params
from . import course, ratios
from .chain import Chain
from .model import PIVOT_AGE, People
from .mortality import fixed_status, other_deaths

_MAX_SIMULATED_LIVES = 20_000_000
_LITTLE = 0.01  # the probability that a table of times to diagnosis may leave out in silence
_USUAL_LAST_AGE = 85  # of a curve by age, as in most registries' tables
_TUMOUR, _DIAGNOSED = slice(1, 2), slice(2, 3)  # their places among `course.STATES`

# From a chain, some draws, the yearly deaths and the positions of the chain's people, to (draw, person, ...).
_Compute = Callable[[Chain, Params, Array, Array], Array]


class CompartmentalOutputs(BayesianClassifier):
    horizon: float
    mortality: Any
    smoking_status: Any

    def _people(self, table: Table, future: str) -> People:
        return self._layout.people(table, future=check_choice("future", future, ("carry", "given")) == "given")

    def _per_person(
        self, table: Table, people: People, last: Array, width: int, compute: _Compute, like: People | None = None
    ) -> DrawMatrix:
        """A matrix with `width` outputs for each person, whose chain runs to their `last` year.

        Its blocks follow the people's histories. For a difference, the second side must be cut `like` the first.
        """
        model, deaths_of = self._layout.model, other_deaths(self.mortality, self.smoking_status, table, people)[0]
        if (late := last > MAX_AGE).any():
            raise ValueError(
                f"{table.row(late).capitalize()} would be followed past age {MAX_AGE}. Shorten the horizon."
            )

        def block(rows: Array) -> Block:
            chain, mine = Chain(model, people.take(rows), last[rows]), deaths_of(rows)

            def flat(params: Params) -> Array:
                with np.errstate(all="ignore"):
                    return compute(chain, params, mine, rows).reshape(len(params["intercept"]), -1)

            # A year's arrays are far smaller than these, since most people are followed for few of the years.
            cost = max(chain.width * (model.n_stages + 2), len(rows) * width) // 5
            cost += len(chain.ages) * model.n_stages**2 // 8
            return Block((rows[:, None] * width + np.arange(width)).ravel(), flat, cost)

        def blocks(size: int) -> Iterator[Block]:
            most = max(size // width, 1)
            return map(block, (like or people).runs(model, last, most, most))

        return DrawMatrix(len(people) * width, blocks)

    def _states(
        self, table: Table, people: People, until: Array, which: slice, like: People | None = None
    ) -> DrawMatrix:
        """The states `which` at the (person, time) ages `until`; NaN before entry."""
        early, until = until < people.entry[:, None], np.maximum(until, people.entry[:, None])

        def compute(chain: Chain, params: Params, deaths: Array, rows: Array) -> Array:
            return np.where(early[rows, :, None], np.nan, course.states(chain, params, deaths, until[rows], which))

        width = until.shape[1] * len(course.STATES[which])
        return self._per_person(table, people, until.max(axis=1).astype(int), width, compute, like)

    def _horizon(self, horizon: Any) -> float:
        return check_number("horizon", self.horizon if horizon is None else horizon, 0, strict=True)

    def _risk(self, table: Table, people: People, horizon: Any, like: People | None = None) -> DrawMatrix:
        return self._states(table, people, people.entry[:, None] + self._horizon(horizon), _DIAGNOSED, like)

    def _risk_notes(self, table: Table) -> list[Note]:
        net = [Note("net risk: no other cause of death")] if self.mortality is None else []
        return [*net, *self._layout.covariates.extrapolations(table)]

    def _by_age(self, table: Table, ages: Any, future: str, which: slice) -> tuple[DrawMatrix, list[pd.Index]]:
        people = self._people(table, future)
        first = np.ceil(people.entry.min())
        ages = np.arange(first, max(first, _USUAL_LAST_AGE) + 1) if ages is None else np.atleast_1d(ages)
        ages = read_ages(Table(pd.DataFrame({"ages": ages})), "ages")
        matrix = self._states(table, people, np.tile(ages, (len(table), 1)), which)
        return matrix, [pd.Index(table.index.to_flat_index(), name="row"), pd.Index(ages, name="age")]

    @with_shared_docs
    def risk(
        self,
        X: Any,
        *,
        horizon: float | None = None,
        future: str = "carry",
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The probability of a diagnosis within `horizon` years of entry.

        Parameters
        ----------
        X : DataFrame
            People who are alive and undiagnosed at their entry age. The exit age is not needed.
        horizon : float, optional
            By default the estimator's.
        future : {"carry", "given"}
            Carry the entry year's exposure forward, or read the later columns as a what-if. A recorded history ends
            at exit, so "given" would betray the outcome.
        {interval arguments}
        draws : bool, default=False
            Return the (n_draws, n) draws instead of ``mean, median, lower, upper``.

        Examples
        --------
        >>> list(model.risk(X.head(), horizon=10).columns)
        ['mean', 'median', 'lower', 'upper']
        """
        table = self._table(X)
        matrix = self._risk(table, self._people(table, future), horizon)
        return self._describe(matrix, table.index, prob, draws, interval, mean=True, notes=self._risk_notes(table))

    def risk_difference(
        self,
        X: Any,
        alternative: Any = None,
        *,
        quit_at: float | None = None,
        horizon: float | None = None,
        future: str | None = None,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The risk under another history, less the risk under X's.

        Give either `alternative`, whose missing columns are X's; or `quit_at`, the age from which exposure is 0.
        Both sides are read alike, so equal histories give 0. By default `future` is "given" with an alternative,
        which usually differs after entry, and "carry" with `quit_at`. The other arguments are those of :meth:`risk`.

        Examples
        --------
        >>> change = model.risk_difference(X.head(), quit_at=60, horizon=20)
        """
        if (alternative is None) == (quit_at is None):
            raise ValueError("Give either an alternative history or quit_at, such as quit_at=50.")
        table = self._table(X)
        future = future or ("carry" if alternative is None else "given")
        usual = self._people(table, future)
        if alternative is None:
            kept = np.clip(check_number("quit_at", quit_at, 0) - np.arange(MAX_AGE + 1), 0, 1)
            other_table, other = table, replace(usual, exposure=usual.exposure_until(MAX_AGE + 1) * kept)
        else:
            _, other_table = paired(
                table.frame, alternative, self._columns, self._layout.exposures, type(self).__name__
            )
            other = self._people(other_table, future)
            if not np.array_equal(other.entry, usual.entry):
                raise ValueError(f"The alternative must keep each row's {self._layout.entry!r}. Leave that column out.")
        change = self._risk(other_table, other, horizon, usual).minus(self._risk(table, usual, horizon))
        changed = "under the alternative" if quit_at is None else f"after quitting at {quit_at:g}"
        notes = [Note(f"the risk {changed}, against that under the history in X")]
        notes += [*self._risk_notes(table), Note("a change in risk depends on the sojourn, and so on its prior")]
        if self.smoking_status is None and (name := fixed_status(self.mortality, table)):
            notes.append(Note(f"mortality does not follow the history; smoking_status={name!r} would make it do so"))
        return self._describe(change, table.index, prob, draws, interval, mean=True, notes=notes)

    def cumulative_incidence(
        self,
        X: Any,
        ages: Any = None,
        *,
        future: str = "carry",
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """Each person's probability of a diagnosis between entry and each of `ages` (by default, yearly to 85).

        Rows are (row, age), and NaN before entry. Without ``mortality`` this is net risk, as the table says. The
        other arguments are those of :meth:`risk`.

        Examples
        --------
        >>> curves = model.cumulative_incidence(X.head(2), ages=[70, 75, 80])
        """
        table = self._table(X)
        matrix, axes = self._by_age(table, ages, future, _DIAGNOSED)
        index = pd.MultiIndex.from_product(axes)
        return self._describe(matrix, index, prob, draws, interval, mean=True, notes=self._risk_notes(table))

    def state_probabilities(
        self,
        X: Any,
        ages: Any = None,
        *,
        future: str = "carry",
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The probability of being healthy, with an undiagnosed tumour, diagnosed, or dead, at each of `ages`.

        Rows are (row, age, state); ``table["mean"].unstack()`` has rows that sum to 1.

        Examples
        --------
        >>> by_state = model.state_probabilities(X.head(1), ages=[70, 80])["mean"].unstack()
        """
        table = self._table(X)
        matrix, axes = self._by_age(table, ages, future, slice(None))
        index = pd.MultiIndex.from_product([*axes, pd.CategoricalIndex(course.STATES, course.STATES, name="state")])
        return self._describe(matrix, index, prob, draws, interval, mean=True, notes=self._risk_notes(table))

    def tumour_probability(
        self, X: Any, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The probability of an undiagnosed tumour now, at the entry age. It is 0 under ``start="entry"``.

        Examples
        --------
        >>> now = model.tumour_probability(X.head())
        """
        table = self._table(X)
        people = self._people(table, "carry")
        matrix = self._states(table, people, people.entry[:, None], _TUMOUR)
        return self._describe(matrix, table.index, prob, draws, interval, mean=True)

    def _to_exit(self, X: Any) -> tuple[Table, People, Array]:
        table = self._table(X)
        exit_ = read_follow_up(table, self._layout.entry, self._layout.exit)[1]
        return table, self._people(table, "given"), np.ceil(exit_).astype(int) - 1

    def onset_age(self, X: Any, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False) -> Any:
        """For people diagnosed at their exit age, the probability that the tumour began in each year of age.

        Rows are (row, age), and each person's means sum to 1.

        Examples
        --------
        >>> chances = model.onset_age(X[y == 1].head(1))
        >>> round(chances["mean"].sum())
        1
        """
        table, people, last = self._to_exit(X)
        self._layout.refuse_impossible(table, people, last, np.ones(len(table), dtype=bool))
        n_ages = int(last.max()) + 1
        matrix = self._per_person(
            table, people, last, n_ages, lambda chain, params, *_: course.onset_given_diagnosis(chain, params, n_ages)
        )
        index = pd.MultiIndex.from_product([table.index.to_flat_index(), range(n_ages)], names=["row", "age"])
        return self._describe(matrix, index, prob, draws, interval, mean=True)

    def sojourn_summary(
        self, *, onset_age: int = 60, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The ``sojourn_mean`` in years, the ``passage_rate`` in stages a year, and the ``sojourn_sd`` between people.

        The rate is the paper's gamma: the number of stages over the mean. With an age-dependent sojourn, all three
        are as they would be if the rate stayed at that of `onset_age`.

        Examples
        --------
        >>> list(model.sojourn_summary().index)
        ['sojourn_mean', 'passage_rate', 'sojourn_sd']
        """
        params, n_stages = self._draws(), self._layout.model.n_stages
        years = check_integer("onset_age", onset_age, 0, MAX_AGE) - PIVOT_AGE
        mean = params["sojourn_mean"] * np.exp(params.get("sojourn_age_effect", 0) * years)
        values = np.column_stack([mean, n_stages / mean, mean / np.sqrt(n_stages)])
        index = pd.Index(["sojourn_mean", "passage_rate", "sojourn_sd"], name="quantity")
        return self._tabulate(values, index, prob, draws, interval)

    def time_to_diagnosis(
        self,
        max_years: int | None = 30,
        *,
        onset_age: int = 60,
        cumulative: bool = False,
        prob: float = 0.95,
        interval: str = "equal_tailed",
        draws: bool = False,
    ) -> Any:
        """The probability that diagnosis comes 1, 2, ... years after the year of onset, if nothing else kills first.

        `onset_age` matters only with an age-dependent sojourn. With `cumulative`, it is within that many years.
        ``max_years=None`` goes on until 99% are diagnosed, or for 130 years. ``attrs["later"]`` is the mean
        probability of a diagnosis after the last row, and the heading gives it if it is over 1%.

        Examples
        --------
        >>> within_so_many_years = model.time_to_diagnosis(max_years=10, cumulative=True)
        """
        years = MAX_AGE if max_years is None else check_integer("max_years", max_years, 1, MAX_AGE)
        age = check_integer("onset_age", onset_age, 0, MAX_AGE)

        def compute(params: Params) -> Array:
            return course.time_to_diagnosis(self._layout.model, params, age, years)

        matrix = DrawMatrix(years, lambda _: [Block(slice(None), compute, self._layout.model.n_stages**2)])
        mass = matrix.whole(self._draws())
        later = 1 - mass.mean(axis=0).cumsum()
        shown = years if max_years is not None else min(int((later > _LITTLE).sum()) + 1, years)
        values, left = (mass.cumsum(axis=1) if cumulative else mass)[:, :shown], max(float(later[shown - 1]), 0.0)
        notes = [Note(f"{left:.0%} are diagnosed after more than {shown} years")] if left > _LITTLE else []
        table = self._tabulate(values, pd.RangeIndex(1, shown + 1, name="years"), prob, draws, interval, notes)
        if not draws:
            table.insert(0, "mean", values.mean(axis=0))
            table.attrs["later"] = left
        return table

    def p_case(self, X: Any, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False) -> Any:
        """The paper's p_case: the probability of an onset in the years of each person's follow-up.

        It is the exact share of :meth:`simulate`'s lives that have an ``onset_age``.

        Examples
        --------
        >>> chances = model.p_case(X.head())
        """
        table, people, last = self._to_exit(X)
        matrix = self._per_person(
            table, people, last, 1, lambda chain, params, deaths, _: course.onset_in_follow_up(chain, params, deaths)
        )
        return self._describe(matrix, table.index, prob, draws, interval, mean=True, notes=self._risk_notes(table))

    def simulate(self, X: Any, n_simulations: int = 100, *, random_state: Any = None) -> pd.DataFrame:
        """Lives from the year of entry to the year of exit, under the history as given.

        Each simulation takes one posterior draw for everyone. People start alive and undiagnosed.

        Returns
        -------
        DataFrame
            By (simulation, row): ``tumour_at_entry``, and the year of age of the ``onset_age``, ``diagnosis_age`` and
            ``death_age`` (of another cause), each NaN if it did not happen in those years.

        Examples
        --------
        >>> lives = model.simulate(X.head(), n_simulations=100, random_state=0)
        >>> share_diagnosed = lives["diagnosis_age"].notna().mean()
        """
        table, people, last = self._to_exit(X)
        n = check_integer("n_simulations", n_simulations, 1, max(_MAX_SIMULATED_LIVES // len(table), 1))
        rng = as_generator(random_state)
        chosen = np.resize(rng.permutation(self.posterior_.n_draws), n)
        matrix = self._per_person(
            table, people, last, 4, lambda chain, params, deaths, _: course.trajectories(chain, params, deaths, rng)
        )
        lives = matrix.simulated({name: value[chosen] for name, value in self._draws().items()})
        index = pd.MultiIndex.from_product([range(n), table.index.to_flat_index()], names=["simulation", "row"])
        columns = ["tumour_at_entry", "onset_age", "diagnosis_age", "death_age"]
        result = pd.DataFrame(lives.reshape(-1, 4), index, columns).astype({"tumour_at_entry": bool})
        return captioned(result, self._alarms()) if self._alarms() else result

    def calibration(
        self,
        X: Any,
        y: Any,
        *,
        horizon: float | None = None,
        n_bins: int = 10,
        other_death: Any = None,
        risk: Any = None,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """Predicted risks within `horizon` beside the observed ones, allowing for censoring.

        Parameters
        ----------
        X, y
            People with their entry and exit ages, and whether they were diagnosed. Those that ``fit`` did not see make
            the fairer test. A sample is weighted by its ``sampling_fractions``.
        horizon : float, optional
            By default the estimator's.
        n_bins : int, default=10
            The number of groups of rising predicted risk.
        other_death : column or array, optional
            True where follow-up ended in death from another cause. With it, risks under ``mortality`` are held
            against Aalen and Johansen's estimate; without it, net risks against Kaplan and Meier's.
        risk : array, optional
            Risks within `horizon` to judge instead of this model's, such as those of ``cross_val_predict``.
        prob : float, default=0.95
            The confidence level of the observed risk's interval.

        Returns
        -------
        DataFrame
            For each group, its ``people``, their ``events`` within the horizon, the mean ``predicted`` risk, and the
            ``observed`` risk with its ``lower`` and ``upper`` limits: NaN if nobody in it was followed so long.

        Examples
        --------
        >>> table = model.calibration(X, y, horizon=10, n_bins=4)
        """
        table = self._table(X)
        horizon = self._horizon(horizon)
        cohort = self._layout.cohort(table, self._events(y, table))
        if other_death is not None and self.mortality is None:
            raise ValueError("Without mortality= this model gives net risks, which ignore other_death. Leave it out.")
        if other_death is None and self.mortality is not None and risk is not None:
            raise ValueError("Risks under mortality= must be judged with the other deaths. Give other_death=.")
        if risk is None:
            net = copy.copy(self).set_params(mortality=None, smoking_status=None)
            judged = net if other_death is None else self
            risk = judged._risk(table, self._people(table, "carry"), horizon).mean(self._draws(), self._effort)
        rival = None if other_death is None else read_other_deaths(other_death, table, cohort.event)
        followed = cohort.exit - cohort.people.entry, cohort.event, rival, cohort.weights
        return calibration_table(read_risks(risk, table), *followed, horizon, "years", n_bins, prob, self._alarms())

    def _exposure_effects(self, draws: Params, per: Amounts) -> ExposureEffects:
        return ratios.exposure_effects(self._layout, draws, per)

    def _excess(self, cases: Table, capped: Table, case_control: bool) -> Excess:
        """By the hazard in each case's year of diagnosis."""
        cohort = self._layout.cohort(cases, np.ones(len(cases), dtype=bool))

        def log_hazard(chain: Chain, params: Params, *_: Array) -> Array:
            return np.log(np.maximum(course.at_entry(chain, params)[ratios.HAZARD], TINY))

        left = self._per_person(cases, cohort.people, cohort.last, 1, log_hazard)
        right = self._per_person(capped, self._people(capped, "given"), cohort.last, 1, log_hazard, cohort.people)
        return Excess(left.minus(right), cohort.weights)

    def _people_followed(self, table: Table, events: Array, weights: Array) -> Array | None:
        return weights * self._layout.cohort(table, events).weights

    def _ratio(self, X: Any, reference: Any, which: int, prob: float, interval: str, draws: bool) -> Any:
        layout = self._layout
        sides = self._contrast(X, reference, layout.entry, PIVOT_AGE)
        left, right = (layout.people(side, future=False, optional=True) for side in sides)
        never = ~np.any([people.exposure.any(axis=1) | (people.background > 0) for people in (left, right)], axis=0)
        if (undefined := never & (left.covariates != right.covariates).any(axis=1)).any():
            raise ValueError(
                f"With background=0, {sides.left.row(undefined)} can have no onset on either side, so it has no ratio. "
                "Give it a history, or take the covariates' ratios from effects()."
            )
        matrix = ratios.between(layout.model, [left, right], which)
        return self._describe(matrix, sides.left.index, prob, draws, interval, notes=sides.notes)

    def rate_ratio(
        self, X: Any, reference: Any = 0, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The hazard of diagnosis at the entry age under each history in X, over that under a reference history.

        `reference` is one row, one for each row of X, or a number for that exposure in every year; columns that it
        lacks are X's. A history may be given by its few years with exposure, as ``{"cigs_20": 10, "entry_age": 60}``,
        and covariates alone. Returns ``median, lower, upper``, or with `draws` the (n_draws, n) draws.

        Examples
        --------
        >>> against_never_smoking = model.rate_ratio(X.head(), reference=0)
        """
        return self._ratio(X, reference, ratios.HAZARD, prob, interval, draws)

    def odds_ratio(
        self, X: Any, reference: Any = 0, *, prob: float = 0.95, interval: str = "equal_tailed", draws: bool = False
    ) -> Any:
        """The same as :meth:`rate_ratio`, for the odds of onset in the year of entry.

        Examples
        --------
        >>> against_never_smoking = model.odds_ratio(X.head(), reference=0)
        """
        return self._ratio(X, reference, ratios.ODDS, prob, interval, draws)
