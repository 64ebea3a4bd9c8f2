"""The plain decay of one trace, L = exp(−(t/T₂)^p), with revivals under it if it has them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from spinfilter.filters.closed_forms import cpmg_weak_integral
from spinfilter.infer.noise.problem import EVIDENCE, Problem
from spinfilter.model.arrays import FloatArray
from spinfilter.model.measurement import Quantity, Trace

EXPONENTS = (0.3, 8.0)  # Wider than any noise gives, so that a fit seldom ends on them.
_REACH = 30  # T₂ is sought this far beyond the trace's shortest and longest duration.
_SCAN_VALUES = 1_000_000  # Frequencies times points in the scan for revivals: a fifth of a second.
_SCAN_PULSES = 8  # More pulses make dips that are too narrow to scan for.
_SCAN_STARTS = 3
_NUDGE = 1e-7  # The step for a derivative.

_TABLE_STEPS = 200  # For each pulse, in one turn of a tone. Enough to rank starts.


@dataclass(frozen=True)
class Envelope:
    """A fit of one trace.

    Attributes:
        values: ln t2 and ln exponent. With revivals also their `cycles` in the sweep, and the
            logarithms of their `depth` and of the bath's `memory`. `loss` is −ln L at zero time.
            `slip` is a change of −ln L within the first points, and `settling` ln of its time.
        covariance: Of the values, for error bars that are right.
        size: The number of parameters, with any free offset and contrast.
    """

    values: dict[str, float]
    chi_squared: float
    size: int
    covariance: FloatArray = field(repr=False)

    def error(self, name: str) -> float:
        """The standard deviation of one of the values."""
        index = list(self.values).index(name)
        return math.sqrt(self.covariance[index, index])


class EnvelopeProblem:
    """One trace with error bars, taken as `quantity`. `known` is −ln L from other causes."""

    def __init__(
        self, trace: Trace, quantity: Quantity | None, known: FloatArray | float = 0.0
    ) -> None:
        self.trace, self.known = trace, known
        self.problem = Problem([replace(trace, quantity=quantity)])
        self.times, self.span = trace.duration, float(trace.half_spacing[-1])
        self.shortest, self.longest = self.times[self.times > 0].min(), self.times.max()
        self._settled = (np.ptp(self.times) or self.longest) / 20  # A slip has faded by this time.
        # A collapse is told from a decay only if the sweep reaches the revival after it.
        self._fewest_cycles = 0.9 if trace.pulses == 1 else 0.45
        pulses, turns = trace.pulses or 1, trace.half_spacing / self.span
        self._tone = lru_cache(maxsize=2)(lambda cycles: tone_filter(cycles * turns, pulses))

    def decay(self, values: dict[str, float]) -> FloatArray:
        """−ln L at each point."""
        total = (self.times / math.exp(values["t2"])) ** math.exp(values["exponent"])
        if "cycles" in values:
            tone = self._tone(values["cycles"])
            # Once the nuclei of a bath have lost step with one another, an echo's sin⁴ is sin²/2.
            in_step = np.exp(-((self.times / math.exp(values["memory"])) ** 2))
            collapses = in_step * tone + (1 - in_step) * np.sqrt(tone) / 2
            total = total + math.exp(values["depth"]) * collapses
        if "slip" in values:
            since = (self.times - self.times.min()) / math.exp(values["settling"])
            total = total + values["slip"] * np.exp(-since)
        return np.asarray(total + self.known + values.get("loss", 0.0))

    def plain(self) -> Envelope:
        """The best fit without revivals."""
        times = np.log(np.geomspace(self.shortest, _REACH * self.longest, 30))
        starts = [{"t2": t, "exponent": math.log(p)} for t in times for p in (1, 3)]
        return self._refine_best(starts)

    def flawed(self, plain: Envelope) -> Envelope:
        """The plain fit, with the flaws of real traces where they help.

        The first points may be off, as when pulses overlap, and any one point may be a stray.
        Neither shows a line or a revival.
        """
        times = np.log(self._settled / np.array([30, 5, 1]))
        starts = [plain.values | {"slip": s, "settling": t} for s in (-0.2, 0.5) for t in times]
        fits = [plain, self._refine_best(starts)]
        for fit in fits[:2]:
            worst = float((self.problem.residuals(self.decay(fit.values)) ** 2).max())
            # The worst of many points is this large by chance.
            stray = worst - 2 * math.log(self.problem.size)
            fits.append(replace(fit, chi_squared=fit.chi_squared - stray, size=fit.size + 1))
        return min(fits, key=lambda fit: fit.chi_squared + 2 * fit.size)

    def best(self, frequencies: Iterable[float] = ()) -> Envelope:
        """The plain fit, or a clearly better one with revivals, from a scan or at `frequencies`."""
        plain, points = self.plain(), self.problem.size
        needed = 2 * EVIDENCE + 3 * math.log(points)
        if self.trace.pulses is None or plain.chi_squared < points + needed or points < 12:
            return plain
        best, given = plain, self.span * np.array(list(frequencies))
        # The scan comes first, so that a higher frequency does not win as its alias.
        for cycles in (self._scanned_cycles(), given[given > self._fewest_cycles]):
            fits = [self.refine(start) for start in self._starts(cycles)]
            fits = [fit for fit in fits if min(self._return(fit), self.gain(plain, fit)) > needed]
            revived = min(fits, key=lambda fit: fit.chi_squared, default=best)
            best = revived if self.gain(best, revived) > EVIDENCE else best
        if best is plain or self.gain(self.flawed(plain), best) < needed:
            return plain
        # A short and a long memory give revivals of different shapes, each with its own minimum.
        memories = np.log([self.shortest, self.longest / 5, 3 * self.longest])
        fits = [self.refine(best.values | {"memory": memory}) for memory in memories]
        return min([best, *fits], key=lambda fit: fit.chi_squared)

    def gain(self, held: Envelope, better: Envelope) -> float:
        """The fall in χ², with the error bars widened to suit the better fit."""
        return (held.chi_squared - better.chi_squared) / max(self.reduced(better), 1)

    def reduced(self, fit: Envelope) -> float:
        """χ² for each degree of freedom."""
        return fit.chi_squared / max(self.problem.size - fit.size, 1)

    def refine(self, start: dict[str, float], **held: float) -> Envelope:
        """The nearest minimum of χ², with some values held."""
        from scipy.optimize import least_squares  # Slow to import.

        bounds = {
            "t2": np.log([self.shortest / _REACH, self.longest * _REACH]),
            "exponent": np.log(EXPONENTS),
            "cycles": (self._fewest_cycles, np.inf),
            "depth": np.log([1e-3, 1e6]),
            "memory": np.log([self.shortest / 3, self.longest * _REACH]),
            "loss": (-0.5, 2.0),
            "slip": (-1.0, 5.0),
            "settling": np.log([self._settled / 100, self._settled]),
        }
        names = [name for name in start if name not in held]
        low, high = np.array([bounds[name] for name in names]).T
        first = np.clip([start[name] for name in names], low, high)

        def unpack(moves: FloatArray) -> dict[str, float]:
            return dict(zip(names, (first + moves).tolist(), strict=True)) | held

        def residuals(moves: FloatArray) -> FloatArray:
            return self.problem.residuals(self.decay(unpack(moves)))

        def slopes(moves: FloatArray) -> FloatArray:
            nudged = moves + _NUDGE * np.eye(first.size + 1, first.size, -1)
            rows = self.problem.residuals(np.array([self.decay(unpack(row)) for row in nudged]))
            return np.asarray((rows[1:] - rows[0]).T / _NUDGE)

        found = least_squares(
            residuals,
            np.zeros(first.size),
            slopes,
            bounds=(low - first - 1e-6, high - first + 1e-6),
            ftol=0.01 / self.problem.size,
            max_nfev=60,
        )
        jacobian = np.asarray(found.jac)
        # The small term stands for the bounds, and keeps a value that nothing fixes finite.
        covariance = np.linalg.pinv(jacobian.T @ jacobian + 1e-4 * np.eye(first.size))
        size = first.size + self.problem.free_levels
        return Envelope(unpack(found.x), 2 * float(found.cost), size, covariance)

    def _return(self, fit: Envelope) -> float:
        """The weight in χ² of the coherence that comes back. Without any, it is only a decay."""
        decay = self.decay(fit.values)
        change = np.exp(-decay) - np.exp(-np.maximum.accumulate(decay))
        _, contrast = self.problem.levels(0, np.exp(-decay))
        weight = float(((contrast * change / self.problem.error) ** 2).sum())
        return weight / max(self.reduced(fit), 1)

    def _scanned_cycles(self) -> FloatArray:
        pulses, points = self.trace.pulses or 1, self.problem.size
        if pulses > _SCAN_PULSES:
            return np.empty(0)
        # Past half a cycle a point, every frequency is an alias of a lower one.
        return np.arange(self._fewest_cycles, points / 2, 0.1 / pulses)[: _SCAN_VALUES // points]

    def _starts(self, cycles: FloatArray) -> list[dict[str, float]]:
        """The most promising frequency for each of a few depths and decay times."""
        if not cycles.size:
            return []
        turns = np.outer(cycles / self.span, self.trace.half_spacing)
        collapses, found = tabled_filter(turns, self.trace.pulses or 1), []
        for depth in (0.5, 8):
            dips = np.exp(-depth * collapses)
            squares = dips**2
            for t2 in (0.3 * self.longest, self.longest, 3 * self.longest):
                start = {"t2": math.log(t2), "exponent": math.log(2)}
                costs = scan_costs(self.problem, np.exp(-self.decay(start)), dips, squares)
                start |= {"cycles": cycles[costs.argmin()], "depth": math.log(depth)}
                found.append((costs.min(), start | {"memory": math.log(self.longest / 2)}))
        return [start for _, start in sorted(found, key=lambda pair: pair[0])[:_SCAN_STARTS]]

    def _refine_best(self, starts: list[dict[str, float]]) -> Envelope:
        costs = self.problem.chi_squared(np.array([self.decay(start) for start in starts]))
        return self.refine(starts[costs.argmin()])


def tone_filter(turns: FloatArray, pulses: int) -> FloatArray:
    """The filter, from 0 to 1, of a tone that makes so many turns in a half spacing."""
    chi = cpmg_weak_integral(turns, pulses=pulses, half_spacing=1.0)
    return np.asarray(np.abs(chi * np.pi * turns / max(pulses, 2)) ** 2)


def tabled_filter(turns: FloatArray, pulses: int) -> FloatArray:
    """`tone_filter`, quickly and roughly."""
    table = _one_period(pulses)
    return np.asarray(table[(turns * table.size + 0.5).astype(np.int64) % table.size])


@lru_cache(maxsize=16)
def _one_period(pulses: int) -> FloatArray:
    return tone_filter(np.linspace(0, 1, _TABLE_STEPS * pulses, endpoint=False), pulses)


def scan_costs(
    problem: Problem, smooth: FloatArray, dips: FloatArray, squares: FloatArray
) -> FloatArray:
    """χ² of L = smooth·dips for each row of dips, from sums that need no copy of the rows."""
    weights, signal = problem.error**-2, problem.signal
    power = squares @ (weights * smooth**2)
    if not problem.free_levels:
        offset, contrast = problem.levels(0, smooth)
        signal = signal - offset
        overlap = dips @ (weights * smooth * signal)
        return np.asarray(weights @ signal**2 - 2 * contrast * overlap + contrast**2 * power)
    signal = signal - np.average(signal, weights=weights)
    overlap, total = dips @ (weights * smooth * signal), dips @ (weights * smooth)
    spread = power - total**2 / weights.sum() + 1e-12 * weights.sum()
    return np.asarray(weights @ signal**2 - overlap**2 / spread)
