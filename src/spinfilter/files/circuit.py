"""Where a function takes a circuit, a file, OpenQASM text or a Qiskit circuit will do."""

import os
from importlib.util import find_spec
from typing import Any

from spinfilter.files.text import decode, read_bytes
from spinfilter.model.circuit import Circuit
from spinfilter.model.errors import InputError, located, wrong_type

# Any stands for a QuantumCircuit, since Qiskit is slow to load and may be missing.
CircuitLike = Circuit | str | os.PathLike[str] | Any


def circuit_of(given: CircuitLike) -> Circuit:
    """The circuit, in one-qubit gates and CX."""
    if isinstance(given, Circuit):
        return given
    if not (find_spec("qiskit") and find_spec("qiskit_qasm3_import")):
        raise InputError("reading a circuit needs Qiskit: pip install qiskit qiskit-qasm3-import")
    from qiskit import QuantumCircuit

    from spinfilter.files.openqasm import from_source
    from spinfilter.files.qiskit_circuit import from_qiskit

    if isinstance(given, QuantumCircuit):
        if not given.num_qubits:
            raise InputError("the circuit has no qubits")
        return from_qiskit(given)
    if not isinstance(given, str | os.PathLike):
        raise wrong_type("circuit", "a path, OpenQASM text or a QuantumCircuit", given)
    if isinstance(given, str) and {";", "\n"} & set(given) and not os.access(given, os.F_OK):
        return from_source(decode(given.encode(errors="replace")))
    with located(given):
        return from_source(decode(read_bytes(given, megabytes=1)))
