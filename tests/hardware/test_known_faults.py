"""Faults that users of other tools have reported."""

import numpy as np
import pytest
from hardware.playback import SUFFIXES, TICKS, every_format, fresh_path, play, play_sweep, read

from spinfilter.model.pulse import Pulse
from spinfilter.model.sequence import cpmg, from_times


@every_format
def test_half_spacing_and_spacing_give_the_same_file(cli, tmp_path, to):
    contents = []
    for timing in (["--half-spacing", "250ns"], ["--spacing", "500ns"]):
        path = fresh_path(tmp_path, to).with_name(f"same{SUFFIXES[to]}")
        run = cli("export", "--pulses", 8, *timing, "--pulse-width", "20ns", "--to", to, "-o", path)
        assert run.status == 0
        contents.append(np.load(path)["i"].tobytes() if to == "awg" else path.read_bytes())
    assert contents[0] == contents[1]
    centres = read(path, to)[0].centres
    np.testing.assert_allclose(np.diff(centres[1:-1]), 500e-9, atol=1e-16)


@every_format
@pytest.mark.parametrize("pulses", [1, 8])
def test_overlapping_pulses_are_refused_with_the_least_spacing(cli, tmp_path, to, pulses):
    options = ["--pulses", pulses, "--pulse-width", "50ns", "--to", to, "-o", "out"]
    longer = {"qudi": 76, "pulsestreamer": 70, "pulseblaster": 80, "qua": 88, "qick": 72}
    least = longer.get(to, 50)
    assert f"least spacing is {least} ns" in cli("export", "--spacing", "20ns", *options).error
    assert not list(tmp_path.iterdir())
    assert cli("export", "--spacing", f"{least}ns", *options).status == 0


@pytest.mark.parametrize("to", [to for to in SUFFIXES if TICKS[to] <= 1e-9])
def test_the_timeline_is_rounded_and_not_each_gap(tmp_path, to):
    _, played = play(tmp_path, to, cpmg(64, spacing=500.4e-9), pulse=Pulse(20e-9), grid=1e-9)
    centres = 500.4 * (np.arange(64) + 0.5)
    for edges, offset in ((played.starts, -10), (played.ends, 10)):
        assert np.abs(edges * 1e9 - (centres + offset)).max() <= 0.5
        np.testing.assert_allclose(edges * 1e9, np.rint(edges * 1e9), atol=1e-6)


@pytest.mark.parametrize("to", [to for to in SUFFIXES if TICKS[to] <= 1e-9])
@pytest.mark.parametrize(("time", "ticks"), [(15e-9, 15), (30e-9, 30), (60e-9, 60)])
def test_times_in_seconds_lose_no_tick(tmp_path, to, time, ticks):
    sequence = from_times([1.5 * time, 3.5 * time], 5 * time)
    report, played = play(tmp_path, to, sequence, pulse=Pulse(time), grid=1e-9)
    edges = [played.starts[0], played.ends[0], played.starts[1], played.ends[1], played.length]
    np.testing.assert_allclose(np.diff(edges, prepend=0) * 1e9, ticks, atol=1e-6)
    assert report.largest_shift == 0 and not report.warnings


@every_format
@pytest.mark.parametrize("times", [[5e-7, 1e-6], [5e-7, 9.8e-7], [0, 5e-7, 1e-6]])
def test_a_closing_pulse_is_played_and_the_channel_ends_low(tmp_path, to, times):
    # The readers of the formats that have levels assert that the last one is low.
    _, played = play(tmp_path, to, from_times(times, 1e-6), pulse=Pulse(40e-9))
    np.testing.assert_allclose(np.diff(played.centres), np.diff(times), atol=1e-16)
    np.testing.assert_allclose(played.widths, 40e-9, atol=1e-16)
    assert played.starts[0] >= 0 and played.length >= played.ends[-1]


@every_format
@pytest.mark.parametrize("width", [16e-9, 21e-9, 37.3e-9, 200e-9])
def test_the_duration_does_not_depend_on_the_width(tmp_path, to, width):
    _, played = play(tmp_path, to, cpmg(8, 252e-9), pulse=Pulse(width))
    assert played.length == pytest.approx(2 * 8 * 252e-9, abs=1e-16)
    assert np.ptp(played.widths) < 1e-16 and abs(played.widths[0] - width) <= 0.5001 * TICKS[to]


@pytest.mark.parametrize("to", ["table", "awg", "pulsestreamer", "openqasm"])
def test_a_sweep_finer_than_the_grid_warns_and_gives_the_times_played(tmp_path, to):
    halves = 100e-9 + 0.5e-9 * np.arange(5)
    options = {"pulses": 1, "half_spacing": halves, "pulse": Pulse(20e-9), "grid": 2e-9}
    report, points = play_sweep(tmp_path, to, **options)
    assert "3 of 5 half spacings are off the grid" in report.warnings[0]
    assert "only 4 of the 5 points differ" in report.warnings[1]
    assert report.half_spacing == (100e-9, 101e-9, 101e-9, 102e-9, 102e-9)
    assert report.half_spacing == pytest.approx([point.length / 2 for point in points], abs=1e-16)
    centres = [point.centres[0] * 1e9 for point in points]
    assert centres == pytest.approx([100, 100, 102, 102, 102])


@every_format
def test_a_short_pulse_survives_a_long_wait(tmp_path, to):
    _, played = play(tmp_path, to, from_times([100.01e-6], 101e-6), pulse=Pulse(20e-9))
    assert [*played.starts, *played.ends] == pytest.approx([100e-6, 100.02e-6], abs=1e-16)


@every_format
@pytest.mark.parametrize("pulses", [1, 2, 3, 8])
def test_few_pulses(tmp_path, to, pulses):
    _, played = play(tmp_path, to, cpmg(pulses, 2e-7), pulse=Pulse(40e-9), phases="xy8")
    assert played.centres == pytest.approx(2e-7 * np.arange(1, 2 * pulses, 2), abs=1e-16)
    assert np.degrees(played.phases) == pytest.approx([0, 90, 0, 90, 90, 0, 90, 0][:pulses])
