"""Brute-force answers that share nothing with the library but its list of pulse times."""

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import expm, logm

from spinfilter.model.sequence import Block, Sequence

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

_waits = st.lists(st.just(0.0) | st.floats(0.01, 1), max_size=4).map(lambda w: (*w, 0.3))
sequences = st.lists(st.builds(Block, _waits, st.integers(1, 7)), min_size=1, max_size=3).map(
    Sequence
)


def nodes(sequence, count=60):
    """Gauss nodes in every wait, shaped (wait, node): times, weights, s(t) and ∫s."""
    x, w = np.polynomial.legendre.leggauss(count)
    edges = np.concatenate([[0], sequence.pulse_times, [sequence.duration]])
    waits = np.diff(edges)[:, None]
    signs = (-1.0) ** np.arange(len(waits))[:, None]
    inside = waits * (x + 1) / 2
    before = np.cumsum(signs * waits)[:, None] - signs * waits
    return edges[:-1, None] + inside, waits * w / 2, signs, before + signs * inside


def chi(sequence, frequency):
    t, w, s, _ = nodes(sequence)
    return (w * s * np.exp(2j * np.pi * frequency * t)).sum()


def chi_strong(sequence, coupling, sign):
    """The paper's χ_c and χ_u for its upper (+1) or lower (−1) sign."""
    t, w, _, area = nodes(sequence)
    carrier, angle = w * np.exp(sign * 1j * np.pi * coupling * t), np.pi * coupling * area
    return 1j * (np.sin(angle) * carrier).sum(), (np.cos(angle) * carrier).sum()


def evolve(first, second, sequence):
    """The propagator under two Hamiltonians, in Hz, that the pulses swap."""
    total = np.eye(len(first))
    for k, wait in enumerate(sequence.waits):
        total = expm(-2j * np.pi * wait * (second if k % 2 else first)) @ total
    return total


def rotation_vector(unitary):
    """θ·n of exp(−i·θ·n·σ/2)."""
    return np.array([np.trace(1j * logm(unitary) @ pauli).real for pauli in (X, Y, Z)])


def distance(first, second):
    """The angle of the rotation that takes one to the other."""
    return 2 * np.arccos(min(1, abs(np.trace(first.conj().T @ second)) / 2))
