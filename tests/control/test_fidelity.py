import math
from dataclasses import replace

import gate_reference as reference
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm
from scipy.stats import norm
from strategies import registers

import spinfilter as sf
from spinfilter.control.evaluate import angles_reached, assess
from spinfilter.evolve.terms.fidelity import coherence_bounds
from spinfilter.model.goal import Goal
from spinfilter.model.train import Train
from spinfilter.reduce import reduce

LAB_GATE = sf.cpmg(34, 4.994e-6)
angles = st.floats(-7, 7)
trains = st.builds(sf.cpmg, st.integers(1, 12), st.floats(1e-7, 5e-6))


@pytest.fixture(scope="module")
def pair(delft):
    return replace(delft, spins=(delft.spins[17], delft.spins[4]))


def test_the_delft_labs_own_gates(delft):
    assert sf.as_gate(delft, "C18", LAB_GATE).fidelity == pytest.approx(0.990050, abs=1e-6)
    gate = sf.as_gate(delft, "C19", sf.cpmg(28, 6.544e-6))
    assert gate.fidelity == pytest.approx(0.995087, abs=1e-6)


@given(
    registers, trains, angles, st.none() | angles, st.booleans(), st.integers(1, 2), st.booleans()
)
def test_fidelity_and_phases_match_the_channel(
    register, train, angle, axis, conditional, count, xy
):
    goals = [Goal(name, angle, axis, conditional=conditional) for name in register.names[:count]]
    play = Train(sf.with_phases(train, "random-xy8" if xy else "cpmg"))
    gate = assess(reduce(register), play, tuple(goals), ())
    assert gate.fidelity == pytest.approx(reference.fidelity(register, gate), abs=1e-9)
    alone = replace(register, spins=register.spins[:count])
    either = (replace(gate, control_phase=gate.control_phase + turn) for turn in (0, math.pi))
    own = max(reference.fidelity(alone, each) for each in either)
    assert gate.budget.target_rotation == pytest.approx(1 - own, abs=1e-9)
    assert min(gate.budget.lines.values()) >= 0


@given(registers, trains, angles, st.booleans())
def test_the_scans_bound_never_discards_a_gate(register, train, angle, conditional):
    spin = replace(register.spins[0], nuclear_spin=0.5)
    gate = sf.as_gate(register, spin.name, train, angle, conditional=conditional)
    low, high = coherence_bounds(
        Goal(spin.name, angle, conditional=conditional), gate.fidelity - 1e-9
    )
    assert low <= abs(sf.coherence(replace(register, spins=(spin,)), train)) <= high


def test_no_other_axis_or_phase_does_better(pair):
    gate = sf.as_gate(pair, "C18", LAB_GATE)
    for key in ("axis", "nuclear_phase"):
        for step in (-0.01, 0.01):
            moved = replace(gate.rotations[0], **{key: getattr(gate, key) + step})
            assert sf.evaluate(pair, replace(gate, rotations=(moved,))).fidelity < gate.fidelity


@pytest.mark.parametrize(
    ("shift", "sigma", "line"),
    [
        ("dephasing", 1 / (math.sqrt(2) * math.pi * 1e-3), "nuclear_dephasing"),
        ("dephasing", 1 / (math.sqrt(2) * math.pi * 2e-4), "nuclear_dephasing"),
        ("field", 1e-5, "uncertainty"),
        ("a_par", 300.0, "uncertainty"),
        ("a_perp", 2e3, "uncertainty"),
    ],
)
def test_stated_spreads_are_averaged_over(pair, shift, sigma, line):
    spin = pair.spins[0]
    lone = replace(pair, spins=(spin,))
    if shift == "dephasing":
        noisy = replace(lone, noise=sf.Noise(nuclear_t2_star=1 / (math.sqrt(2) * math.pi * sigma)))
    elif shift == "field":
        noisy = replace(lone, field_error=sigma)
    else:
        noisy = replace(lone, spins=(replace(spin, **{f"{shift}_error": sigma}),))
    gate = sf.as_gate(noisy, "C18", LAB_GATE)
    points = np.linspace(-6, 6, 41)
    each = [reference.fidelity(lone, gate, {"C18": {shift: sigma * x}}) for x in points]
    assert gate.fidelity == pytest.approx(np.average(each, weights=norm.pdf(points)), abs=1e-6)
    assert gate.budget.lines[line] == pytest.approx(each[20] - gate.fidelity, abs=1e-6)


def test_huge_uncertainties_ruin_the_gate(pair):
    spins = [replace(spin, a_par_error=2e4, a_perp_error=2e4) for spin in pair.spins]
    gate = sf.as_gate(replace(pair, spins=spins), "C18", LAB_GATE)
    assert gate.fidelity < 0.6 and "too uncertain" in gate.warnings[0]


def test_white_noise_multiplies_the_coherence(pair):
    lone = replace(pair, spins=pair.spins[:1], noise=sf.Noise(control=(sf.WhiteNoise(20.0),)))
    expected = 0.4 * (1 - math.exp(-(math.pi**2) * 20 * LAB_GATE.duration))
    assert sf.as_gate(lone, "C18", LAB_GATE).budget.control_noise == pytest.approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize("target", ["C12", "C19", "C20"])
def test_the_bath_matches_a_hundred_explicit_spins(delft, target):
    gate = sf.design(replace(delft, bath=sf.Bath(15e3, 1.5e3)), target, effort=0.05)
    a_pars = 1.5e3 * norm.ppf((np.arange(100) + 0.5) / 100)
    weak = tuple(sf.Spin(f"b{k}", a_par, 1.5e3) for k, a_par in enumerate(a_pars))
    explicit = sf.evaluate(replace(delft, spins=delft.spins + weak), gate)
    loss = sf.evaluate(delft, gate).fidelity - explicit.fidelity
    assert gate.budget.bath == pytest.approx(loss, rel=0.2)


def test_field_drift_matches_a_shifted_field(pair):
    gate = sf.as_gate(pair, "C18", LAB_GATE)
    drift = sf.field_drift(pair, gate)
    losses = [
        gate.fidelity
        - reference.fidelity(pair, gate, {name: {"field": shift} for name in pair.names})
        for shift in (-drift.tolerance, drift.tolerance)
    ]
    assert max(losses) == pytest.approx(1e-3, rel=0.05)


def test_retuning_recovers_a_shifted_field(pair):
    gate, moved = sf.as_gate(pair, "C18", LAB_GATE), replace(pair, field=pair.field + 1e-5)
    stale, retuned = sf.evaluate(moved, gate), sf.evaluate(moved, gate, rephase=True)
    assert retuned.fidelity > stale.fidelity + 0.003
    assert f"{retuned.fidelity:.6f}" in stale.warnings[0]


def test_warnings(delft):
    def warnings(target, sequence):
        return " ".join(sf.as_gate(delft, target, sequence).warnings)

    assert "an ideal figure" in warnings("C18", LAB_GATE)
    assert "Larmor" not in warnings("C18", LAB_GATE)
    assert "Larmor" in warnings("C21", LAB_GATE)
    assert "flipped" in warnings("C18", sf.cpmg(33, 4.994e-6))
    assert "unbalanced by 2 µs" in warnings("C18", sf.from_times([1e-6, 2e-6], 4e-6))


@pytest.mark.parametrize("phases", ["xy4", "random-xy8"])
def test_the_control_phase_includes_real_pulses(pair, phases):
    lone, sequence = replace(pair, spins=pair.spins[:1]), sf.with_phases(LAB_GATE, phases)
    gate = sf.as_gate(lone, "C18", sequence, pulse=sf.Pulse(40e-9, detuning=2e6))
    operators = sf.to_qutip(lone)
    x, y, z = (each.full() for each in operators.control)
    free = np.kron(np.diag([1, 0]), reference.hamiltonians(lone, lone.spins[0])[0]) + 1e6 * z
    free = free + np.kron(np.diag([0, 1]), reference.hamiltonians(lone, lone.spins[0])[1])
    gaps = sequence.waits - 40e-9 * np.r_[0.5, np.ones(33), 0.5]
    total = expm(-2j * np.pi * free * gaps[0])
    for phase, gap in zip(sequence.pulse_phases, gaps[1:], strict=True):
        driven = free * 40e-9 + (np.cos(phase) * x + np.sin(phase) * y) / 4
        total = expm(-2j * np.pi * free * gap) @ expm(-2j * np.pi * driven) @ total
    plus, minus = reference.ideal(lone.spins[0], gate.rotations[0])
    wanted = block_diag(plus, np.exp(1j * gate.control_phase) * minus)
    process = abs(np.trace(wanted.conj().T @ total)) ** 2 / 16
    assert gate.fidelity == pytest.approx((4 * process + 1) / 5, abs=1e-8)


def test_doing_nothing_is_not_a_small_rotation(delft):
    gate = sf.as_gate(delft, "C9", sf.cpmg(2, 5e-8), math.radians(10))
    assert gate.fidelity > 0.99 and gate.warnings[0].startswith("This is a poor gate")
    assert angles_reached(delft, gate)[0] < 1e-3


def test_a_gate_that_would_take_hours_or_all_memory_is_refused_at_once():
    spins = [sf.Spin("A", 30e3, 20e3), sf.Spin("B", -45e3, 10e3)]
    register = sf.Register(0.04, spins=spins, bath=sf.Bath(2e4, 1e3))
    ramps = [sf.RfSegment(0.26, 0.48, 4.6e5, 1.0, 0.0, 0.24)]
    with pytest.raises(sf.InputError, match="minutes, past the limit of 30"):
        sf.as_gate(register, "A", sf.cpmg(2, 0.25), rf=ramps)
    coupled = replace(register, couplings=[sf.Coupling(("A", "B"), 100.0)])
    with pytest.raises(sf.InputError, match="GB, past the limit of 4"):
        sf.as_gate(coupled, "A", sf.cpmg(100_000, 5e-6))
