"""A timing table in CSV, with one row for each pulse."""

import math
from pathlib import Path

from spinfilter.files.csv_table import write_csv
from spinfilter.hardware.program import Program
from spinfilter.hardware.timeline import seconds

_ANGLES = {"pi": math.pi, "pi_half": math.pi / 2}


def write(program: Program, path: Path) -> tuple[str, ...]:
    """Write the table. Times count from the start of each sequence's output."""
    names = ["point", "half_spacing_s"] if program.half_spacings else []
    names += ["pulse", "start_s", "centre_s", "end_s", "wait_after_s", "phase_rad", "angle_rad"]
    columns: dict[str, list[object]] = {name: [] for name in names}
    for point, line in enumerate(program.timelines):
        count = len(line.starts)
        if program.half_spacings:
            columns["point"] += [point] * count
            columns["half_spacing_s"] += [program.half_spacings[point]] * count
        # The π pulses count from 1 whether or not a π/2 pulse comes before them.
        columns["pulse"] += range(1 - line.pi_half, count + 1 - line.pi_half)
        times = line.starts, line.starts + line.widths / 2, line.ends, line.gaps[1:]
        for name, ticks in zip(names[-6:-2], times, strict=True):
            columns[name] += [seconds(tick, program.device.grid) for tick in ticks.tolist()]
        columns["phase_rad"] += line.phases.tolist()
        columns["angle_rad"] += [_ANGLES[kind] for kind in line.kinds]
    write_csv(path, columns, comments=program.header)
    return ()
