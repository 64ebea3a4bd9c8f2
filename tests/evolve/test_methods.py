"""Every method agrees with exact evolution, for each effect that it declares and for each pair."""

import importlib
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pytest
from whole_reference import Centre

import spinfilter as sf
from spinfilter.evolve.gate import gate
from spinfilter.evolve.gate_error import Carrier, Shape, Shaper, Trial, gate_error, shaping
from spinfilter.evolve.method import Accuracy
from spinfilter.evolve.outcomes import JOINT_METHODS, histories, outcomes
from spinfilter.evolve.signal import signal
from spinfilter.model.ddrf import fill_gaps
from spinfilter.model.experiment import View
from spinfilter.model.goal import Goal
from spinfilter.model.limits import Limits
from spinfilter.model.setup import SetupInUse
from spinfilter.model.train import Train
from spinfilter.reduce import effects, reduce

TARGET = sf.Spin("C", -8.3e3, 84.5e3, rf_azimuth=0)
NEIGHBOUR = sf.Spin("D", 60e3, 5e3, rf_azimuth=0)
NITROGEN = sf.Spin("N", isotope="15N", hyperfine_tensor=np.diag([3.65e6, 3.65e6, 3.03e6]))
ELECTRON = sf.Electron(spin=1, zero_field_splitting=2.87e9)
HALF_SPACING, CARRIER = 0.579e-6, 1.1e6
LIMITS = Limits(max_duration=1e-5, max_pulses=16, min_spacing=1e-7, grid=1e-9, max_rabi=1e5)
GOAL = Goal("C", np.pi / 2)


class Case(NamedTuple):
    register: sf.Register = sf.Register(403.4e-4, spins=[TARGET, NEIGHBOUR])
    pulse: sf.Pulse | None = None
    rabi: float = 0.0

    def changed(self, **changes):
        return self._replace(register=replace(self.register, **changes))

    def with_target(self, **changes):
        target, *others = self.register.spins
        return self.changed(spins=[replace(target, **changes), *others])

    def with_electron(self, **changes):
        return self.changed(electron=replace(self.register.electron or ELECTRON, **changes))

    def with_nitrogen(self):
        return self.with_electron().changed(spins=[*self.register.spins, NITROGEN])

    def with_tensors(self, across):
        """The two carbons also flip with the electron."""
        first, second, *rest = self.register.spins
        rows = [[across, 0, 0], [0, across, 0]]
        both = (
            replace(s, hyperfine_tensor=[*rows, [s.a_perp, 0, s.a_par]]) for s in (first, second)
        )
        return self.with_electron().changed(spins=[*both, *rest])

    def with_noise(self, spectrum):
        return self.changed(noise=sf.Noise(control=(*self.register.noise.control, spectrum)))

    def with_pulse(self, **changes):
        return self._replace(pulse=replace(self.pulse or sf.Pulse(20e-9), **changes))

    @property
    def system(self):
        gamma = TARGET.gyromagnetic_ratio if self.rabi else None
        return reduce(self.register, SetupInUse(self.pulse, gamma))

    def train(self, pulses):
        """The gate has 8 pulses. Radio frequency plays in one gap, far from every nucleus."""
        sequence = replace(sf.cpmg(pulses, HALF_SPACING), phases=(0, 0.8, 1.9, 1.1) * 2)
        carrier, rabis = Carrier(LIMITS, CARRIER), self.rabi * np.eye(pulses + 1)[3]
        timing = {"margin": carrier.margin, "rise": carrier.rise}
        return Train(sequence, fill_gaps(sequence, CARRIER, rabis, 0 * rabis, **timing))


# Each makes its effect cost the gate about a per cent.
STATING = {
    effects.FullHamiltonian: lambda c: c.with_nitrogen().changed(field_tilt=0.015),
    effects.NuclearDephasing: lambda c: c.with_target(t2_star=60e-6),
    effects.Uncertainty: lambda c: c.with_target(a_par_error=7e3),
    effects.UnresolvedBath: lambda c: c.changed(bath=sf.Bath(12e3, 4e3)),
    effects.ControlNoise: lambda c: c.with_noise(sf.GaussianLineNoise(6e3, 430e3, 0)),
    effects.MeasuredDephasing: lambda c: c.with_electron(t2=9e-6),
    effects.Relaxation: lambda c: c.with_electron(t1=4e-4),
    effects.Couplings: lambda c: c.changed(couplings=[sf.Coupling(("C", "D"), 7e3)]),
    effects.MediatedCouplings: lambda c: c.with_tensors(3e6),
    effects.RealPulses: lambda c: c.with_pulse(amplitude_error=0.02, detuning=3e5),
    effects.AmplitudeSpread: lambda c: c.with_pulse(amplitude_spread=0.02),
    effects.DetuningSpread: lambda c: c.with_pulse(detuning_spread=6e5),
    effects.SlowNoise: lambda c: c.with_pulse().with_noise(sf.OrnsteinUhlenbeckNoise(6e5, 1e4)),
    effects.CoilOnControl: lambda c: c._replace(rabi=2.3e3),
}


def case_of(stated):
    case = Case()
    for effect in stated:
        case = STATING[effect](case)
    assert set(stated) <= set(case.system.effects)
    return case


@cache
def exactly(figure, case, *given):
    return getattr(Centre(case.register, case.pulse), figure)(*given)


# Each gives the loss by the method, the exact loss, and the error that the method states.
def ask_signal(case, method):
    sequence, rf = case.train(16)
    asked = signal(case.system, sequence, accuracy=method.accuracy)
    found = asked.driven([rf], 1)[0] if rf else asked(np.ones(1))
    return 1 + found.value.item(), 1 + exactly("coherence", case, sequence, rf), found.error


def ask_outcomes(case, method):
    train = case.train(16)
    program = sf.Program((sf.Microwave(np.pi / 2), train.program, sf.Microwave(np.pi / 2, np.pi)))
    found = outcomes(case.system, [program], [0], accuracy=method.accuracy).probabilities()
    return found.value.item(), exactly("population", case, *train), 0.0


def ask_histories(case, method):
    train, turn = case.train(16), sf.Microwave(np.pi / 2)
    steps = turn, train.program, replace(turn, phase=np.pi), sf.Laser(1e-6, True, 0)
    found = histories(case.system, sf.Program(steps), [0], {(): View(0, {})}, samples=64).value
    shots = np.bincount(found.ends.owners, found.ends.weights * (found.ends.bits == 0))
    return shots.mean(), exactly("population", case, *train), shots.std() / len(shots) ** 0.5


def ask_gate(case, method):
    return _gate_errors(case, case.train(8), method.accuracy)


def _gate_errors(case, train, accuracy):
    found = gate(case.system, train, (GOAL,), (), accuracy=accuracy)
    (rotation,), phase = found.value.rotations, round(found.value.control_phase, 3)
    exact = exactly("fidelity", case, *train, rotation, phase)
    return 1 - found.value.fidelity, 1 - exact, found.error


def ask_gate_error(case, method):
    error, trains = gate_error(case.system, (GOAL,), (), LIMITS), [case.train(8)]
    shape = Shape.of_train(*trains)
    if method.run is Shaper:
        shaper = error.by_shape(rough=False, driven=bool(case.rabi))
        found = shaper.refine(shape, 0, lanes=shaper.corrected(shape))
        if case.rabi:
            # A search does not rely on the phase between the odd and the even pulses.
            trains.append(shaper.train(shape._replace(toggled=shape.toggled + [0, np.pi] * 4)))
    else:
        found = error.by_spacings(rough=False).refine(Trial.of_slices(shape.x, 1), 0)
    return (
        found.error,
        np.mean([_gate_errors(case, each, Accuracy.QUICK)[1] for each in trains]),
        0.0,
    )


QUESTIONS = {
    "signal": ask_signal,
    "gate_error": ask_gate_error,
    "gate": ask_gate,
    "outcomes": ask_outcomes,
}
METHODS = [
    pytest.param(question, method, id=f"{question}: {method.name}")
    for question in QUESTIONS
    for method in importlib.import_module(f"spinfilter.evolve.{question}").METHODS
]


def test_every_effect_has_a_case_in_which_it_matters():
    assert list(STATING) == [effect for effect in effects.EFFECTS if effect.parts]
    plain, *changed = (
        1 + exactly("coherence", case, *case.train(16))
        for case in map(case_of, [(), *combinations(STATING, 1)])
    )
    assert min(changed) > 2 * plain


@pytest.mark.parametrize("method", JOINT_METHODS, ids=lambda method: method.name)
def test_sampled_bits_agree_with_exact_evolution(method):
    declared = [effect for effect in STATING if not method.left_out((effect,))]
    for stated in [(), *combinations(declared, 1), *combinations(declared, 2)]:
        found, exact, error = ask_histories(case_of(stated), method)
        assert found == pytest.approx(exact, abs=0.05 * exact + 3 * error), stated


@pytest.mark.parametrize(("question", "method"), METHODS)
def test_a_method_agrees_with_exact_evolution(question, method, monkeypatch):
    monkeypatch.setattr(f"spinfilter.evolve.{question}.METHODS", (method,))
    # The search's price on the coil's phases is no part of the error. See test_coil.py.
    monkeypatch.setattr(shaping, "_PHASE_WEIGHTS", (0.0, 0.0))
    declared = [effect for effect in STATING if not method.left_out((effect,))]
    for stated in [(), *combinations(declared, 1), *combinations(declared, 2)]:
        case = case_of(stated)
        found, exact, error = QUESTIONS[question](case, method)
        # The search's squares, and the quick model's failing pulses, hold to leading order only.
        is_rough = question == "gate_error" or (case.pulse and method.accuracy == Accuracy.QUICK)
        share = 0.25 if is_rough else 0.05
        assert found == pytest.approx(exact, abs=share * exact + 3 * error), stated
