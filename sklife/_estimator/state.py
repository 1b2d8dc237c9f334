"""Where an estimator keeps its `Fit`, and the ways in which its own methods read it."""

from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._data.table import Columns, Table
from .._results.posterior import Posterior
from .._support.notes import Note, serious
from .._support.typing import Array, Params
from ..priors import Prior
from .contract import Family, Fit


class HasFit(Family, BaseEstimator):
    _fit: Fit
    posterior_: Posterior
    priors_: dict[str, Prior]
    notes_: list[Note]
    exposures_: list[str]
    reference_levels_: dict[str, str]
    converged_: bool

    def __sklearn_is_fitted__(self) -> bool:
        return "_fit" in vars(self)

    @property
    def _layout(self) -> Any:
        return fit_of(self).layout

    @property
    def _columns(self) -> Columns:
        return fit_of(self).columns

    def _table(self, X: Any) -> Table:
        return self._columns.align(X, type(self).__name__)

    def _events(self, y: Any, table: Table) -> Array:
        return fit_of(self).outcome.encode(y, table)

    def _draws(self) -> Params:
        draws, more = self._padded(dict(fit_of(self).posterior), self.posterior_.n_draws), self._traits().more_draws
        return draws if more is None else draws | more(draws)

    def _padded(self, params: Params, n_draws: int) -> Params:
        absent = [name for name in ("coef", *self._traits().may_be_empty) if name not in self.posterior_]
        return {name: np.empty((n_draws, 0)) for name in absent} | params

    def _alarms(self) -> list[Note]:
        """The notes that every table made from this fit must carry."""
        return serious(self.notes_)


_Estimator = TypeVar("_Estimator", bound=HasFit)


def fit_of(model: HasFit) -> Fit:
    """With `adopt`, the only way to a model's fit from outside its own methods."""
    if "_fit" not in vars(model):
        check_is_fitted(model)
    return model._fit


def adopt(model: _Estimator, fit: Fit) -> _Estimator:
    """Put `fit` in place of any that `model` had, in one step, so that no failure leaves half of one."""
    kept = {name: value for name, value in vars(model).items() if name[0] == "_" or name[-1] != "_"}
    model.__dict__ = kept | {"_fit": fit} | fit.public_attributes()
    return model
