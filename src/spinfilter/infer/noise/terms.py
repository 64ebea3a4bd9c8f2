"""The terms of a hypothesis: their kinds, and the priors on their parameters."""

import math
from typing import NamedTuple, cast

import numpy as np

from spinfilter.files.register import SPECTRA
from spinfilter.infer.posterior.parameters import Prior
from spinfilter.model.arrays import FloatArray
from spinfilter.model.noise import MAX_FREQUENCY, NoiseSpectrum, TabulatedNoise

KINDS = "white", "ornstein-uhlenbeck", "1/f", "gaussian-line", "lorentzian-line", "tone", "table"
WHITE, KNEE, POWER_LAW, GAUSSIAN, LORENTZIAN, TONE, TABLE = KINDS
SMOOTH, LINES = KINDS[:3], KINDS[3:6]
# Forms that a trace can have, but that are no spectrum. They are the rivals of one.
DECAYS = PLAIN, TWO_RATES, TWO_PARTS = "plain", "two rates", "two parts"
FLAWS = LOSS, SLIP = "loss", "slip"
REVIVALS, OSCILLATION = "revivals", "oscillation"

# The odds on a term before the fit. Most traces have a decay, and few a line. Tones are rarer than
# nuclei, which decides where a line is too weak and sharp to tell.
ODDS = dict.fromkeys((*SMOOTH, PLAIN), 0.25) | dict.fromkeys((*FLAWS, TWO_RATES, TWO_PARTS), 0.03)
ODDS |= {GAUSSIAN: 0.02, LORENTZIAN: 0.02, TONE: 0.005, REVIVALS: 0.02, OSCILLATION: 0.01, TABLE: 1}

SAME_NUCLEI = 0.05  # A line this close to a Larmor frequency, as a fraction, is taken for it.
_REACH = 30  # T₂ is sought this far beyond the shortest and the longest duration.
_TABLE_ROWS = 10  # Traces seldom determine more.


class Term(NamedTuple):
    """One factor of the coherence. A table is one term for each of its rows.

    Attributes:
        values: Those that `Band.priors` names. The first is always the strength.
        rows: For a table: the frequencies of the row below, its own and the row above, Hz.
    """

    kind: str
    values: tuple[float, ...] = (0.0,)
    rows: tuple[float, ...] = ()

    @property
    def centre(self) -> float:
        """The frequency of a line or of revivals, Hz; zero for any other term."""
        return math.exp(self.values[1]) if self.kind in (*LINES, REVIVALS) else 0.0

    @property
    def width(self) -> float:
        """That of a line, Hz; zero for any other term."""
        return math.exp(self.values[2]) if self.kind in (GAUSSIAN, LORENTZIAN) else 0.0

    @property
    def narrow(self) -> bool:
        """Whether it gives separate dips, and is more than a hump in the spectrum."""
        return self.width < self.centre / 5

    def at(self, strength: float) -> "Term":
        """The same shape with another strength."""
        return Term(self.kind, (strength, *self.values[1:]), self.rows)

    def form(self, strength: FloatArray, times: FloatArray, typical: float) -> FloatArray:
        """L under a decay, a flaw or an oscillation. A decay is 1/e at typical·exp(−strength)."""
        shape, scaled = self.values[1:], times / typical * np.exp(strength)
        if self.kind in FLAWS:
            settling = math.exp(shape[0]) if shape else math.inf
            return np.asarray(np.exp(-strength * np.exp((times.min() - times) / settling)))
        stretched = scaled ** math.exp(shape[0])
        if self.kind == OSCILLATION:
            wave = np.cos(math.tau * math.exp(shape[1]) * times + shape[2])
            return np.asarray(np.exp(-stretched) * wave + shape[3] * times / times.max())
        share = 0 if self.kind == PLAIN else shape[1]
        if self.kind != TWO_PARTS:
            return np.asarray(np.exp(-share * scaled - (1 - share) * stretched))
        # At T₂ the slow part's exponent is `slow`, and the fast part's is `ratio` times that.
        slow, step, ratio = 0.0, 1.0, math.exp(shape[2])
        while step > 1e-12:
            first, second = share * math.exp(-ratio * slow), (1 - share) * math.exp(-slow)
            slow += (step := (first + second - 1 / math.e) / (ratio * first + second))
        fast = np.exp(-ratio * slow * scaled ** math.exp(shape[3]))
        return np.asarray(share * fast + (1 - share) * np.exp(-slow * stretched))


Terms = tuple[Term, ...]


class Band(NamedTuple):
    """The least, typical and greatest 1/(4·half_spacing) in Hz, and the same of the duration."""

    low: float
    middle: float
    high: float
    shortest: float
    typical: float
    longest: float
    several: bool  # Whether the traces differ in pulses, so that a decay's T₂ has a power of them.

    def priors(self, kind: str) -> dict[str, Prior]:
        """For each of a term's values. Times, frequencies and ratios are fitted as logarithms.

        A spectrum's strength is about ln(−ln L) at a typical point, so it hardly moves with the
        shape. A lab chooses its sweep to see the decay or the dip, so each prior is centred there.
        """
        end, top = self.longest, min(1000 * self.high, MAX_FREQUENCY / 2)
        strength, spread = Prior(0, 4, -30, 30), 1.5 + math.log(self.high / self.low) / 2
        centre = _log(self.middle, spread, 0.01 / end, top)
        shape = {}
        if kind in LINES:
            width = _log(0.3 / end, 2, 1e-3 / end, min(self.high, top))
            shape = {"centre": centre} if kind == TONE else {"centre": centre, "width": width}
        elif kind == KNEE:
            shape = {"time": _log(1 / self.middle, 3, 1e-3 / self.high, min(1e3 * end, 1e5))}
        elif kind == POWER_LAW:
            shape = {"exponent": Prior(1.2, 0.7, 0.1, 3)}
        elif kind == REVIVALS:
            # A collapse is told from a decay only if the sweep reaches the revival after it.
            centre = centre._replace(lowest=math.log(1.8 * max(self.low, 1 / end)))
            shape = {"centre": centre, "memory": _log(end, 2, self.shortest / 3, _REACH * end)}
        elif kind in FLAWS:
            # A slip is what overlapping pulses cause. Any slower, and it is a part of the decay.
            strength = Prior(0, 0.5, -1, 5)
            shape = {"settling": _log(end / 100, 1.5, end / 2000, end / 20)} if kind == SLIP else {}
        elif kind not in KINDS:
            least, most = self.typical / (_REACH * end), _REACH * self.typical / self.shortest
            strength, shape = _log(1, 2, least, most), _decay_shape(kind, end)
            shape |= (
                {"power": Prior(0.5, 0.4, -0.5, 1.5)} if self.several and kind in DECAYS else {}
            )
        return {"strength": strength} | shape

    def odds(self, term: Term) -> float:
        """Before the fit. Labs mostly sweep a line's first order, some 30 times for one third."""
        return ODDS[term.kind] * (self.middle / term.centre if term.centre > self.high else 1) ** 3

    def usual(self, kind: str, **values: float) -> Term:
        """A term at the middle of its priors, but for some values."""
        return Term(kind, tuple(values.get(name, p.mean) for name, p in self.priors(kind).items()))

    def unit(self, term: Term) -> tuple[NoiseSpectrum, float]:
        """A term's spectrum with a level or rms of 1, and its level or rms² at a strength of 0."""
        level = 1 / (math.pi**2 * self.typical)
        if term.kind == TABLE:
            return TabulatedNoise(term.rows, (0.0 if term.rows[0] else 1.0, 1.0, 0.0)), level
        spectrum = cast(NoiseSpectrum, SPECTRA[term.kind](1.0, *_shape(term).values()))
        if term.kind in LINES:
            return spectrum, 1 / (8 * self.typical**2)
        return spectrum, level / float(spectrum.density(self.middle))

    def stated(self, term: Term) -> dict[str, float]:
        """A spectrum's parameters as in a register file, in SI."""
        power = math.exp(term.values[0]) * self.unit(term)[1]
        if term.kind in (KNEE, *LINES):
            return {"rms": min(math.sqrt(power), MAX_FREQUENCY)} | _shape(term)
        return {"level": min(power, MAX_FREQUENCY if term.kind == WHITE else 1e40)} | _shape(term)

    def table(self) -> Terms:
        """Rows across the band. The table is flat below it, and falls to zero far above."""
        count = int(np.clip(10 * math.log10(self.high / self.low), 1, _TABLE_ROWS - 1)) + 1
        inner = np.geomspace(self.low, max(self.high, 1.5 * self.low), count)
        rows = [0.0, *(float(f"{f:.3g}") for f in (*inner, 10 * inner[-1]))]
        return tuple(Term(TABLE, rows=tuple(rows[i : i + 3])) for i in range(count))

    def spectra(self, terms: Terms) -> tuple[NoiseSpectrum, ...]:
        """The spectra of a sum, with the rows of a table joined into one, which comes last."""
        # No fit knows more digits, and files read better without them.
        stated = [(t, [float(f"{x:.9g}") for x in self.stated(t).values()]) for t in terms]
        spectra = [cast(NoiseSpectrum, SPECTRA[t.kind](*x)) for t, x in stated if t.kind != TABLE]
        if levels := [values[0] for term, values in stated if term.rows]:
            frequencies = (0.0, *(term.rows[1] for term in terms if term.rows), terms[-1].rows[2])
            spectra.append(TabulatedNoise(frequencies, (levels[0], *levels, 0.0)))
        return tuple(spectra)


def _decay_shape(kind: str, longest: float) -> dict[str, Prior]:
    # The range is wider than any noise gives, so that a fit seldom ends on it.
    shape = {"exponent": _log(3 if kind == TWO_RATES else 1.7, 0.6, 0.3, 8)}
    if kind == OSCILLATION:
        # Less than a cycle in the sweep may be a decay.
        frequency = _log(4 / longest, 1.5, 1 / longest, 1e4 / longest)
        return shape | {"frequency": frequency, "phase": Prior(0, 2), "drift": Prior(0, 0.3)}
    shape |= {} if kind == PLAIN else {"share": Prior(0.5, 0.25, 0.02, 0.98)}
    fast = {"ratio": _log(10, 1.5, 1.5, 1e4), "fast": _log(1.3, 0.4, 0.3, 8)}
    return shape | fast if kind == TWO_PARTS else shape


def _shape(term: Term) -> dict[str, float]:
    if term.kind == POWER_LAW:
        return {"exponent": term.values[1]}
    names = ("correlation_time",) if term.kind == KNEE else ("centre", "width")
    return dict(zip(names, map(math.exp, term.values[1:]), strict=False))


def _log(usual: float, width: float, lowest: float, highest: float) -> Prior:
    return Prior(math.log(usual), width, math.log(lowest), math.log(highest))
