"""Reading OpenQASM 2 or 3 with Qiskit's parsers, so that every fault has its line."""

import re
from bisect import bisect

from qiskit import qasm2

from spinfilter.files.openqasm3 import from_version_3, line_at
from spinfilter.files.qiskit_circuit import TOO_LONG, from_qiskit, require_size
from spinfilter.model.circuit import MOST_OPERATIONS, Circuit
from spinfilter.model.errors import InputError, one_line

# What no parser may meet, since it would take minutes, open a file or crash.
_REFUSED = {
    rf"\A(?:(?:[^;]*+;){{{MOST_OPERATIONS + 50}}}|.{{{100 * MOST_OPERATIONS}}})": TOO_LONG,
    r"""\binclude\s*["'](?!qelib1\.inc|stdgates\.inc)""": "only the standard gates can be included",
    r"\[\s*\d{19}|\$\d{3}": "this number is far past the limit on qubits and bits",
    r"\bOPENQASM\s+(?!(2|2\.0|3|3\.[01])\b(?!\.))\S": "the version must be 2.0, 3.0 or 3.1",
    r"/\*": "this comment is never closed",
    r";(?:\s*+[^;\s]){500}": "this statement is too long",
}


def from_source(text: str) -> Circuit:
    """The circuit. Text with no version is of version 2 if it includes that one's gates."""
    comments = r"(?s)//[^\n]*|/\*.*?\*/|(/\*.*)"
    text = re.sub(comments, lambda found: found[1] or " " + "\n" * found[0].count("\n"), text)
    for pattern, fault in _REFUSED.items():
        if found := re.search(pattern, text, re.DOTALL):
            raise InputError(f"line {line_at(text, found.end())}: {fault}")
    is_second = re.match(r'(?s)\s*OPENQASM\s+2|(?!\s*OPENQASM).*"qelib1', text)

    def read(end: int) -> Circuit | str:
        """The circuit up to this place, or what is wrong with it."""
        try:
            return (_from_version_2 if is_second else from_version_3)(text, end)
        except RecursionError:
            return "this is nested too deeply"
        except Exception as error:  # Qiskit raises all kinds for a faulty circuit.
            return one_line(str(getattr(error, "message", error)))

    if isinstance(whole := read(len(text)), Circuit):
        if not whole.labels:
            raise InputError("the circuit declares no qubits")
        return whole
    if placed := re.match(r"(?:<input>:|L)?(\d+)[,:]C?\d+: (.*)", whole):
        raise InputError(f"line {placed[1]}: {placed[2]}")
    # Many faults come with no line, so this finds the first statement with which reading fails.
    ends = [found.end() for found in re.finditer(r"\{[^}]*\}|;|\Z" if is_second else "(?m)$", text)]
    end = ends[bisect(ends, False, key=lambda end: isinstance(read(end), str))]
    raise InputError(f"line {line_at(text, end)}: {read(end)}")


def _from_version_2(text: str, end: int) -> Circuit:
    sizes = (re.findall(rf"\b{kind}reg\s+\w+\s*\[\s*(\d+)", text[:end]) for kind in "qc")
    require_size(*(sum(map(int, each)) for each in sizes))
    # Qiskit would put its own gate in place of the user's of the same name.
    taken = {"u0", *re.findall(r"\bgate\s+(\w+)", text)}
    known = [each for each in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if each.name not in taken]
    return from_qiskit(qasm2.loads(text[:end], include_path=(), custom_instructions=known))
