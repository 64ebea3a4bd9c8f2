"""What each kind of `spinfilter filter` reports. Only that command imports this, when it runs."""

from collections.abc import Callable
from inspect import signature

from spinfilter.cli.filter_reports.registers import noise, signal, sliced, t2
from spinfilter.cli.filter_reports.report import Report
from spinfilter.cli.filter_reports.shapes import grating, peaks, strong, weak
from spinfilter.model.errors import InputError

# A function's name is its kind, and its parameters are the options that it needs or takes.
KINDS: dict[str, Callable[..., Report]] = {
    report.__name__: report for report in (weak, strong, grating, peaks, sliced, signal, noise, t2)
}


def checked_options(kind: str, values: dict[str, object]) -> dict[str, object]:
    """The options that were given, once it is sure that they are those of `kind`."""
    accepted = {name: signature(report).parameters for name, report in KINDS.items()}
    for key, value in values.items():
        if value is not None and key not in accepted[kind]:
            users = ", ".join(other for other in accepted if key in accepted[other])
            raise InputError(f"--{key} does not go with {kind}; it is for {users}")
    for key, parameter in accepted[kind].items():
        if values.get(key, "") is None and parameter.default is parameter.empty:
            raise InputError(f"{kind} needs --{key}")
    return {key: value for key, value in values.items() if value is not None}
