"""State vectors of the control and a few coupled nuclei, under real pulses and radio frequency.

Many samples run at once, each with its own fields and pulse errors. Every nucleus is quantised
along its hyperfine field, where a pulse is a 2 × 2 rotation of the control for each nuclear state.
The nuclei turn one by one, exactly. Pulses, and the couplings between nuclei, enter as corrections
that take no time: each is its own exact evolution between two backward waits.
"""

import math
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.control import pulse_parts
from spinfilter.evolve.engines.driven import evolve_timeline
from spinfilter.evolve.engines.exact import rotation_matrix
from spinfilter.evolve.engines.quaternions import about_z, multiply
from spinfilter.kernels.jit import as_input
from spinfilter.kernels.joint import turn_control, turn_nuclei
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.pulse import Pulse
from spinfilter.model.train import Flat
from spinfilter.reduce import System
from spinfilter.reduce.operators import hamiltonians, spin_matrices

# The couplings act at least once for each such turn by the radio frequency, in rad. What that
# neglects is under 0.4 % of their effect.
_RF_ANGLE = 0.3


class Samples(NamedTuple):
    """What differs from one sample to the next.

    Attributes:
        vectors, coils: As in `driven`, in the dressed frames, shaped (spin, sample, ...).
        detunings: Of the control during the pulses, by all but these nuclei, Hz.
        amplitudes: The factor on each pulse's angle.
        drifts: The control's z rotation by all but these nuclei in each wait, from centre to
            centre, shaped (wait, sample), rad.
    """

    vectors: FloatArray
    coils: FloatArray
    detunings: FloatArray
    amplitudes: FloatArray
    drifts: FloatArray


class JointSystem:
    """The control and all of a system's nuclei, with their couplings."""

    def __init__(self, system: System) -> None:
        nuclei = system.nuclei
        self.sizes: list[int] = nuclei.dimensions.tolist()
        self.states = math.prod(self.sizes)
        after = self.states // np.cumprod(nuclei.dimensions)
        self._strides = np.where(nuclei.dimensions == 2, after, 0)
        hyperfine = nuclei.vectors[:, 0] - nuclei.vectors[:, 1]
        tilt = np.arctan2(*hyperfine.T)
        self._to_dressed = about_z(tilt)[:, [0, 1, 3, 2]]
        sine, cosine, zero = np.sin(tilt), np.cos(tilt), 0 * tilt
        self._axes = np.array([[cosine, zero, -sine], [zero, zero + 1, zero], [sine, zero, cosine]])
        self._vectors = self._tilted(nuclei.vectors[:, None])
        shifts = (
            length * spin_matrices(size)[2].diagonal().real
            for length, size in zip(np.hypot(*hyperfine.T), self.sizes, strict=True)
        )
        self._detunings = np.ravel(reduce(np.add.outer, shifts, np.zeros(1)))
        self._eigen = None
        if len(system.pairs.zz):
            axes = np.einsum("abn,nbc->nca", self._axes, nuclei.frames)
            given = nuclei.undressed, nuclei.dimensions, system.pairs
            (levels,) = hamiltonians(*given, np.arange(len(self.sizes))[None], axes)
            self._eigen = np.linalg.eigh(levels)

    def evolve(
        self,
        starts: ComplexArray,
        samples: Samples,
        flat: Flat,
        pulse: Pulse | None,
        *,
        parts: int = 1,
    ) -> ComplexArray:
        """Evolve states shaped (control level, nuclear state, column, sample).

        Nuclear states are in the dressed frames, from m = +I down, with the first spin slowest.

        Args:
            pulse: Gives the width and shape, or is None for instantaneous pulses.
            parts: A real pulse is cut into this many. Its error is of order (2π·f·width/parts)²/40
                of a nucleus's rotation, where f is that nucleus's frequency.
        """
        states = as_input(np.stack([starts.real, starts.imag], axis=1))
        count, parts = states.shape[-1], parts if pulse else 1
        step = pulse.width / parts if pulse else 0.0
        vectors = self._tilted(samples.vectors)
        coils = np.einsum("abn,nsb->nsa", self._axes, samples.coils)
        inside = _layout(evolve_timeline(vectors, coils, np.array([0, step]), 1, True))[0]
        waits, spans = self._waits(vectors, coils, flat, step * (parts - 1) / 2)
        pulses = {a: self._pulse(samples, pulse, a, parts) for a in set(flat.angles.tolist())}
        drifted = np.cumsum(samples.drifts, axis=0)
        to_dressed = np.broadcast_to(
            self._to_dressed[:, None, None], (len(self.sizes), count, 2, 4)
        )

        self._turn(states, _layout(to_dressed * [1, -1, -1, -1]))
        for j, (turns, span) in enumerate(zip(waits, spans, strict=True)):
            self._turn(states, turns[0])
            for later in turns[1:]:
                states = self._coupled(states, span)
                self._turn(states, later)
            if j < len(flat.times):
                phase = flat.phases[j] - drifted[j]
                axis = np.array([np.cos(phase), np.sin(phase)])
                for k, part in enumerate(pulses[flat.angles[j]]):
                    if k:
                        self._turn(states, inside)
                    turn_control(states, part, axis)
        self._turn(states, _layout(to_dressed))
        levels = np.exp(np.multiply.outer([-0.5j, 0.5j], drifted[-1]))[:, None, None]
        return np.asarray(levels * (states[:, 0] + 1j * states[:, 1]))

    def _tilted(self, vectors: FloatArray) -> FloatArray:
        return np.asarray(np.einsum("abn,nslb->nsla", self._axes[::2, ::2], vectors))

    def _waits(
        self, vectors: FloatArray, coils: FloatArray, flat: Flat, inset: float
    ) -> tuple[list[FloatArray], FloatArray]:
        """For each wait, the nuclei's turns between which the couplings act, and for how long."""
        centres = np.concatenate([[0], flat.times, [flat.duration]])
        rabi = max((s.rabi for s in flat.rf), default=0.0) * abs(coils).max(initial=0)
        kicks = (1 + 2 * np.pi * rabi * np.diff(centres) // _RF_ANGLE).astype(int)
        spans = np.diff(centres) / kicks
        waits = []
        for j, count in enumerate(kicks * (self._eigen is not None)):
            start, end = centres[j] + inset * (j > 0), centres[j + 1] - inset * (j + 1 < len(kicks))
            edges = np.array([start, *(centres[j] + spans[j] * (np.arange(count) + 0.5)), end])
            rf = tuple(s for s in flat.rf if s.start < end and s.start + s.duration > start)
            turns = evolve_timeline(vectors, coils, edges, 1, True, rf, restart=True)
            if count:
                back = evolve_timeline(
                    self._vectors, np.zeros(3), np.array([spans[j] / 2, 0]), 1, True
                )
                turns[:-1] = multiply(back, turns[:-1])
                turns[1:] = multiply(turns[1:], back)
            waits.append(_layout(turns))
        return waits, spans

    def _pulse(self, samples: Samples, pulse: Pulse | None, angle: float, parts: int) -> FloatArray:
        """The control's turns in each part of a pulse, shaped (part, nuclear state, 4, sample)."""
        if pulse is None:
            turn = np.array([math.cos(angle / 2), math.sin(angle / 2), 0, 0])[:, None]
            return as_input(np.broadcast_to(turn, (1, self.states, 4, len(samples.detunings))))
        detunings = np.add.outer(self._detunings, samples.detunings)
        turns = pulse_parts(pulse, detunings, samples.amplitudes * angle / np.pi, parts)
        # The sample's own detuning is counted in `drifts`, up to the pulse's centre and from it.
        times = pulse.width * ((np.arange(parts) + 0.5) / parts - 0.5)
        lead = 2 * np.pi * np.multiply.outer(times, samples.detunings)[:, None]
        return as_input(multiply(about_z(-lead), multiply(turns, about_z(lead))).swapaxes(-1, -2))

    def _turn(self, states: FloatArray, turns: FloatArray) -> None:
        turn_nuclei(states, turns, self._strides)
        for spin in np.flatnonzero(self._strides == 0):
            size, before = self.sizes[spin], math.prod(self.sizes[:spin])
            matrices = rotation_matrix(turns[spin].swapaxes(1, 2), size)
            split = states.reshape(2, 2, before, size, -1, states.shape[-1])
            turned = np.einsum("lsij,lajbs->laibs", matrices, split[:, 0] + 1j * split[:, 1])
            split[:, 0], split[:, 1] = turned.real, turned.imag

    def _coupled(self, states: FloatArray, time: float) -> FloatArray:
        """`states` after the coupled nuclei have evolved for this time in their listed fields."""
        if self._eigen is None:
            return states
        energies, basis = self._eigen
        cosine, sine = (
            basis * part(2 * np.pi * time * energies)[:, None] @ basis.swapaxes(1, 2)
            for part in (np.cos, np.sin)
        )
        matrix = np.block([[cosine, sine], [-sine, cosine]])
        return np.asarray(matrix @ states.reshape(2, 2 * self.states, -1)).reshape(states.shape)


def fill_core(
    sizes: IntArray, states: int, wanted: Iterable[list[int]], most: int
) -> list[list[int]]:
    """Those groups of spins, in turn, that can join this many states and leave `most` or fewer."""
    groups: list[list[int]] = []
    for group in wanted:
        if group not in groups and (more := states * int(sizes[group].prod())) <= most:
            groups, states = [*groups, group], more
    return groups


def _layout(turns: FloatArray) -> FloatArray:
    """(..., spin, sample, level, 4) as the kernel wants it, with the samples last."""
    return as_input(np.moveaxis(turns, -3, -1))
