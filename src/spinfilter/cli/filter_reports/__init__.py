"""What each kind of `spinfilter filter` reports. Only that command imports this, when it runs."""

from collections.abc import Callable

from spinfilter.cli.filter_reports.decay import noise, t2
from spinfilter.cli.filter_reports.evolution import signal, sliced
from spinfilter.cli.filter_reports.report import Report
from spinfilter.cli.filter_reports.shapes import grating, peaks, strong, weak

# A function's name is its kind, and its parameters are the options that it needs or takes.
KINDS: dict[str, Callable[..., Report]] = {
    report.__name__: report for report in (weak, strong, grating, peaks, sliced, signal, noise, t2)
}
