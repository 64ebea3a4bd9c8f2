"""Noise fits, on traces made in the time domain and so without the filter."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from spinfilter.files.register import load_register, register_from_table
from spinfilter.filters.noise import noise_decay
from spinfilter.infer.noise.fit import fit_noise
from spinfilter.model.errors import InputError
from spinfilter.model.measurement import Trace
from spinfilter.model.noise import OneOverFNoise
from spinfilter.model.sequence import cpmg

SMOOTH = np.geomspace(0.3e-6, 100e-6, 30)
FINE = np.linspace(1.5e-6, 3.2e-6, 80)
SIGMA = 0.02


def from_correlation(twice_integrated):
    """−ln L = ½⟨φ²⟩, from G with G'' = ⟨δ(t)δ(0)⟩, summed over the steps of the switching."""

    def decay(pulses, half_spacing):
        edges = np.array([0, *range(1, 2 * pulses, 2), 2 * pulses])
        steps = np.diff((-1.0) ** np.arange(pulses + 1), prepend=0, append=0)
        lags = np.abs(edges[:, None] - edges) * half_spacing[:, None, None]
        return -2 * np.pi**2 * (twice_integrated(lags) @ steps @ steps)

    return decay


def white(level):
    return lambda pulses, half_spacing: np.pi**2 * level * 2 * pulses * half_spacing


def lorentzian(rms, time):
    return from_correlation(lambda t: (rms * time) ** 2 * (np.expm1(-t / time) + t / time))


def line(rms, centre, width):
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    omega = 2 * np.pi * (centre + width * nodes)
    shares = rms**2 * weights / weights.sum() / omega**2
    return from_correlation(lambda t: (1 - np.cos(t[..., None] * omega)) @ shares)


def simulate(*decays, times=SMOOTH, pulses=(1, 8, 32), seed=0):
    generator, traces = np.random.default_rng(seed), []
    for count in pulses:
        signal = np.exp(-sum((decay(count, times) for decay in decays), 0 * times))
        signal += generator.normal(0, SIGMA, times.size)
        error = np.full(times.size, SIGMA)
        traces.append(Trace(times, signal, error, pulses=count, quantity="coherence"))
    return traces


def assert_recovers(fit, *expected):
    found = [p for p in fit.parameters if p.name != "field"]
    for parameter, value in zip(found, expected, strict=True):
        assert parameter.determined and abs(parameter.value - value) < 3.5 * parameter.error
        assert parameter.error < 0.2 * value


@pytest.fixture(scope="module")
def bath():
    return simulate(line(25e3, 432e3, 2e3), white(100), times=FINE, pulses=(8, 32))


def test_kinds_and_values_are_found_blind(bath):
    flat = fit_noise(simulate(white(500)))
    assert_recovers(flat, 500)
    assert not flat.warnings
    assert_recovers(fit_noise(simulate(lorentzian(15e3, 8e-6))), 15e3, 8e-6)
    fit = fit_noise(bath)
    assert_recovers(fit, 100, 25e3, 432e3, 2e3)
    assert fit.parameters[-1].value == pytest.approx(432e3 / 10.7084e6, abs=0.3e-4)
    assert fit.rms == pytest.approx([SIGMA] * 2, rel=0.2)
    assert fit.reduced_chi_squared == pytest.approx(1, abs=0.3)


def test_a_line_is_found_at_a_high_order():
    times = np.linspace(40e-6, 41e-6, 250)
    traces = simulate(line(40e3, 2.1e6, 200), times=times, pulses=(8, 16))
    centre = fit_noise(traces, kinds=["gaussian-line"]).spectra[0].centre
    assert centre == pytest.approx(2.1e6, abs=200)


def test_the_exponent_of_a_power_law():
    noise = OneOverFNoise(3e8, 1.2)
    traces = simulate(lambda n, times: noise_decay(cpmg(n, 1.0), noise, scale=times))
    assert fit_noise(traces, kinds=["1/f"]).spectra[0].exponent == pytest.approx(1.2, abs=0.05)


def test_a_table_follows_the_spectrum_where_it_is_determined():
    fit = fit_noise(simulate(lorentzian(15e3, 8e-6)), kinds=["table"])
    rows = [p for p in fit.parameters if p.determined]
    assert len(rows) >= 3
    for row in rows:
        true = 4 * 15e3**2 * 8e-6 / (1 + (2 * np.pi * row.frequency * 8e-6) ** 2)
        assert abs(row.value - true) < 0.25 * true + 2 * row.error
    (trace, *_), (model, *_) = fit.traces, fit.models
    decay = noise_decay(cpmg(trace.pulses, 1.0), fit.spectra, scale=trace.half_spacing)
    assert np.exp(-decay) == pytest.approx(model, abs=1e-4)


def test_uncertainties_match_the_scatter_of_repeated_fits():
    scores = []
    for seed in range(30):
        traces = simulate(lorentzian(15e3, 8e-6), pulses=(1, 8), seed=seed)
        rms, time = fit_noise(traces, kinds=["ornstein-uhlenbeck"]).parameters
        scores += [(rms.value - 15e3) / rms.error, (time.value - 8e-6) / time.error]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.parametrize(
    ("signal", "offset", "contrast"), [("probability", 0.5, 0.5), ("raw", 900, -200)]
)
def test_other_signals_without_error_bars(signal, offset, contrast):
    traces = [
        Trace(t.half_spacing, offset + contrast * t.signal, pulses=t.pulses)
        for t in simulate(lorentzian(15e3, 8e-6))
    ]
    assert_recovers(fit_noise(traces, kinds=["ornstein-uhlenbeck"], signal=signal), 15e3, 8e-6)


def test_a_probability_or_counts_do_not_pass_for_coherence():
    traces = simulate(white(500))
    halved = [Trace(t.half_spacing, (1 + t.signal) / 2, pulses=t.pulses) for t in traces]
    fit = fit_noise(halved, kinds=["white"])
    assert "taken as the probability" in fit.warnings[0]
    assert_recovers(fit, 500)
    early = [t.subset(t.duration < 60e-6) for t in halved[:2]]
    assert "may be the probability" in fit_noise(early, kinds=["white"]).warnings[0]
    with pytest.raises(InputError, match="`signal=raw`"):
        fit_noise([replace(t, signal=900 * t.signal) for t in traces])


def test_what_the_traces_leave_open_is_said(bath):
    slow = fit_noise(simulate(lorentzian(5e5, 0.1)), kinds=["ornstein-uhlenbeck"])
    (spectrum,) = slow.spectra
    assert not any(parameter.determined for parameter in slow.parameters)
    assert "do not determine the rms or correlation_time" in slow.warnings[0]
    assert spectrum.rms**2 / spectrum.correlation_time == pytest.approx(5e5**2 / 0.1, rel=0.1)
    assert not fit_noise(simulate(white(1e8)), kinds=["white"]).parameters[0].determined
    assert "The fit is poor" in fit_noise(bath, kinds=["white"]).warnings[0]
    assert not fit_noise(bath, kinds=["gaussian-line", "white"]).warnings


def test_scatter_alone_gives_no_noise():
    fit = fit_noise(simulate())
    assert fit.spectra == () and "no decay" in fit.warnings[0]


def test_refusals(bath):
    with pytest.raises(InputError, match="did you mean 'gaussian-line'"):
        fit_noise(bath, kinds=["gaussian"])
    with pytest.raises(InputError, match="number of π pulses"):
        fit_noise([replace(bath[0], pulses=None)])
    with pytest.raises(InputError, match="number of points"):
        fit_noise([])


@pytest.fixture
def command(cli, bath):
    rows = [
        f"{t.pulses},{x},{y},{SIGMA}" for t in bath for x, y in zip(FINE, t.signal, strict=True)
    ]
    Path("bath.csv").write_text("\n".join(["pulses,half_spacing_s,coherence,error", *rows]))
    return lambda *options: cli("noise", "bath.csv", "--kinds", "white,gaussian-line", *options)


def test_the_command_writes_a_table_that_a_register_takes(command):
    _, found = command("--json", "-o", "noise.toml", "--plot", "noise.png").json["spectra"]
    assert found["field"] == pytest.approx(403.42e-4, abs=4 * found["field_error"])
    table = tomllib.loads(Path("noise.toml").read_text("utf-8"))
    register = register_from_table({"field": "403 G", "control": "0,-1"} | table)
    assert register.noise.control[1].centre == found["centre"]
    assert Path("noise.png").stat().st_size > 10_000


def test_the_command_merges_into_a_copy(command, delft_file, delft):
    run = command("--register", delft_file, "-o", "copy.toml")
    copy = load_register("copy.toml")
    assert "field for 13C" in run.out and "count twice" in run.err
    assert (copy.spins, len(copy.noise.control)) == (delft.spins, 2)
    assert "is also an input" in command("--register", "copy.toml", "-o", "copy.toml").error
    assert "needs -o" in command("--register", "copy.toml").error


def test_a_real_bath_gives_its_field(cli, lab_data):
    counts = (1, 8, 16, 24, 32, 40, 48)
    files = [lab_data / "bath_noise" / f"N{count}.dat" for count in counts]
    options = "--pulses", ",".join(map(str, counts)), "--half-spacing-in", "us", "--json"
    (field,) = [s["field"] for s in cli("noise", *files, *options).json["spectra"] if "field" in s]
    assert field == pytest.approx(403.7e-4, abs=1e-4)
