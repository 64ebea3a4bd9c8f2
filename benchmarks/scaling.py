"""How the time and the memory of whole commands grow at ten times the size. Not for Windows."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from timing import ROOT, peak_megabytes, run_command

import spinfilter as sf

SMALL, LAB = (ROOT / "examples" / name for name in ("scan_centre.toml", "delft27_lab.toml"))
REAL = "--pulse-width 40ns --phases xy8"


def centre(spins):
    """The file of a natural diamond's strongest spins, none of them too strong to control."""
    whole = sf.random_register(0.0403, seed=3, radius=3.5e-9)
    strengths = {spin.name: np.hypot(spin.a_par, spin.a_perp) for spin in whole.spins}
    names = sorted((name for name in strengths if strengths[name] < 3e5), key=strengths.get)
    sf.save_register(whole.only(names[::-1][:spins]), f"{spins}.toml")
    return f"{spins}.toml --target {names[-1]} --keep none"


def scan(points):
    times = np.linspace(1e-6, 20e-6, points)
    signal = sf.spectrum(SMALL, pulses=32, half_spacing=times)
    columns = times, np.random.default_rng(0).normal(signal, 0.05)
    np.savetxt(f"{points}.csv", np.column_stack(columns), delimiter=",")
    return f"{points}.csv --field 403G --pulses 32 --half-spacing-in s"


def sweep(points):
    return f"--pulses 32 --half-spacing 1us:20us:{points} {REAL} -o {points}.csv"


# What grows, its smaller size, and the command for a size.
CASES = (
    ("spins", 27, lambda n: f"design {centre(n)}"),
    (
        "pulses",
        96,
        lambda n: f"evaluate {LAB} --target C6 --pulses {n} --half-spacing 548ns {REAL}",
    ),
    ("points", 2000, lambda n: f"fit {scan(n)}"),
    ("points", 500, lambda n: f"spectrum {LAB} {sweep(n)}"),
    ("repeats", 20, lambda n: f"experiment repeat {LAB} gate.json --repeats 0:{n}"),
)


def _run(command):
    return run_command(*command.split())[0], peak_megabytes(children=True)


def measured(command):
    """Its wall time in s and peak memory in MB. A child of this process would inherit its peak."""
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(_run, command).result()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        measured(f"design {LAB} --target C18 --family cpmg {REAL} -o gate.json")
        for what, size, command in CASES:
            small, large = command(size), command(10 * size)
            measured(small)
            (before, less), (after, more) = measured(small), measured(large)
            print(
                f"| `{small.split()[0]}` | {size:,} → {10 * size:,} {what} | {before:.1f} →"
                f" {after:.1f} | {less:.0f} → {more:.0f} |",
                flush=True,
            )
