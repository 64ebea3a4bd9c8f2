"""Programs whose phases have been tracked, and whole measurements made of them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.circuit import Measure, Operation
from spinfilter.model.devices import Device
from spinfilter.model.display import Rows, summarised
from spinfilter.model.gate import Gate, Rotation
from spinfilter.model.program import Conditions, Microwave, Program, Readout
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register

# For each kind of experiment: what it sweeps, and the unit of that.
SWEEPS = {
    "repeat": ("repeats", ""),
    "stretch": ("factor", ""),
    "ramsey": ("time", "s"),
    "bell": ("correlation", ""),
}
CORRELATIONS = ("XX", "YY", "ZZ")
# What the electron is called among a circuit's qubits.
ELECTRON = "e"


class Turn(NamedTuple):
    """A perfect step: rotations of nuclei, and then z rotations of every spin by these angles."""

    rotations: tuple[Rotation, ...]
    phases: dict[str, float]
    control_phase: float = 0.0


class Meaning(NamedTuple):
    """The circuit that a program stands for.

    Attributes:
        qubits, bits: How many it has.
        operations, final: What comes before its final state, and the readouts after that.
        held: The qubits of which that state is.
        mixed: Those that start unpolarised.
    """

    qubits: int
    bits: int
    operations: tuple[Operation, ...]
    final: tuple[Measure, ...]
    held: tuple[int, ...]
    mixed: tuple[int, ...] = ()


class GateCost(NamedTuple):
    """One gate's line in an error budget.

    Attributes:
        name: Its targets, and what it is for.
        plays: How often one shot plays it, on average over the branches.
        duration: Of one play, s.
        error: Of all its plays, on all the qubits.
    """

    name: str
    plays: float
    duration: float
    error: float


class View(NamedTuple):
    """Where in one branch of a program its qubits' state is taken, and how.

    Attributes:
        steps: How many of the branch's own come before.
        frames: For each qubit, the matrix that takes its state to the one that is meant. The
            nuclei go by their names and from their dressed frames, and the control by None.
    """

    steps: int
    frames: dict[str | None, ComplexArray]


class Span(NamedTuple):
    """One thing on a program's timeline.

    Attributes:
        kind: "conditional" or "unconditional" for a gate, or "pulse", "readout", "reset", "delay".
        spins: A gate's targets, or "e" for the rest.
        start, duration: s. A gate's include the wait that sets its axis.
        role: What it is for: "initialise", "circuit", "echo" or "read".
        conditions: The bits and values for which it is played.
        bit: That of a readout.
    """

    kind: str
    spins: tuple[str, ...]
    start: float
    duration: float
    role: str = "circuit"
    conditions: Conditions = ()
    bit: int | None = None
    gate: Gate | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Tracked:
    """What a program's waits and phases were computed for.

    Attributes:
        pulse: The π pulse with its width on the device's grid, or None for instantaneous ones.
        readout: The laser pulses, and the counting and averaging of an export.
        targets: The spins that its gates rotate.
        rf_target: The spin for whose isotope the RF's Rabi frequencies are stated, if it has RF.
        axial: The coil's, as in `Setup`.
    """

    register: Register = field(repr=False)
    device: Device = field(repr=False)
    pulse: Pulse | None = field(repr=False)
    readout: Readout | None = field(default=None, repr=False)
    targets: tuple[str, ...] = ()
    rf_target: str | None = field(default=None, repr=False)
    axial: float | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = ()


@summarised("targets program.duration:time device.name")
@dataclass(frozen=True, kw_only=True, eq=False)
class TrackedProgram(Tracked):
    """What `compile` and `compose` return.

    Attributes:
        program: What is played, with every time on the device's grid.
        phases: For each spin, the angle about its dressed z from its dressed x to the x of its
            tracked frame, at the end of the program, rad.
        control_phase: The same for the control. With feedback, both are for bits that all read 0.
        qubits: The spin that holds each qubit, with "e" for the electron.
        timeline: Its gates, pulses and readouts, in all branches.
    """

    program: Program = field(repr=False)
    phases: dict[str, float] = field(repr=False)
    control_phase: float = field(repr=False)
    qubits: tuple[str, ...] = ()
    timeline: tuple[Span, ...] = field(default=(), repr=False)
    _meant: tuple[Turn | Microwave, ...] = field(default=(), repr=False)
    _meaning: Meaning | None = field(default=None, repr=False)
    _views: dict[Conditions, View] = field(default_factory=dict, repr=False)
    _budget: tuple[tuple[GateCost, ...], dict[str, float]] = field(default=((), {}), repr=False)


def _signal_rows(experiment: "Experiment") -> Rows:
    columns = experiment.columns
    rows = zip(*columns.values(), strict=True)
    return list(columns), [[f"{value:.6g}" for value in row] for row in rows]


@summarised("kind targets values level device.name", signal=_signal_rows)
@dataclass(frozen=True, kw_only=True, eq=False)
class Experiment(Tracked):
    """A measurement that tests a gate, and the signal to expect.

    Attributes:
        kind: "repeat", "stretch", "ramsey" or "bell".
        values: What is swept, at each point: the number of gates, the factor on their times, the
            time of free precession in s, or 0, 1 and 2 for XX, YY and ZZ.
        programs: One for each point. It starts with the control in its first level.
        probability: That of finding the control in its first level at the end of each.
        ideal: The coherence that perfect gates would give, if it has a simple form.
        level: In a Ramsey measurement, m of the control while the nucleus precesses.
        notes: What it plays and how it was simulated, in words.
    """

    kind: str
    gate: Gate = field(repr=False)
    values: FloatArray = field(repr=False)
    programs: tuple[Program, ...] = field(repr=False)
    probability: FloatArray = field(repr=False)
    ideal: FloatArray | None = field(default=None, repr=False)
    level: float | None = None
    notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def coherence(self) -> FloatArray:
        """2·probability − 1. For "bell", these are the three correlations."""
        return 2 * self.probability - 1

    @property
    def columns(self) -> dict[str, list[float]]:
        """The expected signal as a table."""
        name, unit = SWEEPS[self.kind]
        values = self.values.astype(int) if self.kind in ("repeat", "bell") else self.values
        return {
            "point": list(range(len(values))),
            f"{name}_{unit}" if unit else name: values.tolist(),
            "probability": self.probability.tolist(),
            "coherence": self.coherence.tolist(),
        }
