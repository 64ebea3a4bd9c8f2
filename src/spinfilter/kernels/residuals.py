"""A gate's error as a sum of squares, with its exact derivatives by the half spacings.

Pulse j sits in an echo τ – π – τ of half spacing x[owner[j]]. Each lane is one nucleus, with two
propagators A and B, and its residual is the vector part of A†B. For a spectator they are U₊ and
U₋. A target takes one lane for each, with A replaced by the ideal gate. A lane that must not flip
has the x and y parts of A and of B as its residuals instead.

Lengthening a wait by dt turns U into U·(1 + π·dt·g), where g is that wait's precession vector
carried back to the start. So one forward pass gives every derivative.
"""

from typing import NamedTuple

import numpy as np

from spinfilter.kernels.jit import inline, kernel, pasted, subroutine
from spinfilter.kernels.su2 import (
    TILE,
    Quaternion,
    adjoint,
    at,
    carried_back,
    load,
    multiply,
    polar,
    precess,
    sincos_pi,
    store,
)
from spinfilter.model.arrays import FloatArray, IntArray

Vector = tuple[float, float, float]
# A propagator so far, π·g of its last wait, and the sum of π·g for the present half spacing.
Path = tuple[Quaternion, Vector, Vector]

_FIELD, _STATE, _LAST, _SUM, _ROWS = 0, 8, 16, 22, 28
# A goal's own unknowns are scaled up, so that the damping leaves them free.
_GAIN = 10.0


class Lanes(NamedTuple):
    """The nuclei of a least-squares problem. The targets' lanes come first.

    Attributes:
        fields: (8, lane): frequency, nx, 0, nz for A's first control level, then for B's.
        starts: (8, lane): the quaternions from which A and B start.
        weights: (lane,): the factor on each residual.
        roles: (target lane, 2): which goal, and whether B is U₊ (0) or U₋ (1).
        goals: (goal, 3): angle, axis or NaN if that is free, and the sign of T₋'s rotation.
        kept: How many lanes at the end must not flip.
    """

    fields: FloatArray
    starts: FloatArray
    weights: FloatArray
    roles: IntArray
    goals: FloatArray
    kept: int


class Workspace(NamedTuple):
    """Scratch arrays. Allocating them outside the kernels keeps those quick to compile.

    Attributes:
        pairs: (8, lane): A and B.
        turns: (unknown, 6, lane): π·g of A and of B. The unknowns are the half spacings, then two
            for each goal, which span the changes of its phase and axis.
        rows: (unknown + 1, residual): the transposed Jacobian, then the residuals.
    """

    tile: FloatArray
    pairs: FloatArray
    turns: FloatArray
    rows: FloatArray

    @classmethod
    def sized(cls, lanes: Lanes, unknowns: int) -> "Workspace":
        """Room for a problem of this size."""
        count = len(lanes.weights)
        rows = unknowns + 1, 3 * count + lanes.kept
        shapes = (_ROWS * TILE,), (8, count), (unknowns, 6, count), rows
        return cls(*(np.zeros(shape) for shape in shapes))


@pasted
def residuals(lanes: Lanes, x: FloatArray, owner: IntArray, work: Workspace) -> float:
    """Return the sum of squares, and leave the Jacobian and the residuals in `work.rows`."""
    count = len(lanes.weights)
    for first in range(0, count, TILE):
        _sweep(lanes.fields, lanes.starts, first, x, owner, work.tile, work.pairs, work.turns)
    return compare(
        lanes.goals, lanes.roles, lanes.weights, lanes.kept, work.pairs, work.turns, work.rows
    )


@kernel
def compare(
    goals: FloatArray,
    roles: IntArray,
    weights: FloatArray,
    kept: int,
    pairs: FloatArray,
    turns: FloatArray,
    out: FloatArray,
) -> float:
    """Form vec(A†B) = v and its changes, w·(g_B − g_A) + v × (g_B + g_A). Clears `turns`."""
    _place_goals(goals, roles, weights, pairs, turns)
    total, last, count = 0.0, len(turns), max(len(weights) - kept, 0)
    for i in range(count):
        q = multiply(adjoint(_column(pairs, 0, i)), _column(pairs, 4, i))
        for k in range(4):
            pairs[k, i] = weights[i] * q[k]
        for k in range(3):
            out[last, k * count + i] = pairs[k + 1, i]
    for i in range(count, len(weights)):
        for k in range(len(pairs)):
            pairs[k, i] *= weights[i]
        for k in range(4):
            out[last, 3 * count + k * kept + i - count] = pairs[1 + k % 2 + 4 * (k // 2), i]
    for i in range(out.shape[1]):
        total += out[last, i] * out[last, i]
    for row in range(last):
        for k in range(turns.shape[1] // 2):
            m, n, into = (k + 1) % 3, (k + 2) % 3, out[row, k * count :]
            for i in range(count):
                into[i] = (
                    pairs[0, i] * (turns[row, k + 3, i] - turns[row, k, i])
                    + pairs[m + 1, i] * (turns[row, n + 3, i] + turns[row, n, i])
                    - pairs[n + 1, i] * (turns[row, m + 3, i] + turns[row, m, i])
                )
        # g's z part only turns x and y into each other, and is left out.
        for k in range(len(pairs) // 2):
            path, into = k // 2, out[row, 3 * count + k * kept :]
            w, z, sign = pairs[4 * path, count:], pairs[4 * path + 3, count:], 2 * (k % 2) - 1.0
            own, other = (
                turns[row, 3 * path + k % 2, count:],
                turns[row, 3 * path + 1 - k % 2, count:],
            )
            for i in range(kept):
                into[i] = w[i] * own[i] + sign * z[i] * other[i]
        for k in range(turns.shape[1]):
            for i in range(len(weights)):
                turns[row, k, i] = 0.0
    return total


@subroutine
def _sweep(
    fields: FloatArray,
    starts: FloatArray,
    first: int,
    x: FloatArray,
    owner: IntArray,
    tile: FloatArray,
    pairs: FloatArray,
    turns: FloatArray,
) -> None:
    """Evolve one tile of lanes into `pairs`, and add up each half spacing's π·g in `turns`."""
    # Short loops take their bounds from arrays, or LLVM would unroll them and compile for longer.
    first = max(first, 0)  # Tells LLVM that no index wraps round.
    count = min(TILE, fields.shape[1] - first)
    for i in range(6 * TILE):
        tile[at(_SUM, i)] = 0.0
    for k in range(len(pairs)):
        for i in range(count):
            tile[at(_FIELD + k, i)] = fields[k, first + i]
            tile[at(_STATE + k, i)] = starts[k, first + i]
    for j in range(len(owner) + 1):
        before = owner[j - 1] if j > 0 else -1
        after = owner[j] if j < len(owner) else -1
        wait = (x[before] if before >= 0 else 0.0) + (x[after] if after >= 0 else 0.0)
        shares = 2.0 if before == after else 1.0
        for i in range(count):
            # The tile is ordered by the control's present level, so the two paths trade places.
            one, other = _advance(tile, i, 0, wait, shares), _advance(tile, i, 1, wait, shares)
            _put(tile, i, 1, one)
            _put(tile, i, 0, other)
        if before != after and before >= 0:
            for k in range(turns.shape[1]):
                slot = k if j % 2 else (k + 3) % 6
                for i in range(count):
                    turns[before, slot, first + i] += tile[at(_SUM + k, i)]
                    tile[at(_SUM + k, i)] = tile[at(_LAST + k, i)]
    for k in range(len(pairs)):
        slot = k if len(owner) % 2 else (k + 4) % 8
        for i in range(count):
            pairs[slot, first + i] = tile[at(_STATE + k, i)]


@inline
def _advance(tile: FloatArray, lane: int, level: int, wait: float, shares: float) -> Path:
    frequency, nx, _, nz = load(tile, _FIELD + 4 * level, lane)
    state = precess(load(tile, _STATE + 4 * level, lane), frequency * wait, nx, nz)
    g = carried_back(state, np.pi * frequency * nx, np.pi * frequency * nz)
    row = _SUM + 3 * level
    x, y, z = tile[at(row, lane)], tile[at(row + 1, lane)], tile[at(row + 2, lane)]
    return state, g, (x + shares * g[0], y + shares * g[1], z + shares * g[2])


@inline
def _put(tile: FloatArray, lane: int, level: int, path: Path) -> None:
    store(tile, _STATE + 4 * level, lane, path[0])
    row = _LAST + 3 * level
    tile[at(row, lane)], tile[at(row + 1, lane)], tile[at(row + 2, lane)] = path[1]
    row = _SUM + 3 * level
    tile[at(row, lane)], tile[at(row + 1, lane)], tile[at(row + 2, lane)] = path[2]


@inline
def _column(array: FloatArray, row: int, lane: int) -> Quaternion:
    return array[row, lane], array[row + 1, lane], array[row + 2, lane], array[row + 3, lane]


@subroutine
def _place_goals(
    goals: FloatArray, roles: IntArray, weights: FloatArray, pairs: FloatArray, turns: FloatArray
) -> None:
    """Replace A in the targets' lanes by the ideal gate, at the phase and axis that fit best."""
    for goal in range(len(goals)):
        sine, cosine = sincos_pi(goals[goal, 0] / (2 * np.pi))
        free = np.isnan(goals[goal, 1])
        axis_y, axis_x = sincos_pi(0.0 if free else goals[goal, 1] / np.pi)
        best, ideal = -1.0, (1.0, 0.0, 0.0, 0.0)
        for relative in (1.0, -1.0):
            w = x = y = z = 0.0
            for i in range(len(roles)):
                weight = (roles[i, 0] == goal) * weights[i] * weights[i]
                along = weight * cosine * (relative if roles[i, 1] else 1.0)
                across = weight * sine * (relative * goals[goal, 2] if roles[i, 1] else 1.0)
                w, z = w + along * pairs[4, i], z + along * pairs[7, i]
                x, y = x + across * pairs[5, i], y + across * pairs[6, i]
            if free:
                match, x, y = _unit(x, y)
                length, w, z = _unit(w, z)
            else:
                match = 0.0
                length, w, z = _unit(w + x * axis_x - y * axis_y, z + x * axis_y + y * axis_x)
                x, y = w * axis_x + z * axis_y, z * axis_x - w * axis_y
            if match + length > best:
                best, ideal = match + length, (cosine * w, sine * x, sine * y, cosine * z)
        row = len(turns) - 2 * (len(goals) - goal)
        for i in range(len(roles)):
            if roles[i, 0] == goal:
                sign = goals[goal, 2] if roles[i, 1] else 1.0
                q = ideal[0], sign * ideal[1], sign * ideal[2], ideal[3]
                pairs[0, i], pairs[1, i], pairs[2, i], pairs[3, i] = q
                for other in range(len(turns)):
                    turns[other, 0, i] = turns[other, 1, i] = turns[other, 2, i] = 0.0
                turns[row, 0, i], turns[row, 1, i], turns[row, 2, i] = carried_back(q, 0.0, _GAIN)
                turns[row + 1, 2, i] = _GAIN if free else 0.0


@inline
def _unit(x: float, y: float) -> Vector:
    """The length of (x, y), and its direction."""
    return polar(x + 1e-100, y)
