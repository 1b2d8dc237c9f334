"""Cross-validation that keeps matched sets and calendar months whole.

Both splitters read their groups from a column of X, so searches need no ``groups=``.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from ._data.dates import month_numbers, read_dates
from ._data.table import Table
from ._support.arguments import as_generator, check_integer
from ._support.typing import Array

__all__ = ["CalendarKFold", "MatchedKFold"]


class _WholeGroups(BaseCrossValidator):
    _group_word: str

    def __init__(self, n_splits: int, shuffle: bool, random_state: Any) -> None:
        self.n_splits = check_integer("n_splits", n_splits, 2)
        if random_state is not None and not shuffle:
            raise ValueError("random_state has no effect unless shuffle=True. Set that, or leave it out.")
        self.shuffle = shuffle
        self.random_state = random_state

    def _groups(self, table: Table) -> Array:
        """Each row's group, numbered from 0."""
        raise NotImplementedError

    def _deal(self, n_groups: int) -> Array:
        """Each group's fold."""
        raise NotImplementedError

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """The positions of the training rows and of the test rows, for each fold. `y` and `groups` are not read."""
        group = self._groups(Table(X))
        if group.max() + 1 < self.n_splits:
            raise ValueError(
                f"X has {group.max() + 1} {self._group_word}, fewer than n_splits={self.n_splits}. Lower it."
            )
        folds = self._deal(group.max() + 1)
        fold_of_row = (as_generator(self.random_state).permutation(folds) if self.shuffle else folds)[group]
        for fold in range(self.n_splits):
            yield np.flatnonzero(fold_of_row != fold), np.flatnonzero(fold_of_row == fold)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of folds."""
        return self.n_splits


class MatchedKFold(_WholeGroups):
    """K folds of whole matched sets, dealt out in turn in the order of their labels.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    strata : column or list, default="set"
        The column of X that labels the sets, or several that do so together.
    shuffle : bool, default=False
        Deal the sets at random instead.
    random_state : int, optional
        The seed, with `shuffle`.

    Examples
    --------
    After the example of :class:`sklife.LaggedExcessRateRatio`:

    >>> from sklearn.model_selection import cross_val_score
    >>> from sklife.model_selection import MatchedKFold
    >>> cross_val_score(model, X, y, cv=MatchedKFold(3)).shape
    (3,)
    """

    _group_word = "sets"

    def __init__(
        self, n_splits: int = 5, *, strata: Any = "set", shuffle: bool = False, random_state: Any = None
    ) -> None:
        super().__init__(n_splits, shuffle, random_state)
        self.strata = strata

    def _groups(self, table: Table) -> Array:
        return table.labels(table.find_labels("MatchedKFold's own strata", self.strata))[0]

    def _deal(self, n_groups: int) -> Array:
        return np.arange(n_groups) % self.n_splits


class CalendarKFold(_WholeGroups):
    """K folds, each a run of whole calendar months at every site.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    date : column, default="date"
        The column of X that holds the dates.
    shuffle : bool, default=False
        Deal the months at random instead. Symmetric windows then lose referents at the end of most months.
    random_state : int, optional
        The seed, with `shuffle`.

    Examples
    --------
    After the example of :class:`sklife.CaseCrossoverBayes`:

    >>> from sklearn.model_selection import cross_val_score
    >>> from sklife.model_selection import CalendarKFold
    >>> cross_val_score(model, X, y, cv=CalendarKFold(3)).shape
    (3,)
    """

    _group_word = "months"

    def __init__(
        self, n_splits: int = 5, *, date: Any = "date", shuffle: bool = False, random_state: Any = None
    ) -> None:
        super().__init__(n_splits, shuffle, random_state)
        self.date = date

    def _groups(self, table: Table) -> Array:
        date = table.find_one("CalendarKFold's own date", self.date)
        return np.unique(month_numbers(read_dates(table, date)), return_inverse=True)[1]

    def _deal(self, n_groups: int) -> Array:
        return np.arange(n_groups) * self.n_splits // n_groups
