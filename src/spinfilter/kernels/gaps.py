"""Nuclei through the gaps between π pulses, with derivatives by each gap's length and drive.

The drive is taken in the rotating wave about each level's own axis. A change of one gap turns the
final U into U·(1 + g), and g is left in `turns` as `residuals` expects it.
"""

import numpy as np

from spinfilter.kernels.jit import inline, kernel, subroutine
from spinfilter.kernels.su2 import (
    TILE,
    Quaternion,
    adjoint,
    at,
    carried_back,
    load,
    multiply,
    precess,
    sincos_pi,
    store,
)
from spinfilter.model.arrays import FloatArray

# Rows of the tile. The gap's propagator is followed by its three derivatives.
_FIELD, _DRIVE, _BEFORE, _STATE, _TURN, _GAP, _ROWS = 0, 4, 8, 12, 16, 20, 36


@kernel
def sweep_gaps(
    fields: FloatArray,
    drives: FloatArray,
    starts: FloatArray,
    controls: FloatArray,
    carrier: float,
    dead_time: float,
    history: FloatArray,
    turns: FloatArray,
) -> None:
    """Evolve the two paths of each lane. The first eight rows of an array are four for each.

    Args:
        fields, starts: As in `Lanes`.
        drives: (8, lane): the detuning from the carrier, the coil's field as a complex number
            across the axis, and the shift of the detuning for each rabi².
        controls: (1 or 3, gap): its length, then its Rabi frequency and the carrier's phase at its
            middle, if there is a drive.
        dead_time: The part of each gap that has no drive.
        history: (gap, 8, lane): receives the propagators after each gap.
        turns: (control·gap, 6, lane): receives g.
    """
    tile, gaps = np.empty(_ROWS * TILE), controls.shape[1]
    for first in range(0, fields.shape[1], TILE):
        lanes = min(TILE, fields.shape[1] - first)
        for path in range(len(fields) // 4):
            _read(starts, 4 * path, first, lanes, tile, _STATE)
            for gap in range(gaps):
                level = 4 * ((path + gap) % 2)
                _read(fields, level, first, lanes, tile, _FIELD)
                if len(controls) > 1:
                    _read(drives, level, first, lanes, tile, _DRIVE)
                    time, rabi = controls[0, gap] - dead_time, controls[1, gap]
                    _advance(tile, lanes, time, dead_time, rabi, controls[2, gap], carrier)
                else:
                    _wait(tile, lanes, controls[0, gap])
                _write(tile, _STATE, 4, lanes, history, gap, 4 * path, first)
                for control in range(len(controls)):
                    if len(controls) > 1:
                        _carry_back(tile, lanes, _GAP + 4 + 4 * control)
                    _write(tile, _TURN + 1, 3, lanes, turns, control * gaps + gap, 3 * path, first)


@inline
def _read(source: FloatArray, row: int, first: int, lanes: int, tile: FloatArray, to: int) -> None:
    for k in range(len(source) // 2):
        for i in range(lanes):
            tile[at(to + k, i)] = source[row + k, np.uint64(first + i)]


@inline
def _write(
    tile: FloatArray, row: int, rows: int, lanes: int, out: FloatArray, j: int, to: int, first: int
) -> None:
    for k in range(rows):
        for i in range(lanes):
            out[j, to + k, np.uint64(first + i)] = tile[at(row + k, i)]


@inline
def _wait(tile: FloatArray, lanes: int, time: float) -> None:
    """One gap with no drive, and its g."""
    for i in range(lanes):
        frequency, nx, _, nz = load(tile, _FIELD, i)
        state = precess(load(tile, _STATE, i), frequency * time, nx, nz)
        x, y, z = carried_back(state, np.pi * frequency * nx, np.pi * frequency * nz)
        store(tile, _STATE, i, state)
        store(tile, _TURN, i, (0.0, x, y, z))


@subroutine
def _advance(
    tile: FloatArray,
    lanes: int,
    time: float,
    dead: float,
    rabi: float,
    phase: float,
    carrier: float,
) -> None:
    """One gap, as Rz·p·Rz about the level's axis, where p is the drive in its rotating frame."""
    sine, cosine = sincos_pi(phase / np.pi)
    for i in range(lanes):
        frequency, nx, _, nz = load(tile, _FIELD, i)
        offset, real, imaginary, shift = load(tile, _DRIVE, i)
        x, y = real * cosine - imaginary * sine, real * sine + imaginary * cosine
        detuning, power = offset + shift * rabi * rabi, x * x + y * y
        square = detuning * detuning + rabi * rabi * power + 1e-18
        rate = np.sqrt(square)
        s, c = sincos_pi(rate * time)
        s /= rate
        frame = sincos_pi(carrier * time + frequency * dead)
        gap = _placed(c, detuning * s, rabi * s * x, rabi * s * y, frame, nx, nz)
        store(tile, _GAP, i, gap)

        w, z = -(square + carrier * detuning) * s, (detuning + carrier) * c
        by_time = _placed(w, z, rabi * c * x, rabi * c * y, frame, nx, nz)
        w, a, b, z = by_time
        store(tile, _GAP + 4, i, (np.pi * w, np.pi * a, np.pi * b, np.pi * z))

        pull = rabi * (2 * shift * detuning + power)
        ds = (np.pi * time * c - s) * pull / square
        z, across = 2 * shift * rabi * s + detuning * ds, s + rabi * ds
        by_rabi = _placed(-np.pi * time * s * pull, z, across * x, across * y, frame, nx, nz)
        store(tile, _GAP + 8, i, by_rabi)
        store(tile, _GAP + 12, i, _placed(0.0, 0.0, -rabi * s * y, rabi * s * x, frame, nx, nz))

        before = load(tile, _STATE, i)
        store(tile, _BEFORE, i, before)
        store(tile, _STATE, i, multiply(gap, before))


@inline
def _placed(
    w: float, z: float, x: float, y: float, frame: tuple[float, float], nx: float, nz: float
) -> Quaternion:
    """A quaternion of the rotating frame about (nx, 0, nz), in the dressed frame."""
    sine, cosine = frame
    along = w * sine + z * cosine
    return w * cosine - z * sine, x * nz + along * nx, y, along * nz - x * nx


@subroutine
def _carry_back(tile: FloatArray, lanes: int, row: int) -> None:
    for i in range(lanes):
        changed = multiply(load(tile, row, i), load(tile, _BEFORE, i))
        store(tile, _TURN, i, multiply(adjoint(load(tile, _STATE, i)), changed))
