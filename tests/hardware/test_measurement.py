"""Whole measurements: lasers, counting and averaging, in each tool's own habits."""

import re
import runpy
from unittest import mock

import numpy as np
import pytest
from hardware.instruments import pulseblaster, pulsestreamer, qua, qudi, table
from hardware.playback import every_analog_format, every_format, fresh_path, phase_error, play, read
from outside import need

from spinfilter.hardware import pulsestreamer as streamer_writer
from spinfilter.hardware.exporter import export
from spinfilter.hardware.measurement import export_measurement
from spinfilter.hardware.sweep import export_sweep
from spinfilter.model.errors import InputError, SpinfilterWarning
from spinfilter.model.phases import with_phases
from spinfilter.model.program import Laser, Microwave, Program, Readout, Wait
from spinfilter.model.pulse import Pulse
from spinfilter.model.sequence import cpmg

PULSE = Pulse(48e-9)
READOUT = Readout(laser=2e-6, dark=1.2e-6, window=400e-9, delay=200e-9, averages=5000)
QUARTER = Microwave(np.pi / 2, np.pi / 2)
GATE = Program.from_sequence(with_phases(cpmg(4, 3e-7), "xy4"))
RESET = Program((Wait(2e-7), Laser(1e-6), Wait(1e-6)))
PROGRAMS = [Program((QUARTER, GATE, RESET, Program((GATE,), n), QUARTER)) for n in range(3)]


def write(folder, to, programs=PROGRAMS, **options):
    path = fresh_path(folder, to)
    given = {"pulse": PULSE, "values": range(len(programs)), "name": "repeats", "readout": READOUT}
    return export_measurement(programs, path, to=to, **given | options), path


@every_format
def test_pulses_and_resets_come_back(tmp_path, to):
    report, path = write(tmp_path, to)
    assert report.largest_shift == 0
    for played, program in zip(read(path, to), PROGRAMS, strict=True):
        times, pulses = zip(
            *(x for x in program.timed() if isinstance(x[1], Microwave)), strict=True
        )
        zero = played.centres[0]
        np.testing.assert_allclose(played.centres - zero, times, atol=1e-15)
        np.testing.assert_allclose(
            played.areas / 48e-9 * np.pi, [p.angle for p in pulses], rtol=1e-4
        )
        assert phase_error(played.phases, [pulse.phase for pulse in pulses]) < 1e-4
        (inner,) = (each for each in played.lasers if zero < each[0] < played.centres[-1])
        assert np.array(inner) - zero == pytest.approx([2.6e-6, 3.6e-6], abs=1e-15)


@pytest.mark.parametrize("to", ["awg", "pulsestreamer", "pulseblaster", "laboneq", "qick"])
def test_each_point_lies_between_a_reset_and_a_readout(tmp_path, to):
    for played in read(write(tmp_path, to)[1], to):
        first, _, last = played.lasers
        assert first == pytest.approx((0, 2e-6), abs=1e-15) and played.starts[0] > 3.1999e-6
        assert last[0] > played.ends[-1] and last[1] - last[0] == pytest.approx(2e-6, abs=1e-15)
        assert np.ravel(played.counting) - last[0] == pytest.approx([2e-7, 6e-7], abs=1e-15)


def test_a_pulse_streamer_plays_all_points_in_a_row(tmp_path):
    path = write(tmp_path, "pulsestreamer")[1]
    points, module = read(path, "pulsestreamer"), runpy.run_path(str(path))
    whole = pulsestreamer.played(module["build_measurement"](switch=3, volts=0.8))
    assert len(whole.counting) == 3 and module["AVERAGES"] == 5000
    assert phase_error(whole.phases, np.concatenate([point.phases for point in points])) < 1e-9


@pytest.mark.parametrize("measures", [False, True])
def test_each_line_for_playing_a_pulse_streamer_runs_and_ends(tmp_path, measures):
    path = write(tmp_path, "pulsestreamer")[1]
    if not measures:
        export(GATE, path, to="pulsestreamer", pulse=PULSE)
    streamer = mock.create_autospec(need("pulsestreamer.jrpc").PulseStreamer, instance=True)
    lines = re.findall(r"streamer\.stream\(.*", path.read_text(encoding="ascii"))
    path.write_text(path.read_text(encoding="ascii") + "\n".join(lines))
    runpy.run_path(str(path), {"streamer": streamer})
    calls = streamer.stream.mock_calls
    assert [call.kwargs["n_runs"] for call in calls] == [1, 5000][: 1 + measures]
    assert all(call.args[0].getDuration() >= 2400 for call in calls)


def test_a_pulse_streamers_steps_are_counted_as_its_library_does(tmp_path, monkeypatch):
    need("pulsestreamer")
    programs = [*PROGRAMS, Program((QUARTER, Wait(9.0), QUARTER))]
    module = runpy.run_path(str(write(tmp_path, "pulsestreamer", programs)[1]))
    counts = [len(module["build_sequence"](index).getData()) for index in range(4)]
    monkeypatch.setattr(streamer_writer, "MAX_STEPS", max(counts))
    with pytest.warns(SpinfilterWarning, match=f"All points take {sum(counts)} steps"):
        module = runpy.run_path(str(write(tmp_path, "pulsestreamer", programs)[1]))
    with pytest.raises(ValueError, match="too many steps"):
        module["build_measurement"]()
    monkeypatch.setattr(streamer_writer, "MAX_STEPS", max(counts) - 1)
    with pytest.raises(InputError, match=f"takes {max(counts)} steps, and a Pulse Streamer holds"):
        write(tmp_path, "pulsestreamer", programs)


def test_a_pulseblaster_loops_over_the_averages(tmp_path):
    module, board = pulseblaster.load(write(tmp_path, "pulseblaster")[1])
    assert module["measure"](lambda start: start() or 7) == [7, 7, 7]
    assert board.pb_start.call_count == 3
    assert board.pb_inst_pbonly.mock_calls[0].args[1:3] == (pulseblaster.LOOP, 5000)


def test_qua_averages_in_a_stream_after_a_first_laser_pulse(tmp_path):
    controller = qua.run(write(tmp_path, "qua")[1], averages=2)
    laser, dark = ("play", "laser_ON", "AOM1", 500), ("wait", 300, "AOM1")
    point = [
        "point",
        ("wait", 25, "AOM1", "SPCM1"),
        laser,
        ("wait", 50, "SPCM1"),
        "measure",
        "save",
        dark,
    ]
    assert controller.log[:-2] == [laser, dark, *[*point * 3, "save"] * 2]
    assert controller.log[-2:] == ["buffer(3).average().save('counts')", "save('iteration')"]


def test_qua_checks_the_window_against_the_configured_pulse(tmp_path):
    need("qm")
    add = runpy.run_path(str(write(tmp_path, "qua")[1]))["add_operations"]
    config = qua.configuration()
    config["pulses"]["count"]["length"] = 396
    with pytest.raises(ValueError, match="window of 400 ns is longer than the 396 ns"):
        add(config, amplitude=0.2)
    config["pulses"]["count"]["length"] = 400
    assert len(add(config, amplitude=0.2)["elements"]["NV"]["operations"]) == 2


def test_a_qua_measurement_says_which_version_it_needs(tmp_path, monkeypatch):
    path, version = write(tmp_path, "qua")[1], need("qm.version")
    for old in ("1.1.7", "1.2.1"):
        monkeypatch.setattr(version, "__version__", old)
        with pytest.raises(ImportError, match=rf"1\.2\.2 or later, and not {old}"):
            runpy.run_path(str(path))
    monkeypatch.setattr(version, "__version__", "1.2.10")
    assert runpy.run_path(str(path))["prog"]


def test_openqasm_guards_its_readout_and_captures_as_the_specification_does(tmp_path):
    text = write(tmp_path, "openqasm")[1].read_text(encoding="ascii")
    assert "extern capture(frame, duration) -> int;" in text
    body = re.search(r"defcal measure .*?{(.*?)}", text, re.S)[1]
    assert [line.strip() for line in body.split(";")][1:-1] == [
        "delay[100dt] laser",
        "play(laser, constant(1.0, 2000dt))",
        "delay[100dt] laser",
        "delay[300dt] counter",
        "return capture(counter, 400dt) > 0",
    ]


def test_openqasm_resets_measures_and_averages(tmp_path):
    path = write(tmp_path, "openqasm")[1]
    loop = need("openpulse").parse(path.read_text(encoding="ascii")).statements[-1]
    kinds = ["QuantumReset", "QuantumGate", "QuantumMeasurementStatement", "ClassicalAssignment"]
    assert [type(each).__name__ for each in loop.block] == kinds * 3
    assert (loop.set_declaration.start.value, loop.set_declaration.end.value) == (1, 5000)


def test_qudi_is_told_which_laser_pulses_are_readouts(tmp_path):
    report, path = write(tmp_path, "qudi", values=[0, 1e-6, 2e-6], name="delay", unit="s")
    blocks, (ensemble,), _ = qudi.method(path, gate_channel="d_ch2")[0]()
    assert ensemble.measurement_information == {
        "alternating": False,
        "laser_ignore_list": [0, 2, 4],
        "controlled_variable": [0, 1e-6, 2e-6],
        "units": ("s", ""),
        "labels": ("Delay", "Signal"),
        "number_of_lasers": 6,
        "counting_length": 3.5e-6,
    }
    samples = qudi.sample(blocks, ensemble, gate_channel="d_ch2")
    assert [(np.diff(samples[name] * 1) > 0).sum() for name in ("d_ch1", "d_ch2")] == [6, 6]
    assert "are not used" in report.warnings[0]


def test_the_table_keeps_the_columns_of_a_sweep(tmp_path):
    export_sweep(tmp_path / "sweep.csv", to="table", pulses=2, spacing=[1e-6], pulse=PULSE)
    path = write(tmp_path, "table", [Program((QUARTER, GATE, QUARTER))] * 2, values=[3, 4])[1]
    rows = table.rows(path)
    assert list(rows[0]) == [*table.rows(tmp_path / "sweep.csv")[0], "repeats"]
    assert [row["repeats"] for row in rows] == ["3"] * 6 + ["4"] * 6
    assert [row["pulse"] for row in rows[:6]] == list("012345")
    assert "laser pulse of 2 µs" in path.read_text(encoding="utf-8")


@every_format
def test_the_swept_name_stays_text(tmp_path, to):
    name = "=x\"'''\nraise SystemExit $a\\"
    assert len(read(write(tmp_path, to, name=name, unit=name)[1], to)) == 3


@every_analog_format
def test_pulses_of_any_angle(tmp_path, to):
    angles = [0.3, -np.pi / 2, np.pi, 0.0, 4.0]
    steps = [step for angle in angles for step in (Wait(2e-7), Microwave(angle, 1.0))]
    _, played = play(tmp_path, to, Program((*steps, Wait(2e-7))), pulse=PULSE)
    turns = played.areas / 48e-9 * np.pi * np.exp(1j * (played.phases - 1))
    np.testing.assert_allclose(turns, [0.3, -np.pi / 2, np.pi, 4.0], atol=5e-4)


@every_analog_format
def test_a_point_may_be_one_pulse(tmp_path, to):
    angles = ["90 deg", "180 deg", "270 deg", "450 deg"]
    path = write(tmp_path, to, [Program((Microwave(angle),)) for angle in angles])[1]
    areas = [each.areas[0] for each in read(path, to)]
    assert areas == pytest.approx([24e-9, 48e-9, 72e-9, 120e-9], 1e-4)


def test_a_program_that_ends_on_a_readout_is_a_measurement(tmp_path):
    program = Program((QUARTER, GATE, Program((Wait(1e-7), Laser(5e-6, readout=True)))))
    _, played = play(tmp_path, "awg", program, pulse=PULSE)
    assert np.diff(played.lasers).ravel() == pytest.approx([5e-6] * 2) and len(played.counting) == 1


@pytest.mark.parametrize(
    ("steps", "options", "cause"),
    [
        ((Wait(1e-7), QUARTER, Laser(1e-6)), {}, "runs into a microwave pulse"),
        ((Wait(1e-7), QUARTER, QUARTER, Wait(1e-7)), {}, "0 ns apart, so they overlap"),
        ((Laser(1e-6), Laser(1e-6, readout=True), GATE), {}, "touches another laser pulse"),
        ((GATE,), {"values": [1, 2]}, "1 programs, but 2 values"),
        ((Program((GATE,), 10**6),), {}, "the number of steps"),
        ((GATE,), {"readout": Readout(window=4e-9)}, "counting window of 4 ns is too short"),
        ((GATE,), {"readout": Readout(averages=10**7)}, "up to 1,048,575 averages"),
    ],
)
def test_what_cannot_be_played_is_refused(tmp_path, steps, options, cause):
    with pytest.raises(InputError, match=cause):
        write(tmp_path, "pulseblaster", [Program(steps)], **options)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
