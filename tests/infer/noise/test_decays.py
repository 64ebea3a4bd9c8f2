"""T₂ of each trace, the recognition of raw signals, and lines that are not there."""

from pathlib import Path

import numpy as np
import pytest

from spinfilter.files.measurement import load_traces
from spinfilter.infer.noise.fit import fit_noise
from spinfilter.model.measurement import Trace

CASES = Path(__file__).parents[2] / "files" / "cases"
T2 = 200e-6


def echo(seed=0, *, end=2.5, points=60, power=2.0, levels=(0, 1), collapse=lambda tau: 1, **stated):
    tau = np.linspace(0, end * T2 / 2, points + 1)[1:]
    signal = np.exp(-((2 * tau / T2) ** power)) * collapse(tau)
    signal += np.random.default_rng(seed).normal(0, 0.02, points)
    return Trace(tau, levels[0] + levels[1] * signal, pulses=1, **stated)


def kinds(result):
    return [spectrum["kind"] for spectrum in result["spectra"]]


def test_an_echo_of_raw_fluorescence_has_no_line(cli):
    result = cli("noise", CASES / "echo_fluorescence.csv", "--pulses", 1, "--json").json
    (trace,) = result["traces"]
    assert "gaussian-line" not in kinds(result) and trace["quantity"] == "raw"
    assert (
        trace["t2"] == pytest.approx(400e-6, abs=2 * trace["t2_error"])
        and trace["t2_error"] < 20e-6
    )
    assert (trace["exponent"], trace["contrast"]) == pytest.approx((3, 0.14), rel=0.1)


def test_traces_against_the_total_time(cli):
    files = [CASES / f"total_time_{count}.csv" for count in (1, 8, 32)]
    result = cli("noise", *files, "--pulses", "1,8,32", "--json", "--plot", "n.svg").json
    (noise,) = result["spectra"]
    assert (noise["rms"], noise["correlation_time"]) == pytest.approx((15e3, 20e-6), rel=0.07)
    # Slow noise: T₂³ = 12·N²·correlation_time/(2π·rms)².
    slow = (12 * 32**2 * 20e-6 / (2 * np.pi * 15e3) ** 2) ** (1 / 3)
    assert result["traces"][2]["t2"] == pytest.approx(slow, rel=0.03)
    assert result["t2_scaling"]["power"] == pytest.approx(0.62, abs=0.04)
    assert not any(trace["revival_frequency"] for trace in result["traces"])
    assert "N^(0.6" in cli("noise", *files, "--pulses", "1,8,32", "--duration-in", "us").out


def test_revivals_give_the_envelope_and_one_line(cli):
    result = cli("noise", CASES / "echo_revivals.csv", "--pulses", 1, "--json").json
    assert result["traces"][0]["t2"] == pytest.approx(300e-6, rel=0.05)
    assert [s["field"] for s in result["spectra"] if "field" in s] == pytest.approx(
        [40e-4], rel=0.01
    )


def test_the_revivals_of_single_nuclei():
    """The exact echo of each weakly coupled nucleus, multiplied over a bath."""
    along, across = np.random.default_rng(1).normal(0, 3e3, (2, 300, 1))
    other = np.hypot(43e3 + along, across)

    def collapse(tau):
        beats = np.sin(np.pi * 43e3 * tau) * np.sin(np.pi * other * tau)
        return np.prod(1 - 2 * (across / other * beats) ** 2, axis=0)

    (decay,) = fit_noise([echo(points=250, levels=(0.8, 0.2), collapse=collapse)]).decays
    assert (decay.t2, decay.revival_frequency) == pytest.approx((T2, 43e3), rel=0.04)


def test_errors_match_the_scatter_and_no_line_is_invented():
    scores = []
    for seed, power in enumerate(np.linspace(1, 4, 12)):
        levels = [(0, 1), (0.75, 0.25), (900, -200)][seed % 3]
        fit = fit_noise([echo(seed, power=power, levels=levels)])
        (decay,) = fit.decays
        assert all(parameter.kind != "gaussian-line" for parameter in fit.parameters)
        assert fit.traces[0].quantity == ("raw" if seed % 3 else "coherence")
        scores += [
            (decay.t2 - T2) / decay.t2_error,
            (decay.exponent - power) / decay.exponent_error,
        ]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_a_line_that_is_asked_for_but_not_shown_is_pointed_out():
    fit = fit_noise([echo(quantity="coherence")], kinds=["Gaussian-Line"])
    assert any("do not show that line" in warning for warning in fit.warnings)


def test_a_trace_that_stops_early_gives_no_t2_unless_its_levels_are_known():
    assert fit_noise([echo(end=0.55)]).decays[0].t2 is None
    assert fit_noise([echo(end=0.01, quantity="coherence")]).decays[0].t2 is None
    known = fit_noise([echo(end=0.55, quantity="coherence")])
    assert known.decays[0].t2 == pytest.approx(T2, rel=0.1)
    assert "extrapolated" in known.warnings[-1]


def test_a_sweep_of_the_pulse_count():
    counts = np.arange(2, 200, 4)
    signal = np.exp(-2 * counts * 1e-6 / T2)
    fit = fit_noise([Trace(1e-6, signal, np.full(50, 0.01), pulse_counts=counts)])
    assert (fit.decays[0].t2, fit.decays[0].exponent) == pytest.approx((T2, 1), rel=1e-3)
    assert fit.spectra[0].level == pytest.approx(1 / (np.pi**2 * T2), rel=1e-3)


def test_several_traces_of_raw_fluorescence_give_their_noise():
    traces = [
        Trace(t.half_spacing, 0.8 + 0.2 * t.signal, pulses=count)
        for count in (1, 8, 32)
        for t in load_traces(CASES / f"total_time_{count}.csv", pulses=count)
    ]
    fit = fit_noise(traces)
    (noise,) = fit.spectra
    assert fit.traces[0].quantity == "raw"
    assert (noise.rms, noise.correlation_time) == pytest.approx((15e3, 20e-6), rel=0.15)


@pytest.mark.parametrize(
    "flaw",
    [lambda tau: np.where(tau == tau[0], 0.5, 1), lambda tau: 0.8 + 0.2 * np.exp(-30 * tau / T2)],
    ids=["a bad first point", "a quick first drop"],
)
def test_a_flaw_at_the_start_is_neither_a_line_nor_a_revival(flaw):
    fit = fit_noise([echo(points=120, levels=(900, -200), collapse=flaw)])
    assert all(parameter.kind != "gaussian-line" for parameter in fit.parameters)
    assert fit.decays[0].revival_frequency is None
    assert fit.decays[0].t2 == pytest.approx(T2, rel=0.08)


def test_stray_points_do_not_make_a_small_signal_a_coherence():
    strays = np.where(np.isin(np.arange(60), (8, 15)), 0.2, 1)
    fit = fit_noise([echo(levels=(0.3, 0.1), collapse=lambda tau: strays)])
    assert fit.traces[0].quantity == "raw"
    assert fit.decays[0].t2 == pytest.approx(T2, rel=0.1)


def test_fluorescence_that_stops_short_determines_nothing_and_says_what_to_give():
    fit = fit_noise([echo(end=0.7, levels=(0.8, 0.2))])
    assert fit.parameters and not any(parameter.determined for parameter in fit.parameters)
    assert fit.decays[0].t2 is None
    assert "cannot tell what the signal is" in fit.warnings[0] and "dark" in fit.warnings[-1]


def test_a_raw_trace_that_barely_shows_its_floor_is_pointed_out():
    fit = fit_noise([echo(end=1.3, power=3, levels=(900, 200))], kinds=["white"])
    assert fit.decays[0].t2 and "before its floor is sure" in fit.warnings[-1]


@pytest.mark.parametrize(
    ("coherence", "levels"),
    [
        (lambda t: 0.5 * np.exp(-6 * t) + 0.5 * np.exp(-t), (0, 1)),
        (lambda t: 0.4 * np.exp(-5 * t) + 0.6 * np.exp(-(t**2)), (0.7, 0.3)),
        (lambda t: np.exp(-t - t**4), (0, 1)),
    ],
)
def test_t2_of_two_rates_is_the_time_to_fall_to_1_over_e(coherence, levels):
    times, fine = np.linspace(0.02, 3, 100), np.linspace(0, 1, 10_000)
    signal = coherence(times) + np.random.default_rng(0).normal(0, 0.01, 100)
    trace = Trace(times * T2 / 2, levels[0] + levels[1] * signal, pulses=1)
    fit = fit_noise([trace], kinds=["white"], signal="raw" if levels[0] else "coherence")
    (decay,), truth = fit.decays, T2 * fine[np.argmax(coherence(fine) < 1 / np.e)]
    assert (
        decay.t2 == pytest.approx(truth, abs=2.5 * decay.t2_error) and decay.t2_error < 0.1 * truth
    )
    assert decay.exponent is None and "two rates (probability" in str(fit.warnings)


def test_photon_counts_have_poisson_errors():
    times = np.linspace(0.02, 3, 100)
    counts = np.random.default_rng(0).poisson(20 + 400 * np.exp(-times))
    fit = fit_noise([Trace(times * T2 / 2, counts, pulses=1)], kinds=["white"])
    assert fit.traces[0].error == pytest.approx(np.sqrt(fit.models[0]), rel=0.03)
    assert fit.decays[0].t2 == pytest.approx(T2, abs=2 * fit.decays[0].t2_error)
