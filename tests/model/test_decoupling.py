import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm

from spinfilter.model.decoupling import axy, axy_positions, axy_range, cdd, hahn, kdd, ramsey
from spinfilter.model.errors import InputError
from spinfilter.model.phases import suitable_pattern, with_phases
from spinfilter.model.pulse import SHAPES, envelope, require_room, room
from spinfilter.model.sequence import Block, Sequence, alternating, cpmg, from_times

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def degrees(sequence):
    return np.round(np.degrees(sequence.pulse_phases)).tolist()


def leakage(sequence, error, between):
    """How far faulty pulses tip the control, which turns by `between` about z in each spacing."""
    total, wait = np.eye(2), expm(-0.5j * between * Z)
    for phase in sequence.pulse_phases:
        field = (1 + error) * (np.cos(phase) * X + np.sin(phase) * Y) + error * Z
        total = wait @ expm(-0.5j * np.pi * field) @ total
    return abs(total[0, 1])


def moment(sequence, antiderivative):
    edges = np.concatenate([[0], sequence.pulse_times, [sequence.duration]]) / sequence.duration
    steps = np.diff(antiderivative(edges))
    return steps[::2].sum() - steps[1::2].sum()


def test_patterns_are_the_published_ones():
    sequence, xy8 = cpmg(18, 1e-6), [0, 90, 0, 90, 90, 0, 90, 0]
    assert degrees(with_phases(sequence, "cpmg")) == [0] * 18
    assert degrees(with_phases(sequence, "xy4")) == [0, 90] * 9
    assert degrees(with_phases(sequence, "xy8")) == xy8 * 2 + [0, 90]
    assert degrees(with_phases(sequence, "xy16")) == xy8 + [p + 180 for p in xy8] + [0, 90]
    assert degrees(with_phases(sequence, "xy8-ur6")) == xy8 + xy8[:4] + [0, 120, 0, 0, 120, 0]
    assert with_phases(sequence, "xy16").blocks == sequence.blocks


def test_random_xy8_turns_whole_cycles_and_follows_its_seed():
    sequence = cpmg(64, 1e-6)
    first, again, other = (with_phases(sequence, "random-xy8", seed=s) for s in (1, 1, 2))
    turns = np.exp(1j * (first.pulse_phases - with_phases(sequence, "xy8").pulse_phases))
    cycles = turns.reshape(8, 8)
    assert np.allclose(cycles, cycles[:, :1]) and cycles[0, 0] == 1
    assert len(set(np.round(cycles[:, 0], 6))) == 8
    assert first == again != other


@pytest.mark.parametrize("pulses", range(4, 38, 2))
def test_suitable_pattern_cancels_errors_to_first_order(pulses):
    plain = cpmg(pulses, 1e-6)
    sequence = with_phases(plain, suitable_pattern(pulses))
    assert leakage(sequence, 0, 0.3) < 1e-13
    assert max(leakage(sequence, 1e-5, between) for between in (0, 0.7, 2, np.pi)) < 1e-7
    assert leakage(plain, 1e-5, 0) > 5e-5


def test_kdd_is_far_more_robust_than_xy4():
    sequence = kdd(20, spacing=2e-6)
    assert degrees(sequence) == [30, 0, 90, 0, 30, 120, 90, 180, 90, 120] * 2
    assert leakage(sequence, 0.03, 0.4) < leakage(with_phases(sequence, "xy4"), 0.03, 0.4) / 10


def test_ramsey_and_hahn():
    assert (ramsey(3e-6).pulses, ramsey(3e-6).duration) == (0, 3e-6)
    assert hahn(1e-6) == hahn(spacing=2e-6) == cpmg(1, 1e-6)


@pytest.mark.parametrize(("level", "pulses"), [(1, 1), (2, 2), (3, 5), (4, 10), (5, 21)])
def test_cdd_cancels_polynomials_below_its_level(level, pulses):
    sequence = cdd(level, 1e-3)
    moments = [moment(sequence, lambda t, n=n: t ** (n + 1)) for n in range(level + 1)]
    assert sequence.pulses == pulses and sequence.duration == pytest.approx(1e-3)
    assert np.allclose(moments[:-1], 0, atol=1e-13) and abs(moments[-1]) > 1e-4


@given(st.sampled_from([1, 3, 5, 7, 15, 41]), st.floats(0.001, 0.999))
def test_axy_has_the_coefficient_asked_for(harmonic, part):
    low, high = axy_range(harmonic)
    coefficient = low + part * (high - low)
    sequence = axy(2, 1e-6, coefficient=coefficient, harmonic=harmonic)

    def fourier(k):
        return moment(sequence, lambda t: np.sin(2 * np.pi * k * t) / (np.pi * k))

    assert fourier(harmonic) == pytest.approx(coefficient, abs=1e-9)
    assert fourier(3 if harmonic == 1 else 1) == pytest.approx(0, abs=1e-9)
    assert fourier(2) == pytest.approx(0, abs=1e-12)
    assert sequence.pulses == 10 and sequence.duration == pytest.approx(4e-6)


def test_axy_reaches_the_published_range():
    assert axy_range(1)[1] == pytest.approx(1.11967, abs=1e-5)
    assert axy_range(3) == pytest.approx((-4 / np.pi, 4 / np.pi))
    assert axy_positions(0.0) == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9])


@pytest.mark.parametrize("shape", SHAPES)
def test_envelopes_have_a_mean_of_one(shape):
    assert quad(lambda x: float(envelope(shape, x)), -0.5, 0.5)[0] == pytest.approx(1, abs=1e-12)
    assert envelope(shape, [-0.51, 0.51]).tolist() == [0, 0]


blocks = st.builds(Block, st.lists(st.floats(0.1, 9), min_size=1, max_size=4), st.integers(1, 3))


@given(st.lists(blocks, min_size=1, max_size=4))
def test_room_is_the_least_gap(blocks):
    sequence = Sequence(blocks)
    waits = sequence.waits
    least = min(2 * waits[0], 2 * waits[-1], *waits[1:-1]) if sequence.pulses else np.inf
    assert room(sequence) == pytest.approx(least)


def test_pulses_may_touch_or_stand_on_an_end():
    assert room(from_times([0, 1e-6, 3e-6], 3e-6)) == pytest.approx(1e-6)
    require_room(cpmg(8, spacing=50e-9), 50e-9)
    with pytest.raises(InputError, match="uneven pulses reach at a duration of 800 ns"):
        require_room(alternating(4, 2, half_spacing=40e-9), 50e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: with_phases(cpmg(8, 1e-6), "yx8y"), "unknown phase pattern"),
        (lambda: with_phases(cpmg(8, 1e-6), "xy8-ur6"), "use xy8 for 8"),
        (lambda: with_phases(cpmg(8, 1e-6), "random-xy8", seed=-1), "seed"),
        (lambda: kdd(30, 1e-6), "multiple of 20"),
        (lambda: cdd(21, 1e-3), "level"),
        (lambda: axy(8, 1e-6, coefficient=1.2), "between -1.1197 and 1.1197"),
        (lambda: axy(8, 1e-6, coefficient=0.1, harmonic=2), "odd"),
        (lambda: require_room(hahn(10e-9), 50e-9), "least spacing is 50 ns"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
