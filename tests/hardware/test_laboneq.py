"""What is particular to LabOne Q. The tests of all formats rebuild its pulses too."""

import re
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hardware.instruments import laboneq
from hardware.playback import fresh_path, phase_error, play
from outside import need

import spinfilter as sf
from spinfilter.hardware import laboneq as writer
from spinfilter.model.devices import DEVICES

PULSE = sf.Pulse(40e-9)
RANDOM = np.random.default_rng(5)
on_both = pytest.mark.parametrize("device", ["shfsg", "hdawg"])


def written(folder, what, **options):
    path = fresh_path(folder, "laboneq")
    return sf.export(what, path, to="laboneq", pulse=PULSE, **options), laboneq.load(path)


def train(count, length, gap, rise=0.0, frequencies=(431_234.5,)):
    """RF segments of many phases and levels."""
    tones = [
        sf.RfSegment(4e-7 + k * (length + gap), length, frequency, 1e3 - 5 * k, k * k % 6.1, rise)
        for k, frequency in enumerate(np.resize(frequencies, count))
    ]
    return tones, sf.Program((*tones, sf.Wait(1e-6 + count * (length + gap))))


def carrier_error(played, tones, zero=0.0):
    """On the flat tops, of a program that starts at `zero`."""
    shares = np.linspace(0.4, 0.6, 9)
    times = [tone.start + tone.duration * shares for tone in tones]
    wanted = [
        tone.rabi / 1e3 * np.cos(2 * np.pi * tone.frequency * t + tone.phase)
        for tone, t in zip(tones, times, strict=True)
    ]
    return np.abs(played.voltage(zero + np.ravel(times)) - np.ravel(wanted)).max()


@pytest.mark.parametrize("rate", [2.4e9, 2e9])
def test_an_hdawg_alone_or_beside_an_shf_instrument(tmp_path, rate):
    sequence = sf.with_phases(sf.udd(12, 2.3456e-5), "random-xy8")
    report, played = play(tmp_path, "laboneq", sequence, pulse=PULSE, device="hdawg", grid=1 / rate)
    assert np.abs(played.centres - sequence.pulse_times).max() <= 0.5001 / rate
    np.testing.assert_allclose(played.centres, report.sequences[0].pulse_times, atol=1e-15)
    assert phase_error(played.phases, sequence.pulse_phases) < 1e-5


def test_a_phase_advances_the_carrier_as_the_oscillator_does(tmp_path):
    """Modulated in software, the simulator shows the oscillator, which the phase must add to."""
    lab = need("laboneq.simple")
    _, module = written(tmp_path, replace(sf.cpmg(1, 1e-7), phases=[0.7]))
    setup = module["example_setup"]()
    line = setup.logical_signal_by_uid("nv/drive")
    line.calibration.oscillator.modulation_type = lab.ModulationType.SOFTWARE
    found = []
    for sign in (0, 1, -1):
        result = lab.compile_experiment(
            setup, module["build_experiment"](sign=sign), {"LOG_REPORT": False}
        )
        wave = lab.OutputSimulator(result).get_snippet(line.physical_channel, 0, 1e-6).wave
        found.append(wave[np.flatnonzero(wave)[:2]])
    sense = np.angle(found[0][1] / found[0][0]) / (2 * np.pi * 100e6 * 0.5e-9)
    assert abs(sense) == pytest.approx(1, abs=1e-3)
    turns = [np.angle(each[0] / found[0][0]) / sense for each in found[1:]]
    assert turns == pytest.approx([0.7, -0.7], abs=1e-3)


@on_both
@pytest.mark.parametrize("samples", [0, 7, 65, 95, 96, 129, 159, 160])
def test_the_carrier_is_right_after_a_gap_of_any_length(tmp_path, device, samples):
    tick = DEVICES[device].grid
    tones, program = train(6, 3001 * tick, samples * tick, rise=640 * tick)
    _, played = play(tmp_path, "laboneq", program, pulse=PULSE, device=device)
    assert carrier_error(played, tones) < 1e-5


def test_long_ramps_move_to_share_their_waveforms_and_keep_their_area(tmp_path):
    tones, program = train(40, 9.0005e-6, 140e-9, rise=3.2035e-6, frequencies=(4.3e5, 5.1e5))
    report, played = play(tmp_path, "laboneq", program, pulse=PULSE)
    assert "inwards by up to 7.5 ns" in report.notes[-1] and carrier_error(played, tones) < 1e-4
    starts = np.array([tone.start for tone in tones])
    assert not played.voltage(np.append(starts - 1e-10, starts + 9.0006e-6)).any()
    for tone in tones[::13]:
        own = [piece for piece in played.rf if -1e-12 < piece[0] - tone.start < tone.duration]
        area = abs(sum(piece[2].sum() * np.exp(1j * piece[4]) for piece in own)) * 0.5e-9
        assert area * 1e3 / tone.rabi == pytest.approx(tone.duration - tone.rise, abs=12e-9)


def test_a_change_of_frequency_needs_a_gap(tmp_path):
    tones, program = train(4, 5.0035e-6, 16e-9, frequencies=(4.3e5, 5.1e5))
    assert carrier_error(play(tmp_path, "laboneq", program, pulse=PULSE)[1], tones) < 1e-5
    with pytest.raises(sf.InputError, match="needs a gap of 16 ns"):
        written(tmp_path, train(4, 5.0035e-6, 15e-9, frequencies=(4.3e5, 5.1e5))[1])


def test_the_laser_counts_towards_what_fits_at_once(tmp_path):
    options = {"to": "laboneq", "device": "hdawg", "pulse": PULSE, "name": "delay"}
    waits = [sf.Program((sf.Wait(1e-6 + 7e-9 * k),)) for k in range(1800)]
    report = sf.export_measurement(waits, tmp_path / "a.py", values=range(1800), **options)
    assert "may not all fit at once" in report.notes[-1]


def test_points_in_a_row_share_one_clock_and_are_measured_in_turn(tmp_path):
    tones, driven = train(2, 2e-6, 2e-7)
    quarter, path = sf.Microwave(np.pi / 2, 0.4), fresh_path(tmp_path, "laboneq")
    programs = [sf.Program((quarter, driven, sf.Wait(k * 3e-9), quarter)) for k in range(3)]
    sf.export_measurement(programs, path, to="laboneq", pulse=PULSE, values=range(3), name="n")
    module, session = laboneq.load(path), mock.Mock()
    played = laboneq.played(module, [0, 1, 2])
    assert len(played.counting) == 3 and phase_error(played.phases, 0.4) < 1e-5
    for zero in played.centres[::2]:
        assert carrier_error(played, tones, zero) < 1e-5
    assert module["measure"](session, lambda start: start() and 7) == [7, 7, 7]
    counts = [call.args[0].sections[0].count for call in session.compile.mock_calls]
    assert counts == [100_000] * 3 and session.run.call_count == 3


def test_the_files_own_line_compiles_it(tmp_path):
    module = written(tmp_path, sf.cpmg(2, 1e-6))[1]
    exec(module["__doc__"].splitlines()[-1].strip(), module)
    assert module["compiled"].estimated_runtime == pytest.approx(4e-6 + laboneq.LEAD)


def free(count):
    return replace(sf.cpmg(count, 3e-7), phases=RANDOM.uniform(0, 6, count))


def uneven(count, wait):
    times = np.cumsum(RANDOM.uniform(wait, 1.3 * wait, count))
    return sf.from_times(times, times[-1] + wait)


@pytest.mark.parametrize(
    ("device", "make", "fits", "fails", "cause"),
    [
        ("hdawg", free, 1023, 1024, "entries of the command table"),
        ("hdawg", lambda n: uneven(n, 6e-4), 2700, 2760, "instructions"),
        ("hdawg", lambda n: train(2, 1e-6, 1e-6, 0, [4e5, n * 4e5])[1], 1, 2, "radio frequencies"),
        ("shfsg", lambda n: train(2, 9e-5, 1e-6, n * 1e-6)[1], 24, 25, "samples of waveforms"),
    ],
)
def test_the_compiler_agrees_on_what_fits(tmp_path, monkeypatch, device, make, fits, fails, cause):
    assert laboneq.compiled(written(tmp_path, make(fits), device=device)[1])
    with pytest.raises(sf.InputError, match=f"{cause}, and a channel of an {device.upper()} has"):
        written(tmp_path, make(fails), device=device)
    monkeypatch.setattr(writer, "_excess", lambda *_, **__: None)
    with pytest.raises(Exception, match=re.compile("Exceeded max|too large|too many|not fitting")):
        laboneq.compiled(written(tmp_path, make(fails), device=device)[1])
