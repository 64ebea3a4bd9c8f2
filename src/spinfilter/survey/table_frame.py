"""What a table of tensors leaves unsaid: its units, its columns, and where the vacancy is.

The lattice gives the unit of length. It looks the same from the nitrogen as from the vacancy, so
only the couplings tell those two apart: the vacancy's three neighbours have by far the strongest,
and far sites have those of a point dipole. The same two facts give the columns and their unit.
"""

import math
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from spinfilter.files.hyperfine_table import Tensors
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError
from spinfilter.model.hosts import DIPOLE
from spinfilter.survey import diamond
from spinfilter.survey.near_sites import FRAME, TOLERANCE, sites_near

_LENGTHS = {"Å": 1e-10, "nm": 1e-9, "pm": 1e-12, "bohr": 5.29177e-11, "m": 1.0}
_FREQUENCIES = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6}
_FREQUENCIES |= {f"{k[:-2]}rad/s": size / math.tau for k, size in _FREQUENCIES.items()}
# Heights above the vacancy. The nitrogen relaxes from 0.154 nm to about 0.17 nm.
_ORIGINS = {"the vacancy": 0.0, "the nitrogen": 0.162e-9, "the middle of the two": 0.081e-9}
_NEIGHBOUR = 130e6  # Azz of the vacancy's neighbours, as measured.
_SAMPLE = 300


class Frame(NamedTuple):
    """One way to put the rows on the lattice. `up` is 1 if z runs from vacancy to nitrogen."""

    unit: str
    origin: str
    up: int
    turn: int

    def centred(self, values: FloatArray) -> FloatArray:
        """Positions from the vacancy along the table's axes, m."""
        shift = np.array([0, 0, self.up * _ORIGINS[self.origin]])
        return np.asarray(values[:, :3] * _LENGTHS[self.unit] + shift)

    def placed(self, values: FloatArray) -> FloatArray:
        """The same along the lattice's axes. No such turn or mirroring changes a coupling."""
        cos, sin = math.cos(math.radians(self.turn)), math.sin(math.radians(self.turn))
        return np.asarray(self.centred(values) @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, self.up]])


class Match(NamedTuple):
    """The columns of Azx, Azy and Azz, their unit, and how far they are from what is expected."""

    columns: list[int]
    unit: str
    misfit: float


def work_out(table: Tensors) -> tuple[FloatArray, FloatArray, list[str]]:
    """The positions in the lattice's frame, (Azx, Azy, Azz) in Hz, and what was assumed."""
    values, frames = table.values, _fitting(table)
    matches = {frame: match for frame in frames if (match := _match(table, frame))}
    if not matches:
        raise InputError(
            f"{table.no_frequency}. The couplings do not settle it: they are neither a point"
            " dipole's at the far sites, nor about 130 MHz at the vacancy's neighbours"
        )
    best, *others = sorted(matches, key=lambda frame: matches[frame].misfit)
    second = min([1, *(matches[frame].misfit for frame in others)])
    if beside := [frame for frame in matches if _is_beside_strongest(table, frame, matches[frame])]:
        best = beside[0]
    elif not matches[best].misfit < 0.6 * second:
        # A header without a row for the origin keeps to the frame that the manual sets.
        best, at_origin = frames[0], np.linalg.norm(frames[0].centred(values), axis=1) < TOLERANCE
        if (
            table.columns
            or best[1:3] != ("the vacancy", 1)
            or at_origin.any()
            or best not in matches
        ):
            raise InputError(
                "its couplings do not tell the vacancy from the nitrogen. Give it a header, put the"
                " vacancy at the origin with z towards the nitrogen, and list carbon sites only"
            )
    columns, unit, _ = matches[best]
    assumed = []
    if table.columns:
        numbers = ", ".join(str(table.columns[i]) for i in (0, 1, 2, *columns))
        assumed.append(f"has no header, and x, y, z, Azx, Azy, Azz were found in columns {numbers}")
    if table.no_length:
        assumed.append(f"the positions fit the lattice in {best.unit}")
    if table.no_frequency:
        assumed.append(f"by their size, the couplings are {_described(table, unit)}")
    if best[1:3] != ("the vacancy", 1) or table.columns:
        way = (
            "from the vacancy to the nitrogen"
            if best.up > 0
            else "from the nitrogen to the vacancy"
        )
        assumed.append(f"the origin was found on {best.origin}, and z runs {way}")
    return best.placed(values), values[:, columns] * _FREQUENCIES[unit], assumed


def _described(table: Tensors, unit: str) -> str:
    if "2π" in table.no_frequency and unit in ("Hz", "rad/s"):
        return "plain frequencies" if unit == "Hz" else "2π times the frequencies"
    return f"in {unit}"


def _fitting(table: Tensors) -> list[Frame]:
    """The frames that put the most rows on sites of their own, each with its best turn."""
    sample = table.values[:: 1 + len(table.values) // _SAMPLE]

    def fitted(frame: Frame) -> int:
        sites, close = sites_near(frame.placed(sample))
        return len(np.unique(sites[close], axis=0))

    frames = [
        max((Frame(*parts, turn) for turn in (0, 30, 60, 90)), key=fitted)
        for parts in product(_LENGTHS if table.no_length else ["m"], _ORIGINS, (1, -1))
    ]
    counts = list(map(fitted, frames))
    if max(counts) < 0.8 * len(sample) or (table.no_length and max(counts) < 4):
        if table.no_length:
            raise InputError(f"{table.no_length}. No unit puts its rows on the lattice. {FRAME}")
        return frames[:1]  # Its first row that is off the lattice will be named.
    return [frame for frame, count in zip(frames, counts, strict=True) if count == max(counts)]


def _match(table: Tensors, frame: Frame) -> Match | None:
    """The couplings beside a point dipole's in the farther half, or else beside the neighbours'."""
    values, r = table.values, frame.centred(table.values)
    sites, size = sites_near(frame.placed(values))[0], np.linalg.norm(r, axis=1, keepdims=True)
    far = diamond.is_carbon(sites) & (size[:, 0] >= np.median(size))
    near = diamond.is_carbon(sites) & ((sites**2).sum(axis=1) == 3)
    found = None
    if far.sum() >= 8:
        dipole = 3 * r[far] * r[far, 2:] / size[far] ** 2 - [0, 0, 1]
        found = _compare(table, values[far] * size[far] ** 3, DIPOLE * dipole, 0.5)
    if not found and near.sum() >= (3 if table.columns else 1):
        found = _compare(table, values[near], r[near] * [1, 1, 0] + [0, 0, _NEIGHBOUR], 0.03)
        found = found if found and _is_beside_strongest(table, frame, found) else None
    return found or (None if table.no_frequency else Match([3, 4, 5], "Hz", math.inf))


def _compare(table: Tensors, values: FloatArray, expected: FloatArray, most: float) -> Match | None:
    """The columns that go as `expected` does, if they miss it by less than the fraction `most`."""

    def fit(columns: tuple[int, ...], parts: list[int]) -> tuple[float, float, tuple[int, ...]]:
        have, want = values[:, columns].ravel(), expected[:, parts].ravel()
        with np.errstate(all="ignore"):
            scale = np.median((have / want)[abs(want) >= np.median(abs(want))])
            misfit = abs(have / scale - want).sum() / abs(want).sum()
        return float(np.nan_to_num(misfit, nan=math.inf)), abs(float(scale)), columns

    free = range(3, values.shape[1]) if table.columns else [5]
    misfit, scale, (along,) = min(fit((column,), [2]) for column in free)
    across: tuple[int, ...] = (3, 4)
    if table.columns:
        miss, _, across = min(fit(pair, [0, 1]) for pair in permutations(free, 2))
        misfit = max(misfit, miss)
    units = [unit for unit, size in _FREQUENCIES.items() if 0.75 < scale * size < 1.35]
    units = units if table.no_frequency else ["Hz"]
    return Match([*across, along], units[0], misfit) if units and misfit < most else None


def _is_beside_strongest(table: Tensors, frame: Frame, match: Match) -> bool:
    """Whether the strongest coupling has the size and the place of a vacancy's neighbour."""
    along = abs(table.values[:, match.columns[2]]) * _FREQUENCIES[match.unit]
    along = along * diamond.is_carbon(sites_near(frame.placed(table.values))[0])
    distance = np.linalg.norm(frame.centred(table.values)[along.argmax()])
    return bool(along.max() > _NEIGHBOUR / 2 and 0.1e-9 < distance < 0.2e-9)
