import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import spinfilter as sf
from spinfilter.model.ddrf import rf_energy

QUICK = {"max_rabi": 5e3, "effort": 0.02}
FLAT = sf.Register(
    0.0403, "0,-1", [sf.Spin("A", 25e3, 0), sf.Spin("B", 36e3, 27e3), sf.Spin("C", -20e3, 41e3)]
)


@pytest.fixture(scope="module")
def gate():
    return sf.design(FLAT, "A", **QUICK)


def test_a_spin_without_a_perp_needs_and_gets_a_drive(gate):
    assert gate.family == "ddrf" and gate.score > 0.999
    with pytest.raises(sf.InputError, match=r"a_perp = 0.*`max_rabi`"):
        sf.design(FLAT, "A")


def test_a_weak_spin_of_a_spin_half_centre():
    spins = [
        sf.Spin(f"C{k}", a, abs(a) / 3) for k, a in enumerate([20e3, -55e3, 110e3, -190e3, 300e3])
    ]
    found = sf.design(
        sf.Register(0.1, "1/2", spins), "C0", family="ddrf", max_duration=2e-3, **QUICK
    )
    assert found.score > 0.99


@pytest.mark.parametrize("family", ["plain-ddrf", "ddrf"])
def test_the_limits_are_kept(family):
    limits = {"max_duration": 400e-6, "max_pulses": 13, "max_rabi": 1500, "effort": 0.02}
    found = sf.design(FLAT, "A", family=family, device="opx", pulse=sf.Pulse(40e-9), **limits)
    edges = np.array([(s.start, s.start + s.duration, s.rise) for s in found.rf])
    ticks = np.concatenate([edges.ravel(), found.pulse_times, [found.duration]]) / 4e-9
    assert (
        ticks == pytest.approx(np.rint(ticks), abs=1e-6) and abs(found.sequence.imbalance) < 1e-15
    )
    assert abs(np.subtract.outer(edges[:, :2], found.pulse_times)).min() >= 36e-9
    assert found.duration <= 400e-6 and found.sequence.pulses <= 12
    assert max(s.rabi for s in found.rf) <= 1500 * (1 + 1e-12)
    assert (len({round(s.rabi, 6) for s in found.rf[1:-1]}) == 1) == (family == "plain-ddrf")


def test_an_unconditional_rotation_about_a_given_axis():
    found = sf.design(FLAT, "A", math.pi / 3, axis=1.0, conditional=False, family="ddrf", **QUICK)
    assert found.axis == 1.0 and found.score > 0.999


@pytest.fixture(scope="module")
def claimed():
    return sf.design(FLAT, "B", family="ddrf", max_duration=300e-6, max_pulses=12, **QUICK)


@pytest.mark.parametrize("seed", range(3))
def test_the_claim_holds_for_any_direction_of_the_coil(claimed, seed):
    assert "rf_azimuth" in " ".join(claimed.warnings)
    azimuths = np.random.default_rng(seed).uniform(0, math.tau, 3)
    aimed = [replace(s, rf_azimuth=a) for s, a in zip(FLAT.spins, azimuths, strict=True)]
    calibrated = sf.evaluate(replace(FLAT, spins=aimed), claimed, rephase=True)
    assert 1 - calibrated.score < 1.5 * (1 - claimed.score) + 1e-4


def test_an_uncalibrated_axis_is_called_stale(gate):
    turned = replace(FLAT, spins=[replace(spin, rf_azimuth=1.0) for spin in FLAT.spins])
    assert (
        sf.evaluate(turned, gate)
        .warnings[0]
        .startswith("The stored axis or nuclear phase is stale")
    )
    assert abs(
        math.remainder(sf.evaluate(turned, gate, rephase=True).axis - gate.axis, math.pi)
    ) == pytest.approx(1.0, abs=0.01)


def test_the_drive_reaches_the_bath():
    """A bath of this coupling and width stands for 24 nuclei, which the drive turns as well."""
    alone, bath = FLAT.only(["A"]), sf.Bath(24e3, 4e3)
    plain = sf.design(alone, "A", family="plain-ddrf", max_duration=2e-4, **QUICK)
    a_pars = 4e3 * norm.ppf((np.arange(24) + 0.5) / 24)
    explicit = [sf.Spin(f"b{k}", a_par, 24e3 / 24**0.5) for k, a_par in enumerate(a_pars)]
    listed = sf.evaluate(replace(alone, spins=[*alone.spins, *explicit]), plain).budget
    folded = sf.evaluate(replace(alone, bath=bath), plain).budget
    assert folded.bath == pytest.approx(listed.lines["crosstalk"], rel=0.25) and folded.bath > 1e-3


def test_of_two_equal_gates_the_cooler_wins():
    lone = FLAT.only(["B"])
    assert sf.design(lone, "B", **QUICK).rf == ()
    quick, slow = (sf.design(FLAT.only(["A"]), "A", max_duration=t, **QUICK) for t in (3e-4, 1e-3))
    assert min(quick.score, slow.score) > 0.9999 and rf_energy(slow.rf) < rf_energy(quick.rf) / 2


def test_tables_hold_the_plain_gate_too():
    rows = sf.design_all(FLAT.only(["A", "B"]), max_duration=3e-4, max_pulses=16, **QUICK)
    assert rows[0].cpmg is None and rows[1].cpmg.family == "cpmg"
    assert all(row.best.score >= row.plain_ddrf.score - 1e-5 for row in rows)


def test_a_driven_gate_comes_back_from_its_file(gate, tmp_path):
    sf.save_gate(gate, tmp_path / "gate.json")
    loaded = sf.load_gate(tmp_path / "gate.json")
    assert (loaded.rf, loaded.flips) == (gate.rf, gate.flips)
    assert sf.evaluate(FLAT, loaded).score == pytest.approx(gate.score, abs=1e-9)


@pytest.mark.parametrize(
    ("segments", "message"),
    [
        ([(0.5e-6, 1e-6)], "segment 1 overlaps π pulse 1"),
        ([(1.2e-6, 1.79e-6)], "segment 1 overlaps π pulse 2 of 40 ns"),
        ([(1.2e-6, 1e-6), (2e-6, 0.5e-6)], "segment 2 starts before"),
        ([(3.5e-6, 1e-6)], "ends after the gate"),
    ],
)
def test_segments_must_stand_clear(segments, message):
    rf = [sf.RfSegment(start, length, 4e5, 1e3, 0) for start, length in segments]
    with pytest.raises(sf.InputError, match=message):
        sf.as_gate(FLAT, "A", sf.cpmg(2, 1e-6), rf=rf, pulse=sf.Pulse(40e-9))
