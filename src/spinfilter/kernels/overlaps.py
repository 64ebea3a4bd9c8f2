"""The sum over all pairs of pulses that may fail. `evolve.terms.leakage` has the physics.

Each lane is the second pulse of a pair. All terms are even or odd in the two, so the sums that
belong to the first pulse are taken in the lanes of the second, and no lane is added to another.
"""

import numpy as np

from spinfilter.kernels.jit import inline, kernel, subroutine
from spinfilter.kernels.su2 import Quaternion, adjoint, falling, multiply, sincos_pi
from spinfilter.model.arrays import ComplexArray, FloatArray

# Its row in the tile, its two parts at the first pulse of a pair, and its rate.
Amplitude = tuple[int, float, float, float]

_LANES = 32
# Rows of the tile. Each kind of amplitude has five for its moments. After these come two for each
# amplitude, and then each nucleus has its own.
_LAG, _SIGN, _WIDE, _RUNNING, _SUMS, _OUT = 0, 1, 2, 3, 4, 8
_STATIC, _PRECESSING, _FIELDS, _AMPLITUDES = 13, 18, 23, 28
_RECORD, _FORCE, _OVERLAP, _BEFORE, _OWN = 0, 4, 8, 9, 10


@inline
def _at(row: int, lane: int) -> np.uint64:
    return np.uint64(row * _LANES + lane)


@kernel
def pair_sums(
    amplitudes: FloatArray,
    rates: FloatArray,
    modes: int,
    records: FloatArray,
    metric: FloatArray,
    wide: int,
    lags: FloatArray,
    width: float,
    variance: float,
    adrift: bool,
    forces: FloatArray,
    overlaps: FloatArray,
    normal: FloatArray,
) -> None:
    """Add the error to `normal`, which has its matrix by (x, Θ), then half its gradient, then it.

    Args:
        amplitudes: (real or imaginary, amplitude, pulse): so many `modes` of c, then its slopes by
            the detuning, and last each nucleus's field. Their phases change at the `rates`.
        records: (nucleus, 4, pulse): W = U₊†U₋ at each pulse.
        metric: For each nucleus, the factor on the x and y parts of its overlap.
        wide: The nucleus whose record the modes hold already, or −1.
        width, variance: 2π times the σ of the unresolved detunings, and that squared of all.
        adrift: Whether odd pulses have no fixed phase to even ones.
        forces: The derivatives by the records are added to these, which have their shape.
        overlaps: (pulse, pulse): receives the products of the nuclei's overlaps, blurred.
    """
    (nuclei, _, pulses), fields = records.shape, len(rates) - len(records)
    own, timed = _AMPLITUDES + 2 * len(rates), np.zeros((pulses + 1, pulses))
    tile = np.empty((own + _OWN * nuclei) * _LANES)
    for first in range(0, pulses, _LANES):
        lanes = min(_LANES, pulses - first)
        _fill(tile, own, first, lanes, amplitudes, records, lags)
        for j in range(pulses):
            sign = 1.0 - 2.0 * (j % 2)
            _moments(tile, _STATIC, amplitudes, rates, j, 0, modes)
            _moments(tile, _PRECESSING, amplitudes, rates, j, modes, fields)
            _moments(tile, _FIELDS, amplitudes, rates, j, fields, len(rates))
            _overlaps(tile, own, records, metric, wide, j)
            _combine(tile, lags[j], sign, width, variance, adrift)
            _forces(tile, own, records, wide, j)
            for i in range(lanes):
                k, mixed = np.uint64(first + i), tile[_at(_OUT + 3, i)]
                overlaps[j, k], timed[j, k] = tile[_at(_OUT, i)], tile[_at(_OUT + 1, i)]
                normal[j, k] += sign * tile[_at(_SIGN, i)] * tile[_at(_OUT + 2, i)]
                normal[j, np.uint64(pulses) + k] += sign * mixed
                normal[pulses + j, k] += tile[_at(_SIGN, i)] * mixed
                normal[pulses + j, np.uint64(pulses) + k] += tile[_at(_OUT + 4, i)]
        for i in range(lanes):
            normal[-1, -1] += tile[_at(_SUMS, i)]
            normal[-1, first + i] += tile[_at(_SIGN, i)] * tile[_at(_SUMS + 1, i)]
            normal[-1, pulses + first + i] += tile[_at(_SUMS + 2, i)]
            timed[pulses, first + i] = tile[_at(_SUMS + 3, i)]
        for n in range(nuclei):
            for part in range(records.shape[1]):
                factor, row = 2 * metric[n] if 0 < part < 3 else 2.0, own + _OWN * n + _FORCE + part
                for i in range(lanes):
                    forces[n, part, first + i] += factor * tile[_at(row, i)]
    _add_timed(timed, normal)


@subroutine
def _fill(
    tile: FloatArray,
    own: int,
    first: int,
    lanes: int,
    amplitudes: FloatArray,
    records: FloatArray,
    lags: FloatArray,
) -> None:
    """Begin with these pulses in the lanes. Idle lanes have no amplitude."""
    for i in range(len(tile)):
        tile[i] = 0.0
    for i in range(lanes):
        tile[_at(_LAG, i)], tile[_at(_SIGN, i)] = lags[first + i], 1.0 - 2.0 * (i % 2)
        for m in range(amplitudes.shape[1]):
            for part in range(len(amplitudes)):
                tile[_at(_AMPLITUDES + 2 * m + part, i)] = amplitudes[part, m, first + i]
        for n in range(len(records)):
            for k in range(records.shape[1]):
                tile[_at(own + _OWN * n + _RECORD + k, i)] = records[n, k, first + i]


@inline
def _moments(
    tile: FloatArray, row: int, parts: FloatArray, rates: FloatArray, j: int, start: int, stop: int
) -> None:
    """Σ a_j·a_k* as two rows, the same with the rates, and the real part with their squares."""
    for i in range(5 * _LANES):
        tile[_at(row, i)] = 0.0
    # Storing the sums costs the most, so three amplitudes share a pass.
    for m in range(start, stop, 3):
        one, two = _amplitude(parts, rates, j, m, stop), _amplitude(parts, rates, j, m + 1, stop)
        three = _amplitude(parts, rates, j, m + 2, stop)
        for i in range(_LANES):
            a, b, c = _terms(tile, i, one), _terms(tile, i, two), _terms(tile, i, three)
            tile[_at(row, i)] += a[0] + b[0] + c[0]
            tile[_at(row + 1, i)] += a[1] + b[1] + c[1]
            tile[_at(row + 2, i)] += a[2] + b[2] + c[2]
            tile[_at(row + 3, i)] += a[3] + b[3] + c[3]
            tile[_at(row + 4, i)] += a[4] + b[4] + c[4]


@inline
def _amplitude(parts: FloatArray, rates: FloatArray, j: int, m: int, stop: int) -> Amplitude:
    counts, m = 1.0 if m < stop else 0.0, min(m, stop - 1)
    return _AMPLITUDES + 2 * m, counts * parts[0, m, j], counts * parts[1, m, j], rates[m]


@inline
def _terms(tile: FloatArray, lane: int, amplitude: Amplitude) -> tuple[float, ...]:
    row, real, imaginary, rate = amplitude
    x, y = tile[_at(row, lane)], tile[_at(row + 1, lane)]
    even, odd = real * x + imaginary * y, imaginary * x - real * y
    return even, odd, rate * even, rate * odd, rate * rate * even


@inline
def _overlaps(
    tile: FloatArray, own: int, records: FloatArray, metric: FloatArray, wide: int, j: int
) -> None:
    """Each nucleus's overlap with pulse j, and the product of those before it."""
    for i in range(_LANES):
        tile[_at(_RUNNING, i)] = tile[_at(_WIDE, i)] = 1.0
    for n in range(len(records)):
        row, product = own + _OWN * n, _WIDE if n == wide else _RUNNING
        w, z = records[n, 0, j], records[n, 3, j]
        x, y = metric[n] * records[n, 1, j], metric[n] * records[n, 2, j]
        for i in range(_LANES):
            overlap = w * tile[_at(row, i)] + x * tile[_at(row + 1, i)]
            overlap += y * tile[_at(row + 2, i)] + z * tile[_at(row + 3, i)]
            before = tile[_at(product, i)]
            tile[_at(row + _OVERLAP, i)], tile[_at(row + _BEFORE, i)] = overlap, before
            tile[_at(product, i)] = before * overlap


@inline
def _combine(
    tile: FloatArray, lag: float, sign: float, width: float, variance: float, adrift: bool
) -> None:
    """One pulse's terms and their sums. The factor on the overlaps is left in `_RUNNING`."""
    for i in range(_LANES):
        apart = width * (lag - tile[_at(_LAG, i)])
        blur = falling(0.5 * apart * apart) * (1.0 - adrift * (sign != tile[_at(_SIGN, i)]))
        overlap, field = blur * tile[_at(_RUNNING, i)], tile[_at(_WIDE, i)] * tile[_at(_FIELDS, i)]
        plain, odd = _moment(tile, 0, i, field), _moment(tile, 1, i, field)
        harmonic = tile[_at(_PRECESSING, i)] * tile[_at(_WIDE, i)] * overlap
        term = plain * overlap
        tile[_at(_RUNNING, i)] = plain * blur
        tile[_at(_SUMS, i)] += term
        tile[_at(_SUMS + 1, i)] += _moment(tile, 3, i, field) * overlap + width * apart * term
        tile[_at(_SUMS + 2, i)] += odd * overlap
        tile[_at(_SUMS + 3, i)] += harmonic * tile[_at(_FIELDS + 3, i)]
        tile[_at(_OUT, i)], tile[_at(_OUT + 1, i)] = overlap, harmonic * tile[_at(_FIELDS + 4, i)]
        tile[_at(_OUT + 2, i)] = _moment(tile, 4, i, field) * overlap + variance * term
        tile[_at(_OUT + 3, i)], tile[_at(_OUT + 4, i)] = _moment(tile, 2, i, field) * overlap, term


@inline
def _moment(tile: FloatArray, which: int, lane: int, field: float) -> float:
    return float(tile[_at(_STATIC + which, lane)] + field * tile[_at(_PRECESSING + which, lane)])


@inline
def _forces(tile: FloatArray, own: int, records: FloatArray, wide: int, j: int) -> None:
    """The products of all overlaps but one come from both ends, so that none is divided out."""
    for n in range(len(records) - 1, -1, -1):
        if n != wide:
            record = records[n, 0, j], records[n, 1, j], records[n, 2, j], records[n, 3, j]
            _add_force(tile, own + _OWN * n, record)


@subroutine
def _add_force(tile: FloatArray, row: int, record: Quaternion) -> None:
    for i in range(_LANES):
        after = tile[_at(_RUNNING, i)]
        rest, overlap = after * tile[_at(row + _BEFORE, i)], tile[_at(row + _OVERLAP, i)]
        w, x = tile[_at(row + _FORCE, i)], tile[_at(row + _FORCE + 1, i)]
        y, z = tile[_at(row + _FORCE + 2, i)], tile[_at(row + _FORCE + 3, i)]
        tile[_at(row + _FORCE, i)] = w + rest * record[0]
        tile[_at(row + _FORCE + 1, i)] = x + rest * record[1]
        tile[_at(row + _FORCE + 2, i)] = y + rest * record[2]
        tile[_at(row + _FORCE + 3, i)] = z + rest * record[3]
        tile[_at(_RUNNING, i)] = after * overlap


@subroutine
def _add_timed(timed: FloatArray, normal: FloatArray) -> None:
    """From the pulses' times to their half spacings, each of which delays all later ones twice."""
    pulses = timed.shape[1]
    later = np.zeros(pulses)
    for j in range(pulses, -1, -1):
        total = 0.0
        for k in range(pulses - 1, -1, -1):
            total, timed[j, k] = total + 2 * timed[j, k], total + timed[j, k]
        for k in range(pulses):
            if j == pulses:
                normal[-1, k] += timed[j, k]
            else:
                normal[j, k] += later[k] + timed[j, k]
                later[k] += 2 * timed[j, k]


@kernel
def pulls_of(records: FloatArray, forces: FloatArray, pulls: FloatArray) -> None:
    """From the derivatives by the records to those by g₊ and g₋ of the gap before each pulse.

    Args:
        pulls: Receives them, shaped (pulse, 6, nucleus).
    """
    for n in range(len(records)):
        plus = minus = (0.0, 0.0, 0.0)
        for j in range(len(pulls) - 1, -1, -1):
            back = adjoint((records[n, 0, j], records[n, 1, j], records[n, 2, j], records[n, 3, j]))
            force = forces[n, 0, j], forces[n, 1, j], forces[n, 2, j], forces[n, 3, j]
            left, right = multiply(force, back), multiply(back, force)
            plus = plus[0] - left[1], plus[1] - left[2], plus[2] - left[3]
            minus = minus[0] + right[1], minus[1] + right[2], minus[2] + right[3]
            pulls[j, 0, n], pulls[j, 1, n], pulls[j, 2, n] = plus
            pulls[j, 3, n], pulls[j, 4, n], pulls[j, 5, n] = minus


@kernel
def turned(
    values: ComplexArray, rates: FloatArray, lags: FloatArray, phases: FloatArray, out: ComplexArray
) -> None:
    """Write value·exp(i·phase + i·rate·lag) for each pulse. Odd ones conjugate the value."""
    for m in range(len(rates)):
        real, imaginary, rate = values[m].real, values[m].imag, rates[m]
        for j in range(len(lags)):
            sine, cosine = sincos_pi((phases[j] + rate * lags[j]) * (1 / np.pi))
            signed = imaginary * (1.0 - 2.0 * (j & 1))
            out[m, j] = complex(real * cosine - signed * sine, real * sine + signed * cosine)
