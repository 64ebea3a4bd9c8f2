import json
from dataclasses import replace

import numpy as np
import pytest
from centre_reference import LAB, LAB_PULSE, figures, part_of_lab
from outside import outside, printed_by

import spinfilter as sf
from spinfilter.control.design import make_task
from spinfilter.control.evaluate import angles_reached, question
from spinfilter.evolve.gate import _figures, core
from spinfilter.evolve.gate import gate as gate_figures

LAB_GATE = sf.with_phases(sf.cpmg(34, 4.994e-6), "xy8")
SHAKY = sf.Pulse(50e-9, amplitude_spread=0.02, detuning=2e5)


@pytest.fixture(scope="module")
def seven():
    """Six carbons and the nitrogen, and a gate that the search made for them."""
    register = part_of_lab("C10", "C5", "C12", "C9", "C18", "C19", "N")
    options = {"pulse": LAB_PULSE, "grid": 2e-9, "max_pulses": 80, "effort": 0.04}
    return register, sf.design(register, "C10", family="sliced", **options)


@pytest.mark.parametrize("pulse", [None, SHAKY])
@pytest.mark.parametrize("control", ["0,-1", "1/2"])
def test_coupled_nuclei_and_the_nitrogen_match_matrix_exponentials(pulse, control):
    register = replace(part_of_lab("C1", "C4", "C2", "N"), control=control)
    gate = sf.as_gate(register, "C1", sf.with_phases(sf.cpmg(22, 9.62e-6), "xy8-ur6"), pulse=pulse)
    fidelity, flips = figures(register, gate)
    assert gate.fidelity == pytest.approx(fidelity, abs=1e-6)
    assert gate.flips == pytest.approx(flips, abs=1e-6) and flips["C4"] > 1e-4
    assert gate.score == pytest.approx(fidelity - sum(flips.values()), abs=1e-6)


def test_a_designed_gate_is_as_good_as_it_claims_and_beats_cpmg():
    register = part_of_lab("C18", "C19", "C5", "N")
    options = {"pulse": sf.Pulse(40e-9, amplitude_spread=0.01), "max_pulses": 48, "effort": 0.05}
    best, periodic = (sf.design(register, "C18", family=f, **options) for f in ("sliced", "cpmg"))
    fidelity, flips = figures(register, best)
    assert best.score == pytest.approx(fidelity - sum(flips.values()), abs=1e-6)
    assert 1 - best.score < (1 - periodic.score) / 2
    # Failing pulses shorten the rotation by degrees, and the search makes up for that.
    errors = [
        1 - sf.as_gate(register, "C18", best.sequence, np.radians(d), pulse=best.pulse).score
        for d in (88.5, 90, 91.5)
    ]
    assert errors[1] == min(errors)
    assert np.degrees(angles_reached(register, best)[0]) == pytest.approx(90, abs=1)


def test_a_small_core_stands_for_the_whole(seven, monkeypatch):
    register, whole = seven
    assert whole.score_error == 0
    monkeypatch.setattr(core, "WHOLE_STATES", 8)
    monkeypatch.setattr(core, "_CORE_STATES", 8)
    _figures.cache_clear()
    cut = sf.evaluate(register, whole)
    _figures.cache_clear()
    assert 0 < abs(cut.score - whole.score) < min(0.25 * (1 - whole.score), 3 * cut.score_error)
    # Outside the core too, failing pulses flip the kept spins.
    assert sum(cut.flips.values()) == pytest.approx(sum(whole.flips.values()), rel=0.5)


def test_the_quick_model_follows_the_simulation(seven):
    register, gate = seven
    quick = make_task(register, "C10", np.pi / 2, pulse=LAB_PULSE).score(gate.sequence)
    assert 1 - quick == pytest.approx(1 - gate.score, rel=0.35)


def test_the_stated_error_covers_other_samples():
    register = LAB.only(["C18", "C19", "C5", "C9", "N"])
    gate = sf.as_gate(register, "C18", LAB_GATE, pulse=LAB_PULSE)
    scores = [gate_figures(*question(register, gate), seed=k).value.score for k in range(1, 7)]
    assert gate.score_error / 4 < np.std(scores, ddof=1) < 3 * gate.score_error


def test_a_detuning_spread_is_the_average_over_detunings():
    register, pulse = part_of_lab("C18", "C19"), sf.Pulse(100e-9, detuning_spread=1e5)
    gate = sf.as_gate(register, "C18", LAB_GATE, pulse=pulse)
    nodes, weights = np.polynomial.hermite_e.hermegauss(41)
    each = [
        figures(register, replace(gate, pulse=sf.Pulse(100e-9, detuning=1e5 * x)))[0] for x in nodes
    ]
    assert 1 - gate.fidelity == pytest.approx(1 - np.average(each, weights=weights), rel=0.1)


def test_couplings_have_their_own_line():
    register = part_of_lab("C1", "C4", "C2")
    gate = sf.design(register, "C1", family="cpmg", keep="none")
    blind = sf.evaluate(replace(register, couplings=()), gate)
    assert gate.budget.lines["couplings"] == pytest.approx(blind.fidelity - gate.fidelity)
    assert gate.budget.lines["couplings"] > 0.01 and "couplings" not in blind.budget.lines


def test_errors_that_cancel_cost_little():
    alone = part_of_lab("C18")
    # With control 0,-1 the dressed frequency is γB + a_par/2, which these errors leave alone.
    spin = replace(alone.spins[0], a_par_error=2 * 10.7084e6 * 2e-5)
    independent, opposed = (
        sf.as_gate(
            replace(alone, field_error=2e-5, spins=[replace(spin, error_correlations=(c, 0, 0))]),
            "C18",
            LAB_GATE,
        ).budget.uncertainty
        for c in (0, -1)
    )
    assert opposed < independent / 100


def checked(register, gate, folder):
    """The fidelity and the flips that the outside checker finds."""
    checker = outside("SPINFILTER_EXACT_CHECKER")
    sf.save_register(register, folder / "r.toml")
    sf.save_gate(gate, folder / "g.json")
    words = printed_by(checker, folder / "r.toml", folder / "g.json").split()
    return float(words[1]), dict(zip(words[3::2], map(float, words[4::2]), strict=True))


@pytest.mark.parametrize("names", [("C12", "C11", "C10", "N"), ("C6", "C3", "C2", "N")])
def test_an_outside_checker_agrees(names, tmp_path):
    register = part_of_lab(*names)
    gate = sf.design(
        register, names[0], family="sliced", pulse=LAB_PULSE, max_pulses=88, effort=0.01
    )
    fidelity, flips = checked(register, gate, tmp_path)
    assert 1 - gate.score == pytest.approx(1 - fidelity + sum(flips.values()), rel=0.02, abs=1e-5)
    assert json.loads((tmp_path / "g.json").read_text())["score"] == gate.score


@pytest.mark.parametrize("pulse", [None, LAB_PULSE])
def test_an_outside_checker_agrees_on_radio_frequency(pulse, tmp_path):
    register = part_of_lab("C5", "C4", "C12")
    aimed = [
        replace(spin, rf_azimuth=a) for spin, a in zip(register.spins, (2.2, 0.4, 5), strict=True)
    ]
    register, options = replace(register, spins=aimed), {"max_duration": 150e-6, "max_pulses": 6}
    gate = sf.design(
        register, "C5", family="ddrf", max_rabi=1e4, pulse=pulse, effort=0.01, **options
    )
    fidelity, flips = checked(register, gate, tmp_path)
    # The checker's coil does not move the control, which changes how the pulses' errors add up.
    system, *asked = question(register, gate)
    found = gate_figures(system.without("phases"), *asked).value
    assert found.fidelity == pytest.approx(fidelity, abs=2e-5)
    assert found.flips == pytest.approx(flips, rel=0.006, abs=2e-5)


@pytest.mark.parametrize("pulse", [None, SHAKY])
def test_an_outside_checker_agrees_on_an_odd_number_of_pulses(pulse, tmp_path):
    register = part_of_lab("C18", "C19")
    gate = sf.as_gate(register, "C18", sf.with_phases(sf.cpmg(33, 4.994e-6), "xy8"), pulse=pulse)
    assert gate.fidelity == pytest.approx(checked(register, gate, tmp_path)[0], abs=1e-4)
    assert gate.fidelity < 0.25 and "odd" in " ".join(gate.warnings)


def test_a_carrier_that_would_take_hours_is_refused():
    register = sf.Register("400 G", spins=[sf.Spin("C", "50 kHz", "30 kHz")])
    segment = sf.RfSegment(1e-6, 5e-6, 1e12, 1e3, 0.0, 1e-6)
    with pytest.raises(sf.InputError, match="2 GHz or less"):
        sf.as_gate(register, "C", sf.cpmg(2, 1e-5), rf=[segment])


def test_the_budget_lists_its_lines_in_the_order_in_which_they_join():
    register = part_of_lab("C1", "C2", "C3")
    gate = sf.as_gate(register, "C1", sf.cpmg(8, 5e-6), pulse=sf.Pulse(40e-9))
    budget = replace(gate.budget, further=(("couplings", 0.01),))
    assert list(budget.lines)[-2:] == ["couplings", "pulses"]


def test_no_column_of_a_tradeoff_falls_with_more_time():
    register = sf.Register("400 G", spins=[sf.Spin("C", "50 kHz", "30 kHz")])
    options = {"max_rabi": 5e3, "max_pulses": 16, "effort": 0.01, "family": "plain-ddrf"}
    rows = sf.tradeoff(register, "C", durations=[160e-6, 250e-6, 630e-6], **options)
    for key in ("cpmg", "plain_ddrf", "best"):
        scores = [getattr(row, key).score for row in rows]
        assert scores == sorted(scores)
