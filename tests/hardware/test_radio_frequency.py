"""The RF channel, rebuilt from each export and compared with the segments' definition."""

import warnings
from dataclasses import replace
from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from hardware.instruments import qudi
from hardware.playback import fresh_path, play, read
from hypothesis import given, settings
from hypothesis import strategies as st

from spinfilter.control.evaluate import as_gate, evaluate
from spinfilter.hardware import awg
from spinfilter.hardware import qua as qua_writer
from spinfilter.hardware.exporter import export
from spinfilter.hardware.measurement import export_measurement
from spinfilter.hardware.rounding import played_segments, schedule
from spinfilter.model.ddrf import fill_gaps, gap_phases, require_clear
from spinfilter.model.devices import DEVICES, Device, nearest_ticks
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate, Rotation
from spinfilter.model.program import Laser, Microwave, Program, RfSegment, Wait
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register, Spin
from spinfilter.model.sequence import Block, Sequence, cpmg

PULSE = Pulse(40e-9)
SEQUENCE = cpmg(4, 2.316e-6)
with_rf = pytest.mark.parametrize(
    "to", ["table", "awg", "qua", "qudi", "openqasm", "laboneq", "qick"]
)


def segments(frequency=469_020.4, margin=100e-9, rise=0.0):
    rabis, phases = np.array([1e3, 2e3, -1.5e3, 0, 7e2]), np.array([0.3, 2.9, 1.0, 0, 5.5])
    return fill_gaps(SEQUENCE, frequency, rabis, phases, margin=margin, rise=rise)


def gate(rf):
    return Gate(SEQUENCE, (Rotation("C18", np.pi / 2, 0.0, 0.0),), fidelity=1.0, rf=rf)


def defined(rf, times):
    """The drive of these segments, with the strongest as 1."""
    total = np.zeros(len(times))
    for each in rf:
        edge = np.minimum(times - each.start, each.start + each.duration - times)
        height = np.sin(np.pi / 2 * np.clip(edge / (each.rise or 1e-18), 0, 1)) ** 2
        total += each.rabi / 2e3 * height * np.cos(2 * np.pi * each.frequency * times + each.phase)
    return total


def tolerance(to, rise=0.0):
    # qudi's ramps have 32 steps, and an AWG holds each sample of the carrier for 1 ns.
    # LabOne Q's ramps are read at the edges of their samples, and QICK's gains have 16 bits.
    on_ramps = {"qudi": 0.026, "laboneq": 7e-4} if rise else {}
    return ({"awg": 2e-3, "qick": 4e-4} | on_ramps).get(to, 1e-4)


@with_rf
@pytest.mark.parametrize("rise", [0.0, 640e-9])
def test_times_frequencies_and_phases_come_back(tmp_path, to, rise):
    rf = segments(rise=rise)
    report, played = play(tmp_path, to, gate(rf), pulse=PULSE)
    times = np.arange(0.5e-9, SEQUENCE.duration, 1e-9)
    np.testing.assert_allclose(played.voltage(times), defined(rf, times), atol=tolerance(to, rise))
    np.testing.assert_allclose(played.centres, SEQUENCE.pulse_times, atol=1e-16)
    assert report.rf_rabi == 2e3 and not any("RF segments lose" in w for w in report.warnings)


@with_rf
def test_segments_give_way_to_the_pulses_and_keep_their_carrier(tmp_path, to):
    rf = segments(margin=0.0)
    report, played = play(tmp_path, to, gate(rf), pulse=PULSE)
    times = np.arange(0.5e-9, SEQUENCE.duration, 1e-9)
    clear = np.abs(times[:, None] - SEQUENCE.pulse_times).min(axis=1) > 20e-9
    assert not played.voltage(times[~clear]).any()
    np.testing.assert_allclose(
        played.voltage(times), defined(rf, times) * clear, atol=tolerance(to)
    )
    assert "RF segments lose up to 20 ns" in report.warnings[0]


@with_rf
def test_each_gate_of_a_measurement_has_its_own_clock(tmp_path, to):
    """Two frequencies in a point, others at the next, and a reset between the gates."""
    quarter, programs, drives = Microwave(np.pi / 2), [], []
    for point in range(3):
        first, second = segments(4.3e5 + 1234.5 * point), segments(5.1e5)
        pause = Program((Wait(2e-7), Laser(1e-6), Wait(1e-6 + 2e-8 * point)))
        gates = [Program.from_sequence(SEQUENCE, rf) for rf in (first, second)]
        programs.append(Program((quarter, gates[0], pause, gates[1], quarter)))
        drives.append((first, second, SEQUENCE.duration + pause.duration))
    path = fresh_path(tmp_path, to)
    export_measurement(programs, path, to=to, pulse=Pulse(48e-9), values=range(3), name="step")
    for played, (first, second, later) in zip(read(path, to), drives, strict=True):
        times = np.arange(0.5e-9, later + SEQUENCE.duration, 1e-9)
        expected = defined(first, times) + defined(second, times - later)
        voltage = played.voltage(times + played.centres[0])
        np.testing.assert_allclose(voltage, expected, atol=tolerance(to))


def test_qua_stretches_one_pair_of_ramps_for_each_level(tmp_path):
    drives = [segments(rise=rise) for rise in (600e-9, 640e-9, 680e-9)]
    programs, path = [Program.from_sequence(SEQUENCE, rf) for rf in drives], tmp_path / "rf.py"
    export_measurement(programs, path, to="qua", pulse=PULSE, values=range(3), name="step")
    assert path.read_text(encoding="ascii").count("spinfilter_rf_rise") == 4
    times = np.arange(0.5e-9, SEQUENCE.duration, 1e-9)
    for played, rf in zip(read(path, "qua"), drives, strict=True):
        np.testing.assert_allclose(played.voltage(times), defined(rf, times), atol=2e-3)


def test_qua_rounds_the_heights_of_ramps_only_if_there_are_too_many(tmp_path, monkeypatch):
    monkeypatch.setattr(qua_writer, "RAMP_LEVELS", 3)
    rf, times = segments(rise=640e-9), np.arange(0.5e-9, SEQUENCE.duration, 1e-9)
    report, played = play(tmp_path, "qua", gate(rf), pulse=PULSE)
    assert "in steps of 1/3" in report.notes[-1]
    tops = np.any([np.abs(times - s.start - s.duration / 2) < 4e-7 for s in rf], axis=0)
    errors = np.abs(played.voltage(times) - defined(rf, times))
    assert errors[tops].max() < 1e-4 < errors.max() < 1 / 6


@given(
    st.lists(st.integers(0, 3000), min_size=2, max_size=4),
    st.sampled_from([(1, 1), (320, 64), (4000, 16)]),
)
@settings(max_examples=12)
def test_an_awg_stores_a_gate_once_and_plays_the_same_samples(tmp_path_factory, waits, rules):
    quarter, driven = Microwave(np.pi / 2), Program.from_sequence(SEQUENCE, segments(rise=3e-7))
    tails = (Program((Wait(1e-7 + 1e-9 * wait), quarter)) for wait in waits)
    programs = [Program((quarter, driven, driven, driven, tail)) for tail in tails]
    device = Device("own", 1e-9, least_samples=rules[0], sample_step=rules[1])
    options = {"to": "awg", "pulse": PULSE, "values": waits, "name": "n"}
    whole, table = (fresh_path(tmp_path_factory.getbasetemp(), "awg") for _ in "ab")
    export_measurement(programs, whole, device=device, **options)
    with mock.patch.object(awg, "MANY_SAMPLES", 100_000), pytest.warns(match="sequencer = false"):
        export_measurement(programs, table, device=replace(device, sequencer=True), **options)
    whole, table = dict(np.load(whole)), dict(np.load(table))
    sizes, bounds = np.diff(table["segment_bounds"]), table["segment_bounds"]
    assert sizes.min() >= rules[0] and not (sizes % rules[1]).any()
    for point, length in enumerate(whole["lengths"]):
        steps = table["steps"][slice(*table["step_bounds"][point : point + 2])]
        places = np.concatenate([np.tile(np.arange(*bounds[k : k + 2]), n) for k, n in steps])
        for name in ("i", "q", "rf", "laser", "counter"):
            played, start = table[name][places], whole["bounds"][point]
            assert np.array_equal(played[:length], whole[name][start : start + length])
            assert not played[length:].any()


def test_an_awg_file_warns_of_its_size_before_it_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(awg, "MANY_SAMPLES", 1000)
    program, path = Program((RfSegment(0, 2e-3, 431_234.5, 1e3, 0), Wait(2e-3))), tmp_path / "a.npz"
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="4 MB on disk"):
        export(program, path, to="awg", pulse=PULSE)
    assert not list(tmp_path.iterdir())
    with pytest.warns(UserWarning, match="24 MB once loaded"):
        export(program, path, to="awg", pulse=PULSE)
    assert path.stat().st_size == pytest.approx(4e6, rel=0.3)


def test_qudi_samples_the_cosine_wherever_the_gate_stands(tmp_path):
    path, rf = fresh_path(tmp_path, "qudi"), segments()
    export(gate(rf), path, to="qudi", pulse=PULSE)
    generate, objects = qudi.method(path)[0], qudi.objects()
    (block,), _, _ = generate(rf_amplitude=0.5, start=777e-9)
    idle = objects.PulseBlockElement(777e-9, 0, block[0].pulse_function, block[0].digital_high)
    lead = objects.PulseBlock("lead", [idle])
    ensemble = objects.PulseBlockEnsemble("both", [("lead", 0), (block.name, 0)], True)
    samples = qudi.sample([lead, block], ensemble)["a_ch2"][777:]
    expected = 0.5 * defined(rf, np.arange(len(samples)) * 1e-9 + 1e-15)
    np.testing.assert_allclose(samples, expected, atol=1e-6)
    for options, cause in [({}, "rf_amplitude"), ({"rf_channel": "a_ch1"}, "of its own")]:
        with pytest.raises(ValueError, match=cause):
            generate(**options)


@pytest.mark.parametrize(
    ("rise", "duration"), [(4, 400), (12, 400), (196, 400), (200, 400), (8, 24)]
)
def test_any_ramp_is_played_in_pieces_that_an_opx_can_make(tmp_path, rise, duration):
    tone = RfSegment(8e-9, duration * 1e-9, 1e3, 2e3, 0.0, rise * 1e-9)
    _, played = play(tmp_path, "qua", Program((tone, Wait(1e-6))), pulse=PULSE)
    area = played.voltage(np.arange(0.5e-9, 1e-6, 1e-9)).sum()
    assert area == pytest.approx(duration - rise - 8, abs=8.1)


@pytest.mark.parametrize(
    ("to", "steps", "options", "cause"),
    [
        ("pulsestreamer", (), {}, "pulsestreamer has no free analog output"),
        ("pulseblaster", (), {}, "pulseblaster has no free analog output"),
        ("qudi", (), {"device": "digital"}, "digital has no free analog output"),
        ("awg", (Wait(3e-7), Microwave()), {}, "runs across a pulse"),
        ("awg", (Wait(3e-7), Laser(1e-7)), {}, "runs across a pulse"),
        ("awg", (RfSegment(5e-7, 1e-6, 2e5, 1e3, 0),), {}, "overlaps the one before"),
        ("awg", (RfSegment(1.5e-6, 1e-6, 2e5, 1e3, 0),), {}, "past the end"),
        ("awg", (RfSegment(1e-6, 1e-6, 2e8, 1e3, 0),), {}, "needs a sample rate of 2.6 GHz"),
    ],
)
def test_what_cannot_be_played_is_refused(tmp_path, to, steps, options, cause):
    program = Program((RfSegment(0, 1e-6, 4e5, 1e3, 0), *steps, Wait(2e-6)))
    with pytest.raises(InputError, match=cause):
        export(program, tmp_path / "out", to=to, pulse=PULSE, **options)
    assert not list(tmp_path.iterdir())


@given(
    st.sampled_from(["ideal", "1ns", "m8190a", "opx", "opx1000"]),
    st.lists(st.floats(5e-7, 5e-6), min_size=2, max_size=8),
    st.floats(16e-9, 2e-7),
    st.floats(0, 1e-7),
    st.floats(0, 1e-7),
)
def test_no_segment_ever_overlaps_a_pulse(name, waits, width, margin, rise):
    device, sequence, ones = DEVICES[name], Sequence((Block(tuple(waits)),)), np.ones(len(waits))
    rf = fill_gaps(sequence, 4.3e5, ones, ones, margin=margin, rise=rise)
    line = schedule(Program.from_sequence(sequence, rf), nearest_ticks(width, device.grid), device)
    assert all(a.start + a.ticks <= b.start for a, b in pairwise(line.events))
    played = played_segments(line, device.grid)
    require_clear(played, line.played, line.widths[0] * device.grid)
    assert [each.phase for each in played] == pytest.approx(ones)


def test_the_fidelity_is_that_of_the_segments_as_played(tmp_path):
    register, sequence = Register(0.04, spins=[Spin("C", 4e4, 0.0)]), cpmg(4, 20e-6)
    lines = 428_336.0, 468_336.0
    phases, rabis = gap_phases(sequence, lines, lines[1], conditional=True), np.full(5, 2.5e3)
    filled = fill_gaps(sequence, lines[1], rabis, phases)
    made = as_gate(register, "C", sequence, rf=filled)
    report = export(made, tmp_path / "gate.csv", to="table", pulse=Pulse(2e-6))
    edges = [(s.start + 1e-6 * (s.start > 0), s.start + s.duration) for s in filled]
    cut = [
        replace(each, start=start, duration=end - 1e-6 * (each is not filled[-1]) - start)
        for each, (start, end) in zip(filled, edges, strict=True)
    ]
    expected = evaluate(register, replace(made, rf=cut, pulse=Pulse(2e-6)))
    assert report.fidelity == pytest.approx(expected.fidelity, abs=1e-9)
    assert abs(report.fidelity - made.fidelity) > 1e-4
