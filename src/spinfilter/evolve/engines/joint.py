"""State vectors of the control and a few coupled nuclei, under real pulses and radio frequency.

Many samples run at once, each with its own fields and pulse errors. Every nucleus is quantised
along its hyperfine field, where a pulse is a 2 × 2 rotation of the control for each nuclear state.
The nuclei turn one by one, exactly. Pulses, and the couplings between nuclei, enter as corrections
that take no time: each is its own exact evolution between two backward waits.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.control import pulse_parts
from spinfilter.evolve.engines.driven import evolve_timeline
from spinfilter.evolve.engines.exact import rotation_matrix, spin_matrices
from spinfilter.evolve.engines.quaternions import about_z, multiply
from spinfilter.kernels.jit import as_input
from spinfilter.kernels.joint import turn_control, turn_nuclei
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.program import RfSegment
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register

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


class Timeline(NamedTuple):
    """Pulses by their centres in s, their phases and their angles in rad, and what goes with them.

    Attributes:
        pulse: Gives the width and shape, or None for instantaneous pulses.
    """

    times: FloatArray
    phases: FloatArray
    angles: FloatArray
    duration: float
    rf: tuple[RfSegment, ...] = ()
    pulse: Pulse | None = None


class JointSystem:
    """The control and all of a register's nuclei.

    Args:
        coupled: Whether the couplings between the nuclei act.
    """

    def __init__(self, register: Register, *, coupled: bool = True) -> None:
        self.sizes: list[int] = register.dimensions.tolist()
        self.states = math.prod(self.sizes)
        after = self.states // np.cumprod(register.dimensions)
        self._strides = np.where(register.dimensions == 2, after, 0)
        hyperfine = register.vectors[:, 0] - register.vectors[:, 1]
        tilt = np.arctan2(*hyperfine.T)
        self._to_dressed = about_z(tilt)[:, [0, 1, 3, 2]]
        sine, cosine, zero = np.sin(tilt), np.cos(tilt), 0 * tilt
        self._axes = np.array([[cosine, zero, -sine], [zero, zero + 1, zero], [sine, zero, cosine]])
        self._vectors = self._tilted(register.vectors[:, None])
        shifts = (
            length * spin_matrices(size)[2].diagonal().real
            for length, size in zip(np.hypot(*hyperfine.T), self.sizes, strict=True)
        )
        self._detunings = np.ravel(reduce(np.add.outer, shifts, np.zeros(1)))
        self._eigen = None
        if coupled and len(register.pairs.zz):
            self._eigen = np.linalg.eigh(self._hamiltonians(register))

    def evolve(
        self, starts: ComplexArray, samples: Samples, timeline: Timeline, *, parts: int = 1
    ) -> ComplexArray:
        """Evolve states shaped (control level, nuclear state, column, sample).

        Nuclear states are in the dressed frames, from m = +I down, with the first spin slowest.

        Args:
            parts: A real pulse is cut into this many. Its error is of order (2π·f·width/parts)²/40
                of a nucleus's rotation, where f is that nucleus's frequency.
        """
        states = as_input(np.stack([starts.real, starts.imag], axis=1))
        count, pulse = states.shape[-1], timeline.pulse
        parts = parts if pulse else 1
        step = pulse.width / parts if pulse else 0.0
        vectors = self._tilted(samples.vectors)
        coils = np.einsum("abn,nsb->nsa", self._axes, samples.coils)
        inside = _layout(evolve_timeline(vectors, coils, np.array([0, step]), 1, True))[0]
        waits, spans = self._waits(vectors, coils, timeline, step * (parts - 1) / 2)
        pulses = {a: self._pulse(samples, pulse, a, parts) for a in set(timeline.angles.tolist())}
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
            if j < len(timeline.times):
                phase = timeline.phases[j] - drifted[j]
                axis = np.array([np.cos(phase), np.sin(phase)])
                for k, part in enumerate(pulses[timeline.angles[j]]):
                    if k:
                        self._turn(states, inside)
                    turn_control(states, part, axis)
        self._turn(states, _layout(to_dressed))
        levels = np.exp(np.multiply.outer([-0.5j, 0.5j], drifted[-1]))[:, None, None]
        return np.asarray(levels * (states[:, 0] + 1j * states[:, 1]))

    def _tilted(self, vectors: FloatArray) -> FloatArray:
        return np.asarray(np.einsum("abn,nslb->nsla", self._axes[::2, ::2], vectors))

    def _waits(
        self, vectors: FloatArray, coils: FloatArray, timeline: Timeline, inset: float
    ) -> tuple[list[FloatArray], FloatArray]:
        """For each wait, the nuclei's turns between which the couplings act, and for how long."""
        centres = np.concatenate([[0], timeline.times, [timeline.duration]])
        rabi = max((s.rabi for s in timeline.rf), default=0.0) * abs(coils).max(initial=0)
        kicks = (1 + 2 * np.pi * rabi * np.diff(centres) // _RF_ANGLE).astype(int)
        spans = np.diff(centres) / kicks
        waits = []
        for j, count in enumerate(kicks * (self._eigen is not None)):
            start, end = centres[j] + inset * (j > 0), centres[j + 1] - inset * (j + 1 < len(kicks))
            edges = np.array([start, *(centres[j] + spans[j] * (np.arange(count) + 0.5)), end])
            rf = tuple(s for s in timeline.rf if s.start < end and s.start + s.duration > start)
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

    def _hamiltonians(self, register: Register) -> FloatArray:
        """H/h of the nuclei for each level of the control, which is real in this basis."""

        def product(factors: dict[int, ComplexArray]) -> FloatArray:
            whole: ComplexArray = np.ones((1, 1), dtype=np.complex128)
            for n, size in enumerate(self.sizes):
                whole = np.asarray(np.kron(whole, factors.get(n, np.eye(size))), dtype=complex)
            return whole.real

        own = [spin_matrices(size) for size in self.sizes]
        total = np.zeros((2, self.states, self.states))
        for n, level in np.ndindex(len(own), 2):
            total[level] += product({n: np.tensordot(self._vectors[n, 0, level], own[n][::2], 1)})
        axes = np.einsum("abn,nbc->nca", self._axes, register.frames)
        lab = [np.tensordot(axes[n], each, 1) for n, each in enumerate(own)]
        for n, m, zz, flip_flop in zip(*register.pairs, strict=True):
            for axis, factor in enumerate([-flip_flop.item() / 2] * 2 + [1]):
                total += zz * factor * product({n: lab[n][axis], m: lab[m][axis]})
        return total


def _layout(turns: FloatArray) -> FloatArray:
    """(..., spin, sample, level, 4) as the kernel wants it, with the samples last."""
    return as_input(np.moveaxis(turns, -3, -1))
