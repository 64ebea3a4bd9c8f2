"""Higher spins, a driven nucleus and hyperfine tensors, against the full Hamiltonian."""

from dataclasses import replace

import numpy as np
import pytest
from filters import direct
from numpy.testing import assert_allclose
from scipy.linalg import expm

from spinfilter.evolve.exact import coherence, propagators
from spinfilter.filters.prediction import predict
from spinfilter.filters.signal import filter_signal
from spinfilter.filters.slices import sliced_evolution
from spinfilter.model.hyperfine import reduce_hyperfine
from spinfilter.model.register import CONTROLS, Register, Spin
from spinfilter.model.sequence import cpmg, udd


def spin_operators(spin):
    m = np.arange(spin, -spin - 1, -1)
    raising = np.diag(np.sqrt((spin - m[1:]) * (spin + m[1:] + 1)), 1)
    return np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])


def full_coherence(first, second, sequence):
    """The control's coherence, from control and nucleus evolved together with explicit pulses."""
    size = len(first)
    hamiltonian = np.kron(np.diag([1, 0]), first) + np.kron(np.diag([0, 1]), second)
    flip, state = np.kron(direct.X, np.eye(size)), np.kron(np.ones((2, 2)), np.eye(size)) / 2 / size
    for k, wait in enumerate(sequence.waits):
        step = expm(-2j * np.pi * wait * hamiltonian) @ (flip if k else np.eye(2 * size))
        state = step @ state @ step.conj().T
    return np.trace(flip @ state).real


@pytest.mark.parametrize(("isotope", "spin"), [("2H", 1), ("14N", 1), ("11B", 1.5), ("13C", 0.5)])
@pytest.mark.parametrize("control", CONTROLS)
def test_any_nuclear_spin(isotope, spin, control):
    nucleus = Spin("n", 9e3, 25e3, isotope=isotope)
    register, (x, _, z) = Register(0.05, control, (nucleus,)), spin_operators(spin)
    larmor = nucleus.gyromagnetic_ratio * 0.05
    levels = [-larmor * z + m * (9e3 * z + 25e3 * x) for m in CONTROLS[control]]
    time = 0.25 / register.dressed("n").frequency
    for sequence in cpmg(7, time), cpmg(12, 3.02 * time), udd(6, 12 * time):
        expected = full_coherence(*levels, sequence)
        assert expected < 0.999
        assert coherence(register, sequence) == pytest.approx(expected, abs=1e-10)
    assert any("quadrupole" in caveat for caveat in register.caveats) == (spin > 0.5)


@pytest.mark.parametrize("spin", [0.5, 1, 1.5, 4.5])
def test_filters_hold_for_any_nuclear_spin(spin):
    register = Register(1.0, "-1,+1", (Spin("n", 0, 0.002, gamma=-1.0, nuclear_spin=spin),))
    x, _, z = spin_operators(spin)
    levels, long, short = (z + 0.002 * x, z - 0.002 * x), cpmg(200, 0.25), cpmg(8, 0.25)
    expected = full_coherence(*levels, long)
    assert filter_signal(register, long).coherence == pytest.approx(expected, abs=1e-4)
    loss = 1 - full_coherence(*levels, short)
    assert 1 - filter_signal(register, short).gaussian == pytest.approx(loss, rel=0.01)
    exact, steps = direct.evolve(*levels, long), sliced_evolution(register, "n", long)
    assert_allclose(propagators(register, "n", long)[0], exact, atol=1e-10)
    assert_allclose(steps.propagators[0], exact, atol=2e-3 * spin)


@pytest.mark.parametrize("control", CONTROLS)
def test_a_driven_nucleus_in_the_frame_of_its_drive(control):
    register = Register(0.04, control, (Spin("n", 2e3, 0.0, rabi=30e3),))
    x, _, z = spin_operators(0.5)
    sequence = cpmg(10, 0.25 / register.dressed("n").frequency)
    expected = full_coherence(*(30e3 * x + m * 2e3 * z for m in CONTROLS[control]), sequence)
    assert expected < 0.95
    assert coherence(register, sequence) == pytest.approx(expected, abs=1e-10)
    assert predict(register, "n", sequence).angle == pytest.approx(np.arccos(expected), rel=0.01)


def test_a_strongly_coupled_driven_nucleus():
    register = Register(1.0, "0,-1", (Spin("n", 2e6, 0.0, rabi=20e3),))
    x, _, z = spin_operators(0.5)
    sequence = cpmg(40, 0.25e-6)
    prediction = predict(register, "n", sequence)
    expected = np.arccos(full_coherence(20e3 * x, 20e3 * x - 2e6 * z, sequence))
    assert prediction.regime == "strong" and prediction.angle == pytest.approx(expected, rel=0.01)


def test_a_driven_nucleus_under_its_oscillating_field():
    larmor, rabi, a_par, a_perp, steps = 200.0, 1.0, 0.3, 0.2, 32
    spin = Spin("n", a_par, a_perp, gamma=larmor, rabi=rabi)
    sequence, (x, _, z) = cpmg(4, 0.25), spin_operators(0.5)
    field = 2 * rabi * np.cos(2 * np.pi * (np.arange(steps) + 0.5) / steps)
    # Every wait is a whole number of Larmor periods, so one period's propagator serves for all.
    periods = []
    for m in CONTROLS["0,-1"]:
        period = np.eye(2)
        for drive in field:
            hamiltonian = -larmor * z + m * (a_par * z + a_perp * x) + drive * x
            period = expm(-2j * np.pi * hamiltonian / (larmor * steps)) @ period
        periods.append(period)
    pair = [np.eye(2), np.eye(2)]
    for k, wait in enumerate(sequence.waits):
        for start in (0, 1):
            step = np.linalg.matrix_power(periods[(start + k) % 2], round(wait * larmor))
            pair[start] = step @ pair[start]
    expected = np.vdot(*pair).real / 2
    register = Register(1.0, "0,-1", (spin,))
    assert coherence(register, sequence) == pytest.approx(expected, abs=5e-3)
    undriven = replace(register, spins=(replace(spin, rabi=0.0),))
    assert abs(coherence(undriven, sequence) - expected) > 0.3


@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.parametrize("seed", range(3))
def test_a_tensor_in_a_field_of_any_direction(control, seed):
    rng, nucleus = np.random.default_rng(seed), spin_operators(0.5)
    tensor, direction = 0.2 * rng.normal(size=(3, 3)), rng.normal(size=3)
    unit = direction / np.linalg.norm(direction)
    # The whole S·A·I, with the control split along its own axis by far more than any coupling.
    electron = spin_operators(0.5 if control == "1/2" else 1)
    along = np.tensordot(unit, electron, 1) if control == "1/2" else electron[2]
    hamiltonian = np.kron(1e6 * along, np.eye(2))
    hamiltonian -= np.kron(np.eye(len(along)), np.tensordot(unit, nucleus, 1))
    hamiltonian += sum(tensor[i, j] * np.kron(electron[i], nucleus[j]) for i, j in np.ndindex(3, 3))
    m, states = np.linalg.eigh(along)
    first, second = (states[:, np.argmin(abs(m - level))] for level in CONTROLS[control])
    swap = np.eye(len(m)) - np.outer(first - second, (first - second).conj())

    a_par, a_perp = reduce_hyperfine(tensor, field_direction=direction, control=control)
    register = Register(1.0, control, (Spin("n", a_par, a_perp, gamma=1.0),))
    sequence = cpmg(6, 0.25 / register.dressed("n").frequency)
    total = np.eye(len(hamiltonian))
    for k, wait in enumerate(sequence.waits):
        pulse = np.kron(swap if k else np.eye(len(m)), np.eye(2))
        total = expm(-2j * np.pi * wait * hamiltonian) @ pulse @ total
    blocks = total.reshape(len(m), 2, len(m), 2)
    pair = [np.einsum("a,aibj,b->ij", level.conj(), blocks, level) for level in (first, second)]
    expected = np.vdot(*pair).real / 2
    assert expected < 0.99
    assert coherence(register, sequence) == pytest.approx(expected, abs=1e-4)
    if control != "1/2":
        assert reduce_hyperfine(tensor[2], field_direction=direction) == (a_par, a_perp)
