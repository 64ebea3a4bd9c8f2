"""The lab case: gates for the nine qubits of a published centre, with that lab's pulses.

    python benchmarks/lab.py [pulses coil carbons retune larger nitrogen calibrated picture]

`pulses` and `coil` design the gates, by whole commands, and leave them in out/lab. `carbons`,
`retune`, `larger` and `picture` use those. With no arguments, all parts run, in about 20 minutes.

Gates have a free axis and at most 128 pulses. `larger` scores them after the nuclear phase, and a
driven gate's axis, have been chosen anew, as a lab would calibrate them.
"""

import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from timing import peak_megabytes, report, run_command

import spinfilter as sf
from spinfilter.control.evaluate import angles_reached
from spinfilter.evolve.gate import core
from spinfilter.model.hyperfine import with_frequencies

ROOT = Path(__file__).parent.parent
FILE, OUT = ROOT / "examples" / "delft27_lab.toml", ROOT / "out" / "lab"
LAB = sf.load_register(FILE)
QUBITS = ["C5", "C6", "C9", "C10", "C11", "C12", "C14", "C18", "C19"]
OPTIONS = "--pulse-width 220ns --pulse-shape hermite --grid 2ns --amplitude-spread 1% --keep"
COIL = "--max-rabi", "5kHz", "--max-duration", "2ms"
# (spin, half spacing in µs, pulses) of the gates that the lab calibrated, each meant to be 90°.
CALIBRATED = [
    *[("C18", *each) for each in [(4.994, 34), (4.996, 36), (7.220, 44)]],
    *[("C12", *each) for each in [(13.614, 32), (13.616, 34)]],
    *[("C19", *each) for each in [(11.308, 48), (11.312, 48), (6.538, 32), (6.544, 28)]],
    *[("C5", 11.942, count) for count in (12, 14)],
    ("C6", 4.932, 92),
]
# Its pulses were XY8, but for the last. That had this phase in degrees, by the count modulo 8.
LAST_PHASE = {2: 180, 4: 90, 6: 270, 0: 0}
# Other estimates of a_perp, Hz: by density-functional theory (Takács and Ivády, arXiv:2309.03983),
# and by the lab's own earlier fit.
OTHER_A_PERP = {"C6": (11.5e3, 12e3), "C19": (22.1e3, 26e3)}


def design(name, target, *options):
    """A gate by the whole command, kept under this name, and the time that it took."""
    OUT.mkdir(parents=True, exist_ok=True)
    command = "design", FILE, "--target", target, *OPTIONS.split(), ",".join(QUBITS), *options
    seconds, _ = run_command(*command, "-o", OUT / f"{name}_{target}.json")
    return stored(name, target), seconds


def stored(name, target):
    return sf.load_gate(OUT / f"{name}_{target}.json")


def table(name, baseline, options):
    """Design each qubit's gate beside the baseline family's, and return the scores."""
    design("warm", "C18", *COIL, "--effort", "0.001", "--max-pulses", "8")
    print(f"| Target | {baseline} | Best | Family | Pulses | µs | Time (s) |\n|" + "---|" * 7)
    scores, times = [], []
    for target in QUBITS:
        plain, _ = design(baseline, target, *options, "--family", baseline)
        gate, seconds = design(name, target, *options)
        scores.append(gate.score)
        times.append(seconds)
        print(
            f"| {target} | {plain.score:.4f} | {gate.score:.4f} ± {gate.score_error:.4f}"
            f" | {gate.family} | {gate.sequence.pulses} | {gate.duration * 1e6:.0f}"
            f" | {seconds:.0f} |",
            flush=True,
        )
    report("Median time", np.median(times), at_most=60, unit=" s")
    report("Peak memory", peak_megabytes(children=True), at_most=1000, unit=" MB")
    return np.array(scores)


def pulses():
    scores = table("pulses", "cpmg", ())
    report("Spins at 0.99", (scores >= 0.99).sum(), at_least=4)
    report("Spins at 0.98", (scores >= 0.98).sum(), at_least=6)


def coil():
    scores = table("coil", "plain-ddrf", COIL)
    report("Spins at 0.995", (scores >= 0.995).sum(), at_least=7)
    report("Spins at 0.99", (scores >= 0.99).sum(), at_least=8)


def carbons():
    """The other 18 carbons with the coil, each with the nine qubits kept."""
    scores = {target: stored("coil", target).score for target in QUBITS}
    for target in (name for name in LAB.names if name not in ("N", *QUBITS)):
        scores[target] = design("coil", target, *COIL)[0].score
        print(f"{target}: {scores[target]:.4f}", flush=True)
    report("Of 27 carbons, at 0.995", sum(score >= 0.995 for score in scores.values()), at_least=12)


def retune():
    """After a drift of 50 mG, against designing afresh on the drifted register."""
    drifted, times, errors = OUT / "drifted.toml", [], []
    sf.save_register(replace(LAB, field=LAB.field + 5e-6), drifted)
    for target in ("C6", "C12", "C18"):
        old, new = OUT / f"pulses_{target}.json", OUT / f"retuned_{target}.json"
        quick, _ = run_command("design", drifted, "--from", old, "-o", new)
        options = "--target", target, *OPTIONS.split(), ",".join(QUBITS)
        slow, _ = run_command("design", drifted, *options, "-o", OUT / f"fresh_{target}.json")
        times.append(quick / slow)
        errors.append((1 - stored("retuned", target).score) / (1 - stored("fresh", target).score))
        print(
            f"{target}: {quick:.1f} s against {slow:.1f} s, {errors[-1]:.2f} of its error",
            flush=True,
        )
    report("Largest share of a design's time", max(times), at_most=0.2)
    report("Largest ratio of the errors", max(errors), at_most=1.5)


def larger_centre(rng):
    """The centre with 23 random spins for its bath and T₂*, and random coil directions."""
    a_pars, a_perps = LAB.bath.width * rng.standard_normal(23), rng.rayleigh(size=23)
    a_perps *= LAB.bath.coupling / np.linalg.norm(a_perps)
    hidden = [sf.Spin(f"H{k}", *pair) for k, pair in enumerate(zip(a_pars, a_perps, strict=True))]
    # Two neighbours give each listed spin the dephasing that its T₂* stood for.
    couplings = [
        sf.Coupling((spin.name, hidden[k].name), rng.choice([-1, 1]) * math.sqrt(2) * shift)
        for spin, shift in zip(LAB.spins, LAB.nuclear_shifts, strict=True)
        for k in rng.choice(23, 2 * bool(shift), replace=False)
    ]
    spins = [
        replace(s, t2_star=None, rf_azimuth=rng.uniform(0, math.tau)) for s in (*LAB.spins, *hidden)
    ]
    return replace(LAB, spins=spins, couplings=(*LAB.couplings, *couplings), bath=None)


def larger():
    """Each gate on two such centres that the search never saw, with a core twice as large."""
    core._CORE_STATES *= 2
    print("| Target | Gate | Claimed error | On two larger centres |\n|" + "---|" * 4)
    margins = []
    for name, target in ((n, t) for n in ("pulses", "coil") for t in QUBITS):
        gate, rng = stored(name, target), np.random.default_rng(QUBITS.index(target))
        errors = [1 - sf.evaluate(larger_centre(rng), gate, rephase=True).score for _ in range(2)]
        margins.append(max(errors) / (1.5 * (1 - gate.score) + 0.001))
        print(
            f"| {target} | {name} | {1 - gate.score:.4f} | {errors[0]:.4f}, {errors[1]:.4f} |",
            flush=True,
        )
    core._CORE_STATES //= 2
    report("Largest error over 1.5 × the claim + 0.001", max(margins), at_most=1)


def nitrogen():
    """Rectangular pulses of 40 ns, which the nitrogen spoils far more than Hermite ones."""
    for target in ("C6", "C12", "C18", "C19"):
        options = {"pulse": sf.Pulse(40e-9, amplitude_spread=0.01), "keep": QUBITS}
        periodic, best = (sf.design(LAB, target, family=f, **options) for f in ("cpmg", None))
        print(f"{target}: CPMG {periodic.score:.4f}, designed {best.score:.4f}", flush=True)


def calibrated():
    """The lab's own gates: their angles at two fields, their figures, and other a_perp's angles."""
    pulse = sf.Pulse(220e-9, shape="hermite", amplitude_spread=0.01)
    for target, half_spacing, count in CALIBRATED:
        train = sf.with_phases(sf.cpmg(count, half_spacing * 1e-6), "xy8")
        last = math.radians(LAST_PHASE[count % 8])
        train = replace(train, phases=(*train.pulse_phases[:-1], last))
        alone = LAB.only([target])
        registers, lines = [alone, replace(alone, field=403.5e-4)], alone.dressed(target).precession
        for a_perp in OTHER_A_PERP.get(target, ()):
            # The frequencies are measured, so they stay, and a_par gives way.
            spin = replace(alone.spins[0], a_perp=a_perp)
            spin = with_frequencies(spin, lines, field=LAB.field, control=LAB.control)
            registers.append(replace(alone, spins=[spin]))
        turns = (angles_reached(each, sf.as_gate(each, target, train))[0] for each in registers)
        angles = [f"{math.degrees(angle):.1f}°" for angle in turns]
        gate = sf.as_gate(LAB, target, train, pulse=pulse, keep=QUBITS)
        cells = target, f"{half_spacing:.3f}", count, *angles[:2]
        print("", *cells, f"{gate.fidelity:.3f}", f"{gate.score:.3f}", *angles[2:], "", sep=" | ")


def picture():
    """Redraw the README's picture."""
    from spinfilter.plots import chart
    from spinfilter.plots.chart import BLUE, GREEN, ORANGE
    from spinfilter.plots.picture import picture as drawn

    marks = [chart.Guide("y", 0.01, stroke="dotted")]
    order = sorted(QUBITS, key=lambda target: -stored("pulses", target).score)
    kinds = {
        "cpmg": ("best CPMG gate", ORANGE),
        "pulses": ("ours, π pulses", BLUE),
        "coil": ("ours, with a coil", GREEN),
    }
    for shift, (name, (label, colour)) in zip((-0.18, 0, 0.18), kinds.items(), strict=True):
        errors = [1 - stored(name, target).score for target in order]
        places = np.arange(len(order)) + shift
        marks.append(chart.Curve(places, errors, label, colour, width=0, dots=6))
    x, y = chart.named(order, "target"), chart.Axis("error, 1 − score", scale="log")
    figure = drawn(chart.Chart("", [[chart.single(x, y, marks, height=3)]]))
    figure.savefig(ROOT / "docs" / "gates.png", dpi=100)


if __name__ == "__main__":
    every = pulses, coil, carbons, retune, larger, nitrogen, calibrated, picture
    parts = {part.__name__: part for part in every}
    for part in sys.argv[1:] or parts:
        print(f"\n## {part}\n")
        parts[part]()
