"""Experiments: the error of the simulation for many spins, the closed loop, and the time taken."""

import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from timing import report

import spinfilter as sf

LAB = sf.load_register(Path(__file__).parent.parent / "examples" / "delft27_lab.toml")
LAB_PULSE = sf.Pulse(220e-9, shape="hermite")
CROWDED = ["N", "C18", "C19", "C5", "C6", "C12", "C3", "C1"]
KINDS = ("repeat", "stretch", "ramsey", "bell")
ROUNDS = 12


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
        with patch("spinfilter.experiments.simulate.INNER_STATES", 128):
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


def closed_loop():
    """The truth is 300 Hz off in a_par and 5 % in a_perp, either way, and the noise is 2 % of P."""
    register = sf.load_register(Path(__file__).parent.parent / "examples" / "delft27.toml")
    register = replace(register.only(["C18", "C19", "C6"]), noise=sf.Noise(nuclear_t2_star=10e-3))
    options = {"family": "sliced", "device": "opx", "pulse": sf.Pulse(40e-9), "effort": 0.02}
    rng, ratios, pulls = np.random.default_rng(2024), {}, []
    for name, sign in (("C18", 1), ("C18", -1), ("C19", 1), ("C19", -1)):
        spin = register.spins[register.index(name)]
        true = replace(spin, a_par=spin.a_par + 300 * sign, a_perp=spin.a_perp * (1 + 0.05 * sign))
        truth = replace(register, spins=[true if s is spin else s for s in register.spins])
        gate, best = (sf.design(each, name, **options) for each in (register, truth))
        ratios.setdefault("no update", []).append(error(truth, gate) / error(truth, best))
        made = {kind: sf.experiment(kind, register, gate) for kind in ("stretch", "repeat")}
        for kinds in [("stretch",), ("stretch", "repeat")] * (ROUNDS // 4):
            signals = {made[kind]: sf.simulate(made[kind], truth) for kind in kinds}
            result = sf.update({each: rng.normal(signal, 0.02) for each, signal in signals.items()})
            ratio = error(truth, sf.retune(result.register, gate)) / error(truth, best)
            ratios.setdefault(" and ".join(kinds), []).append(ratio)
            for key in ("a_par", "a_perp"):
                _, value, sigma = result.estimates[key]
                pulls.append((value - getattr(true, key)) / sigma)
    for label, found in ratios.items():
        print(
            f"{label}: {np.median(found):.2f} times the error of a gate designed on the truth,"
            f" at worst {max(found):.2f}; {sum(r <= 2 for r in found)} of {len(found)} within 2"
        )
    report("rms of (estimate − truth)/error", np.sqrt(np.mean(np.square(pulls))), at_most=1.3)


def error(register, gate):
    """1 − score, with the axis and the phases that the gate states."""
    return 1 - sf.evaluate(register, gate).score


if __name__ == "__main__":
    approximation()
    durations()
    closed_loop()
