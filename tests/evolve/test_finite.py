from dataclasses import replace

import numpy as np
import pulse_reference as reference
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spinfilter.evolve.engines.finite import detuned_coherence, is_exact, pulsed_coherence
from spinfilter.evolve.exact import coherence
from spinfilter.model.decoupling import axy, kdd, ramsey
from spinfilter.model.errors import InputError
from spinfilter.model.phases import PATTERNS, with_phases
from spinfilter.model.pulse import SHAPES, Pulse
from spinfilter.model.register import CONTROLS, Register, Spin
from spinfilter.model.sequence import Block, Sequence, alternating, cpmg, from_times, sliced

SPINS = (
    Spin("a", 50e3, 80e3),
    Spin("b", -200e3, 100e3, isotope="2H"),
    Spin("c", 20e3, 40e3, isotope="29Si"),
)
ONE, NONE = Register(0.04, spins=SPINS[:1]), Register(0.04)
FAULTY = Pulse(40e-9, detuning=1e6, amplitude_error=0.03)
SEQUENCES = {
    "xy8": with_phases(cpmg(35, 0.6e-6), "xy8"),
    "random": with_phases(cpmg(20, 0.6e-6), "random-xy8", seed=3),
    "alternating": with_phases(alternating(9, 3, half_spacing=0.6e-6), "xy4"),
    "sliced": with_phases(sliced([(3, 0.5e-6), (17, 0.7e-6), (1, 0.2e-6)]), "xy8"),
    "kdd": kdd(40, 0.5e-6),
    "axy": axy(3, 2e-6, coefficient=0.3),
    "ramsey": ramsey(1.1e-6),
    "ends on pulses": from_times([0, 1e-6, 3e-6], 3e-6),
    "long idle": from_times([100e-6], 100.1e-6),
}


def signal(register, sequence, pulse, **options):
    return pulsed_coherence(register.vectors, register.dimensions, sequence, pulse, **options)


@pytest.mark.parametrize("spins", [0, 1, 2, 3])
@pytest.mark.parametrize("name", SEQUENCES)
def test_rectangular_pulses_agree_with_qutip(name, spins):
    register, sequence = Register(0.04, spins=SPINS[:spins]), SEQUENCES[name]
    expected = reference.coherence(register, sequence, FAULTY)
    assert signal(register, sequence, FAULTY) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("control", CONTROLS)
def test_a_sweep_stretches_the_waits_and_not_the_pulses(control):
    register, sequence = Register(0.04, control, SPINS[::2]), with_phases(cpmg(8, 1e-6), "xy8")
    scales = np.linspace(0.02, 2, 150).reshape(3, 50)
    found = signal(register, sequence, FAULTY, scale=scales)
    for at in [(0, 0), (1, 14), (2, 49)]:
        expected = reference.coherence(register, sequence.scaled(scales[at]), FAULTY)
        assert found[at] == pytest.approx(expected, abs=1e-10)


def test_each_further_detuning_agrees_with_qutip():
    sequence, scales, offsets = SEQUENCES["alternating"], np.array([0.4, 1.3]), [0, -2.2e6, 7e5]
    rows = detuned_coherence(
        ONE.vectors, ONE.dimensions, sequence, FAULTY, scales, np.array(offsets)
    )
    for row, offset in zip(rows, offsets, strict=True):
        pulse = replace(FAULTY, detuning=FAULTY.detuning + offset)
        expected = [reference.coherence(ONE, sequence.scaled(scale), pulse) for scale in scales]
        assert row == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("spins", [1, 2])
@pytest.mark.parametrize("shape", ["gaussian", "hermite"])
def test_shaped_pulses_agree_with_an_ode_solver(shape, spins):
    curve = {
        "gaussian": lambda x: np.exp(-18 * x**2),
        "hermite": lambda x: (1 - 0.956 * 36 * x**2) * np.exp(-36 * x**2),
    }[shape]
    mean = curve((np.arange(100_000) + 0.5) / 100_000 - 0.5).mean()
    register, sequence = Register(0.04, spins=SPINS[:spins]), with_phases(cpmg(6, 6e-7), "xy4")
    pulse = replace(FAULTY, width=200e-9, shape=shape)
    expected = reference.coherence(register, sequence, pulse, lambda x: curve(x) / mean)
    assert signal(register, sequence, pulse) == pytest.approx(expected, abs=1e-7)


def test_a_pulse_of_many_nuclear_turns():
    register, pulse = Register(3.0, spins=(Spin("h", 2e5, 3e5, isotope="1H"),)), Pulse(1e-6)
    expected = reference.coherence(register, cpmg(3, 0.7e-6), pulse)
    assert signal(register, cpmg(3, 0.7e-6), pulse) == pytest.approx(expected, abs=1e-10)


blocks = st.builds(
    Block, st.lists(st.floats(1e-7, 2e-6), min_size=1, max_size=4), st.integers(1, 40)
)


@given(st.lists(blocks, min_size=1, max_size=3), st.sampled_from(PATTERNS[:5]))
def test_squaring_equals_playing_each_pulse(blocks, pattern):
    sequence = with_phases(Sequence(blocks), pattern)
    flat = replace(from_times(sequence.pulse_times, sequence.duration), phases=sequence.phases)
    assert signal(ONE, sequence, FAULTY) == pytest.approx(signal(ONE, flat, FAULTY), abs=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ["xy8", "random", "kdd", "ramsey", "ends on pulses", "long idle"])
def test_short_pulses_tend_to_ideal_ones(delft, name, shape):
    for register in (Register(0.04, spins=SPINS), replace(delft, spins=delft.spins + SPINS)):
        sequence = SEQUENCES[name]
        found = signal(register, sequence, Pulse(1e-15, shape=shape))
        assert found == pytest.approx(coherence(register, sequence), abs=1e-8)


def test_a_million_pulses():
    sequence = with_phases(cpmg(1_000_000, 0.55e-6), "xy8")
    assert signal(ONE, sequence, Pulse(1e-15)) == pytest.approx(coherence(ONE, sequence), abs=1e-6)


@pytest.mark.parametrize("pattern", PATTERNS[:5])
@pytest.mark.parametrize("pulses", [1, 2, 3, 8])
def test_no_nuclei_give_the_known_final_state(pulses, pattern):
    sequence = with_phases(cpmg(pulses, 250e-9), pattern)
    assert signal(NONE, sequence, Pulse(20e-9)) == pytest.approx(1, abs=1e-13)
    expected = reference.coherence(ONE, sequence, Pulse(20e-9))
    assert signal(ONE, sequence, Pulse(20e-9)) == pytest.approx(expected, abs=1e-10)


def test_errors_on_a_bare_control_have_their_closed_forms():
    assert signal(NONE, ramsey(1e-7), FAULTY) == pytest.approx(np.cos(0.2 * np.pi))
    about_y = replace(cpmg(10, 1e-6), phases=(np.pi / 2,))
    found = signal(NONE, about_y, Pulse(40e-9, amplitude_error=0.03))
    assert found == pytest.approx(np.cos(0.3 * np.pi))


def test_a_short_pulse_after_a_long_idle_is_played():
    sequence, pulse = SEQUENCES["long idle"], Pulse(20e-9, amplitude_error=0.2)
    about_y = replace(sequence, phases=(np.pi / 2,))
    assert signal(NONE, about_y, pulse) == pytest.approx(np.cos(0.2 * np.pi * sequence.pulses))


def test_overlapping_pulses_are_refused():
    with pytest.raises(InputError, match="spacing of 20 ns; the least spacing is 50 ns"):
        signal(ONE, cpmg(8, spacing=1e-6), Pulse(50e-9), scale=[1, 0.02])


def test_random_phases_shrink_false_harmonics_and_keep_the_true_dip():
    register, pulse = Register(0.0403, "-1,+1", (Spin("a", 0, 3e3),)), Pulse(250e-9)
    sequence = cpmg(224, 1 / (4 * register.dressed("a").frequency))
    scales = [1, 0.5, 0.75, 1.5]
    ideal = 1 - coherence(register, sequence, scale=scales)
    xy8 = 1 - signal(register, with_phases(sequence, "xy8"), pulse, scale=scales)
    patterns = (with_phases(sequence, "random-xy8", seed=seed) for seed in range(8))
    random = 1 - np.mean([signal(register, p, pulse, scale=scales) for p in patterns], axis=0)
    assert (ideal[1:] < 1e-3).all() and (xy8[1:] > 0.02).all()
    assert (random[1:] < xy8[1:] / 10).all()
    assert [xy8[0], random[0]] == pytest.approx([ideal[0]] * 2, abs=0.01) and ideal[0] > 1.99


@pytest.mark.parametrize(
    ("pattern", "pulse"),
    [
        ("xy8", Pulse(200e-9)),
        ("xy8", Pulse(100e-9, detuning=1e6, amplitude_error=0.03)),
        ("cpmg", Pulse(40e-9, amplitude_error=0.02)),
    ],
)
def test_the_mean_field_errs_by_under_a_fifth_of_the_pulses_effect(delft, pattern, pulse):
    names = ["C5", "C6", "C9", "C12", "C18", "C19"]
    register = replace(delft, spins=[delft.spins[delft.index(name)] for name in names])
    sequence, scales = with_phases(cpmg(32, 1e-6), pattern), np.linspace(2, 12, 41)
    exact = signal(register, sequence, pulse, scale=scales, most_states=64)
    error = abs(signal(register, sequence, pulse, scale=scales) - exact).max()
    assert not is_exact(register.dimensions)
    assert 0 < error < 0.2 * abs(coherence(register, sequence, scale=scales) - exact).max()


def test_the_mean_field_counts_a_pulse_error_once():
    idle = [Spin(f"idle{i}", 0, 0) for i in range(40)]
    sequence = with_phases(cpmg(10, 0.6e-6), "xy4")
    found = signal(Register(0.04, spins=[Spin("a", 0, 0), *idle]), sequence, FAULTY)
    assert found == pytest.approx(signal(NONE, sequence, FAULTY), abs=1e-12)
