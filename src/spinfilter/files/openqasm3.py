"""Qiskit's importer of OpenQASM 3, with limits on size and the forms that people write."""

import io
from collections import ChainMap
from contextlib import redirect_stderr
from functools import lru_cache, partial
from typing import Any

from openqasm3 import ast, parser, visitor
from qiskit import circuit as qk
from qiskit.circuit.classical import expr
from qiskit_qasm3_import import converter, types
from qiskit_qasm3_import.data import Scope, Symbol
from qiskit_qasm3_import.state import State

from spinfilter.files import qiskit_circuit as reduction
from spinfilter.model.circuit import MOST_OPERATIONS, Circuit
from spinfilter.model.errors import InputError


def line_at(text: str, place: int) -> int:
    """The number of the line that holds this place."""
    return text.count("\n", 0, place) + 1


@lru_cache(1)
def _statements(text: str) -> Any:
    try:
        with redirect_stderr(io.StringIO()):
            return parser.parse(text).statements if text.strip() else []
    except parser.QASM3ParsingError as error:
        if str(error) != "parse failed":
            raise
        token = error.__cause__.args[0].offendingToken
        raise InputError(f"{token.line},0: syntax error at or before {token.text[:40]!r}") from None


def from_version_3(text: str, end: int) -> Circuit:
    """The circuit in this text, up to the line in which `end` lies."""
    importer, state, last = _Importer(), State(), line_at(text, end)
    for statement in _statements(text):
        if statement.span.start_line <= last:
            importer.visit(statement, state)
    circuit = reduction.from_qiskit(state.circuit)
    # A single qubit has no register to be named after.
    names = {s.data: s.name for s in state.symbol_table.globals() if isinstance(s.data, qk.Qubit)}
    return circuit._replace(labels=tuple(map(names.get, state.circuit.qubits, circuit.labels)))


class _Reals(visitor.QASMTransformer):  # type: ignore[misc]
    """Makes whole numbers real, since nobody means 0 by the 1/2 in an angle or a power."""

    def visit_IntegerLiteral(self, node: Any) -> Any:
        return ast.FloatLiteral(float(node.value))


class _Importer(converter.ConvertVisitor):  # type: ignore[misc]
    calls = 0

    def visit(self, node: Any, context: Any) -> None:
        self.calls += 1
        if self.calls > reduction.MOST_CALLS:
            raise InputError(reduction.TOO_LONG)
        match node:
            case ast.ForInLoop() | ast.WhileLoop():
                raise InputError("loops are not supported; write each round out")
            case ast.QubitDeclaration(size=size) if size:
                reduction.require_size(self._resolve_constant_int(size, context), 0)
            case ast.ClassicalDeclaration(type=ast.BitType(size=size)) if size:
                reduction.require_size(0, self._resolve_constant_int(size, context))
            case ast.QuantumGate(name=name) if name.name not in context.symbol_table:
                if known := qk.library.get_standard_gate_name_mapping().get(name.name):
                    kind = types.Gate(len(known.params), known.num_qubits)
                    symbol = Symbol(name.name, known.base_class, kind, context.scope, node)
                    context.symbol_table.insert(symbol)
        super().visit(node, context)

    def visit_QuantumGateDefinition(self, node: Any, context: Any) -> None:
        build, sizes = partial(self._call, node, context), map(len, (node.arguments, node.qubits))
        self._define_gate(node.name.name, build, *sizes, node, context)

    def _call(self, node: Any, context: Any, *angles: float) -> Any:
        """A user's gate. Qiskit would bind its angles in the alphabetical order of their names."""
        if len(angles) != len(node.arguments):
            raise InputError(f"{node.name.name!r} is given the wrong number of angles")
        inner, qubits, own = State(), [qk.Qubit() for _ in node.qubits], {}
        for name, value in zip(node.arguments + node.qubits, [*angles, *qubits], strict=True):
            kind = types.Qubit() if isinstance(value, qk.Qubit) else types.Float(const=True)
            own[name.name] = Symbol(name.name, value, kind, Scope.GLOBAL, node)
        inner.symbol_table[0].symbols = ChainMap(own, context.symbol_table[0].symbols)
        inner.circuit.add_bits(qubits)
        for statement in node.body:
            self.visit(statement, inner)
        gate = qk.Gate(f"gate {node.name.name}", len(qubits), [])
        gate.definition = inner.circuit
        return gate

    def _apply_gate_modifier(self, modifier: Any, gate: Any, context: Any) -> Any:
        name, controls = modifier.modifier.name, 1
        if name.endswith("ctrl") and modifier.argument:
            controls = self._resolve_constant_int(modifier.argument, context)
            reduction.require_size(gate.num_qubits + controls, 0)
        size = len(reduction.from_qiskit(gate.definition).operations) if gate.definition else 1
        is_wide = name == "pow" and gate.num_qubits > reduction.MOST_MATRIX_QUBITS
        # Qiskit would work for minutes, and each operation would become more than so many.
        if is_wide or size * controls**2 > MOST_OPERATIONS:
            raise InputError(reduction.TOO_LONG)
        return super()._apply_gate_modifier(modifier, gate, context)

    def _resolve_angle(self, node: Any, context: Any) -> Any:
        return super()._resolve_angle(_Reals().visit(node), context)

    _resolve_constant_float = _resolve_angle

    def _resolve_condition(self, node: Any, context: Any) -> Any:
        if isinstance(node, ast.BinaryExpression) and node.op.name == "&&":
            sides = (self._resolve_condition(side, context) for side in (node.lhs, node.rhs))
            return expr.logic_and(*sides)
        value = getattr(node.rhs, "value", None) if isinstance(node, ast.BinaryExpression) else None
        if value in (0, 1) and isinstance(self._resolve_carg(node.lhs, context), qk.Clbit):
            node.rhs = ast.BooleanLiteral(bool(value))
        return expr.lift_legacy_condition(super()._resolve_condition(node, context))
