"""Circuits: GHZ states in the lab case, and random ones against an independent replay.

    python benchmarks/circuits.py [ghz nitrogen replay]

The gates are kept in out/circuits. Designing them takes some minutes for `ghz`, and as long
again for `nitrogen`. `replay` needs SPINFILTER_EXACT_CHECKER, as the tests do.

The smaller GHZ states reuse the gates of the largest. Each program is also played, with no
calibration, on a larger centre of lab.py. Half of the replayed centres have rectangular pulses of
40 ns, and half the lab's Hermite pulses.
"""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from lab import FILE, LAB, ROOT, larger_centre
from qiskit import QuantumCircuit, qasm2
from timing import peak_megabytes, report, run_command

import spinfilter as sf

OUT = ROOT / "out" / "circuits"
SETUP = ROOT / "examples" / "delft27_setup.toml"
LAB_CASE = {"setup": SETUP, "max_rabi": 5e3, "gates": OUT}
# Each size adds one.
QUBITS = ["e", "C19", "C9", "C18", "C12", "C6", "C10", "C11", "C5", "C14"]
SMALL = """format = 3
field = "403.4 G"
control = "0,-1"
electron = {{ spin = 1, gamma = "-28033 MHz/T", zero_field_splitting = "2870.28 MHz" }}
spin = [{spins}]
"""
NITROGEN = '{ name = "N", isotope = "14N", a_par = "-2.16 MHz", a_perp = "0 kHz" }'
PULSES = 'width = "40 ns"', 'width = "220 ns"\nshape = "hermite"'


def chain(count):
    circuit = QuantumCircuit(count)
    circuit.h(0)
    for qubit in range(1, count):
        circuit.cx(qubit - 1, qubit)
    return circuit


def row(register, qubits):
    """Print one size's figures, and return the state fidelity on the larger centre."""
    program = sf.compile(register, chain(len(qubits)), qubits=qubits, **LAB_CASE)
    found = sf.forecast(program)
    larger = larger_centre(np.random.default_rng(len(qubits)))
    larger = larger.with_centre("NV-14N") if register.electron else larger
    checked = sf.forecast(program, larger, seed=1)
    alike = sum(map(found.probabilities.get, found.ideal))
    print(
        f"| {len(qubits)} | {qubits[-1]} | {found.state_fidelity:.3f} ±"
        f" {found.state_fidelity_error:.3f} | {checked.state_fidelity:.3f} ±"
        f" {checked.state_fidelity_error:.3f} | {alike:.2f}"
        f" | {found.duration * 1e3:.1f} |",
        flush=True,
    )
    return min(found.state_fidelity, checked.state_fidelity)


def ghz():
    """The largest comes first, so that the others take most of their gates from it."""
    print(
        "| Qubits | Added | Fidelity | On a larger centre | All bits alike | ms |\n|" + "---|" * 6
    )
    fidelities = {size: row(LAB, QUBITS[:size]) for size in range(10, 1, -1)}
    report("Electron and seven carbons", fidelities[8], at_least=0.85)
    report("Electron and nine nuclei", fidelities[10], at_least=0.6)
    for size in (3, 10):
        qasm2.dump(chain(size), file := OUT / "ghz.qasm")
        options = "--qubits", ",".join(QUBITS[:size]), "--setup", SETUP, "--max-rabi", "5kHz"
        seconds, done = run_command("compile", FILE, file, *options, "--gates", OUT, "--json")
        samples = json.loads(done.stdout)["samples"]
        report(f"Whole command, {size} qubits, {samples} samples", seconds, at_most=120, unit=" s")
    report("Its memory", peak_megabytes(children=True), at_most=2000, unit=" MB")


def nitrogen():
    """The whole centre's ¹⁴N in place of the worst carbon."""
    report("Ten qubits", row(LAB.with_centre("NV-14N"), [*QUBITS[:9], "N"]), at_least=0.9)


def random_circuit(rng):
    circuit = QuantumCircuit(3, 3)
    for step in range(10):
        (one, other, _), bit = rng.permutation(3).tolist(), int(rng.integers(3))
        kind = {3: 5, 6: 6}.get(step, rng.integers(5))
        if kind < 2:
            circuit.u(*rng.uniform(0, 2 * np.pi, 3), one)
        elif kind < 4:
            circuit.cx(one, other)
        elif kind == 4:
            circuit.reset(one) if bit else circuit.delay(20, one, "us")
        elif kind == 5:
            circuit.h(one)
            circuit.measure(one, read := bit)
        else:
            with circuit.if_test((circuit.clbits[read], 1)):
                circuit.ry(1.0, one) if bit else circuit.cx(one, other)
    circuit.measure(range(3), range(3))
    return circuit


def replay():
    """Twelve centres of three well-separated carbons, each with one circuit."""
    checker = Path(os.environ["SPINFILTER_EXACT_CHECKER"]).with_name("check_lab.py")
    files = [OUT / name for name in ("small.toml", "table.csv", "setup.toml")]
    for coil in ("", '[rf]\nmax_rabi = "5 kHz"\n'):
        apart, off, driven = [], [], []
        for seed in range(100, 112):
            rng = np.random.default_rng(seed)
            files[2].write_text(f"format = 1\n[pulse]\n{PULSES[seed % 2]}\n{coil}")
            # With the coil, a small a_perp makes sure that it is used.
            across = rng.uniform(*((2, 25) if coil else (20, 45)), 3)
            along = np.array([-70, 45, 130]) + rng.uniform(-15, 15, 3)
            spins = (
                f'{{ name = "{name}", a_par = "{a:.1f} kHz", a_perp = "{b:.1f} kHz" }}'
                for name, a, b in zip("ABC", along, across, strict=True)
            )
            # The checker would take hours over a nitrogen under radio frequency.
            nitrogens = [] if coil or seed % 4 < 2 else [NITROGEN]
            files[0].write_text(SMALL.format(spins=", ".join([*spins, *nitrogens])))
            qubits, circuit = ["e,A,B", "A,e,B", "A,B,C"][seed % 3], random_circuit(rng)
            program = sf.compile(files[0], circuit, qubits=qubits, setup=files[2], effort=0.3)
            found, _ = sf.forecast(program), sf.export(program, files[1], to="table")
            _, *words = subprocess.check_output(
                [sys.executable, checker, *files], text=True
            ).split()
            read = np.zeros(8)
            np.add.at(read, [int(w[-4:-1], 2) for w in words[::2]], [*map(float, words[1::2])])
            predicted = [found.probabilities.get(f"{bits:03b}", 0) for bits in range(8)]
            ideal = [found.ideal.get(f"{bits:03b}", 0) for bits in range(8)]
            apart.append(abs(read - predicted).sum() / 2)
            off.append(abs(read - ideal).sum() / 2)
            driven += [bool(span.gate.rf) for span in program.timeline if span.gate]
        print(f"{100 * np.mean(driven):.0f} % of the gates have radio frequency.")
        report("Largest distance of the replay from the prediction", max(apart), at_most=0.01)
        report("Largest distance of the replay from the ideal", max(off), at_most=0.05)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.SpinfilterWarning)
    OUT.mkdir(parents=True, exist_ok=True)
    for part in sys.argv[1:] or ("ghz", "nitrogen", "replay"):
        {"ghz": ghz, "nitrogen": nitrogen, "replay": replay}[part]()
