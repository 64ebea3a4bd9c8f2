"""Worker processes on this machine, which neither outlive their parent nor fight over the cores."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

import loky

from spinfilter.control.workers.jobs import Result, Workers

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("NUMBA", "OMP", "OPENBLAS", "MKL")}
# Windows cannot wait on more processes than this.
_MOST_ON_WINDOWS = 60


class LocalWorkers(Workers):
    """Fresh processes that, unlike multiprocessing's, do not run the caller's script again.

    Args:
        count: By default, one for each core that this process may use.
        jobs: How many jobs there are, since more workers than that would only take memory.
    """

    def __init__(self, count: int | None, jobs: int, warm_up: Callable[[], object]) -> None:
        self.count = min(count or loky.cpu_count(), jobs)
        if sys.platform == "win32":
            self.count = min(self.count, _MOST_ON_WINDOWS)
        if self.count > 1:
            warm_up()
        self._lifeline = multiprocessing.Pipe(duplex=False)
        super().__init__(self._start(), self.count)

    def submit(self, work: Callable[..., Result], *arguments: object) -> Future[Result]:
        """Start on one job. The processes start with the first."""
        with _interrupts_held():
            return super().submit(work, *arguments)

    def revive(self) -> bool:
        """One dead process breaks the whole pool, so start another."""
        self._pool.shutdown(kill_workers=True)
        self.executor = self._start()
        return True

    def close(self, unfinished: list[Future[Any]]) -> None:
        """End the processes at once."""
        self._pool.shutdown(kill_workers=True)
        for end in self._lifeline:
            end.close()

    def _start(self) -> Executor:
        self._pool = loky.ProcessPoolExecutor(
            self.count, initializer=_serve, initargs=self._lifeline[:1], env=_ONE_THREAD
        )
        executor: Executor = self._pool
        return executor


def _serve(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started in here inherits the hold, so Ctrl-C cannot break into its imports."""
    if sys.platform == "win32":
        yield
    else:
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
