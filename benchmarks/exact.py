"""The reported score against exact evolution, for the gates that the search returns.

    python benchmarks/exact.py [COUNT]

Each register is the lab's nitrogen and a random few of its carbons, with their couplings. The
score is found twice: as `design` reports it, and with the simulation's core cut to three spins,
which tests the approximation that large registers need. SPINFILTER_EXACT_CHECKER names an
independent program that takes a register and a gate file and prints "fidelity F flips NAME P ...".

A deviation is a share of the exact 1 − score, or of 8e-4 if that is more.
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from lab import LAB, QUBITS
from timing import report

import spinfilter as sf
from spinfilter.evolve.gate import _figures, core

PULSES = (
    sf.Pulse(220e-9, shape="hermite", amplitude_spread=0.01),
    sf.Pulse(40e-9),
    sf.Pulse(100e-9, shape="gaussian", detuning=2e5, amplitude_error=0.02),
)


def exact_error(register, gate):
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "register.toml"), Path(folder, "gate.json")
        sf.save_register(register, files[0])
        sf.save_gate(gate, files[1])
        command = [sys.executable, os.environ["SPINFILTER_EXACT_CHECKER"], *files]
        words = subprocess.check_output(command).split()
    return 1 - float(words[1]) + sum(map(float, words[4::2]))


misses = []
for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 24):
    rng = np.random.default_rng(seed)
    target = str(rng.choice(QUBITS))
    others = rng.choice(
        [name for name in LAB.names[1:22] if name != target], rng.integers(3, 5), replace=False
    )
    part = LAB.only([target, "N", *others])
    register = replace(part, bath=None, spins=[replace(spin, t2_star=None) for spin in part.spins])
    gate = sf.design(register, target, pulse=PULSES[seed % 3], grid=2e-9, effort=0.1)
    _figures.cache_clear()
    with patch.multiple(core, WHOLE_STATES=8, _CORE_STATES=8):
        cut = sf.evaluate(register, gate)
    exact = exact_error(register, gate)
    misses.append([abs(1 - each.score - exact) / max(exact, 8e-4) for each in (gate, cut)])
    print(
        f"{target}: exact {exact:.5f}, reported {1 - gate.score:.5f},"
        f" cut {1 - cut.score:.5f} ± {cut.score_error:.5f}",
        flush=True,
    )

whole, cut = np.transpose(misses)
report("Largest miss as reported, as a share of the error or of 8e-4", whole.max(), at_most=0.25)
print(f"With the core cut: median {np.median(cut):.3f}, largest {cut.max():.3f}")
