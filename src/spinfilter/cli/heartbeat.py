"""A line on standard error whenever a command has been silent for long."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

from spinfilter.cli.terminal import Tolerant
from spinfilter.model.tally import Tally, watching

# The silence that is borne, s: half the time so far, within these bounds.
_LEAST, _MOST = 10.0, 60.0


@contextmanager
def heartbeat(out: Tolerant, err: Tolerant) -> Iterator[None]:
    """Around a command. Kernels release the GIL, so a thread can speak while they run."""
    start, ended, tally = time.monotonic(), Event(), Tally()

    def beat() -> None:
        while not ended.wait(_LEAST / 10):
            now, last = time.monotonic(), max(out.last_used, err.last_used)
            if now - last >= min(max(_LEAST, (last - start) / 2), _MOST):
                count = ": {1:,} of {2:,} {0} done".format(*step) if (step := tally.step) else ""
                err.write(f"Still working after {now - start:.0f} s{count}.\n")
                err.flush()

    thread, token = Thread(target=beat, daemon=True), watching.set(tally)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        watching.reset(token)
