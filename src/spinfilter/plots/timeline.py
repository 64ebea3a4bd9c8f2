"""A program against time: by its channels, or by its qubits."""

import math
from collections.abc import Iterable, Mapping

from spinfilter.model.experiment import ELECTRON, Span, TrackedProgram
from spinfilter.model.program import Conditions, Laser, Microwave, Program, RfSegment
from spinfilter.model.units import format_quantity
from spinfilter.plots.chart import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Axis,
    Boxes,
    Chart,
    Guide,
    Mark,
    Names,
    Stack,
    named,
    single,
)
from spinfilter.plots.dips import short

_ROLES = {"initialise": ORANGE, "circuit": BLUE, "echo": GREY, "read": GREEN}
# Each channel's colour, and the width of its outline.
_CHANNELS = {
    "laser": (GREEN, 1.5),
    "rotations": (RED, 1.5),
    "π pulses": (BLUE, 0.6),
    "RF": (PURPLE, 0.0),
}


def program_chart(program: Program | TrackedProgram) -> Chart:
    """Each channel against time."""
    whole = program if isinstance(program, Program) else program.program
    title = f"A program of {format_quantity(whole.duration, 'time', 4)}"
    return Chart(title, [[channels(whole)]], getattr(program, "warnings", ()))


def channels(program: Program, title: str = "") -> Stack:
    """One row for each kind of pulse."""
    _, path, forks, branch = _longest_branch(program, {})
    spans: dict[str, list[tuple[float, float]]] = {name: [] for name in _CHANNELS}
    for time, step in path.timed():
        if isinstance(step, Laser):
            spans["laser"].append((time, step.duration))
        elif isinstance(step, RfSegment):
            spans["RF"].append((time + step.start, step.duration))
        elif isinstance(step, Microwave):
            spans["π pulses" if math.isclose(step.angle, math.pi) else "rotations"].append(
                (time, 0)
            )
    used, marks = [name for name in spans if spans[name]], list[Mark]()
    for row, name in enumerate(used):
        colour, edge = _CHANNELS[name]
        marks.append(Boxes(_ends(spans[name]), (row - 0.35, row + 0.35), "", colour, edge=edge))
    y = named(used, downwards=True)
    return single(Axis("time (µs)"), y, [*marks, *forks], title or branch, 1.4)


def qubits(program: TrackedProgram, selected: Mapping[int, int]) -> Stack:
    """One row for each qubit, with its gates and pulses coloured by what they are for.

    Args:
        selected: The values of bits that the branch to be drawn must have.
    """
    taken, _, forks, branch = _longest_branch(program.program, selected)
    spans = [s for s in program.timeline if set(s.conditions) <= set(taken) and s.kind != "delay"]
    rows = list(dict.fromkeys([ELECTRON, *program.qubits, *program.targets]))
    marks: list[Mark] = []
    for role, colour in _ROLES.items():
        label = role
        for is_gate in (True, False):
            own = [s for s in spans if s.role == role and bool(s.gate) == is_gate]
            boxes = [(span, rows.index(name)) for span in own for name in span.spins]
            if not boxes:
                continue
            x = _ends((span.start, span.duration) for span, _ in boxes)
            y = [row - 0.35 for _, row in boxes], [row + 0.35 for _, row in boxes]
            notes, edge = [_note(span) for span, _ in boxes], 0.4 if is_gate else 1.0
            marks.append(Boxes(x, y, label, colour, edge=edge, parted=is_gate, notes=notes))
            label = ""
    read = [span for span in spans if span.bit is not None]
    bits = Names([s.start * 1e6 for s in read], [-0.7] * len(read), [str(s.bit) for s in read])
    time = Axis("time (µs); a readout is marked with its bit")
    y_axis = Axis(limits=(len(rows) - 0.4, -1.2), ticks=dict(enumerate(map(short, rows))))
    return single(time, y_axis, [*marks, *forks, bits], branch, 0.5 + 0.3 * len(rows))


def _ends(spans: Iterable[tuple[float, float]]) -> tuple[list[float], list[float]]:
    """The starts and the ends in µs, of starts and durations in s."""
    pairs = [(start * 1e6, (start + duration) * 1e6) for start, duration in spans]
    return [start for start, _ in pairs], [end for _, end in pairs]


def _note(span: Span) -> str:
    what = f"{span.kind} gate on {' and '.join(span.spins)}" if span.gate else span.kind
    return f"{what}, {format_quantity(span.duration, 'time', 4)}"


def _longest_branch(
    program: Program, selected: Mapping[int, int]
) -> tuple[Conditions, Program, list[Guide], str]:
    """The selected path that plays the most: its bits, itself, its forks, and any title."""
    paths = list(program.paths())
    kept = [each for each in paths if all(selected.get(b, v) == v for b, v in each[0])]
    conditions, path = max(kept or paths, key=lambda each: each[1].size)
    time, forks = 0.0, []
    for _, value in conditions:
        time, program = time + Program(program.steps).duration, program.branches[value]
        forks.append(Guide("x", time * 1e6, colour=RED, stroke="dashed"))
    taken = ", ".join(f"bit {bit} = {value}" for bit, value in conditions)
    title = f"1 of {len(paths)} branches, forking at the dashes: {taken}" if conditions else ""
    return conditions, path, forks, title
