"""Lines and tones, the field and the depth that follow, and traces that are no decay."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import spinfilter as sf
from spinfilter.infer.noise.fit import fit_noise
from spinfilter.model.errors import InputError
from spinfilter.model.measurement import Trace

OIL, TONE = (Path(__file__).parent / name for name in ("proton_oil.csv", "ac_tone.csv"))
PROTONS = "--isotope", "1H", "--density", "60/nm3"
TIMES = np.linspace(0.22e-6, 0.28e-6, 50)
LINE = sf.LorentzianLineNoise(20e3, 1e6, 15e3)


def dip(noise=LINE, levels=(0, 1), **stated):
    signal = np.exp(-sf.noise_decay(sf.cpmg(48, 1.0), noise, scale=TIMES))
    signal += np.random.default_rng(0).normal(0, 0.01, TIMES.size)
    stated = {"quantity": "coherence"} | stated
    return Trace(TIMES, levels[0] + levels[1] * signal, pulses=48, **stated)


def test_protons_give_their_field_and_the_depth(cli):
    result = cli("noise", OIL, "--pulses", 64, *PROTONS, "--json").json
    (line,) = [spectrum for spectrum in result["spectra"] if "centre" in spectrum]
    assert line["kind"] == "lorentzian-line" and line["b_rms"] == pytest.approx(result["b_rms"])
    for name, truth in ("rms", 13.4e3), ("field", 200e-4), ("width", 1 / (2 * np.pi * 10e-6)):
        assert line[name] == pytest.approx(truth, abs=2 * line[f"{name}_error"])
    assert result["b_rms"] == pytest.approx(478e-9, abs=2 * result["b_rms_error"])
    assert result["depth"] == pytest.approx(7e-9, abs=2 * result["depth_error"])
    assert result["depth_error"] < 0.2e-9 and "opposite readouts" in result["warnings"][0]


def test_a_tone_is_no_nucleus_and_gives_no_depth(cli):
    result = cli("noise", TONE, "--pulses", 32, *PROTONS, "--json", "--plot", "tone.svg").json
    (tone,) = [spectrum for spectrum in result["spectra"] if "centre" in spectrum]
    assert tone["kind"] == "tone" and "field" not in tone
    assert tone["centre"] == pytest.approx(1e6, abs=3 * tone["centre_error"])
    assert tone["amplitude"] == pytest.approx(3e-6, abs=2 * tone["amplitude_error"])
    warnings = " ".join(result["warnings"])
    assert result["depth"] is None and "as a tone (probability over 99 %)" in warnings
    assert "single nuclei" not in warnings


def test_a_tone_by_name_and_a_line_that_is_one():
    fit = fit_noise(TONE, pulses=32, kinds=["white", "tone"])
    assert fit.b_rms == pytest.approx(3e-6 / np.sqrt(2), rel=0.01)
    forced = fit_noise(TONE, pulses=32, kinds=["white", "lorentzian-line"], density=6e28)
    assert forced.depth is None and "may be a tone" in str(forced.warnings)


def test_the_error_covers_the_other_shape():
    fit = fit_noise([dip()], kinds=["gaussian-line"])
    assert fit.spectra[0].rms < 0.95 * LINE.rms and "be a lorentzian-line" in str(fit.warnings)
    assert fit.b_rms == pytest.approx(LINE.rms / 28.025e9, abs=2 * fit.b_rms_error)


def test_the_depth_follows_the_isotope_and_the_control():
    def fit(**given):
        return fit_noise([dip()], density="6e22 cm⁻³", **given)

    carbons, deuterons = fit(), fit(isotope="2H", register=sf.Register("1530 G", "-1,+1"))
    assert deuterons.b_rms == pytest.approx(carbons.b_rms / 2)
    moments = (6.5359 / 10.7084) ** 2 * 2 / 0.75
    assert (deuterons.depth / carbons.depth) ** 3 == pytest.approx(4 * moments)
    assert "`isotope=1H`" in str(carbons.warnings)
    elsewhere = fit(isotope="1H", register=sf.Register("400 G"))
    assert elsewhere.depth is None and "not that of 1H" in elsewhere.warnings[-1]


def test_the_report_says_what_the_depth_assumes(cli):
    sf.save_register(sf.Register("200 G"), "r.toml")
    given = "--pulses", 64, "--kinds", "white,lorentzian-line", "--register", "r.toml"
    report = cli("noise", OIL, *given, *PROTONS).out
    assert "nm deep" in report and "(100) surface" in report and "from the register" in report


def test_there_is_no_depth_without_a_line_or_without_a_scale():
    flat = fit_noise([dip(sf.WhiteNoise(1e3))], density="60/nm3")
    assert flat.b_rms is None and "no line was found" in str(flat.warnings)
    unscaled = fit_noise([dip(replace(LINE, rms=8e3), quantity=None)], density="60/nm3")
    assert unscaled.depth is None and "cannot tell what the signal is" in unscaled.warnings[0]


def test_faint_fluorescence_is_not_taken_for_a_difference():
    # Photons in one shot are as small as a difference of readouts.
    photons = dip(levels=(0.021, 0.009), quantity="raw", name="counts")
    fit = fit_noise([photons], kinds=["lorentzian-line"])
    assert fit.parameters[0].value == pytest.approx(LINE.rms, abs=2 * fit.parameters[0].error)
    assert "opposite" not in str(fit.warnings)


@pytest.mark.parametrize("density", ["60", 60, "60/nm2", "-60/nm3", "60/nm-3", "1e999/m3", np.nan])
def test_a_bad_density_is_refused(density):
    with pytest.raises(InputError, match="60/nm3"):
        fit_noise([dip()], density=density)


def test_a_rabi_scan_is_no_decay():
    times = np.linspace(0, 1e-6, 50)
    signal = 1 + 0.1 * np.cos(2.2e7 * times) * np.exp(-1e6 * times)
    rabi = [Trace(times, signal + np.random.default_rng(0).normal(0, 0.005, 50), pulses=1)]
    with pytest.raises(InputError, match=r"no coherence decay.*Rabi"):
        fit_noise(rabi)
    assert "no coherence decay" in str(fit_noise(rabi, kinds=["white"]).warnings)


def test_a_measured_rabi_scan_is_no_decay(cli, lab_data):
    file = lab_data / "qudi" / "rabi_three_columns.dat"
    assert "no coherence decay" in cli("noise", file, "--pulses", 1, "--half-spacing-in", "s").error
