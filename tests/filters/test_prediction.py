import subprocess
import sys

import numpy as np
import pytest
from filters import direct
from filters.direct import X, Y, Z
from numpy.testing import assert_allclose
from scipy.linalg import expm

from spinfilter.evolve.exact import coherence, propagators
from spinfilter.filters.prediction import best_frame, filter_validity, predict
from spinfilter.filters.resonance import filter_peak
from spinfilter.filters.signal import filter_signal
from spinfilter.filters.slices import cut, sliced_evolution
from spinfilter.filters.strong import strong_filter
from spinfilter.filters.weak import second_order_filter, weak_filter, weak_integral
from spinfilter.model.errors import InputError
from spinfilter.model.register import CONTROLS, Register, Spin
from spinfilter.model.sequence import alternating, cpmg, from_times, sliced, udd


def one_spin(a_perp, control="-1,+1", *, a_par=0.0, larmor=1.0, **more):
    return Register(1.0, control, (Spin("n", a_par, a_perp, gamma=-larmor, **more),))


def exact_angle(register, sequence):
    return np.arccos(coherence(register, sequence))


def sliced_distance(register, sequence, evolution):
    return max(map(direct.distance, evolution.propagators, propagators(register, "n", sequence)))


@pytest.mark.parametrize("control", CONTROLS)
def test_weak_prediction_uses_the_dressed_coupling(control):
    register = one_spin(0.004, control, a_par=0.001)
    sequence = cpmg(40, 0.25 / register.dressed("n").frequency)
    prediction = predict(register, "n", sequence)
    assert prediction.regime == "weak" and "holds" in prediction.validity
    assert prediction.angle == pytest.approx(exact_angle(register, sequence), rel=1e-3)


@pytest.mark.parametrize("control", ["0,-1", "0,+1"])
def test_strong_prediction_uses_the_whole_hyperfine_field(control):
    register, sequence = one_spin(1.0, control, larmor=0.01), cpmg(40, 0.5)
    prediction = predict(register, "n", sequence)
    assert prediction.regime == "strong" and "holds" in prediction.validity
    by_formula = 2 * np.pi * 0.01 * sequence.duration * strong_filter(sequence, 1.0)[0]
    assert prediction.angle == pytest.approx(by_formula)
    assert prediction.angle == pytest.approx(exact_angle(register, sequence), rel=2e-3)


def test_strong_prediction_with_a_slanted_hyperfine_field():
    register = one_spin(0.8, "0,-1", a_par=0.6, larmor=0.01)
    sequence = cpmg(40, 0.25 / register.dressed("n").frequency)
    expected = exact_angle(register, sequence)
    assert expected > 0.9
    assert predict(register, "n", sequence).angle == pytest.approx(expected, rel=5e-3)


def test_verdicts():
    sequence = cpmg(20, 0.2625)
    assert predict(one_spin(0.0), "n", sequence).regime == "uncoupled"
    assert "no scalable" in predict(one_spin(100.0), "n", sequence).validity
    assert "between the limits" in predict(one_spin(1.0), "n", sequence).validity
    assert "higher orders" in predict(one_spin(0.06), "n", sequence).validity
    slanted = predict(one_spin(0.01, a_par=0.4), "n", cpmg(40, 0.75))
    assert "parallel coupling" in slanted.validity


def test_a_parallel_coupling_that_no_echo_refocuses_counts_as_error():
    validity = filter_validity(one_spin(1e-5, a_par=0.01), "n", from_times([], 10.0))
    assert validity.error == pytest.approx(0.2 * np.pi, rel=1e-3)


def test_magnus_terms_and_bounds():
    register, sequence = one_spin(0.02), cpmg(20, 0.2625)
    validity, most = filter_validity(register, "n", sequence), 2 * np.pi * 0.02 * 10.5
    assert validity.first_order == pytest.approx(most * weak_filter(sequence, 1))
    assert validity.second_order == pytest.approx(most**2 / 2 * second_order_filter(sequence, 1))
    assert validity.first_order < validity.first_order_bound == pytest.approx(most)
    assert validity.second_order < validity.resonant_bound < validity.second_order_bound
    assert validity.converges and not validity.holds
    assert not filter_validity(one_spin(0.1), "n", sequence).converges
    assert filter_validity(one_spin(0.01), "n", sequence).holds


def random_cases(count):
    rng = np.random.default_rng(0)
    for case in range(count):
        a_perp, a_par = 10 ** rng.uniform(-2.5, 2), rng.normal() * rng.integers(2)
        register = one_spin(a_perp, rng.choice(list(CONTROLS)), a_par=a_par * a_perp)
        pulses, order = int(rng.choice([1, 2, 3, 6, 20])), rng.choice([0, 1, 3])
        offset = rng.uniform(-0.9, 3) / pulses * rng.integers(2)
        time = (2 * order + 1 + offset) / (4 * register.dressed("n").frequency)
        sequences = (
            cpmg(pulses, time),
            alternating(pulses, 2, order=order, half_spacing=time),
            udd(pulses, 2 * pulses * time),
            sliced((2, time * rng.uniform(0.8, 1.2)) for _ in range(pulses)),
            from_times(np.sort(rng.uniform(0, pulses * time, pulses - 1)), pulses * time),
        )
        yield register, sequences[case % 5]


def test_error_estimates_track_the_true_errors():
    ratios = []
    for register, sequence in random_cases(300):
        whole = sliced_evolution(register, "n", sequence, pulses_per_slice=1000)
        estimate = float(best_frame(register, "n", sequence)[1].error)
        if 1e-4 < estimate < 0.5:
            ratios.append(sliced_distance(register, sequence, whole) / estimate)
        signal = filter_signal(register, sequence)
        assert abs(signal.coherence - coherence(register, sequence)) <= signal.error + 1e-9
        steps = sliced_evolution(register, "n", sequence)
        assert sliced_distance(register, sequence, steps) <= 1.1 * steps.error + 1e-6
    assert len(ratios) > 100 and max(ratios) < 1.1 and np.median(ratios) > 0.7


def test_slices_are_the_product_of_filter_propagators_and_frame_rotations():
    parts, coupling = [(2, 0.3), (3, 0.21), (1, 0.8), (4, 0.26)], 0.05
    expected, sign = np.eye(2), 1
    for pulses, half_spacing in parts:
        chi = sign * direct.chi(cpmg(pulses, half_spacing), 1.0)
        turn = expm(-1j * np.pi * coupling * (chi.real * X - chi.imag * Y))
        expected = expm(-2j * np.pi * pulses * half_spacing * Z) @ turn @ expected
        sign *= (-1) ** pulses
    found = sliced_evolution(one_spin(coupling), "n", sliced(parts), pulses_per_slice=[2, 3, 1, 4])
    assert_allclose(found.propagators[0], expected, atol=1e-12)
    assert_allclose(found.ends, np.cumsum([2 * n * time for n, time in parts]))


@pytest.mark.parametrize(
    ("register", "kind"),
    [
        (one_spin(0.01), "weak"),
        (one_spin(1.0, "0,-1", larmor=0.005), "conditional"),
        (one_spin(1.0, "0,+1", larmor=0.005), "conditional"),
    ],
)
@pytest.mark.parametrize("each", [2, 3])
def test_cpmg_turns_its_axis_and_alternation_holds_it(register, kind, each):
    pulses = 120
    plain = cpmg(pulses, filter_peak(1.0, pulses=pulses, c=1, kind=kind).half_spacing)
    steps = sliced_evolution(register, "n", plain, pulses_per_slice=each)
    assert steps.limit == ("weak" if kind == "weak" else "strong")
    assert_allclose(abs(np.diff(np.unwrap(steps.axes))), np.pi * each / pulses, rtol=1e-9)
    assert sliced_distance(register, plain, steps) < steps.error < 0.05
    assert steps.coherence[-1] == pytest.approx(coherence(register, plain), abs=0.01)
    assert filter_validity(register, "n", plain).error > 0.3

    centre = filter_peak(1.0, pulses=each, kind=kind).half_spacing
    swapping = alternating(pulses // each, each, half_spacing=centre)
    held = sliced_evolution(register, "n", swapping, pulses_per_slice=each)
    assert_allclose(held.axes, held.axes[0], atol=1e-9)
    assert abs(held.axes[0]) == pytest.approx(np.pi / 2)
    assert held.angles.sum() == pytest.approx(predict(register, "n", swapping).angle)


def test_cutting_keeps_every_pulse_and_all_the_time():
    sequence = from_times([0, 0, 0, 0.2, 0.2, 0.7, 1], 1.0)
    pieces = cut(sequence, 1)
    assert [len(piece) for piece in pieces] == [2] * 7
    assert np.concatenate(pieces).sum() == pytest.approx(1)
    register = one_spin(1e-4)
    steps = sliced_evolution(register, "n", sequence, pulses_per_slice=1)
    total = (steps.angles * np.exp(1j * steps.axes)).sum()
    assert total == pytest.approx(2e-4 * np.pi * weak_integral(sequence, 1.0))
    with pytest.raises(InputError, match="hold 6 pulses, not 7"):
        cut(sequence, [3, 3])


@pytest.mark.parametrize(
    ("sequence", "exact", "predicted"),
    [
        (cpmg(24, 0.25), -0.73709, -0.73739),
        (cpmg(48, 0.25), 0.08731, 0.08750),
        # cos(0.05·48π·F), with F = 0.450158 and 0.415892.
        (alternating(24, 2, frequency=1.0), -0.96313, -0.96829),
        (alternating(12, 4, frequency=1.0), -0.99240, -0.99998),
    ],
)
def test_sensing_reference_values(sequence, exact, predicted):
    register = one_spin(0.05)
    signal, angle = filter_signal(register, sequence), 0.1 * np.pi * abs(direct.chi(sequence, 1))
    assert coherence(register, sequence) == pytest.approx(exact, abs=5e-6)
    assert signal.coherence == pytest.approx(predicted, abs=5e-6)
    assert signal.coherence == pytest.approx(np.cos(angle))
    assert signal.gaussian == pytest.approx(np.exp(-(angle**2) / 2))


def test_alternation_turns_a_shallow_oscillation_into_one_deep_dip():
    register, scale = one_spin(0.05), np.linspace(0.9, 1.1, 401)

    def dips(sequence):
        signal = coherence(register, sequence, scale=scale)
        inner = signal[1:-1]
        return inner[(inner < signal[:-2]) & (inner < signal[2:]) & (inner < 0.6)]

    plain, swapping = dips(cpmg(48, 0.25)), dips(alternating(12, 4, frequency=1.0))
    assert len(plain) == 3 and plain.min() == pytest.approx(0.09, abs=0.01)
    assert len(swapping) == 1 and swapping[0] < -0.96
    assert dips(alternating(24, 2, frequency=1.0)).min() < -0.96


def test_the_signal_warns_where_it_is_poor():
    scale = np.linspace(0.9, 1.1, 20).reshape(4, 5)
    good = filter_signal(one_spin(0.005), cpmg(24, 0.25), scale=scale)
    assert good.coherence.shape == (4, 5) and not good.warnings
    assert "off by more" in filter_signal(one_spin(0.05), cpmg(48, 0.25), scale=scale).warnings[0]
    assert "fails for n" in filter_signal(one_spin(9.0), cpmg(2, 0.25)).warnings[0]


def test_predicting_imports_nothing_slow():
    code = (
        "import sys, spinfilter.filters.prediction, spinfilter.filters.noise; print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"scipy.optimize", b"scipy.integrate", b"matplotlib"} & set(loaded.split())
