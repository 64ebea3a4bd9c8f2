"""Data that a wrong model fits nearly as well as the true one, so that a search can end there."""

from dataclasses import replace

import numpy as np
import pytest
from infer.spins.simulated import (
    FIELD,
    assert_recovered,
    measure,
    quick_fit,
    register,
    sure,
    tilted_nv,
)

from spinfilter.infer.spectrum import spectrum
from spinfilter.infer.spins.fit import fit
from spinfilter.model.measurement import Trace
from spinfilter.model.noise import Bath, GaussianLineNoise, Noise


def is_true(found, centre):
    return any(
        (found.a_par, found.a_perp) == pytest.approx((spin.a_par, spin.a_perp), rel=0.15, abs=2e3)
        for spin in centre.spins
    )


def count_sweep(centre, seed):
    """On the first spin's second resonance."""
    counts, spacing = np.arange(2, 130, 4), 3 / (4 * centre.dressed("S0").frequency)
    signal = [spectrum(centre, pulses=int(count), half_spacing=spacing) for count in counts]
    return Trace(spacing, np.random.default_rng(seed).normal(signal, 0.02), pulse_counts=counts)


@pytest.mark.parametrize(
    ("khz", "field", "pulses", "us", "points"),
    [
        ([(310.7, 281.3), (92.6, 51.6), (-77.1, 86.5)], 0.0173, 2, (0.4, 23.4), 416),
        ([(-110.6, 44.5), (-10.1, 6.2), (-49.6, 17.5), (-62.8, 18.6)], 0.0043, 16, (1.6, 26), 300),
    ],
)
def test_strong_spins_whose_signals_overlap_everywhere(khz, field, pulses, us, points):
    centre = register(khz, field=field)
    result = fit(
        measure(centre, pulses, us=us, points=points, noise=0.02), field=field, max_coupling=1e6
    )
    assert result.rms[0] < 0.022
    assert len(result.spins) == len(khz) and all(is_true(spin, centre) for spin in result.spins)


def test_two_pulses_hardly_tell_a_strong_spin_from_its_sideband():
    centre = register([(1669, 400)], field=0.01745)
    trace = measure(centre, 2, us=(0.39, 9.4), points=900, noise=0.024)
    result = fit(replace(trace, quantity="coherence"), field=0.01745)
    assert [spin.verdict for spin in result.spins] == ["alias"]


def test_one_stray_dip_is_no_strong_spin():
    trace = measure(register([]), 64, us=(0.3, 1.2), points=300, noise=0.01)
    dip = 0.5 * np.sinc(64 * (trace.half_spacing / 0.9e-6 - 1) / 2) ** 2
    result = fit(replace(trace, signal=trace.signal - dip, quantity="coherence"), field=FIELD)
    assert result.spins and not sure(result)


def test_a_sweep_of_the_count_takes_no_dips_from_the_scan():
    centre = register([(56.5, 29.3), (-65.3, 58.9)], field=0.0293)
    swept = count_sweep(centre, 1)
    scan = measure(centre, 16, us=(0.24, 12), points=400, noise=0.04)
    # A slow drift, which the model cannot follow, makes the verdict ask for several dips.
    drift = 0.04 * np.sin(scan.half_spacing / 4e-7)
    assert_recovered(
        quick_fit([replace(scan, signal=scan.signal + drift), swept], field=0.0293), centre
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_sweep_of_the_count_settles_what_one_shallow_dip_leaves_open(seed):
    centre = register([(31.6, 33.3)], field=0.0509, bath=Bath(12e3, 2e3))
    traces = measure(centre, 16, us=(0.14, 3.2), points=450, seed=seed), count_sweep(centre, seed)
    result = fit(
        [replace(t, signal=86 + 14 * t.signal) for t in traces], field=0.051, max_coupling=3e5
    )
    (spin,) = sure(result)
    assert spin.a_perp == pytest.approx(33.3e3, rel=0.03) and not result.rivals


def test_a_carbon_that_imitates_the_whole_nitrogen_loses_to_it():
    centre = register([(-18, 21)], field=0.0707)
    trace = measure(centre, us=(0.1, 3.5), points=300, noise=0.017)
    own = spectrum(tilted_nv("15N", 0.0707, 0.078), pulses=32, half_spacing=trace.half_spacing)
    result = fit(replace(trace, signal=trace.signal * own, quantity="coherence"), field=0.0707)
    assert [r.isotope for r in result.rivals] == ["15N"] and all(
        is_true(s, centre) for s in sure(result)
    )


def test_a_close_look_at_the_nitrogen_gives_no_carbon():
    times = np.linspace(0.1e-6, 0.26e-6, 120)
    signal = spectrum(tilted_nv("15N", 0.0632, 0.0415), pulses=16, half_spacing=times)
    counts = 0.87 - 0.13 * np.random.default_rng(0).normal(signal, 0.014)
    result = fit(Trace(times, counts, pulses=16), field=0.063)
    assert not sure(result) and [rival.isotope for rival in result.rivals] == ["15N"]


@pytest.mark.parametrize("seed", [0, 2])
def test_protons_at_the_nitrogens_frequency_are_named_alone(seed):
    protons = GaussianLineNoise(3.8e5, 0.0962 * 42.577e6, 5e3)
    centre = replace(register([], field=0.0962), noise=Noise(control=[protons]))
    trace = measure(centre, 8, us=(0.0485, 0.08), points=120, noise=0.025, seed=seed)
    result = fit(trace, field=0.0962)
    assert not result.spins and [rival.isotope for rival in result.rivals] == ["1H"]


def test_a_strong_spin_at_the_baths_frequency_is_confident():
    centre = register([(-5.1, 62.9)], bath=Bath(3e4, 2e3))
    (spin,) = sure(quick_fit(measure(centre, us=(1, 12), points=1000)))
    assert is_true(spin, centre)


def test_a_delay_does_not_give_the_protons_dip_to_the_nitrogen():
    protons = GaussianLineNoise(8.7e4, 0.0375 * 42.577e6, 7e3)
    centre = replace(register([], field=0.0375), noise=Noise(control=[protons]))
    trace = measure(centre, 16, us=(0.1244, 0.2053), points=120, noise=0.044, seed=6)
    faded = trace.signal * np.linspace(0.85, 0.55, 120)
    result = fit(replace(trace, signal=faded, quantity="coherence"), field=0.0375)
    assert [rival.isotope for rival in result.rivals] == ["1H"] and not result.delay


def test_a_sweep_of_the_count_shows_two_spins_that_the_scan_takes_for_one():
    scan = measure(register([(56.5, 40)]), 16, us=(0.2, 12), points=900)
    # Two spins of the same total power, whose dips in the scan would be nearly the same.
    pair = register([(56.5, 22), (56.5, 33)])
    result = quick_fit([replace(t, quantity="coherence") for t in (scan, count_sweep(pair, 0))])
    assert sorted(spin.a_perp for spin in result.spins) == pytest.approx([22e3, 33e3], abs=1e3)
