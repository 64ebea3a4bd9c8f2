"""Each nucleus on its own: its Hamiltonian in both levels of the control, and its frame."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spinfilter.model.arrays import FloatArray, IntArray, read_only
from spinfilter.model.register import NO_COUPLING, Dressed, Regime, Register
from spinfilter.model.spin import Spin
from spinfilter.reduce.operators import m_values
from spinfilter.reduce.own import Own, as_vectors


@dataclass(frozen=True, eq=False)
class Nuclei:
    """The listed spins as rotations, which is exact for all but those in `matrices`.

    Attributes:
        undressed: Precession vectors in Hz, shaped (spin, control level, x or z), in the
            laboratory's frame, or for a driven spin in that of its drive.
        own: By their places, the spins that their a_par and a_perp do not describe.
    """

    register: Register
    undressed: FloatArray
    own: dict[int, Own]

    @classmethod
    def of(cls, register: Register, own: dict[int, Own]) -> "Nuclei":
        """The register's spins, of which some have their own description."""
        terms = np.array([_terms(spin, register.field) for spin in register.spins]).reshape(-1, 3)
        vectors = lab_vectors(*terms.T, levels=register.levels)
        for at, each in own.items():
            vectors[at] = each.lines[each.row] @ each.axes.T
        return cls(register, read_only(vectors), own)

    @cached_property
    def matrices(self) -> dict[int, Own]:
        """The spins that do more than rotate. Their vectors are those of their qubit."""
        return {at: own for at, own in self.own.items() if len(own.basis) > 2}

    def qubit_row(self, index: int) -> int:
        """The first of a spin's states on which a gate acts."""
        return self.own[index].row if index in self.own else 0

    def qubit_states(self, index: int) -> FloatArray:
        """Those states, as columns in its dressed frame."""
        return np.eye(self.dimensions[index], self.qubit_size(index), -self.qubit_row(index))

    def qubit_size(self, index: int) -> int:
        """The number of those states."""
        return 2 if index in self.matrices else int(self.dimensions[index])

    @property
    def dimensions(self) -> IntArray:
        """2I + 1 of each spin."""
        return self.register.dimensions

    @cached_property
    def vectors(self) -> FloatArray:
        """`undressed` in the dressed frames."""
        return read_only(dress(self.undressed))

    @cached_property
    def frames(self) -> FloatArray:
        """Each spin's dressed x, y and z in the laboratory's frame, shaped (spin, 3, 3)."""
        x, z = _dressed_axes(self.undressed)
        # Without a coupling nothing singles out x, and it is the laboratory's.
        x = np.where(((self.vectors[:, 0, 0] < NO_COUPLING) & (x[:, 0] < 0))[:, None], -x, x)
        x, z = (np.insert(axis, 1, 0.0, axis=1) for axis in (x, z))
        return read_only(np.stack([x, np.cross(z, x), z], axis=1))

    def dressed(self, index: int) -> Dressed:
        """One spin in the paper's terms."""
        (coupling, first), (_, second) = self.vectors[index].tolist()
        static, _, across = _terms(self.register.spins[index], self.register.field)
        across = abs(across * np.subtract(*self.register.levels))
        if index in self.own:
            (across, along), m = self.undressed[index].T, self.register.levels
            static = (along[1] * m[0] - along[0] * m[1]) / (m[0] - m[1])
            across = abs(across[0] - across[1])
        regime: Regime = "intermediate"
        if coupling <= 1e-12 * abs(first + second):
            regime = "uncoupled"
        elif coupling <= 0.1 * (first + second) and across <= 0.5 * abs(static):
            regime = "weak"
        elif across >= 5 * abs(static):
            regime = "strong"
        precession = math.hypot(coupling, first), math.hypot(coupling, second)
        return Dressed((first + second) / 2, coupling, (first - second) / 2, precession, regime)

    def shifted(self, index: int, shifts: FloatArray) -> FloatArray:
        """A spin's vectors in its unshifted dressed frame, for each row of shifts.

        Args:
            shifts: Along the dressed z (Hz), of the field (T), and of a_par and a_perp (Hz).
        """
        dephasing, field, a_par, a_perp = shifts.T
        vectors, spin = self.vectors[[index] * len(shifts)], self.register.spins[index]
        if own := self.own.get(index):
            vectors += np.tensordot(shifts[:, 1:], own.slopes, 1)
        elif shifts[:, 1:].any():
            detuning = -spin.gyromagnetic_ratio * field
            if spin.rabi:
                change = lab_vectors(0.0, 0.0, a_par, levels=self.register.levels)
                change[..., 0] += detuning[..., None]
            else:
                change = lab_vectors(detuning, a_par, a_perp, levels=self.register.levels)
            vectors = dress(self.undressed[index] + change, frame=self.undressed[index])
        vectors[..., 1] += dephasing[:, None]
        return vectors

    def moments(self, index: int) -> FloatArray:
        """What a field of 1 T along each of the centre's axes subtracts from a spin's vectors.

        That is for each of its lines, shaped (line, control level, axis, dressed x, y or z), Hz.
        """
        if own := self.own.get(index):
            return as_vectors(own.moments)
        moment = self.register.spins[index].gyromagnetic_ratio * self.frames[index].T
        return np.array([[moment, moment]])

    def detunings(self, index: int) -> FloatArray:
        """How far a spin detunes the control in each of its states, from m = +I down, Hz."""
        if own := self.matrices.get(index):
            return np.asarray(own.energies[0] - own.energies[1])
        size, vectors = self.dimensions[index], self.vectors[index]
        first, second = np.copysign(np.hypot(*vectors.T), vectors[:, 1])
        return np.asarray((first - second) * m_values(size))

    def stilled(self) -> "Nuclei":
        """With the spins in `matrices` as rotations that do nothing but detune the control."""
        vectors = self.undressed.copy()
        vectors[list(self.matrices), :, 0] = 0
        rotating = {at: own for at, own in self.own.items() if at not in self.matrices}
        return Nuclei(self.register, vectors, rotating)


def lab_vectors(
    static: FloatArray | float,
    along: FloatArray | float,
    across: FloatArray | float,
    *,
    levels: tuple[float, float],
) -> FloatArray:
    """Precession vectors (m·across, static + m·along), shaped (..., control level, x or z).

    For an undriven nucleus the three terms are −γB, a_par and a_perp.
    """
    z, par, perp = (term[..., None] for term in np.broadcast_arrays(static, along, across))
    m = np.array(levels)
    return np.stack([m * perp, z + m * par], axis=-1)


def dress(vectors: FloatArray, *, frame: FloatArray | None = None) -> FloatArray:
    """`vectors` in the dressed frame of `frame`, which is their own unless given.

    z points along the mean of the two levels' vectors, and x along the rest of their difference.
    """
    axes = _dressed_axes(vectors if frame is None else frame)
    return np.stack([(vectors * axis[..., None, :]).sum(axis=-1) for axis in axes], axis=-1)


def _dressed_axes(frame: FloatArray) -> tuple[FloatArray, FloatArray]:
    mean, half = frame.mean(axis=-2), (frame[..., 0, :] - frame[..., 1, :]) / 2
    length = np.linalg.norm(mean, axis=-1, keepdims=True)
    # With no mean field, any z will do.
    z = np.where(length > 0, mean / np.where(length > 0, length, 1), [0.0, 1.0])
    x = z[..., ::-1] * [1, -1]
    return np.where((x * half).sum(axis=-1, keepdims=True) < 0, -x, x), z


def _terms(spin: Spin, field: float) -> tuple[float, float, float]:
    """The static field on a nucleus, and the hyperfine field along and across it, in Hz."""
    if spin.rabi:
        return spin.rabi, 0.0, spin.a_par
    return spin.zeeman(field), spin.a_par, spin.a_perp
