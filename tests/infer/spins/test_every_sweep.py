"""What `spectrum` writes, `export` plays and `fit` reads, for uneven sequences and for RF."""

from dataclasses import replace

import numpy as np
import pytest
from table_replay import replay

import spinfilter as sf
from spinfilter.evolve.signal import RadioSweep, Species
from spinfilter.infer.scans import rf_drives
from spinfilter.model.train import Train

pytestmark = pytest.mark.filterwarnings("ignore::spinfilter.SpinfilterWarning")

ONE = sf.Register("403 G", spins=[sf.Spin("C", 70e3, 50e3)])
QUICK = "--field", "403G", "--field-error", "0", "--max-coupling", "150kHz", "--json"
SWEEPS = {
    "alternating --c 0.8": "--pulses 16 --half-spacing 0.3us:3.8us:250",
    "udd": "--pulses 6 --half-spacing 0.3us:5us:200",
    "kdd": "--pulses 20 --half-spacing 0.3us:3.8us:300",
    "cdd --level 3": "--half-spacing 0.3us:3.8us:200",
    "axy --coefficient 0.9": "--pulses 40 --half-spacing 0.3us:3.8us:200",
    "ramsey": "--duration 0.2us:40us:200",
}


@pytest.mark.parametrize("shape", SWEEPS)
def test_an_uneven_sweep_is_played_and_fitted_as_it_was_simulated(cli, shape):
    sf.save_register(ONE, "r.toml")
    shape, sweep = ["--sequence", *shape.split()], SWEEPS[shape].split()
    expected = cli("spectrum", "r.toml", *shape, *sweep, "-o", "s.csv", "--json").json["coherence"]
    timing = "--pulse-width", "0.02ns", "--grid", "0.01ns", "--pi-half", "--to", "table"
    few = *sweep[:-1], sweep[-1].rpartition(":")[0] + ":2"
    assert cli("export", *shape, *few, *timing, "-o", "t.csv").status == 0
    assert 2 * replay("t.csv", ONE) - 1 == pytest.approx([expected[0], expected[-1]], abs=2e-3)
    (spin,) = cli("fit", "s.csv", *shape, *QUICK).json["spins"]
    assert (spin["a_par"], spin["a_perp"]) == pytest.approx((70e3, 50e3), abs=100)


def test_a_sweep_of_the_count_may_be_uneven(cli):
    sf.save_register(ONE, "r.toml")
    shape = "--sequence", "alternating", "--c", "0.8"
    for name, sweep in {"n": "2:60:2 --half-spacing 0.535us", "t": SWEEPS["udd"][9:]}.items():
        assert cli("spectrum", "r.toml", *shape, "--pulses", *sweep.split(), "-o", name).status == 0
    found = cli("fit", "t", "n", *shape, "--half-spacing", "0.535us", *QUICK).json
    assert max(found["rms"]) < 1e-3 and found["spins"][0]["a_perp"] == pytest.approx(50e3, abs=50)


def test_the_exported_radio_frequency_gives_the_simulated_dip(tmp_path):
    register = replace(ONE, spins=[replace(ONE.spins[0], rf_azimuth=0.0)])
    sweep = {"pulses": 4, "half_spacing": 4.64e-6, "rabi": 8e3, "rf_frequency": [470e3, 504e3]}
    timing = {"pulse": "0.2 ns", "grid": 1e-10, "pi_half": True}
    sf.export_sweep(tmp_path / "t.csv", to="table", register=register, **sweep, **timing)
    expected = sf.spectrum(register, **sweep)
    assert np.ptp(expected) > 0.1
    assert 2 * replay(tmp_path / "t.csv", register) - 1 == pytest.approx(expected, abs=3e-3)
    with pytest.raises(sf.InputError, match="go together"):
        sf.export_sweep(tmp_path / "t.csv", to="table", **sweep, **timing)


@pytest.mark.parametrize("control", ["0,-1", "1/2", "-1,+1"])
def test_the_fits_rotating_wave_agrees_with_the_real_carrier(control):
    register, sequence = replace(ONE, control=control), sf.alternating(2, 2, half_spacing=11e-6)
    frequencies = np.linspace(340e3, 520e3, 19)
    trains = [Train(sequence, rf) for rf in rf_drives(register, sequence, frequencies, 3e3, None)]
    quick = Species.of(register, "13C").driven(np.array([[70e3, 50e3]]), RadioSweep(trains))
    idle = replace(register, spins=[sf.Spin("idle", 0, 0)])
    exact, control_alone = (
        sf.spectrum(each, sequence, rf_frequency=frequencies, rabi=3e3) for each in (register, idle)
    )
    quick *= control_alone
    assert np.ptp(exact) > 0.1 and quick[0] == pytest.approx(exact, abs=0.015)


def test_mirror_pairs_of_a_spin_half_control_give_the_true_couplings(cli, request):
    case = request.path.parents[2] / "cases" / "spin_half" / "register.toml"
    sweep = "--pulses 16 --half-spacing 14.008us --rf-frequency 900kHz:1250kHz:71 --rabi 2kHz"
    assert "mirror each other" in cli("spectrum", case, *sweep.split(), "-o", "s.csv").err
    found = cli("fit", "s.csv", "--field", "1000G", "--control", "1/2", "--plot", "f.png", "--json")
    spins = sorted(found.json["spins"], key=lambda spin: spin["a_par"])
    assert [spin["a_par"] for spin in spins[:2]] == pytest.approx([52e3, 96e3], abs=600)
    # The sweep says too little of a_perp for any of them to be a qubit yet.
    assert not any(spin["confident"] for spin in spins)


def test_radio_frequency_adds_the_spin_that_pulses_cannot_see():
    truth = replace(ONE, spins=[*ONE.spins, sf.Spin("hidden", 40e3, 0.0)])
    random, times = np.random.default_rng(1), np.linspace(0.3e-6, 5e-6, 300)
    plain = random.normal(sf.spectrum(truth, pulses=16, half_spacing=times), 0.03)
    sweep = {"pulses": 8, "rabi": 2e3, "rf_frequency": np.linspace(455e3, 515e3, 60)}
    driven = random.normal(sf.spectrum(truth, half_spacing=13.9e-6, **sweep), 0.03)
    traces = [sf.Trace(times, plain, pulses=16), sf.Trace(13.9e-6, driven, **sweep)]
    found = sf.fit(traces, field="403 G", max_coupling="150 kHz")
    strong, hidden = found.spins
    assert strong.confident and hidden.verdict == "loose" and hidden.a_perp < 15e3
    assert abs(hidden.a_par - 40e3) < 2 * hidden.a_par_error < 3e3
    assert found.register.names == (strong.name, hidden.name)
    assert found.traces[1].register_rms == pytest.approx(0.03, rel=0.3)


def test_repeats_of_a_point_do_not_pass_for_a_poor_fit():
    times = np.repeat(np.linspace(0.3e-6, 4e-6, 60), 6)
    signal = np.random.default_rng(0).normal(sf.spectrum(ONE, pulses=8, half_spacing=times), 0.1)
    found = sf.fit(sf.Trace(times, signal, pulses=8), field="403 G", max_coupling="150 kHz")
    assert found.traces[0].noise == pytest.approx(0.1, rel=0.2)
    assert not any("residual" in warning for warning in found.warnings)


def test_radio_frequency_does_not_untie_the_field_from_a_par():
    """The known line is right, but its field is 1.5 G low and its a_par too high to match."""
    tied = {"a_par_error": 2.7e3, "a_perp_error": 1e3, "error_correlations": (-0.995, 0, 0)}
    spins = [sf.Spin("C", 70e3 + 2 * 1.5 * 1070.84, 50e3, **tied)]
    known = sf.Register("401.5 G", spins=spins, field_error="1.26 G")
    sweep = {"pulses": 8, "rabi": 3e3, "rf_frequency": np.linspace(480e3, 530e3, 40)}
    signal = np.random.default_rng(0).normal(sf.spectrum(ONE, half_spacing=9.27e-6, **sweep), 0.05)
    found = sf.fit(sf.Trace(9.27e-6, signal, **sweep), field="403 G", known=known)
    (spin,), register = found.spins, found.register
    assert abs(spin.a_par - 70e3) < 3 * spin.a_par_error
    assert abs(register.field - 0.0403) < 3 * register.field_error
