import math
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import gate_reference as reference
import numpy as np
import pytest
from outside import outside, printed_by

import spinfilter as sf
from spinfilter import threads
from spinfilter.control.design import make_task
from spinfilter.threads import single_threaded

# The best of all even pulse counts and half spacings from 1 to 30 µs, found by brute force.
BEST_CPMG = {"C1": 0.9700, "C2": 0.9886, "C3": 0.9916, "C5": 0.9946, "C6": 0.9962, "C10": 0.9450}
BEST_CPMG |= {"C11": 0.9804, "C12": 0.9941, "C13": 0.9789, "C18": 0.9980, "C19": 0.9974}
BEST_CPMG |= {"C20": 0.9822, "C21": 0.9834}


@pytest.fixture(scope="module")
def noisy(delft):
    return replace(delft, noise=sf.Noise(nuclear_t2_star=10e-3))


@pytest.fixture(scope="module")
def few(delft):
    return replace(delft, spins=[delft.spins[k] for k in (4, 11, 17, 18)])


@pytest.mark.parametrize("target", BEST_CPMG)
def test_the_best_cpmg_gates(delft, target):
    gate = sf.design(delft, target, family="cpmg", keep="none")
    assert gate.fidelity == pytest.approx(BEST_CPMG[target], abs=2e-4)


@pytest.mark.parametrize("axis", [None, 1.0])
def test_pruning_loses_no_cpmg_gate(few, axis):
    limits = {"max_duration": 60e-6, "max_pulses": 12, "grid": 20e-9}
    gate = sf.design(few, "C5", 1.0, axis=axis, family="cpmg", **limits)
    error = make_task(few, "C5", 1.0, axis=axis).error
    scans = (error.scores(sf.cpmg(n, 20e-9), np.arange(3, 1500 // n + 1)) for n in range(2, 13, 2))
    assert gate.score == pytest.approx(max(scan.max() for scan in scans), abs=1e-12)


@pytest.mark.parametrize("family", ["cpmg", "alternating", "axy", "sliced"])
@pytest.mark.parametrize(("duration", "grid"), [(400e-6, 4e-9), (30e-6, 10e-9)])
def test_every_family_keeps_the_limits(few, family, duration, grid):
    limits = {"max_duration": duration, "max_pulses": 61, "min_spacing": 210e-9, "grid": grid}
    gate = sf.design(few, "C18", family=family, effort=0.02, **limits)
    ticks = np.append(gate.pulse_times, gate.duration) / grid
    assert ticks == pytest.approx(np.rint(ticks), abs=1e-6)
    assert gate.duration <= duration * (1 + 1e-12) and gate.sequence.pulses <= 61
    assert np.diff(gate.pulse_times).min() >= 210e-9 - 1e-15
    assert abs(gate.sequence.imbalance) < 1e-15
    assert gate.fidelity == pytest.approx(reference.fidelity(few, gate), abs=1e-9)
    assert gate.family == family


def test_alternation_turns_the_axis_better_than_cpmg():
    register = sf.Register(0.1, "-1,+1", [sf.Spin("C", 0, 0.06 * 1.07084e6)])
    options = {"axis": math.pi / 2, "max_pulses": 20, "max_duration": 12e-6}
    gate = sf.design(register, "C", family="alternating", **options)
    assert len({block.waits for block in gate.sequence.blocks}) == 2
    periodic = sf.design(register, "C", family="cpmg", **options)
    assert 1 - gate.fidelity < (1 - periodic.fidelity) / 2


def test_sliced_gates_beat_cpmg_tenfold(delft, noisy):
    # C14 is 0.5 kHz from C1, so it takes 2 ms to tell them apart without luck.
    assert sf.design(delft, "C1", family="sliced", effort=0.1, max_duration=2e-3).fidelity > 0.999
    best, periodic = (sf.design(noisy, "C10", family=f, effort=0.1) for f in (None, "cpmg"))
    assert 1 - best.fidelity < (1 - periodic.fidelity) / 10


# Five weak spins lie within 6 kHz of A. Only a long gate tells them from it, so a blind search
# takes most of the millisecond that it may, and A dephases. A short gate pays 0.01 in crosstalk.
CROWDED = sf.Register(
    0.04035,
    spins=[
        sf.Spin("A", 50e3, 40e3),
        *(sf.Spin(f"B{a_par}", a_par * 1e3, 3e3) for a_par in (46, 48, 50, 54, 56)),
    ],
)
# A is 12 kHz from the bath, and a filter of 60 µs is 17 kHz wide. It spares the bath only if one
# of its zeros is put there, which a blind search has no reason to do.
BESIDE_THE_BATH = sf.Register(0.04035, spins=[sf.Spin("A", -24e3, 25e3)])


@pytest.mark.parametrize(
    ("quiet", "duration", "effect"),
    [
        (CROWDED, 1e-3, {"noise": sf.Noise(nuclear_t2_star=1e-3)}),
        (CROWDED, 1e-3, {"field_error": 2e-5}),
        (BESIDE_THE_BATH, 60e-6, {"bath": sf.Bath(15e3, 1.5e3)}),
    ],
    ids=["dephasing", "field_error", "bath"],
)
def test_designing_for_the_noise_pays(quiet, duration, effect):
    options = {"max_duration": duration, "max_pulses": 64, "effort": 0.02, "keep": "none"}
    register = replace(quiet, **effect)
    blind, aware = (sf.design(r, "A", family="sliced", **options) for r in (quiet, register))
    assert 1 - aware.fidelity < (1 - sf.evaluate(register, blind).fidelity) / 1.5


def test_the_result_does_not_depend_on_threads(noisy, monkeypatch):
    with single_threaded():
        alone = sf.design(noisy, "C18", family="sliced", effort=0.03)
    with ThreadPoolExecutor(3) as pool:
        monkeypatch.setattr(threads, "_pool", lambda: pool)
        monkeypatch.setattr(threads, "thread_count", lambda: threads._limit.get() or 3)
        assert sf.design(noisy, "C18", family="sliced", effort=0.03) == alone
        assert len(pool._threads) > 1


@pytest.mark.parametrize(
    ("control", "isotope", "a_par", "a_perp", "degrees", "regime"),
    [
        ("0,-1", "13C", 30e3, 25e3, 90, "weak"),
        ("0,+1", "15N", 0, 3e6, -60, "strong"),
        ("-1,+1", "1H", 2e5, 1e6, 137, "intermediate"),
        ("1/2", "29Si", 0, 8e6, 90, "strong"),
        ("0,-1", "11B", 1e5, 1e5, 180, "weak"),
    ],
)
def test_a_lone_spin(control, isotope, a_par, a_perp, degrees, regime):
    register = sf.Register(0.04, control, [sf.Spin("n", a_par, a_perp, isotope=isotope)])
    options = {"axis": 2.0, "grid": 1e-10, "max_duration": 200e-6, "effort": 0.05}
    gate = sf.design(register, "n", math.radians(degrees), **options)
    assert (gate.axis, gate.prediction.regime) == (2.0, regime)
    assert reference.fidelity(register, gate) > 0.9999


def test_a_driven_spin_needs_no_a_perp():
    register = sf.Register(0.04, "0,-1", [sf.Spin("n", 10e3, 0, rabi=40e3)])
    assert sf.design(register, "n", effort=0.02).fidelity > 0.9999


def test_unconditional_and_joint_rotations(few):
    plain = sf.design(few, "C18", conditional=False, effort=0.05)
    joint = sf.design(few, ["C18", "C19"], [math.pi / 2, math.pi / 4], effort=0.05)
    assert [rotation.angle for rotation in joint.rotations] == [math.pi / 2, math.pi / 4]
    assert min(reference.fidelity(few, plain), reference.fidelity(few, joint)) > 0.9999


def test_designing_for_real_pulses_pays(delft):
    pulse = sf.Pulse(60e-9, amplitude_error=0.01)
    options = {"family": "sliced", "effort": 0.03, "keep": "none", "max_pulses": 64}
    aware = sf.design(delft, "C18", pulse=pulse, **options)
    blind = sf.evaluate(delft, sf.design(delft, "C18", **options), pulse=pulse)
    assert 1 - aware.fidelity < (1 - blind.fidelity) / 2
    assert aware.budget.pulses > 0 and len(set(aware.sequence.phases)) > 1


def test_timings_are_corrected_for_the_width():
    register = sf.Register(0.1, "0,-1", [sf.Spin("C", 0, 40e3)])
    options = {"family": "sliced", "max_duration": 40e-6, "min_spacing": 3e-7, "effort": 0.03}
    gate = sf.design(register, "C", pulse=sf.Pulse(250e-9), **options)
    instantaneous = sf.evaluate(register, replace(gate, pulse=None), rephase=True)
    assert 1 - gate.fidelity < (1 - instantaneous.fidelity) / 3
    # The width's own rotation is designed in, so it is no line of the budget.
    assert 0 <= min(gate.budget.lines.values()) <= gate.budget.target_rotation <= 1 - gate.fidelity


@pytest.mark.parametrize("family", ["cpmg", "axy", "sliced"])
def test_the_pattern_that_is_asked_for_is_played(few, family):
    gate = sf.design(few, "C19", family=family, phases="xy8-ur6", max_pulses=28, effort=0.01)
    assert gate.sequence.pulses % 4 == 2
    assert gate.sequence.pulse_phases == pytest.approx(
        sf.with_phases(gate.sequence, "xy8-ur6").pulse_phases
    )


def test_a_pattern_that_does_not_fit_the_count_is_refused(cli, delft_file):
    train = "--target", "C19", "--pulses", 28, "--half-spacing", "6.544us", "--phases", "xy8-ur6"
    assert "xy8-ur6 is for 6, 10, 14" in cli("evaluate", delft_file, *train).error


def test_a_device_sets_the_grid_and_the_least_spacing(few):
    gate = sf.design(few, "C18", device="opx", pulse=sf.Pulse(120e-9), effort=0.02)
    assert gate.grid == 4e-9 and np.diff(gate.pulse_times).min() > 136e-9


def test_impossible_gates_say_why(delft, few):
    with pytest.raises(sf.InputError, match=r"a_perp = 0.*tilt the field"):
        sf.design(delft, "C24")
    twins = replace(few, spins=(*few.spins, replace(few.spins[2], name="twin")))
    for register, target, limits, cause in [
        (twins, "C18", {}, "twin is a twin of C18"),
        (few, "C18", {"max_duration": 10e-6}, "Too little time: C18 needs at least 31 µs"),
        (delft, "C23", {}, "Too few pulses"),
    ]:
        gate = sf.design(register, target, effort=0.01, **limits)
        assert gate.fidelity < 0.99 and cause in " ".join(gate.warnings)


def test_resonances(delft):
    found = sf.resonances(delft, "C18")
    assert [each.order for each in found] == list(range(8))
    for each in found:
        assert each.half_spacing == pytest.approx((2 * each.order + 1) * 0.555e-6, abs=20e-9)
        gate = sf.as_gate(delft, "C18", sf.cpmg(each.pulses, each.half_spacing))
        assert gate.duration <= 1e-3 and each.fidelity == pytest.approx(gate.fidelity)
    assert found[4].fidelity > 0.990050


def test_more_time_never_costs_fidelity(few):
    rows = sf.tradeoff(few, "C18", durations=[2e-5, 5e-5, 2e-4], effort=0.01, keep="none")
    fidelities = [row.best.score for row in rows]
    assert fidelities == sorted(fidelities) and fidelities[0] < 0.99 < fidelities[-1]
    assert all(row.best.score >= row.cpmg.score for row in rows)


def test_an_outside_checker_agrees(noisy, tmp_path):
    checker = outside("SPINFILTER_GATE_CHECKER")
    sf.save_register(noisy, tmp_path / "r.toml")
    for family in ("cpmg", "alternating", "axy", "sliced"):
        gate = sf.design(noisy, "C12", family=family, axis=0.3, effort=0.03)
        sf.save_gate(gate, tmp_path / "g.json")
        printed = printed_by(checker, tmp_path / "r.toml", tmp_path / "g.json")
        assert gate.fidelity == pytest.approx(float(printed.split()[1]), abs=1e-6)


def test_a_nucleus_that_reverses_its_sense_has_resonances():
    register = sf.Register(0.0403, "0,+1", [sf.Spin("A", 600e3, 10e3)])
    first = sf.resonances(register, "A")[0]
    slow, fast = sorted(register.dressed("A").precession)
    assert first.half_spacing == pytest.approx(1 / (2 * (fast - slow)), rel=0.02)
    assert first.fidelity > 0.99


def test_spins_with_different_a_par_are_no_twins():
    register = sf.Register(0.0403, "1/2", [sf.Spin("A", 5e3, 20e3), sf.Spin("B", 90e3, 25e3)])
    gate = sf.design(register, "A", family="cpmg", max_pulses=40, max_duration=1e-4)
    assert gate.fidelity < 0.99 and "twin" not in " ".join(gate.warnings)


def test_a_gate_remembers_its_device(few, tmp_path):
    gate = sf.design(
        few, "C18", family="cpmg", device="m8190a", pulse=sf.Pulse(40e-9), max_duration=1e-4
    )
    sf.save_gate(gate, tmp_path / "gate.json")
    report = sf.export(sf.load_gate(tmp_path / "gate.json"), tmp_path / "gate.npz", to="awg")
    assert report.device.name == "m8190a" and report.largest_shift < 1e-15
    for width, playable in ((8e-9, "16 ns"), (41e-9, "40 ns")):
        with pytest.raises(sf.InputError, match=f"try {playable}"):
            sf.design(few, "C18", device="opx", pulse=sf.Pulse(width))


@pytest.mark.parametrize(("device", "phases"), [("pulseblaster-xy", {0, 90}), ("digital-x", {0})])
def test_a_digital_device_keeps_to_its_phases(few, device, phases):
    options = {"pulse": sf.Pulse(40e-9), "max_pulses": 38, "effort": 0.01}
    gate = sf.design(few, "C18", device=device, **options)
    assert set(np.degrees(gate.sequence.phases).round(6)) == phases


def test_a_better_pulse_is_named(few):
    register = replace(few, spins=(*few.spins[2:], sf.Spin("N", -2.16e6, 0, isotope="14N")))
    gate = sf.design(register, "C18", family="cpmg", pulse=sf.Pulse(80e-9), max_duration=2e-4)
    shape, width, promised = re.search(
        r"(\w+) pulses of (\d+) ns.* to ([\d.]+) or", gate.warnings[-1]
    ).groups()
    better = sf.as_gate(
        register, "C18", gate.sequence, pulse=sf.Pulse(int(width) * 1e-9, shape=shape)
    )
    assert better.score == pytest.approx(float(promised), abs=1e-3)
    assert 1 - better.score < 0.75 * (1 - gate.score)
    assert gate.budget.grid < 5e-4 < gate.budget.pulses


def test_progress_rises_to_the_end(few):
    shown = []
    sf.design(few, "C18", effort=0.01, progress=lambda done, total: shown.append(done / total))
    assert shown == sorted(shown) and len(set(shown)) > 3 and shown[-1] == 1


def test_a_mistyped_keyword_names_the_call(few):
    with pytest.raises(TypeError, match=r"design_all\(\).*'max_duration'"):
        sf.design_all(few, max_durtion=1e-4)
