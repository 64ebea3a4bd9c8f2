"""State vectors of the control and the core in many shots, and the steps that are not unitary.

A lane is one shot with one history of readouts. It holds a mixed state as several columns, which
is exact, or as one column that is drawn at random wherever the state would become mixed.
"""

import math
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.sampling import latin_hypercube
from spinfilter.evolve.outcomes.outside import Shot
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.program import Readout
from spinfilter.reduce import System
from spinfilter.reduce.envelope import lateness

_NEVER = 1e-12
# At least so many jumps by T₁ are drawn in a shot, on average.
_JUMPS = 0.2


class Lanes(NamedTuple):
    """Their states, shaped (level, nuclear state, column, lane), each with its probability as norm.

    Attributes:
        owners: The number of each one's shot.
        lost: Whether the electron has relaxed into a level that is not the control's.
    """

    states: ComplexArray
    shot: Shot
    owners: IntArray
    bits: IntArray
    lost: IntArray

    def take(self, chosen: IntArray) -> "Lanes":
        """Some of the lanes."""
        rest = (part[chosen] for part in (self.owners, self.bits, self.lost))
        return Lanes(self.states[..., chosen], self.shot.take(chosen), *rest)


def weights(states: ComplexArray) -> FloatArray:
    """The squared norm of each lane."""
    return np.asarray((abs(states) ** 2).sum(axis=tuple(range(states.ndim - 1))))


class Jumps:
    """Light, relaxation and flips, for the nuclei of a system.

    Args:
        duration: Of the whole program, s.
        whole: Whether lanes keep all their columns.
    """

    def __init__(
        self, system: System, rng: np.random.Generator, duration: float, *, whole: bool
    ) -> None:
        self._duration = duration
        self._system, self._rng, self._whole = system, rng, whole
        self._readout, self._sizes = system.setup.readout or Readout(), system.nuclei.dimensions

    def start(self, shot: Shot) -> Lanes:
        """Just after a reset, with unpolarised nuclei."""
        size, count = math.prod(self._sizes.tolist()), len(shot.amplitudes)
        nuclei = np.eye(size, dtype=np.complex128)
        if self._whole:
            nuclei = nuclei[..., None].repeat(count, axis=-1) / math.sqrt(size)
        else:
            nuclei = nuclei[:, None, self._rng.permutation(max(size, count))[:count] % size]
        none = np.zeros(count, dtype=np.int64)
        return Lanes(self._prepared(nuclei), shot, np.arange(count), none, none)

    def lit(self, lanes: Lanes, bit: int | None, *, split: bool) -> Lanes:
        """After a laser pulse. With `split`, each lane goes on as two, one for each value read."""
        parts = [lanes.states[0], self._slipped(lanes.states[1])]
        found = lanes._replace(lost=0 * lanes.lost)
        if bit is None:
            return found._replace(states=self._prepared(self._mixed(parts)))
        missed, false = self._readout.errors or (0.0, 0.0)
        ones = np.array(
            [np.where(lanes.lost, 1 - false, missed), np.full(len(lanes.lost), 1 - false)]
        )
        each = [self._mixed(list(np.sqrt(p)[:, None, None] * parts)) for p in (1 - ones, ones)]
        if split:
            nuclei = np.concatenate(each, axis=-1)
            values, places = np.divmod(np.flatnonzero(weights(nuclei) > _NEVER), len(lanes.bits))
            nuclei, found = nuclei[..., values * len(lanes.bits) + places], found.take(places)
        else:
            nuclei, values = self._drawn(each)
        bits = found.bits & ~(1 << bit) | values << bit
        return found._replace(states=self._prepared(nuclei), bits=bits)

    def relaxed(self, lanes: Lanes, duration: float) -> Lanes:
        """After the electron has had this long to jump by T₁, which dephases the nuclei."""
        exchange, rng, count = self._system.exchange, self._rng, len(lanes.lost)
        if not exchange.rate * duration:
            return lanes
        # Rare jumps are drawn more often and weighted less, so that no sample is without them.
        rates = np.array([exchange.leaving, max(exchange.leaving, _JUMPS / self._duration)])
        true, drawn = -np.expm1(-rates * duration)
        jumped = latin_hypercube(rng, 1, count)[0] < drawn
        factors = np.where(jumped, true / max(drawn, 1e-300), (1 - true) / max(1 - drawn, 1e-300))
        lanes = lanes._replace(states=lanes.states * np.sqrt(factors))
        # It ends on each other level this often, or else is back. From outside the control, the
        # first two of those are the control's.
        each = -math.expm1(-exchange.rate * duration) / exchange.levels
        landing = rng.random(count) * true // each
        moved = jumped & (landing < exchange.levels - 1)
        lost = np.where(moved, landing > lanes.lost, lanes.lost).astype(np.int64)
        states = np.where(jumped & (landing == 0), lanes.states[::-1], lanes.states)
        sizes = [2, *self._sizes.tolist()]
        for at, size in enumerate(sizes):
            phases = np.exp(2j * np.pi * jumped[:, None] * rng.random((count, size)))
            states = _applied(states, sizes, at, np.einsum("si,ij->sij", phases, np.eye(size)))
        return lanes._replace(states=states, lost=lost)

    def flipped(self, states: ComplexArray, probabilities: FloatArray) -> ComplexArray:
        """With each nucleus flipped this often, about a random axis."""
        sizes, count = [2, *self._sizes.tolist()], states.shape[-1]
        for at, probability in enumerate(probabilities.tolist(), 1):
            if (flips := self._rng.random((count, 1, 1)) < probability).any():
                one = np.eye(sizes[at])
                over = one[::-1] * np.exp(2j * np.pi * self._rng.random((count, sizes[at], 1)))
                states = _applied(states, sizes, at, np.where(flips, over, one))
        return states

    def _slipped(self, nuclei: ComplexArray) -> ComplexArray:
        """The nuclei after a time in the second level, where the first was counted on.

        A reset takes a random time, and its light comes earlier than pulses that the line delays.
        """
        times = self._readout.reset_time * self._rng.standard_exponential(nuclei.shape[-1:])
        times -= lateness(self._system.pulse)
        for at in range(len(self._sizes) if times.any() else 0):
            energies, bases = np.linalg.eigh(self._system.together([at]))
            phases = np.exp(-2j * np.pi * np.multiply.outer(times, energies))
            first, second = np.einsum("lij,slj,lkj->lsik", bases, phases, bases.conj())
            slip = first.conj().swapaxes(1, 2) @ second
            nuclei = _applied(nuclei, self._sizes.tolist(), at, slip)
        return nuclei

    def _prepared(self, nuclei: ComplexArray) -> ComplexArray:
        wrong, none = self._readout.reset_error, 0 * nuclei
        parts = [np.array([math.sqrt(1 - wrong) * nuclei, none])]
        return self._mixed(parts + [np.array([none, math.sqrt(wrong) * nuclei])] * bool(wrong))

    def _mixed(self, parts: list[ComplexArray]) -> ComplexArray:
        """The state whose density matrix is the sum of theirs."""
        if not self._whole:
            return self._drawn(parts)[0]
        joined = np.concatenate(parts, axis=-2)
        *shape, columns, count = joined.shape
        if columns <= math.prod(shape):
            return joined
        fewer = np.asarray(np.linalg.qr(joined.reshape(-1, columns, count).T, mode="r"))
        return np.asarray(fewer.T.reshape(*shape, -1, count), dtype=np.complex128)

    def _drawn(self, parts: list[ComplexArray]) -> tuple[ComplexArray, IntArray]:
        """One of the parts for each lane with the weight of them all, and which one it is."""
        each = np.array([weights(part) for part in parts])
        total, lanes = each.sum(axis=0), np.arange(each.shape[1])
        uniform = latin_hypercube(self._rng, 1, len(total))
        chosen = (np.cumsum(each, axis=0)[:-1] < total * uniform).sum(axis=0)
        factors = np.sqrt(total / np.maximum(each[chosen, lanes], 1e-300))
        return np.choose(chosen, parts) * factors, chosen


def _applied(
    states: ComplexArray, sizes: list[int], at: int, matrices: ComplexArray
) -> ComplexArray:
    """With one of the spins that have these sizes turned by a matrix for each lane."""
    split = states.reshape(math.prod(sizes[:at]), sizes[at], -1, len(matrices))
    return np.asarray(np.einsum("sij,ajbs->aibs", matrices, split)).reshape(states.shape)
