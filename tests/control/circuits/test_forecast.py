"""Sampled state vectors against density matrices, closed forms, and the whole centre."""

import math
from dataclasses import replace

import numpy as np
import pytest
from centre_reference import part_of_lab
from centres import CPMG, PULSE, THREE, gate_of

import spinfilter as sf
from spinfilter.evolve.outcomes import sampled

pytestmark = pytest.mark.filterwarnings("ignore::spinfilter.SpinfilterWarning")

QUARTER = math.pi / 2
ABOUT_X, ABOUT_Y = sf.Microwave(QUARTER), sf.Microwave(QUARTER, QUARTER)
READ, RESET = sf.Laser(2e-6, readout=True), sf.Laser(2e-6)


def initialised_and_read(gate):
    """Its first bit is random, and with perfect gates its last two are certain."""
    again = [ABOUT_Y, gate, ABOUT_X, READ]
    return [ABOUT_Y, gate, ABOUT_X, (gate, QUARTER), READ, (gate, -QUARTER), *again, *again]


def marginals(found):
    each = found.probabilities.items()
    return [sum(p for bits, p in each if bits[-k] == "0") for k in (1, 2, 3)]


def distance(one, other):
    return sum(abs(p - other.probabilities.get(k, 0)) for k, p in one.probabilities.items()) / 2


def test_the_ideal_bits_of_composed_steps_are_those_of_their_diagram():
    steps = initialised_and_read(CPMG)
    found = sf.forecast(sf.compose(THREE.only(["C19"]), steps))
    assert sorted(found.ideal.values()) == pytest.approx([0.5, 0.5])
    assert found.distance < 0.03 and found.state_fidelity > 0.98
    tilted = [ABOUT_Y, (CPMG, 0.7), sf.Microwave(1.0, 2.0), (CPMG, -0.4), ABOUT_X]
    assert sf.forecast(sf.compose(THREE.only(["C19"]), tilted)).state_fidelity > 0.99


@pytest.mark.parametrize("most", [16, 1], ids=["density matrices", "state vectors"])
def test_faulty_lasers_and_a_line_act_as_on_density_matrices(most, monkeypatch):
    monkeypatch.setattr(sampled, "INNER_STATES", most)
    readout = sf.Readout(errors=["8 %", "3 %"], reset_error="5 %", reset_time="1.5 us")
    lab = {"readout": readout, "pulse": replace(PULSE, line=sf.Line(rise_time="30 ns"))}
    program = sf.compose(THREE.only(["C19"]), initialised_and_read(CPMG), **lab)
    found = sf.forecast(program, samples=256 if most > 1 else 2048)
    allowed = 4 * math.hypot(*found.errors.values())
    assert marginals(found) == pytest.approx(sf.simulate(program), abs=allowed) and allowed < 0.08


def test_spins_outside_the_core_cost_what_they_do_in_the_whole_centre(monkeypatch):
    """With real pulses, the nitrogen and couplings, and a gate that entangles them notably."""
    lab = part_of_lab("C19", "N", "C12", "C10", "C9")
    register = replace(lab, spins=[replace(spin, t2_star=None) for spin in lab.spins])
    gate = gate_of(sf.cpmg(32, 6.538e-6), "C19", pulse=sf.Pulse(220e-9, shape="hermite"))
    program = sf.compose(register, initialised_and_read(gate))
    whole, alone = sf.forecast(program), sf.forecast(program, register.only(["C19"]))
    monkeypatch.setattr(sampled, "_WHOLE_STATES", 2)
    monkeypatch.setattr(sampled, "INNER_STATES", 2)
    cut = sf.forecast(program, samples=512)
    assert whole.samples == 1 and "exactly. The other spins" in cut.notes[0]
    assert distance(cut, whole) < 0.2 * distance(alone, whole)
    loss = alone.state_fidelity - whole.state_fidelity
    assert cut.state_fidelity == pytest.approx(whole.state_fidelity, abs=0.2 * loss)


def test_a_large_core_is_coupled_as_a_small_one_is(monkeypatch):
    couplings = [sf.Coupling(("C19", "C18"), 900), sf.Coupling(("D", "C19"), -300)]
    plain = replace(THREE, spins=[*THREE.spins[:2], sf.Spin("D", 3e3, 1e3, isotope="2H")])
    register = replace(plain, couplings=couplings)
    program = sf.compose(register, initialised_and_read(CPMG))
    built, uncoupled = sf.forecast(program), sf.forecast(program, plain)
    monkeypatch.setattr(sampled, "_CORE_STATES", 1)
    assert distance(sf.forecast(program), built) < 1e-4 < 0.01 < distance(built, uncoupled)


def test_the_stated_errors_are_the_scatter_among_seeds():
    register = replace(THREE.only(["C19"]), noise=sf.Noise(nuclear_t2_star=6e-4))
    program = sf.compose(register, [ABOUT_Y, gate_of(sf.cpmg(4, 6.544e-6), "C19"), ABOUT_Y])
    noisy = replace(register, noise=sf.Noise(control=[sf.WhiteNoise(100.0)]))
    runs = [sf.forecast(program, noisy, samples=64, seed=seed) for seed in range(30)]
    pairs = [
        ([run.probabilities["0"] for run in runs], runs[0].errors["0"]),
        ([run.state_fidelity for run in runs], runs[0].state_fidelity_error),
    ]
    for values, stated in pairs:
        assert 0.5 < np.std(values) / stated < 2


def test_postselection_keeps_one_value_of_a_bit():
    program = sf.compose(THREE.only(["C19"]), [ABOUT_Y, CPMG, ABOUT_X, READ] * 2)
    every, chosen = sf.forecast(program), sf.forecast(program, postselect={0: 1})
    kept = {bits: p for bits, p in every.probabilities.items() if bits[-1] == "1"}
    assert chosen.accepted == pytest.approx(sum(kept.values()))
    assert chosen.probabilities == pytest.approx({k: p / chosen.accepted for k, p in kept.items()})
    assert [*chosen.ideal.values()] == pytest.approx([1.0])
    # The first readout has polarised the nucleus.
    purities = [np.trace(each.state @ each.state).real for each in (every, chosen)]
    assert purities == pytest.approx([0.5, 1.0], abs=0.02)
    with pytest.raises(sf.InputError, match="no readout can give bit 5"):
        sf.forecast(program, postselect={5: 0})


def test_the_budget_names_the_gate_and_the_idle_qubit():
    register = replace(THREE, noise=sf.Noise(nuclear_t2_star=2e-3))
    gate = sf.as_gate(register, "C19", CPMG.sequence, pulse=PULSE)
    found = sf.forecast(sf.compose(register, [gate, sf.Wait(4e-4), ABOUT_Y, gate]), samples=2)
    assert [(each.name, each.plays) for each in found.by_gate] == [("C19 (circuit)", 2)]
    assert found.by_cause["C19 dephasing while idle"] == pytest.approx(
        idle := (1 - math.exp(-0.04)) / 2
    )
    # Two equal errors of the angle cost four times one of them.
    again = 2 * (gate.budget.target_rotation + gate.budget.grid)
    assert sum(found.by_cause.values()) >= found.by_gate[0].error + idle + again - 1e-12
    # What no estimate knows of has its own line.
    drifted = sf.forecast(found.program, replace(register, field=406e-4), samples=2)
    assert next(iter(drifted.by_cause)).startswith("all else")
    assert sum(drifted.by_cause.values()) >= 1 - drifted.state_fidelity - 1e-12
