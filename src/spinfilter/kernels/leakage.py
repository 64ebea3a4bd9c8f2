"""What two or more failures of the pulses add. `evolve.terms.leakage` has the physics."""

import numpy as np

from spinfilter.kernels.jit import inline, kernel
from spinfilter.kernels.su2 import TILE, Quaternion, adjoint, at, load, multiply, sincos_pi, store
from spinfilter.model.arrays import FloatArray, IntArray

# Rows of the tile.
_STATE, _SUM, _ERROR, _TURN, _ROWS = 0, 4, 8, 12, 16


@kernel
def records_at_pulses(history: FloatArray, records: FloatArray) -> None:
    """W = U₊†U₋ shaped (nucleus, 4, pulse), from the two paths shaped (gap, 8, nucleus)."""
    for n in range(len(records)):
        for j in range(records.shape[2]):
            q = history[j, :, n]
            record = multiply((q[0], -q[1], -q[2], -q[3]), (q[4], q[5], q[6], q[7]))
            records[n, 0, j], records[n, 1, j], records[n, 2, j], records[n, 3, j] = record


@kernel
def double_failures(
    records: FloatArray,
    chosen: IntArray,
    scales: FloatArray,
    errors: FloatArray,
    centred: int,
    rows: FloatArray,
    forces: FloatArray,
) -> None:
    """R = Σ Re(c_k·c_j*)·vec(W_k†W_j) over j < k, for each chosen nucleus and each sample.

    Args:
        scales: (chosen, 3): the factor on each part of R.
        errors: (real or imaginary, pulse, sample): c.
        centred: For the first so many nuclei, R's mean over the samples is taken off.
        rows: (pulse + 1, chosen, 3, sample): zeros, which become R's derivatives by the phase of
            each c, and then R.
        forces: Zeros in the shape of `records`, which become the derivatives of Σ R².
    """
    _, pulses, samples = errors.shape
    sums, inner = np.empty((2, 4, samples)), np.empty((pulses, 4, samples))
    for n in range(len(chosen)):
        own, total = records[chosen[n]], rows[pulses, n]
        # `sums` is Σ c_j·W_j over the pulses before the present one, less that over those after it.
        for row in range(8):
            for s in range(samples):
                sums[row // 4, row % 4, s] = 0.0
            for k in range(pulses):
                for s in range(samples):
                    sums[row // 4, row % 4, s] -= errors[row // 4, k, s] * own[row % 4, k]
        for k in range(pulses):
            w = own[0, k], own[1, k], own[2, k], own[3, k]
            for s in range(samples):
                x, y = errors[0, k, s], errors[1, k, s]
                real, imaginary = _advance(sums, 0, s, x, w), _advance(sums, 1, s, y, w)
                along, across = _mix(x, real, y, imaginary), _mix(x, imaginary, -y, real)
                inner[k, 0, s], inner[k, 1, s], inner[k, 2, s], inner[k, 3, s] = along
                value, slope = multiply(adjoint(w), along), multiply(adjoint(w), across)
                for a in range(3):
                    total[a, s] += 0.5 * scales[n, a] * value[a + 1]
                    rows[k, n, a, s] = scales[n, a] * slope[a + 1]
        for a in range(3 * (n < centred)):
            mean = 0.0
            for s in range(samples):
                mean += total[a, s] / samples
            for s in range(samples):
                total[a, s] -= mean
        for k in range(pulses):
            force = (0.0, 0.0, 0.0, 0.0)
            for s in range(samples):
                r = (
                    0.0,
                    scales[n, 0] * total[0, s],
                    scales[n, 1] * total[1, s],
                    scales[n, 2] * total[2, s],
                )
                along = inner[k, 0, s], inner[k, 1, s], inner[k, 2, s], inner[k, 3, s]
                force = _mix(1.0, force, -2.0, multiply(along, r))
            for a in range(4):
                forces[chosen[n], a, k] = force[a]


@inline
def _mix(a: float, p: Quaternion, b: float, q: Quaternion) -> Quaternion:
    return a * p[0] + b * q[0], a * p[1] + b * q[1], a * p[2] + b * q[2], a * p[3] + b * q[3]


@inline
def _advance(sums: FloatArray, part: int, s: int, error: float, record: Quaternion) -> Quaternion:
    """The sum at this pulse, which then moves on past it."""
    before = sums[part, 0, s], sums[part, 1, s], sums[part, 2, s], sums[part, 3, s]
    after = _mix(1.0, before, 2 * error, record)
    sums[part, 0, s], sums[part, 1, s], sums[part, 2, s], sums[part, 3, s] = after
    return _mix(1.0, before, error, record)


@kernel
def higher_orders(
    samples: FloatArray, lags: FloatArray, phases: FloatArray, rows: FloatArray
) -> None:
    """The vector part of the product of all pulses' errors, less their plain sum.

    Args:
        samples: (4, sample): one pulse's error as w, x and y, and the detuning. At most TILE.
        lags, phases: Pulse j's error has y negated if j is odd, and is turned about z by
            phases[j] − 2π·detuning·lags[j].
        rows: (pulse + 1, 3, sample): receives the derivatives by the phases, then the result.
    """
    tile, count, last = np.zeros(_ROWS * TILE), samples.shape[1], len(lags)
    across = np.empty((last, 2, count))
    for i in range(count):
        store(tile, _ERROR, i, (samples[0, i], samples[1, i], samples[2, i], samples[3, i]))
        tile[at(_STATE, i)] = 1.0
    for j in range(last):
        _add_pulse(tile, count, lags[j], phases[j] / np.pi, 1.0 - 2.0 * (j % 2))
        for k in range(rows.shape[1]):
            for i in range(count):
                rows[j, k, i] = tile[at(_TURN + 1 + k, i)]
        for k in range(across.shape[1]):
            for i in range(count):
                across[j, k, i] = tile[at(_SUM + 2 + k, i)]
    for j in range(last):
        for i in range(count):
            q = multiply(load(tile, _STATE, i), (0.0, rows[j, 0, i], rows[j, 1, i], rows[j, 2, i]))
            store(tile, _TURN, i, q)
        for k in range(rows.shape[1]):
            for i in range(count):
                rows[j, k, i] = tile[at(_TURN + 1 + k, i)] - (across[j, k, i] if k < 2 else 0.0)
    for k in range(rows.shape[1]):
        for i in range(count):
            rows[last, k, i] = tile[at(_STATE + 1 + k, i)] - (k < 2) * tile[at(_SUM + k, i)]


@inline
def _add_pulse(tile: FloatArray, count: int, lag: float, phase: float, sign: float) -> None:
    for i in range(count):
        w, real, imaginary, detuning = load(tile, _ERROR, i)
        sine, cosine = sincos_pi(phase - 2 * detuning * lag)
        x, y = real * cosine - sign * imaginary * sine, real * sine + sign * imaginary * cosine
        before, total = load(tile, _STATE, i), load(tile, _SUM, i)
        after = multiply((w, x, y, 0.0), before)
        store(tile, _STATE, i, after)
        store(tile, _SUM, i, (total[0] + x, total[1] + y, -y, x))
        store(tile, _TURN, i, multiply(adjoint(after), multiply((0.0, -y, x, 0.0), before)))
