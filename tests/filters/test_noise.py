import math

import numpy as np
import pytest
from filters import direct
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.signal import lfilter

from spinfilter.evolve.exact import coherence
from spinfilter.filters.noise import coherence_time, noise_decay
from spinfilter.infer.spectrum import spectrum as signal_of
from spinfilter.model.errors import InputError, SpinfilterWarning
from spinfilter.model.noise import (
    Bath,
    GaussianLineNoise,
    LorentzianLineNoise,
    Noise,
    OneOverFNoise,
    OrnsteinUhlenbeckNoise,
    TabulatedNoise,
    ToneNoise,
    WhiteNoise,
)
from spinfilter.model.register import Register, Spin
from spinfilter.model.sequence import alternating, cpmg, from_times, udd

SEQUENCES = {
    "ramsey": from_times([], 1.0),
    "hahn": cpmg(1, 0.5),
    "cpmg": cpmg(8, 1 / 16),
    "udd": udd(5, 1.0),
    "alternating": alternating(3, 2, half_spacing=0.08),
    "touching": from_times([0, 0.3, 0.3, 0.6, 0.601], 1.0),
}
SPECTRA = {
    "slow": OrnsteinUhlenbeckNoise(1.0, 30.0),
    "fast": OrnsteinUhlenbeckNoise(1.0, 0.02),
    "narrow line": GaussianLineNoise(1.0, 4.2, 0.01),
    "line": GaussianLineNoise(1.0, 4.2, 0.7),
    "line at zero": GaussianLineNoise(1.0, 0.0, 2.0),
    "wide line": GaussianLineNoise(1.0, 60.0, 40.0),
    "lorentzian": LorentzianLineNoise(1.0, 4.2, 0.3),
    "1/f": OneOverFNoise(1.0, 1.0, 1e-3),
    "1/f^3": OneOverFNoise(1.0, 3.0, 0.3),
    "high corner": OneOverFNoise(1e6, 2.0, 400.0),
    "table": TabulatedNoise((0.1, 3, 4, 4.001, 90), (5, 1, 9, 2, 0.5)),
    "far spike": TabulatedNoise((2000, 2004, 2004.5), (0, 1e6, 0)),
}


def brute_force(sequence, spectrum, corners):
    """A dense grid and a direct sum over the waits."""
    edges = np.unique(np.concatenate([np.geomspace(1e-4, 6000, 300), np.arange(6000), corners]))
    x, w = np.polynomial.legendre.leggauss(8)
    f = (edges[:-1, None] + np.diff(edges)[:, None] * (x + 1) / 2).ravel()
    chi, start = 0, 0
    for k, wait in enumerate(sequence.waits):
        chi += (-1) ** k * wait * np.sinc(f * wait) * np.exp(1j * np.pi * f * (2 * start + wait))
        start += wait
    return np.pi**2 * np.outer(np.diff(edges), w).ravel() @ (spectrum.density(f) * abs(chi) ** 2)


@pytest.mark.parametrize("spectrum", SPECTRA.values(), ids=SPECTRA)
@pytest.mark.parametrize("sequence", SEQUENCES.values(), ids=SEQUENCES)
def test_decay_matches_brute_force(sequence, spectrum):
    corners = [*np.linspace(4.1, 4.3, 30), 1e-3, 0.3, *getattr(spectrum, "frequencies", ())]
    found = noise_decay(sequence, [spectrum], scale=[0.013, 0, 1.0, 37.0])
    assert found[1] == 0
    assert found[2] == pytest.approx(brute_force(sequence, spectrum, corners), rel=1e-4)


@settings(max_examples=25)
@given(direct.sequences, st.sampled_from(list(SPECTRA.values())), st.floats(0.01, 3))
def test_scaling_is_stretching(sequence, spectrum, scale):
    swept = noise_decay(sequence, spectrum, scale=[[0.5, scale]])
    assert swept[0, 1] == pytest.approx(noise_decay(sequence.scaled(scale), spectrum), rel=1e-4)


@pytest.mark.parametrize("sequence", [*SEQUENCES.values(), cpmg(1000, 5e-4)])
def test_flat_spectra_are_white_and_spectra_add(sequence):
    flat = WhiteNoise(2.0), TabulatedNoise((0, 1e10), (2, 2)), OneOverFNoise(2.0, 1e-9, 1.0)
    for spectrum in flat:
        assert noise_decay(sequence, spectrum) == pytest.approx(
            2 * np.pi**2 * sequence.duration, 1e-4
        )
    assert noise_decay(sequence, flat) == pytest.approx(6 * np.pi**2 * sequence.duration, 1e-4)
    assert noise_decay(sequence, []) == 0


@pytest.mark.parametrize("width", [0, 1e-9, 1e-3])
def test_a_tone_on_a_narrow_peak(width):
    sequence = cpmg(100_000, 0.25e-6)
    expected = 2 * np.pi**2 * 9 * (2 / np.pi * sequence.duration) ** 2
    assert noise_decay(sequence, GaussianLineNoise(3, 1e6, width)) == pytest.approx(expected, 1e-6)


def test_a_tone_of_fixed_amplitude_is_the_mean_over_its_phase():
    sequence, tone, scales = cpmg(8, 0.25e-6), ToneNoise(2e5, 1e6), np.array([0.9, 0.97, 1, 1.2])
    edges = np.outer(scales, np.cumsum([0, *sequence.waits]))
    phases = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None, None]
    turned = np.diff(np.sin(2 * np.pi * 1e6 * edges + phases)) @ (-1.0) ** np.arange(9)
    expected = np.cos(2**0.5 * 2e5 / 1e6 * turned).mean(axis=0)
    register = Register(0.04, noise=Noise(control=[tone]))
    assert expected.min() < -0.3
    assert signal_of(register, sequence, scale=scales) == pytest.approx(expected, abs=1e-9)
    assert np.exp(-noise_decay(sequence, tone, scale=scales)) == pytest.approx(abs(expected))


def test_narrow_peaks_of_many_pulses_are_found():
    # Each peak holds 4/(π²·(2k + 1)²) of the filter's weight.
    sequence, k = cpmg(10_000, 0.25e-6), np.arange(1, 20_001, 2)
    for spectrum in (
        OneOverFNoise(1e6),
        GaussianLineNoise(1e3, 3.1e6, 2e5),
        TabulatedNoise((0.5e6, 2.9e6, 6e6), (1, 7, 0)),
    ):
        comb = 8 * sequence.duration * (spectrum.density(k * 1e6) / k**2).sum()
        assert noise_decay(sequence, spectrum) == pytest.approx(comb, rel=2e-3)


def test_a_steep_spectrum_with_a_tiny_cutoff():
    def integrand(f):
        return (np.sin(np.pi * f / 2) ** 2 * 2 / (np.pi * f)) ** 2 / f**2

    expected = 2 * np.pi**2 * quad(integrand, 0, 200, limit=1000)[0]
    assert noise_decay(cpmg(1, 0.5), OneOverFNoise(1, 2, 1e-9)) == pytest.approx(expected, 1e-6)


def test_unresolved_detail_is_reported(monkeypatch):
    monkeypatch.setattr("spinfilter.filters.broadband._most_panels", lambda _: 1000)
    table = TabulatedNoise((0, 1e5, 1e5 + 0.1, 1e5 + 0.2), (0, 0, 1e12, 0))
    with pytest.warns(SpinfilterWarning, match="too costly"):
        noise_decay(cpmg(4, 0.125), table)


@pytest.mark.parametrize("name", ["ramsey", "cpmg", "udd"])
def test_decay_matches_a_monte_carlo_of_trajectories(name):
    rng, sequence, shots, steps = np.random.default_rng(1), SEQUENCES[name], 6000, 400
    spectra = OrnsteinUhlenbeckNoise(0.35, 0.1), WhiteNoise(0.02), GaussianLineNoise(0.15, 4, 0.3)
    t, keep = (np.arange(steps) + 0.5) / steps, np.exp(-1 / steps / 0.1)
    kicks = rng.normal(size=(shots, steps)) * 0.35
    kicks[:, 1:] *= np.sqrt(1 - keep**2)
    detuning = lfilter([1], [1, -keep], kicks)
    detuning += rng.normal(size=(shots, steps)) * np.sqrt(0.02 * steps / 2)
    phases = 2 * np.pi * np.outer(rng.normal(4, 0.3, 500), t)
    tones = np.concatenate([np.cos(phases), np.sin(phases)]) * 0.15 / np.sqrt(500)
    detuning += rng.normal(size=(shots, 1000)) @ tones
    signs = (-1.0) ** np.searchsorted(sequence.pulse_times, t)
    signal = np.cos(2 * np.pi * detuning @ signs / steps)
    expected = np.exp(-noise_decay(sequence, spectra))
    assert 0.3 < expected < 0.8
    assert abs(signal.mean() - expected) < 3.5 * signal.std() / np.sqrt(shots)


@pytest.mark.parametrize("pulses", [1, 2, 7, 32, 1024])
def test_t2_grows_as_the_two_thirds_power(pulses):
    b, memory = 3.6e6, 25e-3
    found = coherence_time(cpmg(pulses, 1e-6), OrnsteinUhlenbeckNoise(b / (2 * np.pi), memory))
    assert found == pytest.approx((12 * memory / b**2) ** (1 / 3) * pulses ** (2 / 3), rel=0.01)


def test_t2_is_the_first_crossing_even_in_a_brief_collapse():
    sequence, white = cpmg(512, 1e-6), WhiteNoise(1.0)
    assert coherence_time(sequence, white) == pytest.approx(1 / np.pi**2, rel=1e-9)
    for line in GaussianLineNoise(700, 432e3, 0), TabulatedNoise((431.9e3, 432.1e3), (2500, 2500)):
        time = coherence_time(sequence, [white, line])
        assert time == pytest.approx(256 / 432e3, rel=2e-3)
        before = np.linspace(0, time, 20_000) / sequence.duration
        decay = noise_decay(sequence, [white, line], scale=before)
        assert decay[-1] == pytest.approx(1, abs=1e-5) and decay[:-1].max() < 1
    assert coherence_time(sequence, GaussianLineNoise(1, 432e3, 0)) == math.inf


def test_a_bath_acts_like_the_spins_it_stands_for():
    sequence, scale = cpmg(32, 1e-6), np.linspace(2.7, 3.1, 200)
    a_par = 1.5e3 * np.random.default_rng(0).normal(size=2000)
    spins = [Spin(str(k), a, 15e3 / np.sqrt(len(a_par))) for k, a in enumerate(a_par)]
    listed = coherence(Register(0.04035, spins=spins), sequence, scale=scale)
    spectra = Register(0.04035, bath=Bath(15e3, 1.5e3)).control_spectra
    assert listed.min() < 0.7
    assert_allclose(np.exp(-noise_decay(sequence, spectra, scale=scale)), listed, atol=0.01)


def test_refusals():
    with pytest.raises(InputError, match="negative"):
        noise_decay(cpmg(2, 1), WhiteNoise(1), scale=-1)
    with pytest.raises(InputError, match="noise spectra, not float"):
        noise_decay(cpmg(2, 1), [1.0])
