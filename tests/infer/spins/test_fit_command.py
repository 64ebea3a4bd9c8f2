import numpy as np
import pytest
from infer.spins.simulated import CENTRE, measure

from spinfilter.files.measurement import load_traces
from spinfilter.files.register import load_register, save_register
from spinfilter.infer.spins.fit import fit
from spinfilter.model.pulse import Pulse
from spinfilter.model.sequence import alternating

GIVEN = "--field", "403G", "--half-spacing-in", "us", "--max-coupling", "90kHz"


def save(name, trace):
    np.savetxt(name, np.column_stack([1e6 * trace.half_spacing, (1 + trace.signal) / 2]))
    return name


def couplings(spins):
    return np.array(sorted((spin["a_par"], spin["a_perp"]) for spin in spins)) / 1e3


def test_two_files_to_a_register_and_a_plot(cli, tmp_path):
    shape = alternating(4, 4, c=0.5, half_spacing=1.0)
    files = save("a.dat", measure(CENTRE)), save("b.dat", measure(CENTRE, shape, points=150))
    played = "--sequence", "cpmg,alternating", "--pulses-per-slice", 4, "--c", 0.5
    outputs = "--json", "-o", "found.toml", "--plot", "fit.svg"
    run = cli("fit", *files, *GIVEN, "--pulses", "32,16", *played, *outputs)
    assert run.json["rms"] == pytest.approx([0.015, 0.015], rel=0.15)
    expected = np.array([(-35, 25), (22, 40), (60, 35)])
    assert couplings(run.json["spins"]) == pytest.approx(expected, abs=1.5)
    found = load_register("found.toml")
    assert "a.dat, b.dat" in found.source and found.bath and found.field_error
    for written, listed in zip(found.spins, run.json["spins"], strict=True):
        assert listed["confident"] is True
        for key in ("a_par", "a_perp", "a_par_error", "a_perp_error"):
            assert getattr(written, key) == pytest.approx(listed[key], rel=0.01)
    assert run.err == "Wrote found.toml, fit.svg\n"
    assert all(text in (tmp_path / "fit.svg").read_text("utf-8") for text in ("C1", "residual"))


def test_part_of_a_sweep_of_durations_picked_from_an_archive(cli):
    trace = measure(CENTRE, noise=0.01)
    durations = 64e6 * trace.half_spacing
    spoilt = np.where(durations > 500, 0, trace.signal)
    np.savez("run.npz", a=trace.signal[::-1], b=durations, c=spoilt)
    reading = "--pick", "time=b,signal=c", "--duration-in", "us", "--range", ":500us"
    given = "--field", "403G", "--pulses", 32, "--max-coupling", "90kHz", "--json"
    found = cli("fit", "run.npz", *reading, *given).json
    expected = np.array([(-35, 25), (22, 40), (60, 35)])
    assert couplings(found["spins"]) == pytest.approx(expected, abs=1.5)
    assert found["rms"] == pytest.approx([0.01], rel=0.15)


def test_fixed_and_shared_parameters(cli):
    files = [save(f"{n}.dat", measure(CENTRE, n, points=300, seed=n)) for n in (16, 32)]
    chosen = "--fix", "offset=0.5", "--fix", "decay_time=-,1s", "--share", "contrast"
    first, second = cli("fit", *files, *GIVEN, "--pulses", "16,32", *chosen, "--json").json[
        "traces"
    ]
    assert (first["offset"], second["offset"]) == pytest.approx((0.5, 0.5), abs=1e-12)
    assert first["contrast"] == pytest.approx(second["contrast"], rel=1e-12)
    assert first["contrast"] == pytest.approx(0.5, rel=0.02)


def test_report_with_held_spins(cli):
    save_register(CENTRE, "known.toml")
    held = "--known", "known.toml", "--hold", "all", "--field-error", 0
    run = cli("fit", save("a.dat", measure(CENTRE)), *GIVEN, "--pulses", 32, *held)
    assert run.out.startswith("3 confident spins of 3 fitted, at 403 G.")
    assert run.out.count("held") == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("-o", "a.dat"), "is also an input"),
        (("--hold", "C1"), "needs --known"),
        (("--sequence", "waugh"), "unknown --sequence"),
        (("--sequence", "cpmg,cpmg"), "2 names for 1"),
        (("--c", 1), "--c"),
        (("--signal", "volts"), "unknown --signal"),
        (("--delay", 20), "--delay: '20' has no unit"),
        (("--control", "1"), "unknown control"),
        (("--fix", "contrast"), "a name and a value"),
        (("--fix", "depth=1"), "unknown parameter"),
        (("--fix", "contrast=1,2"), "2 values for 1"),
        (("--fix", "contrast=0"), "cannot be fixed at 0"),
        (("--fix", "decay_time=-1ms"), "decay_time must be"),
        (("--fix", "offset=0", "--share", "offset"), "both fixed and shared"),
        (("--host", "glass"), "unknown host"),
        (("--abundance", "120%"), "past the limit of 1"),
    ],
)
def test_bad_options(cli, options, message):
    file = save("a.dat", measure(CENTRE))
    assert message in cli("fit", file, *GIVEN, "--pulses", 32, *options).error


def test_nv_a(cli, lab_data):
    given = "--field", "401G", "--pulses", 32, "--half-spacing-in", "us", "--json"
    result = cli("fit", lab_data / "nv_a_cpmg32.csv", *given).json
    every, sure = (
        couplings(result["spins"]),
        couplings(s for s in result["spins"] if s["confident"]),
    )
    for a_par, a_perp in [(77.5, 28.1), (39.8, 20.2), (31.9, 42.7), (-23.4, 23.4)]:
        (near,) = sure[abs(sure[:, 0] - a_par) < 4]
        assert abs(near[0] - a_par) < 2.5 and abs(near[1] / a_perp - 1) < 0.25
        # The dips of the last stop at L = 0 in every order, so it has a doubtful twin.
        listed = every[abs(every[:, 0] - a_par) < 4]
        assert listed.tolist() == [near.tolist()] * (1 if a_par > 0 else 2)
    assert min(spin["probability"] for spin in result["spins"] if abs(spin["a_par"]) > 2e4) > 0.5
    assert result["rms"][0] <= 0.040 and result["cause"] is None


def test_nv_b(cli, lab_data):
    given = "--field", "440.1G", "--pulses", "8,16,20", "--half-spacing-in", "s", "--json"
    result = cli("fit", lab_data / "nv_b_cpmg.xlsx", *given).json
    # The residuals of the 14-spin fit that came with the file.
    assert np.all(np.array(result["rms"]) < [0.033, 0.046, 0.063])
    sure = couplings(spin for spin in result["spins"] if spin["confident"])
    # Twenty pulses do not flip it, so they cannot rule out that it is two on equivalent sites.
    (near,) = (s for s in result["spins"] if np.abs(couplings([s]) - (39, 28)).max() < 2.5)
    assert near["probability"] > 0.9 and near["verdict"] in ("confident", "pair")
    # The narrow dips come every 0.323 µs, which takes a mean frequency of 1.548 MHz.
    assert (471.3 + np.hypot(471.3 + sure[-1, 0], sure[-1, 1])) / 2 == pytest.approx(1548, abs=3)


def test_real_pulses_explain_the_early_dips_of_nv_a(lab_data):
    (trace,) = load_traces(lab_data / "nv_a_cpmg32.csv", half_spacing_in="us")
    trace, played = trace.subset(trace.half_spacing < 3.5e-6), Pulse(60e-9, detuning=1.5e6)
    result = fit(trace, field=0.0401, pulses=32, max_coupling=1e5, pulse=played, phases="xy8")
    model = result.traces[0].model
    for us in (0.29, 0.44, 0.87):
        near = abs(1e6 * trace.half_spacing - us) < 0.1
        dip = abs(1e6 * trace.half_spacing - us) < 0.015
        assert model[dip].mean() < np.quantile(model[near], 0.8) - 0.025
        assert abs(np.mean(trace.signal[dip] - model[dip])) < 0.05
