"""Reducing a Qiskit circuit to one-qubit gates and CX, each of the user's gates by itself."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit import circuit as qk
from qiskit import quantum_info, transpile
from qiskit.circuit.classical import expr
from qiskit.circuit.library import CXGate, UnitaryGate

from spinfilter.model import circuit as ours
from spinfilter.model.circuit import MOST_CIRCUIT_BITS, MOST_OPERATIONS, MOST_QUBITS, Operation
from spinfilter.model.errors import InputError, require_positive

TOO_LONG = f"the circuit passes the limit of {MOST_OPERATIONS:,} one-qubit gates, CX and readouts"
# Definitions can call each other exponentially often, even if that leaves no operation.
MOST_CALLS = 3 * MOST_OPERATIONS
# A matrix on more qubits takes more than MOST_OPERATIONS, and minutes to find that out.
MOST_MATRIX_QUBITS = 5
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


def require_size(qubits: int, bits: int) -> None:
    """Refuse too many qubits or bits."""
    for count, most, what in ((qubits, MOST_QUBITS, "qubits"), (bits, MOST_CIRCUIT_BITS, "bits")):
        if count > most:
            raise InputError(f"the circuit has {count:,} {what}, past the limit of {most}")


def from_qiskit(circuit: Any) -> ours.Circuit:
    """The reduced circuit."""
    require_size(circuit.num_qubits, circuit.num_clbits)
    places = [*range(circuit.num_qubits), *range(circuit.num_clbits)]
    operations = _side_by_side(_reduced(circuit, places, iter(range(MOST_CALLS, 0, -1))))
    if len(list(ours.nested(operations))) > MOST_OPERATIONS:
        raise InputError(TOO_LONG)
    homes = map(circuit.find_bit, circuit.qubits)
    labels = (f"{r[0][0].name}[{r[0][1]}]" if r else f"qubit {at}" for at, r in homes)
    return ours.Circuit(tuple(labels), circuit.num_clbits, operations)


def _reduced(circuit: Any, places: list[int], calls: Iterator[int]) -> Iterator[Operation]:
    """`places` number its qubits and then its bits. Each instruction uses up one of `calls`."""
    index = dict(zip((*circuit.qubits, *circuit.clbits), places, strict=True))
    for step in circuit.data:
        gate, on = step.operation, [index[bit] for bit in (*step.qubits, *step.clbits)]
        if not next(calls, 0):
            raise InputError(TOO_LONG)
        if isinstance(gate, qk.IfElseOp):
            blocks = [_side_by_side(_reduced(block, on, calls)) for block in gate.blocks]
            yield ours.If(tuple(sorted(_values(gate.condition, index).items())), *blocks)
        elif isinstance(gate, qk.ControlFlowOp | qk.Store):
            raise InputError(f"{gate.name!r} is not supported; the only control flow is 'if'")
        elif step.is_parameterized():
            raise InputError(f"{gate.name!r} has a parameter with no value; assign it first")
        elif not all(np.isfinite(angle) for angle in step.params if isinstance(angle, float)):
            raise InputError(f"{gate.name!r} has a parameter that is not finite")
        elif isinstance(gate, qk.Measure | qk.Reset):
            yield ours.Measure(*on) if step.clbits else ours.Reset(*on)
        elif isinstance(gate, qk.Barrier):
            yield ours.Delay(tuple(on), 0.0)
        elif isinstance(gate, qk.Delay):
            if gate.unit not in _SECONDS:
                raise InputError("a delay must be in s, ms, us or ns, and not in dt or a stretch")
            require_positive("a delay", gate.duration, or_zero=True)
            yield ours.Delay(tuple(on), gate.duration * _SECONDS[gate.unit])
        elif isinstance(gate, CXGate) and gate.ctrl_state == 1:
            yield ours.Cx(*on)
        elif type(gate).__name__ in ("Gate", "Instruction", "_DefinedGate", "Initialize"):
            if gate.definition is None:
                raise InputError(f"{gate.name!r} is opaque: it has no definition to compile")
            yield from _reduced(gate.definition, on, calls)
        elif len(on) == 1:
            yield ours.Local(on[0], np.array(quantum_info.Operator(gate).data))
        elif step.is_standard_gate():
            yield from _reduced(_standard(gate.base_class, *step.params), on, calls)
        else:
            yield from _reduced(_synthesised(gate), on, calls)


@lru_cache(MOST_OPERATIONS)
def _standard(kind: Any, *angles: float) -> Any:
    return _synthesised(kind(*angles))


def _synthesised(gate: Any) -> Any:
    if isinstance(gate, UnitaryGate) and gate.num_qubits > MOST_MATRIX_QUBITS:
        raise InputError(TOO_LONG)
    alone = qk.QuantumCircuit(gate.num_qubits)
    alone.append(gate, alone.qubits)
    # Otherwise Qiskit would relabel the qubits for a swap, and take them all to start in 0.
    rules = {"basis_gates": ["u", "cx"], "routing_method": "none", "qubits_initially_zero": False}
    # A tie goes to the textbook's form, whose one-qubit gates are simpler.
    forms = (transpile(alone, optimization_level=level, **rules) for level in (1, 2))
    return min(forms, key=lambda form: form.count_ops().get("cx", 0))


def _values(test: Any, index: dict[Any, int]) -> dict[int, int]:
    """The values of the bits for which a condition holds."""
    match test:
        case (qk.Clbit() | qk.ClassicalRegister() as read, value):
            bits = [read] if isinstance(read, qk.Clbit) else read
            if value >> len(bits):
                raise InputError(f"the bits of a condition are too few to hold {value}")
            return {index[bit]: value >> at & 1 for at, bit in enumerate(bits)}
        case expr.Var(var=qk.Clbit() as bit):
            return {index[bit]: 1}
        case expr.Unary(op=expr.Unary.Op.LOGIC_NOT, operand=expr.Var(var=qk.Clbit() as bit)):
            return {index[bit]: 0}
        case expr.Binary(op=expr.Binary.Op.EQUAL, left=expr.Var(), right=expr.Value()):
            return _values((test.left.var, test.right.value), index)
        case expr.Binary(op=expr.Binary.Op.LOGIC_AND):
            left, right = _values(test.left, index), _values(test.right, index)
            if left | right == right | left:
                return left | right
    raise InputError("a condition must give bits one value each, as c == 2 and c[0] && !c[1] do")


def _side_by_side(operations: Iterator[Operation]) -> tuple[Operation, ...]:
    """In the order of their times, so that the delays of different qubits overlap.

    Only delays take time here, and each operation comes as early as its qubits and bits allow.
    """
    clocks, timed = dict[object, float](), list[tuple[float, Operation]]()
    delays: list[tuple[float, float, tuple[int, ...]]] = []
    for each in operations:
        bits = ours.written((each,)) | ours.tested((each,))
        wires = [*ours.qubits_of(each), *(("bit", bit) for bit in bits)]
        end = start = max((clocks.get(wire, 0.0) for wire in wires), default=0.0)
        if isinstance(each, ours.Delay) and each.duration:
            delays.append((start, end := round(start + each.duration, 12), each.qubits))
        else:
            timed.append((start, each))
        clocks |= dict.fromkeys(wires, end)
    for start, end in pairwise(sorted({time for delay in delays for time in delay[:2]})):
        idle = sorted(q for first, last, qubits in delays if first <= start < last for q in qubits)
        timed.append((start, ours.Delay(tuple(idle), round(end - start, 12))))
    return tuple(each for _, each in sorted(timed, key=lambda pair: pair[0]))
