"""Draw the manual's figures into docs/figures/: those that the arguments name, or else all.

All but the first are what `sf.plot` gives for the example beside which they stand.
"""

import io
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import spinfilter as sf
from spinfilter.plots.chart import BLUE, GREY, ORANGE

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"
LAB = EXAMPLES / "cold_lab.toml"


def sequence():
    """CPMG with its half spacing marked, above a sliced sequence of the same length."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    even, uneven = figure.subplots(2, sharex=True)

    _draw_pulses(even, sf.cpmg(8, 1e-6), "CPMG: one half spacing throughout")
    _mark(even, 0, 1, 0.5, "τ")
    _mark(even, 3, 5, 0.5, "spacing 2τ")
    _mark(even, 7, 8, 0.5, "half spacing τ", align="left")
    _mark(even, 15, 16, 0.5, "τ")
    _mark(even, 0, 16, -0.55, "duration 2·N·τ, for N pulses")

    half_spacings = np.array([1.25, 0.7, 1.15, 0.9])
    sliced = sf.sliced([(2, each * 1e-6) for each in half_spacings])
    _draw_pulses(
        uneven, sliced, "Sliced: short CPMG trains in a row, each with its own half spacing"
    )
    starts = np.cumsum([0, *4 * half_spacings[:-1]])
    for index, (start, half_spacing) in enumerate(zip(starts, half_spacings, strict=True)):
        _mark(uneven, start, start + half_spacing, 0.5, "τ" + "₁₂₃₄"[index])
        _mark(uneven, start, start + 4 * half_spacing, -0.55, f"slice {index + 1}")
    uneven.vlines([*starts, 16], -0.6, 1, colors=GREY, linestyles=":", linewidth=1)
    return figure


def _draw_pulses(axes, train, title):
    times = train.pulse_times * 1e6
    axes.bar(times, 1, width=0.16, color=BLUE, alpha=0.85)
    axes.hlines(0, 0, train.duration * 1e6, color=BLUE)
    for time in times:
        axes.text(time, 1.05, "π", ha="center", color=BLUE)
    axes.set_title(title, loc="left", fontsize=11)
    axes.set(xlim=(-0.5, 16.3), ylim=(-0.7, 1.4))
    axes.set_axis_off()


def _mark(axes, start, end, height, label, align="center"):
    arrow = {"arrowstyle": "<->", "color": ORANGE, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (start, height), (end, height), arrowprops=arrow)
    x = (start + end) / 2 if align == "center" else start + 0.15
    axes.text(x, height + 0.08, label, ha=align, va="bottom", fontsize=9)


def spectrum():
    register = EXAMPLES / "delft27.toml"
    return sf.plot(sf.spectrum(register, pulses=32, half_spacing="4.8us:6.7us:600"))


def plan():
    return sf.plot(sf.plan(EXAMPLES / "close_pair.toml", ["A", "B"], max_duration="300us"))


def fit():
    return sf.plot(_fit())


def gate():
    quick = {"max_pulses": 48, "effort": 0.02}
    return sf.plot(sf.design(_fit().register, "C2", "90deg", setup=LAB, **quick))


def experiment():
    register = EXAMPLES / "scan_centre.toml"
    cpmg = sf.design(register, "C2", "90deg", family="cpmg", device="opx", pulse="40ns")
    return sf.plot(sf.experiment("repeat", register, cpmg))


def circuit():
    files = EXAMPLES / "scan_centre.toml", EXAMPLES / "repetition.qasm"
    options = {"qubits": "e,C1,C2,C3", "setup": LAB, "effort": 0.01}
    return sf.plot(sf.forecast(sf.compile(*files, **options)))


@cache
def _fit():
    return sf.fit(EXAMPLES / "scan.csv", half_spacing_in="us", field="403G", pulses=32, setup=LAB)


def save(figure, path):
    """As a PNG with a palette, which is a third of the size."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    colours = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    colours.save(path, optimize=True)


FIGURES = {
    draw.__name__: draw for draw in (sequence, spectrum, plan, fit, gate, experiment, circuit)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.SpinfilterWarning)
    for name in sys.argv[1:] or FIGURES:
        save(FIGURES[name](), ROOT / "docs" / "figures" / f"{name}.png")
