"""Long sweeps, which must fit the instrument's memory and still be played exactly."""

import runpy

import numpy as np
import pytest
from hardware.instruments import qua, qudi, table
from hardware.playback import every_format, fresh_path, phase_error, play, read
from hypothesis import given
from hypothesis import strategies as st
from outside import need

from spinfilter.hardware.loops import find_loop
from spinfilter.hardware.sweep import export_sweep
from spinfilter.model.errors import InputError
from spinfilter.model.phases import with_phases
from spinfilter.model.pulse import Pulse
from spinfilter.model.sequence import cpmg, from_times, udd

PULSE = Pulse(48e-9)


@every_format
def test_a_sweep_of_the_pulse_count(cli, tmp_path, to):
    path = fresh_path(tmp_path, to)
    options = ["--spacing", "600ns", "--pulse-width", "48ns", "--phases", "xy8", "--pi-half"]
    report = cli("export", "--pulses", "2:14:4", *options, "--to", to, "-o", path, "--json").json
    assert report["pulses"] == [2, 6, 10, 14] and report["half_spacing"] == [3e-7] * 4
    for played, count in zip(read(path, to), report["pulses"], strict=True):
        sequence = with_phases(cpmg(count, 3e-7), "xy8")
        assert played.centres[1:-1] - played.centres[0] == pytest.approx(sequence.pulse_times)
        assert phase_error(played.phases[1:-1], sequence.pulse_phases) < 1e-4
    if to == "table":
        assert table.rows(path)[-1]["pulses"] == "14"
    if to == "qudi":
        information = qudi.method(path)[0]()[1][0].measurement_information
        assert information["controlled_variable"] == [2, 6, 10, 14]


@pytest.mark.parametrize(
    ("phases", "pulses", "half_spacing"),
    [
        ("xy8", 32, np.linspace(4e-6, 6e-6, 101)),
        ("xy8", 8, np.linspace(4e-6, 5.2345e-6, 101)),
        ("cpmg", 256, np.linspace(1e-6, 2e-6, 101)),
        ("xy8", 256, np.linspace(4e-6, 6e-6, 101)),
        ("xy8", range(8, 809, 8), 4e-6),
        ("xy8", range(1, 102), 4e-6),
        ("cpmg", range(2, 203, 2), 4.994e-6),
    ],
)
def test_a_qua_sweep_of_101_points_has_under_500_statements(tmp_path, phases, pulses, half_spacing):
    need("qm")
    path = fresh_path(tmp_path, "qua")
    options = {"pulses": pulses, "half_spacing": half_spacing, "phases": phases, "pi_half": True}
    report = export_sweep(path, to="qua", pulse=PULSE, **options)
    module = runpy.run_path(str(path))
    assert qua.count(module["prog"]) < 500
    some = [0, 1, 2, 11, 37, 100]
    for index, played in zip(some, qua.run(module, indices=some).points, strict=True):
        sequence = report.sequences[index]
        times = [0, *sequence.pulse_times, sequence.duration]
        np.testing.assert_allclose(played.centres - played.centres[0], times, atol=1e-15)
        assert phase_error(played.phases[1:-1], sequence.pulse_phases) < 1e-9


def test_qua_unrolls_its_loops_of_pulses_on_request(tmp_path):
    path = fresh_path(tmp_path, "qua")
    export_sweep(path, to="qua", pulses=256, spacing=[1e-6, 2e-6], pulse=PULSE, pi_half=True)
    looped, unrolled = (qua.run(path, unroll=unroll).points[1] for unroll in (False, True))
    np.testing.assert_array_equal(looped.starts, unrolled.starts)
    assert qua.count(runpy.run_path(str(path))["build_program"](unroll=True)) > 512


def test_a_wait_too_long_for_a_qua_variable_is_written_out(tmp_path):
    path = fresh_path(tmp_path, "qua")
    export_sweep(path, to="qua", pulses=1, half_spacing=[1e-3, 0.1, 0.2], pulse=PULSE)
    assert [each.centres[0] for each in read(path, "qua")] == pytest.approx([1e-3, 0.1, 0.2])
    assert max(map(max, runpy.run_path(str(path))["POINTS"].values())) < 2**24


def test_a_pulseblaster_loops_a_train_that_would_not_fit(tmp_path):
    sequence = with_phases(cpmg(3000, 2e-7), "xy8")
    _, played = play(tmp_path, "pulseblaster", sequence, pulse=PULSE)
    np.testing.assert_allclose(played.centres, sequence.pulse_times, atol=1e-14)
    assert phase_error(played.phases, sequence.pulse_phases) < 1e-9
    with pytest.raises(InputError, match="a PulseBlaster holds 4,094"):
        play(tmp_path, "pulseblaster", udd(2100, 1.0), pulse=PULSE)


@pytest.mark.parametrize(
    ("device", "step", "halves", "most"),
    [
        ("m8190a", 64, np.linspace(4e-4, 6e-4, 5), 500_000),
        ("m8190a-14bit", 48, np.linspace(4e-4, 6e-4, 5), 500_000),
        ("m8190a", 64, np.linspace(4e-6, 6e-6, 101), 8_000_000),
    ],
)
def test_an_m8190a_loops_the_waits_of_a_sweep_that_would_not_fit(
    tmp_path, device, step, halves, most
):
    path = tmp_path / "sweep.npz"
    options = {"pulses": 32, "half_spacing": halves, "phases": "xy8", "pi_half": True}
    report = export_sweep(path, to="awg", pulse=PULSE, device=device, **options)
    with np.load(path) as file:
        sizes = np.diff(file["segment_bounds"])
    # It must play 257 vectors between two jumps.
    assert sizes.min() >= 257 * step and not (sizes % step).any() and sizes.sum() < most
    for played, sequence in zip(read(path, "awg"), report.sequences, strict=True):
        times = played.centres[1:-1] - played.centres[0]
        np.testing.assert_allclose(times, sequence.pulse_times, atol=1e-15)
        assert phase_error(played.phases[1:-1], sequence.pulse_phases) < 1e-6


@given(*[st.lists(st.integers(0, 3), max_size=6)] * 3, st.integers(0, 30))
def test_a_loop_plays_the_same_instructions(head, body, tail, repeats):
    instructions = head + body * repeats + tail
    if loop := find_loop(instructions):
        inner = instructions[loop.start : loop.start + loop.period] * loop.repeats
        assert instructions[: loop.start] + inner + instructions[loop.stop :] == instructions
    if body and repeats > 14:
        assert loop.saving >= len(body) * (repeats - 1)


def test_a_sequence_without_pulses_has_no_spacing_to_sweep(tmp_path):
    options = {"to": "table", "pulse": "40 ns", "spacing": [1e-6, 2e-6]}
    with pytest.raises(InputError, match="without pulses has no spacing"):
        export_sweep(tmp_path / "out.csv", sequence=from_times([], 1e-6), **options)
