"""Plays an exported table by matrix exponentials in the laboratory's frame.

It shares no code with the package. The control is the first factor of every state.
"""

import csv
from collections import defaultdict
from functools import cache, reduce
from itertools import groupby
from pathlib import Path

import numpy as np
from scipy.linalg import expm

_RF_STEP = 20e-9
_HERMITE_STEPS = 60
_TEXTS = ("channel", "isotope", "if")
_GAMMAS = {"13C": 10.7084e6, "14N": 3.0766e6, "15N": -4.3156e6}


def read_points(path):
    """The rows of each point, with numbers as floats and without empty cells."""
    with Path(path).open(encoding="utf-8") as file:
        rows = list(csv.DictReader(line for line in file if not line.startswith("#")))
    rows = [{k: v if k in _TEXTS else float(v) for k, v in row.items() if v} for row in rows]
    return [list(group) for _, group in groupby(rows, key=lambda row: row["point"])]


def _operators(sizes, index):
    spin = (sizes[index] - 1) / 2
    m = spin - np.arange(sizes[index])
    up = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    return [
        reduce(np.kron, [own if n == index else np.eye(size) for n, size in enumerate(sizes)])
        for own in ((up + up.T) / 2, (up - up.T) / 2j, np.diag(m))
    ]


def hamiltonian(register, shifts):
    """H/h without a drive, the control's Pauli matrices, and the RF's operator for a 13C."""
    sizes = [2, *(spin.dimension for spin in register.spins)]
    pauli = [2 * each for each in _operators(sizes, 0)]
    first, second = register.levels
    m = (first + second) / 2 * np.eye(len(pauli[2])) + (first - second) / 2 * pauli[2]
    total, coil, own = 0, 0, {}
    for n, spin in enumerate(register.spins, 1):
        x, y, z = own[spin.name] = _operators(sizes, n)
        larmor = shifts.get(spin.name, 0) - spin.gyromagnetic_ratio * register.field
        total = total + larmor * z + m @ (spin.a_par * z + spin.a_perp * x)
        azimuth = spin.rf_azimuth or 0
        coil += spin.gyromagnetic_ratio / 10.7084e6 * (np.cos(azimuth) * x + np.sin(azimuth) * y)
    for coupling in register.couplings:
        xx, yy, zz = (a @ b for a, b in zip(*(own[name] for name in coupling.spins), strict=True))
        total = total + coupling.zz * (zz - (xx + yy) / 2)
    return total, pauli, coil


def stark_shifts(register):
    """Each control level's shift in Hz/T², from diagonalising the electron in a small field."""
    size, probe = 2 if register.control == "1/2" else 3, 1e-5
    x, _, z = _operators([size], 0)
    electron = 2.87e9 * z @ z + 28.025e9 * register.field * z
    energies, states = np.linalg.eigh(electron + 28.025e9 * probe * x)
    rows = [round((size - 1) / 2 - m) for m in register.levels]
    return (energies[abs(states[rows]).argmax(axis=1)] - electron.diagonal()[rows]) / probe**2


def replay(path, register, **options):
    """The probability of the control's first level after each point of the table."""
    return np.array(
        [sum(up for _, _, up in ends) for ends in _histories(path, register, **options)]
    )


def replay_bits(path, register, **options):
    """For each point, the probability of each string of bits, with bit 0 last."""
    width = 1 + max(int(row.get("bit", 0)) for rows in read_points(path) for row in rows)
    found = []
    for ends in _histories(path, register, **options):
        found.append(defaultdict(float))
        for bits, probability, _ in ends:
            found[-1]["".join(str(bits.get(n, 0)) for n in reversed(range(width)))] += probability
    return found


def _histories(
    path, register, *, shape="rectangular", shifts=None, amplitude=1.0, rf_amplitude=1.0
):
    """For each point and history: the bits, their probability, and that with the first level."""
    h, (x, _, z), coil = hamiltonian(register, shifts or {})
    size = len(h) // 2
    energies, basis = np.linalg.eigh(h)
    drives, coil_basis = np.linalg.eigh(coil)
    stark = stark_shifts(register).repeat(size)

    def free(time):
        return (basis * np.exp(-2j * np.pi * energies * time)) @ basis.conj().T

    @cache
    def about_x(width, angle):
        u = 6 * ((np.arange(_HERMITE_STEPS) + 0.5) / _HERMITE_STEPS - 0.5)
        areas = np.ones(1) if shape == "rectangular" else (1 - 0.956 * u**2) * np.exp(-(u**2))
        pieces = (
            expm(-2j * np.pi * h * width / len(areas) - 0.5j * amplitude * angle * area * x)
            for area in areas / areas.sum()
        )
        return reduce(lambda total, piece: piece @ total, pieces)

    def radio(row):
        steps = int(np.ceil((length := row["end_s"] - row["start_s"]) / _RF_STEP))
        t = (np.arange(steps) + 0.5) * length / steps
        edge = np.minimum(t, length - t) / max(row["rise_s"], 1e-15)
        carrier = np.cos(2 * np.pi * row["frequency_hz"] * (row["start_s"] + t) + row["phase_rad"])
        rabi = row["rabi_hz"] * _GAMMAS["13C"] / _GAMMAS[row.get("isotope", "13C")]
        areas = 2 * rf_amplitude * rabi * np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
        kicks = np.exp(-2j * np.pi * np.outer(areas * carrier * length / steps, drives))
        half = free(length / steps / 2)
        pieces = ((half @ coil_basis) * kicks[:, None]) @ (coil_basis.conj().T @ half)
        while len(pieces) > 1:
            even = len(pieces) // 2 * 2
            pieces = np.concatenate([pieces[1:even:2] @ pieces[:even:2], pieces[even:]])
        # The shift commutes with all else that acts between the pulses.
        squared = np.sum((areas * carrier / 10.7084e6) ** 2) * length / steps
        return np.exp(-2j * np.pi * stark * squared)[:, None] * pieces[0]

    def follow(rows, states, now, bits):
        for place, row in enumerate(rows, 1):
            conditions = (each.split("=") for each in row.get("if", "").split())
            if any(bits.get(int(bit)) != int(value) for bit, value in conditions):
                continue
            states, now = free(row["start_s"] - now) @ states, row["end_s"]
            channel, width = row.get("channel", "microwave"), round(now - row["start_s"], 15)
            if "bit" in row:
                for value, part in enumerate((states[:size], states[size:])):
                    reset = free(width) @ np.vstack([part, 0 * part])
                    yield from follow(rows[place:], reset, now, bits | {int(row["bit"]): value})
                return
            if channel == "laser":
                reset = np.hstack([states[:size], states[size:]])
                states = free(width) @ np.vstack([reset, 0 * reset])
            elif channel == "rf":
                states = radio(row) @ states
            else:
                turn = np.exp(-0.5j * row["phase_rad"] * z.diagonal())[:, None]
                states = turn * (about_x(width, row["angle_rad"]) @ (turn.conj() * states))
        yield bits, np.sum(abs(states) ** 2), np.sum(abs(states[:size]) ** 2)

    # Columns, each a pure state, whose squares add up to the density matrix.
    states = np.eye(2 * size, size) / np.sqrt(size)
    return [follow(rows, states, rows[0]["start_s"], {}) for rows in read_points(path)]
