from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from coupled_reference import exact_coherence
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import sequences

from spinfilter.evolve.engines import expansion
from spinfilter.evolve.engines.exact import sweep_vectors
from spinfilter.evolve.engines.groups import group_coherence
from spinfilter.evolve.exact import coherence
from spinfilter.evolve.signal import signal
from spinfilter.model.couplings import Coupling
from spinfilter.model.errors import SpinfilterWarning
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import CONTROLS, Register, Spin
from spinfilter.model.sequence import cpmg, udd
from spinfilter.model.setup import SetupInUse
from spinfilter.reduce import reduce
from spinfilter.survey.lattice import draw_sample

LARMOR = 10.7084e6 * 0.04


def register_of(count, strength, control="0,-1", seed=0, spread=3e3):
    rng = np.random.default_rng(seed)
    spins = [Spin(str(i), rng.normal(0, spread), rng.uniform(0, 3e4)) for i in range(count)]
    couplings = [
        Coupling((str(i), str(j)), strength * rng.normal() / (j - i) ** 2)
        for j in range(count)
        for i in range(j)
    ]
    return Register(0.04, control, spins, couplings=couplings)


def independent(register, sequence, scales=1.0):
    return sweep_vectors(register.vectors, register.dimensions, sequence, np.asarray(scales))


def with_pulse(register, sequence, pulse):
    return signal(reduce(register, SetupInUse(pulse)), sequence)(np.ones(1)).value


def all_together(register, sequence, scales):
    everyone = np.arange(len(register.spins))[None]
    return group_coherence(reduce(register), everyone, sequence, np.asarray(scales))[0].real


@settings(max_examples=20)
@given(sequences, st.sampled_from(list(CONTROLS)), st.integers(2, 3))
def test_small_registers_equal_matrix_exponentials(sequence, control, count):
    register = register_of(count, 3e4, control)
    assert coherence(register, sequence) == pytest.approx(
        exact_coherence(register, sequence), abs=1e-7
    )


@pytest.mark.parametrize("isotope", ["29Si", "14N"])
@pytest.mark.parametrize("width", [0, 2e-7])
def test_other_isotopes_and_real_pulses(isotope, width):
    register, sequence = register_of(3, 2e4), udd(5, 3e-4)
    other = replace(register.spins[0], isotope=isotope)
    register = replace(register, spins=[other, *register.spins[1:], Spin("free", 3e5, 2e4)])
    found = with_pulse(register, sequence, Pulse(width) if width else None)
    assert found == pytest.approx(exact_coherence(register, sequence, width), abs=1e-7)
    assert abs(found - independent(register, sequence)) > 0.005


def test_pairs_predict_the_decay_of_an_echo():
    register = register_of(8, 15)
    strong = [Coupling((str(i), str(i + 1)), 900) for i in range(0, 8, 2)]
    weak = [c for c in register.couplings if c.spins not in {s.spins for s in strong}]
    register, echo = replace(register, couplings=strong + weak), cpmg(1, 1 / LARMOR)
    revivals = np.array([50.0, 150, 250, 400])
    found = coherence(register, echo, scale=revivals)
    assert found == pytest.approx(all_together(register, echo, revivals), abs=3e-3)
    assert found.min() < 0.6 and independent(register, echo, revivals) == pytest.approx(1)


def test_the_expansion_stays_finite_on_dips():
    register, scales = register_of(7, 300, spread=4e4), np.linspace(5e-6, 5.6e-6, 40)
    found, expected = (
        coherence(register, cpmg(64, 1.0), scale=scales),
        all_together(register, cpmg(64, 1.0), scales),
    )
    assert abs(expected - independent(register, cpmg(64, 1.0), scales)).max() > 0.03
    assert found == pytest.approx(expected, abs=0.01)


def test_real_pulses_and_pairs_act_together():
    register, sequence = register_of(6, 600, spread=1e5), cpmg(16, 8.2 / LARMOR)
    expected = exact_coherence(register, sequence, 2e-7)
    found = with_pulse(register, sequence, Pulse(2e-7))
    assert found == pytest.approx(expected, abs=3e-3)


def test_a_warning_says_when_pairs_are_not_enough():
    register, echo, scales = register_of(7, 500, spread=500), cpmg(1, 1 / LARMOR), [600.0, 900]
    with pytest.warns(SpinfilterWarning, match="groups of three"):
        found = coherence(register, echo, scale=scales)
    assert abs(found - all_together(register, echo, scales)).max() > 0.02


@pytest.mark.parametrize("pulses", [1, 8])
def test_sampling_the_weak_pairs_changes_little(monkeypatch, pulses):
    register = draw_sample(0.04, concentration=0.011, seed=3, centre=0, radius=2.6e-9).register
    system, case = reduce(register), (cpmg(pulses, 1 / LARMOR), np.array([80.0, 160, 240]) / pulses)
    sampled = expansion.pair_expansion(system, *case).coherence
    monkeypatch.setattr(expansion, "_SURE_PAIRS", 10**6)
    monkeypatch.setattr(expansion, "_NEGLIGIBLE", 1e-300)
    assert sampled == pytest.approx(expansion.pair_expansion(system, *case).coherence, abs=1e-3)
    assert abs(sampled - independent(register, *case)).max() > 0.01


@pytest.mark.parametrize("members", [2, 3])
@pytest.mark.parametrize("pulses", [1, 2])
def test_many_groups_at_once_are_each_exact(members, pulses):
    """They have their own diagonalisation, and one echo has a closed form."""
    register, sequence = register_of(6, 2000), cpmg(pulses, 1 / LARMOR)
    groups, scales = np.array([*combinations(range(6), members)]), np.array([0.4, 31, 170.3])
    found = group_coherence(reduce(register), groups, sequence, scales)
    for group, own in zip(groups, found, strict=True):
        part = register.only(register.names[at] for at in group)
        exact = [exact_coherence(part, sequence.scaled(scale)) for scale in scales]
        assert own.real == pytest.approx(exact, abs=1e-9)
