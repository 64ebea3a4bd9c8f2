"""One nucleus with more than two states, under radio frequency and real pulses that never fail."""

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.evolve.engines.driven import evolve_driven, tables, timeline_of
from spinfilter.evolve.engines.groups import levels_propagators
from spinfilter.evolve.engines.quaternions import adjoint, multiply
from spinfilter.kernels.levels import evolve_levels
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.program import RfSegment
from spinfilter.model.pulse import Pulse
from spinfilter.model.train import Train
from spinfilter.reduce import System
from spinfilter.reduce.envelope import lateness
from spinfilter.reduce.own import Own, as_vectors


class Copies:
    """Copies of a nucleus, which are given by their qubit's vectors and coils, as in `driven`.

    Args:
        signs: The values of s_z that their timelines may have.
    """

    def __init__(
        self, own: Own, vectors: FloatArray, coils: FloatArray, signs: ArrayLike = 1.0
    ) -> None:
        self._signs = np.unique(signs)
        both = np.stack(own.operators(vectors, coils), axis=2)[:, None, None]
        mean, half = (both[..., 0, :, :, :] + k * both[..., 1, :, :, :] for k in (1, -1))
        mixed = (mean + np.outer([1, -1], self._signs)[..., None, None, None] * half) / 2
        self._values, self._states = np.linalg.eigh(mixed.reshape(-1, *mixed.shape[2:]))

    def evolve(
        self,
        edges: FloatArray,
        signs: ArrayLike,
        wanted: ArrayLike,
        rf: tuple[RfSegment, ...] = (),
        *,
        early: float = 0.0,
        restart: bool = False,
    ) -> ComplexArray:
        """As `evolve_timeline`, shaped (interval, copy, starting level, row, column)."""
        values, size = self._values, self._values.shape[-1]
        # A drive joins neighbouring states, whose frequencies are at most this.
        fastest, strength = np.ptp(values, axis=-1).max(axis=(0, 1))
        given = tables(edges, signs, wanted, rf, early, (fastest, strength), 20 * len(values))
        kinds = np.searchsorted(self._signs, given[0][:, 2])
        out = np.empty((int(given[0][:, 3].max()) + 1, len(values), size, size), dtype=complex)
        evolve_levels(values, self._states, kinds, *given, restart, out)
        return out.reshape(len(out), -1, 2, size, size)


def evolve_copies(
    own: Own, vectors: FloatArray, coils: FloatArray, train: Train, pulse: Pulse | None
) -> ComplexArray:
    """As `evolve_driven`, shaped (copy, starting level, row, column)."""
    edges, signs, last = timeline_of(train.sequence, pulse)
    copies = Copies(own, vectors, coils, signs)
    return np.asarray(copies.evolve(edges, signs, last, train.rf, early=lateness(pulse))[0])


def lone_propagators(system: System, index: int, train: Train, scales: FloatArray) -> ComplexArray:
    """U± of such a spin as it is listed, shaped (scale, 2, row, column).

    Only instantaneous pulses without radio frequency can be stretched by `scales`.
    """
    own = system.nuclei.matrices[index]
    if not train.rf and (system.pulse is None or own.is_still):
        return levels_propagators(own, train.sequence, scales)
    coils = system.stated_coils(index)[None]
    return evolve_copies(own, system.nuclei.vectors[[index]], coils, train, system.pulse)


def qubit_turns(
    own: Own, vectors: FloatArray, coils: FloatArray, train: Train, pulse: Pulse | None
) -> tuple[FloatArray, float]:
    """U± within the qubit, and the phase that the control's second level gains with it, rad.

    The first are quaternions shaped (copy, 2, 4), which are short by what leaks out of the qubit.
    The copies may differ by small shifts alone, since the first says what the other states add.
    """
    inside, alone = slice(own.row, own.row + 2), evolve_driven(vectors, coils, train, pulse)
    blocks = evolve_copies(own, vectors[:1], coils[:1], train, pulse)[0, :, inside, inside]
    phases = np.angle(np.linalg.det(blocks)) / 2
    blocks = blocks * np.exp(-1j * phases)[..., None, None]
    hermitian = 0.5j * (blocks - blocks.conj().swapaxes(-1, -2))
    real = np.trace(blocks, axis1=-2, axis2=-1).real[..., None]
    turns = np.concatenate([real, as_vectors(hermitian)[0]], axis=-1) / 2
    # The determinant leaves a sign open, and the qubit's two states alone decide it.
    added = multiply(adjoint(alone[0]), turns)
    opposite = added[:, 0] < 0
    gained = float((phases + np.pi * opposite) @ [-1, 1])
    return multiply(alone, np.where(opposite[:, None], -added, added)), gained
