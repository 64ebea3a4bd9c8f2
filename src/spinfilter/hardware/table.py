"""A timing table in CSV, with one row for each pulse."""

from collections import defaultdict
from pathlib import Path

from spinfilter.files.csv_table import write_csv
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.timeline import seconds


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the table. Times count from the start of each sequence's output."""
    columns: dict[str, list[object]] = defaultdict(list)
    for point, line in enumerate(playlist.timelines):
        count = len(line.starts)
        if playlist.half_spacings:
            columns["point"] += [point] * count
            columns["half_spacing_s"] += [playlist.half_spacings[point]] * count
        # The π pulses count from 1 whether or not a π/2 pulse comes before them.
        columns["pulse"] += range(1 - line.pi_half, count + 1 - line.pi_half)
        times = line.starts, line.starts + line.widths / 2, line.ends, line.gaps[1:]
        for name, ticks in zip(("start", "centre", "end", "wait_after"), times, strict=True):
            columns[f"{name}_s"] += [seconds(tick, playlist.device.grid) for tick in ticks.tolist()]
        columns["phase_rad"] += line.phases.tolist()
        columns["angle_rad"] += line.angles.tolist()
    write_csv(path, columns, comments=playlist.header)
    return ()
