"""How a gate or a circuit suffers when the field or an amplitude drifts, and nothing is retuned."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from spinfilter.control.circuits.forecast import simulated
from spinfilter.control.evaluate import question, require_scorable
from spinfilter.evolve.gate import gate as gate_figures
from spinfilter.evolve.method import Accuracy
from spinfilter.files.arguments import GateLike, RegisterLike, gate_of, register_of
from spinfilter.model.arrays import FloatArray
from spinfilter.model.display import summarised
from spinfilter.model.forecast import Forecast
from spinfilter.model.gate import Gate
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.tally import tallied
from spinfilter.reduce import reduce

TOLERATED_LOSS = 1e-3
# Each point is a whole simulation, so they are few.
_GATE_CHANGES, _CIRCUIT_CHANGES = np.linspace(-0.06, 0.06, 7), np.linspace(-0.06, 0.06, 5)
_CIRCUIT_SAMPLES = 64


@summarised("tolerance:field shifts:field")
@dataclass(frozen=True, eq=False)
class Drift:
    """A gate's fidelity against a shift of the field.

    Attributes:
        shifts: T.
        tolerance: The least shift, of either sign, that costs 0.001 in fidelity; or None if none
            of `shifts` does. T.
    """

    shifts: FloatArray
    fidelities: FloatArray
    tolerance: float | None
    _scores: FloatArray | None = field(default=None, repr=False)


class Sensitivity(NamedTuple):
    """A gate's score or a circuit's state fidelity, against one thing that drifts.

    Attributes:
        of: "field", whose `changes` are in T; or the amplitude of the "pulses" or the "rf".
        errors: One σ of each of `values`, if they are sampled.
    """

    of: str
    changes: FloatArray
    values: FloatArray
    errors: FloatArray | None = None


def field_drift(register: RegisterLike, gate: GateLike) -> Drift:
    """The fidelity of `gate` on `register` as the field moves, its axis and phase held fixed.

    Returns:
        The fidelity at each shift, and the shift that costs 0.001.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> gate = sf.as_gate(register, "C", sf.cpmg(32, "5 us"))
        >>> print(f"{sf.field_drift(register, gate).tolerance:.1e} T")
        3.6e-06 T
    """
    register, gate = register_of(register), gate_of(gate)
    system, train, goals, keep = question(register, gate)
    require_scorable(system, train)
    # Up to a radian of nuclear phase, with the points crowded where the tolerance usually lies.
    steps = np.linspace(-1, 1, 25)
    shifts = steps * abs(steps) * _radian(register, gate.targets, gate.duration)
    fidelities, scores = gate_figures(system, train, goals, keep).value.drifted(shifts)
    middle = len(shifts) // 2
    crossings = []
    for side in (slice(middle, None), slice(middle, None, -1)):
        # The loss grows as the square of the shift, so its root interpolates well.
        root = np.sqrt(np.maximum.accumulate(fidelities[middle] - fidelities[side]))
        if root[-1] ** 2 >= TOLERATED_LOSS:
            crossings.append(float(np.interp(TOLERATED_LOSS**0.5, root, abs(shifts[side]))))
    return Drift(shifts, fidelities, min(crossings, default=None), scores)


def gate_sensitivities(register: Register, gate: Gate, drift: Drift) -> list[Sensitivity]:
    """Against the field, as `drift` has it, and against each amplitude that the gate has."""
    system, train, goals, keep = question(register, gate)

    @cache
    def score(pulse: Pulse | None, rf_amplitude: float) -> tuple[float, float]:
        lab = replace(system.setup, pulse=pulse, rf_amplitude=rf_amplitude)
        found = gate_figures(reduce(register, lab), train, goals, keep, accuracy=Accuracy.ROUGH)
        return found.value.score, found.error

    amplitudes = _amplitudes(score, system.setup.pulse, bool(gate.rf), _GATE_CHANGES)
    return [Sensitivity("field", drift.shifts, np.asarray(drift._scores)), *amplitudes]


def program_sensitivities(forecast: Forecast) -> list[Sensitivity]:
    """The same for a forecast. Each point is simulated anew, all on the same few samples."""
    program, (register, postselect, seed) = forecast.program, forecast._asked
    register = register or program.register
    samples = max(2, min(forecast.samples, _CIRCUIT_SAMPLES))

    @cache
    def fidelity(shift: float, pulse: Pulse | None, rf_amplitude: float) -> tuple[float, float]:
        played = replace(program, pulse=pulse), replace(register, field=register.field + shift)
        found = simulated(*played, postselect, samples, seed, rf_amplitude)
        return found.state_fidelity, found.state_fidelity_error

    is_driven = program.rf_target is not None
    found = [*_amplitudes(partial(fidelity, 0.0), program.pulse, is_driven, _CIRCUIT_CHANGES)]
    if not program.targets:  # The microwaves are taken to follow the field.
        return found
    # Echoes and late starts leave a nucleus less than the whole shot to gather its phase.
    shifts = np.linspace(-2, 2, 5) * _radian(register, program.targets, forecast.duration)
    moved = [fidelity(each, program.pulse, 1.0) for each in tallied("drifts of the field", shifts)]
    return [Sensitivity("field", shifts, *np.transpose(moved)), *found]


def _amplitudes(
    figure: Callable[[Pulse | None, float], tuple[float, float]],
    pulse: Pulse | None,
    is_driven: bool,
    changes: FloatArray,
) -> Iterator[Sensitivity]:
    """`figure` gives a value and its error for a π pulse and a factor on the radio frequency."""
    labs: dict[str, list[tuple[Pulse | None, float]]] = {}
    if pulse:
        errors = np.clip(pulse.amplitude_error + changes, -1, 1).tolist()
        labs["pulses"] = [(replace(pulse, amplitude_error=error), 1.0) for error in errors]
    if is_driven:
        labs["rf"] = [(pulse, 1 + change) for change in changes.tolist()]
    for name, each in labs.items():
        found = [figure(*lab) for lab in tallied("drifts of the amplitude", each)]
        yield Sensitivity(name, changes, *np.transpose(found))


def _radian(register: Register, targets: tuple[str, ...], duration: float) -> float:
    """The shift of the field that turns the quickest of these nuclei by 1 rad in that time, T."""
    gammas = [abs(register.spins[register.index(name)].gyromagnetic_ratio) for name in targets]
    return float(1 / (2 * np.pi * max([1e3, *gammas]) * duration))
