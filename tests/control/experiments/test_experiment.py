import math
from dataclasses import replace

import numpy as np
import pytest
from centres import CPMG, NITROGEN, PAIR, PULSE, THREE, changed, ddrf_gate, gate_of
from numpy.polynomial.hermite_e import hermegauss
from table_replay import read_points, replay

import spinfilter as sf

KINDS = [
    ("repeat", {}),
    ("stretch", {}),
    ("ramsey", {"level": 0}),
    ("ramsey", {"level": -1}),
    ("bell", {}),
]
COUPLED = replace(
    THREE, spins=(*THREE.spins, NITROGEN), couplings=[sf.Coupling(("C18", "C19"), 120.0)]
)


@pytest.fixture
def table(tmp_path):
    def export(experiment):
        sf.export(experiment, tmp_path / "table.csv", to="table")
        return tmp_path / "table.csv"

    return export


@pytest.fixture(scope="module")
def irregular():
    options = {"device": "opx", "pulse": PULSE, "max_pulses": 48, "effort": 0.02}
    return sf.design(THREE, "C18", family="sliced", **options)


@pytest.mark.parametrize(("kind", "options"), KINDS)
def test_the_table_gives_the_expected_signal_and_that_is_the_ideal_one(
    kind, options, irregular, table
):
    experiment = sf.experiment(kind, THREE, irregular, **options)
    coherence = 2 * replay(table(experiment), THREE) - 1
    assert coherence == pytest.approx(experiment.coherence, abs=0.01)
    if kind == "stretch":
        assert abs(coherence[20]) < 0.02 and coherence.max() > 0.8
        return
    frequency = math.hypot(10.7084e6 * THREE.field + 36308, 26620)
    frequency = frequency if options.get("level") else 10.7084e6 * THREE.field
    ideal = {
        "repeat": np.cos(np.arange(9) * math.pi / 2),
        "ramsey": np.cos(math.tau * frequency * experiment.values),
        "bell": np.array([1, -1, 1]),
    }[kind]
    assert coherence == pytest.approx(ideal, abs=0.05)
    assert experiment.ideal == pytest.approx(ideal, abs=1e-6)


@pytest.mark.parametrize("device", ["opx", "pulseblaster-xy"])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("repeat", {"repeats": [0, 1, 4, 7]}),
        ("stretch", {"factors": [0.995, 1.0003]}),
        ("ramsey", {"level": -1, "times": [0, 3.3e-6, 1e-3]}),
        ("bell", {}),
    ],
)
def test_with_the_nitrogen_and_couplings_on_any_grid(kind, options, device, table):
    # On the OPX that is an odd number of ticks.
    pulse = sf.Pulse(44e-9 if device == "opx" else 40e-9)
    experiment = sf.experiment(kind, COUPLED, CPMG, device=device, pulse=pulse, **options)
    assert replay(table(experiment), COUPLED) == pytest.approx(experiment.probability, abs=0.002)
    if kind in ("ramsey", "bell"):
        assert experiment.coherence[:2] == pytest.approx(experiment.ideal[:2], abs=0.3)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("repeat", {"repeats": [1, 2, 4]}),
        ("stretch", {"factors": [0.996, 1]}),
        ("ramsey", {"level": -1, "times": [1e-6]}),
        ("bell", {}),
    ],
)
def test_radio_frequency_sets_the_axis_by_its_phase(kind, options, table):
    experiment = sf.experiment(kind, PAIR, ddrf_gate(PAIR, "A"), device="opx", **options)
    assert replay(table(experiment), PAIR) == pytest.approx(experiment.probability, abs=0.002)
    if kind == "repeat":
        assert [len(rows) for rows in read_points(table(experiment))] == [19, 36, 70]
    if kind != "stretch":
        assert experiment.coherence == pytest.approx(experiment.ideal, abs=0.05)


@pytest.mark.parametrize("control", ["1/2", "0,+1", "-1,+1"])
def test_other_controls_and_negative_angles(control, table):
    register = sf.Register(0.05, control, [sf.Spin("C", 70e3, 40e3)])
    gate = sf.design(register, "C", -math.pi / 2, family="cpmg", device="1ns")
    for kind, options in (("bell", {}), ("ramsey", {"level": register.levels[1]})):
        experiment = sf.experiment(kind, register, gate, pulse=PULSE, **options)
        coherence = 2 * replay(table(experiment), register) - 1
        assert coherence == pytest.approx(experiment.coherence, abs=0.005)
        assert coherence == pytest.approx(experiment.ideal, abs=0.1)


def test_dephasing_and_the_spread_of_the_amplitude_are_averaged(table):
    spin = replace(THREE.spins[1], t2_star=1e-3)
    register, sigma = replace(THREE, spins=[spin]), 1 / (math.sqrt(2) * math.pi * 1e-3)
    pulse = sf.Pulse(40e-9, amplitude_spread=0.05)
    times = [0, 0.5e-3, 1.5e-3]
    experiment = sf.experiment("ramsey", register, CPMG, times=times, device="1ns", pulse=pulse)
    path, (shifts, weights), (errors, shares) = table(experiment), hermegauss(12), hermegauss(3)
    signals = [
        [replay(path, register, shifts={"C19": sigma * s}, amplitude=1 + 0.05 * e) for e in errors]
        for s in shifts
    ]
    mean = np.einsum("s,e,sep->p", weights, shares, signals) / (2 * math.pi)
    assert experiment.probability == pytest.approx(mean, abs=0.005)
    assert abs(experiment.coherence[2]) < 0.15 < experiment.coherence[0]


def test_spins_beyond_the_exact_ones_are_approximated_and_that_is_said(delft, table):
    register = delft.only(["C19", "C18", "C12", "C5", "C10", "C11"])
    register = replace(register, couplings=[sf.Coupling(("C19", "C11"), 60.0)])
    pulse = sf.Pulse(220e-9, shape="hermite")
    for kind, options in (("repeat", {"repeats": [4]}), ("bell", {})):
        experiment = sf.experiment(kind, register, CPMG, device="1ns", pulse=pulse, **options)
        exact = replay(table(experiment), register, shape="hermite")
        assert experiment.probability == pytest.approx(exact, abs=0.005)
        assert "The other 2 spins" in experiment.notes[-1]


def test_noise_and_the_bath_dephase_the_control():
    gate, options = replace(CPMG, pulse=None), {"factors": [0.99, 1.02]}
    clean = sf.experiment("stretch", THREE, gate, **options)
    noisy = replace(THREE, noise=sf.Noise(control=[sf.WhiteNoise(100.0)]))
    decay = np.exp(-(math.pi**2) * 100 * gate.duration * clean.values)
    assert 2 * sf.simulate(clean, noisy) - 1 == pytest.approx(clean.coherence * decay)

    # One weak nucleus is a bath of no width, and the stretch takes the gate onto its resonance.
    factor = 11 / (4 * 10.7084e6 * THREE.field) / 6.544e-6
    tuned = sf.experiment("stretch", THREE, gate, factors=[factor])
    listed = replace(THREE, spins=(*THREE.spins, sf.Spin("weak", 0, 5e3)))
    losses = [
        sf.simulate(tuned, r) - tuned.probability
        for r in (listed, replace(THREE, bath=sf.Bath(5e3, 0)))
    ]
    assert losses[1] == pytest.approx(losses[0], rel=0.05) and abs(losses[0]) > 0.005


def test_repeat_amplifies_an_error_in_the_angle(irregular):
    experiment = sf.experiment("repeat", THREE, irregular, repeats=[1, 5])
    change = sf.simulate(experiment, changed(THREE, "C18", a_perp=1.01)) - experiment.probability
    assert change[1] / change[0] == pytest.approx(5, rel=0.15)


def test_ramsey_stays_within_the_dephasing_time():
    register = replace(THREE, noise=sf.Noise(nuclear_t2_star=0.4e-3))
    assert 0.3e-3 < sf.experiment("ramsey", register, CPMG).values.max() < 0.42e-3


def test_a_gate_that_does_not_fit_the_register_is_warned_of():
    experiment = sf.experiment("repeat", changed(THREE, "C19", a_par=4e3), CPMG)
    assert "`retune` fits it" in experiment.warnings[0]
    assert not sf.experiment("repeat", THREE, CPMG).warnings


@pytest.mark.parametrize(
    ("kind", "gate", "options", "message"),
    [
        ("rabi", CPMG, {}, "unknown experiment"),
        ("bell", CPMG, {"repeats": [1]}, "`repeats` is for repeat"),
        ("repeat", CPMG, {"repeats": [1.5]}, "whole numbers"),
        ("repeat", CPMG, {"repeats": []}, "from 1 to 2,001"),
        ("repeat", CPMG, {"repeats": range(10**9)}, "from 1 to 2,001"),
        ("repeat", CPMG, {"repeats": [10**6]}, "past the limit"),
        ("stretch", CPMG, {"factors": [0.01]}, "between 0.5 and 2"),
        ("ramsey", CPMG, {"level": 1}, "must be 0 or -1"),
        ("ramsey", CPMG, {"times": [50.0]}, "past the limit"),
        ("bell", CPMG, {"device": "digital-x"}, "both x and y"),
        ("bell", CPMG, {"device": "opx", "pulse": sf.Pulse(8e-9)}, "too short for opx"),
        ("ramsey", gate_of(CPMG.sequence, "C19", math.pi / 4), {}, "gate of 90°"),
        ("repeat", gate_of(CPMG.sequence, "C19", conditional=False), {}, "unconditional"),
        ("repeat", gate_of(sf.cpmg(27, 6.544e-6), "C19"), {}, "even number"),
        ("repeat", gate_of(CPMG.sequence, "C7"), {}, "unknown spin"),
    ],
)
def test_refusals(kind, gate, options, message):
    with pytest.raises(sf.InputError, match=message):
        sf.experiment(kind, THREE, gate, **options)


@pytest.mark.parametrize(
    ("photons", "reset_error", "noise"),
    [((0.03, 0.021), 0, "0.18"), ((10, 0.1), 0, "0.0055"), ((10, 0.1), 0.2, "0.0055")],
)
def test_the_noise_in_a_probability_includes_the_projection(photons, reset_error, noise):
    # At P = 1/2 one shot has the variance mean/difference² from the photons, and 1/4 besides.
    readout = sf.Readout(photons=photons, averages=10_000, reset_error=reset_error)
    notes = sf.experiment("repeat", THREE, CPMG, repeats=[0, 1], readout=readout).notes
    assert f"±{noise} in each probability" in notes[-1]
