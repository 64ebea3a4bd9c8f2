import numpy as np
import pytest
from filters import direct
from filters.direct import X, Z
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from spinfilter.filters import closed_forms
from spinfilter.filters.grating import block_filter, grating, grating_peaks, side_peaks
from spinfilter.filters.resonance import filter_peak
from spinfilter.filters.weak import second_order_filter, weak_filter, weak_integral
from spinfilter.model.errors import InputError
from spinfilter.model.sequence import Block, Sequence, alternating, cpmg, from_times, udd

# With a half spacing of 1/4 s, resonances lie at odd frequencies in Hz.
AWKWARD = [0, 1e-200, 1e-9, 0.37, 1 - 1e-13, 1, 1 + 1e-9, 1.1, 2, 3, 4, 5 + 1e-15, -1, -2.6]


@given(direct.sequences, st.floats(-6, 6))
def test_any_sequence_matches_direct_integration(sequence, frequency):
    expected = direct.chi(sequence, frequency)
    assert abs(weak_integral(sequence, frequency) - expected) < 1e-12 * sequence.duration


@pytest.mark.parametrize("pulses", [1, 2, 3, 6, 7, 32])
def test_cpmg_on_near_and_off_resonance(pulses):
    sequence, size = cpmg(pulses, 0.25), {"pulses": pulses, "half_spacing": 0.25}
    expected = np.array([direct.chi(sequence, f) for f in AWKWARD])
    assert_allclose(weak_integral(sequence, AWKWARD), expected, atol=1e-12)
    assert_allclose(closed_forms.cpmg_weak_integral(AWKWARD, **size), expected, atol=1e-12)


@pytest.mark.parametrize("pulses", [5, 6])
def test_closed_form_is_the_printed_one_off_resonance(pulses):
    x = np.linspace(0.1, 9, 50)
    wave = np.sin(pulses * x + pulses % 2 * np.pi / 2)
    printed = 2 / (pulses * x) * abs(np.sin(x / 2) ** 2 / np.cos(x) * wave)
    ours = closed_forms.cpmg_weak_filter(x / (2 * np.pi), pulses=pulses, half_spacing=1)
    assert_allclose(ours, printed, atol=1e-12)


def test_reference_values():
    sequence = cpmg(6, 0.25)
    first = weak_filter(sequence, 1 + np.array([-1, 0, 1]) / 6)
    assert_allclose(first, [0.364618, 0.636620, 0.442333], atol=5e-7)
    second = second_order_filter(sequence, 1 + np.array([0, 0.5, 1]) / 6)
    assert_allclose(second, [-0.0145, 0.0877, 0.1381], atol=5e-5)
    effective = [closed_forms.effective_filter(2, c=1, order=k) for k in range(3)]
    assert_allclose(effective, [0.450158, 0.150053, 0.090032], atol=5e-7)


def test_a_million_pulses_keep_their_digits():
    c = np.array([0, 0.5, 1, 1.7])
    found = weak_filter(cpmg(10**6, 0.25e-6), 1e6 + c)
    assert_allclose(found, closed_forms.universal_weak_filter(c), rtol=5e-6)
    assert found[0] == pytest.approx(2 / np.pi, rel=1e-12)


def test_zero_frequency_gives_the_imbalance():
    assert weak_integral(from_times([1.0], 5.0), 0) == pytest.approx(-3)
    assert weak_filter(from_times([], 5.0), 0) == pytest.approx(1)


def test_shapes_follow_the_input_across_tiles():
    sequence, frequencies = udd(5, 2.0), np.linspace(0, 9, 1200).reshape(3, 400).T
    for function in (weak_filter, second_order_filter):
        together = function(sequence, frequencies)
        assert together.shape == (400, 3) and function(sequence, []).shape == (0,)
        assert together[399, 1] == pytest.approx(function(sequence, frequencies[399, 1]))


@pytest.mark.parametrize("pulses", [1, 2, 5, 6])
@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("c", [-0.9, 0, 0.5, 0.99, 1.6])
def test_axis_and_strength_match_the_logarithm_of_the_propagator(pulses, order, c):
    peak, coupling = filter_peak(1.0, pulses=pulses, order=order, c=c), 1e-6
    sequence = cpmg(pulses, peak.half_spacing)
    phi = c * np.pi / 2 + order * np.pi
    assert np.exp(1j * peak.axis) == pytest.approx(np.exp(1j * phi))
    angle = 2 * np.pi * coupling * sequence.duration * peak.strength
    turned = _rotating_frame_rotation(sequence, 1.0, coupling)
    assert_allclose(turned, angle * np.array([np.cos(phi), -np.sin(phi), 0]), atol=1e-9)


@given(direct.sequences, st.floats(0, 3))
def test_second_order_matches_the_logarithm_of_the_propagator(sequence, frequency):
    strength = 1e-3
    turned = _rotating_frame_rotation(sequence, frequency, strength / 2 / np.pi / sequence.duration)
    expected = turned[2] / 2 / (strength / 2) ** 2
    assert second_order_filter(sequence, frequency) == pytest.approx(expected, abs=1e-6)


def _rotating_frame_rotation(sequence, frequency, coupling):
    exact = direct.evolve(*((frequency * Z + s * coupling * X) / 2 for s in (1, -1)), sequence)
    frame = np.diag(np.exp(1j * np.pi * frequency * sequence.duration * np.array([1, -1])))
    return direct.rotation_vector(frame @ exact)


@given(st.integers(1, 7), st.floats(-0.99, 0.99), st.integers(0, 3), st.integers(1, 4))
def test_effective_filter_matches_direct_integration(each, share, order, pairs):
    c = share * min(2, (2 * order + 1) * each)
    sequence = alternating(2 * pairs, each, c=c, order=order, frequency=1.0)
    expected = abs(direct.chi(sequence, 1.0)) / sequence.duration
    assert closed_forms.effective_filter(each, c=c, order=order) == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize(("pulses", "repeats"), [(2, 3), (2, 4), (3, 4), (3, 5)])
def test_grating_and_block_filter_for_every_parity(pulses, repeats):
    sequence = Sequence((Block((*[0.1] * pulses, 1 - 0.1 * pulses), repeats),))
    f = np.array([0, 0.23, 0.5, 1, 1.5 + 1e-12, 2, 2.71])
    lines = grating(f, 1.0, repeats=repeats, pulses=pulses)
    expected = [abs(direct.chi(sequence, one)) for one in f]
    assert_allclose(np.sqrt(lines) * block_filter(sequence, f), expected, atol=1e-9)

    above = np.cos if pulses % 2 and repeats % 2 else np.sin
    below = np.cos if pulses % 2 else np.sin
    assert lines[1] == pytest.approx((above(np.pi * 0.23 * repeats) / below(np.pi * 0.23)) ** 2)
    tops = grating_peaks(sequence, 0.2, 2.2)
    assert_allclose(tops, [0.5, 1.5] if pulses % 2 else [1, 2])
    assert_allclose(grating(tops, 1.0, repeats=repeats, pulses=pulses), repeats**2)


@pytest.mark.parametrize(("each", "order"), [(2, 0), (3, 0), (4, 1)])
def test_side_peaks_are_all_the_peaks_of_a_long_sequence(each, order):
    main, listed = (2 * order + 1) * each, side_peaks(each, order=order)
    sequence = alternating(200, each, order=order, frequency=1.0)
    f = (
        np.arange(max(main - 2 * each, 0) * 1000 + 500, (main + 2 * each) * 1000 - 500)
        / 1000
        / main
    )
    values = weak_filter(sequence, f)
    inner = values[1:-1]
    tops = (inner > values[:-2]) & (inner > values[2:]) & (abs(f[1:-1] - 1) > 0.1 / main)
    seen = f[1:-1][tops & (inner > 0.02)]
    for peak in (peak for peak in listed if peak.strength > 0.02):
        assert abs(seen - peak.position).min() < 2e-3 / main
        assert peak.strength == pytest.approx(weak_filter(sequence, peak.position))
    assert max(min(abs(peak.position - one) for peak in listed) for one in seen) < 0.3 / main


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: weak_filter(cpmg(2, 1), [1, np.nan]), "finite"),
        (lambda: second_order_filter(cpmg(2, 1), 1e300), "within"),
        (lambda: second_order_filter(udd(20_000, 1), np.ones(100_000)), "past the limit"),
        (lambda: block_filter(alternating(3, 2, frequency=1), 1), "one block"),
        (lambda: filter_peak(1, pulses=1, c=-1), "no time"),
        (lambda: filter_peak(1, pulses=6, c=2), "between -2 and 2"),
        (lambda: closed_forms.effective_filter(6, c=3), "from -2 to 2"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(InputError, match=words):
        call()
