"""All the bits that one program reads, and its qubits' state, from sampled state vectors."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.joint import JointSystem
from spinfilter.evolve.method import require_affordable
from spinfilter.evolve.outcomes.lanes import Jumps, Lanes, weights
from spinfilter.evolve.outcomes.outside import Outside
from spinfilter.evolve.outcomes.propagators import evolve_played, lone_pulse
from spinfilter.evolve.outcomes.stages import ends_stretch
from spinfilter.evolve.outcomes.surroundings import INNER_STATES, Surroundings
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.errors import InputError
from spinfilter.model.experiment import View
from spinfilter.model.program import Conditions, Laser, Microwave, Program, RfSegment, Wait
from spinfilter.model.tally import tallied
from spinfilter.model.train import Train
from spinfilter.reduce import System
from spinfilter.threads import one_blas_thread, parallel_map

MOST_STATES = 1024
# A centre in which nothing differs from shot to shot is evolved whole up to this many nuclear
# states, and so many amplitudes in all its histories.
_WHOLE_STATES, _WHOLE_AMPLITUDES = 128, 2**23
# Otherwise, other spins join targets that are too many for density matrices up to this many states.
_CORE_STATES = 64
_BATCH = 64
# A density matrix is followed through this many histories, and further ones are drawn.
_HISTORIES = 4
# The usual number of samples takes this many ns of one core, within these bounds.
_USUAL_WORK, _FEWEST, _MOST = 1e11, 256, 2048
# These are enough for density matrices that all differ a little, and none by a jump.
_SMOOTH = 256
_VARYING = "shifts", "errors", "bath", "spectra", "dephasing", "exchange"
_SPREADS = "amplitude_spread", "detuning_spread", "pulse_detuning"

Step = Wait | Microwave | RfSegment | Laser | Program


class Seen(NamedTuple):
    """Columns whose outer products add up to a density matrix, with each one's shot and bits.

    Attributes:
        weights: Each column's probability, which includes that of having left the qubits' states.
    """

    owners: IntArray
    bits: IntArray
    weights: FloatArray
    columns: ComplexArray


class Histories(NamedTuple):
    """What was seen in each of several equally likely shots.

    Attributes:
        ends: After the last readout, with no columns.
        views: Where the program's views are.
        exact: The spins that were evolved with the control.
    """

    samples: int
    ends: Seen
    views: Seen
    exact: list[int]


class _Kick(NamedTuple):
    """A Gaussian phase on the control, rad."""

    mean: float
    sigma: float


def require_states(sizes: list[int]) -> None:
    """Refuse nuclear qubits of these dimensions if they are too many to simulate."""
    if (states := math.prod(sizes)) > MOST_STATES:
        raise InputError(
            f"the nuclear qubits have {states:,} states, past the limit of {MOST_STATES:,} that can"
            " be simulated"
        )


def sample_histories(
    system: System,
    program: Program,
    targets: list[int],
    views: Mapping[Conditions, View],
    samples: int | None,
    seed: int,
) -> Histories:
    """Play a program whose gates turn the spins at `targets`."""
    with one_blas_thread():
        player = _Player(Surroundings(system, targets), program, views)
        usual = 2 * _BATCH * round(np.clip(_USUAL_WORK / player.cost, _FEWEST, _MOST) / _BATCH / 2)
        usual = _SMOOTH if player.whole and not system.exchange.rate else usual
        count = (samples or usual) if player.varies else 1
        require_affordable(count * player.cost)
        starts = range(0, count, _BATCH)
        done = parallel_map(lambda at: player.batch(at, min(_BATCH, count - at), seed), starts)
        ends, seen = zip(*tallied("batches of samples", done, len(starts)), strict=True)
    return Histories(count, _joined(ends), _joined(seen), player.core)


class _Player:
    """One program on one choice of core.

    Attributes:
        varies: Whether shots differ.
        whole: Whether each keeps its whole density matrix.
        cost: The rough time of one, ns.
    """

    def __init__(
        self, around: Surroundings, program: Program, views: Mapping[Conditions, View]
    ) -> None:
        self._system, self._program, self._views = (system := around.system), program, views
        sizes, paths = system.nuclei.dimensions, [path for _, path in program.paths()]
        states, every = math.prod(sizes[around.targets].tolist()), math.prod(sizes.tolist())
        require_states(sizes[around.targets].tolist())
        reads = max(sum(getattr(s, "bit", None) is not None for s in p.steps) for p in paths)
        is_large = every > _WHOLE_STATES or 2**reads * every**2 > _WHOLE_AMPLITUDES
        is_slow = bool(system.setup.readout and system.setup.readout.reset_time)
        self.varies = is_large or is_slow or system.without(*_VARYING, *_SPREADS) is not system
        self.whole = not self.varies or states <= INNER_STATES
        self._train = cache(lambda steps: Train.of(Program(steps)))
        trains = [self._train((s,)) for s in paths[0].steps if isinstance(s, Program)]
        self.core = [*around.targets, *(at for at in range(len(sizes)) if at not in around.targets)]
        if self.varies:
            losses = (1 - abs(around.coherences(around.pairs(each))) for each in trains)
            harm = sum(losses, np.zeros(len(sizes)))
            self.core = around.core(harm, INNER_STATES if self.whole else _CORE_STATES)
        self._targets, self._own = len(around.targets), system.only(self.core)
        self._joint = JointSystem(self._own, pairwise=states > _CORE_STATES)
        self._outside = Outside(around, self.core, program.duration)
        self._stages = cache(lambda steps: list(self._cut(steps)))
        amplitudes = self._joint.states * (self._joint.states * 2 if self.whole else 1)
        each = 150 * amplitudes + 1500 * len(sizes)
        self.cost = (1 + paths[0].size / 2) * each

    def batch(self, first: int, count: int, seed: int) -> tuple[Seen, Seen]:
        """The ends and the views of so many shots, numbered from `first`."""
        rng = np.random.default_rng((seed, first))
        jumps = Jumps(self._own, rng, self._program.duration, whole=self.whole)
        ends, seen = list[Seen](), list[Seen]()
        most = math.inf if not self.varies else count * (_HISTORIES if self.whole else 1)

        def play(lanes: Lanes, steps: tuple[Step, ...], closes: bool) -> Lanes:
            stages = self._stages(steps)
            last = max((at for at, s in enumerate(stages) if isinstance(s, Laser)), default=None)
            for at, stage in enumerate(stages):
                if not isinstance(stage, Laser):
                    lanes = self._evolved(lanes, stage, jumps, rng)
                elif closes and at == last:
                    return jumps.lit(lanes, stage.bit, split=True)
                else:
                    lanes = jumps.lit(lanes, stage.bit, split=2 * len(lanes.bits) <= most)
            return lanes

        def follow(lanes: Lanes, program: Program, conditions: Conditions) -> None:
            if program.branches:
                lanes, bit = play(lanes, program.steps, False), program.bit
                for value, branch in enumerate(program.branches):
                    if len(own := np.flatnonzero(lanes.bits >> bit & 1 == value)):
                        follow(lanes.take(own), branch, (*conditions, (bit, value)))
                return
            view = self._views[conditions]
            lanes = play(lanes, program.steps[: view.steps], False)
            seen.append(self._seen(lanes, view))
            lanes = play(lanes, program.steps[view.steps :], True)
            ends.append(
                Seen(lanes.owners, lanes.bits, weights(lanes.states), lanes.states[:0, 0, 0])
            )

        lanes = jumps.start(self._outside.draw(rng, count))
        follow(lanes._replace(owners=lanes.owners + first), self._program, ())
        return _joined(ends), _joined(seen)

    def _cut(self, steps: tuple[Step, ...]) -> Iterator[Train | Microwave | Laser | _Kick]:
        """Steps as trains, cut where a gate follows a gate. Noise acts on several at once."""
        for rotates, group in itertools.groupby(steps, ends_stretch):
            stretch = tuple(group)
            if rotates or not Program(stretch).duration:
                for step in stretch:
                    if isinstance(step, Laser):
                        yield from (step, self._train((Wait(step.duration),)))
                    elif isinstance(step, Microwave):
                        yield step
                continue
            is_gate = [isinstance(step, Program) for step in stretch]
            cuts = [at for at in range(1, len(stretch)) if is_gate[at - 1] and is_gate[at]]
            yield _Kick(*self._outside.noise(self._train(stretch)))
            for start, stop in itertools.pairwise([0, *cuts, len(stretch)]):
                yield self._train(stretch[start:stop])

    def _evolved(
        self, lanes: Lanes, stage: Train | Microwave | _Kick, jumps: Jumps, rng: np.random.Generator
    ) -> Lanes:
        if isinstance(stage, _Kick):
            phases = rng.normal(*stage, len(lanes.bits))
            return lanes._replace(
                states=lanes.states * np.exp(1j * np.outer([0, 1], phases))[:, None, None]
            )
        if isinstance(stage, Microwave):
            flat, samples = lone_pulse(stage), self._outside.at_rest(lanes.shot)
        else:
            # A jump by T₁ comes half way on average.
            lanes, flat = jumps.relaxed(lanes, stage.sequence.duration / 2), stage.flat
            samples, shot = self._outside.through(lanes.shot, stage, rng)
            lanes = lanes._replace(shot=shot)
        states = evolve_played(
            self._system, self._joint, lanes.states, samples, flat, self._targets
        )
        lanes = lanes._replace(states=np.where(lanes.lost, lanes.states, states))
        if isinstance(stage, Microwave):
            return lanes
        flipped = jumps.flipped(lanes.states, self._outside.shared(stage).flips)
        return jumps.relaxed(lanes._replace(states=flipped), stage.sequence.duration / 2)

    def _seen(self, lanes: Lanes, view: View) -> Seen:
        """The lanes in the view's frames, with its first qubit as the lowest bit of a row."""
        names, nuclei = self._own.register.names, self._own.nuclei
        places = [0 if name is None else 1 + names.index(name) for name in view.frames]
        frames = [
            frame @ nuclei.qubit_states(at - 1).T if at else frame
            for at, frame in zip(places, view.frames.values(), strict=True)
        ][::-1]
        whole = lanes.states.reshape(2, *self._joint.sizes, -1, len(lanes.bits))
        whole = np.moveaxis(whole, places[::-1], range(len(places)))
        turn = np.ones((1, 1), dtype=np.complex128)
        for frame in frames:
            turn = np.kron(turn, frame).astype(np.complex128)
        rows = whole.reshape(turn.shape[1], -1)
        owners, bits, lost = (np.resize(each, rows.shape[1]) for each in lanes[2:])
        return Seen(owners, bits, weights(rows), turn @ rows * ~(lost.astype(bool) & (0 in places)))


def _joined(parts: Iterable[Seen]) -> Seen:
    return Seen(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
