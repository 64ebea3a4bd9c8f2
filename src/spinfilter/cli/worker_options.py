"""The options that `design` and `survey` share."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from spinfilter.cli.options import option


@dataclass(frozen=True)
class WorkerOptions:
    """Where many searches run."""

    workers: int | None = option("N", "Run on this many local processes. Else on every core.")
    scheduler: str | None = option("ADDRESS", "Run on this Dask cluster: tcp://HOST:8786.")

    @contextmanager
    def keywords(self) -> Iterator[dict[str, Any]]:
        """The library's keywords, for the time that the workers run."""
        # Dask logs tracebacks for the faults that are reported here in one line.
        logging.disable(logging.NOTSET if self.scheduler is None else logging.CRITICAL)
        try:
            yield vars(self)
        finally:
            logging.disable(logging.NOTSET)
