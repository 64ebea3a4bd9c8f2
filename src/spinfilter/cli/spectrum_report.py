"""What `spinfilter spectrum` prints."""

from dataclasses import asdict
from typing import TYPE_CHECKING, TypeVar

from spinfilter.cli.terminal import print_table, say

if TYPE_CHECKING:
    from spinfilter.infer.dips import Dip, Mark
    from spinfilter.infer.scans import Scan
    from spinfilter.infer.spectrum import Sweep

_MOST_ROWS = 30

AnyDip = TypeVar("AnyDip", "Dip", "Mark")


def dip_records(result: "Sweep | Scan") -> list[dict[str, object]]:
    """Each dip for --json, led by its place in what was swept."""
    from spinfilter.infer.scans import Scan

    if not isinstance(result, Scan):
        return list(map(asdict, result.dips))
    keys = result.swept, "coherence", "spins", "depth"
    return [dict(zip(keys, mark, strict=True)) for mark in result.dips]


def print_report(result: "Sweep | Scan", title: str) -> None:
    """The signal's range, and each spin's clearest dip."""
    from spinfilter.infer.scans import Scan

    signal = result.coherence
    if len(signal) == 1:
        say(f"{title}: L = {signal[0]:.6f}.")
    else:
        say(f"{title}: {len(signal):,} points, L from {signal.min():.3f} to {signal.max():.3f}.")
    if isinstance(result, Scan):
        by_count = result.swept == "pulses"
        headings = ["pulses" if by_count else "radio frequency (kHz)"]
        rows = [
            _row(mark, f"{mark.place:.0f}" if by_count else f"{mark.place / 1e3:.3f}")
            for mark in _clearest(result.dips)
        ]
    else:
        if found := result.prediction:
            say(
                f"The filter's signal is off by up to {abs(found.coherence - signal).max():.3f}"
                f" (its own estimate is {found.error.max():.3f}), and its Gaussian limit by"
                f" {abs(found.gaussian - signal).max():.3f}."
            )
        headings = ["order", "half spacing (µs)"]
        rows = [_row(d, d.order, f"{d.half_spacing * 1e6:.4f}") for d in _clearest(result.dips)]
    if rows:
        say()
        print_table(["clearest dip of", *headings, "L"], rows)
    if rows and isinstance(result, Scan) and result.swept == "rf_frequency":
        say("A spin's dip recurs in steps of 1/(half spacing). `show` lists its true frequency.")
    if len(result.dips) > len(rows):
        say(f"--json lists all {len(result.dips):,} dips.")


def _clearest(dips: tuple[AnyDip, ...]) -> list[AnyDip]:
    """Each spin's deepest dip, and one that it has to itself if there is any, left to right."""
    ranked = sorted(dips, key=lambda dip: (len(dip.spins) == 1, -dip.coherence))
    clearest = {dip.spins[0]: dip for dip in ranked}.values()
    deepest = sorted(clearest, key=lambda dip: dip.coherence)[:_MOST_ROWS]
    return [dip for dip in dips if dip in deepest]


def _row(dip: "Dip | Mark", *place: object) -> list[object]:
    names = " + ".join(dip.spins[:3]) + " + ..." * (len(dip.spins) > 3)
    return [names, *place, f"{dip.coherence:.3f}"]
