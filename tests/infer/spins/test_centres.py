"""Fits that are told the centre, or that write one."""

from dataclasses import replace

import numpy as np
import pytest
from infer.spins.simulated import FIELD, assert_recovered, measure, quick_fit, register

import spinfilter as sf
from spinfilter.model.centres import CENTRES
from spinfilter.model.hyperfine import in_centre_axes

TENSOR = 1e3 * np.array([[2500, 0, 700], [0, 2300, 0], [700, 0, 1900]])

TILTED_DOUBLET = sf.Register(FIELD, "1/2", field_tilt=0.1, electron=sf.Electron(spin=0.5))


def nv(isotope, khz, tilt=0.0):
    """With these couplings along and across the field."""
    spins = [in_centre_axes(spin, tilt) for spin in register(khz).spins]
    return sf.Register(FIELD, spins=spins, field_tilt=tilt).with_centre(f"NV-{isotope}")


def assert_predicts(found, truth, trace, within=0.02):
    ours, theirs = (
        sf.spectrum(each, pulses=trace.pulses, half_spacing=trace.half_spacing)
        for each in (found, truth)
    )
    assert np.std(ours - theirs) < within


@pytest.mark.parametrize("centre", [None, "NV-15N"])
def test_a_tilted_nitrogen_gives_the_whole_model(centre):
    truth = nv("15N", [(60, 35)], 0.05)
    trace = measure(truth, 16, us=(0.1, 4), points=500, noise=0.01)
    result = quick_fit(trace, centre=centre)
    assert_recovered(result, register([(60, 35)]))
    found, (fitted,) = result.register, result.traces
    assert found.electron == truth.electron and found.names == ("C1", "N")
    assert found.field_tilt == pytest.approx(0.05, rel=0.02)
    assert found.spins[0].a_perp == pytest.approx(truth.spins[0].a_perp, abs=800)
    assert fitted.register_rms == pytest.approx(fitted.rms, rel=0.01)
    assert_predicts(found, truth, trace, 0.003)


def test_a_held_spin_keeps_its_frequencies_when_the_tilt_is_refitted():
    truth, known = nv("15N", [(60, 35)], 0.05), nv("15N", [(60, 35)], 0.09)
    trace = measure(truth, 16, us=(0.1, 4), points=500, noise=0.01)
    result = quick_fit(trace, known=known, hold=["S0", "N"], field_error=0)
    assert [spin.verdict for spin in result.spins] == ["held", "held"]
    assert result.register.field_tilt == pytest.approx(0.05, rel=0.02)
    assert result.register.spins[-1] == known.spins[-1]
    assert result.register.dressed("S0")[:2] == pytest.approx(known.dressed("S0")[:2], abs=0.01)


@pytest.mark.parametrize(("first", "kept"), [(0.1, 0.0), (0.5, 0.003)])
def test_a_known_tilt_stays_unless_the_data_contradict_it(first, kept):
    trace = measure(register([(60, 35)]), 16, us=(first, 4), points=300, noise=0.02)
    result = quick_fit(trace, known=nv("14N", [(60, 35)], kept or 0.1))
    assert result.register.field_tilt == kept and "known tilt" in result.warnings[0]
    assert result.traces[0].register_rms < 1.02 * result.rms[0]


def test_a_nitrogen_that_is_known_by_its_a_par_is_completed():
    truth, listed = nv("15N", [], 0.05), sf.Spin("own", 3.0e6, 0, isotope="15N")
    trace = measure(truth, 16, us=(0.1, 2), points=300, noise=0.01)
    found = quick_fit(trace, known=sf.Register(FIELD, spins=[listed])).register
    assert found.names == ("own",)
    assert_predicts(found, truth, trace, 0.003)


def test_a_held_tensor_is_whole_and_the_electron_keeps_its_decays():
    known = nv("14N", [])
    strong = sf.Spin("near", hyperfine_tensor=TENSOR)
    known = replace(known, spins=[strong, *known.spins], electron=replace(known.electron, t1=4e-4))
    truth = replace(known, spins=[*register([(60, 35)]).spins, *known.spins])
    trace = measure(truth, us=(0.5, 6), points=600, noise=0.01)
    result = quick_fit(trace, known=known, hold="near")
    found, (fitted,) = result.register, result.traces
    assert (found.field, found.electron) == (FIELD, known.electron) and strong in found.spins
    assert found.names == ("near", "C1", "N") and fitted.register_rms < 0.011
    assert_predicts(found, truth, trace, 0.003)
    with pytest.raises(sf.InputError, match="near is held with its whole tensor"):
        quick_fit(trace, known=known, hold="near", field_error=1e-4)


def test_the_centres_nitrogen_detunes_real_pulses():
    truth, played = nv("14N", [(60, 35)]), {"pulse": sf.Pulse(1e-7), "phases": "xy8"}
    times = np.linspace(2e-7, 4e-6, 300)
    signal = sf.spectrum(truth, pulses=32, half_spacing=times, **played)
    trace = sf.Trace(times, np.random.default_rng(0).normal(signal, 0.01), pulses=32)
    result = quick_fit(trace, centre="NV-14N", **played)
    assert_recovered(result, register([(60, 35)]))
    assert result.rms[0] < 0.012 and result.register.spins[-1] == truth.spins[-1]
    assert not any("If you polarise" in warning for warning in result.warnings)
    polarised = sf.spectrum(register([(60, 35)]), pulses=32, half_spacing=times, **played)
    trace = replace(trace, signal=np.random.default_rng(0).normal(polarised, 0.01))
    assert "If you polarise" in " ".join(quick_fit(trace, centre="NV-14N", **played).warnings)


@pytest.mark.parametrize("control", ["+1/2,+3/2", "-3/2,-1/2"])
def test_silicon_beside_a_spin_of_three_halves(cli, control):
    spins = register([(40, 22), (-25, 15)], isotope="29Si").spins
    truth = sf.Register(0.05, control, spins, electron=CENTRES["SiC-V2"].electron)
    trace = measure(truth, us=(0.3, 10), points=600, noise=0.02)
    np.savetxt("v2.csv", np.column_stack([trace.half_spacing, trace.signal]), delimiter=",")
    given = "--field 500G --pulses 32 --half-spacing-in s --isotope 29Si --signal coherence"
    cli("fit", "v2.csv", *given.split(), "--centre", "SiC-V2", "--control", control, "-o", "r.toml")
    found = sf.load_register("r.toml")
    assert (found.control, found.electron) == (truth.control, truth.electron)
    couplings = [(s.a_par, s.a_perp, s.doubtful) for s in found.spins]
    assert np.array(couplings) == pytest.approx(
        np.array([(4e4, 22e3, 0), (-25e3, 15e3, 0)]), abs=1e3
    )


def test_only_the_centres_own_nitrogen_is_a_rival():
    trace = measure(nv("15N", [], 0.05), 8, us=(0.1, 1), points=200, noise=0.01)
    for centre, expected in ("NV-15N", {"15N"}), ("SiC-VV-hh", set()):
        rivals = quick_fit(trace, centre=centre).rivals
        assert {rival.isotope for rival in rivals if rival.kind == "nitrogen"} == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": "+1/2,+3/2"}, "needs the centre"),
        ({"centre": "SiC-V2"}, "has no level 0"),
        ({"centre": "SiC-V2", "control": "-1/2,+3/2"}, "opposite sign must be ±m"),
        ({"centre": "NV"}, "unknown centre"),
        ({"centre": "NV-14N", "known": nv("15N", [])}, "lists an NV centre's 15N"),
        ({"centre": "SnV", "control": "1/2", "known": TILTED_DOUBLET}, "only for a field along"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sf.InputError, match=message):
        quick_fit(measure(register([(60, 35)]), points=50), **options)
