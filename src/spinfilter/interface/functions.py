"""The public functions as users get them."""

import inspect
from collections.abc import Callable
from functools import wraps
from pkgutil import resolve_name
from typing import Any

from spinfilter.interface.progress import watched
from spinfilter.model.calls.parameter import Loader
from spinfilter.model.calls.public import public_function
from spinfilter.model.calls.wording import with_paragraph
from spinfilter.model.display import Table
from spinfilter.model.pulse import Pulse
from spinfilter.model.units import parse_quantity

_BAR = "Unless `progress` is given, a long call shows a bar in a notebook or on a terminal."
_GATES = "cpmg.score best.score best.family best.sequence.pulses best.duration plain_ddrf.score"
# The functions that return a tuple of results, with the columns of its table.
_TABLES = {
    "design_all": f"target {_GATES} reason",
    "tradeoff": f"target max_duration {_GATES} reason",
    "resonances": "order half_spacing pulses duration fidelity",
    "load_traces": "source name pulses quantity half_spacing",
    "side_peaks": "offset position strength",
}


def publish(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, taking paths and units, showing its progress, and giving tuples as tables."""
    name, parameters = function.__name__, inspect.signature(function).parameters
    if "traces" in parameters:
        from spinfilter.interface.measured import reading_files

        function = reading_files(function)
    if "progress" in parameters:
        function = watched(function)
        function.__doc__ = with_paragraph(function.__doc__, _BAR)
    if name in _TABLES:
        function = _tabulated(function, _TABLES[name])
    function = public_function(function, _LOADERS)
    # Pickle, and so a pool of workers, finds a function by these.
    function.__module__, function.__qualname__ = "spinfilter", name
    return function


def _tabulated(function: Callable[..., Any], columns: str) -> Callable[..., Any]:
    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Table:
        return Table(function(*args, **keywords), columns)

    return call


# The readers are imported when they are needed, since pydantic and the like are slow to load.
def _reader(name: str) -> Loader:
    return Loader(lambda path: resolve_name(name)(path))


def _pulse(width: Any) -> Pulse:
    return Pulse(parse_quantity(str(width), "time"))


_LOADERS = {
    "Register": _reader("spinfilter.files.register:load_register"),
    "Gate": _reader("spinfilter.files.gate:load_gate"),
    "HyperfineTable": _reader("spinfilter.survey.hyperfine_table:load_hyperfine_table"),
    "Pulse": Loader(_pulse, 'a width such as "40ns"'),
}
