"""Reading circuits, against Qiskit's own matrices."""

import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Gate, Parameter, library
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator, random_clifford, random_unitary

from spinfilter.files import circuit as reader
from spinfilter.files.circuit import circuit_of
from spinfilter.model.circuit import Cx, Delay, If, Local, Measure, Reset
from spinfilter.model.errors import InputError

# Each has four lines.
TWO = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3];\ncreg c[2];\n'
THREE = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[3] q;\nbit[2] c;\n'


def operator(given):
    circuit = circuit_of(given)
    again = QuantumCircuit(len(circuit.labels))
    for each in circuit.operations:
        if isinstance(each, Local):
            again.unitary(each.matrix, each.qubit)
        else:
            again.cx(each.control, each.target)
    return Operator(again)


def alone(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits[::-1])
    return circuit


def test_every_standard_gate_keeps_its_matrix():
    gates = [
        each.base_class(*[0.3, 0.7, -1.1, 1.9][: len(each.params)])
        for each in library.get_standard_gate_name_mapping().values()
        if isinstance(each, Gate) and each.num_qubits
    ]
    gates += [library.UnitaryGate(random_unitary(2**size, seed=1)) for size in (1, 2, 3)]
    gates += [library.CXGate(ctrl_state=0), library.MCXGate(4), random_clifford(2, seed=1)]
    gates += [library.PermutationGate([1, 2, 0]), library.SGate().control(2, annotated=True)]
    for gate in gates:
        assert operator(alone(gate)).equiv(alone(gate)), gate.name


@pytest.mark.parametrize("head", [TWO, THREE])
@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("cp(pi) q[0], q[1];", 1),
        ("rzz(pi/2) q[0], q[1];", 1),
        ("rzz(0.3) q[0], q[1];", 2),
        ("swap q[0], q[1];", 3),
        ("ccx q[0], q[1], q[2];", 6),
        ("cx q[0], q[1]; cx q[0], q[1];", 2),
        ("gate twice a, b { cx a, b; cx a, b; } twice q[0], q[1];", 2),
    ],
)
def test_each_gate_takes_the_fewest_cx_and_none_cancel(head, text, count):
    assert sum(isinstance(each, Cx) for each in circuit_of(head + text).operations) == count


@pytest.mark.parametrize("head", [TWO, THREE])
def test_a_users_gates_mean_what_the_file_says(head):
    text = """gate rzz(z, a) c, b { rx(z + 1) c; ry(1/2*a) b; t c; }  // Not Qiskit's rzz.
    gate outer(x) t, s { rzz(x, 2*x) s, t; } /* Its names hide no gate
    from the one that it calls. */ outer(0.4) q[0], q[2];"""
    meant = QuantumCircuit(3)
    meant.rx(1.4, 2), meant.ry(0.4, 0), meant.t(2)
    assert operator(head + text).equiv(meant)


def test_modifiers():
    text = """gate g(a) b { rx(a) b; gphase(a); }
    negctrl @ inv @ g(0.3) q[0], q[1]; ctrl(2) @ pow(1/2) @ x q[2], q[0], q[1];"""
    meant = QuantumCircuit(3)
    meant.x(0), meant.crx(-0.3, 0, 1), meant.p(-0.3, 0), meant.x(0)
    meant.append(library.SXGate().control(2, annotated=True), [2, 0, 1])
    assert operator(THREE + text).equiv(meant)


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_what_qiskit_writes(dumps):
    circuit = QuantumCircuit(3)
    circuit.ecr(0, 1), circuit.r(0.2, 0.9, 2), circuit.rzx(0.4, 2, 0), circuit.iswap(1, 2)
    assert operator(dumps(circuit)).equiv(circuit)


@pytest.mark.parametrize(
    ("test", "conditions"),
    [
        ("c == 2", ((0, 0), (1, 1))),
        ('c == "01"', ((0, 1), (1, 0))),
        ("c[1]", ((1, 1),)),
        ("!c[0]", ((0, 0),)),
        ("c[0] == 1 && c[1] == false", ((0, 1), (1, 0))),
        ("c[0] != 1", ((0, 0),)),
    ],
)
def test_conditions(test, conditions):
    circuit = circuit_of(THREE + f"if ({test}) reset q[2]; else {{ cx q[2], q[1]; }}")
    assert circuit.operations == (If(conditions, (Reset(2),), (Cx(2, 1),)),)


def test_feedback_in_version_2_and_nested_in_qiskit():
    found = circuit_of(TWO + "measure q[2] -> c[1]; if (c == 2) reset q[1];")
    assert found.operations == (Measure(2, 1), If(((0, 0), (1, 1)), (Reset(1),)))
    circuit = QuantumCircuit(3, 3)
    with circuit.if_test((2, 1)), circuit.if_test(expr.equal(circuit.clbits[1], False)):
        circuit.measure(2, 1)
    assert circuit_of(circuit).operations == (If(((2, 1),), (If(((1, 0),), (Measure(2, 1),)),)),)


def test_a_fault_after_a_long_preamble_gets_its_own_line():
    with pytest.raises(InputError, match="line 7: a delay"):
        circuit_of("OPENQASM 3.0;" + "\n// A remark." * 4 + "\nqubit q;\ndelay[4dt] q;")


def test_the_order_in_which_qubits_are_written_does_not_move_their_delays():
    one = "h q[{0}]; delay[1s] q[{0}]; x q[{0}]; delay[1s] q[{0}];"
    found = circuit_of(THREE + one.format(0) + one.format(1)).operations
    assert [type(each) for each in found] == [Local, Local, Delay] * 2
    assert found[2] == found[5] == Delay((0, 1), 1)


def test_delays_side_by_side_do_not_add_up():
    text = "delay[1s] q; delay[2000ms] q[1]; barrier q; delay[1s] q[0]; x q[1]; delay[1s] q[1];"
    found = [each for each in circuit_of(THREE + text).operations if isinstance(each, Delay)]
    assert found == [Delay((0, 1, 2), 1), Delay((1,), 2), Delay((0, 1, 2), 0), Delay((0, 1), 1)]


def test_qubits_keep_their_names_and_order():
    assert circuit_of("qubit e; qubit[2] n; let d = n[0:1]; x d;").labels == ("e", "n[0]", "n[1]")
    assert circuit_of("x $1;").labels == ("$0", "$1")
    circuit = circuit_of(TWO)
    assert (circuit.labels, circuit.bits) == (("q[0]", "q[1]", "q[2]"), 2)
    assert circuit_of(circuit) is circuit


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_people_save_them(tmp_path, encoding):
    path = tmp_path / "a;b.qasm"
    path.write_text("// 5 µs\n" + TWO + "cx q[0], q[2];", encoding=encoding, newline="\r\n")
    assert circuit_of(str(path)).operations == (Cx(0, 2),)


DOUBLING = "gate g0 a { }" + "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}" for n in range(60))
FAULTS = [
    (TWO, "qreg r[1000000000];", "1,000,000,003 qubits"),
    (TWO, "creg d[15];", "17 bits"),
    (TWO, "x q[99999999999999999999999];", "far past the limit"),
    (TWO, "opaque magic a; magic q[0];", "'magic' is opaque"),
    (TWO, "opaque delay(t) a; delay(4) q[0];", "dt"),
    (TWO, 'include "mine.inc";', "only the standard"),
    (TWO, "hh q[0];", "'hh' is not defined"),
    (TWO, "rx(1e999) q[0];", "not finite"),
    (TWO, "if (c == 4) x q[0];", "too few to hold 4"),
    (TWO, DOUBLING + "g60 q[0];", "limit of 2,000"),
    (TWO, "h q;" * 700, "limit of 2,000"),
    (THREE, "h q;" * 20000, "limit of 2,000"),
    (THREE, DOUBLING + "g60 q[0];", "limit of 2,000"),
    (THREE, "gate g a { g a; } g q[0];", "nested too deeply"),
    (THREE, "qubit[100000 * 100000] r;", "qubits"),
    (THREE, "ctrl(1000000) @ x q[0], q[1];", "qubits"),
    (THREE, "bit[1000000000] d;", "bits"),
    (THREE, "for int i in [0:2] { x q[0]; }", "loops"),
    (THREE, "input float a; rx(a) q[0];", "no value"),
    (THREE, "delay[10dt] q;", "dt"),
    (THREE, "stretch s1;", "stretch"),
    (THREE, "x q[3];", "out of range"),
    (THREE, "rx q[0];", "theta"),
    (THREE, "cx q[0] q[1];", "syntax error"),
    (THREE, "rx(" + "(" * 900 + "1" + ")" * 900 + ") q;", "too long"),
    (THREE, "x ? q;", "'\\?'"),
    (THREE, "if (c[0] && !c[0]) x q;", "one value each"),
    (THREE, "if (c == 1 || c == 2) x q;", "operator"),
]


@pytest.mark.parametrize(("head", "text", "cause"), FAULTS, ids=[each[2] for each in FAULTS])
def test_a_fault_has_its_file_line_and_cause(tmp_path, capfd, head, text, cause):
    path = tmp_path / "bad.qasm"
    path.write_text(f"{head}h q;\n{text}\nh q;\n")
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: line 6: .*{cause}"):
        circuit_of(path)
    assert capfd.readouterr() == ("", "")


def test_faults_of_qiskit_circuits():
    looping = QuantumCircuit(1)
    with looping.for_loop(range(2)):
        looping.x(0)
    for circuit, cause in [
        (looping, "'for_loop' is not supported"),
        (alone(library.RXGate(Parameter("a"))), "no value"),
        (alone(library.UnitaryGate(np.eye(64))), "limit"),
        (QuantumCircuit(12), "12 qubits"),
        ("// Nothing.\n", "no qubits"),
        (3, "must be a path"),
    ]:
        with pytest.raises(InputError, match=cause):
            circuit_of(circuit)


def test_qiskit_is_optional(monkeypatch):
    code = "import sys, spinfilter.files.circuit; sys.exit('qiskit' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    monkeypatch.setattr(reader, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install"):
        circuit_of(TWO)


WORDS = re.findall(r"\w+|\S", "rx(pi/2) q[0]; cx q[0], q[1]; if (c == 1) measure q[1] -> c[0];")


@given(
    st.sampled_from([TWO, THREE]),
    st.integers(0, len(WORDS) - 1),
    st.sampled_from([*WORDS, "", "{", "-1", "0.5", "gate", "@", "é", "/*", '"']),
)
def test_any_slip_is_read_or_refused_with_its_line(head, at, word):
    try:
        circuit_of(head + " ".join([*WORDS[:at], word, *WORDS[at + 1 :]]))
    except InputError as error:
        assert re.fullmatch(r"line 5: .+", str(error))
