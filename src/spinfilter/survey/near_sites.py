"""Computed hyperfine tensors for the sites near the vacancy, where the dipole formula fails."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.errors import InputError
from spinfilter.model.noise import MAX_FREQUENCY
from spinfilter.survey import diamond

MAX_DISTANCE = 5e-9
# The vacancy's neighbours relax by about 0.01 nm, and a bond is 0.154 nm long.
TOLERANCE = 0.03e-9
# From here on, computed couplings should resemble the point dipole's.
_FAR = 0.8e-9
FRAME = (
    "Put the origin on the vacancy or the nitrogen, z along the centre's axis, and x along a ⟨112⟩"
    " or ⟨110⟩ direction"
)

Site = tuple[int, ...]


@dataclass(frozen=True, repr=False)
class HyperfineTable:
    """Couplings that replace the point dipole's. `load_hyperfine_table` makes one.

    Attributes:
        sites: Three whole numbers each, in quarters of the lattice constant along the cube's edges.
        couplings: (a_par, a_perp) for each site, Hz.
    """

    sites: tuple[Site, ...]
    couplings: tuple[tuple[float, float], ...]

    def __repr__(self) -> str:
        return f"HyperfineTable({self.label})"

    @cached_property
    def label(self) -> str:
        """The table's size and a digest of its content."""
        text = "".join(
            f"{site} {a_par:.3f} {a_perp:.3f}"
            for site, (a_par, a_perp) in sorted(zip(self.sites, self.couplings, strict=True))
        )
        return f"{len(self.sites)} sites ({hashlib.sha256(text.encode()).hexdigest()[:12]})"

    @cached_property
    def reach(self) -> float:
        """The distance of the farthest site, m."""
        return float(diamond.distances_of(np.array(self.sites)).max())

    def look_up(self, sites: IntArray) -> FloatArray:
        """(a_par, a_perp) of each site or of one equivalent to it, or else NaN. Shape (site, 2)."""
        own, families = self._indexed
        found = np.full((len(sites), 2), np.nan)
        for index in np.flatnonzero(diamond.distances_of(sites) <= self.reach):
            site = sites[index].tolist()
            if pair := own.get(tuple(site)) or families.get(tuple(sorted(site))):
                found[index] = pair
        return found

    @property
    def caveats(self) -> tuple[str, ...]:
        """A warning if the far sites betray another unit or sign."""
        sites, given = np.array(self.sites), np.array(self.couplings)[:, 0]
        expected = diamond.dipole_couplings(sites)[:, 0]
        telling = (diamond.distances_of(sites) >= _FAR) & (expected != 0)
        if telling.sum() < 3:
            return ()
        ratio = float(np.median(given[telling] / expected[telling]))
        if 0.4 <= ratio <= 2.5:
            return ()
        return (
            f"Beyond {_FAR * 1e9:g} nm, Azz is typically {ratio:.3g} times the point dipole's."
            " Check the table's sign and unit, and that it holds no factor of 2π.",
        )

    @cached_property
    def _indexed(self) -> tuple[dict[Site, tuple[float, float]], ...]:
        own = dict(sorted(zip(self.sites, self.couplings, strict=True)))
        # The centre's six symmetries are the permutations of a site's three numbers.
        return own, {tuple(sorted(site)): pair for site, pair in own.items()}


def place_on_lattice(
    positions: FloatArray, vectors: FloatArray, places: list[str], gaps: Mapping[int, str]
) -> HyperfineTable:
    """The table for computed sites, without any rows for the vacancy and the nitrogen.

    Args:
        positions: In the lattice's own frame. Shape (site, 3), m.
        vectors: (Azx, Azy, Azz) of each, Hz.
        places: What to call each row in an error.
        gaps: The error for each row that lacks a number.
    """

    def refuse(faulty: Iterable[bool], cause: str) -> None:
        for name, fault in zip(places, faulty, strict=True):
            if fault:
                raise InputError(f"{name}: {cause}")

    beyond = np.hypot.reduce(positions, axis=-1) > MAX_DISTANCE
    refuse(beyond, f"is past the limit of {MAX_DISTANCE * 1e9:g} nm; check the unit of length")
    refuse(abs(vectors).max(axis=-1) > MAX_FREQUENCY / 2, "is past the limit of 5 GHz")
    sites, close = sites_near(positions)
    refuse(~close, f"no lattice site lies within {TOLERANCE * 1e9:g} nm. {FRAME}")
    _, first = np.unique(sites, axis=0, return_index=True)
    refuse(~np.isin(np.arange(len(sites)), first), "repeats the site of an earlier row")
    carbon = diamond.is_carbon(sites)
    for gap in (gap for row, gap in gaps.items() if carbon[row]):
        raise InputError(gap)
    if not carbon.any():
        raise InputError(f"{places[0]}: is the vacancy or the nitrogen, and no row is a carbon")
    return HyperfineTable(
        tuple(map(tuple, sites[carbon].tolist())),
        tuple((z, math.hypot(x, y)) for x, y, z in vectors[carbon].tolist()),
    )


def sites_near(positions: FloatArray) -> tuple[IntArray, NDArray[np.bool_]]:
    """The nearest sites, and whether each is near enough for an atom that has relaxed."""
    sites = diamond.nearest_sites(positions.clip(-2 * MAX_DISTANCE, 2 * MAX_DISTANCE))
    close = np.linalg.norm(positions - diamond.positions_of(sites), axis=-1) <= TOLERANCE
    return sites, close
