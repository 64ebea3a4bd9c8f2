"""The NV centre's own nitrogen, in a field that is tilted off the centre's axis.

The whole centre has

    H/h = D·Sz² + γₑ·B·S + a_par·Sz·Iz + a_across·(Sx·Ix + Sy·Iy) + quadrupole·Iz² − γ·B·I.

A field across the axis mixes the control's levels. Through a_across, the nitrogen then feels that
field some fifteen times as strongly, and differently in each level, so it makes dips as a nucleus
with an a_perp does. The centre is diagonalised, and each level of the control gets the Hamiltonian
of the nitrogen alone that has its energies (des Cloizeaux's).
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.exact import spin_matrices, sweep_vectors
from spinfilter.evolve.resonances import resonance_step
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.errors import InputError, require_choice, require_finite
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.sequence import Sequence


class Constants(NamedTuple):
    """The hyperfine tensor along and across the axis, and the quadrupole term, in Hz."""

    a_par: float
    a_across: float
    quadrupole: float


# The NV centre's ground state at room temperature. Published values differ by about 1 %.
NITROGEN = {"14N": Constants(-2.16e6, -2.70e6, -4.945e6), "15N": Constants(3.03e6, 3.65e6, 0.0)}
ZERO_FIELD_SPLITTING = 2.87e9  # Hz
ELECTRON_GAMMA = 28.025e9  # Hz/T
# A state with less of its weight than this in one level of the control belongs to none.
_LEAST_WEIGHT = 0.75
# Points evolved at once, which bounds the memory.
_BATCH = 2**15


@dataclass(frozen=True)
class TiltedNitrogen:
    """The nitrogen as the control's two levels see it.

    Attributes:
        field: The whole field's strength, T.
        tilt: Its angle from the centre's axis, rad.
        levels: m of the control's two levels, each −1, 0 or +1.
        a_par, quadrupole: Hz, in place of the isotope's usual values.
    """

    isotope: str
    field: float
    tilt: float
    levels: tuple[float, float]
    a_par: float | None = None
    quadrupole: float | None = None

    def __post_init__(self) -> None:
        require_choice("nitrogen isotope", self.isotope, NITROGEN)
        require_finite("tilt", self.tilt, limit=math.pi / 2, unit="rad")
        if not set(self.levels) <= {-1, 0, 1}:
            raise InputError("a tilted field is modelled for the NV centre, whose spin is 1")

    def hamiltonians(self) -> FloatArray:
        """H/h of the nitrogen for each level, in Hz with no trace, shaped (level, 2I + 1, 2I + 1).

        Rows run from m = +I down to −I, along the centre's axis.
        """
        return self._matrices.copy()

    @cached_property
    def _matrices(self) -> FloatArray:
        gamma, spin = ISOTOPES[self.isotope]
        usual, size = NITROGEN[self.isotope], round(2 * spin + 1)
        a_par = usual.a_par if self.a_par is None else self.a_par
        quadrupole = usual.quadrupole if self.quadrupole is None else self.quadrupole
        field = self.field * np.array([math.sin(self.tilt), math.cos(self.tilt)])
        sx, _, sz = _spin(3)
        control = ZERO_FIELD_SPLITTING * sz @ sz + ELECTRON_GAMMA * (field[0] * sx + field[1] * sz)
        terms = np.array([a_par, usual.a_across, quadrupole, *(-gamma * field)])
        whole = np.kron(control.real, np.eye(size)) + np.tensordot(terms, _operators(size), 1)
        energies, states = np.linalg.eigh(whole)
        mixed = np.linalg.eigh(control.real)[1]

        found = []
        for level in self.levels:
            own = mixed[:, np.argmax(mixed[round(1 - level)] ** 2)]
            parts = np.tensordot(own, states.reshape(3, size, -1), 1)
            weights = (parts**2).sum(axis=0)
            chosen = np.argsort(weights)[-size:]
            if min(weights[chosen].min(), own[round(1 - level)] ** 2) < _LEAST_WEIGHT:
                raise InputError(
                    "this field mixes the control's levels too strongly to tell them apart: it is"
                    " tilted too far, or too near their crossing at 1024 G"
                )
            left, _, right = np.linalg.svd(parts[:, chosen])
            basis = left @ right
            found.append(basis * (energies[chosen] - energies[chosen].mean()) @ basis.T)
        return np.array(found)

    def frequencies(self) -> FloatArray:
        """The mean frequencies f, in Hz, that make dips near the half spacings (2k + 1)/(4f)."""
        matrices = self._matrices
        if matrices.shape[-1] == 2:
            return np.atleast_1d(1 / (4 * resonance_step(_vectors(matrices))))
        # The quadrupole keeps m nearly good, so each energy goes with its nearest diagonal entry.
        ranks = np.argsort(np.argsort(matrices.diagonal(axis1=1, axis2=2)))
        energies = np.take_along_axis(np.linalg.eigvalsh(matrices), ranks, axis=1)
        return np.asarray(abs(np.diff(energies.mean(axis=0))))

    def coherence(self, sequence: Sequence, scales: FloatArray) -> FloatArray:
        """L under instantaneous pulses, with `sequence` stretched by each of `scales`."""
        matrices = self._matrices
        if matrices.shape[-1] == 2:
            return sweep_vectors(_vectors(matrices)[None], np.array([2]), sequence, scales)
        flat = scales.ravel()
        batches = np.array_split(flat, 1 + len(flat) // _BATCH)
        parts = [_matrix_coherence(matrices, sequence, batch) for batch in batches]
        return np.concatenate(parts).reshape(scales.shape)


@cache
def _spin(dimension: int) -> ComplexArray:
    return spin_matrices(dimension)


@cache
def _operators(size: int) -> FloatArray:
    """What a_par, a_across, the quadrupole, and the Larmor frequency's x and z parts multiply."""
    (sx, sy, sz), (ix, iy, iz), same = _spin(3), _spin(size), np.eye(3)
    hyperfine = np.kron(sz, iz), np.kron(sx, ix) + np.kron(sy, iy)
    return np.array([*hyperfine, *(np.kron(same, term) for term in (iz @ iz, ix, iz))]).real


def _vectors(matrices: FloatArray) -> FloatArray:
    """The precession vectors of a spin 1/2, shaped (level, x or z)."""
    return 2 * matrices[:, 0, ::-1]


def _matrix_coherence(matrices: FloatArray, sequence: Sequence, scales: FloatArray) -> FloatArray:
    """tr(U₊†U₋)/(2I + 1). Matrices here have the points along their last axis."""
    energies, states = np.linalg.eigh(matrices)
    size = len(energies[0])
    identity = np.eye(size, dtype=np.complex128)[..., None]

    def wait(time: float) -> ComplexArray:
        phases = np.exp(-2j * np.pi * energies[..., None] * (time * scales))
        return np.asarray((states[:, :, None] * states[:, None]) @ phases[:, None])

    def then(first: ComplexArray, second: ComplexArray, pulses: int) -> ComplexArray:
        """Both starting levels' `first`, which has this many pulses, and then their `second`."""
        second = second[::-1] if pulses % 2 else second
        return np.asarray((second[:, :, :, None] * first[:, None]).sum(axis=2))

    total, played = np.stack([identity, identity]), 0
    for block in sequence.blocks:
        waits = {time: wait(time) for time in set(block.waits)}
        unit, pulses = waits[block.waits[0]], block.pulses
        for count, time in enumerate(block.waits[1:], 1):
            unit = then(unit, waits[time], count)
        left = block.repeats
        while left:
            if left % 2:
                total, played = then(total, unit, played), played + pulses
            if left := left // 2:
                unit, pulses = then(unit, unit, pulses), 2 * pulses
    return np.asarray((total[0].conj() * total[1]).sum(axis=(0, 1)).real / size)
