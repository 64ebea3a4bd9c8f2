"""`spinfilter compile`, and the pictures of what it makes."""

from pathlib import Path

import pytest

import spinfilter as sf

REGISTER = """format = 2
field = "403 G"
control = "0,-1"
spin = [{ name = "$C_", a_par = "36 kHz", a_perp = "27 kHz" }]
"""
BELL = "qubit[2] q; bit[2] c; h q[0]; cx q[0], q[1]; c = measure q;"
FEEDBACK = (
    "qubit[2] q; bit[2] c; h q[0]; c[0] = measure q[0]; if (c[0]) x q[1]; c[1] = measure q[1];"
)
QUICK = "--qubits", "e,$C_", "--effort", 0.01, "--max-duration", "200us", "--samples", 2


@pytest.fixture
def run(cli):
    files = {"r.toml": REGISTER, "other.toml": REGISTER.replace("$C_", "D")}
    for name, text in (files | {"bell.qasm": BELL, "if.qasm": FEEDBACK}).items():
        Path(name).write_text(text)
    return lambda *arguments: cli("compile", "r.toml", *arguments, *QUICK)


def test_it_writes_a_file_and_predicts(run):
    given = "bell.qasm", "--pulse-width", "40ns", "--gates", "gates", "--to", "qua"
    record = run(*given, "-o", "bell.py", "--json").json
    assert record["ideal"] == pytest.approx({"00": 0.5, "11": 0.5})
    assert record["probabilities"]["11"] == pytest.approx(0.5, abs=0.02)
    assert record["state_fidelity"] > 0.95 and 1e-5 < record["duration"] < 2e-3
    assert (record["qubits"], record["device"]) == (["e", "$C_"], "opx")
    assert Path("bell.py").exists()
    report = run(*given, "--postselect", "0 = 1,").out
    assert "q[0] on e, q[1] on $C_" in report and "--postselect keeps" in report


def test_pictures_show_one_branch_and_say_so():
    register = sf.Register("403 G", spins=[sf.Spin("$C_$", "36 kHz", "27 kHz")])
    program = sf.compile(register, FEEDBACK, qubits="e,$C_$", effort=0.01, max_duration="200 us")
    figure = sf.plot(sf.forecast(program, samples=2))
    figure.draw_without_rendering()
    timeline, bars, *_ = figure.axes
    assert [label.get_text() for label in timeline.get_yticklabels()] == ["e", r"\$C_\$"]
    assert [text.get_text().strip() for text in timeline.texts] == ["0", "1"]
    assert {"00", "11"} <= {label.get_text() for label in bars.get_xticklabels()}
    for axes in (timeline, sf.plot(program).axes[0]):
        assert axes.get_title("left").startswith("1 of 2 branches")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("bell.qasm -o out.csv", "give --to"),
        ("bell.qasm --to table -o out.csv", "give --pulse-width"),
        ("bell.qasm --to openqasm -o bell.qasm --pulse-width 40ns", "is also an input"),
        ("bell.qasm --to quaa", "did you mean 'qua'"),
        ("if.qasm --to awg --pulse-width 40ns", "and awg cannot branch"),
        ("r.toml", "r.toml: line "),
        ("bell.qasm --postselect 0=2", "'0=2' is no bit and value"),
        ("bell.qasm --postselect 2=0", "bit 2 is never read"),
        ("bell.qasm --postselect 0=0,0=1", "bit 0 is given twice"),
        ("bell.qasm --seed -1", "--seed must be"),
        ("bell.qasm --on other.toml", "other.toml: unknown spin"),
    ],
)
def test_faults_are_found_before_any_gate_is_designed(run, monkeypatch, arguments, cause):
    monkeypatch.setattr("spinfilter.control.circuits.compile.schedule", None)
    assert cause in run(*arguments.split()).error
