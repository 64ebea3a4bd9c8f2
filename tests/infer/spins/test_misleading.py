"""Data that can mislead a fit: wrong scales, aliases, rivals, real pulses and other sweeps."""

from dataclasses import replace
from pathlib import Path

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

from spinfilter.files.measurement import load_traces
from spinfilter.files.register import load_register
from spinfilter.infer.spectrum import spectrum
from spinfilter.infer.spins.fit import fit
from spinfilter.model.measurement import Trace
from spinfilter.model.noise import Bath, GaussianLineNoise, Noise
from spinfilter.model.pulse import Pulse

CASES = Path(__file__).with_name("cases")
READERS_CASES = Path(__file__).parents[2] / "files" / "cases"


def khz(spins):
    return np.array(sorted((spin.a_par, spin.a_perp) for spin in spins)) / 1e3


def case(name, gauss, pulses=None, **options):
    return fit(load_traces(CASES / f"{name}.csv"), field=1e-4 * gauss, pulses=pulses, **options)


def test_a_short_scan_of_raw_signal():
    result = case("short_scan", 403, 32)
    true = np.array([(-24.4, 24.8), (36.3, 26.6), (62.1, 33.4)])
    assert khz(sure(result)) == pytest.approx(true, abs=2)
    assert result.register.bath.coupling == pytest.approx(15e3, rel=0.1)
    assert result.traces[0].contrast == pytest.approx(0.5, rel=0.1)


def test_an_impossible_scale_leaves_no_spin_confident():
    trace = measure(register([(60, 28)]), points=400, noise=0.005)
    result = quick_fit(replace(trace, signal=2 * trace.signal - 1))
    assert khz(result.spins) == pytest.approx(np.array([(60, 28)]), abs=2)
    assert not sure(result) and "no coherence, probability or count" in result.warnings[0]
    assert [spin.doubtful for spin in result.register.spins] == [True]


def test_a_loose_contrast_widens_the_error_of_a_perp():
    centre = register([(1653, 400)], field=0.0133, bath=Bath(14e3, 2e3))
    trace = measure(centre, 2, us=(0.5, 25), points=900, noise=0.011)
    (spin,) = fit(replace(trace, signal=86 + 14 * trace.signal), field=0.0133).spins
    assert abs(spin.a_perp - 400e3) < 2.5 * spin.a_perp_error


def test_a_strong_bath_stays_at_the_larmor_frequency():
    centre = register([(-22.6, 15), (10, 10)], field=0.064, bath=Bath(27e3, 1.6e3))
    result = quick_fit(measure(centre, 64, us=(0.1, 7.5), points=900, noise=0.005), field=0.0641)
    assert sure(result) and result.traces[0].register_rms < 1.5 * result.rms[0]


def test_an_echo_gives_the_weakest_alias_and_says_so():
    result = case("echo_one_spin", 100, 1)
    assert khz(result.spins) == pytest.approx(np.array([(30, 80)]), abs=2)
    assert result.spins[0].verdict == "alias" and "differ by 4 MHz" in result.warnings[0]


def test_coarse_steps_leave_a_strong_spin_an_alias():
    trace = measure(register([(1300, 300)]), 8, us=(0.25, 40), points=160)
    result = fit(trace, field=FIELD, max_coupling=5e6)
    assert [spin.verdict for spin in result.spins] == ["alias"] and result.rms[0] < 0.035


def test_one_clear_dip_is_fitted_and_doubted():
    result = case("one_dip", 320, 8)
    assert [spin.verdict for spin in result.spins] == ["alias"]
    assert result.rms[0] < 0.002 and not any(rival.won for rival in result.rivals)


def test_a_dip_that_no_spin_can_make_is_reported():
    trace = measure(register([(60, 35)]), points=400)
    glitch = 0.4 * np.exp(-(((trace.half_spacing - 4.6e-6) / 4e-8) ** 2))
    result = quick_fit(replace(trace, signal=trace.signal - glitch))
    assert any("misses dips at 4.5" in text for text in result.warnings)


def test_the_own_nitrogen_goes_into_the_register(cli):
    run = cli("fit", CASES / "nitrogen_tilted.csv", "--field", "300G", "--json", "-o", "found.toml")
    (rival,) = run.json["rivals"]
    assert not run.json["spins"] and rival["isotope"] == "15N" and "nitrogen, 15N" in run.err
    assert abs(rival["tilt"] - np.radians(3)) < 3 * rival["tilt_error"] < np.radians(1)
    assert load_register("found.toml").field_tilt == pytest.approx(rival["tilt"], rel=1e-3)
    assert all(trace["register_rms"] < 0.04 for trace in run.json["traces"])


def test_a_spin_is_found_beside_nitrogen_14():
    centre = register([(60, 35)])
    trace = measure(centre, us=(0.3, 4.2), points=900)
    nitrogen = spectrum(tilted_nv("14N", FIELD, 0.07), pulses=32, half_spacing=trace.half_spacing)
    result = quick_fit(replace(trace, signal=trace.signal * nitrogen, quantity="coherence"))
    assert_recovered(result, centre)
    assert [(r.isotope, r.tilt) for r in result.rivals] == [("14N", pytest.approx(0.07, rel=0.05))]


def test_spins_are_found_under_the_fringes_of_the_nitrogen():
    centre = register([(-75, 61), (42, 16)], field=0.03)
    trace = measure(centre, 128, us=(0.25, 4), points=320, noise=0.02)
    nitrogen = tilted_nv("15N", 0.03, 0.069)
    nitrogen = replace(nitrogen, spins=[nitrogen.spins[0].with_couplings(3.041e6, 0)])
    signal = trace.signal * spectrum(nitrogen, pulses=128, half_spacing=trace.half_spacing)
    result = quick_fit(replace(trace, signal=signal), field=0.03, max_coupling=1.2e5)
    assert_recovered(result, centre)
    assert [(r.isotope, r.tilt) for r in result.rivals] == [("15N", pytest.approx(0.069, rel=0.02))]


@pytest.mark.parametrize(("name", "pulses"), [("XY8", 8), ("XY16", 16)])
def test_real_nitrogen_is_no_carbon(lab_data, name, pulses):
    traces = load_traces(lab_data / "qudi" / f"{name}.dat", spacing_in="s")
    result = fit(traces, field=0.032, pulses=pulses)
    (rival,) = (rival for rival in result.rivals if rival.kind == "nitrogen")
    assert not sure(result) and rival.isotope == "15N"
    assert abs(rival.tilt - np.radians(2.9)) < 2.5 * rival.tilt_error
    (fitted,), own = result.traces, result.register.spins[-1]
    assert result.register.electron and own.hyperfine_tensor
    assert own.a_par == pytest.approx(3.03e6, abs=1e4)
    assert fitted.register_rms < 1.01 * fitted.rms < 1.6 * fitted.noise


def test_protons_are_no_other_field():
    result = case("protons", 250)
    assert not result.spins and result.cause is None and "1H (protons)" in result.warnings[0]
    (line,) = result.register.noise.control
    assert line.centre == pytest.approx(42.577e6 * 0.025, rel=2e-3)


def test_a_line_over_many_orders_is_no_spin():
    line = GaussianLineNoise(8e4, 40.078e6 * FIELD, 1.5e3)
    centre = replace(register([(60, 55)]), noise=Noise(control=(line,)))
    trace = measure(centre, 8, us=(0.2, 13), points=300, noise=0.015)
    result = fit(replace(trace, quantity="coherence"), field=FIELD, max_coupling=3e6)
    assert_recovered(result, centre)
    assert [(rival.isotope, rival.won) for rival in result.rivals] == [("19F", True)]


def played_trace(centre, pulses, us, pulse, phases, noise):
    times = 1e-6 * np.linspace(*us, 450)
    signal = spectrum(centre, pulses=pulses, half_spacing=times, pulse=pulse, phases=phases)
    return Trace(times, np.random.default_rng(0).normal(signal, noise), pulses=pulses)


def test_a_line_may_not_drag_the_field_to_a_false_dip():
    centre = register([(38, 35), (-95, 110)], field=0.0291)
    trace = played_trace(centre, 32, (0.1, 1.18), Pulse(33e-9, detuning=1.03e6), "xy4", 0.023)
    result = fit(trace, field=0.0291, max_coupling=6e5)
    assert result.register.field == pytest.approx(0.0291, rel=0.03)
    assert not result.register.noise.control


def test_faint_false_harmonics_that_pass_for_no_spin_are_recognised():
    centre = register([(20, 9), (-248, 116)], field=0.0525)
    trace = played_trace(centre, 64, (0.1, 2.06), Pulse(32e-9, detuning=-7.7e5), "xy8", 0.013)
    result = fit(trace, field=0.0525, max_coupling=3e5)
    assert_recovered(result, centre)
    assert result.rivals[0].pulse.width == pytest.approx(32e-9, rel=0.15)


def test_a_wrong_field_is_no_other_isotope():
    # At this ratio the bath stands where a line of 11B would.
    centre = register([(60, 35), (-35, 25)], bath=Bath(25e3, 2e3))
    result = fit(measure(centre, us=(0.5, 6), points=320), field=FIELD / 1.276, max_coupling=6e5)
    assert "field is about 40" in result.cause and not sure(result)


def test_false_harmonics_are_recognised():
    result = case("xy8_false_dips", 500, 64)
    (spin,), (rival,) = result.spins, result.rivals
    assert spin.confident and (spin.a_par, spin.a_perp) == pytest.approx((60e3, 150e3), abs=3e3)
    assert (rival.pulse.width, abs(rival.pulse.detuning)) == pytest.approx((60e-9, 1.5e6), rel=0.1)


def test_false_harmonics_are_doubted_under_the_wrong_pattern():
    result = case("xy8_false_dips", 500, 64, phases="cpmg")
    assert {spin.verdict for spin in result.spins if spin.a_perp < 1e5} == {"harmonic"}
    assert len(result.register.spins) == 1


def test_given_pulses_are_modelled(cli):
    played = "--pulses", 64, "--pulse-width", "60ns", "--phases", "XY8", "--detuning", "1.5MHz"
    found = cli("fit", CASES / "xy8_false_dips.csv", "--field", "500G", *played, "--json").json
    (spin,) = found["spins"]
    assert (spin["a_par"], spin["a_perp"]) == pytest.approx((60e3, 150e3), abs=1.5e3)
    assert spin["confident"] and found["rms"][0] < 0.032 and not found["warnings"]


def test_real_pulses_on_several_spins():
    centre, played = (
        register([(60, 35), (-50, 45)]),
        {"pulse": Pulse(1.2e-7, detuning=1.2e6), "phases": "xy8"},
    )
    times = np.linspace(2e-7, 4.5e-6, 400)
    signal = spectrum(centre, pulses=32, half_spacing=times, **played)
    trace = Trace(times, np.random.default_rng(0).normal(signal, 0.02), pulses=32)
    result = quick_fit(trace, **played)
    assert_recovered(result, centre)
    assert (
        result.rms[0]
        < 0.021
        < 0.03
        < np.std(signal - spectrum(centre, pulses=32, half_spacing=times))
    )


@pytest.mark.parametrize(
    ("khz", "field", "pulses", "pulse"),
    [
        ([(-89, 91)], 0.0251, 32, Pulse(1e-7, detuning=-1.3e6)),
        ([(61, 66)], 0.0303, 64, Pulse(1.1e-7, detuning=-1.2e6)),
    ],
)
def test_pulses_that_lose_most_of_the_signal_on_their_own(khz, field, pulses, pulse):
    centre = register(khz, field=field)
    trace = played_trace(centre, pulses, (0.1, 3), pulse, "xy4", 0.03)
    result = fit(trace, field=field, pulse=pulse, phases="xy4", max_coupling=2e5)
    assert np.array([(s.a_par, s.a_perp) for s in sure(result)]) / 1e3 == pytest.approx(
        np.array(khz), abs=1.5
    )


def test_the_result_under_real_pulses_is_their_own_best_fit():
    centre, pulse = register([(-40, 19), (71, 37)], field=0.0606), Pulse(1.35e-7, detuning=1.7e6)
    trace = played_trace(centre, 32, (0.1, 1.9), pulse, "xy4", 0.012)
    result = fit(trace, field=0.0607, pulse=pulse, phases="xy4", max_coupling=2e5)
    assert_recovered(result, centre)
    assert result.rms[0] < 0.013


def test_revivals_leave_the_decay_time():
    result = fit(load_traces(READERS_CASES / "echo_revivals.csv"), field=0.004, pulses=1)
    assert result.traces[0].decay_time == pytest.approx(300e-6, rel=0.05)
    assert not sure(result) and not result.rivals


def test_a_sweep_of_the_pulse_count(cli, tmp_path):
    files = CASES / "pulse_sweep_scan.csv", READERS_CASES / "pulse_sweep.csv"
    (spin,) = cli(
        "fit", *files, "--field", "400G", "--max-coupling", "1MHz", "--json", "--plot", "fit.svg"
    ).json["spins"]
    assert (spin["a_par"], spin["a_perp"]) == pytest.approx((40e3, 30e3), abs=1e3)
    assert spin["confident"] and "pulses" in (tmp_path / "fit.svg").read_text("utf-8")


def test_correlated_errors_cancel_in_the_frequency():
    """The stated error of a spin's mean frequency is its scatter over repeated experiments."""
    centre, found, stated = register([(60, 35)]), [], []
    for seed in range(8):
        result = quick_fit(measure(centre, us=(0.5, 6), points=250, seed=seed)).register
        (spin,) = result.spins
        errors = np.array([10.7084e6 * result.field_error, spin.a_par_error, spin.a_perp_error])
        slopes = errors * [1, 0.5, 0.5 * 35 / 493]
        first, second, third = spin.error_correlations
        matrix = np.array([[1, first, second], [first, 1, third], [second, third, 1]])
        stated.append(np.sqrt(slopes @ matrix @ slopes))
        found.append(np.mean(result.dressed(spin.name).precession))
        assert stated[-1] < 0.2 * np.linalg.norm(slopes)
    assert 0.4 < np.std(found, ddof=1) / np.mean(stated) < 2


def test_one_spacing_alone_settles_nothing():
    counts, centre = np.arange(2, 80, 4), register([(60, 55)])
    signal = [spectrum(centre, pulses=int(count), half_spacing=1.63e-6) for count in counts]
    trace = Trace(1.63e-6, np.random.default_rng(0).normal(signal, 0.02), pulse_counts=counts)
    result = fit(trace, field=FIELD, max_coupling=2e5)
    assert [spin.verdict for spin in result.spins] == ["alias"] and result.rms[0] < 0.025
    assert not any(rival.won for rival in result.rivals)
