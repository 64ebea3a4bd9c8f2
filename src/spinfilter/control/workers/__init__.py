"""Workers that search for gates side by side: local processes, a Dask cluster, or any executor."""

from collections.abc import Callable
from concurrent.futures import Executor

from spinfilter.control.workers.cluster import ClusterWorkers
from spinfilter.control.workers.jobs import Workers
from spinfilter.control.workers.local import LocalWorkers
from spinfilter.model.errors import InputError, require_count

_ASSUMED_WORKERS = 64


def choose_workers(
    count: int | None,
    scheduler: str | None,
    executor: Executor | None = None,
    warm_up: Callable[[], object] = lambda: None,
) -> Callable[[int], Workers]:
    """Check a user's choice of workers, and give the function that starts them for so many jobs.

    Args:
        warm_up: Run before several local workers start, so that they do not all compile.
    """
    if count is not None:
        require_count("workers", count, most=10_000 if executor else 1024)
    if scheduler is not None and (executor is not None or count is not None):
        raise InputError("a scheduler has its own workers; give no workers or executor with it")

    def start(jobs: int) -> Workers:
        if scheduler is not None:
            return ClusterWorkers(scheduler)
        if executor is not None:
            return Workers(executor, count or _ASSUMED_WORKERS)
        return LocalWorkers(count, jobs, warm_up)

    return start
