"""A gate's error as a sum of squares, with its exact derivatives by the half spacings.

Pulse j sits in an echo τ – π – τ of half spacing x[owner[j]]. Each lane is one nucleus, with two
propagators A and B, and its residual is the vector part of A†B. For a spectator they are U₊ and
U₋. A target takes one lane for each, with A replaced by the ideal gate.

Lengthening a wait by dt turns U into U·(1 + π·dt·g), where g is that wait's precession vector
carried back to the start. So one forward pass gives every derivative.
"""

from typing import NamedTuple

import numpy as np

from spinfilter.kernels.jit import inline, kernel
from spinfilter.kernels.su2 import TILE, Quaternion, adjoint, load, multiply, precess, store
from spinfilter.model.arrays import FloatArray, IntArray

Vector = tuple[float, float, float]

_FIELD, _STATE, _LAST, _SUM, _ROWS = 0, 8, 16, 22, 28


class Lanes(NamedTuple):
    """The nuclei of a least-squares problem. The targets' lanes come first.

    Attributes:
        fields: (8, lane): frequency, nx, 0, nz for A's first control level, then for B's.
        starts: (8, lane): the quaternions from which A and B start.
        weights: (lane,): the factor on each residual.
        roles: (target lane, 2): which goal, and whether B is U₊ (0) or U₋ (1).
        goals: (goal, 3): angle, axis or NaN if that is free, and the sign of T₋'s rotation.
    """

    fields: FloatArray
    starts: FloatArray
    weights: FloatArray
    roles: IntArray
    goals: FloatArray


@kernel
def residuals(lanes: Lanes, x: FloatArray, owner: IntArray, out: FloatArray) -> float:
    """Return the sum of squares, and write the transposed Jacobian and residuals to `out`.

    Args:
        out: (len(x) + 2·goals + 1, 3·lane). After the rows for x come two for each goal, which
            span the changes of its phase and axis. The last row holds the residuals.
    """
    count = len(lanes.weights)
    pairs = np.empty((8, count))
    turns = np.zeros((len(out) - 1, 6, count))
    for first in range(0, count, TILE):
        _sweep(lanes, first, min(TILE, count - first), x, owner, pairs, turns)
    turns[:, :3, : len(lanes.roles)] = 0.0
    for goal in range(len(lanes.goals)):
        _place_goal(lanes, goal, pairs, turns[len(x) + 2 * goal :])

    total, product = 0.0, np.empty((4, count))
    for i in range(count):
        q = multiply(adjoint(_column(pairs, 0, i)), _column(pairs, 4, i))
        for k in range(4):
            product[k, i] = lanes.weights[i] * q[k]
        for k in range(3):
            out[-1, k * count + i] = product[k + 1, i]
            total += product[k + 1, i] * product[k + 1, i]
    for row in range(len(turns)):
        for k in range(3):
            _differentiate(product, turns[row], k, out[row, k * count : (k + 1) * count])
    return total


@inline
def _differentiate(q: FloatArray, g: FloatArray, k: int, out: FloatArray) -> None:
    """Component k of the change in vec(A†B), which is w·(g_B − g_A) + v × (g_B + g_A)."""
    m, n = (k + 1) % 3, (k + 2) % 3
    for i in range(len(out)):
        cross = q[m + 1, i] * (g[n + 3, i] + g[n, i]) - q[n + 1, i] * (g[m + 3, i] + g[m, i])
        out[i] = q[0, i] * (g[k + 3, i] - g[k, i]) + cross


@kernel
def _sweep(
    lanes: Lanes,
    first: int,
    count: int,
    x: FloatArray,
    owner: IntArray,
    pairs: FloatArray,
    turns: FloatArray,
) -> None:
    """Evolve one tile of lanes into `pairs`, and add up each half spacing's π·g in `turns`."""
    tile = np.zeros(_ROWS * TILE)
    for k in range(8):
        for i in range(count):
            tile[(_FIELD + k) * TILE + i] = lanes.fields[k, first + i]
            tile[(_STATE + k) * TILE + i] = lanes.starts[k, first + i]
    for j in range(len(owner) + 1):
        before = owner[j - 1] if j > 0 else -1
        after = owner[j] if j < len(owner) else -1
        wait = (x[before] if before >= 0 else 0.0) + (x[after] if after >= 0 else 0.0)
        shares = 2.0 if before == after else 1.0
        for i in range(count):
            one, other = load(tile, _FIELD, i), load(tile, _FIELD + 4, i)
            a, b = (other, one) if j % 2 else (one, other)
            _advance(tile, i, 0, a, wait, shares)
            _advance(tile, i, 1, b, wait, shares)
        if before != after and before >= 0:
            for k in range(6):
                into = turns[before, k, first : first + count]
                for i in range(count):
                    into[i] += tile[(_SUM + k) * TILE + i]
            for i in range(6 * TILE):
                tile[_SUM * TILE + i] = tile[_LAST * TILE + i]
    for k in range(8):
        for i in range(count):
            pairs[k, first + i] = tile[(_STATE + k) * TILE + i]


@inline
def _advance(
    tile: FloatArray, lane: int, path: int, field: Quaternion, wait: float, shares: float
) -> None:
    state = precess(load(tile, _STATE + 4 * path, lane), field[0] * wait, field[1], field[3])
    store(tile, _STATE + 4 * path, lane, state)
    rate = np.pi * field[0]
    gx, gy, gz = _carried_back(state, rate * field[1], rate * field[3])
    last, total = (_LAST + 3 * path) * TILE + lane, (_SUM + 3 * path) * TILE + lane
    tile[last], tile[last + TILE], tile[last + 2 * TILE] = gx, gy, gz
    tile[total] += shares * gx
    tile[total + TILE] += shares * gy
    tile[total + 2 * TILE] += shares * gz


@inline
def _carried_back(q: Quaternion, hx: float, hz: float) -> Vector:
    """q†·(hx, 0, hz)·q."""
    w, x, y, z = q
    tx, ty, tz = -2.0 * hz * y, 2.0 * (hz * x - hx * z), 2.0 * hx * y
    return hx + w * tx + ty * z - tz * y, w * ty + tz * x - tx * z, hz + w * tz + tx * y - ty * x


@inline
def _column(array: FloatArray, row: int, lane: int) -> Quaternion:
    return array[row, lane], array[row + 1, lane], array[row + 2, lane], array[row + 3, lane]


@kernel
def _place_goal(lanes: Lanes, goal: int, pairs: FloatArray, turns: FloatArray) -> None:
    """Replace A in a goal's lanes by the ideal gate, at the phase and axis that fit best."""
    angle, axis, sign = lanes.goals[goal, 0], lanes.goals[goal, 1], lanes.goals[goal, 2]
    cosine, sine, free = np.cos(angle / 2), np.sin(angle / 2), np.isnan(axis)
    twist = 1.0 + 0j if free else complex(np.cos(axis), np.sin(axis))
    best, half, across = -1.0, 0j, 0j
    for relative in (1.0, -1.0):
        alpha, beta = 0j, 0j
        for i in range(len(lanes.roles)):
            if lanes.roles[i, 0] == goal:
                w, x, y, z = _column(pairs, 4, i)
                weight = lanes.weights[i] ** 2 * (relative if lanes.roles[i, 1] else 1.0)
                alpha += weight * cosine * complex(w, z)
                beta += weight * sine * (sign if lanes.roles[i, 1] else 1.0) * complex(x, y)
        match = abs(alpha) + abs(beta) if free else abs(alpha + beta * twist)
        if match > best:
            best, half = match, _unit(alpha if free else alpha + beta * twist)
            across = _unit(beta) if free else half * twist.conjugate()
    for i in range(len(lanes.roles)):
        if lanes.roles[i, 0] == goal:
            tilt = sine * (sign if lanes.roles[i, 1] else 1.0) * across
            ideal = cosine * half.real, tilt.real, tilt.imag, cosine * half.imag
            pairs[0, i], pairs[1, i], pairs[2, i], pairs[3, i] = ideal
            turns[0, 0, i], turns[0, 1, i], turns[0, 2, i] = _carried_back(ideal, 0.0, 10.0)
            turns[1, 2, i] = 10.0 if free else 0.0


@inline
def _unit(z: complex) -> complex:
    return z * (1.0 / abs(z)) if abs(z) > 0 else 1.0 + 0j
