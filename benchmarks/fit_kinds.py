"""`fit` on seeded data sets of every kind that can mislead it, mixed with ordinary scans.

    python benchmarks/fit_kinds.py [--first SEED] [--sets N] [--jobs N] [--plot FILE] [--verbose]

A confident spin is false unless a true one lies within 30 % in a_perp, and in a_par within 2 kHz,
5 % or three of its stated errors. A true spin is clear by `clear_spins`, which never sees the fit.
A stated probability is set against whether the spin has a true one to itself, by `is_there`.

The sets have 120 to 900 points, 1 to 256 pulses and 40 to 1,000 G. The fit's constants were set on
other seeds than the default ones.
"""

import argparse
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from timing import report

import spinfilter as sf

KINDS = (
    *("long", "short", "long", "short", "few pulses", "echo", "revivals"),
    *("nitrogen", "isotope", "unknown pulses", "known pulses", "counts"),
)
GAMMA = 10.7084e6
BINS = 0, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 1.001


@dataclass
class DataSet:
    kind: str
    register: sf.Register
    listed: int  # The spins at the head of the register. The others are its bath.
    noise: float
    sweeps: list = field(default_factory=list)
    traces: list = field(default_factory=list)
    options: dict = field(default_factory=dict)
    note: object = ""


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def centre(random, tesla, count, *, bath):
    """Spins of 10 to 120 kHz, one in ten stronger, and a bath that is a line or 40 weak nuclei."""
    spins = []
    for j in range(count):
        size = between(random, 1e4, 1.2e5) if random.random() < 0.9 else between(random, 2e5, 2e6)
        a_perp = min(size * between(random, 0.25, 1.2), 4e5)
        spins.append(sf.Spin(f"S{j}", size * random.choice([-1, 1]), a_perp))
    coupling, width = between(random, 8e3, 3e4), between(random, 1e3, 3e3)
    if bath == "line":
        return sf.Register(tesla, spins=spins, bath=sf.Bath(coupling, width))
    weak = random.normal(size=(40 * (bath == "nuclei"), 2)) * [width, coupling / 40**0.5]
    spins += [sf.Spin(f"W{j}", a, abs(b)) for j, (a, b) in enumerate(weak)]
    return sf.Register(tesla, spins=spins)


def ideal(register, pulses, times):
    """L for one pulse count, or one count a point."""
    if np.ndim(pulses):
        return np.array([ideal(register, int(n), t) for n, t in zip(pulses, times, strict=True)])
    return sf.spectrum(register, pulses=pulses, half_spacing=times)


def data_set(seed):
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    low = {"nitrogen": 0.015, "isotope": 0.015, "unknown pulses": 0.025, "known pulses": 0.025}
    high = {"revivals": 0.012, "nitrogen": 0.08}
    tesla = between(random, low.get(kind, 0.004), high.get(kind, 0.1))
    count, bath = int(random.integers(1, 5)), random.choice(["none", "line", "nuclei"])
    pulses, first = int(random.choice([8, 16, 32, 32, 64, 128, 256])), 1 / (4 * GAMMA * tesla)
    orders = random.uniform(2, 5) if kind == "short" else random.uniform(5, 12)
    points = int(np.clip(1.5 * pulses * orders, 300, 900))
    # With many pulses the sweep is cut short, so that it still has a point on each dip.
    span = first * np.array([0.3, max(3.6, 2 * min(orders, points / pulses))])
    if kind == "few pulses":
        pulses = int(random.choice([2, 4, 8]))
    elif kind in ("echo", "revivals"):
        pulses, points = 1 + (kind == "revivals" and random.random() < 0.3), 250
        count = int(random.integers(0, 2)) if kind == "revivals" else int(random.integers(1, 3))
        bath, span = "nuclei" if kind == "revivals" else "none", 8 * first * orders / 2
        span = np.array([span / points, span])
    elif kind in ("nitrogen", "isotope") and random.random() < 0.5:
        pulses, count, points = int(random.choice([8, 16, 32, 64])), 0, 120
        span = np.array([0.1e-6, 0.26e-6]) if kind == "nitrogen" else first * np.array([0.2, 0.33])
    elif kind.endswith("known pulses"):
        pulses, count, points = int(random.choice([32, 48, 64])), min(count, 3), 450
        bath, span = "none", np.array([0.1e-6, first * random.uniform(1.4, 6)])
    elif kind == "counts":
        pulses, count = 16, min(count, 2)
    register = centre(random, tesla, count, bath=bath)
    found = DataSet(kind, register, count, between(random, 0.01, 0.06))
    times = np.linspace(*span, points)
    found.sweeps = [(pulses, times)]
    if kind == "counts":
        resonance = 3 / (4 * register.dressed("S0").frequency)
        found.sweeps.append((np.arange(2, 130, 4), np.full(32, resonance)))
    raw = random.choice(["stated", "coherence", "probability", "counts", "inverted"])
    found.traces = [measure(random, found, *sweep, raw) for sweep in found.sweeps]
    found.options["field"] = tesla * (1 + 0.002 * random.normal())
    if pulses >= 128:
        # The search for stronger spins would take most of the benchmark's time.
        found.options["max_coupling"] = 2.5e6
    return found


def measure(random, found, pulses, times, raw):
    register, durations = found.register, 2 * pulses * times
    if found.kind.endswith("known pulses"):
        pulse = sf.Pulse(between(random, 3e-8, 1.5e-7), detuning=random.uniform(-2e6, 2e6))
        played = {"pulse": pulse, "phases": str(random.choice(["xy8", "xy8", "xy16", "xy4"]))}
        signal = sf.spectrum(register, pulses=pulses, half_spacing=times, **played)
        found.options |= played if found.kind == "known pulses" else {}
        found.note = played
    else:
        signal = ideal(register, pulses, times)
    if found.kind == "nitrogen":
        isotope, degrees = ("15N", (1, 5)) if random.random() < 0.7 else ("14N", (2, 8))
        tilt = np.radians(between(random, *degrees))
        nitrogen = sf.Register(register.field, field_tilt=tilt).with_centre(f"NV-{isotope}")
        signal = signal * sf.coherence(nitrogen, sf.cpmg(pulses, 1.0), scale=times)
        found.note = {"isotope": isotope, "tilt": tilt}
    if found.kind == "isotope":
        larmor = register.field * random.choice([42.577e6, 42.577e6, 40.078e6])
        line = sf.GaussianLineNoise(
            larmor / pulses * between(random, 0.3, 1), larmor, between(random, 1e3, 2e4)
        )
        signal = signal * ideal(
            sf.Register(register.field, noise=sf.Noise(control=[line])), pulses, times
        )
    decay = random.uniform(0.4, 1.5) if found.kind == "revivals" else random.uniform(-0.7, 0.7)
    signal = signal * np.exp(-max(decay, 0) * (durations / durations.max()) ** random.uniform(1, 3))
    offset, contrast = {
        "probability": (0.5, 0.5),
        "counts": (8.6e4, 1.4e4),
        "inverted": (0.87, -0.13),
    }.get(raw, (0, 1))
    played = {"pulse_counts": pulses} if np.ndim(pulses) else {"pulses": pulses}
    values = offset + contrast * random.normal(signal, found.noise)
    return sf.Trace(times, values, quantity="coherence" if raw == "stated" else None, **played)


def clear_spins(found):
    """The spins that a careful reader of the first trace could not miss or mistake.

    With 8 pulses or more, each has two resonances in the sweep, a signal of 20 times the noise, and
    a mean frequency two linewidths from every other spin's and the bath's. With the offset and the
    contrast unknown, the noise leaves its a_perp certain to 10 %.
    """
    register, (pulses, times) = found.register, found.sweeps[0]
    whole, clear = ideal(register, pulses, times), []
    frequencies = [register.dressed(name).frequency for name in register.names[: found.listed]]
    for j, spin in enumerate(register.spins[: found.listed] if pulses >= 8 else ()):

        def moved(j=j, spin=spin, **change):
            spins = [*register.spins[:j], replace(spin, **change), *register.spins[j + 1 :]]
            return (ideal(replace(register, spins=spins), pulses, times) - whole) / found.noise

        resonances = np.ptp(np.floor(2 * frequencies[j] * times[[0, -1]] + 0.5))
        others = np.append(np.delete(frequencies, j), GAMMA * register.field)
        width = max(1 / (2 * pulses * times[-1]), 2e3)
        slopes = np.array([moved(a_perp=spin.a_perp + 1), moved(a_par=spin.a_par + 1)])
        slopes = np.vstack([slopes, np.array([whole, whole**0]) / found.noise])
        error = np.linalg.pinv(slopes @ slopes.T, rcond=1e-18)[0, 0] ** 0.5
        strong = np.linalg.norm(moved(a_perp=0.0)) > 20 and error < 0.1 * spin.a_perp
        if strong and resonances >= 2 and np.abs(others - frequencies[j]).min() > 2 * width:
            clear.append(spin)
    return clear


def agree(fitted, true):
    along = max(2e3, 0.05 * abs(true.a_par), 3 * fitted.a_par_error)
    return abs(fitted.a_par - true.a_par) <= along and abs(fitted.a_perp / true.a_perp - 1) <= 0.3


def is_there(result, found):
    """For each fitted spin: whether it has a true one, and by how many errors it is off.

    That one's a_perp is within 30 %, and its a_par within a linewidth and three errors.
    """
    keys = "a_par", "a_perp", "a_par_error", "a_perp_error"
    ours = np.reshape([[getattr(s, key) for key in keys] for s in result.spins], (-1, 1, 4))
    true = np.reshape([(s.a_par, s.a_perp) for s in found.register.spins], (-1, 2))
    width, apart = 1 / found.traces[0].duration.max(), ours[..., :2] - true
    along = abs(apart[..., 0]) / (2 * width + 3 * ours[..., 2])
    distances = np.maximum(along, abs(apart[..., 1]) / true[:, 1] / 0.3)
    pulls = np.full((len(ours), 2), np.inf)
    for row, column in zip(*linear_sum_assignment(np.minimum(distances, 1)), strict=True):
        if distances[row, column] < 1:
            pulls[row] = apart[row, column] / ours[row, 0, 2:]
    return np.column_stack([[s.probability for s in result.spins], pulls])


def tally(seed):
    warnings.simplefilter("ignore", sf.SpinfilterWarning)
    found, start = data_set(seed), time.process_time()
    result = sf.fit(found.traces, **found.options)
    seconds, sure = time.process_time() - start, [spin for spin in result.spins if spin.confident]
    false = [s for s in sure if not any(agree(s, true) for true in found.register.spins)]
    clear = clear_spins(found)
    missed = [true for true in clear if not any(agree(s, true) for s in sure)]
    named = [rival.kind for rival in result.rivals if rival.won]
    true_kind = {"nitrogen": "nitrogen", "isotope": "line", "unknown pulses": "pulses"}.get(
        found.kind
    )
    counts = Counter(sets=1, confident=len(sure), false=len(false), clear=len(clear))
    counts.update(missed=len(missed), named=int(true_kind in named), seconds=seconds)
    counts.update(misnamed=sum(kind != true_kind for kind in named))
    return found.kind, found.traces[0].pulses, counts, is_there(result, found)


def calibration(spins, path):
    """Stated against true, from rows of a probability and two pulls."""
    there, rows = np.isfinite(spins[:, 1]), []
    for bin_ in range(1, len(BINS)):
        if (inside := np.digitize(spins[:, 0], BINS) == bin_).any():
            rows.append((spins[inside, 0].mean(), there[inside].mean(), inside.sum()))
            print("stated {:.3f}, true {:.3f}, of {} spins".format(*rows[-1]))
    for sigmas in (1, 2):
        along, across = 100 * np.mean(abs(spins[spins[:, 0] >= 0.95, 1:]) < sigmas, axis=0)
        print(f"confident spins within {sigmas}σ: a_par {along:.0f} %, a_perp {across:.0f} %")
    if path:
        import matplotlib.pyplot as plt

        (stated, true, counts), (figure, axes) = np.array(rows).T, plt.subplots(figsize=(5, 4.6))
        axes.axline((0, 0), slope=1, color="black", lw=0.8)
        axes.errorbar(stated, true, np.sqrt(stated * (1 - stated) / counts), fmt="o", capsize=2)
        axes.set(xlabel="stated probability", ylabel="share of those spins that are true")
        figure.savefig(path, dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=80_000)
    parser.add_argument("--sets", type=int, default=600)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--plot")
    parser.add_argument("--verbose", action="store_true")
    chosen = parser.parse_args()
    kinds, spins, times = {kind: Counter() for kind in KINDS}, [], []
    seeds = range(chosen.first, chosen.first + chosen.sets)
    with ProcessPoolExecutor(chosen.jobs) as pool:
        for seed, (kind, pulses, counts, own) in zip(seeds, pool.map(tally, seeds), strict=True):
            kinds[kind].update(counts)
            spins.append(own)
            times.append((counts["seconds"], pulses))
            if chosen.verbose:
                print(f"seed {seed}, {kind}, {pulses} pulses: {dict(+counts)}", flush=True)
    for kind, counts in kinds.items():
        print(f"{kind:15}", ", ".join(f"{round(value)} {key}" for key, value in counts.items()))
    calibration(np.concatenate(spins), chosen.plot)
    total, (seconds, pulses) = sum(kinds.values(), Counter()), np.array(times).T
    label = f"of {total['confident']} confident spins, false"
    report(label, 100 * total["false"] / total["confident"], at_most=0.5, unit=" %")
    label = f"of {total['clear']} clear spins, confident and right"
    report(label, 100 - 100 * total["missed"] / total["clear"], at_least=92, unit=" %")
    print(f"seconds for a fit: median {np.median(seconds):.1f}, most {seconds.max():.0f}")
    report(
        "the slowest of 256 pulses", seconds[pulses == 256].max(initial=0), at_most=30, unit=" s"
    )
