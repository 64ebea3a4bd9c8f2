"""Experiments: the error of the simulation for many spins, the closed loop, and the time taken.

With the argument `calibration` it tests instead whether the errors of `update` hold.

The closed loop has sliced gates on C18 and C19, of at most 64 pulses, at an effort of 0.1. In
`calibration` the field has drifted by 0.03 to 0.8 G, or the target's couplings are off by up to
1 kHz and 15 %, or both, or neither. Its shares count the field, both couplings and both
frequencies.
"""

import itertools
import sys
import time
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from timing import report

import spinfilter as sf

EXAMPLES = Path(__file__).parent.parent / "examples"
DELFT, LAB = (sf.load_register(EXAMPLES / f"{name}.toml") for name in ("delft27", "delft27_lab"))
LAB_PULSE = sf.Pulse(220e-9, shape="hermite")
CROWDED = ["N", "C18", "C19", "C5", "C6", "C12", "C3", "C1"]
KINDS = ("repeat", "stretch", "ramsey", "bell")
# For each control: the field, and the family of its gate.
CONTROLS = {"0,-1": (403e-4, "cpmg"), "1/2": (1000e-4, "ddrf")}
CHANGES = ("neither", "field", "couplings", "both")
# What a register states, if it states errors: of the field, a_par and a_perp.
STATED = np.array([0.03e-4, 60.0, 300.0])


def lab_gate(register, pulse):
    """The lab's own gate on C18."""
    sequence = sf.with_phases(sf.cpmg(34, 4.994e-6), "xy8-ur6")
    return replace(sf.as_gate(register, "C18", sequence, pulse=pulse), grid=2e-9)


def approximation():
    seven = LAB.only(CROWDED)
    seven = replace(seven, bath=None, spins=[replace(spin, t2_star=None) for spin in seven.spins])
    gate = lab_gate(seven, LAB_PULSE)
    for kind in KINDS:
        options = {"factors": np.linspace(0.99, 1.01, 5)} if kind == "stretch" else {}
        experiment = sf.experiment(kind, seven, gate, **options)
        with patch("spinfilter.evolve.outcomes.stages.INNER_STATES", 128):
            error = abs(sf.simulate(experiment) - experiment.probability).max()
        report(f"{kind} on seven carbons and the nitrogen, error in P", error, at_most=0.01)


def durations():
    gate = lab_gate(LAB, replace(LAB_PULSE, amplitude_spread=0.01))
    for kind in KINDS:
        start = time.process_time()
        experiment = sf.experiment(kind, LAB, gate)
        print(f"{kind} on 28 spins: {time.process_time() - start:.1f} s of CPU")
        if kind == "stretch":
            start = time.process_time()
            sf.update({experiment: experiment.probability})
            print(f"its update: {time.process_time() - start:.1f} s of CPU")


def closed_loop(label, register, pulse, seeds):
    """The truth is 300 Hz off in a_par and 5 % in a_perp, and the noise is 2 % of P."""
    options = {"device": "opx", "pulse": pulse, "family": "sliced", "max_pulses": 64, "effort": 0.1}
    rng, ratios, pulls = np.random.default_rng(2024), defaultdict(list), []
    for name, sign in (("C18", 1), ("C19", -1)):
        spin = register.spins[register.index(name)]
        true = replace(spin, a_par=spin.a_par + 300 * sign, a_perp=spin.a_perp * (1 + 0.05 * sign))
        truth = replace(register, spins=[true if s is spin else s for s in register.spins])
        gate, best = (sf.design(each, name, **options) for each in (register, truth))
        least = error(truth, best)
        print(
            f"{label}, {name}: designed on the truth {least:.1e}, before {error(truth, gate):.1e}"
        )
        ratios["retuned on the truth itself"].append(error(truth, sf.retune(truth, gate)) / least)
        stretch, repeat = (sf.experiment(kind, register, gate) for kind in ("stretch", "repeat"))
        long = sf.experiment("repeat", register, gate, repeats=range(25))
        ramseys = [sf.experiment("ramsey", register, gate, level=m) for m in register.levels]
        signals = {each: sf.simulate(each, truth) for each in (stretch, repeat, long, *ramseys)}
        rounds = {
            "stretch": [stretch],
            "stretch and repeat": [stretch, repeat],
            "both ramseys and repeat": [*ramseys, repeat],
            "both ramseys and repeat to 24": [*ramseys, long],
        }
        for kinds, played in [*rounds.items()] * seeds:
            result = sf.update({each: rng.normal(signals[each], 0.02) for each in played})
            ratios[kinds].append(error(truth, sf.retune(result.register, gate)) / least)
            for key in ("a_par", "a_perp"):
                _, value, sigma = result.estimates[key]
                pulls.append((value - getattr(true, key)) / sigma)
    for kinds, found in ratios.items():
        print(
            f"  {kinds}: {np.median(found):.2f} times the error of a gate designed on the truth,"
            f" at worst {max(found):.2f}; {sum(r <= 2 for r in found)} of {len(found)} within 2"
        )
    report("  rms of (estimate − truth)/error", np.sqrt(np.mean(np.square(pulls))), at_most=1.3)


def random_centre(rng, control, stated):
    """A target, two other spins and a bath."""
    errors = dict(zip(("a_par_error", "a_perp_error"), STATED[1:] * stated, strict=True))
    a_pars = np.array([-70e3, 45e3, 110e3]) + rng.uniform(-15e3, 15e3, 3)
    spins = [
        sf.Spin(name, a_par, rng.uniform(20e3, 40e3), rf_azimuth=0.0, **errors)
        for name, a_par in zip("ABC", a_pars, strict=True)
    ]
    noise, bath = sf.Noise(nuclear_t2_star=10e-3), sf.Bath(15e3, 2e3)
    given = {"control": control, "noise": noise, "bath": bath, "field_error": STATED[0] * stated}
    return sf.Register(CONTROLS[control][0], spins=spins, **given)


def random_truth(rng, register, change):
    """Within the stated errors, and then with that change. Its sizes are not `update`'s priors."""
    values = np.array([[spin.a_par, spin.a_perp] for spin in register.spins])
    field = register.field + register.field_error * rng.standard_normal()
    values += STATED[1:] * rng.standard_normal((3, 2)) * bool(register.field_error)
    if change in ("field", "both"):
        field += rng.choice([-1e-4, 1e-4]) * np.exp(rng.uniform(np.log(0.03), np.log(0.8)))
    if change in ("couplings", "both"):
        values[0] += rng.uniform(-1, 1, 2) * [1e3, 0.15 * values[0, 1]]
    spins = [
        replace(spin, a_par=a_par, a_perp=a_perp, a_par_error=0, a_perp_error=0)
        for spin, (a_par, a_perp) in zip(register.spins, values, strict=True)
    ]
    return replace(register, field=field, field_error=0, spins=spins)


def updates(seed):
    """For each run: its groups, its pulls, and the retuned gate's claimed and true errors."""
    rng = np.random.default_rng(seed)
    for control, stated in itertools.product(CONTROLS, (True, False)):
        register = random_centre(rng, control, stated)
        options = {"device": "opx", "pulse": sf.Pulse(40e-9), "max_pulses": 32, "effort": 0.02}
        family = CONTROLS[control][1]
        gate = sf.design(
            register, "A", family=family, max_rabi=5e3 if family == "ddrf" else None, **options
        )
        stretch, repeat = (sf.experiment(kind, register, gate) for kind in ("stretch", "repeat"))
        ramseys = [sf.experiment("ramsey", register, gate, level=m) for m in register.levels]
        rounds = {"stretch": [stretch], "one ramsey": ramseys[:1], "all three": [*ramseys, repeat]}
        for change, (kinds, played) in itertools.product(CHANGES, rounds.items()):
            truth = random_truth(rng, register, change)
            groups = "all", control, "errors stated" if stated else "none stated", change, kinds
            try:
                result = sf.update({e: rng.normal(sf.simulate(e, truth), 0.02) for e in played})
            except sf.InputError as refusal:
                print(f"refused, {', '.join(groups[1:])}: {refusal}")
                continue
            spin, retuned = truth.spins[0], sf.retune(result.register, gate)
            true = truth.field, spin.a_par, spin.a_perp, *truth.dressed("A").precession
            keys = "field", "a_par", "a_perp", "frequency_1", "frequency_2"
            _, values, sigmas = np.transpose([result.estimates[key] for key in keys])
            yield groups, (values - true) / sigmas, 1 - retuned.score, error(truth, retuned)


def calibration(seed):
    warnings.simplefilter("ignore", sf.SpinfilterWarning)
    runs = defaultdict(list)
    for groups, *figures in updates(seed):
        for group in groups:
            runs[group].append(figures)
    for group, found in runs.items():
        pulls, claimed, true = (abs(np.array(column)) for column in zip(*found, strict=True))
        print(
            f"{group}, {len(found)} runs: {np.mean(pulls < 1):.0%} within 1σ,"
            f" {np.mean(pulls < 2):.0%} within 2σ, at worst {pulls.max():.1f}σ. Mean gate error"
            f" claimed {claimed.mean():.4f} and true {true.mean():.4f};"
            f" at worst {(true - claimed).max():.4f} more than claimed"
        )
    within = np.mean([abs(pulls) < 2 for pulls, _, _ in runs["all"]])
    report("share within 2σ", within, at_least=0.93)


def error(register, gate):
    """1 − score, with the axis and the phases that the gate states."""
    return 1 - sf.evaluate(register, gate).score


if __name__ == "__main__" and sys.argv[1:] == ["calibration"]:
    calibration(seed=2029)
elif __name__ == "__main__":
    approximation()
    durations()
    three = replace(DELFT.only(["C18", "C19", "C6"]), noise=sf.Noise(nuclear_t2_star=10e-3))
    closed_loop("three carbons", three, sf.Pulse(40e-9), seeds=3)
    closed_loop("28 spins", LAB, replace(LAB_PULSE, amplitude_spread=0.01), seeds=2)
