"""The signal of a program, from the density matrix of the control and the nuclei that matter.

Every other spin dephases the control as it would alone, in each stretch between two rotations of
the control. It also detunes the pulses, and shifts the inner nuclei through its couplings.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.outcomes.control import Control, State
from spinfilter.evolve.outcomes.prefixes import Unitary
from spinfilter.evolve.outcomes.propagators import Propagators
from spinfilter.evolve.outcomes.surroundings import INNER_STATES, Surroundings
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError
from spinfilter.model.program import Laser, Microwave, Program, Wait
from spinfilter.model.tally import tallied
from spinfilter.model.train import Train

# The most nuclear states that the targets may have.
MOST_STATES = 64


class Stretch(NamedTuple):
    """Steps between two rotations of the control or laser pulses, and what else they do to it.

    Attributes:
        coherences: The L of each spin alone, or None if the control starts in one level.
        fading: The L that the bath and noise leave.
        imbalance: ∫s(t)dt, s.
    """

    steps: tuple[Unitary, ...]
    duration: float
    coherences: FloatArray | None = None
    fading: float = 1.0
    imbalance: float = 0.0

    def coherence(self, spins: list[int]) -> float:
        """The L that these spins, the bath and the noise leave the control."""
        own = 1.0 if self.coherences is None else float(self.coherences[spins].prod())
        return own * self.fading


class Stages:
    """Programs, each cut where the control is rotated or reset.

    Attributes:
        pulses: About how many the longest has, since a pulse and its wait are two steps.
    """

    def __init__(self, surroundings: Surroundings, programs: Iterable[Program]) -> None:
        self.surroundings = surroundings
        self._stretch = lru_cache(maxsize=None)(self._new_stretch)
        programs = list(programs)
        self._points = [list(self._stages(program)) for program in programs]
        self.pulses = max((program.size for program in programs), default=0) // 2

    def crosstalk(self) -> FloatArray:
        """The share of each program's signal that is lost to all but the targets."""
        others = self.surroundings.outer(self.surroundings.targets)
        stretches = ([s for s in stages if isinstance(s, Stretch)] for stages in self._points)
        return np.array([1 - math.prod(s.coherence(others) for s in each) for each in stretches])

    def inner(self) -> list[int]:
        """The targets, and then the spins that disturb the control or the targets most."""
        around, targets = self.surroundings, self.surroundings.targets
        sizes = around.nuclei.dimensions
        if (states := math.prod(sizes[targets].tolist())) > MOST_STATES:
            raise InputError(
                f"the gates' targets have {states} states, past the limit of {MOST_STATES} that"
                " can be simulated"
            )
        harm = np.zeros(len(sizes))
        for stage in itertools.chain(*self._points):
            if isinstance(stage, Stretch) and stage.coherences is not None:
                harm = np.maximum(harm, 1 - stage.coherences)
        return around.core(harm, INNER_STATES)

    def run(self, propagators: Propagators) -> FloatArray:
        """P in each shot at each readout, shaped (shot, readout)."""
        control = Control(self.surroundings.system, propagators)
        outer = self.surroundings.outer(propagators.inner)
        found: list[FloatArray] = []
        # Points often begin alike, so the states along the last one are kept.
        last: list[Stretch | Microwave | Laser] = []
        states = [control.start()]
        for stages in tallied("points", self._points):
            alike = itertools.takewhile(lambda pair: _same(*pair), zip(stages, last, strict=False))
            del states[len(list(alike)) + 1 :]
            for stage in stages[len(states) - 1 :]:
                if isinstance(stage, Laser):
                    states.append(control.reset(states[-1]))
                    continue
                state = _evolved(states[-1], stage, propagators, outer)
                states.append(
                    control.relaxed(states[-1], state, stage.duration)
                    if isinstance(stage, Stretch)
                    else state
                )
            read = [isinstance(stage, Laser) and stage.readout for stage in stages]
            read.append(not any(read[-1:]))
            found += map(control.read, itertools.compress(states, read))
            last = stages
        return np.transpose(found)

    def _stages(self, program: Program) -> Iterator[Stretch | Microwave | Laser]:
        steps: list[Unitary] = []
        coherent = False
        for step in program.steps:
            if isinstance(step, Laser | Microwave) and ends_stretch(step):
                yield from [self._stretch(tuple(steps), coherent)] if steps else []
                yield step
                steps = [Wait(step.duration)] if isinstance(step, Laser) else []
                coherent = isinstance(step, Microwave)
            elif isinstance(step, Unitary):
                steps.append(step)
        if steps and not isinstance(program.steps[-1], Laser):
            yield self._stretch(tuple(steps), False)

    def _new_stretch(self, steps: tuple[Unitary, ...], coherent: bool) -> Stretch:
        if not ((duration := Program(steps).duration) and coherent):
            return Stretch(steps, duration)
        around, train = self.surroundings, Train.of(Program(steps))
        return Stretch(steps, duration, *around.dephasing(steps, train), train.sequence.imbalance)


def ends_stretch(step: object) -> bool:
    """Whether it does more to the control than flip it."""
    is_turn = isinstance(step, Microwave) and not math.isclose(step.angle, math.pi)
    return is_turn or isinstance(step, Laser)


def _same(stage: object, other: object) -> bool:
    return stage is other if isinstance(stage, Stretch) else stage == other


def _evolved(
    state: State, stage: Stretch | Microwave, propagators: Propagators, outer: list[int]
) -> State:
    first, second, inside = slice(propagators.states), slice(propagators.states, None), state.inside
    if isinstance(stage, Stretch) and stage.coherences is not None:
        # The outer spins' detuning acts again in the shots, and its phase must count only once.
        undone = np.exp(2j * np.pi * propagators.averaged * stage.imbalance)[:, None, None]
        factor = stage.coherence(outer) * undone
        inside = inside.copy()
        inside[:, first, second] *= factor
        inside[:, second, first] *= factor.conj()
    u = propagators.of(stage.steps if isinstance(stage, Stretch) else (stage,))
    return state._replace(inside=u @ inside @ u.conj().swapaxes(1, 2))
