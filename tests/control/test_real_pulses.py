from dataclasses import replace

import numpy as np
import pulse_reference as reference
import pytest
from pulse_reference import qutip
from scipy.optimize import minimize_scalar

from spinfilter.control.evaluate import evaluate
from spinfilter.evolve.exact import coherence, propagators
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate, Rotation
from spinfilter.model.phases import suitable_pattern, with_phases
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register, Spin
from spinfilter.model.sequence import cpmg, from_times

FAULTY = Pulse(60e-9, detuning=1e6, amplitude_error=0.03)


def pulsed_gate(register, sequence, rotations, pulse):
    return evaluate(register, Gate(sequence, tuple(rotations), fidelity=0, pulse=pulse))


def ideal(rotation, sign, spin=0.5):
    x, y, z = qutip.jmat(spin)
    axis = np.cos(rotation.axis) * x - np.sin(rotation.axis) * y
    angle = rotation.angle * (sign if rotation.conditional else 1)
    return (-1j * rotation.nuclear_phase * z).expm() * (-1j * angle * axis).expm()


def formula(register, sequence, rotation):
    """F = (a₊² + a₋² + 2·|L·a₊·a₋| + 1)/5, for instantaneous pulses."""
    pair = propagators(register, rotation.target, sequence)
    a, b = (
        np.vdot(ideal(rotation, s).full(), u).real / 2 for s, u in zip((1, -1), pair, strict=True)
    )
    others = replace(register, spins=[s for s in register.spins if s.name != rotation.target])
    return (a * a + b * b + 2 * abs(coherence(others, sequence) * a * b) + 1) / 5


def lab_gate(register):
    """The published gate on C18, with the axis and phase that suit it."""
    sequence = cpmg(34, 4.994e-6)
    plus, minus = propagators(register, "C18", sequence)
    first, second = (plus + minus)[0, 0], (plus - minus)[0, 1]
    phase = -2 * np.angle(first)
    return sequence, Rotation("C18", np.pi / 2, np.angle(1j * second) + phase / 2, phase)


@pytest.mark.parametrize("pulses", [5, 8])
@pytest.mark.parametrize(
    "rotations",
    [
        [Rotation("a", 1.1, 0.4, 2.0)],
        [Rotation("a", 1.1, 0.4, 2.0, conditional=False)],
        [Rotation("b", 0.5, 0.3, 1.0), Rotation("a", 1.1, 0.4, 2.0, conditional=False)],
        [Rotation("c", 0.2, -0.4, 0.7)],
    ],
)
def test_agrees_with_qutips_average_gate_fidelity(rotations, pulses):
    # With γ < 0 and this control, each dressed frame is the laboratory's.
    spins = [Spin(n, 30e3, a, gamma=-1e7) for n, a in (("a", 90e3), ("b", 40e3))]
    register = Register(0.04, "1/2", [*spins, Spin("c", 1e4, 2e4, gamma=-9e6, nuclear_spin=1)])
    sequence = with_phases(cpmg(pulses, 0.62e-6), "xy8")
    targets = [register.index(rotation.target) for rotation in rotations]
    order = [0, *(1 + i for i in targets), *(1 + i for i in range(3) if i not in targets)]
    size = 2 * int(register.dimensions[targets].prod())
    rest = 24 // size
    u = reference.propagator(register, sequence, FAULTY).permute(order).full()
    blocks = u.reshape(size, rest, size, rest).transpose(1, 3, 0, 2).reshape(-1, size, size)
    kraus = [qutip.Qobj(block / np.sqrt(rest)) for block in blocks]
    plus, minus = (
        qutip.tensor([ideal(r, sign, 1 if r.target == "c" else 0.5) for r in rotations]).full()
        for sign in (1, -1)
    )

    def infidelity(phase):
        gate = np.kron(np.diag([1, 0]), plus) + np.kron(np.diag([0, np.exp(1j * phase)]), minus)
        flipped = np.roll(gate, pulses % 2 * size // 2, axis=0)
        return 1 - qutip.average_gate_fidelity(kraus, qutip.Qobj(flipped))

    best = minimize_scalar(infidelity, bracket=(0, 1), tol=1e-6).fun
    assert pulsed_gate(register, sequence, rotations, FAULTY).fidelity == pytest.approx(
        1 - best, abs=1e-9
    )


@pytest.mark.parametrize("spins", [slice(17, 18), slice(15, 19), slice(None)])
@pytest.mark.parametrize(
    "sequence", [cpmg(34, 4.994e-6), cpmg(33, 4.994e-6), from_times([1e-6, 4e-6, 4.5e-6], 9e-6)]
)
def test_short_pulses_give_the_ideal_formula(delft, sequence, spins):
    register, rotation = replace(delft, spins=delft.spins[spins]), Rotation("C18", 1.5, 0.2, 0.4)
    found = pulsed_gate(register, with_phases(sequence, "xy8"), [rotation], Pulse(1e-15)).fidelity
    assert found == pytest.approx(formula(register, sequence, rotation), abs=1e-8)


def test_the_published_gate_needs_its_phases(delft):
    sequence, rotation = lab_gate(delft)

    def fidelity(pattern, pulse):
        return pulsed_gate(delft, with_phases(sequence, pattern), [rotation], pulse).fidelity

    assert fidelity("cpmg", Pulse(1e-15)) == pytest.approx(0.990050, abs=2e-6)
    pulse = Pulse(40e-9, amplitude_error=0.02)
    plain, cut, suited = (fidelity(name, pulse) for name in ("cpmg", "xy8", suitable_pattern(34)))
    assert plain < 0.9 < cut < suited < 0.990050


def test_too_many_targets_are_refused(delft):
    rotations = [Rotation(name, 1, 0, 0) for name in delft.names[:8]]
    with pytest.raises(InputError, match="128 states, not 256"):
        pulsed_gate(delft, cpmg(2, 1e-6), rotations, FAULTY)
