"""Threads, parallel jobs and progress bars."""

import pickle
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .arguments import check_choice

_LOCK = threading.Lock()
_LIMITS: list[Any] = []
# Longer rounds leave workers idle less often; shorter ones lose less work when a run is killed.
_JOBS_PER_WORKER_IN_A_ROUND = 4
_PATIENCE = 2  # seconds

# What joblib's `delayed` makes: a function, its arguments and its keywords.
_Job = tuple[Callable[..., Any], tuple[Any, ...], dict[str, Any]]


@cache
def _thread_pools() -> ThreadpoolController:
    # Freeing one large block makes glibc keep, and reuse, the memory of temporaries up to that size. Otherwise it
    # hands each back to the system, and every array operation pays for fresh pages.
    np.empty(3_000_000)
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread: the products are small, and results then do not depend on the number of cores.

    The limit is the whole process's, so it is lifted only when the last of several threads has left.
    """
    with _LOCK:
        _LIMITS.append(None if _LIMITS else _thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            if (limit := _LIMITS.pop()) is not None:
                limit.restore_original_limits()


def _sendable(job: _Job) -> _Job:
    """The job in a form that plain pickle can send, even if it holds lambdas or local functions."""
    try:
        pickle.dumps(job)
    except (pickle.PicklingError, AttributeError, TypeError):
        function, arguments, keywords = job
        return delayed(wrap_non_picklable_objects(partial(function, *arguments, **keywords), keep_wrapper=False))()
    return job


def _run_in_rounds(jobs: Iterator[_Job], n_jobs: int | None) -> Generator[Any, None, None]:
    with Parallel(n_jobs, batch_size=1) as parallel:
        size = _JOBS_PER_WORKER_IN_A_ROUND * effective_n_jobs(parallel.n_jobs)
        while this_round := [_sendable(job) for job in islice(jobs, size)]:
            yield from parallel(this_round)


def run_jobs(jobs: Iterable[_Job], n_jobs: int | None, *, ordered: bool) -> Generator[Any, None, None]:
    """The results of joblib's delayed calls, each as soon as the back end gives it.

    A back end that can only return a whole list, such as "multiprocessing", is given a few jobs at a time.
    """
    try:
        parallel = Parallel(n_jobs, return_as="generator" if ordered else "generator_unordered", batch_size=1)
    except ValueError:  # If the generator was not the reason, the same error comes again.
        return _run_in_rounds(iter(jobs), n_jobs)
    return parallel(jobs)


def progress_bar(verbose: Any, *, if_long: bool = False, **options: Any) -> Any:
    """A bar that is always shown, never, or for "auto" after two seconds at a terminal or in a notebook.

    With `if_long`, it waits those two seconds even where it was asked for.
    """
    verbose = check_choice("verbose", verbose, ("auto", True, False))
    watched = "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
    if verbose == "auto":
        return tqdm(disable=not watched, delay=_PATIENCE, leave=False, **options)
    return tqdm(disable=not verbose, delay=_PATIENCE if if_long else 0, **options)
