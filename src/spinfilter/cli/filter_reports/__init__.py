"""What each kind of `spinfilter filter` reports. Only that command imports this, when it runs."""

from spinfilter.cli.filter_reports.decay import noise, t2
from spinfilter.cli.filter_reports.evolution import signal, sliced
from spinfilter.cli.filter_reports.report import Report
from spinfilter.cli.filter_reports.shapes import grating, peaks, strong, weak

__all__ = ["Report", "grating", "noise", "peaks", "signal", "sliced", "strong", "t2", "weak"]
