"""A quantum circuit, reduced to one-qubit gates and CX. Qubits and bits are numbered from 0."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from spinfilter.model.arrays import ComplexArray
from spinfilter.model.program import Conditions

# The electron and ten nuclei, whose state vectors take some minutes to sample.
MOST_QUBITS = 11
MOST_CIRCUIT_BITS = 16
# After the reduction. A CX takes 0.1 to 4 ms, so no centre stays coherent for so many.
MOST_OPERATIONS = 2000


@dataclass(frozen=True, eq=False)
class Local:
    """Any gate on one qubit, as a 2 × 2 matrix."""

    qubit: int
    matrix: ComplexArray


@dataclass(frozen=True)
class Cx:
    """Flips the target if the control is 1."""

    control: int
    target: int


@dataclass(frozen=True)
class Measure:
    """Reads a qubit into a bit, and leaves it in the state that was read."""

    qubit: int
    bit: int


@dataclass(frozen=True)
class Reset:
    """Puts a qubit into 0."""

    qubit: int


@dataclass(frozen=True)
class Delay:
    """These qubits idle for a time in s. A barrier is a delay of no time."""

    qubits: tuple[int, ...]
    duration: float


@dataclass(frozen=True)
class If:
    """`then` if all the bits have these values, and else `otherwise`. Unread bits are 0."""

    conditions: Conditions
    then: tuple["Operation", ...]
    otherwise: tuple["Operation", ...] = ()


Operation = Local | Cx | Measure | Reset | Delay | If


class Circuit(NamedTuple):
    """Operations in order, on qubits that start in 0.

    Attributes:
        labels: What the user calls each qubit, such as "q[0]".
    """

    labels: tuple[str, ...]
    bits: int
    operations: tuple[Operation, ...]


def nested(operations: tuple[Operation, ...]) -> Iterator[Operation]:
    """The operations, and after each `If` those within it."""
    for operation in operations:
        yield operation
        if isinstance(operation, If):
            yield from nested(operation.then + operation.otherwise)


def qubits_of(operation: Operation) -> set[int]:
    """The qubits on which it may act."""
    if isinstance(operation, If):
        return set().union(*map(qubits_of, operation.then + operation.otherwise))
    if isinstance(operation, Cx):
        return {operation.control, operation.target}
    return set(operation.qubits) if isinstance(operation, Delay) else {operation.qubit}


def written(operations: tuple[Operation, ...]) -> set[int]:
    """The bits into which they may read."""
    return {each.bit for each in nested(operations) if isinstance(each, Measure)}


def tested(operations: tuple[Operation, ...]) -> set[int]:
    """The bits on which they depend."""
    each = (operation for operation in nested(operations) if isinstance(operation, If))
    return {bit for operation in each for bit, _ in operation.conditions}
