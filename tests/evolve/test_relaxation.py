"""T₁ against a Lindblad solver, a measured T₂, and the errors of a readout and of a reset."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from outside import need
from scipy.linalg import block_diag, expm

import spinfilter as sf

qutip = need("qutip")
CARBON = sf.Spin("C", "36 kHz", "27 kHz")
SEQUENCE = sf.cpmg(32, "5 us")
NV = sf.Electron(spin=1, zero_field_splitting="2.87 GHz")
ELECTRONS = [
    (sf.Electron(spin=0.5), "1/2"),
    (NV, "0,-1"),
    (sf.Electron(spin=1.5, zero_field_splitting="35 MHz"), "+1/2,+3/2"),
]


def register_with(electron=NV, control="0,-1", **times):
    return sf.Register("403 G", control, [CARBON], electron=replace(electron, **times))


def channel(register, program):
    """The superoperator of a program on all the electron's levels, the control's two first."""
    size, t1 = register.electron.dimension, register.electron.t1
    others = {register.electron.spin - k for k in range(size)} - set(register.levels)
    m = qutip.qdiags([*register.levels, *others])
    x, _, z = qutip.jmat(0.5)
    h = (m & (CARBON.a_par * z + CARBON.a_perp * x)) - 10.7084e6 * 0.0403 * (qutip.qeye(size) & z)
    steps = {
        (i, j): qutip.projection(size, i, j) & qutip.qeye(2) for i, j in np.ndindex(size, size)
    }
    jumps = [step / np.sqrt(size * t1) for (i, j), step in steps.items() if i != j]
    generator, total, now = qutip.liouvillian(2 * np.pi * h, jumps), 1, 0.0
    waited = cache(lambda time: (generator * time).expm())
    for time, step in [*program.timed(), (program.duration, sf.Microwave(0.0))]:
        if isinstance(step, sf.Laser):
            played = sum(qutip.to_super(steps[0, j]) for j in range(size))
        else:
            axis = np.exp(-1j * step.phase) * steps[0, 1]
            played = qutip.to_super((-0.5j * step.angle * (axis + axis.dag())).expm())
        total, now = played * waited(round(time - now, 15)) * total, time
    return total, steps


def first_level(register, program):
    total, steps = channel(register, program)
    return qutip.expect(steps[0, 0], total(steps[0, 0] / 2))


@pytest.mark.parametrize(("electron", "control"), ELECTRONS)
def test_t1_in_spectra_and_repeats(electron, control):
    register = register_with(electron, control, t1="1 ms")
    total, steps = channel(register, sf.Program.from_sequence(SEQUENCE))
    along_x = steps[0, 1] + steps[1, 0]
    exact = qutip.expect(along_x, total(along_x / 4))
    assert sf.spectrum(register, SEQUENCE) == pytest.approx(exact, abs=1e-6)
    found = sf.experiment("repeat", register, sf.as_gate(register, "C", SEQUENCE), repeats=[1, 2])
    assert found.probability == pytest.approx(
        [first_level(register, p) for p in found.programs], abs=1e-5
    )


def test_t1_while_a_nucleus_holds_its_state():
    register = register_with(t1="5 ms")
    gate = sf.as_gate(register, "C", SEQUENCE)
    found = sf.experiment("ramsey", register, gate, times=[0, 2e-3])
    exact = [first_level(register, program) for program in found.programs]
    assert found.probability == pytest.approx(exact, abs=0.005)


def test_t1_in_a_gate_and_its_budget():
    register = register_with(t1="5 ms")
    gate, lasting = (sf.as_gate(each, "C", SEQUENCE) for each in (register, register_with()))
    total = channel(register, sf.Program.from_sequence(SEQUENCE))[0]
    # The ideal gate, from the dressed frame to that of the laboratory.
    x, y, z = np.tensordot(register.frames[0], [o.full() for o in qutip.jmat(0.5)], 1)
    turn, sz = gate.angle * (np.cos(gate.axis) * x - np.sin(gate.axis) * y), np.diag([1, -1])
    phases = (
        gate.nuclear_phase * np.kron(np.eye(2), z) + gate.control_phase * np.kron(sz, np.eye(2)) / 2
    )
    ideal, process, inside = expm(-1j * phases) @ expm(-1j * np.kron(sz, turn)), 0, 0
    for i, j in np.ndindex(4, 4):
        start = qutip.Qobj(np.outer(np.eye(6)[i], np.eye(6)[j]), dims=[[3, 2]] * 2)
        end = total(start).full()[:4, :4]
        process, inside = (
            process + (ideal.conj().T @ end @ ideal)[i, j],
            inside + np.trace(end) * (i == j),
        )
    assert gate.fidelity == pytest.approx((process + inside).real / 20, abs=2e-4)
    assert gate.budget.lines["relaxation"] == pytest.approx(lasting.fidelity - gate.fidelity)


def test_t1_makes_the_search_prefer_short_gates():
    crowded = [CARBON, sf.Spin("D", "30 kHz", "20 kHz")]
    lasting, warm = (replace(register_with(t1=t1), spins=crowded) for t1 in (None, "3 ms"))
    slow, quick = (sf.design(each, "C", effort=0.05) for each in (lasting, warm))
    assert quick.duration < 0.6 * slow.duration
    assert 1 - quick.score < 0.7 * (1 - sf.evaluate(warm, slow).score)


@pytest.mark.parametrize(("exponent", "power"), [(2.0, 0.7), (1.2, 0.3), (3.0, 2 / 3)])
def test_a_measured_t2_is_reproduced(exponent, power):
    times = {"t2": "300 us", "t2_exponent": exponent, "t2_power": power}
    register = replace(register_with(**times), spins=[])
    for pulses, share in [(1, 1.0), (1, 0.5), (8, 1.0), (64, 0.7)]:
        sequence = sf.cpmg(pulses, share * 300e-6 * pulses**power / (2 * pulses))
        assert sf.spectrum(register, sequence) == pytest.approx(np.exp(-(share**exponent)))


def test_a_measured_t2_is_slow_noise_in_uneven_trains_and_holds_t1():
    b, memory = 2 * np.pi * 1e4, 10.0
    noisy = sf.Register("403 G", noise=sf.Noise(control=[sf.OrnsteinUhlenbeckNoise(1e4, memory)]))
    measured = replace(register_with(t2=(t2 := (12 * memory / b**2) ** (1 / 3))), spins=[])
    uneven = sf.sliced([(4, t2 / 4), (8, t2 / 7)])
    decays = [-np.log(sf.spectrum(each, uneven)) for each in (noisy, measured)]
    assert decays[1] == pytest.approx(decays[0], rel=0.05)
    both = replace(register_with(t2=t2, t1=2 * t2), spins=[])
    assert sf.spectrum(both, sf.cpmg(1, t2 / 2)) == pytest.approx(np.exp(-1))


def test_the_errors_of_a_readout_and_of_a_reset():
    readout = sf.Readout(errors=["5 %", "0.5 %"], reset_error="2 %")
    read = sf.Laser(3e-6, readout=True)
    program = sf.compose(
        register_with(), [read, sf.Microwave(), read, sf.Wait(1e-6)], readout=readout
    )
    first = np.array([0.98, 0.02, 0.98])
    assert sf.simulate(program) == pytest.approx(first * 0.95 + (1 - first) * 0.005)


def test_a_slow_reset_turns_the_nucleus_by_a_random_angle():
    register, mean = register_with(), 2e-6
    gate, quarter = sf.as_gate(register, "C", SEQUENCE), np.pi / 2
    # The nucleus is measured along its x, and measured again after the reset.
    copy = [sf.Microwave(quarter, quarter), gate, sf.Microwave(quarter)]
    steps = [
        *copy,
        (gate, quarter),
        sf.Laser(1e-5),
        (gate, quarter),
        sf.Microwave(),
        sf.Laser(1e-5),
    ]
    prompt, slow = (
        sf.compose(register, [*steps, *copy], readout=sf.Readout(reset_time=time))
        for time in (0, mean)
    )
    x, y, z = (each.full() for each in qutip.jmat(0.5))
    levels = [2 * np.pi * (m * (27e3 * x + 36e3 * z) - 10.7084e6 * 0.0403 * z) for m in (0, -1)]
    times, weights = np.polynomial.laguerre.laggauss(40)
    slips = [expm(1j * levels[0] * t) @ expm(-1j * levels[1] * t) for t in mean * times]
    state, now = np.kron(np.diag([1, 0]), np.eye(2) / 2), 0.0
    for time, step in slow.program.timed():
        free, now = expm(-1j * block_diag(*levels) * (time - now)), time
        state = free @ state @ free.conj().T
        if isinstance(step, sf.Laser):
            late = np.einsum("t,tab,bc,tdc->ad", weights, slips, state[2:, 2:], np.conj(slips))
            state = np.kron(np.diag([1, 0]), state[:2, :2] + late)
        else:
            turn = np.kron(
                expm(-1j * step.angle * (np.cos(step.phase) * x + np.sin(step.phase) * y)),
                np.eye(2),
            )
            state = turn @ state @ turn.conj().T
    assert sf.simulate(slow) == pytest.approx(np.trace(state[:2, :2]).real, abs=1e-3)
    assert abs(sf.simulate(slow) - sf.simulate(prompt)) > 0.03
