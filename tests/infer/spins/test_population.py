"""The fit's prior, its probabilities, and what the register keeps of its other hypotheses."""

from dataclasses import replace

import numpy as np
import pytest
from infer.spins.simulated import FIELD, assert_recovered, measure, quick_fit, register, sure

import spinfilter as sf
from spinfilter.infer.spins.prior import NATURAL, SpinPrior
from spinfilter.model.hosts import spin_density


@pytest.mark.filterwarnings("ignore:The point dipole fails")
def test_the_prior_counts_the_spins_of_random_lattices():
    centres = [sf.random_register(FIELD, seed=seed, radius=1.6e-9) for seed in range(60)]
    spins = np.array([(s.a_par, s.a_perp) for centre in centres for s in centre.spins])
    size, angle = np.meshgrid(np.geomspace(2e4, 2e5, 200), np.linspace(0, np.pi, 200))
    density = spin_density(size * np.cos(angle), size * np.sin(angle), NATURAL.scale, 0.0)
    expected = np.mean(density * size**2) * np.log(10) * np.pi
    assert np.sum(abs(np.log10(np.hypot(*spins.T) / 2e4) - 0.5) < 0.5) / 60 == pytest.approx(
        expected, rel=0.1
    )


def test_host_and_abundance_set_the_number_of_spins():
    assert SpinPrior.of("diamond", "13C", 0.00011, None).scale == pytest.approx(NATURAL.scale / 100)
    silicon = 4.82e28 * 0.047 * 8.4655 / (1.763e29 * 0.011 * 10.7084)
    assert SpinPrior.of("SiC", "29Si", None, None).scale == pytest.approx(
        silicon * NATURAL.scale, rel=1e-3
    )


def test_a_table_of_sites_decides_between_aliases_though_it_is_off():
    trace = measure(register([(-250, 80)], field=0.01), 1, us=(0.2, 40), points=200, noise=0.02)
    trace, far = replace(trace, quantity="coherence"), [(3e3, 1e3), (-60e3, 20e3), (9e5, 2e5)]
    blind = sf.fit(trace, field=0.01, max_coupling=5e5)
    told = sf.fit(trace, field=0.01, max_coupling=5e5, sites=[(-260e3, 77e3), *far])
    assert blind.spins[0].a_par == pytest.approx(36e3, abs=3e3) and not sure(blind)
    assert told.spins[0].a_par == pytest.approx(-250e3, abs=3e3)
    # What the blind fit does not list, it keeps.
    (other,) = (each for each in blind.register.alternatives if each.reason == "alias")
    assert other.replaces == ("C1",) and other.spins[0].a_par == pytest.approx(-250e3, abs=3e3)
    assert other.probability == pytest.approx(1 - blind.spins[0].probability, abs=0.03)


@pytest.mark.parametrize("seed", [1, 2])
def test_two_close_spins_are_not_one_confident_spin(seed):
    centre = register([(50, 44), (50 + 1.5 * seed, 37), (-30, 25)], bath=sf.Bath(2e4, 2e3))
    trace = measure(centre, 16, us=(0.3, 8), points=600, noise=0.08, seed=seed)
    result = quick_fit(replace(trace, signal=86 + 14 * trace.signal))
    assert all(spin.a_perp < 50e3 for spin in sure(result))


def test_spins_on_equivalent_sites_are_twins_that_no_gate_tells_apart():
    result = quick_fit(measure(register([(46, 65), (46, 65), (-30, 25)]), us=(0.5, 14)))
    first, second, _ = sure(result)
    assert (first.a_par, first.a_perp) == (second.a_par, second.a_perp)
    assert abs(first.a_perp - 65e3) < 3 * first.a_perp_error < 1e3
    assert any("equivalent sites" in warning for warning in result.warnings)
    gate = sf.design(result.register, first.name, family="cpmg", max_duration=2e-4)
    assert gate.score_interval[1] < 0.8


def test_a_weak_spin_is_twins_as_often_as_the_lattice_makes_them():
    """Its dips cannot tell. Of natural diamond's spins, one in twenty has a twin."""
    result = quick_fit(measure(register([(-60, 9)]), us=(0.5, 14), noise=0.01), signal="coherence")
    pairs = (each for each in result.register.alternatives if len(each.spins) == 2)
    (twins,) = (each for each in pairs if each.spins[0].a_par == each.spins[1].a_par)
    assert twins.spins[0].a_perp == pytest.approx(9e3 / 2**0.5, rel=0.05)
    assert 0.003 < twins.probability < 0.04


def test_a_missing_strong_spin_does_not_pass_for_counting_noise():
    centre = register([(-3600, 5090), (163, 293)], field=0.045)
    trace = measure(centre, 32, us=(0.5, 5), points=450, noise=0)
    counts = np.random.default_rng(0).poisson(86_000 + 14_000 * trace.signal)
    result = quick_fit(replace(trace, signal=counts), field=0.045, max_coupling=4e5)
    assert any("well above the noise" in warning for warning in result.warnings)
    assert all(abs(spin.a_perp / 293e3 - 1) < 0.1 for spin in sure(result))


def test_a_tilted_spin_under_many_pulses_finds_its_field():
    centre = register([(-62.7, 63.4)], field=73.8e-4)
    result = quick_fit(measure(centre, 256, us=(1, 7), points=250), field=73.68e-4)
    assert_recovered(result, centre)
    assert abs(result.register.field - centre.field) < 4 * result.register.field_error


def test_a_weak_spin_does_not_pass_for_a_bath_far_from_the_field():
    centre = register([(-33.6, 25.4), (31.1, 12)], field=0.032)
    result = quick_fit(measure(centre, us=(0.1, 2.9), points=450, noise=0.02), field=0.032)
    assert result.register.bath is None
    assert [round(spin.a_perp / 1e3) for spin in result.spins] == pytest.approx([25, 12], abs=1)


def test_a_spin_that_moved_within_its_errors_keeps_its_name():
    known = sf.Spin("mine", -47.5e3, 40.6e3, a_par_error=2.1e3)
    result = quick_fit(
        measure(register([(-52.5, 41.3)])), known=sf.Register(FIELD, spins=[known]), field_error=0
    )
    assert [spin.name for spin in result.spins] == ["mine"] and not result.warnings


def test_a_held_spins_error_reaches_the_field_and_the_others():
    held = sf.Spin("B", -41e3, 50e3, a_par_error=1e3)
    trace = measure(register([(62, 33), (-40, 50)]), points=400)
    result = quick_fit(trace, known=sf.Register(FIELD, spins=[held]), hold=["B"])
    assert 0.7 < abs(result.register.field - FIELD) / result.register.field_error < 1.4
    assert 0.7 < abs(result.spins[1].a_par - 62e3) / result.spins[1].a_par_error < 1.4


def test_noise_of_unknown_scale_rules_out_no_spin():
    flat = measure(register([]), points=200)
    assert quick_fit(flat).register.unseen.a_perp == 9e4
    assert quick_fit(replace(flat, quantity="coherence")).register.unseen.a_perp < 1e4


def test_counts_are_weighted_as_poissons():
    clean = measure(register([(60, 45)]), points=400, noise=0)
    mean = 31 + 30 * clean.signal
    counts = replace(clean, signal=np.random.default_rng(0).poisson(mean))
    traces = counts, replace(counts, error=mean**0.5), replace(counts, error=1 + 0 * mean)
    ours, exact, even = (quick_fit(trace, field_error=0).spins[0].a_par for trace in traces)
    assert abs(ours - exact) < abs(even - exact) / 4


def test_a_trace_that_hardly_shows_its_contrast_takes_the_others():
    centre = register([(60, 35)])
    deep, flat = measure(centre, points=500), measure(centre, 2, us=(2.1, 2.4), points=60, seed=1)
    traces = [replace(t, signal=86 + 14 * t.signal) for t in (deep, flat)]
    assert quick_fit(traces).traces[1].contrast == pytest.approx(14, rel=0.25)


def test_a_shared_decay_is_one_time_for_sweeps_of_any_length():
    traces = [measure(register([(60, 35)]), n, points=300, seed=n) for n in (16, 32)]
    traces = [replace(t, signal=t.signal * np.exp(-((t.duration / 7e-4) ** 2))) for t in traces]
    first, second = quick_fit(traces, shared=["decay_time"]).traces
    assert first.decay_time == second.decay_time == pytest.approx(7e-4, rel=0.05)
    fixed = quick_fit(traces, fixed={"decay_time": "0.7 ms", "contrast": [1.0, None]}).traces
    assert [t.decay_time for t in fixed] == [7e-4, 7e-4] and fixed[0].contrast == pytest.approx(1)
    assert fixed[1].decay_exponent == pytest.approx(2, abs=0.2)
