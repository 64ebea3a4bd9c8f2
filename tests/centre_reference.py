"""A gate's fidelity and flips from the whole centre's Hamiltonian, by matrix exponentials."""

from dataclasses import replace
from functools import reduce
from pathlib import Path

import gate_reference
import numpy as np
from scipy.linalg import expm

import spinfilter as sf

LAB = sf.load_register(Path(__file__).parent.parent / "examples" / "delft27_lab.toml")
LAB_PULSE = sf.Pulse(220e-9, shape="hermite", amplitude_spread=0.01)
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def part_of_lab(*names):
    """These spins of the lab's register with their couplings, and no noise."""
    register = LAB.only(names)
    return replace(register, bath=None, spins=[replace(s, t2_star=None) for s in register.spins])


def figures(register, gate):
    """(fidelity, flips), for rectangular or instantaneous pulses. The target must come first."""
    sizes = [2, *(spin.dimension for spin in register.spins)]

    def on(place, operators):
        parts = ([o if i == place else np.eye(n) for i, n in enumerate(sizes)] for o in operators)
        return np.array([reduce(np.kron, each) for each in parts])

    sx, _, sz = on(0, PAULI)
    level = on(0, [np.diag(register.levels)])[0]
    pulse = gate.pulse or sf.Pulse(1e-18)
    free, lab, dressed = pulse.detuning * sz / 2, {}, {}
    for place, spin in enumerate(register.spins, 1):
        lab[spin.name] = x, _, z = on(place, gate_reference.operators(spin))
        larmor = spin.gyromagnetic_ratio * register.field
        free = free - larmor * z + level @ (spin.a_par * z + spin.a_perp * x)
        first, second = ([m * spin.a_perp, 0, m * spin.a_par - larmor] for m in register.levels)
        along = np.add(first, second) / np.linalg.norm(np.add(first, second))
        across = np.cross(along, np.subtract(first, second)) if spin.a_perp else np.array([0, 1, 0])
        across = across / np.linalg.norm(across)
        dressed[spin.name] = np.tensordot(
            [np.cross(across, along), across, along], lab[spin.name], 1
        )
    for coupling in register.couplings:
        xx, yy, zz = np.matmul(*(lab[name] for name in coupling.spins))
        free = free + coupling.zz * (zz - (xx + yy) / 2)

    x, y, z = dressed[gate.target]
    turn = gate.angle * sz @ (np.cos(gate.axis) * x - np.sin(gate.axis) * y)
    phases = gate.nuclear_phase * z + gate.control_phase * sz / 2
    ideal = expm(-1j * phases) @ expm(-1j * turn)
    gaps = gate.sequence.waits - pulse.width * np.r_[0.5, np.ones(gate.sequence.pulses - 1), 0.5]
    energies, states = np.linalg.eigh(free)
    nodes, weights = np.polynomial.hermite_e.hermegauss(5 if pulse.amplitude_spread else 1)
    fidelity, flips = 0, dict.fromkeys(register.names[1:], 0)
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        area = (1 + pulse.amplitude_error + pulse.amplitude_spread * node) / 4
        about_x, total = expm(-2j * np.pi * (free * pulse.width + area * sx)), np.eye(len(free))
        for gap, phase in zip(gaps, [*gate.sequence.pulse_phases, None], strict=True):
            total = states * np.exp(-2j * np.pi * energies * gap) @ states.conj().T @ total
            if phase is not None:
                frame = np.exp(-0.5j * phase * sz.diagonal())
                total = frame[:, None] * about_x * frame.conj() @ total
        rest = len(free) // 4
        traced = np.einsum("aiaj->ij", (ideal.conj().T @ total).reshape(4, rest, 4, rest))
        fidelity += weight * (4 * (abs(traced) ** 2).sum() / (16 * rest) + 1) / 5
        for name in flips:
            own = dressed[name][2]
            kept = np.trace(own @ total @ own @ total.conj().T) / np.trace(own @ own)
            flips[name] += weight * (1 - kept.real) / 2
    return fidelity, flips
