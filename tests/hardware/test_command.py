import json
from dataclasses import replace

import numpy as np
import pytest
from hardware.playback import TICKS, every_analog_format, fresh_path, phase_error, read
from scipy.linalg import expm

from spinfilter.cli.terminal import as_flags
from spinfilter.control.design import design
from spinfilter.control.evaluate import as_gate
from spinfilter.files.gate import save_gate
from spinfilter.hardware.exporter import export
from spinfilter.model.phases import with_phases
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import cpmg, from_times

TABLE = ["--to", "table", "-o", "out.csv"]
WIDTH = ["--pulse-width", "40ns"]


@pytest.fixture(scope="module")
def gate(delft):
    register = replace(delft, spins=[delft.spins[delft.index(name)] for name in ("C18", "C5")])
    return as_gate(register, "C18", with_phases(cpmg(34, 4.993e-6), "xy8-ur6"))


@pytest.fixture
def gate_file(gate, tmp_path):
    save_gate(gate, tmp_path / "gate.json")
    return tmp_path / "gate.json"


@every_analog_format
def test_a_gate_file_is_exported_with_its_own_phases(cli, tmp_path, gate, gate_file, to):
    path = fresh_path(tmp_path, to)
    report = cli("export", gate_file, "--to", to, *WIDTH, "-o", path, "--json").json
    (played,) = read(path, to)
    assert np.abs(played.centres - gate.pulse_times).max() <= 0.5001 * TICKS[to]
    assert phase_error(played.phases, gate.sequence.pulse_phases) < 1e-4
    assert report["largest_shift"] == (1e-9 if to in ("qua", "qick") else 0)
    assert report["fidelity"] == pytest.approx(gate.fidelity, abs=2e-3)
    assert (report["fidelity"] == report["fidelity_before"]) == (to not in ("qua", "qick"))


def test_the_fidelity_is_that_of_the_file(tmp_path, gate):
    """Against matrix exponentials of control and target, driven by the exported table."""
    register = Register(gate.register.field, spins=gate.register.spins[:1])
    path = fresh_path(tmp_path, "table")
    report = export(gate, path, to="table", pulse=Pulse(40e-9), grid=20e-9, register=register)
    (played,) = read(path, "table")

    x, y, z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    levels = np.diag([1, 0]), np.diag([0, 1])
    free = sum(
        np.pi * np.kron(level, hx * x + hz * z)
        for level, (hx, hz) in zip(levels, register.vectors[0], strict=True)
    )
    real, bare, time = np.eye(4), np.eye(4), 0.0
    for start, end, phase in zip(played.starts, played.ends, played.phases, strict=True):
        turn = np.pi / 2 * np.kron(np.cos(phase) * x + np.sin(phase) * y, np.eye(2))
        real = expm(-1j * (free * (end - start) + turn)) @ expm(-1j * free * (start - time)) @ real
        bare, time = expm(-1j * turn) @ bare, end
    real = expm(-1j * free * (played.length - time)) @ real
    axis = np.cos(gate.axis) * x - np.sin(gate.axis) * y
    overlaps = [
        np.trace(np.kron(level, ideal).conj().T @ bare.conj().T @ real)
        for level, sign in zip(levels, (1, -1), strict=True)
        for ideal in [expm(-0.5j * gate.nuclear_phase * z) @ expm(-0.5j * sign * gate.angle * axis)]
    ]
    assert report.fidelity == pytest.approx((np.abs(overlaps).sum() ** 2 + 4) / 20, abs=1e-7)
    assert report.fidelity < report.fidelity_before - 1e-4
    (warning,) = (text for text in report.warnings if text.startswith("Rounding to the grid"))
    assert warning.endswith("Design it again with `grid=20ns` `pulse=40ns`.")


def test_an_unbalanced_echo_is_pointed_out(cli, gate_file):
    run = cli("export", gate_file, "--to", "qua", *WIDTH, "-o", "gate.py")
    # The centres lie 1 ns to either side of the grid in turn, and each shift counts twice.
    assert "unbalances the echo by 68 ns" in run.err and "--device opx" in run.err
    assert "Largest timing shift: 1 ns" in run.out and "no π/2 pulses" in run.out


def test_a_gate_on_the_grid_needs_no_warning(cli, gate, tmp_path):
    on_grid = as_gate(gate.register, "C18", cpmg(34, 4.992e-6), pulse=Pulse(40e-9, detuning=1e4))
    save_gate(on_grid, tmp_path / "gate.json")
    report = cli("export", "gate.json", "--to", "qua", "-o", "gate.py", "--json").json
    assert report["largest_shift"] == 0 and report["warnings"] == list(
        map(as_flags, on_grid.warnings)
    )
    assert report["fidelity"] == pytest.approx(on_grid.fidelity, abs=1e-10)


@pytest.mark.parametrize(("to", "device"), [("qua", "opx"), ("awg", "m8190a")])
def test_a_gate_designed_for_a_device_is_played_as_it_is(cli, tmp_path, gate, to, device):
    made = design(gate.register, "C18", family="cpmg", device=device, pulse=Pulse(40e-9))
    save_gate(made, tmp_path / "gate.json")
    report = cli("export", "gate.json", "--to", to, "--device", device, "-o", "out", "--json").json
    assert report["largest_shift"] == 0
    assert report["fidelity"] == pytest.approx(made.fidelity, abs=1e-9)
    assert read(tmp_path / "out", to)[0].centres == pytest.approx(made.pulse_times, abs=1e-16)


def test_options_replace_the_gates_phases_and_shape(cli, tmp_path, gate_file):
    options = ["--phases", "xy4", "--pulse-shape", "gaussian", "--pulse-width", "37ns"]
    report = cli("export", gate_file, *options, "--to", "qua", "-o", "gate.py", "--json").json
    assert phase_error(read(tmp_path / "gate.py", "qua")[0].phases, [0, np.pi / 2] * 17) < 1e-9
    assert report["pulse_shape"] == "gaussian" and report["pulse_width"] == 36e-9
    assert "37 ns is played as 36 ns" in report["warnings"][0]


def test_an_odd_number_of_ticks_is_pointed_out(cli, gate_file):
    run = cli("export", gate_file, "--pulse-width", "41ns", "--device", "1ns", *TABLE)
    assert "shift: 0.5 ns" in run.out and "One of 42 ns can be centred" in run.err


def test_pulses_that_fit_only_once_rounded_are_scored_as_instantaneous(tmp_path, gate):
    tight = as_gate(gate.register, "C18", from_times([1e-6, 1.04e-6], 2e-6))
    report = export(tight, tmp_path / "gate.npz", to="awg", pulse=Pulse(40.3e-9))
    assert report.fidelity == pytest.approx(tight.fidelity, abs=1e-12)
    assert any("for instantaneous pulses, because" in text for text in report.warnings)


def test_pulses_that_spoil_the_gate_are_pointed_out(cli, gate_file):
    run = cli("export", gate_file, "--pulse-width", "2us", *TABLE)
    assert "not designed for these pulses" in run.err and "--pulse-width 2000ns" in run.err


def test_a_gate_without_its_register_has_no_fidelity(cli, gate_file, delft_file):
    table = json.loads(gate_file.read_text(encoding="utf-8")) | {"designed_for": None}
    gate_file.write_text(json.dumps(table), encoding="utf-8")
    report = cli("export", gate_file, *WIDTH, *TABLE, "--json").json
    assert report["fidelity"] is None and "give --register" in report["warnings"][-1]
    report = cli("export", gate_file, *WIDTH, *TABLE, "--register", delft_file, "--json").json
    assert 0.97 < report["fidelity"] < table["fidelity"]


def test_a_gate_that_ends_on_a_pulse_is_scored(tmp_path, gate):
    closing = as_gate(gate.register, "C18", from_times([2.5e-6, 5e-6], 5e-6))
    report = export(closing, tmp_path / "gate.py", to="pulsestreamer", pulse=Pulse(41e-9))
    assert report.fidelity == pytest.approx(closing.fidelity, abs=2e-3)


def test_a_sample_rate_sets_the_grid(cli, tmp_path):
    sweep = ["--pulses", 2, "--spacing", "480ns:640ns:3", *WIDTH, "--to", "awg", "-o", "out.npz"]
    report = cli("export", *sweep, "--sample-rate", "1.25GHz", "--json").json
    assert report["half_spacing"] == [240e-9, 280e-9, 320e-9] and not report["warnings"]
    with np.load(tmp_path / "out.npz") as file:
        assert file["sample_rate"] == 1.25e9 and file["lengths"].tolist() == [1200, 1400, 1600]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["gate.json"], "give --pulse-width"),
        ([*WIDTH], "give a gate file, or --pulses"),
        (["gate.json", *WIDTH, "--pulses", "8"], "are for sweeps"),
        (["gate.json", *WIDTH, "--grid", "1ns", "--sample-rate", "1GHz"], "either --grid or"),
        (["gate.json", "--pulse-width", "40"], "has no unit"),
        (["gate.json", "--pulse-width", "20us"], "so they overlap"),
        (["gate.json", *WIDTH, "--phases", "xy9"], "unknown phase pattern"),
        (["gate.json", *WIDTH, "-o", "gate.json"], "is also an input"),
        (["gate.json", *WIDTH, "--averages", "9"], "without laser or averages"),
        (["--pulses", "2:8:2", "--spacing", "1us:2us:3", *WIDTH], "and not both"),
        (["--pulses", "1:999999999", "--spacing", "1us", *WIDTH], "number of counts"),
        (["--pulses", "2", "--spacing", "1us", "--window", "4us", *WIDTH], "longer than the laser"),
        (["gate.json", *WIDTH, "--seed", "1"], "--seed goes only with"),
        (["missing.json", *WIDTH], "cannot be read"),
        (["--pulses", "8", *WIDTH], "either --half-spacing or --spacing"),
        (["--pulses", "0", "--spacing", "1us", *WIDTH], "pulses must be"),
        (["--pulses", "8", "--spacing", "0:1us:5", *WIDTH], "least spacing"),
        (["--pulses", "1", "--spacing", "1us:2us:100000", *WIDTH], "number of points"),
        (["--pulses", "4096", "--spacing", "1us:2us:1000", *WIDTH], "pulses times points"),
    ],
)
def test_bad_input_gets_one_line(cli, tmp_path, gate_file, arguments, cause):
    assert cause in cli("export", *TABLE, *arguments).error
    assert list(tmp_path.iterdir()) == [gate_file]
