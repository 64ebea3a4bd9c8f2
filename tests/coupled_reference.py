"""The control and all nuclei as one matrix, independent of the package's own evolution."""

from functools import reduce

import numpy as np
from scipy.linalg import expm


def spin_operators(register):
    """Ix, Iy and Iz of each nucleus, on all of them."""
    sizes, found = [spin.dimension for spin in register.spins], []
    for at, size in enumerate(sizes):
        m = np.arange(size - 1, -size, -2) / 2
        up = np.diag(np.sqrt((m[0] - m[1:]) * (m[0] + m[1:] + 1)), 1)
        own = (up + up.T) / 2, (up - up.T) / 2j, np.diag(m)
        eyes = [np.eye(n) for n in sizes]
        found.append([reduce(np.kron, [*eyes[:at], a, *eyes[at + 1 :]]) for a in own])
    return found


def level_hamiltonians(register):
    """H/h of the nuclei for each of the control's levels."""
    operators, shared, hyperfine = spin_operators(register), 0, 0
    for spin, (x, _, z) in zip(register.spins, operators, strict=True):
        shared = shared - spin.gyromagnetic_ratio * register.field * z
        hyperfine = hyperfine + spin.a_par * z + spin.a_perp * x
    for i, j, zz, _ in zip(*register.pairs, strict=True):
        xx, yy, both = (a @ b for a, b in zip(operators[i], operators[j], strict=True))
        alike = register.spins[i].isotope == register.spins[j].isotope
        shared = shared + zz * (both - alike * (xx + yy) / 2)
    return [shared + m * hyperfine for m in register.levels]


def exact_coherence(register, sequence, width=0.0):
    """The control's final ⟨σx⟩, for rectangular pulses about x."""
    first, second = level_hamiltonians(register)
    still = np.kron(np.diag([1, 0]), first) + np.kron(np.diag([0, 1]), second)
    x = np.kron([[0, 1], [1, 0]], np.eye(len(first)))
    pulse = expm(-2j * np.pi * (width * still + x / 4))
    waits = sequence.waits - width
    waits[[0, -1]] += width / 2
    free = {wait: expm(-2j * np.pi * wait * still) for wait in set(waits.round(16))}
    total = reduce(lambda done, step: step @ pulse @ done, map(free.get, waits.round(16)))
    return np.trace(x @ total @ x @ total.conj().T).real / len(x)
