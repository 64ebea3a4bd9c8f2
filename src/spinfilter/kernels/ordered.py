"""The first two time-ordered integrals of g(t) = v(t)·exp(∫₀ᵗλ(t′)dt′), at a cost of log N.

λ and v each take one value while the control is in its first level, and another in its second.
The integrals are ∫g(t)dt and ∫∫v(t₁)·v(t₂)·exp(∫λ from t₂ to t₁) over t₂ < t₁. An imaginary λ
gives Magnus terms, and a negative one the decay under noise with an exponential memory.
"""

import math

import numpy as np

from spinfilter.kernels.jit import inline, kernel, subroutine
from spinfilter.kernels.su2 import sincos_pi
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray

# A stretch of time: exp(∫λ), ∫g from its start, the same counted back from its end, and ∫∫.
Stretch = tuple[complex, complex, complex, complex]
# One for each level in which the control can enter it.
Pair = tuple[Stretch, Stretch]

_NOTHING = (1 + 0j, 0j, 0j, 0j)
_SERIES = tuple(1 / math.factorial(n) for n in range(13, 1, -1))


@kernel
def ordered_integrals(
    rates: ComplexArray,
    second_weight: float,
    until: FloatArray,
    waits: FloatArray,
    bounds: IntArray,
    repeats: IntArray,
    out: ComplexArray,
) -> None:
    """Write exp(∫λ), ∫g and the double integral to `out`, shaped (case, starting level, 3).

    Args:
        rates: λ in 1/s, shaped (case, control level).
        second_weight: v in the second level. It is 1 in the first.
        until: The time at which each case stops, s. Infinity plays the whole sequence.
    """
    for case in range(len(rates)):
        rate = rates[case, 0], rates[case, 1]
        total, flipped, left = (_NOTHING, _NOTHING), False, until[case]
        for block in range(len(repeats)):
            own = waits[bounds[block] : bounds[block + 1]]
            period, odd = own.sum(), len(own) % 2 == 0
            cut = left < period * repeats[block]
            count = int(left / period) if cut else repeats[block]
            left = max(left - period * count, 0.0)
            part = _play(rate, second_weight, own, np.inf if count else 0.0)
            while count:
                if count % 2:
                    total = _join(total, part, flipped)
                    flipped ^= odd
                count //= 2
                if count:
                    part, odd = _join(part, part, odd), False
            if cut:
                total = _join(total, _play(rate, second_weight, own, left), flipped)
                break
        for level in range(2):
            out[case, level, 0], out[case, level, 1], _, out[case, level, 2] = total[level]


@subroutine
def _play(rate: tuple[complex, complex], weight: float, waits: FloatArray, left: float) -> Pair:
    total = step = (_NOTHING, _NOTHING)
    previous = 0.0
    for j in range(len(waits)):
        wait = min(waits[j], left)
        if wait != previous:
            first = _wait(rate[0], wait)
            growth, single, _, double = first if rate[0] == rate[1] else _wait(rate[1], wait)
            step = first, (growth, weight * single, weight * single, weight * weight * double)
            previous = wait
        total = _join(total, step, j % 2 == 1)
        left -= wait
        if left <= 0.0:
            break
    return total


@subroutine
def _wait(rate: complex, time: float) -> Stretch:
    z = rate * time
    size = z.real * z.real + z.imag * z.imag
    if size < 0.09:
        # (eᶻ − 1 − z)/z² would lose its digits here.
        second = 0j
        for term in _SERIES:
            second = second * z + term
        first = 1.0 + z * second
        growth = 1.0 + z * first
    else:
        sine, cosine = sincos_pi(z.imag / np.pi)
        growth = complex(cosine, sine) * (math.exp(z.real) if z.real else 1.0)
        inverse = z.conjugate() * (1.0 / size)
        first = (growth - 1.0) * inverse
        second = (first - 1.0) * inverse
    return growth, time * first, time * first, time * time * second


@subroutine
def _join(early: Pair, late: Pair, flipped: bool) -> Pair:
    """`late` after `early`, which leaves the control `flipped` or not."""
    first, second = (late[1], late[0]) if flipped else late
    return _follow(early[0], first), _follow(early[1], second)


@inline
def _follow(a: Stretch, b: Stretch) -> Stretch:
    return a[0] * b[0], a[1] + a[0] * b[1], a[2] * b[0] + b[2], a[3] + b[3] + a[2] * b[1]
