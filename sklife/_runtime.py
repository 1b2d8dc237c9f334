"""Threads and progress bars."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from ._arguments import check_choice

_LOCK = threading.Lock()
_LIMITS: list[Any] = []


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


def progress_bar(verbose: Any, **options: Any) -> Any:
    """A bar that is always shown, never, or for "auto" after two seconds at a terminal or in a notebook."""
    verbose = check_choice("verbose", verbose, ("auto", True, False))
    watched = "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
    if verbose == "auto":
        return tqdm(disable=not watched, delay=2, leave=False, **options)
    return tqdm(disable=not verbose, **options)
