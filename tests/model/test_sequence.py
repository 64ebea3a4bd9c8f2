import numpy as np
import pytest
from hypothesis import given
from strategies import sequences

import spinfilter as sf


def test_cpmg_times():
    sequence = sf.cpmg(3, half_spacing=1e-6)
    assert sequence.pulse_times == pytest.approx([1e-6, 3e-6, 5e-6])
    assert sequence.duration == pytest.approx(6e-6)
    assert sequence == sf.cpmg(3, spacing=2e-6)


def test_alternating_is_a_row_of_slices():
    sequence = sf.alternating(slices=5, pulses_per_slice=2, c=1.0, order=1, frequency=1e6)
    by_hand = sf.sliced([(2, 875e-9), (2, 625e-9)] * 2 + [(2, 875e-9)])
    assert sequence.pulse_times * 1e9 == pytest.approx(by_hand.pulse_times * 1e9)


def test_two_pulse_udd_is_cpmg():
    assert sf.udd(2, duration=4.0).pulse_times == pytest.approx([1, 3])


@given(sequences)
def test_times_describe_the_same_sequence(sequence):
    rebuilt = sf.from_times(sequence.pulse_times, sequence.duration)
    assert rebuilt.pulses == sequence.pulses
    np.testing.assert_allclose(rebuilt.waits, sequence.waits, atol=1e-18)
    assert sequence.scaled(3).duration == pytest.approx(3 * sequence.duration)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: sf.cpmg(4, -1e-6), "positive"),
        (lambda: sf.cpmg(4, float("nan")), "finite"),
        (lambda: sf.cpmg(2.5, 1e-6), "whole number"),
        (lambda: sf.cpmg(10**9, 1e-6), "1,000,000"),
        (lambda: sf.cpmg(4, 1e-6, spacing=2e-6), "either"),
        (lambda: sf.alternating(2, 2, c=2.0, frequency=1e6), "no time"),
        (lambda: sf.from_times([2, 1], 3), "pulse 1 comes after pulse 2"),
        (lambda: sf.from_times([1, 4], 3), "pulse 2 comes after the end"),
    ],
)
def test_bad_sequences(build, cause):
    with pytest.raises(sf.InputError, match=cause):
        build()
