"""Feeding jobs to any executor, a bounded number at a time."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, TypeVar

from spinfilter.model.errors import InputError
from spinfilter.model.version import VERSION

Result = TypeVar("Result")

# Dask's errors are known by name, because Dask may not be installed.
_DASK_LOSSES = {"KilledWorker", "CommClosedError"}
# In Dask 2024.8, the error of a client that has lost its scheduler has no class of its own.
_DASK_CLOSED = "Tried sending message after closing"
_MOST_REVIVALS = 3


class WorkersLostError(InputError):
    """The work is sound, but those who were to do it are gone."""


def require_version(version: str) -> None:
    """On a worker, refuse a job from another version, whose model may differ."""
    if version != VERSION:
        raise InputError(f"a worker has spinfilter {VERSION}, not {version}; match them")


class Workers:
    """An executor that belongs to the caller. Subclasses start and stop their own."""

    def __init__(self, executor: Executor, count: int) -> None:
        self.executor, self.count = executor, count

    def submit(self, work: Callable[..., Result], *arguments: object) -> Future[Result]:
        """Start on one job."""
        return self.executor.submit(work, *arguments)

    def capacity(self) -> int:
        """How many jobs can run at once just now."""
        return self.count

    def revive(self) -> bool:
        """Replace a broken executor, if that can be done."""
        return False

    def close(self, unfinished: list[Future[Any]]) -> None:
        """Give up the work that is left."""
        for future in unfinished:
            future.cancel()


def run_jobs(
    work: Callable[..., Result],
    arguments: Callable[[int], tuple[object, ...]],
    jobs: Iterator[int],
    workers: Workers,
) -> Generator[tuple[int, Result], None, None]:
    """Each job's number and `work(*arguments(number))`, as they finish. It closes the workers."""
    flying: dict[Future[Result], int] = {}
    again: deque[int] = deque()
    revivals = 0

    def fill() -> None:
        """Keep a few jobs queued for each worker. A job stays in `again` until it is accepted."""
        # In small helpings, so that results are saved while a large window fills.
        for _ in range(min(3 * workers.capacity() - len(flying), 64)):
            if not again:
                if (job := next(jobs, None)) is None:
                    return
                again.append(job)
            flying[workers.submit(work, *arguments(again[0]))] = again[0]
            again.popleft()

    try:
        while True:
            try:
                fill()
                if not flying:
                    return
                # Waking now and then notices new workers, and lets Ctrl-C through on Windows.
                finished, _ = futures.wait(flying, timeout=0.5, return_when=futures.FIRST_COMPLETED)
                # Results first, so that a failure beside them does not throw them away.
                for future in sorted(finished, key=_failed):
                    result, revivals = future.result(), 0
                    yield flying.pop(future), result
            except BrokenExecutor:
                revivals += 1
                if revivals > _MOST_REVIVALS or not workers.revive():
                    raise WorkersLostError("the workers died") from None
                again.extend(sorted(flying.values()))
                flying.clear()
    except ImportError as error:
        raise InputError(
            f"spinfilter must be installed on every worker and on the scheduler ({error})"
        ) from None
    except Exception as error:
        is_lost = type(error).__name__ in _DASK_LOSSES or str(error).startswith(_DASK_CLOSED)
        if is_lost or isinstance(error, CancelledError):
            raise WorkersLostError("the workers or their scheduler were lost") from None
        raise
    finally:
        workers.close(list(flying))


def _failed(future: Future[Any]) -> bool:
    return future.cancelled() or future.exception() is not None
