"""Looking for the own nitrogen in the data themselves, before any spin.

Under many pulses its fringes cover the whole sweep. A search that lacks it then ends in a model so
wrong that its residual no longer shows the nitrogen.
"""

from itertools import product

import numpy as np

from spinfilter.infer.spins.setup import LARMOR
from spinfilter.infer.spins.sources import NitrogenSource
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray

_POINTS = 1024  # Of the shortest sequences, whose fringes are the broadest.
_HEADS = np.array([1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])  # Rough values match only the first of them.
_SPREADS = np.linspace(-2, 2, 9)
_KEPT, _ZOOMS = 4, 5
_SIGNIFICANT = 60.0  # Points times the squared correlation. The best of the grid gets 20 by chance.


def matching_values(state: State, source: NitrogenSource) -> tuple[float, FloatArray] | None:
    """How well the source alone matches the longest trace, and its values, if it clearly does."""
    data = state.data
    own = np.flatnonzero(data.owner == data.counts.argmax())[:_POINTS]
    data = data.take(np.isin(np.arange(len(data.times)), own))
    signal, sizes = data.signal - data.signal.mean(), np.ceil(_HEADS * len(own)).astype(int)
    larmor = float(state.setup.expected[LARMOR])
    starts = np.array(source.starts(1.0, larmor, data))

    def values(place: tuple[float, float]) -> FloatArray:
        return np.append(np.exp(place[0]), starts[0, 1:] * (1 + source.spread * place[1]))

    def match(place: tuple[float, float]) -> float:
        dips = 1 - source.coherence(values(place), larmor, data, data.times)
        terms = [dips, signal, dips**2, signal**2, dips * signal]
        x, y, xx, yy, xy = np.cumsum(terms, axis=1)[:, sizes - 1] / sizes
        return float(np.max(sizes * (xy - x * y) ** 2 / ((xx - x * x) * (yy - y * y) + 1e-12)))

    # The axes of 14N hardly tilt, so it has few fringes, and it is the costlier to evolve.
    tilts = np.log(starts[:: 3 if source.isotope == "14N" else 1, 0])
    found = {place: match(place) for place in product(tilts, _SPREADS)}
    steps = np.array([tilts[1] - tilts[0], _SPREADS[1] - _SPREADS[0]])
    for _ in range(_ZOOMS):
        steps /= 2
        for best in sorted(found, key=found.__getitem__)[-_KEPT:]:
            near = product(*(best + steps * np.arange(-2, 3)[:, None]).T)
            found |= {place: match(place) for place in near if place not in found}
    best = max(found, key=found.__getitem__)
    return (found[best], values(best)) if found[best] > _SIGNIFICANT else None
