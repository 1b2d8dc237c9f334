"""Several cores for one fit or prediction.

The work is cut into parts by its size alone, and their results are joined in order. So no number depends on how many
threads shared the parts. NumPy releases Python's lock while it computes, and threads need no copy of the data.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any, Generic, TypeVar

import numpy as np
from joblib import cpu_count, effective_n_jobs
from joblib.parallel import get_active_backend

from ..exceptions import _collected_warnings, _warn
from .runtime import one_thread
from .typing import Array

_Part = TypeVar("_Part")
_Result = TypeVar("_Result")

# The threads that help this one, and their number.
_HELPERS: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("helpers", default=None)


def count_threads(n_jobs: Any) -> int:
    """As joblib reads `n_jobs`; but never more than the cores, and one inside a job that is already one of several."""
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of cores, -1 for all of them, or None for one; got {n_jobs!r}.")
    backend = get_active_backend()[0]
    if n_jobs == 1 or backend.nesting_level or "Dask" in type(backend).__name__:  # Dask does not count its nesting
        return 1
    wanted = effective_n_jobs(n_jobs)
    return 1 if wanted == 1 else min(wanted, cpu_count())


@contextmanager
def _helped_by(helpers: tuple[ThreadPoolExecutor, int] | None) -> Iterator[None]:
    token = _HELPERS.set(helpers)
    try:
        yield
    finally:
        _HELPERS.reset(token)


@contextmanager
def using_cores(n_jobs: Any) -> Iterator[None]:
    """Within this, `in_parallel` may use so many cores, and BLAS has one thread."""
    n_helpers = count_threads(n_jobs) - 1
    # A pool starts its threads only when it is given work.
    with one_thread(), ThreadPoolExecutor(max(n_helpers, 1)) as pool, _helped_by((pool, n_helpers)):
        yield


class _Queue(Generic[_Part, _Result]):
    """Parts that each thread takes one at a time, until they run out or any thread fails.

    `Executor.map` would make all the parts before it began, and so hold every block of a prediction in memory at once.
    """

    def __init__(self, function: Callable[[_Part], _Result], parts: Iterable[_Part]) -> None:
        self._function, self._parts, self._lock = function, enumerate(parts), threading.Lock()
        self._float_errors: Any = np.geterr()  # NumPy keeps these for each thread
        self._stopped = False
        self.results: dict[int, _Result] = {}

    def _next(self) -> tuple[int, _Part] | None:
        with self._lock:
            return None if self._stopped else next(self._parts, None)

    def work(self) -> list[tuple[str, type[Warning]]]:
        """Returns our warnings, which the caller must give."""
        try:
            with np.errstate(**self._float_errors), _helped_by(None), _collected_warnings() as warnings:
                while taken := self._next():
                    self.results[taken[0]] = self._function(taken[1])
            return warnings
        finally:
            self._stopped = True


def in_parallel(function: Callable[[_Part], _Result], parts: Iterable[_Part]) -> list[_Result]:
    """The function of each part, in order. It must draw no random numbers, and change nothing that others read."""
    pool, n_helpers = _HELPERS.get() or (None, 0)
    if isinstance(parts, Sized):
        n_helpers = min(n_helpers, len(parts) - 1)
    if pool is None or n_helpers < 1:
        return [function(part) for part in parts]
    queue = _Queue(function, parts)
    helpers = [pool.submit(queue.work) for _ in range(n_helpers)]
    warnings = queue.work() + [warning for helper in helpers for warning in helper.result()]
    for message, category in warnings:
        _warn(message, category)
    return [queue.results[place] for place in range(len(queue.results))]


def parallel_sum(function: Callable[[_Part], Any], parts: Iterable[_Part], start: Array) -> Array:
    return sum(in_parallel(function, parts), start)
