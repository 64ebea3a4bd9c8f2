"""A timing table in CSV, with one row for each pulse."""

import math
from bisect import bisect_left
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from spinfilter.files.csv_table import write_csv
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.timeline import Flash, Timeline, Tone, condition_text
from spinfilter.model.arrays import IntArray
from spinfilter.model.devices import time_of

_COLUMNS = ("pulse", "start_s", "centre_s", "end_s", "wait_after_s", "phase_rad", "angle_rad")
_RF_COLUMNS = ("frequency_hz", "rabi_hz", "rise_s")


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the table. Times count from the start of each point's output."""
    axis, lines = playlist.axis, playlist.timelines
    names = [*(("point", "half_spacing_s") if axis else ()), *_COLUMNS]
    if any(line.tones or line.lasers for line in lines):
        names.append("channel")
    if playlist.rf_rabi:
        names += _RF_COLUMNS
    # Without the isotope, Rabi frequencies are for 13C.
    is_named = playlist.rf_rabi and (playlist.bits or playlist.isotope not in (None, "13C"))
    extras = {"isotope": is_named, "bit": playlist.bits, "if": any(t.conditions for t in lines)}
    # The half spacings already say what a sweep of the spacing varies.
    swept = axis.column if axis and axis.name != "spacing" and axis.column not in names else ""
    swept = f"swept_{swept}" if swept in extras else swept
    names += [name for name, is_needed in {swept: swept, **extras}.items() if is_needed]
    columns: dict[str, list[object]] = {name: [] for name in names}
    for point, line in playlist.numbered:
        own = _columns(line, playlist.device.grid)
        own["isotope"] = [playlist.isotope or "13C" if c == "rf" else "" for c in own["channel"]]
        shared: dict[str, object] = {"point": point}
        if axis:
            shared |= {swept: axis.values[point], "half_spacing_s": playlist.half_spacings[point]}
        # Up to its last fork on a 1, a path is the one before it, whose rows are written.
        since = max(compress(line.forks, (value for _, value in line.conditions)), default=0)
        first = bisect_left(own["start_s"], time_of(since, playlist.device.grid))
        for name, column in columns.items():
            column += (own.get(name) or [shared.get(name, 0.0)] * len(own["pulse"]))[first:]
    write_csv(path, columns, comments=playlist.header)
    return ()


def _columns(line: Timeline, grid: float) -> dict[str, list[Any]]:
    """One point's microwave pulses, RF segments and laser pulses, in the order of their starts."""
    others: list[Tone | Flash] = [*line.tones, *line.lasers]
    starts = np.append(line.starts, [event.start for event in others])
    ends = np.append(line.ends, [event.start + event.ticks for event in others])
    tones, pulses, lasers = line.tones, len(line.starts), len(line.lasers)
    phases = [(t.phase - math.tau * t.frequency * t.start * grid) % math.tau for t in tones]
    by_kind: dict[str, list[Any]] = {
        "phase_rad": line.phases.tolist() + phases + [0.0] * lasers,
        "angle_rad": line.angles.tolist() + [0.0] * len(others),
        "channel": ["microwave"] * pulses + ["rf"] * len(tones) + ["laser"] * lasers,
        "bit": [None] * (pulses + len(tones)) + [flash.bit for flash in line.lasers],
    }
    if tones:
        values = zip(*((t.frequency, t.rabi, time_of(t.rise, grid)) for t in tones), strict=True)
        for name, column in zip(_RF_COLUMNS, values, strict=True):
            by_kind[name] = [0.0] * pulses + list(column) + [0.0] * lasers

    order = np.argsort(starts, kind="stable")
    starts, ends = starts[order], ends[order]
    times = starts, (starts + ends) / 2, ends, np.append(starts, line.length)[1:] - ends
    found = {name: np.array(column, object)[order].tolist() for name, column in by_kind.items()}
    for name, ticks in zip(_COLUMNS[1:5], times, strict=True):
        distinct, places = np.unique(ticks, return_inverse=True)
        found[name] = np.array([time_of(t, grid) for t in distinct.tolist()])[places].tolist()
    texts = [condition_text(line.conditions[:depth]) for depth in range(len(line.forks) + 1)]
    found["if"] = [texts[depth] for depth in np.searchsorted(line.forks, starts, "right").tolist()]
    # The π pulses count from 1 whether or not a π/2 pulse comes before them.
    numbers: IntArray = np.cumsum(order < pulses) - (line.kinds[:1] not in ([], ["pi"]))
    return found | {"pulse": np.maximum(numbers, 0).tolist()}
