"""The workers of a Dask scheduler, which itself hands a dead worker's jobs to another."""

import pickle
import time
import uuid
import zlib
from collections.abc import Callable
from concurrent.futures import Future
from itertools import count
from typing import Any

from spinfilter.control.workers.jobs import Result, Workers, WorkersLostError
from spinfilter.model.errors import InputError, warn_user

CONNECT_SECONDS = 10.0
_RECOUNT_SECONDS = 2.0


class ClusterWorkers(Workers):
    """A client of our own on the scheduler at `address`."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
        if not address.strip():
            raise InputError("the scheduler's address is empty; write it like tcp://HOST:8786")
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, RuntimeError):
            raise InputError(f"no Dask scheduler answers at {address}") from None
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(
                f"{address!r} is not a scheduler's address, such as tcp://HOST:8786 ({error})"
            ) from None
        super().__init__(self._client.get_executor(pure=False), 1)
        self._address, self._counted = address, -_RECOUNT_SECONDS
        # Keys of one group. The scheduler keeps a record of every group for as long as it runs.
        group = f"spinfilter-{uuid.uuid4().hex}"
        self._keys = ((group, number) for number in count())

    def submit(self, work: Callable[..., Result], *arguments: object) -> Future[Result]:
        """Start on one job."""
        naming: dict[str, Any] = {"key": next(self._keys)}
        # The scheduler keeps each worker's last thousand tasks. As bytes they are a tenth the size.
        packed = zlib.compress(pickle.dumps(arguments))
        return self.executor.submit(_run_packed, work, packed, **naming)

    def capacity(self) -> int:
        """The cluster's threads, counted afresh because a batch queue adds workers over time."""
        if time.monotonic() - self._counted < _RECOUNT_SECONDS:
            return self.count
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, AttributeError):
            # A client that has lost its scheduler holds None in its place.
            raise WorkersLostError(f"the scheduler at {self._address} was lost") from None
        if not threads:
            message = f"The scheduler at {self._address} has no workers. Waiting for some to join."
            warn_user(message)
        self.count, self._counted = max(1, threads), time.monotonic()
        return self.count

    def close(self, unfinished: list[Future[Any]]) -> None:
        """Leave the scheduler, which then drops our tasks."""
        self._client.close()


def _run_packed(work: Callable[..., Any], packed: bytes) -> Any:
    """`work` on the arguments that `submit` packed, as Dask itself would have."""
    return work(*pickle.loads(zlib.decompress(packed)))
