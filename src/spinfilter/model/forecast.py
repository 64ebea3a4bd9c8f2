"""What a program is expected to read out, beside what it should."""

from dataclasses import dataclass, field

from spinfilter.model.arrays import ComplexArray
from spinfilter.model.display import Rows, note_rows, summarised
from spinfilter.model.experiment import GateCost, TrackedProgram
from spinfilter.model.register import Register
from spinfilter.model.units import format_quantity


def _outcome_rows(forecast: "Forecast") -> Rows:
    return ["bits", "expected", "ideal"], [
        [bits, f"{forecast.probabilities.get(bits, 0):.4f}", f"{forecast.ideal.get(bits, 0):.4f}"]
        for bits in forecast.likeliest(16)
    ]


def gate_rows(forecast: "Forecast") -> Rows:
    """Its `by_gate` as a table."""
    return ["gate", "plays", "each", "error"], [
        [name, f"{plays:.3g}", format_quantity(duration, "time", 3), f"{error:.4f}"]
        for name, plays, duration, error in forecast.by_gate
    ]


@summarised(
    "qubits state_fidelity state_fidelity_error distance duration:time",
    outcomes=_outcome_rows,
    by_gate=gate_rows,
    notes=note_rows,
)
@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast:
    """What `forecast` returns. Strings of bits have bit 0 last, as Qiskit writes them.

    Attributes:
        probabilities, ideal: Of each string of bits that can occur, on the centre and with perfect
            gates. Each adds up to 1 over the shots that post-selection keeps.
        errors: The sampling error of each of `probabilities`, one σ.
        accepted: The share of the shots that post-selection keeps.
        qubits: Those that `state` is of, with "e" for the electron.
        state: Their density matrix just before the final readouts, in their tracked frames. The
            first qubit is the lowest bit of an index.
        state_fidelity, state_fidelity_error: Its fidelity to the ideal state, and one σ of that.
        by_gate, by_cause: Estimates of where the error comes from, the costliest first.
        samples: How many states of the surroundings were simulated. One is enough if none differ.
        notes: How it was simulated, in words.
    """

    program: TrackedProgram = field(repr=False)
    probabilities: dict[str, float]
    errors: dict[str, float]
    ideal: dict[str, float]
    accepted: float
    qubits: tuple[str, ...]
    state: ComplexArray = field(repr=False)
    state_fidelity: float
    state_fidelity_error: float
    by_gate: tuple[GateCost, ...]
    by_cause: dict[str, float]
    samples: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # Its register, post-selection and seed, with which a figure simulates it again after a drift.
    _asked: tuple[Register | None, dict[int, int], int] = field(default=(None, {}, 0), repr=False)

    @property
    def duration(self) -> float:
        """Of one shot, from its first pulse to its last readout, s."""
        return self.program.program.duration

    @property
    def distance(self) -> float:
        """The total variation between the two distributions, from 0 to 1."""
        every = self.probabilities.keys() | self.ideal.keys()
        return sum(abs(self.probabilities.get(k, 0) - self.ideal.get(k, 0)) for k in every) / 2

    def likeliest(self, count: int) -> list[str]:
        """The strings of bits that are likeliest in either distribution, in rising order."""
        every = sorted(self.probabilities.keys() | self.ideal.keys())
        every.sort(key=lambda k: -max(self.probabilities.get(k, 0), self.ideal.get(k, 0)))
        return sorted(every[:count])
