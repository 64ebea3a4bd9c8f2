"""Progress bars: in a notebook or on a terminal, and nowhere else."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import wraps
from typing import Any

Progress = Callable[[int, int], None]
Bar = Callable[[str], AbstractContextManager[Progress]]

# In s. A quicker call shows nothing, and a notebook is told no more often than the second.
_QUIET, _BETWEEN_UPDATES = 1.0, 0.2


def watched(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, which draws a bar if it is given no `progress` and somebody is there to see."""

    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        bar = None if keywords.get("progress") else _choose_bar()
        if bar is None:
            return function(*args, **keywords)
        with _once_slow(bar, function.__name__) as keywords["progress"]:
            return function(*args, **keywords)

    return call


@contextmanager
def terminal_bar(label: str) -> Iterator[Progress]:
    """A `progress(done, total)` callback that draws on standard error, and leaves nothing."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    # The clock shows that the work goes on, where a step of it takes minutes.
    columns = *progress.Progress.get_default_columns(), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _notebook_bar(label: str) -> Iterator[Progress]:
    """Plain HTML, so that it needs no widgets."""
    handle = sys.modules["IPython.display"].display({}, raw=True, display_id=True)
    shown = float("-inf")

    def advance(done: int, total: int) -> None:
        nonlocal shown
        if time.monotonic() - shown >= _BETWEEN_UPDATES:
            shown, share = time.monotonic(), done / max(total, 1)
            html = f'{label} <progress value="{share:.3f}"></progress> {share:.0%}'
            handle.update({"text/html": html, "text/plain": f"{label}: {share:.0%}"}, raw=True)

    try:
        yield advance
    finally:
        handle.update({"text/plain": ""}, raw=True)


def _choose_bar() -> Bar | None:
    # Calls from a pool of workers would draw over each other.
    if threading.current_thread() is not threading.main_thread():
        return None
    if multiprocessing.parent_process():
        return None
    if "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _notebook_bar
    return terminal_bar if sys.stderr and sys.stderr.isatty() else None


@contextmanager
def _once_slow(bar: Bar, label: str) -> Iterator[Progress]:
    """`bar`, which appears only when the call has lasted a while."""
    start, lock = time.monotonic(), threading.Lock()
    draw: Progress | None = None

    def advance(done: int, total: int) -> None:
        nonlocal draw
        with lock:
            if draw is None and time.monotonic() - start >= _QUIET:
                draw = stack.enter_context(bar(label))
            if draw:
                draw(done, total)

    with ExitStack() as stack:
        yield advance
