"""What a circuit does with perfect gates."""

from collections import defaultdict
from collections.abc import Container, Sequence

import numpy as np

from spinfilter.model.arrays import ComplexArray
from spinfilter.model.circuit import Cx, If, Local, Measure, Operation, Reset
from spinfilter.model.errors import InputError

Histories = dict[int, ComplexArray]
# Of all the matrices. With the copies that a step and its QR make, that is some 500 MB.
_MOST_BYTES = 70e6
_NO_WEIGHT = 1e-20


def run(operations: tuple[Operation, ...], qubits: int, *, mixed: Container[int] = ()) -> Histories:
    """For each value of the bits that can occur, a matrix A whose A·A† is that outcome's state.

    Its trace is the outcome's probability. Bit 0 and qubit 0 are the lowest of a value and of a
    row's index. Qubits start in 0, and those in `mixed` fully mixed.
    """
    rows, pure = np.arange(2**qubits), sum(1 << at for at in range(qubits) if at not in mixed)
    filled = rows[rows & pure == 0]
    start = (rows[:, None] == filled) / complex(np.sqrt(len(filled)))
    return _after(operations, {0: start}, _MOST_BYTES)


def distribution(histories: Histories, final: Sequence[Measure]) -> dict[int, float]:
    """The probability of each value of the bits, after closing measurements of distinct qubits."""
    found: dict[int, float] = defaultdict(float)
    for bits, matrix in histories.items():
        rows, values = np.arange(len(matrix)), np.full(len(matrix), bits)
        for each in final:
            values = values & ~(1 << each.bit) | (rows >> each.qubit & 1) << each.bit
        for value, weight in zip(values.tolist(), np.vecdot(matrix, matrix).real, strict=True):
            found[value] += float(weight)
    return {value: weight for value, weight in sorted(found.items()) if weight > _NO_WEIGHT}


def _after(operations: tuple[Operation, ...], histories: Histories, room: float) -> Histories:
    for operation in operations:
        after: Histories = {}
        used = 0
        while histories:
            for bits, part in _outcomes(operation, *histories.popitem(), room - used):
                if np.vdot(part, part).real <= _NO_WEIGHT:
                    continue
                if bits in after:
                    used -= after[bits].nbytes
                    part = np.hstack([after[bits], part])
                if used + part.nbytes > room:
                    raise InputError("the circuit has too many outcomes on the way to simulate")
                if part.shape[1] > len(part):
                    part = np.asarray(np.linalg.qr(part.T, mode="r")).T
                after[bits], used = part, used + part.nbytes
        histories = after
    return histories


def _outcomes(
    operation: Operation, bits: int, matrix: ComplexArray, room: float
) -> list[tuple[int, ComplexArray]]:
    rows = np.arange(len(matrix))
    match operation:
        case Local(qubit, gate):
            halves = matrix.reshape(len(matrix) >> qubit + 1, 2, -1)
            return [(bits, (gate @ halves).reshape(matrix.shape))]
        case Cx(control, target):
            return [(bits, matrix[rows ^ (rows >> control & 1) << target])]
        case Measure(qubit, bit):
            rest = bits & ~(1 << bit)
            return [(rest | read << bit, _where(matrix, qubit, read, read)) for read in (0, 1)]
        case Reset(qubit):
            return [(bits, _where(matrix, qubit, was, 0)) for was in (0, 1)]
        case If(conditions, then, otherwise):
            holds = all(bits >> bit & 1 == value for bit, value in conditions)
            return list(_after(then if holds else otherwise, {bits: matrix}, room).items())
    return [(bits, matrix)]


def _where(matrix: ComplexArray, qubit: int, was: int, becomes: int) -> ComplexArray:
    """The part in which the qubit had one value, with another in its place. No column is empty."""
    part = matrix.reshape(-1, 2, 1 << qubit, matrix.shape[1])[:, was]
    part = part[..., (abs(part) ** 2).sum(axis=(0, 1)) > _NO_WEIGHT / 1e6]
    found = np.zeros((len(part), 2, *part.shape[1:]), complex)
    found[:, becomes] = part
    return found.reshape(len(matrix), -1)
