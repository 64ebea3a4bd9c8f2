"""The fourth question: what programs read out, from unpolarised nuclei."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np

from spinfilter.evolve.engines.driven import evolve_driven
from spinfilter.evolve.engines.exact import half_angles
from spinfilter.evolve.method import Accuracy, Method, Result, choose
from spinfilter.evolve.outcomes.actions import Action as Action
from spinfilter.evolve.outcomes.actions import Calibrator as Calibrator
from spinfilter.evolve.outcomes.propagators import JointPropagators, Propagators, TargetPropagators
from spinfilter.evolve.outcomes.sampled import Histories as Histories
from spinfilter.evolve.outcomes.sampled import Seen as Seen
from spinfilter.evolve.outcomes.sampled import require_states as require_states
from spinfilter.evolve.outcomes.sampled import sample_histories
from spinfilter.evolve.outcomes.stages import Stages
from spinfilter.evolve.outcomes.surroundings import Surroundings
from spinfilter.evolve.terms.term import Scene
from spinfilter.model.arrays import FloatArray
from spinfilter.model.experiment import View
from spinfilter.model.program import Conditions, Program
from spinfilter.model.train import Train
from spinfilter.reduce import System
from spinfilter.reduce.effect import PARTS

_AS_STATED = np.array([[0.0, 0.0, 0.0, 1.0]])
_NUDGE = 1e-3


def outcomes(
    system: System,
    programs: Iterable[Program],
    targets: list[int],
    *,
    accuracy: Accuracy = Accuracy.FINAL,
) -> "Outcomes":
    """The readouts of programs whose gates turn the spins at `targets`."""
    return Outcomes(
        Stages(Surroundings(system, targets), programs), choose(METHODS, system, accuracy)
    )


def histories(
    system: System,
    program: Program,
    targets: list[int],
    views: Mapping[Conditions, View],
    *,
    samples: int | None = None,
    seed: int = 0,
) -> Result[Histories]:
    """All the bits that one program reads, shot by shot, and its qubits' state at its views."""
    method = choose(JOINT_METHODS, system, Accuracy.FINAL)
    found = method.run(system, program, targets, views, samples, seed)
    remarks = system.remarks(pulses=max(path.size for _, path in program.paths()) // 2)
    for effect in method.left_out(system.effects) if system.population else ():
        remarks.append(
            f"Of {effect.name}, this prediction counts the stated errors. It leaves out the"
            " alternatives and the unseen nuclei."
        )
    # The samples are there for the caller to take the error of what it makes of them.
    return Result(found, 0.0, method.name, (), tuple(remarks))


def dephasing_rates(system: System) -> FloatArray:
    """For each nucleus that idles for t, the error by its shifts and neighbours over t², 1/s²."""
    nuclei, shifts = system.nuclei, Scene(system, (), 0.0).shifts
    moves = [nuclei.shifted(at, axes) - nuclei.vectors[at] for at, axes in enumerate(shifts)]
    return np.array([np.pi**2 * (move[..., 1].mean(axis=-1) ** 2).sum() for move in moves])


class Outcomes:
    """The probability P of the control's first level, at each readout of each program in turn."""

    def __init__(self, stages: Stages, method: Method[Callable[["Outcomes"], Propagators]]) -> None:
        self._stages, self._method, self._around = stages, method, stages.surroundings

    def probabilities(self) -> Result[FloatArray]:
        """P, averaged over the shots. Their standard error overstates its own."""
        system, shots = self._around.system, self._stages.run(self._method.run(self))
        error = float(shots.std(axis=0).max() / np.sqrt(len(shots)))
        found = np.clip(shots.mean(axis=0), 0, 1)
        return self._method.result(system, found, error, system.remarks(pulses=self._stages.pulses))

    def varied(self, trials: FloatArray) -> FloatArray:
        """P in the quick model for each trial of the first target, shaped (trial, readout).

        Args:
            trials: Rows of the shifts of the field, a_par and a_perp, and a factor on the RF.
        """
        return self._stages.run(self._alone(trials))

    def crosstalk(self) -> FloatArray:
        """The share of each program's signal that is lost to all but the targets."""
        return self._stages.crosstalk()

    def drift(self, train: Train) -> float:
        """The phase that a train's radio frequency gives the control, rad."""
        return self._calibrator.drift(train)

    def way_round(self, train: Train) -> float:
        """The first target's conditional angle with its whole turns, from how it grows, rad."""
        system, at = self._around.system, self._around.targets[0]
        stronger = np.array([1.0, 1.0 + _NUDGE])[:, None, None]
        vectors, coils = system.nuclei.vectors[[at, at]], stronger * self._around.coils[at]
        vectors[..., :1] *= 1.0 if train.rf else stronger
        pairs = evolve_driven(vectors, coils, train, system.pulse)
        return float(np.ptp(half_angles(pairs)) / _NUDGE)

    @property
    def exact(self) -> list[int]:
        """The spins that the final method evolves exactly."""
        return self._stages.inner() + self._around.static

    @cached_property
    def _calibrator(self) -> Calibrator:
        return Calibrator(self._around.system, self._around.targets)

    def _alone(self, trials: FloatArray = _AS_STATED) -> Propagators:
        return TargetPropagators(self._calibrator, self._around.targets[0], trials)

    def _together(self) -> Propagators:
        return JointPropagators(self._around, self._stages.inner())


_INDEPENDENT = frozenset({"levels", "bath", "spectra", "dephasing", "exchange", "phases"})

METHODS: tuple[Method[Callable[[Outcomes], Propagators]], ...] = (
    Method("target alone", Accuracy.QUICK, _INDEPENDENT, 1, Outcomes._alone),
    Method(
        "density matrices",
        Accuracy.FINAL,
        PARTS - {"errors", "population"},
        100,
        Outcomes._together,
    ),
)
JOINT_METHODS: tuple[Method[Callable[..., Histories]], ...] = (
    Method("state vectors", Accuracy.FINAL, PARTS - {"population"}, 1000, sample_histories),
)
