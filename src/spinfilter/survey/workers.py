"""Feeding centres to any executor, a bounded number at a time."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent import futures
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future

from spinfilter.model.errors import InputError
from spinfilter.model.survey import Row
from spinfilter.survey.centre import survey_centre
from spinfilter.survey.lattice import Sample
from spinfilter.survey.settings import Search, SurveySetup

Rows = tuple[Row, ...]

RESUME = "Finished centres are saved; run the same survey again to resume."
# Dask's errors are known by name, because Dask may not be installed.
_DASK_LOSSES = {"KilledWorker", "ClosedClientError", "CommClosedError"}
_MOST_REVIVALS = 3


class Workers:
    """An executor that belongs to the caller. Subclasses start and stop their own."""

    def __init__(self, executor: Executor, count: int) -> None:
        self.executor, self.count = executor, count

    def submit(self, sample: Sample, search: Search) -> Future[Rows]:
        """Start on one centre."""
        return self.executor.submit(survey_centre, sample, search)

    def capacity(self) -> int:
        """How many centres can run at once just now."""
        return self.count

    def revive(self) -> bool:
        """Replace a broken executor, if that can be done."""
        return False

    def close(self, unfinished: list[Future[Rows]]) -> None:
        """Give up the work that is left."""
        for future in unfinished:
            future.cancel()


def run_jobs(
    setup: SurveySetup, jobs: Iterator[int], workers: Workers
) -> Generator[tuple[int, Rows], None, None]:
    """Each job's number and rows, as they finish. The workers are closed at the end."""
    flying: dict[Future[Rows], int] = {}
    again: deque[int] = deque()
    revivals = 0
    try:
        while True:
            try:
                _fill(setup, jobs, again, flying, workers)
                if not flying:
                    return
                # Waking now and then notices new workers, and lets Ctrl-C through on Windows.
                finished, _ = futures.wait(flying, timeout=0.5, return_when=futures.FIRST_COMPLETED)
                # Results first, so that a failure beside them does not throw them away.
                for future in sorted(finished, key=_failed):
                    rows, revivals = future.result(), 0
                    yield flying.pop(future), rows
            except BrokenExecutor:
                revivals += 1
                if revivals > _MOST_REVIVALS or not workers.revive():
                    raise InputError(f"the workers died. {RESUME}") from None
                again.extend(sorted(flying.values()))
                flying.clear()
    except ImportError as error:
        raise InputError(
            f"spinfilter must be installed on every worker and on the scheduler ({error})"
        ) from None
    except Exception as error:
        if isinstance(error, CancelledError) or type(error).__name__ in _DASK_LOSSES:
            raise InputError(f"the workers or their scheduler were lost. {RESUME}") from None
        raise
    finally:
        workers.close(list(flying))


def _fill(
    setup: SurveySetup,
    jobs: Iterator[int],
    again: deque[int],
    flying: dict[Future[Rows], int],
    workers: Workers,
) -> None:
    """Keep a few jobs queued for each worker. A job stays in `again` until it is accepted."""
    window = 3 * workers.capacity()
    # In small helpings, so that results are saved while a large window fills.
    for _ in range(min(window - len(flying), 64)):
        if not again:
            if (job := next(jobs, None)) is None:
                return
            again.append(job)
        flying[workers.submit(setup.sample(again[0]), setup.search)] = again[0]
        again.popleft()


def _failed(future: Future[Rows]) -> bool:
    return future.cancelled() or future.exception() is not None
