"""Evolution and gate fidelity from the Hamiltonian, by matrix exponentials and nothing of ours."""

from functools import reduce

import numpy as np
import qutip
from scipy.linalg import expm

LEVELS = {"0,-1": (0, -1), "0,+1": (0, 1), "-1,+1": (-1, 1), "1/2": (0.5, -0.5)}


def operators(spin):
    return np.array([each.full() for each in qutip.jmat((spin.dimension - 1) / 2)])


def hamiltonians(register, spin, *, dephasing=0.0, field=0.0, a_par=0.0, a_perp=0.0):
    """H/h for the two levels, in the dressed frame of the spin without the shifts."""

    def vectors(field, a_par, a_perp):
        larmor = spin.gyromagnetic_ratio * (register.field + field)
        hyperfine = np.array([spin.a_perp + a_perp, 0, spin.a_par + a_par])
        return np.array([m * hyperfine - [0, 0, larmor] for m in LEVELS[register.control]])

    first, second = vectors(0, 0, 0)
    z = (first + second) / np.linalg.norm(first + second)
    y = np.cross(z, first - second)
    y = y / np.linalg.norm(y) if y.any() else np.array([0, 1, 0])
    dressed = vectors(field, a_par, a_perp) @ np.array([np.cross(y, z), y, z]).T
    dressed[:, 2] += dephasing
    return np.tensordot(dressed, operators(spin), 1)


def evolve(pair, sequence):
    waits = np.diff([0, *sequence.pulse_times, sequence.duration])
    result = []
    for start in (0, 1):
        levels = pair[(start + np.arange(len(waits))) % 2]
        result.append(reduce(np.matmul, expm(-2j * np.pi * waits[:, None, None] * levels)[::-1]))
    return np.array(result)


def coherence(register, sequence):
    pairs = [evolve(hamiltonians(register, spin), sequence) for spin in register.spins]
    return np.prod([np.trace(plus.conj().T @ minus).real / len(plus) for plus, minus in pairs])


def ideal(spin, rotation):
    x, y, z = operators(spin)
    axis = np.cos(rotation.axis) * x - np.sin(rotation.axis) * y
    signs = (1, -1 if rotation.conditional else 1)
    after = expm(-1j * rotation.nuclear_phase * z)
    return [after @ expm(-1j * sign * rotation.angle * axis) for sign in signs]


def fidelity(register, gate, shifts=None):
    """The average gate fidelity, from the Kraus operators of the channel on control and targets.

    `shifts` maps spins' names to keywords of `hamiltonians`. The control's phase is the gate's.
    """
    by_name = {spin.name: spin for spin in register.spins}
    targets = [rotation.target for rotation in gate.rotations]
    pairs = {
        name: evolve(hamiltonians(register, spin, **(shifts or {}).get(name, {})), gate.sequence)
        for name, spin in by_name.items()
    }
    wanted = [ideal(by_name[rotation.target], rotation) for rotation in gate.rotations]
    traces, rests = [], []
    for level in (0, 1):
        actual = reduce(np.kron, [pairs[name][level] for name in targets])
        goal = reduce(np.kron, [each[level] for each in wanted])
        traces.append(np.trace(goal.conj().T @ actual))
        rests.append(reduce(np.kron, [pairs[n][level] for n in by_name if n not in targets], [[1]]))
    x_pulse, dimension, size = np.eye(2), 2 * len(actual), len(rests[0])
    for phase in gate.sequence.pulse_phases:
        x_pulse = np.array([[0, np.exp(-1j * phase)], [np.exp(1j * phase), 0]]) @ x_pulse
    # An odd number of pulses leaves the control flipped, with nothing on the diagonal.
    gained = x_pulse.diagonal() * [1, np.exp(-1j * gate.control_phase)]
    kraus_traces = sum(g * t * np.array(r) for g, t, r in zip(gained, traces, rests, strict=True))
    process = (abs(kraus_traces) ** 2).sum() / size / dimension**2
    return (dimension * process + 1) / (dimension + 1)
