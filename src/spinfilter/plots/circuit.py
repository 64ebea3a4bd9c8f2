"""A compiled circuit: what is played on each qubit, what will be read out, and its errors."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from spinfilter.control.drift import program_sensitivities
from spinfilter.model.experiment import TrackedProgram
from spinfilter.model.forecast import Forecast, gate_rows
from spinfilter.model.units import format_quantity
from spinfilter.plots import errors, timeline
from spinfilter.plots.chart import (
    BLACK,
    BLUE,
    GREY,
    Axis,
    Boxes,
    Chart,
    Curve,
    Mark,
    Section,
    Stack,
    named,
    single,
)

_MOST_OUTCOMES, _MOST_CAUSES = 16, 12


def forecast_chart(forecast: Forecast) -> Chart:
    """The timeline, the likeliest bits beside the ideal ones, the errors and the drifts."""
    program, selected = forecast.program, forecast._asked[1]
    title = (
        f"A circuit on {', '.join(program.qubits)}: {format_quantity(forecast.duration, 'time', 3)}"
        f", simulated state fidelity {forecast.state_fidelity:.4f}"
        f" ± {forecast.state_fidelity_error:.4f}"
    )
    title += ", post-selected" if selected else ""
    flips = _flips(program)
    rows = [
        [timeline.qubits(program, selected)],
        [_bits(forecast)],
        [_budget(forecast), errors.flips(flips, program.qubits, "qubit", "Flips, estimated")],
        errors.drifts(program_sensitivities(forecast), "state fidelity"),
    ]
    sections = [*_sections(forecast), *errors.flips_table(flips)]
    return Chart(title, list(filter(None, rows)), forecast.warnings, lambda: sections)


def _sections(forecast: Forecast) -> Iterator[Section]:
    notes = list(forecast.notes)
    if round(forecast.accepted, 6) < 1:
        notes.append(f"Post-selection keeps {100 * forecast.accepted:.3g} % of the shots.")
    yield Section("How it was simulated", " ".join(notes))
    if forecast.by_gate:
        header, rows = gate_rows(forecast)
        yield Section("Gates", table=[header, *rows])


def _budget(forecast: Forecast) -> Stack:
    causes = errors.gathered(list(forecast.by_cause.items()), _MOST_CAUSES, "causes")
    return errors.bars([(*cause, "", BLUE) for cause in causes], "error", "Error budget, estimated")


def _bits(forecast: Forecast) -> Stack:
    shown = forecast.likeliest(_MOST_OUTCOMES)
    x, marks = np.arange(len(shown)), list[Mark]()
    for left, label, colour, each in (
        (x - 0.4, "expected", BLUE, forecast.probabilities),
        (x, "ideal", GREY, forecast.ideal),
    ):
        heights = [each.get(bits, 0.0) for bits in shown]
        notes = [f"{bits}, {label}: {each.get(bits, 0.0):.4f}" for bits in shown]
        marks.append(Boxes((left, left + 0.4), (0, heights), label, colour, notes=notes))
    expected, spread = (
        [each.get(bits, 0.0) for bits in shown]
        for each in (forecast.probabilities, forecast.errors)
    )
    marks.append(Curve(x - 0.2, expected, colour=BLACK, width=0, bars=spread))
    bits = named(shown, "the likeliest bits, with bit 0 last")
    return single(bits, Axis("probability", (0, None)), marks, "The bits to expect", 1.9)


def _flips(program: TrackedProgram) -> dict[str, float]:
    """What a shot's gates on other spins do to each spin, as if they were independent."""
    rates = Counter[str]()
    for span in program.timeline:
        if span.gate:
            plays = int(span.duration / span.gate.duration + 1e-6) / 2 ** len(span.conditions)
            rates.update({name: plays * flip for name, flip in span.gate.flips.items()})
    return {name: -float(np.expm1(-2 * rate)) / 2 for name, rate in rates.items()}
