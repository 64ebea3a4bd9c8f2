"""`fit`: accuracy, honesty, time and memory on lab files and on simulated centres.

    python benchmarks/fit.py [lab] [delft] [scaling] [centres] [noise] [pulses] [--seed N]

`lab` reads the folder that SPINFILTER_LAB_DATA names. Times are those of the whole command.
"""

import argparse
import json
import os
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from timing import peak_megabytes, report, run_command

from spinfilter.files.register import load_register
from spinfilter.infer.spectrum import spectrum
from spinfilter.infer.spins.fit import fit
from spinfilter.model.errors import SpinfilterWarning
from spinfilter.model.measurement import Trace
from spinfilter.model.noise import Bath
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register, Spin
from spinfilter.survey.lattice import random_register

DELFT = load_register(Path(__file__).parent.parent / "examples" / "delft27.toml")
SWEEPS = {32: (1e-6, 50e-6), 256: (10e-6, 40e-6)}
NV_A = 1e3 * np.array([(77.5, 28.1), (39.8, 20.2), (31.9, 42.7), (-23.4, 23.4)])
# What the 14-spin fit of the file's source leaves.
NV_B_RMS = (0.033, 0.046, 0.063)


def simulate(register, seed, step=8e-9):
    """Both sweeps, with a noise of 0.05 in L. The fit is not told that the signal is L."""
    random = np.random.default_rng(seed)
    traces = []
    for pulses, (first, last) in SWEEPS.items():
        times = np.arange(first, last + step / 2, step)
        signal = spectrum(register, pulses=pulses, half_spacing=times)
        traces.append(Trace(times, random.normal(signal, 0.05), pulses=pulses))
    return traces


def command(*arguments):
    """The JSON result and the wall time of one `spinfilter fit`."""
    seconds, done = run_command("fit", *arguments, "--json")
    return json.loads(done.stdout), seconds


def command_on(traces, field, *options):
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{trace.pulses}.csv" for trace in traces]
        for file, trace in zip(files, traces, strict=True):
            np.savetxt(file, np.column_stack([trace.half_spacing, trace.signal]), delimiter=",")
        pulses = ",".join(str(trace.pulses) for trace in traces)
        given = "--field", f"{field}T", "--pulses", pulses, "--half-spacing-in", "s"
        return command(*files, *given, *options)


def table(spins, keys=("a_par", "a_perp")):
    rows = [[(s if isinstance(s, dict) else vars(s))[key] for key in keys] for s in spins]
    return np.array(rows).reshape(-1, len(keys))


def match(found, true, a_par, a_perp):
    """One-to-one pairs that agree within `a_par` in Hz and the fraction `a_perp`."""
    apart = np.abs(found[:, None] - true)
    across = apart[..., 1] / np.maximum(true[:, 1], 1.0)
    fits = (apart[..., 0] <= a_par) & (across <= a_perp)
    cost = np.where(fits, apart[..., 0] / 1e3 + across, 1e6)
    rows, columns = linear_sum_assignment(cost)
    kept = fits[rows, columns]
    return rows[kept], columns[kept]


def lab(options):
    if not (folder := os.environ.get("SPINFILTER_LAB_DATA")):
        print("lab: skipped, since SPINFILTER_LAB_DATA is not set")
        return
    given = "--field", "401G", "--pulses", 32, "--half-spacing-in", "us"
    result, seconds = command(Path(folder) / "nv_a_cpmg32.csv", *given)
    sure = table(spin for spin in result["spins"] if spin["confident"])
    report("nv_a, sure spins found", len(match(sure, NV_A, 2.5e3, 0.25)[0]), at_least=4)
    near = np.abs(table(result["spins"])[:, :1] - NV_A[:, 0]) < 4e3
    report("nv_a, spins split", np.sum(near.sum(axis=0) > 1), at_most=0)
    report("nv_a, rms", result["rms"][0], at_most=0.040)
    report("nv_a, time", seconds, at_most=10, unit=" s")

    given = "--field", "440.1G", "--pulses", "8,16,20", "--half-spacing-in", "s"
    result, seconds = command(Path(folder) / "nv_b_cpmg.xlsx", *given)
    for trace, theirs in zip(result["traces"], NV_B_RMS, strict=True):
        label = f"nv_b, {trace['pulses']} pulses, noise {trace['noise']:.4f}, rms"
        report(label, trace["rms"], at_most=theirs)
    print(f"nv_b: {seconds:.1f} s, delay {1e9 * result['delay']:.1f} ns")
    for spin in result["spins"]:
        print(f"  {spin['a_par'] / 1e3:8.1f} {spin['a_perp'] / 1e3:6.1f} kHz, {spin['verdict']}")


def report_delft(label, result):
    sure = table(spin for spin in result["spins"] if spin["confident"])
    true = table(spin for spin in DELFT.spins if spin.a_perp > 0)
    found = len(match(sure, true, 500, 0.25)[0])
    report(f"{label}, of 23 spins confident and right", found, at_least=22)
    report(f"{label}, false confident spins", len(sure) - found, at_most=0)


def delft(options):
    result, seconds = command_on(simulate(DELFT, options.seed), DELFT.field)
    report_delft("delft27", result)
    report("delft27, time", seconds, at_most=20, unit=" s")
    if sys.platform == "linux":
        report("delft27, memory", peak_megabytes(children=True), at_most=1000, unit=" MB")


def scaling(options):
    _, once = command_on(simulate(DELFT, options.seed), DELFT.field)
    result, tenfold = command_on(simulate(DELFT, options.seed, step=0.8e-9), DELFT.field)
    report_delft("ten times the points", result)
    report("ten times the points, time over that for one", tenfold / once, at_most=10)


def centres(options):
    """A spin is right within 1 kHz in a_par and 25 % in a_perp. The given field is 0.2 % off."""
    wanted = found = false = 0
    inside = []
    for centre in range(options.centres):
        with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):
            # Some 900 explicit nuclei; only those beyond 5 nm are left to a Gaussian line.
            register = random_register(0.0403, seed=options.seed, centre=centre, radius=5e-9)
        # Without positions the nuclei are independent, as the fit takes them.
        register = replace(register, spins=[replace(s, position=None) for s in register.spins])
        result = fit(simulate(register, [options.seed, centre]), field=1.002 * register.field)
        confident = [spin for spin in result.spins if spin.confident]
        sure, true = table(confident), np.abs(table(register.spins))
        true[:, 0] = table(register.spins)[:, 0]
        rows, columns = match(sure, true, 1e3, 0.25)
        targets = np.flatnonzero((true[:, 1] > 8e3) & (np.abs(true[:, 0]) > 5e3))
        hits, wrong = np.isin(targets, columns).sum(), len(sure) - len(rows)
        errors = table(confident, ("a_par_error", "a_perp_error"))
        # A false spin counts as outside its intervals.
        inside += [*(np.abs(sure[rows] - true[columns]) <= 2 * errors[rows]), *[(0, 0)] * wrong]
        wanted, found, false = wanted + len(targets), found + hits, false + wrong
        counts = f"{hits} of {len(targets)} found, {len(sure)} confident, {wrong} false"
        print(f"  centre {centre}: {counts}", flush=True)
    report(f"centres, of {wanted} spins confident", 100 * found / wanted, at_least=90, unit=" %")
    report("centres, false confident spins in each", false / options.centres, at_most=0.5)
    for name, share in zip(("a_par", "a_perp"), np.mean(inside, axis=0), strict=True):
        report(f"centres, {name} within 2σ", 100 * share, at_least=85, unit=" %")


def noise(options):
    empty = Register(DELFT.field)
    fits = (fit(simulate(empty, [options.seed, k]), field=empty.field) for k in range(10))
    report("pure noise, spins in 10 fits", sum(len(each.spins) for each in fits), at_most=0)


def pulses(options):
    """Five spins and a bath under XY8 pulses of 80 ns, detuned by 1 MHz."""
    true = np.vstack([NV_A, (-120e3, 70e3)])
    spins = [Spin(f"C{j}", *couplings) for j, couplings in enumerate(true)]
    register, times = (
        Register(0.0403, spins=spins, bath=Bath(2e4, 2e3)),
        np.linspace(1e-7, 9e-6, 1500),
    )
    played = {"pulse": Pulse(80e-9, detuning=1e6), "phases": "xy8"}
    signal = spectrum(register, pulses=32, half_spacing=times, **played)
    trace = Trace(times, np.random.default_rng(options.seed).normal(signal, 0.03), pulses=32)
    given = "--pulse-width", "80ns", "--detuning", "1MHz", "--phases", "xy8"
    result, seconds = command_on([trace], register.field, *given)
    sure = table(spin for spin in result["spins"] if spin["confident"])
    found = len(match(sure, true, 1e3, 0.1)[0])
    report("real pulses, of 5 spins confident and right", found, at_least=5)
    report("real pulses, false confident spins", len(sure) - found, at_most=0)
    report("real pulses, time for 1,500 points", seconds, at_most=30, unit=" s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (lab, delft, scaling, centres, noise, pulses)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--centres", type=int, default=20)
    chosen = parser.parse_args()
    # Compile first, so that no time includes it.
    times = np.linspace(1e-6, 2e-6, 50)
    fit(Trace(times, np.cos(3e7 * times), pulses=8), field=0.04)
    for name in chosen.parts:
        parts[name](chosen)
