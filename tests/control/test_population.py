"""Gates on registers that are unsure, against scores on each centre that they allow."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spinfilter as sf
from spinfilter.files.register import register_from_table, register_to_table
from spinfilter.model.hosts import spin_density
from spinfilter.reduce import reduce

TARGET, NEAR = sf.Spin("C", 36e3, 27e3), sf.Spin("D", 44e3, 15e3)
SURE = sf.Register(0.0403, spins=[TARGET, NEAR])
GATE = sf.as_gate(SURE, "C", sf.cpmg(32, 5e-6), keep="none")


def score_with(*spins):
    return sf.evaluate(replace(SURE, spins=spins), GATE).score


def test_a_sure_register_gives_no_interval():
    assert GATE.score_interval is None and not GATE.budget.unknowns


def test_the_interval_is_that_of_centres_drawn_from_the_errors():
    errors = {"a_par_error": 150.0, "a_perp_error": 1500.0, "error_correlations": (0, 0, -0.4)}
    found = sf.evaluate(replace(SURE, spins=[replace(TARGET, **errors), NEAR]), GATE)
    covariance = np.outer([150, 1500], [150, 1500]) * [[1, -0.4], [-0.4, 1]]
    drawn = np.random.default_rng(0).multivariate_normal([36e3, 27e3], covariance, 300)
    scores = np.array([score_with(sf.Spin("C", *row), NEAR) for row in drawn])
    low, high = found.score_interval
    assert 0.02 < np.mean(scores < low) < 0.09 and 0.02 < np.mean(scores > high) < 0.09
    assert sum(cost for _, cost in found.budget.unknowns) == pytest.approx(
        found.budget.uncertainty, rel=0.1
    )


@pytest.mark.parametrize(
    ("key", "error", "name"), [("a_par_error", 300, "frequency"), ("a_perp_error", 3000, "a_perp")]
)
def test_the_budget_names_the_costliest_unknown(key, error, name):
    spin = replace(TARGET, **{"a_par_error": 20, "a_perp_error": 200, key: error})
    assert (
        sf.evaluate(replace(SURE, spins=[spin, NEAR]), GATE).budget.unknowns[0][0] == f"{name} of C"
    )


@pytest.mark.parametrize(
    ("replaces", "spins"),
    [
        ([], [sf.Spin("X", 37e3, 14e3)]),
        (["D"], [sf.Spin("X", 38e3, 15e3)]),
        (["D"], []),
        (["C"], [sf.Spin("C", 36e3, 20e3), sf.Spin("X", 36.5e3, 18e3)]),
    ],
)
def test_an_alternative_counts_by_its_probability(replaces, spins):
    other = sf.Alternative(0.2, replaces=replaces, spins=spins)
    found = sf.evaluate(replace(SURE, alternatives=[other]), GATE)
    there = score_with(*(spin for spin in SURE.spins if spin.name not in replaces), *spins)
    assert abs(there - GATE.score) > 1e-3
    assert found.score - GATE.score == pytest.approx(0.2 * (there - GATE.score), rel=0.05)
    assert found.score_interval == pytest.approx(
        sorted([there, GATE.score]), abs=0.05 * abs(there - GATE.score)
    )


@pytest.mark.parametrize("pulse", [None, sf.Pulse(4e-8)])
def test_a_certain_alternative_to_a_kept_spin_is_that_spin(pulse):
    there = replace(NEAR, a_par=37e3, a_perp=12e3)
    unsure = replace(SURE, alternatives=[sf.Alternative(1.0, replaces=["D"], spins=[there])])
    gate = replace(GATE, sequence=sf.with_phases(GATE.sequence, "xy8"), keep=None)
    found, listed = (
        sf.evaluate(r, gate, pulse=pulse) for r in (unsure, replace(SURE, spins=[TARGET, there]))
    )
    assert listed.flips["D"] > 0.05 and found.score == pytest.approx(listed.score, abs=5e-3)


def test_levels_of_opposite_sign_match_a_spin_with_either_sign():
    plus = replace(SURE, control="1/2")
    minus = replace(plus, spins=[replace(TARGET, a_par=-36e3), NEAR])
    found = sf.evaluate(minus, sf.as_gate(plus, "C", sf.cpmg(32, 0.58e-6)))
    assert not any("different spin" in text for text in found.warnings)


def test_unseen_nuclei_cost_what_they_do_when_they_are_listed():
    unsure = replace(SURE, unseen=sf.Unseen(8e3, 2e5))
    random, losses = np.random.default_rng(0), []
    for a_par, a_perp in random.uniform([2.5e4, 0], [5e4, 8e3], (250, 2)):
        lost = GATE.score - score_with(*SURE.spins, sf.Spin("X", a_par, a_perp))
        losses.append(lost * spin_density(a_par, a_perp, 2e5, 8e3) * 2.5e4 * 8e3)
    assert GATE.score - sf.evaluate(unsure, GATE).score == pytest.approx(np.mean(losses), rel=0.3)


def test_a_search_avoids_a_spin_that_may_be_there():
    maybe, limits = (
        sf.Spin("X", 30e3, 22e3),
        {"effort": 0.02, "max_duration": 4e-4, "max_pulses": 40},
    )
    unsure = replace(SURE, alternatives=[sf.Alternative(0.3, spins=[maybe])])
    truth = replace(SURE, spins=[*SURE.spins, maybe])
    blind, wary = (
        sf.design(each, "C", family="sliced", keep="none", **limits) for each in (SURE, unsure)
    )
    assert 1 - sf.evaluate(truth, wary).score < (1 - sf.evaluate(truth, blind).score) / 5


@given(
    st.lists(st.tuples(st.floats(0, 0.3), st.sets(st.sampled_from("CD"))), min_size=1, max_size=3)
)
def test_drawn_centres_keep_to_the_probabilities_and_replace_no_spin_twice(rows):
    listed = [sf.Alternative(p, replaces=sorted(names), spins=[NEAR]) for p, names in rows]
    register = replace(SURE, alternatives=listed, unseen=sf.Unseen(4e3, 1e5))
    assert register_from_table(register_to_table(register)) == register
    taken = reduce(register).population.draws(np.random.default_rng(0), 1000)
    assert taken.mean(axis=0) == pytest.approx([p for p, _ in rows], abs=2e-3)
    assert (taken.astype(int) @ [[n in names for n in "CD"] for _, names in rows]).max() <= 1


def test_a_file_may_be_edited_by_hand(tmp_path):
    head = 'field = "403 G"\ncontrol = "0,-1"\n'
    head += '[[spin]]\nname = "C"\na_par = "36 kHz"\na_perp = "27 kHz"\n'
    other = '[[alternative]]\nprobability = 0.6\nreplaces = ["{}"]\n'
    (path := tmp_path / "centre.toml").write_text(head + other.format("gone"))
    with pytest.warns(sf.SpinfilterWarning, match="lists no gone"):
        edited = sf.load_register(path)
    assert sf.evaluate(edited, GATE).score == pytest.approx(score_with(TARGET))
    path.write_text(head + 2 * other.format("C"))
    with pytest.raises(sf.InputError, match=r"centre\.toml: the alternatives to C .* add to 1\.2"):
        sf.load_register(path)


def test_a_gate_file_and_its_report_hold_the_interval(cli):
    sf.save_register(replace(SURE, spins=[replace(TARGET, a_perp_error=3e3), NEAR]), "centre.toml")
    sf.save_gate(GATE, "gate.json")
    run = cli("evaluate", "centre.toml", "gate.json", "-o", "new.json")
    gate = sf.load_gate("new.json")
    assert f"{gate.score_interval[0]:.5f} to" in run.out and "a_perp of C" in run.out
    assert gate == sf.evaluate("centre.toml", GATE)


def test_a_name_that_is_another_spin_is_told_and_the_sequence_is_not_blamed():
    swapped = replace(SURE, spins=[replace(NEAR, name="C", a_par=-60e3), replace(TARGET, name="E")])
    first, *rest = sf.evaluate(swapped, GATE).warnings
    assert "different spin" in first and "Its E matches" in first
    assert not any("sequence misses" in text or "retune" in text.lower() for text in rest)
    with pytest.raises(sf.InputError, match="its E matches"):
        sf.evaluate(swapped.only(["E"]), GATE)
    moved = replace(SURE, spins=[replace(TARGET, a_par=37e3), NEAR])
    assert not any("different spin" in text for text in sf.evaluate(moved, GATE).warnings)
