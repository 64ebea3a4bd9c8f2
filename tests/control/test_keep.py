import math
from dataclasses import replace

import gate_reference as reference
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import registers

import spinfilter as sf


@pytest.fixture(scope="module")
def few(delft):
    return delft.only(["C11", "C12", "C5", "C18"])


@given(registers, st.builds(sf.cpmg, st.integers(1, 12), st.floats(1e-7, 5e-6)))
def test_flips_follow_their_definition(register, train):
    gate = sf.as_gate(register, register.names[0], train)
    for spin in register.spins[1:]:
        z = reference.operators(spin)[2]
        pair = reference.evolve(reference.hamiltonians(register, spin), train)
        kept = np.mean([np.trace(z @ u @ z @ u.conj().T).real for u in pair]) / np.trace(z @ z).real
        assert gate.flips[spin.name] == pytest.approx((1 - kept) / 2, abs=1e-9)


def test_a_kept_spins_phase_is_the_rotation_that_it_gains(few):
    gate = sf.design(few, "C11", effort=0.03)
    for name in ("C5", "C18"):
        spin = few.spins[few.index(name)]
        for u in reference.evolve(reference.hamiltonians(few, spin), gate.sequence):
            gained = np.angle(u[1, 1] / u[0, 0])
            assert abs(math.remainder(gained - gate.phase_shifts[name], math.tau)) < 0.03


def test_a_flip_that_the_fidelity_cannot_see_is_reported(few):
    turn = sf.design(few.only(["C12"]), "C12", math.pi, conditional=False, effort=0.02)
    blind = sf.as_gate(few.only(["C11", "C12"]), "C11", turn.sequence, 0.0, keep="none")
    assert blind.flips["C12"] > 0.99 and blind.budget.lines["crosstalk"] < 1e-3
    assert blind.score == blind.fidelity and "C12 (1.00)" in " ".join(blind.warnings)
    kept = sf.evaluate(blind.register, blind, keep="all")
    assert kept.score < 0.01 and "It flips kept spins, C12 the most" in kept.warnings[0]


def test_the_search_keeps_what_it_is_told_to(few):
    careless, careful, partly = (
        sf.design(few, "C11", keep=keep, effort=0.03) for keep in ("none", "all", "c12, C11")
    )
    assert careful.score > 0.999 and sum(careful.flips.values()) < sum(careless.flips.values()) / 10
    assert partly.keep == ("C12",) and partly.score == partly.fidelity - partly.flips["C12"]
    assert sf.evaluate(few, partly).keep == ("C12",)


def test_doubtful_spins_are_avoided_but_are_no_targets(few):
    register = replace(few, spins=(few.spins[3], replace(few.spins[1], doubtful=True)))
    (row,) = sf.design_all(register, family="cpmg", max_duration=1e-4)
    assert row.target == "C18" and row.best.budget.crosstalk[0][0] == "C12"


def test_spectators_are_kept_only_by_name_and_are_no_targets(few):
    spins = [replace(spin, spectator=spin.name != "C18") for spin in few.spins]
    register = replace(few, spins=spins)
    (row,) = sf.design_all(register, family="cpmg", max_duration=1e-4)
    assert row.target == "C18" and row.best.keep == () and row.best.budget.lines["crosstalk"] > 0
    assert sf.evaluate(register, row.best, keep="C5").keep == ("C5",)


def test_a_large_sample_keeps_few_spins_and_keeping_all_is_explained():
    register = sf.random_register(0.0403, seed=0, radius=2.6e-9)
    good = sf.as_gate(register, "C4", sf.cpmg(8, 13 / 431.55e3), 0.0)  # A revival of the bath.
    assert len(good.keep) < 15 and good.fidelity - good.score < 0.05
    assert "says little" not in " ".join(good.warnings)
    every = sf.evaluate(register, good, keep=register.names)
    assert every.score < 0 and "With 133 spins kept, the score says little" in every.warnings[1]
