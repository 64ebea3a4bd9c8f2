import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spinfilter.hardware.rounding import schedule as schedule_program
from spinfilter.hardware.sweep import echo
from spinfilter.model.devices import DEVICES, Device, nearest_ticks
from spinfilter.model.errors import InputError
from spinfilter.model.phases import with_phases
from spinfilter.model.program import Program
from spinfilter.model.sequence import Block, Sequence, cpmg

devices = st.sampled_from([device for device in DEVICES.values() if device.phases is None])
widths = st.floats(16e-9, 300e-9)


def schedule(sequence, width, device, pi_half=False):
    program = echo(sequence, device) if pi_half else Program.from_sequence(sequence)
    return schedule_program(program, width, device)


@given(devices, widths, st.lists(st.floats(0, 1e-5), min_size=2, max_size=40))
def test_whatever_keeps_the_least_spacing_is_played_within_half_a_tick(device, width, extras):
    waits = np.array(extras) + device.least_spacing(width)
    waits[[0, -1]] -= device.least_spacing(width) / 2
    sequence = with_phases(Sequence((Block(tuple(waits)),)), "xy4")
    line = schedule(sequence, nearest_ticks(width, device.grid), device)
    centres = (line.starts + line.widths / 2) * device.grid
    assert np.abs(centres - sequence.pulse_times).max() <= 0.5002 * device.grid
    assert abs(line.length * device.grid - sequence.duration) <= 0.5002 * device.grid


@given(devices, widths, st.lists(st.integers(0, 10**6), min_size=2, max_size=40))
def test_a_sequence_on_the_grid_does_not_move(device, width, extras):
    ticks = 2 * round(width / device.grid / 2)
    least = device.least_spacing(ticks * device.grid)
    waits = np.array(extras) * device.grid + least
    waits[[0, -1]] -= least / 2
    sequence = with_phases(Sequence((Block(tuple(waits)),)), "xy4")
    line = schedule(sequence, ticks, device)
    assert line.shift == 0
    np.testing.assert_allclose(line.played.waits, waits, rtol=1e-9)


@given(devices, widths, st.integers(1, 9), st.floats(0, 1e-8), st.booleans())
def test_the_least_spacing_of_a_sweep_can_be_played(device, width, pulses, extra, pi_half):
    ticks = nearest_ticks(width, device.grid)
    spacing = device.least_spacing(width, pi_half=pi_half) + extra
    line = schedule(
        with_phases(cpmg(pulses, spacing=spacing), "xy4"), ticks, device, pi_half=pi_half
    )
    assert line.gaps.min() >= 0 and len(line.starts) == pulses + 2 * pi_half


def test_ties_all_round_the_same_way():
    line = schedule(cpmg(128, 4.994e-6), 10, DEVICES["opx"])
    assert set(np.diff(line.starts)) == {2497}
    assert line.played.imbalance == pytest.approx(0, abs=1e-16)


@pytest.mark.parametrize(
    ("name", "least"),
    [("awg", 40), ("pulsestreamer", 60), ("pulseblaster", 68), ("opx", 72), ("opx1000", 56)],
)
def test_least_spacings(name, least):
    assert DEVICES[name].least_spacing(40e-9) == pytest.approx(least * 1e-9, abs=1e-16)


@pytest.mark.parametrize("grid", [0, -1e-9, 1e-15, float("nan")])
def test_a_device_needs_a_real_grid(grid):
    with pytest.raises(InputError, match="the grid"):
        Device("mine", grid)
