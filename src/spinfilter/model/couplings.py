"""Couplings between nuclei.

A pair adds zz·(Iz·Iz − (Ix·Ix + Iy·Iy)/2) to H/h, with z along the field and each spin's x along
its own a_perp. Two nuclei of different isotopes have the first term only.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.checked import public_value
from spinfilter.model.errors import InputError, located, require_finite, unknown
from spinfilter.model.held import Held, Hertz, hold
from spinfilter.model.noise import MAX_FREQUENCY
from spinfilter.model.quantities import hertz
from spinfilter.model.spin import Spin

# μ₀·h/4π. Times γ₁γ₂ in (Hz/T)², it is the dipolar coupling in Hz·m³.
DIPOLAR = 1e-7 * 6.62607015e-34
# No two nuclei are closer than this, m. The shortest bond, that of H₂, is 0.74 Å.
_CLOSEST = 0.5e-10
# Up to this many spins with a position, all pairs count. Beyond, each spin keeps its nearest
# neighbours, 400 at the least, so that the pairs stay within about 60 MB.
_ALL_PAIRS = 2000


@public_value()
class Coupling:
    """Two spins by name, and `zz`: the splitting of one's line by the other, Hz.

    Examples:
        >>> import spinfilter as sf
        >>> sf.Coupling(("C18", "C19"), -3.1).zz
        -3.1
    """

    spins: Held[tuple[str, str] | list[str], tuple[str, str]]
    zz: Hertz

    def __post_init__(self) -> None:
        hold(self, zz=hertz)
        names = tuple(self.spins) if isinstance(self.spins, tuple | list) else ()
        if len(names) != 2 or not all(isinstance(name, str) for name in names):
            raise InputError("spins must be the names of two spins")
        if names[0] == names[1]:
            raise InputError(f"the spin {names[0]!r} cannot be coupled to itself")
        object.__setattr__(self, "spins", names)
        require_finite("zz", self.zz, limit=MAX_FREQUENCY, unit="Hz")


class Pairs(NamedTuple):
    """Couplings as arrays, in rising order of their spins.

    Attributes:
        first, second: Indices of the two spins, the lower one first.
        zz: Hz, never zero.
        flip_flop: Whether the pair has the Ix·Ix + Iy·Iy term, being of one isotope.
    """

    first: IntArray
    second: IntArray
    zz: FloatArray
    flip_flop: NDArray[np.bool_]

    def terms(self, chosen: IntArray | slice = slice(None)) -> FloatArray:
        """The coefficients of Ix·Ix, Iy·Iy and Iz·Iz in Hz, along a new last axis."""
        across = np.where(self.flip_flop[chosen], -0.5, 0.0) * self.zz[chosen]
        return np.stack([across, across, self.zz[chosen]], axis=-1)

    def plus(self, other: "Pairs") -> "Pairs":
        """Both sets together."""
        first, second, zz, flip_flop = map(np.concatenate, zip(self, other, strict=True))
        ends, place = np.unique(np.column_stack([first, second]), axis=0, return_inverse=True)
        summed, alike = (np.bincount(place.ravel(), each, len(ends)) for each in (zz, flip_flop))
        return Pairs._make([*ends.T, summed.astype(float), alike > 0])

    def felt_by(self, index: int, spins: int) -> FloatArray:
        """zz between one spin and each of this many spins, Hz."""
        zz = np.zeros(spins)
        for own, other in ((self.first, self.second), (self.second, self.first)):
            zz[other[own == index]] = self.zz[own == index]
        return zz


NO_PAIRS = Pairs(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool))


def check_couplings(spins: tuple[Spin, ...], couplings: tuple[Coupling, ...]) -> None:
    """Refuse unknown spins, a pair that is listed twice, and two spins in one place."""
    names = dict.fromkeys(spin.name for spin in spins)
    seen: dict[frozenset[str], int] = {}
    for number, coupling in enumerate(couplings, 1):
        with located(f"coupling {number}"):
            if not isinstance(coupling, Coupling):
                raise InputError('must be a Coupling, such as Coupling(("C1", "C2"), 120.0)')
            if strangers := [name for name in coupling.spins if name not in names]:
                raise unknown("spin", strangers[0], names)
            if (earlier := seen.setdefault(frozenset(coupling.spins), number)) != number:
                pair = " and ".join(map(repr, coupling.spins))
                raise InputError(f"the pair {pair} is given twice; see coupling {earlier}")
    placed, positions = _placed(spins)
    if len(placed) > 1:
        distances, nearest = _nearest(positions, 1)
        if distances[at := distances[:, 1].argmin(), 1] < _CLOSEST:
            pair = " and ".join(repr(spins[i].name) for i in sorted(placed[nearest[at]]))
            angstroms = distances[at, 1] * 1e10
            apart = f" (they are {angstroms:.2g} Å apart)" if angstroms else ""
            raise InputError(f"the spins {pair} have the same position{apart}")


def find_pairs(spins: tuple[Spin, ...], couplings: tuple[Coupling, ...]) -> Pairs:
    """The listed couplings, and those of point dipoles for other pairs that have positions."""
    index = {spin.name: at for at, spin in enumerate(spins)}
    gamma = np.array([spin.gyromagnetic_ratio for spin in spins])
    ends = np.array([sorted(index[name] for name in c.spins) for c in couplings], dtype=np.int64)
    placed, positions = _placed(spins)
    near, far = _neighbours(positions)
    shape = dipolar_shape(positions.take(near, axis=0) - positions.take(far, axis=0))
    dipolar = DIPOLAR * gamma[placed[near]] * gamma[placed[far]] * shape

    # Each pair is one number. `unique` keeps its first entry, which is the listed one.
    codes = np.append(
        ends.reshape(-1, 2) @ [len(spins), 1], placed[near] * len(spins) + placed[far]
    )
    codes, kept = np.unique(codes, return_index=True)
    zz = np.append([coupling.zz for coupling in couplings], dipolar)[kept]
    first, second = np.divmod(codes[zz != 0], max(len(spins), 1))
    # In the frame of a drive, flip-flops with an undriven spin average out.
    driven = np.array([bool(spin.rabi) for spin in spins])
    alike = (gamma[first] == gamma[second]) & (driven[first] == driven[second])
    return Pairs(first, second, zz[zz != 0], alike)


def dipolar_shape(between: FloatArray) -> FloatArray:
    """(1 − 3·cos²θ)/r³ of each row."""
    x, y, z = between.T
    square = x**2 + y**2 + z**2
    return np.asarray((1 - 3 * z**2 / square) / square**1.5)


def _placed(spins: tuple[Spin, ...]) -> tuple[IntArray, FloatArray]:
    """The indices and positions of the spins that have one."""
    placed = [at for at, spin in enumerate(spins) if spin.position]
    positions = np.array([spins[at].position for at in placed], dtype=float).reshape(-1, 3)
    return np.array(placed, dtype=np.int64), positions


def _neighbours(positions: FloatArray) -> tuple[IntArray, ...]:
    """The pairs whose coupling counts, the lower index first. A pair may come twice."""
    if len(positions) <= _ALL_PAIRS:
        return np.triu_indices(len(positions), 1)
    nearest = _nearest(positions, _ALL_PAIRS**2 // len(positions))[1]
    own, others = nearest[:, :1], nearest[:, 1:]
    return np.minimum(own, others).ravel(), np.maximum(own, others).ravel()


def _nearest(positions: FloatArray, count: int) -> tuple[FloatArray, IntArray]:
    """Distances and indices of each spin itself and its `count` nearest neighbours."""
    from scipy.spatial import KDTree  # Slow to import.

    distances, indices = KDTree(positions).query(positions, count + 1)
    return np.asarray(distances), np.asarray(indices, dtype=np.int64)
