"""The coherence that a few coupled spins, or single larger ones, leave under instantaneous pulses.

Each is held in its eigenstates for the control's present level. A wait is then diagonal, and a
pulse is a change of basis.
"""

import numpy as np

from spinfilter.kernels.jit import kernel
from spinfilter.kernels.matrices import (
    get,
    identity,
    load,
    multiply,
    place,
    repeat,
    wait,
    workspace,
)
from spinfilter.kernels.su2 import TILE, at, sincos_pi
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray

# The most states: those of two spins 1/2, or of one spin 3/2.
MOST_STATES = _SIZE = 4
_CELLS = _SIZE**2
# The first cell of each level's change of basis to the other, and of each level's rates.
_CHANGES, _RATES = 4 * _CELLS, 6 * _CELLS


@kernel
def pair_coherence(
    energies: FloatArray,
    changes: ComplexArray,
    scales: FloatArray,
    waits: FloatArray,
    bounds: IntArray,
    repeats: IntArray,
    first: int,
    out: ComplexArray,
) -> None:
    """Write tr(U₋†U₊)/size for consecutive groups and scales, from entry `first` on.

    Args:
        energies: Hz, shaped (pair, control level, state).
        changes: From each level's eigenstates to the other's, shaped (level, pair, state, state).
        waits, bounds, repeats: Parts as in a `PulseTrain`. Any that repeats has an even count.
        out: Flat. The scale changes fastest.
    """
    work, systems = workspace(_RATES + 4 * _SIZE), np.empty(TILE, dtype=np.int64)
    # As plain integers, the helpers compile once and not for each constant.
    size, unit, total, spare, other = np.array(
        [energies.shape[2], 0, _CELLS, 2 * _CELLS, 3 * _CELLS]
    )
    pair, scale = divmod(first, len(scales))
    for start in range(0, len(out), TILE):
        lanes = min(TILE, len(out) - start)
        for lane in range(lanes):
            systems[lane] = pair
            for level in range(2):
                for i in range(size):
                    cell = _RATES + 2 * level * _SIZE + i
                    work[place(cell) + lane] = 2.0 * scales[scale] * energies[pair, level, i]
            pair, scale = (pair, scale + 1) if scale + 1 < len(scales) else (pair + 1, 0)
        for level in range(2):
            load(changes[level], systems, work, _CHANGES + level * _CELLS, lanes)
        level = 0
        for branch in range(2):
            # Both branches start from the first level's eigenstates.
            total, other, level = other, total, branch
            if branch:
                load(changes[0], systems, work, total, lanes)
            else:
                identity(work, total, size, lanes)
            for part in range(len(repeats)):
                if repeats[part] == 1:
                    unit, total = total, unit
                else:
                    identity(work, unit, size, lanes)
                for j in range(bounds[part], bounds[part + 1]):
                    if j > bounds[part]:
                        multiply(work, _CHANGES + level * _CELLS, unit, spare, size, size, lanes)
                        unit, spare, level = spare, unit, 1 - level
                    wait(work, unit, _RATES + 2 * level * _SIZE, waits[j], 0.0, size, size, lanes)
                if repeats[part] == 1:
                    unit, total = total, unit
                else:
                    slots = unit, total, spare
                    unit, total, spare = repeat(work, slots, repeats[part], size, size, lanes)
        multiply(work, _CHANGES + level * _CELLS, total, spare, size, size, lanes)
        out[start : start + lanes] = 0
        for cell in range(size * size):
            plus, minus = place(other + cell), place(spare + cell)
            for lane in range(lanes):
                a, b = get(work, plus + lane), get(work, minus + lane)
                real, imaginary = (
                    a.real * b.real + a.imag * b.imag,
                    a.imag * b.real - a.real * b.imag,
                )
                out[np.uint64(start + lane)] += complex(real / size, imaginary / size)


@kernel
def echo_coherence(
    energies: FloatArray, change: FloatArray, half_spacings: FloatArray, out: FloatArray
) -> None:
    """The same after one echo, for groups of any size whose eigenstates are real.

    Among the first level's eigenstates, a wait in that level is a row of phases θ, and one in the
    second is a symmetric matrix M. Then L = 1 − (2/size)·Σ |Mᵢⱼ|²·(1 − cos(θᵢ − θⱼ)) over i < j.

    Args:
        change: From the first level's eigenstates to the second's, shaped (group, state, state).
        out: Shaped (group, half spacing).
    """
    size = energies.shape[2]
    tile = np.empty((4 * size + 3) * TILE)
    real, imaginary, total = tile[-3 * TILE :], tile[-2 * TILE :], tile[-TILE:]
    for start in range(0, len(half_spacings), TILE):
        times = half_spacings[start : start + TILE]
        for group in range(len(energies)):
            # Each state's cosine and sine, with each level's first energy taken as zero.
            for row in range(2 * size):
                own = energies[group, row // size]
                rate = 2.0 * (own[row % size] - own[0])
                for n in range(len(times)):
                    sine, cosine = sincos_pi(rate * times[n]) if rate else (0.0, 1.0)
                    tile[at(2 * row, n)], tile[at(2 * row + 1, n)] = cosine, sine
            for n in range(len(times)):
                total[n] = 1.0
            for j in range(size):
                for i in range(j):
                    first = change[group, 0, i] * change[group, 0, j]
                    for n in range(len(times)):
                        real[n], imaginary[n] = first, 0.0
                    for k in range(1, size):
                        weight, row = change[group, k, i] * change[group, k, j], 2 * (size + k)
                        for n in range(len(times)):
                            real[n] += weight * tile[at(row, n)]
                            imaginary[n] += weight * tile[at(row + 1, n)]
                    for n in range(len(times)):
                        cosine = tile[at(2 * i, n)] * tile[at(2 * j, n)]
                        cosine += tile[at(2 * i + 1, n)] * tile[at(2 * j + 1, n)]
                        square = real[n] * real[n] + imaginary[n] * imaginary[n]
                        total[n] -= 2 / size * square * (1.0 - cosine)
            for n in range(len(times)):
                out[group, np.uint64(start + n)] = total[n]
