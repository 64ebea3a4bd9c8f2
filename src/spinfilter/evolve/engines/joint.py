"""State vectors of the control and a few coupled nuclei, under real pulses and radio frequency.

Many samples run at once, each with its own fields and pulse errors. Every nucleus is quantised
along its hyperfine field, where a pulse is a 2 × 2 rotation of the control for each nuclear state.
The nuclei turn one by one, exactly. Pulses, and the couplings between nuclei, enter as corrections
that take no time: each is its own exact evolution between two backward waits.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial, reduce
from itertools import islice
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.evolve.engines.control import over_gains, pulse_parts
from spinfilter.evolve.engines.driven import evolve_timeline
from spinfilter.evolve.engines.exact import rotation_matrix
from spinfilter.evolve.engines.levels import Copies
from spinfilter.evolve.engines.pairwise import Pairwise
from spinfilter.evolve.engines.quaternions import about_z, adjoint, multiply
from spinfilter.kernels.jit import as_input
from spinfilter.kernels.joint import turn_control, turn_levels, turn_nuclei
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.pulse import Pulse
from spinfilter.model.train import Flat
from spinfilter.reduce import System
from spinfilter.reduce.envelope import lateness, mixed, window
from spinfilter.reduce.operators import m_values, product

# The couplings act at least once for each such turn by the radio frequency, in rad. What that
# neglects is under 0.4 % of their effect.
_RF_ANGLE = 0.3
# A quadrupole holds a nucleus that no gate is for nearly still, so this many times the angle in
# each part of a pulse will do for it. Its small rotation is then right to a few per cent.
_BYSTANDER = 6
_TURNS_AT_ONCE = 64  # Enough to spread the cost of a call, and few enough to stay in the cache.
_MOST_KEPT = 2**21  # Numbers in the couplings' propagators that are kept, which take 16 MB.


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


class _Turn(NamedTuple):
    """One step of each nucleus alone, for the kernels. Spins above 1/2 go by their places."""

    rotations: FloatArray
    matrices: dict[int, FloatArray]


class JointSystem:
    """The control and all of a system's nuclei, with their couplings.

    Args:
        pairwise: Take those pair by pair, which is far quicker for many nuclei.
    """

    def __init__(self, system: System, *, pairwise: bool = False) -> None:
        self._nuclei = nuclei = system.nuclei
        self.sizes: list[int] = nuclei.dimensions.tolist()
        self.states = math.prod(self.sizes)
        self._after = self.states // np.cumprod(nuclei.dimensions)
        self._strides = np.where(nuclei.dimensions == 2, self._after, 0)
        hyperfine = nuclei.vectors[:, 0] - nuclei.vectors[:, 1]
        tilt = np.arctan2(*hyperfine.T)
        tilt[list(nuclei.matrices)] = 0
        self._to_dressed = about_z(tilt)[:, [0, 1, 3, 2]]
        sine, cosine, zero = np.sin(tilt), np.cos(tilt), 0 * tilt
        self._axes = np.array([[cosine, zero, -sine], [zero, zero + 1, zero], [sine, zero, cosine]])
        self._vectors = self._tilted(nuclei.vectors[:, None])
        shifts = [
            length * m_values(size)
            for length, size in zip(np.hypot(*hyperfine.T), self.sizes, strict=True)
        ]
        self._bases: dict[int, ComplexArray] = {}
        for at, own in nuclei.matrices.items():
            shifts[at], self._bases[at] = np.linalg.eigh(own.levels[0] - own.levels[1])
        self._detunings = np.ravel(reduce(np.add.outer, shifts, np.zeros(1)))
        bases = dict(enumerate(map(rotation_matrix, self._to_dressed, self.sizes))) | self._bases
        drives = [np.ones(size) for size in self.sizes]
        for at, own in nuclei.own.items():
            if own.mixed is not None:
                drives[at] = (bases[at].conj().T @ own.drive @ bases[at]).diagonal().real
        self._drives = np.ravel(reduce(np.multiply.outer, drives, np.ones(1)))
        self._eigen = None
        # Each batch of samples meets the same waits.
        self._couplings = lru_cache(maxsize=_MOST_KEPT // (8 * self.states**2))(self._coupling)
        self._is_coupled = bool(len(system.pairs.zz))
        self._pairwise = Pairwise(system, bases) if pairwise and self._is_coupled else None
        if self._is_coupled and not pairwise:
            basis = product(map(np.real_if_close, bases.values()))
            levels = system.together(list(range(len(self.sizes))))
            self._eigen = np.linalg.eigh(basis.conj().T @ levels @ basis)

    def parts(self, pulse: Pulse | None, angle: float, targets: int) -> int:
        """Into how many parts to cut a pulse, for no nucleus to turn further than this in one.

        Args:
            targets: How many of the first nuclei gates turn.
        """
        speeds = np.linalg.norm(self._nuclei.vectors, axis=-1).max(axis=-1)
        speeds *= self._nuclei.vectors[:, 0, 0] > 0
        for at, own in self._nuclei.matrices.items():
            speeds[at] = 0 if own.is_still else abs(np.diff(own.energies)).max()
            speeds[at] /= 1 if at < targets else _BYSTANDER
        return 1 + int(math.tau * speeds.max(initial=0) * window(pulse)[1] / angle) if pulse else 1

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
            pulse: Gives the width, shape and line, or is None for instantaneous pulses.
            parts: A real pulse is cut into this many. Its error is of order (2π·f·width/parts)²/40
                of a nucleus's rotation, where f is that nucleus's frequency.
        """
        states = as_input(np.stack([starts.real, starts.imag], axis=1))
        count, parts = states.shape[-1], parts if pulse else 1
        start, length = window(pulse) if pulse else (0.0, 0.0)
        times = start + length * (np.arange(parts) + 0.5) / parts
        steps = self._stepper(samples, lateness(pulse))
        (inside,) = steps(np.array([0, length / parts]), True, (), np.zeros((2, 1)))
        gains, phases = mixed(pulse, flat.phases)
        pulses = {
            angle: over_gains(partial(self._pulse, samples, pulse, times, angle), gains)
            for angle in set(flat.angles.tolist())
        }
        drifted = np.cumsum(samples.drifts, axis=0)
        to_dressed = np.broadcast_to(
            self._to_dressed[:, None, None], (1, len(self.sizes), count, 2, 4)
        )
        bases = {at: np.broadcast_to(b, (1, count, 2, *b.shape)) for at, b in self._bases.items()}
        inverses = {at: basis.conj().swapaxes(-1, -2) for at, basis in bases.items()}

        self._turn(states, *self._laid_out(adjoint(to_dressed), inverses))
        for j, (turns, span) in enumerate(self._waits(steps, samples, flat, times)):
            self._turn(states, turns[0])
            for later in turns[1:]:
                states = self._coupled(states, span)
                self._turn(states, later)
            if j < len(flat.times):
                phase = phases[j] - drifted[j]
                axis = np.array([np.cos(phase), np.sin(phase)])
                for k, part in enumerate(pulses[flat.angles[j]](gains[j])):
                    if k:
                        self._turn(states, inside)
                    turn_control(states, part, axis)
        self._turn(states, *self._laid_out(to_dressed, bases))
        levels = np.exp(np.multiply.outer([-0.5j, 0.5j], drifted[-1]))[:, None, None]
        return np.asarray(levels * (states[:, 0] + 1j * states[:, 1]))

    def _tilted(self, vectors: FloatArray) -> FloatArray:
        return np.asarray(np.einsum("abn,nslb->nsla", self._axes[::2, ::2], vectors))

    def _stepper(self, samples: Samples, early: float) -> Callable[..., list[_Turn]]:
        """The function that gives the nuclei's turns between edges, each from the one before it.

        Before and after each turn, the nuclei as they are listed go back by two given times, for
        `_coupled`.
        """
        vectors = self._tilted(samples.vectors)
        coils = np.einsum("abn,nslb->nsla", self._axes, samples.coils)
        larger = self._nuclei.matrices
        copies = {at: Copies(own, vectors[at], coils[at]) for at, own in larger.items()}
        listed = {
            at: Copies(own, self._vectors[at], np.zeros((1, 2, 3))) for at, own in larger.items()
        }
        vectors[list(larger)] = coils[list(larger)] = 0

        def steps(edges: FloatArray, wanted: ArrayLike, rf: Any, back: FloatArray) -> list[_Turn]:
            given = edges, 1, wanted, rf
            lengths, places = np.unique(back, return_inverse=True)
            before, after = places.reshape(back.shape)
            backwards = -np.cumsum([0, *lengths]), 1, True
            turns = evolve_timeline(vectors, coils, *given, early=early, restart=True)
            if back.any():
                undone = evolve_timeline(self._vectors, np.zeros(3), *backwards, restart=True)
                turns = multiply(undone[after], multiply(turns, undone[before]))
            matrices = {}
            for at, basis in self._bases.items():
                own = copies[at].evolve(*given, early=early, restart=True)
                if back.any():
                    reverse = listed[at].evolve(*backwards, restart=True)
                    own = reverse[after] @ own @ reverse[before]
                matrices[at] = basis.conj().T @ own @ basis
            return self._laid_out(turns, matrices)

        return steps

    def _waits(
        self, steps: Callable[..., list[_Turn]], samples: Samples, flat: Flat, times: FloatArray
    ) -> Iterator[tuple[list[_Turn], float]]:
        """For each wait, the nuclei's turns between which the couplings act, and for how long.

        Args:
            times: Of the parts of a pulse, from its own.
        """
        centres = np.concatenate([[0], flat.times, [flat.duration]])
        rabi = max((s.rabi for s in flat.rf), default=0.0) * abs(samples.coils).max(initial=0)
        counts = (1 + math.tau * rabi * np.diff(centres) // _RF_ANGLE).astype(
            int
        ) * self._is_coupled
        spans = np.diff(centres) / np.maximum(counts, 1) * (counts > 0)
        bounds = np.flatnonzero(np.diff(np.cumsum(counts + 2) // _TURNS_AT_ONCE)) + 1
        for group in np.split(np.arange(len(counts)), bounds):
            edges, wanted, back = list[float](), list[bool](), list[float]()
            for j in group.tolist():
                (start, end), count, span = centres[j : j + 2], counts[j], spans[j]
                # The steps to and from the pulses' own times run backwards, and play no RF twice.
                after, before = start + times[-1] * (j > 0), end + times[0] * (j < len(flat.times))
                edges += [after, start, *(start + span * (np.arange(count) + 0.5)), end, before]
                # The last step crosses the pulse, and is dropped.
                wanted += [False, *[True] * count, False, True, True]
                back += [*[0.0 if self._pairwise else span / 2] * count, 0.0, 0.0]
            first, last = centres[group[0]], centres[group[-1] + 1]
            rf = tuple(s for s in flat.rf if s.start < last and s.start + s.duration > first)
            given = np.array([*edges, edges[-1]]), wanted, rf, np.array([np.roll(back, 1), back])
            turns = iter(steps(*given))
            for j in group.tolist():
                yield list(islice(turns, counts[j] + 2))[:-1], spans[j]

    def _pulse(
        self, samples: Samples, pulse: Pulse | None, times: FloatArray, angle: float, gain: float
    ) -> FloatArray:
        """The control's turns in each part of a pulse, shaped (part, nuclear state, 4, sample)."""
        if pulse is None:
            turn = np.array([math.cos(angle / 2), math.sin(angle / 2), 0, 0])[:, None]
            return as_input(np.broadcast_to(turn, (1, self.states, 4, len(samples.detunings))))
        detunings = np.add.outer(self._detunings, samples.detunings)
        amplitudes = np.outer(self._drives, samples.amplitudes * gain * angle / np.pi)
        turns = pulse_parts(pulse, detunings, amplitudes, len(times))
        # The sample's own detuning is counted in `drifts`, up to the pulse's centre and from it.
        lead = 2 * np.pi * np.multiply.outer(times, samples.detunings)[:, None]
        return as_input(multiply(about_z(-lead), multiply(turns, about_z(lead))).swapaxes(-1, -2))

    def _laid_out(self, rotations: FloatArray, matrices: dict[int, ComplexArray]) -> list[_Turn]:
        """From (turn, spin, sample, level, 4) and (turn, sample, level, row, column)."""
        larger = {}
        for at in np.flatnonzero(self._strides == 0).tolist():
            if (own := matrices.get(at)) is None:
                own = rotation_matrix(rotations[:, at], self.sizes[at])
            larger[at] = as_input(np.moveaxis(np.stack([own.real, own.imag], axis=3), 1, -1))
        turns = enumerate(as_input(np.moveaxis(rotations, 2, -1)))
        return [_Turn(turn, {at: own[k] for at, own in larger.items()}) for k, turn in turns]

    def _turn(self, states: FloatArray, turn: _Turn) -> None:
        turn_nuclei(states, turn.rotations, self._strides)
        for at, matrices in turn.matrices.items():
            turn_levels(states, matrices, self._after[at])

    def _coupled(self, states: FloatArray, time: float) -> FloatArray:
        """`states` after the coupled nuclei have evolved for this time in their listed fields."""
        if self._pairwise:
            self._pairwise.correct(states, time)
        if self._eigen is None:
            return states
        matrix = self._couplings(time)
        return np.asarray(matrix @ states.reshape(2, 2 * self.states, -1)).reshape(states.shape)

    def _coupling(self, time: float) -> FloatArray:
        energies, basis = cast(Any, self._eigen)
        cosine, sine = (
            basis * part(2 * np.pi * time * energies)[:, None] @ basis.conj().swapaxes(1, 2)
            for part in (np.cos, np.sin)
        )
        if np.iscomplexobj(basis):
            cosine, sine = cosine.real + sine.imag, sine.real - cosine.imag
        return np.block([[cosine, sine], [-sine, cosine]])


def fill_core(
    sizes: IntArray, states: int, wanted: Iterable[list[int]], most: int
) -> list[list[int]]:
    """Those groups of spins, in turn, that can join this many states and leave `most` or fewer."""
    groups: list[list[int]] = []
    for group in wanted:
        if group not in groups and (more := states * int(sizes[group].prod())) <= most:
            groups, states = [*groups, group], more
    return groups
