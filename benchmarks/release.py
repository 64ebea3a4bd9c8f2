"""Whole commands against those of an earlier release, in turn, so that both meet the same load.

    python benchmarks/release.py [TARGET ...]

It needs the repository's history. The earlier gates are scored with today's model, at their best
axis and phase. For a processor without AVX-512, run it with AVX2=1.

Its ratios are geometric means over the targets, which are C5, C12 and C18 by default.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from fit import DELFT, simulate
from lab import COIL, FILE, LAB, OPTIONS, QUBITS
from timing import ROOT, report, run_command, source_at

import spinfilter as sf

RELEASE = "3ddaf72"
AVX2 = {
    "NUMBA_CPU_NAME": "x86-64-v3",
    "NUMBA_CPU_FEATURES": "",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4",
}


def gates(sources, folder, label, options):
    command = "design", FILE, *OPTIONS.split(), ",".join(QUBITS), *options
    for source in sources:
        run_command(*command, "--target", "C18", "--effort", "0.001", PYTHONPATH=source)
    rows = []
    for target in sys.argv[1:] or ("C5", "C12", "C18"):
        row = []
        for source in sources:
            file = folder / "gate.json"
            seconds, _ = run_command(*command, "--target", target, "-o", file, PYTHONPATH=source)
            row += [seconds, 1 - sf.evaluate(LAB, file, rephase=True).score]
        print(
            label, target, "{:.1f} s for {:.4f}, now {:.1f} s for {:.4f}".format(*row), flush=True
        )
        rows.append(row)
    before, old, now, new = np.exp(np.log(rows).mean(axis=0))
    report(f"{label}, speed", before / now, at_least=3, unit="×")
    report(f"{label}, error over the release's", new / old, at_most=1)


def blind_fit(sources, folder):
    files = []
    for trace in simulate(DELFT, 2026):
        files.append(folder / f"{trace.pulses}.csv")
        np.savetxt(files[-1], np.column_stack([trace.half_spacing, trace.signal]), delimiter=",")
    given = "--field", f"{DELFT.field}T", "--pulses", "32,256", "--half-spacing-in", "s"
    runs = [[run_command("fit", *files, *given, PYTHONPATH=s)[0] for s in sources] for _ in "123"]
    before, now = np.min(runs, axis=0)
    report(f"23 spins, {before:.1f} s and now {now:.1f} s", before / now, at_least=2, unit="×")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.SpinfilterWarning)
    os.environ.update(AVX2 if os.environ.get("AVX2") else {})
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sources = source_at(RELEASE, folder), str(ROOT / "src")
        gates(sources, folder, "π pulses", ())
        gates(sources, folder, "coil", COIL)
        blind_fit(sources, folder)
