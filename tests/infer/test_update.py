import json
import re
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from centres import CPMG, PAIR, THREE, changed, ddrf_gate
from hypothesis import given
from hypothesis import strategies as st
from table_replay import replay

import spinfilter as sf
from spinfilter.infer.update.belief import hypotheses
from spinfilter.infer.update.measured import match
from spinfilter.infer.update.posterior import belief_of, search, weigh

CASES = Path(__file__).parent.parent / "cases"
simulated = cache(sf.simulate)
TRUTH = changed(THREE, "C19", a_par=300, a_perp=1.05)


@pytest.fixture(scope="module")
def stretch():
    return sf.experiment("stretch", THREE, CPMG, device="opx")


@pytest.fixture(scope="module")
def repeat():
    return sf.experiment("repeat", THREE, CPMG, device="opx")


@pytest.fixture(scope="module")
def ramsey():
    return sf.experiment("ramsey", THREE, CPMG, device="opx", level=-1)


def measure(experiment, truth, seed=0, noise=0.02):
    rng = np.random.default_rng([seed, len(experiment.kind), abs(int(experiment.level or 0))])
    return simulated(experiment, truth) + noise * rng.standard_normal(len(experiment.values))


def pulls(result, truth):
    """How many of their errors the estimates lie from the truth."""
    spin, first_second = truth.spins[truth.index(result.target)], truth.dressed(result.target)
    true = {"field": truth.field, "a_par": spin.a_par, "a_perp": spin.a_perp}
    true |= dict(zip(("frequency_1", "frequency_2"), first_second.precession, strict=True))
    found = [(result.estimates[key], value) for key, value in true.items()]
    return np.array([(each.value - value) / each.error for each, value in found if each.error])


def test_all_three_together_find_the_field_and_both_couplings(stretch, repeat, ramsey):
    truth = replace(TRUTH, field=TRUTH.field + 80e-7)
    experiments = [repeat, ramsey, stretch, sf.experiment("ramsey", THREE, CPMG, device="opx")]
    result = sf.update({each: measure(each, truth) for each in experiments})
    assert abs(pulls(result, truth)).max() < 3
    spin = result.register.spins[1]
    assert result.register.field_error < 4e-7 and spin.a_par_error < 20 and spin.a_perp_error < 250
    assert result.register.spins[::2] == THREE.spins[::2]
    assert not result.warnings + result.notes


def test_the_errors_are_neither_too_small_nor_much_too_large(stretch):
    # Stretch cannot tell a_par from the field, so the truths must differ in that too.
    truths = [replace(TRUTH, field=TRUTH.field + drift) for drift in (-0.2e-4, 0.1e-4, 0.3e-4)]
    results = [sf.update({stretch: measure(stretch, t, seed)}) for seed, t in enumerate(truths)]
    found = list(map(pulls, results, truths))
    assert 0.4 < np.sqrt(np.mean(np.square(found))) < 1.5


def test_the_register_holds_the_errors_that_cancel(ramsey):
    result = sf.update({ramsey: measure(ramsey, TRUTH)})
    register, spin = result.register, result.register.spins[1]
    a, b, c = spin.error_correlations
    # The slopes of the frequency that was measured, times each error.
    terms = np.array([10.7084e6 * register.field_error, spin.a_par_error, spin.a_perp_error])
    terms[2] *= spin.a_perp / register.dressed("C19").precession[1]
    assert np.sqrt(terms @ [[1, a, b], [a, 1, c], [b, c, 1]] @ terms) < 15
    # The fringes' phase shows a_par roughly, and a large drift is only one of the hypotheses.
    assert spin.a_par_error == pytest.approx(88, rel=0.1)
    assert abs(pulls(result, TRUTH)).max() < 3
    assert spin.a_perp_error > 1e3


def test_repeat_does_not_claim_to_know_the_side_of_the_resonance(repeat):
    for shift in (-600, 600):
        truth = changed(THREE, "C19", a_par=shift)
        result = sf.update({repeat: measure(repeat, truth, noise=0.01)})
        assert abs(pulls(result, truth)).max() < 2.5
        assert any("which side" in note for note in result.notes)


def test_raw_counts_of_either_sign(stretch, repeat):
    counts = {each: 9e4 - 2e4 * measure(each, TRUTH) for each in (stretch, repeat)}
    result = sf.update(counts, signal="raw")
    assert abs(pulls(result, TRUTH)).max() < 3 and result.estimates["a_perp"].error < 500
    with pytest.raises(sf.InputError, match="signal=raw"):
        sf.update(counts)


def test_a_drift_beyond_the_stated_errors_goes_to_the_field():
    errors = {"a_par_error": 20.0, "a_perp_error": 100.0, "error_correlations": (-0.9, 0, 0)}
    spins = [replace(spin, **errors) for spin in THREE.spins]
    register = replace(THREE, spins=spins, field_error=10e-7)
    truth = replace(register, field=register.field + 300e-7)
    experiment = sf.experiment("stretch", register, CPMG, device="opx")
    result = sf.update({experiment: measure(experiment, truth)})
    assert "drifted" in result.warnings[0] and abs(pulls(result, truth)).max() < 3
    assert result.register.spins[0].a_par == pytest.approx(36308, abs=1)
    assert result.explanations["field"] > 0.8 and result.explanations["nothing"] < 1e-6
    assert not sf.update({experiment: measure(experiment, register)}).warnings


def test_a_better_field_improves_the_spins_that_are_tied_to_it():
    tied = replace(THREE.spins[0], a_par_error=200.0, error_correlations=(-0.99, 0, 0))
    register = replace(THREE, spins=(tied, *THREE.spins[1:]), field_error=100e-7)
    experiment = sf.experiment("ramsey", register, CPMG, device="opx")
    result = sf.update({experiment: measure(experiment, changed(register, "", field=100e-7))})
    # The field is one σ off. Of a drift, the other spin's couplings know nothing.
    variances = 1 + np.array([0, 0.3, 5]) ** 2
    odds = [0.4, 0.3, 0.3] * np.exp(-0.5 / variances) / np.sqrt(variances)
    old = np.average(1 / variances, weights=odds)
    spread = np.average(1 - 1 / variances + (1 / variances - old) ** 2, weights=odds)
    spin = result.register.spins[0]
    assert result.explanations["nothing"] == pytest.approx(odds[0] / odds.sum(), abs=0.02)
    assert spin.a_par == pytest.approx(36308 - 198 * old, abs=15)
    assert spin.a_par_error == pytest.approx(200 * np.sqrt(1 - 0.99**2 * (1 - spread)), rel=0.1)


def test_the_amplitude_of_radio_frequency_is_measured(tmp_path):
    experiment = sf.experiment("repeat", PAIR, ddrf_gate(PAIR, "A"), device="opx", repeats=range(6))
    sf.export(experiment, tmp_path / "table.csv", to="table")
    signal = replay(tmp_path / "table.csv", PAIR, rf_amplitude=0.93)
    trace = sf.Trace(experiment.values, signal, np.full(6, 0.005), quantity="probability")
    result = sf.update({experiment: trace})
    _, amplitude, error = result.estimates["rf_amplitude"]
    assert f"Divide the instrument's by {amplitude:.3f}" in result.notes[-1]
    assert abs(amplitude - 0.93) < 2 * error < 0.02


def test_a_spin_that_the_register_lacks_is_warned_of(stretch):
    truth = replace(THREE, spins=(*THREE.spins, sf.Spin("unknown", -16e3, 18e3)))
    signal = measure(stretch, truth)
    for error in (None, np.full(41, 0.02)):
        trace = sf.Trace(stretch.values, signal, error, quantity="probability")
        assert "may lack a spin" in sf.update({stretch: trace}).warnings[0]


@pytest.mark.parametrize("signal", ["probability", "raw"])
def test_noise_alone_is_refused(signal, stretch, repeat, ramsey):
    for each in (stretch, repeat, ramsey):
        noise = np.random.default_rng(1).normal(0.5, 0.05, len(each.values))
        with pytest.raises(sf.InputError, match="cannot be made out"):
            sf.update({each: noise}, signal=signal)


@given(
    unit=st.sampled_from([1, 1e3, 1e6, 1e9]), digits=st.integers(4, 12), start=st.integers(0, 30)
)
def test_times_are_matched_in_any_unit_and_to_any_digits(ramsey, unit, digits, start):
    axis = [float(f"{time * unit:.{digits}g}") for time in ramsey.values[start:]]
    data = match(ramsey, sf.Trace(axis, ramsey.probability[start:]), None)
    assert data.points.tolist() == list(range(start, 41))


def test_data_that_were_taken_for_another_register_are_refused(ramsey):
    later = sf.experiment("ramsey", TRUTH, CPMG, device="opx", level=-1)
    with pytest.raises(sf.InputError, match="that it was made with"):
        sf.update({later: sf.Trace(ramsey.values, measure(ramsey, TRUTH))})


def test_the_posterior_equals_a_sum_over_a_grid():
    # A cosine cannot show the sign of its argument, so this posterior has two peaks.
    counts, sigma = np.arange(1.0, 7), 0.05
    signal = np.cos(0.4 * counts) + sigma * np.random.default_rng(0).standard_normal(6)
    data = SimpleNamespace(
        residuals=lambda shifts: (
            (np.cos(np.outer(shifts[:, 0] / 1e-4 + 0.2, counts)) - signal) / sigma
        ),
        phases=np.array([[6e4, 0, 0, 0]]),
    )
    rivals = list(hypotheses(replace(THREE, field_error=0.1e-4), "C19", has_rf=False))
    pieces = weigh([data], search([data], rivals[0]), rivals)
    belief, x = belief_of(pieces), np.linspace(-3e-4, 3e-4, 6001)
    widths = np.array([[each.belief.errors[0]] for each in rivals])
    priors = (
        np.exp(-np.array([[each.cost] for each in rivals]) / 2 - (x / widths) ** 2 / 2) / widths
    )
    weights = priors.sum(axis=0) * np.exp(-(data.residuals(x[:, None]) ** 2).sum(axis=1) / 2)
    assert belief.mean[0] == pytest.approx(np.average(x, weights=weights), abs=1e-6)
    assert belief.errors[0] ** 2 == pytest.approx(np.cov(x, aweights=weights, ddof=0), rel=0.03)


def test_refusals(stretch, repeat):
    bell, other = sf.experiment("bell", THREE, CPMG), sf.experiment("repeat", TRUTH, CPMG)
    short = sf.experiment("repeat", THREE, CPMG, repeats=range(4))
    for measurements, message in [
        ({}, "one measurement or more"),
        (stretch, "as {experiment: measured}"),
        ({bell: bell.probability}, "bell cannot update"),
        ({stretch: stretch.probability, other: other.probability}, "one register and one spin"),
        ({repeat: [0.5, 1.0]}, "9 points"),
        ({repeat: np.ones(9)}, "same at every point"),
        ({short: short.probability}, "too few points"),
    ]:
        with pytest.raises(sf.InputError, match=message):
            sf.update(measurements)


def test_the_axis_and_the_signal_may_lie_in_two_files(stretch, tmp_path):
    signal, paths = np.cos(np.arange(len(stretch.values))), [tmp_path / "factor", tmp_path / "p"]
    np.savetxt(paths[0], stretch.values)
    np.savetxt(paths[1], signal, header="coherence")
    for given_paths in (paths, f"{paths[0]},{paths[1]}"):
        assert match(stretch, given_paths, None).signal == pytest.approx(signal)


def test_counts_have_the_noise_of_photons(repeat):
    counts = np.random.default_rng(0).poisson(500 + 1500 * simulated(repeat, TRUTH))
    data = match(repeat, counts, "raw")
    assert data.error / data.photon == pytest.approx(np.sqrt(counts))
    assert match(repeat, counts + 0.5, "raw").error is None


@pytest.mark.parametrize(("floor", "unfilled"), [(3, [40]), (3, [2, 17, 30]), (0, [38, 39, 40])])
def test_points_that_were_never_measured_are_left_out(ramsey, floor, unfilled):
    signal = floor + ramsey.probability
    signal[unfilled] = 0
    with pytest.warns(sf.SpinfilterWarning, match="count as not measured"):
        assert match(ramsey, signal, "raw").points.tolist() == np.flatnonzero(signal).tolist()


def test_a_signal_may_reach_zero(repeat):
    assert len(match(repeat, np.cos(np.arange(9) * np.pi / 4).round(9) ** 2, None).points) == 9


def run_case(cli, file, *flags):
    register, gate, data = (
        CASES / "ramsey" / name for name in ("register.toml", "gate.json", file)
    )
    run = cli("update", register, gate, "--ramsey", data, "--to", "qua", "-o", "n.toml", *flags)
    assert run.status == 0
    return run


def test_a_drift_is_not_taken_for_the_rf_amplitude(cli):
    found = json.loads(run_case(cli, "field_drift.csv", "--json").out)
    for key, change, most in [("field", 15e-6, 1e-6), ("a_par", 0, 145), ("rf_amplitude", 0, 0.03)]:
        before, value, error = found[key].values()
        assert abs(value - before - change) < error < most
    assert found["explanations"]["field"] > 0.7 and "Divide" not in str(found["notes"])
    assert any("little on a_perp" in note for note in found["notes"])
    assert len(found["warnings"]) == 1 and "drifted" in found["warnings"][0]


def test_stating_the_coils_direction_gives_the_same_drift():
    old = sf.load_register(CASES / "ramsey" / "register.toml")
    register = replace(old, spins=[replace(spin, rf_azimuth=1.0) for spin in old.spins])
    ramsey = sf.experiment("ramsey", register, CASES / "ramsey" / "gate.json")
    result = sf.update({ramsey: CASES / "ramsey" / "field_drift.csv"})
    assert abs(pulls(result, replace(old, field=old.field + 15e-6))).max() < 1.5
    assert result.estimates["field"].error < 1e-6 and "Divide" not in str(result.notes)


def test_a_run_that_was_stopped_early_gives_the_same_field(cli):
    run = run_case(cli, "stopped.csv")
    assert sf.load_register("n.toml").field == pytest.approx(403.635e-4, abs=0.01e-4)
    assert re.search(r"the field drifted +\d\d %", run.out) and "not measured" in run.err
    assert "--" not in run.err


def test_two_frequencies_are_warned_of(cli):
    assert "one frequency does not fit" in run_case(cli, "two_frequencies.csv").err


def test_a_drift_on_a_spin_half_centre_leaves_the_couplings_alone():
    register, gate = (
        sf.load_register(CASES / "spin_half/register.toml"),
        CASES / "spin_half/gate.json",
    )
    # Every fourth point is enough, and four times as quick.
    _, factors, signal, _ = np.loadtxt(CASES / "spin_half/stretch.csv", delimiter=",", skiprows=3)[
        ::4
    ].T
    result = sf.update(
        {sf.experiment("stretch", register, gate, factors=factors, device="awg"): signal}
    )
    truth = replace(register, field=1000.4e-4)
    assert abs(pulls(result, truth)).max() < 2 and result.explanations["field"] > 0.8
    assert result.estimates["a_perp"].value == pytest.approx(35e3, rel=0.05)
    retuned = sf.retune(result.register, gate)
    assert sf.evaluate(truth, retuned).score > max(retuned.score - 0.005, 0.98)


def test_the_errors_cover_the_models_own_on_a_tilted_centre_of_spin_three_halves():
    spin = sf.Spin(
        "Si",
        isotope="29Si",
        hyperfine_tensor=1e3 * np.array([[-20, 0, 30], [0, -30, 0], [30, 0, 50]]),
    )
    electron = sf.Electron(spin=1.5, zero_field_splitting=35e6)
    register = sf.Register(
        0.05, spins=[spin], electron=electron, control="+1/2,+3/2", field_tilt=0.05
    )
    gate = sf.design(register, "Si", family="cpmg", effort=0.02)
    played = [sf.experiment("ramsey", register, gate, level=m) for m in register.levels]
    played.append(sf.experiment("repeat", register, gate))
    truth = replace(register, field=register.field + 1e-4)
    # Without noise, all that is left is the model's error.
    result = sf.update({each: sf.simulate(each, truth) for each in played})
    assert abs(pulls(result, truth)).max() < 0.5 and result.estimates["a_par"].error < 3
