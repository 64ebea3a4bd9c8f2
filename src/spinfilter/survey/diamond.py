"""The diamond lattice around an NV centre, and the point-dipole coupling to its sites.

A site is three whole numbers: its place along the cube's edges in quarters of the lattice
constant. The vacancy is (0, 0, 0) and the nitrogen (1, 1, 1). Positions are in m, in the centre's
frame: the vacancy at the origin, z along [111] and x along [1 1 −2].
"""

import math

import numpy as np
from numpy.typing import NDArray

from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.hosts import DIAMOND_CONSTANT, DIPOLE, HOSTS

SITE_DENSITY = HOSTS["diamond"]["C"]

_AXES = np.array([[1, 1, -2], [-1, 1, 0], [1, 1, 1]]) / np.sqrt([[6], [2], [3]])
_FACES = np.array([[0, 0, 0], [0, 2, 2], [2, 0, 2], [2, 2, 0]])
_CELL = np.concatenate([_FACES, _FACES + 1])
_GAPS_AT_ONCE = 1024


def positions_of(sites: IntArray) -> FloatArray:
    """Where the sites are, both shaped (site, 3)."""
    return np.asarray(sites @ _AXES.T * (DIAMOND_CONSTANT / 4))


def distances_of(sites: IntArray) -> FloatArray:
    """How far the sites are from the vacancy, m. Equivalent sites agree to the last bit."""
    return np.asarray(np.sqrt((sites**2).sum(axis=-1)) * (DIAMOND_CONSTANT / 4))


def nearest_sites(positions: FloatArray) -> IntArray:
    """The site closest to each position, both shaped (site, 3)."""
    exact = (positions @ _AXES / (DIAMOND_CONSTANT / 4))[:, None]
    options = _CELL + 4 * np.rint((exact - _CELL) / 4).astype(np.int64)
    best = np.argmin(((options - exact) ** 2).sum(axis=-1), axis=-1)
    return np.asarray(options[np.arange(len(options)), best])


def is_carbon(sites: IntArray) -> NDArray[np.bool_]:
    """False for the vacancy and the nitrogen."""
    return np.asarray((sites != 0).any(axis=-1) & (sites != 1).any(axis=-1))


def dipole_couplings(sites: IntArray) -> FloatArray:
    """(a_par, a_perp) = b·(3·cos²θ − 1, 3·|sin θ·cos θ|)/r³ in Hz, shaped (site, 2).

    b = 19.9 kHz·nm³ is positive for ¹³C, because the electron's γ is negative. The angles come
    from whole numbers, so that a_perp is exactly zero on the axis and in the plane across it.
    """
    square, height = (sites**2).sum(axis=-1).astype(float), sites.sum(axis=-1).astype(float)
    size = DIPOLE / (distances_of(sites) ** 3 * square)
    shape = height**2 - square, abs(height) * np.sqrt(3 * square - height**2)
    return np.asarray(np.stack(shape, axis=-1) * size[:, None])


def occupied_sites(concentration: float, radius: float, key: tuple[int, int]) -> IntArray:
    """The ¹³C sites within `radius` of the crystal that `key` names, the nearest first.

    The crystal is drawn in cubic shells that double in size, each from its own random stream.
    So a larger radius shows more of the same crystal.
    """
    seed, centre = key
    found = [np.empty((0, 3), dtype=np.int64)]
    shell, inner = 0, 0
    while concentration and inner * DIAMOND_CONSTANT <= radius:
        outer = max(2, 2 * inner)
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(centre, shell)))
        shape = (2 * outer,) * 3 + (len(_CELL),)
        *place, atom = np.unravel_index(_successes(rng, math.prod(shape), concentration), shape)
        cells = np.stack(place, axis=-1) - outer
        sites = (4 * cells + _CELL[atom])[((cells < -inner) | (cells >= inner)).any(axis=-1)]
        found.append(sites[is_carbon(sites) & (distances_of(sites) <= radius)])
        shell, inner = shell + 1, outer
    sites = np.concatenate(found)
    return sites[np.lexsort((*sites.T, (sites**2).sum(axis=-1)))]


def _successes(rng: np.random.Generator, trials: int, chance: float) -> IntArray:
    """Which of many independent trials succeed, at a cost that follows the successes alone."""
    if chance == 1:
        return np.arange(trials)
    found, last = [], -1
    while last < trials:
        # Geometric gaps from plain uniform numbers, whose stream NumPy does not change.
        gaps = np.log1p(-rng.random(_GAPS_AT_ONCE)) / math.log1p(-chance)
        found.append(last + np.cumsum(gaps.astype(np.int64) + 1))
        last = int(found[-1][-1])
    hits = np.concatenate(found)
    return hits[hits < trials]
