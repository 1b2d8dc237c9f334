"""Where an estimator keeps its `Fit`, and the ways in which its own methods read it."""

from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .._data.contrast import Contrast, ContrastReader, spelt_out
from .._data.table import Columns, Table
from .._results.blocks import Effort
from .._results.posterior import Posterior
from .._support.notes import Note, serious
from .._support.typing import Array, Params
from ..exceptions import _warn_of_alarms
from ..priors import Prior
from .contract import Family, Fit, is_public_result


class HasFit(Family, BaseEstimator):
    _fit: Fit
    posterior_: Posterior
    priors_: dict[str, Prior]
    notes_: list[Note]
    exposures_: list[str]
    reference_levels_: dict[str, str]
    classes_: Array
    event_: Any
    converged_: bool
    n_steps_: int
    n_divergent_: int

    def __sklearn_is_fitted__(self) -> bool:
        return "_fit" in vars(self)

    def _fitted(self) -> Fit:
        if "_fit" not in vars(self):
            check_is_fitted(self)
        return self._fit

    @property
    def _posterior(self) -> Posterior:
        """`posterior_`, or else the usual error of an unfitted estimator."""
        self._fitted()
        return self.posterior_

    @property
    def _layout(self) -> Any:
        return self._fitted().layout

    @property
    def _columns(self) -> Columns:
        return self._fitted().columns

    def _unfitted(self) -> Self:
        """A clone that would fit this very model, even where an "auto" has changed its meaning since it was saved."""
        return clone(self)

    def _table(self, X: Any) -> Table:
        return self._columns.align(X, type(self).__name__)

    def _contrast(self, X: Any, reference: Any, age: str | None = None, usual_age: float = 0.0) -> Contrast:
        roles = self._columns, self._layout.exposures, self._layout.covariates
        traits = self._traits()
        sides = (spelt_out(side, traits.together, self._layout.covariates.inputs) for side in (X, reference))
        return ContrastReader(*roles, type(self).__name__, age, usual_age, traits.modifiers).read(*sides)

    def _events(self, y: Any, table: Table) -> Array:
        return self._fitted().outcome.encode(y, table)

    def _draws(self) -> Params:
        draws, more = self._padded(dict(self._posterior), self.posterior_.n_draws), self._traits().more_draws
        return draws if more is None else draws | more(draws)

    @property
    def _effort(self) -> Effort:
        return Effort(self.n_jobs, self.verbose)

    def _padded(self, params: Params, n_draws: int) -> Params:
        absent = [name for name in ("coef", *self._traits().may_be_empty) if name not in self.posterior_]
        return {name: np.empty((n_draws, 0)) for name in absent} | params

    def _alarms(self) -> list[Note]:
        """The notes that every table made from this fit must carry. It warns of the alarms, as reading draws does."""
        _warn_of_alarms(self.notes_)
        return serious(self.notes_)


_Estimator = TypeVar("_Estimator", bound=HasFit)


def fit_of(model: HasFit) -> Fit:
    """With `adopt`, the only way to a model's fit from outside. It holds the public attributes as they now stand."""
    standard = replace(model._fitted(), attributes={}).public_attributes()
    own = {name: value for name, value in vars(model).items() if is_public_result(name) and name not in standard}
    sampling: dict[str, Any] = {
        "converged": model.converged_,
        "n_steps": model.n_steps_,
        "n_divergent": model.n_divergent_,
    }
    return replace(model._fit, priors=model.priors_, posterior=model.posterior_, attributes=own, **sampling)


def adopt(model: _Estimator, fit: Fit) -> _Estimator:
    """Put `fit` in place of any that `model` had, in one step, so that no failure leaves half of one."""
    kept = {name: value for name, value in vars(model).items() if not is_public_result(name)}
    model.__dict__ = kept | {"_fit": fit} | fit.public_attributes()
    return model
