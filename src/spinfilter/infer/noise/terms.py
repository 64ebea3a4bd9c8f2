"""The terms of a noise spectrum as a fit sees them: a strength, and a few shape parameters.

The decay is proportional to the strength, so only a change of shape costs an integral.
"""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from spinfilter.files.register import SPECTRA
from spinfilter.model.noise import MAX_FREQUENCY, NoiseSpectrum, TabulatedNoise

KINDS = "white", "ornstein-uhlenbeck", "1/f", "gaussian-line", "table"
WHITE, LORENTZIAN, POWER_LAW, LINE, TABLE = KINDS
NAMES = {
    WHITE: ("level",),
    LORENTZIAN: ("rms", "correlation_time"),
    POWER_LAW: ("level", "exponent"),
    LINE: ("rms", "centre", "width"),
    TABLE: ("level",),
}
SAME_NUCLEI = 0.05  # Lines this close, as a fraction, are taken for one.
_TABLE_ROWS = 10  # Traces seldom determine more.


@dataclass(frozen=True)
class Term:
    """One term of a sum. A table is one term for each of its rows.

    Attributes:
        strength: ln(level), or ln(rms²).
        shape: The logarithms of the other parameters in `NAMES`; the exponent as it is.
        rows: For a table: the frequencies of the row below, its own and the row above, Hz.
    """

    kind: str
    strength: float = 0.0
    shape: tuple[float, ...] = ()
    rows: tuple[float, ...] = ()

    @property
    def values(self) -> dict[str, float]:
        """The parameters by name, in SI."""
        names = NAMES[self.kind]
        first = math.exp(self.strength / 2 if names[0] == "rms" else self.strength)
        rest = self.shape if self.kind == POWER_LAW else map(math.exp, self.shape)
        return dict(zip(names, (first, *rest), strict=True))

    @property
    def size(self) -> int:
        """The number of its parameters."""
        return 1 + len(self.shape)

    @property
    def slopes(self) -> list[float]:
        """The derivative of each of `values` by its own strength or shape parameter."""
        return [{"exponent": 1, "rms": v / 2}.get(name, v) for name, v in self.values.items()]

    @property
    def spectrum(self) -> NoiseSpectrum:
        """The term as a spectrum."""
        # No fit knows more digits, and files read better without them.
        values = {name: float(f"{value:.9g}") for name, value in self.values.items()}
        return cast(NoiseSpectrum, SPECTRA[self.kind](**values))

    @property
    def unit_spectrum(self) -> NoiseSpectrum:
        """The spectrum of this shape with a level or rms of 1."""
        if self.kind == TABLE:
            return TabulatedNoise(self.rows, (0.0 if self.rows[0] else 1.0, 1.0, 0.0))
        return cast(NoiseSpectrum, SPECTRA[self.kind](**self.values | {NAMES[self.kind][0]: 1.0}))

    @property
    def narrow(self) -> bool:
        """Whether it is a line that gives separate dips."""
        return self.kind == LINE and self.values["width"] < self.values["centre"] / 20

    @property
    def strongest(self) -> float:
        """The largest strength that the spectra accept."""
        most = {WHITE: MAX_FREQUENCY, POWER_LAW: 1e40}.get(self.kind, MAX_FREQUENCY**2)
        return math.log(most / 2)


@dataclass(frozen=True)
class Band:
    """The range of 1/(4·half_spacing), where the filter's first peak lies, and its sharpest.

    Attributes:
        low, high: Hz.
        resolution: One over the longest duration, Hz.
    """

    low: float
    high: float
    resolution: float

    def bounds(self, kind: str) -> list[tuple[float, float]]:
        """The range of each shape parameter. Past its ends the traces cannot change."""
        top = min(1000 * self.high, MAX_FREQUENCY / 2)
        ranges = {
            LORENTZIAN: [(1e-3 / self.high, min(1e3 / self.resolution, 1e5))],
            LINE: [(self.resolution / 100, top), (self.resolution / 1000, min(self.high, top))],
        }
        if kind == POWER_LAW:
            return [(0.1, 3.0)]
        return [(math.log(low), math.log(high)) for low, high in ranges.get(kind, [])]

    def shapes(self, kind: str) -> list[Term]:
        """Shapes to start from, spread over the band. Narrow lines are sought from the dips."""
        if kind == LORENTZIAN:
            times = _log_steps(0.03 / self.high, 3 / self.low, per_decade=2)
            return [Term(kind, shape=(time,)) for time in times]
        if kind == POWER_LAW:
            return [Term(kind, shape=(exponent,)) for exponent in (0.5, 1.0, 1.5, 2.5)]
        if kind == LINE:
            centres = _log_steps(self.low, self.high, per_decade=5)
            return [Term(kind, shape=(centre, centre - math.log(5))) for centre in centres]
        return [Term(kind)]

    def table(self) -> list[Term]:
        """Rows across the band. The table is flat below it, and falls to zero far above."""
        count = int(np.clip(10 * math.log10(self.high / self.low), 1, _TABLE_ROWS - 1)) + 1
        inner = np.geomspace(self.low, max(self.high, 1.5 * self.low), count)
        rows = [0.0, *(float(f"{f:.3g}") for f in (*inner, 10 * inner[-1]))]
        return [Term(TABLE, rows=tuple(rows[i : i + 3])) for i in range(count)]


def spectra_of(terms: list[Term]) -> tuple[NoiseSpectrum, ...]:
    """The spectra of a sum, with the rows of a table joined into one, which comes last."""
    spectra = [term.spectrum for term in terms if term.kind != TABLE]
    if rows := sorted((term for term in terms if term.kind == TABLE), key=lambda t: t.rows):
        levels = [float(f"{row.values['level']:.9g}") for row in rows]
        frequencies = (0.0, *(row.rows[1] for row in rows), rows[-1].rows[2])
        spectra.append(TabulatedNoise(frequencies, (levels[0], *levels, 0.0)))
    return tuple(spectra)


def _log_steps(low: float, high: float, *, per_decade: int) -> list[float]:
    count = 2 + int(per_decade * math.log10(high / low))
    return [float(step) for step in np.linspace(math.log(low), math.log(high), count)]
