"""Branch-free pieces of the kernels: sine and cosine, and SU(2) as four reals.

(w, x, y, z) stands for w − i(xσx + yσy + zσz), so matrix products are quaternion products.
A tile is one flat array of rows of TILE lanes. Its fixed stride lets LLVM prove that rows do not
overlap, which it must before it vectorises a loop over lanes.
"""

import numpy as np

from spinfilter.kernels.jit import inline
from spinfilter.model.arrays import FloatArray

Quaternion = tuple[float, float, float, float]

TILE = 64  # Nuclei or points of a sweep. A tile of so many fits the L1 cache.

# Chebyshev fits of sin(πr)/r and cos(πr) in r², for |r| ≤ 1/2. Both are good to 4e-18.
_SINE = (
    7.697826768224191e-07,
    -2.1903497074626018e-05,
    0.0004662998161898394,
    -0.007370430505916944,
    0.0821458865731029,
    -0.5992645293189447,
    2.5501640398773007,
    -5.167712780049969,
    3.141592653589793,
)
_COSINE = (
    4.149564353942586e-06,
    -0.00010456655338748738,
    0.0019295562724817132,
    -0.025806888737002202,
    0.23533063012953284,
    -1.335262768843447,
    4.058712126416497,
    -4.934802200544676,
    1.0,
)


@inline
def _polynomial(c: tuple[float, ...], u: float) -> float:
    high = (((c[0] * u + c[1]) * u + c[2]) * u + c[3]) * u + c[4]
    return (((high * u + c[5]) * u + c[6]) * u + c[7]) * u + c[8]


@inline
def sincos_pi_unsigned(x: float) -> tuple[float, float]:
    """(sin πx, cos πx), up to one sign that they share."""
    r = x - np.rint(x)
    return r * _polynomial(_SINE, r * r), _polynomial(_COSINE, r * r)


@inline
def sincos_pi(x: float) -> tuple[float, float]:
    """(sin πx, cos πx). Unlike libm's functions, this vectorises."""
    sine, cosine = sincos_pi_unsigned(x)
    half = 0.5 * np.rint(x)
    sign = 1.0 - 4.0 * (half - np.floor(half))
    return sign * sine, sign * cosine


@inline
def cos_turns(x: float) -> float:
    """cos 2πx, from one polynomial."""
    r = 0.5 - 2.0 * abs(x - np.rint(x))
    return float(r * _polynomial(_SINE, r * r))


@inline
def falling(x: float) -> float:
    """exp(−x) for x ≥ 0, to 1e-7. Unlike libm's, this vectorises."""
    u = min(x, 32.0) * (-1 / 32)
    y = 1.0 + u * (1.0 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120)))))
    for _ in range(5):
        y *= y
    return y


@inline
def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    """a·b, in which b acts first."""
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@inline
def adjoint(q: Quaternion) -> Quaternion:
    """q†."""
    return q[0], -q[1], -q[2], -q[3]


@inline
def precess(q: Quaternion, turns: float, nx: float, nz: float) -> Quaternion:
    """q followed by `turns` whole rotations about the unit vector (nx, 0, nz)."""
    sine, w = sincos_pi(turns)
    return about_xz(q, w, sine * nx, sine * nz)


@inline
def about_xz(q: Quaternion, w: float, x: float, z: float) -> Quaternion:
    """(w, x, 0, z)·q."""
    return (
        w * q[0] - x * q[1] - z * q[3],
        w * q[1] + x * q[0] - z * q[2],
        w * q[2] - x * q[3] + z * q[1],
        w * q[3] + x * q[2] + z * q[0],
    )


@inline
def carried_back(q: Quaternion, hx: float, hz: float) -> tuple[float, float, float]:
    """q†·(hx, 0, hz)·q."""
    w, x, y, z = q
    tx, ty, tz = -2.0 * hz * y, 2.0 * (hz * x - hx * z), 2.0 * hx * y
    return hx + w * tx + ty * z - tz * y, w * ty + tz * x - tx * z, hz + w * tz + tx * y - ty * x


@inline
def polar(x: float, z: float) -> tuple[float, float, float]:
    """The length of (x, 0, z) and its direction, which is zero if the length is."""
    length = np.sqrt(x * x + z * z)
    inverse = 1.0 / max(length, 1e-300)
    return length, x * inverse, z * inverse


@inline
def higher_spin(trace: float, dimension: int) -> float:
    """tr(U)/(2I + 1) for spin I, from tr(U)/2 of the same rotation on a spin 1/2."""
    below, character = 0.0, 1.0
    for _ in range(dimension - 1):
        below, character = character, 2.0 * trace * character - below
    return character / dimension


@inline
def at(row: int, lane: int) -> np.uint64:
    """An index into a tile. Being unsigned, it spares Numba's test for negative indices."""
    return np.uint64(row * TILE + lane)


@inline
def load(tile: FloatArray, row: int, lane: int) -> Quaternion:
    """The quaternion in four rows of a tile."""
    w, x = tile[at(row, lane)], tile[at(row + 1, lane)]
    return w, x, tile[at(row + 2, lane)], tile[at(row + 3, lane)]


@inline
def store(tile: FloatArray, row: int, lane: int, q: Quaternion) -> None:
    """Put a quaternion in four rows of a tile."""
    tile[at(row, lane)], tile[at(row + 1, lane)] = q[0], q[1]
    tile[at(row + 2, lane)], tile[at(row + 3, lane)] = q[2], q[3]
