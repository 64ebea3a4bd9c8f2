import math
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from centres import CPMG, NITROGEN, PAIR, PULSE, THREE, ddrf_gate, gate_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from table_replay import replay

import spinfilter as sf
from spinfilter.model.devices import DEVICES
from spinfilter.model.grid import Grid
from spinfilter.model.program import Program
from spinfilter.model.train import Train

QUARTER = math.pi / 2
X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# Weak and far apart, so that the gates are nearly perfect and a wrong phase stands out.
TWO = sf.Register(0.1, spins=[sf.Spin("A", 150e3, 30e3), sf.Spin("B", -110e3, 24e3)])
ANGLES = st.sampled_from([0.0, QUARTER, -QUARTER, 0.7, math.pi])


@pytest.fixture(scope="module")
def gates():
    options = {"device": "1ns", "family": "sliced", "effort": 0.02}
    return [
        sf.design(TWO, "A", **options),
        sf.design(TWO, "B", **options),
        sf.design(TWO, "A", conditional=False, **options),
    ]


def circuit(steps, names):
    """The probability that the circuit diagram gives, with nothing precessing."""

    def on(**factors):
        return reduce(np.kron, [factors.get(name, np.eye(2)) for name in ("control", *names)])

    first = on(control=np.diag([1, 0]))
    state = first / first.trace()
    for step in steps:
        if isinstance(step, sf.Laser):
            down = on(control=np.array([[0, 1], [0, 0]]))
            state = first @ state @ first + down @ state @ down.T
            continue
        if isinstance(step, sf.Microwave):
            turn = step.angle * on(control=math.cos(step.phase) * X + math.sin(step.phase) * Y)
        else:
            gate, axis = step
            turn = sum(
                r.angle
                * on(
                    control=Z if r.conditional else np.eye(2),
                    **{r.target: math.cos(axis) * X - math.sin(axis) * Y},
                )
                for r in gate.rotations
            )
        state = (u := expm(-0.5j * turn)) @ state @ u.conj().T
    return (first @ state).trace().real


def read(gate, axis=0.0):
    return [sf.Microwave(QUARTER, QUARTER), (gate, axis), sf.Microwave(QUARTER)]


def initialise(gate):
    return [*read(gate), (gate, QUARTER), sf.Laser(2e-6)]


@settings(max_examples=8)
@given(
    middle=st.lists(
        st.tuples(st.integers(0, 2), ANGLES) | st.builds(sf.Microwave, ANGLES, ANGLES), max_size=4
    ),
    last=st.tuples(st.integers(0, 1), ANGLES),
)
def test_a_program_does_what_its_circuit_says(gates, middle, last):
    steps = [*initialise(gates[0]), *initialise(gates[1]), (gates[0], 0.3), (gates[1], 2.0)]
    steps += [(gates[step[0]], step[1]) if isinstance(step, tuple) else step for step in middle]
    steps += read(gates[last[0]], last[1])
    assert sf.simulate(sf.compose(TWO, steps)) == pytest.approx(circuit(steps, "AB"), abs=0.02)


def test_one_nucleus_keeps_its_phase_through_gates_on_another_and_waits(gates, tmp_path):
    a, b, _ = gates
    steps = [*initialise(a), (a, -QUARTER), b, b, b, sf.Microwave(), sf.Wait(7.3e-6)]
    steps += [sf.Laser(1e-6), *read(a), sf.Laser(3e-6, readout=True)]
    tracked = sf.compose(TWO, steps, pulse=sf.Pulse(20e-9))
    sf.export(tracked, tmp_path / "program.csv", to="table")
    assert replay(tmp_path / "program.csv", TWO) == pytest.approx(sf.simulate(tracked), abs=0.002)
    assert sf.simulate(tracked) > 0.98


def test_the_reported_phases_are_those_of_the_evolution(gates):
    tracked = sf.compose(TWO, [gates[0], (gates[0], 1.0)])
    up = sf.propagators(TWO, "B", Train.of(tracked.program).sequence)[0]
    assert np.exp(1j * tracked.phases["B"]) == pytest.approx(up[1, 1] / up[0, 0], abs=0.03)


def test_a_gate_on_two_nuclei_waits_for_both():
    both = sf.design(TWO, ["A", "B"], device="1ns", effort=0.02)
    steps = [sf.Microwave(QUARTER), (both, 0.0), (both, 0.0), sf.Microwave(-QUARTER)]
    assert circuit(steps, "AB") == pytest.approx(1)
    assert sf.simulate(sf.compose(TWO, steps)) > 0.97


def test_unconditional_radio_frequency_joins_in():
    gate, plain = (ddrf_gate(PAIR, "A", conditional=each) for each in (True, False))
    for axis in (0.0, 1.0, QUARTER):
        steps = [*initialise(gate), (plain, axis), *read(gate)]
        found = sf.simulate(sf.compose(PAIR, steps, device="opx"))
        assert found == pytest.approx(circuit(steps, "A"), abs=0.03)


@pytest.mark.parametrize("device", ["opx", "pulseblaster", "m8190a"])
def test_waits_lie_on_the_grid_and_keep_the_control_decoupled(device):
    register, tick = replace(THREE, spins=(*THREE.spins, NITROGEN)), DEVICES[device].grid
    for axis in np.arange(6.0):
        _, wait, _ = sf.compose(register, [CPMG, (CPMG, axis + 0.5)], device=device).program.steps
        sequence = Train.of(Program((wait,))).sequence
        assert sequence.waits / tick == pytest.approx(np.rint(sequence.waits / tick), abs=1e-6)
        assert abs(sequence.imbalance) < tick / 100
        assert sf.spectrum(register, sequence, pulse=PULSE) > 0.995


@given(
    halves=st.lists(st.floats(0.2e-6, 9e-6), min_size=2, max_size=30),
    factor=st.floats(0.9, 1.1),
    device=st.sampled_from(["opx", "1ns", "m8190a"]),
)
def test_rounding_keeps_an_echo_balanced(halves, factor, device):
    sequence, tick = sf.sliced((1, half) for half in halves), DEVICES[device].grid
    rounded = Grid(DEVICES[device], PULSE).fit(Train(sequence), factor).sequence
    assert abs(rounded.imbalance) < tick / 100
    assert abs(rounded.pulse_times - factor * sequence.pulse_times).max() < 1.001 * tick


def test_each_readout_gives_a_probability():
    steps = [sf.Microwave(math.pi / 3), sf.Laser(3e-6, readout=True), sf.Microwave()]
    assert sf.simulate(sf.compose(THREE, steps)) == pytest.approx([0.75, 0])
    assert sf.simulate(sf.compose(THREE, steps[:2])) == pytest.approx([0.75])


def test_a_control_without_nuclei():
    tracked = sf.compose(sf.Register(0.04), [sf.Microwave(1.0)] * 2, pulse=PULSE)
    assert sf.simulate(tracked) == pytest.approx(math.cos(1) ** 2)


def test_a_plain_wait_is_not_decoupled_whichever_spins_are_exact(delft):
    steps = [sf.Microwave(QUARTER), sf.Wait(1.5e-6), sf.Microwave(-QUARTER)]
    expected = float(sf.coherence(delft, sf.ramsey(1.5e-6)))
    assert 2 * sf.simulate(sf.compose(delft, steps)) - 1 == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([], "number of steps"),
        ([sf.Wait(0)], "play nothing"),
        ([CPMG, 3], "steps must be a list .* but holds 3"),
        ([(CPMG, 90)], '"90 deg"'),
        ([CPMG, replace(CPMG, pulse=sf.Pulse(60e-9))], "not designed for the same pulse"),
        ([CPMG, ddrf_gate(THREE, "C19")], "state its rf_azimuth"),
    ],
)
def test_refusals(steps, message):
    with pytest.raises(sf.InputError, match=message):
        sf.compose(THREE, steps)


def test_an_export_may_not_change_what_the_waits_were_computed_for(tmp_path):
    tracked = sf.compose(THREE, [CPMG, CPMG])
    with pytest.raises(sf.InputError, match="device=opx"):
        sf.export(tracked, tmp_path / "program.py", to="qua")
    with pytest.raises(sf.InputError, match="build it"):
        sf.export(tracked, tmp_path / "program.csv", to="table", pulse=sf.Pulse(60e-9))
    ideal = sf.compose(THREE, [gate_of(CPMG.sequence, "C19", pulse=None)])
    with pytest.raises(sf.InputError, match="instantaneous"):
        sf.export(ideal, tmp_path / "program.csv", to="table")


def test_a_program_is_drawn_with_a_row_for_each_channel():
    steps = initialise(ddrf_gate(PAIR, "A"))
    (axes,) = sf.plot(sf.compose(PAIR, steps, device="opx")).axes
    rows = zip(axes.get_yticklabels(), axes.collections, strict=True)
    drawn = {label.get_text(): len(bars.get_paths()) for label, bars in rows}
    assert drawn == {"laser": 1, "rotations": 2, "π pulses": 16, "RF": 18}


@pytest.mark.parametrize(
    ("named", "expected"),
    [
        ([None, None], [0, 1]),
        ([1, None], [1, 0]),
        ([None, 0], [1, 0]),
        ([None, None, 1, None, 1], [0, 2, 1, 3, 1]),
    ],
)
def test_a_readout_without_a_bit_gets_one_that_no_other_names(named, expected):
    steps = [sf.Microwave(), *(sf.Laser(3e-6, readout=True, bit=bit) for bit in named)]
    program = sf.compose(TWO, steps)
    assert [span.bit for span in program.timeline if span.kind == "readout"] == expected
    # Only the first readout finds the control flipped.
    bits = format(1 << expected[0], f"0{max(expected) + 1}b")
    assert sf.forecast(program).probabilities[bits] == pytest.approx(1)


def test_a_readout_for_which_no_bit_is_left_is_refused():
    steps = [sf.Laser(3e-6, readout=True, bit=bit) for bit in (*range(32), None)]
    assert len(sf.simulate(sf.compose(TWO, steps[:-1]))) == 32
    with pytest.raises(sf.InputError, match="all 32 bits"):
        sf.compose(TWO, steps)


def test_every_target_of_a_driven_gate_needs_the_coils_direction():
    driven = ddrf_gate(THREE, "C18")
    both = replace(driven, rotations=(*driven.rotations, *CPMG.rotations))
    with pytest.raises(sf.InputError, match=f"{CPMG.target} has gates with and without"):
        sf.compose(THREE, [both, CPMG])
