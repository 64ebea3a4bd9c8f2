import csv
import itertools

import numpy as np
from hardware.instruments import Played


def rows(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def read(path, photons=()):
    """`photons` are those of each counting window in turn. Fewer than 4 make a bit 1."""
    table = rows(path)
    strongest = max(float(row.get("rabi_hz", 0)) for row in table)
    for _, point in itertools.groupby(table, key=lambda row: row.get("point")):
        group, bits, counting = _taken(point, iter(photons))
        channels = np.array([row.pop("channel", "microwave") for row in group])
        column = {key: np.array([float(row[key]) for row in group]) for key in group[0]}
        starts, ends = column["start_s"], column["end_s"]
        np.testing.assert_allclose(column["centre_s"], (starts + ends) / 2, rtol=1e-13)
        following = ends + column["wait_after_s"]
        # A row that several branches share gives the wait of the first.
        shared = np.diff(column["depth"]) > 0
        np.testing.assert_allclose(following[:-1][~shared], starts[1:][~shared], rtol=1e-13)
        assert column["wait_after_s"].min() >= 0
        own, lit = channels == "microwave", channels == "laser"
        angles = column["angle_rad"][own]
        areas = angles * ((ends - starts)[own] / angles).min(initial=np.inf)
        rf = [_tone(group[place], strongest) for place in np.flatnonzero(channels == "rf")]
        lasers = tuple(zip(starts[lit], ends[lit], strict=True))
        phases = column["phase_rad"][own]
        yield Played(
            starts[own], ends[own], phases, areas, following[-1], rf, lasers, counting, bits
        )


def _taken(table, photons):
    taken, bits, counting = [], {}, []
    for row in table:
        conditions = [each.split("=") for each in row.pop("if", "").split()]
        if all(bits.get(int(bit)) == int(value) for bit, value in conditions):
            if bit := row.pop("bit", ""):
                bits[int(bit)] = int(next(photons, 0) < 4)
                counting.append((float(row["start_s"]), float(row["end_s"])))
            row.pop("isotope", None)
            taken.append(row | {"depth": len(conditions)})
    return taken, bits, counting


def _tone(row, strongest):
    start, end, rise = (float(row[key]) for key in ("start_s", "end_s", "rise_s"))
    count = round((end - start) / 1e-9)
    edge = np.minimum(np.arange(count) + 0.5, count - np.arange(count) - 0.5) * 1e-9
    shape = np.sin(np.pi / 2 * np.minimum(edge / rise, 1)) ** 2 if rise else np.ones(count)
    samples = shape * float(row["rabi_hz"]) / strongest
    return (
        start,
        (end - start) / count,
        samples,
        float(row["frequency_hz"]),
        float(row["phase_rad"]),
    )
