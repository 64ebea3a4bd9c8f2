"""Spreading kernels over the cores.

Kernels release the GIL, so plain threads run them in parallel. Unlike Numba's own thread pool,
these are safe after a fork and when called from several threads, and add no compilation time.
"""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Waking a thread costs about as much as this many nanoseconds of kernel work.
_WORTH_A_THREAD = 250_000

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def thread_count() -> int:
    """The threads that a call from here may use: all cores, or NUMBA_NUM_THREADS."""
    return _limit.get() or int(numba.config.NUMBA_NUM_THREADS)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep kernels on the calling thread, because the caller already fills the cores."""
    token = _limit.set(1)
    try:
        yield
    finally:
        _limit.reset(token)


def one_blas_thread() -> AbstractContextManager[object]:
    """Keep linear algebra on the calling thread, since its own would only spin beside ours."""
    limit: AbstractContextManager[object] = _libraries(len(sys.modules)).limit(limits=1)
    return limit


@lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """Finding them takes many milliseconds, and only an import can load another."""
    return ThreadpoolController()


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` on all cores, in order. Kernels inside `function` stay on their thread."""
    if thread_count() == 1:
        yield from map(function, items)
        return
    # BLAS has one limit for the whole process, which changes how its sums round. Unless it is held
    # here, the first item to end would lift it for the others, and results would depend on timing.
    with one_blas_thread():
        yield from _pool().map(single_threaded()(function), items)


def parallel_ranges(run: Callable[[int, int], None], size: int, *, cost: float) -> None:
    """Call `run(start, stop)` on pieces of range(size), one a thread if that is worth it.

    Args:
        cost: Rough time for one item, ns.
    """
    pieces = max(1, min(thread_count(), size, int(size * cost / _WORTH_A_THREAD)))
    first, *rest = pairwise(size * piece // pieces for piece in range(pieces + 1))
    futures = [_pool().submit(run, *bounds) for bounds in rest]
    run(*first)
    for future in futures:
        future.result()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="spinfilter")


if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)
