"""A timing table in CSV, with one row for each pulse."""

import math
from collections.abc import Iterator
from pathlib import Path

from spinfilter.files.csv_table import write_csv
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.timeline import Burst, Timeline, Tone, seconds

_COLUMNS = ("pulse", "start_s", "centre_s", "end_s", "wait_after_s", "phase_rad", "angle_rad")
_RF_COLUMNS = ("frequency_hz", "rabi_hz", "rise_s")


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the table. Times count from the start of each point's output."""
    axis, lines = playlist.axis, playlist.timelines
    names = [*(("point", "half_spacing_s") if axis else ()), *_COLUMNS]
    names += ["channel"] * any(line.tones or line.lasers for line in lines)
    names += _RF_COLUMNS * bool(playlist.rf_rabi)
    # The half spacings already say what a sweep of the spacing varies.
    swept = axis.column if axis and axis.name != "spacing" and axis.column not in names else None
    columns: dict[str, list[object]] = {name: [] for name in [*names, swept] if name}
    for point, line in enumerate(lines):
        shared: dict[str | None, object] = {"point": point}
        if axis:
            shared |= {swept: axis.values[point], "half_spacing_s": playlist.half_spacings[point]}
        for row in _rows(line, playlist.device.grid):
            for name, column in columns.items():
                column.append(row[name] if name in row else shared.get(name, 0.0))
    write_csv(path, columns, comments=playlist.header)
    return ()


def _rows(line: Timeline, grid: float) -> Iterator[dict[str, object]]:
    events, angles = line.events, iter(line.angles.tolist())
    following = [*(event.start for event in events[1:]), line.length]
    # The π pulses count from 1 whether or not a π/2 pulse comes before them.
    number = 0 if line.kinds[:1] in ([], ["pi"]) else -1
    for event, next_start in zip(events, following, strict=False):
        start, end = event.start, event.start + event.ticks
        times = start, (start + end) / 2, end, next_start - end
        row: dict[str, object] = {
            name: seconds(ticks, grid) for name, ticks in zip(_COLUMNS[1:5], times, strict=True)
        }
        if isinstance(event, Burst):
            number += 1
            row |= {"channel": "microwave", "phase_rad": event.phase, "angle_rad": next(angles)}
        elif isinstance(event, Tone):
            phase = (event.phase - math.tau * event.frequency * start * grid) % math.tau
            row |= {"channel": "rf", "phase_rad": phase, "rise_s": seconds(event.rise, grid)}
            row |= {"frequency_hz": event.frequency, "rabi_hz": event.rabi}
        else:
            row["channel"] = "laser"
        yield row | {"pulse": max(number, 0)}
