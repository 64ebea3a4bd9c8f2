"""Whole circuits on small centres, against their exported tables and their ideal results."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hardware.playback import phase_error, play
from outside import need, outside, printed_by
from table_replay import replay_bits

import spinfilter as sf
from spinfilter.control.circuits import library
from spinfilter.model.devices import DEVICES

qiskit = need("qiskit")
pytestmark = pytest.mark.filterwarnings("ignore::spinfilter.SpinfilterWarning")

ELECTRON = sf.Electron(spin=1, zero_field_splitting="2870.28 MHz", gamma="-28033 MHz/T")
SPINS = [sf.Spin("A", 160e3, 50e3), sf.Spin("B", -110e3, 45e3)]
CENTRE = sf.Register("403.4 G", spins=SPINS, electron=ELECTRON)
QUICK = {"pulse": "40 ns", "effort": 0.01, "max_duration": "150 us"}
HEAD = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; creg c[3];'
GHZ = f"{HEAD} h q[0]; cx q[0], q[1]; cx q[1], q[2];"


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gates")

    def compile_it(circuit, register=CENTRE, qubits="e,A,B", **options):
        return sf.compile(register, circuit, qubits=qubits, gates=folder, **QUICK | options)

    return compile_it


def random_circuit(seed):
    """With a readout on the way, feedback on it, a reset or a delay, and gates between nuclei."""
    rng, circuit = np.random.default_rng(seed), qiskit.QuantumCircuit(3, 3)
    first, second, third = rng.permutation(3).tolist()
    for qubit in range(3):
        circuit.u(*rng.uniform(0, 6, 3), qubit)
    circuit.cx(first, second)
    circuit.measure(second, 0)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.ry(1.0, third)
    circuit.reset(first) if seed % 2 else circuit.delay(30, unit="us")
    circuit.cx(third, first)
    circuit.measure([first, third], [1, 2])
    return circuit


@pytest.mark.parametrize(("to", "device"), [("laboneq", "hdawg"), ("qick", "qick")])
def test_a_circuit_comes_back_from_the_makers_compiler(compiled, tmp_path, to, device):
    pulse = sf.Pulse(20 * DEVICES[device].grid * (5 if to == "laboneq" else 1))
    circuit = f"{HEAD} h q[0]; cx q[0], q[1]; measure q[0] -> c[0]; measure q[1] -> c[1];"
    program = compiled(circuit, pulse=pulse, device=device)
    _, listed = play(tmp_path, "table", program)
    _, played = play(tmp_path, to, program)
    times = [each.centres - each.centres[0] for each in (played, listed)]
    assert len(played.counting) == 2 and times[0] == pytest.approx(times[1], abs=1e-13)
    assert phase_error(played.phases, listed.phases) < 1e-4


def distance(one, other):
    return sum(abs(one.get(bits, 0) - other.get(bits, 0)) for bits in {*one, *other}) / 2


def checked(program, folder):
    """What the independent checker reads from the exported table."""
    checker = outside("SPINFILTER_EXACT_CHECKER").with_name("check_lab.py")
    files = [folder / name for name in ("centre.toml", "table.csv", "lab.toml")]
    sf.save_register(program.register, files[0])
    # The checker knows no GHz.
    files[0].write_text(files[0].read_text().replace("2.87028 GHz", "2870.28 MHz"))
    sf.export(program, files[1], to="table")
    files[2].write_text('[pulse]\nwidth = "40 ns"\n')
    _, *words = printed_by(checker, *files).split()
    return {bits.rstrip(":"): float(p) for bits, p in zip(words[::2], words[1::2], strict=True)}


@pytest.mark.parametrize("seed", range(3))
def test_a_random_circuit_reads_what_it_should_and_what_its_table_plays(compiled, seed, tmp_path):
    program = compiled(random_circuit(seed))
    found = sf.forecast(program)
    assert program.program.branches and found.samples == 1
    assert found.distance < 0.05 and found.state_fidelity > 0.95
    assert distance(found.probabilities, checked(program, tmp_path)) < 0.003


def test_with_the_coil_each_branch_has_its_own_carrier_phases(compiled, tmp_path):
    # π pulses cannot turn these nuclei.
    register = replace(CENTRE, spins=[replace(spin, a_perp=0.0) for spin in SPINS])
    program = compiled(random_circuit(0), register, max_rabi="20 kHz", max_duration="80 us")
    found = sf.forecast(program)
    sf.export(program, tmp_path / "table.csv", to="table")
    assert all(span.gate.rf for span in program.timeline if span.gate) and found.distance < 0.05
    assert distance(found.probabilities, *replay_bits(tmp_path / "table.csv", register)) < 0.005
    # The lab need not know where its coil points.
    turned = replace(register, spins=[replace(spin, rf_azimuth=1.0) for spin in register.spins])
    again = sf.forecast(program, turned)
    assert again.state_fidelity == pytest.approx(found.state_fidelity, abs=0.002)


def test_the_state_fidelity_is_what_tomography_finds(compiled, tmp_path):
    """From the stabilisers of a Bell state, each read by a circuit of its own."""
    head = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0], q[1];'
    stated, fidelity = CENTRE.only(["A"]), 1 / 4
    found = sf.forecast(compiled(head, stated, "e,A"))
    for turn, sign in (("h q;", 1), ("sdg q; h q;", -1), ("", 1)):
        sf.export(compiled(head + turn, stated, "e,A"), tmp_path / "table.csv", to="table")
        (read,) = replay_bits(tmp_path / "table.csv", stated)
        fidelity += sign * sum(p * (-1) ** bits.count("1") for bits, p in read.items()) / 4
    assert found.state_fidelity == pytest.approx(fidelity, abs=0.005)
    assert found.state[[0, 3]][:, [0, 3]] == pytest.approx(np.full((2, 2), 0.5), abs=0.05)


def test_a_nitrogen_is_pumped_into_its_qubit(compiled):
    register = sf.Register("403.4 G", spins=[]).with_centre("NV-14N")
    bell = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0], q[1];'
    found = sf.forecast(compiled(bell, register, "e,N", max_rabi="5 kHz", max_duration="40 us"))
    assert found.state_fidelity > 0.95 and found.distance < 0.05


def test_an_idle_nitrogen_keeps_its_phase_under_another_nucleuss_drive(compiled):
    register = sf.Register("403.4 G", spins=[sf.Spin("A", 160e3, 0)]).with_centre("NV-14N")
    circuit = f"{HEAD} h q[0]; cx q[0], q[1];" + " barrier q; cx q[0], q[2];" * 3
    program = compiled(
        circuit, register, "e,N,A", max_rabi="20 kHz", max_duration="60 us", pulse=None
    )
    found = sf.forecast(program)
    assert found.state_fidelity > 0.99 and found.distance < 0.01


def test_a_slow_reset_gives_each_value_its_own_phases(compiled):
    circuit = f"{HEAD} cx q[0], q[1]; h q[0]; measure q[0] -> c[0]; reset q[0];"
    slow = {"readout": sf.Readout(reset_time="800 ns")}
    forked, plain = (compiled(circuit, feedback=can, **slow) for can in (True, False))
    assert forked.program.branches and not plain.program.branches
    # For an exponential time, the coherence after a 1 is 1/(1 − i·Δ·τ), with Δ·τ the mean phase.
    left = 1 / (1 - 2j * np.pi * np.ptp(CENTRE.dressed("A").precession) * 800e-9)
    wanted = 0.5 + (1 + abs(left)) / 4, 0.5 + abs(1 + left) / 4
    got = [sf.forecast(each, samples=1024).state_fidelity for each in (forked, plain)]
    assert got == pytest.approx(wanted, abs=0.012) and got[0] > got[1] + 0.01


def test_an_idle_nucleus_is_echoed_where_that_helps(compiled):
    register = replace(CENTRE, spins=[replace(SPINS[0], t2_star=3e-4), SPINS[1]])
    circuit = f"{HEAD} h q[0]; cx q[0], q[1];" + " cx q[0], q[2]; barrier q;" * 10
    program = compiled(circuit, register)
    idle = sum(s.duration for s in program.timeline if s.role == "circuit" and s.spins == ("B",))
    unechoed = (1 + np.exp(-((idle / 3e-4) ** 2))) / 2
    assert ("A",) in {span.spins for span in program.timeline if span.role == "echo"}
    assert sf.forecast(program, samples=64).state_fidelity > unechoed + (1 - unechoed) / 2
    assert not any(span.role == "echo" for span in compiled(circuit).timeline)


DELAYED = 'OPENQASM 3.0; include "stdgates.inc"; qubit[2] q; bit[2] c;'


def test_the_electrons_relaxation_shows_only_where_a_delay_asks_for_it(compiled):
    register = replace(CENTRE, electron=replace(ELECTRON, t1=5e-3))

    def ones(text):
        program = compiled(f"{DELAYED} {text} c = measure q;", qubits="e,A")
        found = sf.forecast(program, register, samples=1024).probabilities
        return [sum(p for bits, p in found.items() if bits[at] == "1") for at in (1, 0)]

    # Each of three levels tends to a third, and all but the first read as 1.
    assert ones("x q[0]; delay[5ms] q[0];")[0] == pytest.approx(1 - -np.expm1(-1) / 3, abs=0.03)
    assert max(ones("delay[10ms] q[0]; reset q[0];") + ones("delay[10ms] q[1];")) < 0.04


def test_a_delay_shows_a_nucleuss_dephasing_and_nothing_else(compiled):
    def zero(time, register=CENTRE):
        text = f"{DELAYED} h q[1]; delay[{time}us] q[1]; {'h q[1];' * (register != CENTRE)}"
        found = sf.forecast(compiled(text + "c[0] = measure q[1];", qubits="e,A"), register)
        return found.probabilities["00"]

    # The axis about which it precesses is 3° from z.
    assert [zero(time) for time in (10, 10.6, 11.2)] == pytest.approx([0.5] * 3, abs=0.01)
    dephasing = replace(CENTRE, noise=sf.Noise(nuclear_t2_star=2e-3))
    assert zero(2000, dephasing) == pytest.approx((1 + np.exp(-1)) / 2, abs=0.025)


def test_a_folder_serves_its_own_register_and_setup_alone(tmp_path, monkeypatch):
    def count(register=CENTRE, circuit=GHZ, qubits="e,A,B", **options):
        searches.clear()
        sf.compile(register, circuit, qubits=qubits, gates=tmp_path, **QUICK | options)
        return len(searches)

    def search(task):
        searches.append(task)
        return real(task, ["cpmg"])

    searches, real = [], library.search
    monkeypatch.setattr(library, "search", search)
    pair = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; cx q[0], q[1];'
    assert [count(), count(), count(circuit=pair, qubits="e,B")] == [2, 0, 0]
    assert count(readout=sf.Readout(laser="5 us")) == 0
    (folder,) = tmp_path.iterdir()
    stale = {path.name: path.read_bytes() for path in folder.iterdir()}
    drifted = replace(CENTRE, field=CENTRE.field + 1e-7)
    assert [count(drifted), count(pulse="44 ns"), count(effort=0.02)] == [2, 2, 2]
    for other, (name, gate) in product({*tmp_path.iterdir()} - {folder}, stale.items()):
        (other / name).write_bytes(gate)
    assert count(drifted) == 2


def test_without_names_the_best_nuclei_are_chosen(compiled):
    crowded = [sf.Spin("X", 30e3, 20e3), sf.Spin("Y", 30.2e3, 20e3), sf.Spin("Z", 70e3, 0.0)]
    program = compiled(GHZ, replace(CENTRE, spins=[*crowded, *SPINS]), None)
    assert program.qubits[0] == "e" and {*program.qubits[1:]} == {"A", "B"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"qubits": "e,A"}, "names 2 spins, and the circuit has 3 qubits"),
        ({"qubits": "e,A,A"}, "A is named twice"),
        ({"qubits": "e,A,N"}, "N has more than two states"),
        ({"qubits": "e,A,Q"}, "`qubits`: .*Q"),
        ({"qubits": None, "register": CENTRE.only(["A"])}, "only the electron and 1 nuclear spin"),
        ({"circuit": f"{HEAD} measure q[0] -> c[0]; h q[0];", "feedback": False}, "needs feedback"),
    ],
)
def test_refusals(compiled, options, message):
    register = replace(CENTRE, spins=[*SPINS, sf.Spin("N", -2.16e6, 0, isotope="14N")])
    with pytest.raises(sf.InputError, match=message):
        compiled(**{"circuit": GHZ, "register": register} | options)


def test_no_time_for_a_gate_is_not_taken_for_the_default():
    with pytest.raises(sf.InputError, match="max_duration"):
        sf.compile(CENTRE, GHZ, max_duration=0)
