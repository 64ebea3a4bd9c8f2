"""A circuit's readouts and feedback, as a plan with one branch for each thing that may follow."""

from collections.abc import Iterable
from typing import NamedTuple

from spinfilter.control.circuits.lowering import Lowering, Qubit, X
from spinfilter.control.experiments.plan import Look, Plan
from spinfilter.model.circuit import (
    Circuit,
    Cx,
    Delay,
    If,
    Local,
    Measure,
    Operation,
    Reset,
    nested,
    qubits_of,
    tested,
    written,
)
from spinfilter.model.errors import InputError
from spinfilter.model.experiment import Meaning

MOST_FORKS = 6
# Where only the nuclei's phases depend on a readout, it forks the program up to this many times.
_PHASE_FORKS = 3
_MOST_GATES = 5000


def meaning_of(circuit: Circuit) -> Meaning:
    """The circuit, with the readouts that nothing depends on moved to its end.

    One that has no readout gets one of each qubit.
    """
    count, body, final = len(circuit.labels), list[Operation](), list[Measure]()
    if not any(isinstance(each, Measure) for each in nested(circuit.operations)):
        every = range(count)
        return Meaning(
            count, count, circuit.operations, tuple(map(Measure, every, every)), (*every,)
        )
    qubits, bits = set[int](), set[int]()
    for each in reversed(circuit.operations):
        if isinstance(each, Measure) and each.qubit not in qubits and each.bit not in bits:
            final.append(each)
        elif body or not _is_barrier(each):
            body.append(each)
        if isinstance(each, Delay) and each.duration:
            qubits |= {*range(count)}  # No readout is put off by a delay.
        qubits |= qubits_of(each) if body or not _is_barrier(each) else set()
        bits |= written((each,)) | tested((each,))
    # A qubit that is read for good on the way is only a bit by the end.
    held, read = [*range(count)], {each.qubit for each in final}
    for qubit in set(held) - read:
        if isinstance(last := next(iter(_on(qubit, body)), None), If):
            last = next((e for e in nested((last,)) if _reads(e, qubit)), None)
        if isinstance(last, Measure):
            held.remove(qubit)
    return Meaning(count, circuit.bits, (*body[::-1],), (*final[::-1],), (*held,))


class Planner(NamedTuple):
    """Plans a circuit.

    Attributes:
        qubits: The spin that holds each.
        order: All the nuclei among them, as they are to be read at the end.
        by_phases: Whether the nuclei's phases depend enough on a readout to fork the program.
    """

    meaning: Meaning
    qubits: list[Qubit]
    order: list[str]
    by_phases: bool = False

    def plan(self) -> Plan:
        """From unpolarised nuclei to the last readout."""
        lowering = Lowering(self.order)
        for name in self.order:
            lowering.reset(name)
        plan = self._continued(lowering, self.meaning.operations, {}, 0)
        if (gates := len(plan.plays())) > _MOST_GATES:
            raise InputError(
                f"this takes {gates:,} gates in all its branches, past the limit of {_MOST_GATES:,}"
            )
        return plan

    def _continued(
        self, lowering: Lowering, rest: tuple[Operation, ...], known: dict[int, int], forks: int
    ) -> Plan:
        while rest:
            each, rest = rest[0], rest[1:]
            match each:
                case Local(qubit, matrix):
                    lowering.turn(self.qubits[qubit], matrix)
                case Cx(control, target):
                    lowering.cx(self.qubits[control], self.qubits[target])
                case Reset(qubit):
                    lowering.reset(self.qubits[qubit])
                case Delay(qubits, duration):
                    lowering.delay([self.qubits[qubit] for qubit in qubits], duration)
                case If(conditions, then, otherwise):
                    holds = all(known.get(bit, 0) == value for bit, value in conditions)
                    rest = (then if holds else otherwise) + rest
                case Measure():
                    if branches := self._measured(lowering, each, rest, known, forks):
                        return Plan(lowering.steps, branches)
        self._close(lowering)
        return Plan(lowering.steps)

    def _measured(
        self,
        lowering: Lowering,
        measure: Measure,
        rest: tuple[Operation, ...],
        known: dict[int, int],
        forks: int,
    ) -> tuple[Plan, ...]:
        """Read a qubit on the way, and return the branches if what follows depends on its bit."""
        qubit, bit, later = self.qubits[measure.qubit], measure.bit, rest + self.meaning.final
        following = next(iter(_on(measure.qubit, later)), None)
        is_needed = following is not None or measure.qubit in self.meaning.held
        # Reading resets the electron, so a qubit that was in it has to be set again.
        is_lost = lowering.loses(qubit) and is_needed and not isinstance(following, Reset)
        wanted = is_lost or bit in tested(rest) or (self.by_phases and forks < _PHASE_FORKS)
        if wanted and forks == MOST_FORKS:
            raise InputError(
                f"what is played depends on more than {MOST_FORKS} readouts, which is the limit."
                " Those count that a condition tests, and those of the electron unless it is then"
                " reset"
            )
        if wanted and bit in written(later):
            if not any(isinstance(each, Measure) and each.bit == bit for each in later):
                raise InputError(
                    f"bit {bit} decides what is played, so only a plain readout may set it"
                )
            bit = self.meaning.bits + forks  # The instrument must keep what decides its branch.
        resume = lowering.read(qubit, bit)
        if not wanted:
            resume(lowering)
            return ()
        branches = []
        for value in (0, 1):
            resume(own := lowering.branch())
            if is_lost and value:
                own.turn(qubit, X)
            branches.append(self._continued(own, rest, known | {measure.bit: value}, forks + 1))
        return tuple(branches)

    def _close(self, lowering: Lowering) -> None:
        """Mark the final state, and read it: the electron first, since it reads the others."""
        lowering.settle()
        held = [self.qubits[qubit] for qubit in self.meaning.held]
        if None in held:
            lowering.pulse()
        lowering.steps.append(Look({qubit: lowering.frames[qubit] for qubit in held}))
        lowering.role = "read"
        bits = {self.qubits[each.qubit]: each.bit for each in self.meaning.final}
        for qubit in filter(bits.__contains__, [None, *self.order]):
            if qubit is not None:
                lowering.reset(None)
            lowering.read(qubit, bits[qubit])(lowering)


def _is_barrier(operation: Operation) -> bool:
    return isinstance(operation, Delay) and not operation.duration


def _reads(operation: Operation, qubit: int) -> bool:
    return isinstance(operation, Measure) and operation.qubit == qubit


def _on(qubit: int, operations: Iterable[Operation]) -> Iterable[Operation]:
    return (each for each in operations if qubit in qubits_of(each) and not isinstance(each, Delay))
