"""SU(2) evolution over any timeline, with radio frequency at its real carrier.

Under a drive, short kicks alternate with exact free evolution. The flat part of a segment repeats
with the carrier, so one period is integrated and then raised to a power.
"""

import numpy as np

from spinfilter.kernels.jit import inline, kernel, subroutine
from spinfilter.kernels.su2 import (
    TILE,
    about_xz,
    at,
    load,
    multiply,
    polar,
    precess,
    sincos_pi,
    store,
)
from spinfilter.model.arrays import FloatArray

# Rows of the tile, four to each.
_SPIN, _COILS, _COIL, _FIELD, _STEP, _BLOCK, _TOTAL, _ROWS = 0, 4, 12, 16, 20, 24, 28, 32
_IDENTITY = (1.0, 0.0, 0.0, 0.0)


@kernel
def evolve_intervals(
    spins: FloatArray,
    intervals: FloatArray,
    segments: FloatArray,
    step: float,
    restart: bool,
    out: FloatArray,
) -> None:
    """Write the propagator to `out`, shaped (slot, 4, lane), after each interval that has a slot.

    Args:
        spins: (10, lane): x and z of a fixed field and of a varying one, in Hz, then x, y and z of
            the coil's fixed and varying parts.
        intervals: (interval, 4): start, end, the factor on the varying field, and the slot or −1.
            One without radio frequency may run backwards.
        segments: (segment, 6): start, end, frequency, rabi, phase and rise.
        step: The longest time between kicks.
        restart: Begin afresh after each slot.
    """
    tile = np.empty(_ROWS * TILE)
    for first in range(0, spins.shape[1], TILE):
        lanes = min(TILE, spins.shape[1] - first)
        for row in range(len(spins)):
            for i in range(lanes):
                tile[at(row, i)] = spins[row, first + i]
        _reset(tile, lanes, _TOTAL)
        for k in range(len(intervals)):
            now, end, slot = intervals[k, 0], intervals[k, 1], int(intervals[k, 3])
            _set_field(tile, lanes, intervals[k, 2])
            for s in range(len(segments)):
                begin, finish = max(now, segments[s, 0]), min(end, segments[s, 1])
                if finish > begin:
                    _wait(tile, lanes, begin - now)
                    _set_coil(tile, lanes, intervals[k, 2])
                    _play(tile, lanes, begin, finish, segments[s], step)
                    now = finish
            _wait(tile, lanes, end - now)
            if slot >= 0:
                for row in range(out.shape[1]):
                    for i in range(lanes):
                        out[slot, row, first + i] = tile[at(_TOTAL + row, i)]
                if restart:
                    _reset(tile, lanes, _TOTAL)


@inline
def _reset(tile: FloatArray, lanes: int, row: int) -> None:
    for i in range(lanes):
        store(tile, row, i, _IDENTITY)


@inline
def _set_field(tile: FloatArray, lanes: int, factor: float) -> None:
    for i in range(lanes):
        x, z, dx, dz = load(tile, _SPIN, i)
        frequency, nx, nz = polar(x + factor * dx, z + factor * dz)
        store(tile, _FIELD, i, (frequency, nx, 0.0, nz))


@inline
def _set_coil(tile: FloatArray, lanes: int, factor: float) -> None:
    for i in range(lanes):
        x = tile[at(_COILS, i)] + factor * tile[at(_COILS + 3, i)]
        y = tile[at(_COILS + 1, i)] + factor * tile[at(_COILS + 4, i)]
        z = tile[at(_COILS + 2, i)] + factor * tile[at(_COILS + 5, i)]
        strength = np.sqrt(x * x + y * y + z * z) + 1e-300
        store(tile, _COIL, i, (strength, x / strength, y / strength, z / strength))


@inline
def next_block(now: float, end: float, segment: FloatArray) -> tuple[int, float]:
    """How often the next part of a segment repeats, and where it first ends."""
    flat_from, flat_to = segment[0] + segment[5], min(segment[1] - segment[5], end)
    period = 1 / segment[2]
    if now < flat_from:
        return 1, min(flat_from, end)
    if flat_to - now > 2 * period:
        return int((flat_to - now) / period), now + period
    return 1, end


@inline
def drive_at(time: float, segment: FloatArray) -> float:
    """A segment's field on the isotope for which it is stated, Hz."""
    edge = min(time - segment[0], segment[1] - time)
    ramp = sincos_pi(0.5 * edge / segment[5])[0] if edge < segment[5] else 1.0
    carrier = sincos_pi(2 * segment[2] * time + segment[4] / np.pi)[1]
    return float(2 * segment[3] * ramp * ramp * carrier)


@subroutine
def _wait(tile: FloatArray, lanes: int, time: float) -> None:
    for i in range(lanes):
        frequency, nx, _, nz = load(tile, _FIELD, i)
        store(tile, _TOTAL, i, precess(load(tile, _TOTAL, i), frequency * time, nx, nz))


@subroutine
def _play(
    tile: FloatArray, lanes: int, now: float, end: float, segment: FloatArray, step: float
) -> None:
    """Part of a segment: its rise, its whole periods, and what is left."""
    while now < end:
        repeats, stop = next_block(now, end, segment)
        _integrate(tile, lanes, now, stop, segment, step)
        now = stop + (repeats - 1) / segment[2]
        while repeats:
            if repeats % 2:
                for i in range(lanes):
                    store(tile, _TOTAL, i, multiply(load(tile, _BLOCK, i), load(tile, _TOTAL, i)))
            repeats //= 2
            for i in range(lanes):
                store(tile, _BLOCK, i, multiply(load(tile, _BLOCK, i), load(tile, _BLOCK, i)))


@inline
def _integrate(
    tile: FloatArray, lanes: int, start: float, stop: float, segment: FloatArray, step: float
) -> None:
    """Half a step of free evolution, kicks with whole steps between them, and another half."""
    steps = int((stop - start) / step) + 1
    dt = (stop - start) / steps
    for i in range(lanes):
        frequency, nx, _, nz = load(tile, _FIELD, i)
        store(tile, _STEP, i, precess(_IDENTITY, frequency * dt, nx, nz))
        store(tile, _BLOCK, i, precess(_IDENTITY, -frequency * dt / 2, nx, nz))
    for k in range(steps):
        angle = np.pi * drive_at(start + (k + 0.5) * dt, segment) * dt
        for i in range(lanes):
            strength, x, y, z = load(tile, _COIL, i)
            sine, cosine = _small_sincos(angle * strength)
            w, nx, _, nz = load(tile, _STEP, i)
            free = about_xz(load(tile, _BLOCK, i), w, nx, nz)
            store(tile, _BLOCK, i, multiply((cosine, sine * x, sine * y, sine * z), free))
    for i in range(lanes):
        frequency, nx, _, nz = load(tile, _FIELD, i)
        store(tile, _BLOCK, i, precess(load(tile, _BLOCK, i), frequency * dt / 2, nx, nz))


@inline
def _small_sincos(x: float) -> tuple[float, float]:
    """Good to 1e-14 for a kick, which turns by no more than π/32."""
    u = x * x
    sine = x * (1.0 - u * (1 / 6 - u * (1 / 120 - u * (1 / 5040))))
    return sine, 1.0 - u * (1 / 2 - u * (1 / 24 - u * (1 / 720 - u * (1 / 40320))))
