"""QICK on the clocks of a real board. The tests of all formats give it one of 500 MHz."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hardware.instruments import qick
from hardware.instruments.qick import FULL_SPEED, INTERPOLATING, SETTINGS
from hardware.playback import fresh_path, phase_error

import spinfilter as sf

TICK = 1 / 430.08e6
PULSE = sf.Pulse(18 * TICK)
on_both = pytest.mark.parametrize("generator", [FULL_SPEED, INTERPOLATING], ids=["full", "int4"])


def written(folder, what, pulse=PULSE, **options):
    path = fresh_path(folder, "qick")
    return sf.export(what, path, to="qick", pulse=pulse, **options), path


def radio(*tones):
    return sf.Program((*tones, sf.Wait(tones[-1].start + tones[-1].duration + 1e-7)))


@on_both
@pytest.mark.parametrize("shape", ["rectangular", "hermite"])
def test_pulses_start_on_the_timing_clock_and_keep_their_area(tmp_path, generator, shape):
    sequence = sf.with_phases(sf.udd(40, 1.23456e-3), "random-xy8")
    report, path = written(tmp_path, sequence, replace(PULSE, shape=shape))
    (played,) = qick.read(path, qick.board(generator))
    centres = played.starts + PULSE.width / 2
    np.testing.assert_allclose(centres, report.sequences[0].pulse_times, atol=1e-15)
    assert np.abs(centres - sequence.pulse_times).max() <= TICK / 2
    assert np.ptp(played.widths) < 1e-15
    assert -1e-15 < PULSE.width - played.widths[0] < 1e-6 / generator["f_fabric"]
    np.testing.assert_allclose(played.areas * report.rabi, 0.5, rtol=2e-4)
    assert phase_error(played.phases, sequence.pulse_phases) < 1e-6


@on_both
@pytest.mark.parametrize(("duration", "rise"), [(9e-6, 0), (9e-6, 3e-6), (4e-4, 0), (4e-4, 3e-6)])
def test_rf_keeps_its_phase_and_area_late_in_a_shot(tmp_path, generator, duration, rise):
    """A frequency that is rounded by 1 Hz would be 30° off by then. The long ones are in parts."""
    first = sf.RfSegment(0.08, duration, 431_234.5, 1e3, 2.0, rise)
    second = replace(first, start=first.start + duration, frequency=512_345.6, rabi=600.0)
    (played,) = qick.read(written(tmp_path, radio(first, second))[1], qick.board(rf=generator))
    for tone in (first, second):
        times = tone.start + duration * (np.arange(9000) + 0.5) / 9000
        carrier = np.exp(-1j * (2 * np.pi * tone.frequency * times + tone.phase))
        edge = np.minimum(times - tone.start, tone.start + duration - times)
        height = tone.rabi / 1e3 * np.sin(np.pi / 2 * np.clip(edge / (rise or 1e-18), 0, 1)) ** 2
        found, wanted = played.voltage(times) @ carrier, (height * carrier.real) @ carrier
        assert found / wanted == pytest.approx(1, abs=2e-3)


def test_each_point_loops_over_the_averages_and_is_measured_in_turn(tmp_path):
    path, soc = fresh_path(tmp_path, "qick"), mock.Mock()
    readout = sf.Readout(averages=777)
    sf.export_sweep(path, to="qick", pulses=[2, 4], spacing=1e-6, pulse=PULSE, readout=readout)
    module = qick.load(path)
    assert module["build_program"](qick.board(), 1, **SETTINGS).loop_dims == [777]
    assert module["measure"](soc, qick.board(), lambda start: start() or 7, **SETTINGS) == [7, 7]
    exec(module["__doc__"].splitlines()[-1].strip(), module | {"soc": soc, "soccfg": qick.board()})
    assert soc.load_bin_program.call_count == soc.start_tproc.call_count == 3


def test_a_pulse_past_the_longest_waveform_is_refused(tmp_path):
    assert qick.read(
        written(tmp_path, sf.cpmg(1, 1e-4), sf.Pulse(106e-6))[1], qick.board(FULL_SPEED)
    )
    with pytest.raises(sf.InputError, match="ticks for a pulse"):
        written(tmp_path, sf.cpmg(1, 1e-4), sf.Pulse(110e-6))


def test_another_clock_is_named_and_can_be_exported_for(tmp_path):
    config, sequence = qick.board(FULL_SPEED, f_time=384.0), sf.cpmg(4, 1e-6)
    with pytest.raises(ValueError, match=r"--sample-rate 384\.0MHz"):
        qick.read(written(tmp_path, sequence)[1], config)
    (played,) = qick.read(written(tmp_path, sequence, grid=1 / 384e6)[1], config)
    assert played.starts + 8 / 384e6 == pytest.approx(sequence.pulse_times, abs=1e-15)


@pytest.mark.parametrize(
    ("board", "options", "cause"),
    [
        ({"rf": FULL_SPEED | {"maxlen": 16384}}, {}, "more than the 16384 samples of generator 1"),
        ({"output_pins": [("dport", 0, k, "") for k in (0, 1)]}, {}, "a port of its own"),
        ({}, {"rf_gain": 0.6}, "give rf_gain=0.499 or less"),
    ],
)
def test_the_module_says_what_a_board_lacks(tmp_path, board, options, cause):
    driven = radio(sf.RfSegment(0, 9e-6, 4e5, 1e3, 0, 3e-6))
    path = written(tmp_path, sf.Program((driven, sf.Laser(1e-6, readout=True))))[1]
    with pytest.raises(ValueError, match=cause):
        qick.load(path)["build_program"](qick.board(**board), **SETTINGS | options)


def ramped(count, rise=1e-7):
    return radio(*(sf.RfSegment(5e-5 * k, 4.5e-5, 4e5, 1e3, k / count, rise) for k in range(count)))


@pytest.mark.parametrize(
    ("make", "most", "cause"),
    [
        (lambda n: sf.cpmg(n, 1e-7), 4080, "4,097 instructions"),
        (lambda n: replace(sf.cpmg(n, 1e-7), phases=np.arange(n) / n), 1024, "1,025 waveforms"),
        (ramped, 341, "1,027 waveforms"),
        (lambda n: ramped(1, n * TICK), 8192, "16,386 samples of envelopes"),
        (lambda n: sf.cpmg(1, n / 2), 4, "ticks"),
    ],
)
def test_the_largest_program_compiles_and_a_larger_one_is_refused(tmp_path, make, most, cause):
    assert qick.read(written(tmp_path, make(most))[1], qick.board())
    with pytest.raises(sf.InputError, match=f"{cause}, and a QICK board has"):
        written(tmp_path, make(most + 1))
