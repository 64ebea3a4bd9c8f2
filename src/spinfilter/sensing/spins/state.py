"""The model that is fitted, at one set of parameters.

    signal = offset + contrast·exp(−decay·(τ/τ_max)^exponent)·exp(−strength·line(τ))·Π L_spin(τ)

Here τ is the half spacing plus a delay, which is zero unless the file's times are off by a
constant, and `line` is the decay from a Gaussian noise line of unit variance.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spinfilter.kernels.fitting import Frame, line_sums, spin_product
from spinfilter.model.arrays import FloatArray
from spinfilter.sensing.spins.chart import Chart
from spinfilter.sensing.spins.data import Data, point_noise

# Places in `State.shared`: those common to all traces, then four for each trace.
LARMOR, SHIFT, LOG_WIDTH, STRENGTH, DELAY, COMMON = range(6)
OFFSET, CONTRAST, DECAY, EXPONENT = range(4)

# Even noiseless data is not trusted beyond this fraction of the contrast.
LEAST_NOISE = 2e-3


@dataclass(frozen=True, eq=False)
class Setup:
    """What a fit takes as given.

    Attributes:
        levels: The control's two m, signed so that a nucleus precesses about
            (m·a_perp, Larmor + m·a_par).
        dimension: 2I + 1.
        max_coupling: The largest coupling to look for, Hz.
        held: How many spins, at the head of the list, keep their couplings.
        doubt_delay: Whether the delay, now held, may be set free if the data call for it.
        spans: Each trace's τ_max, s.
        expected, prior_width: Mean and standard deviation of the prior on `State.shared`.
        lowest, highest: Bounds on `State.shared`.
    """

    levels: tuple[float, float]
    dimension: int
    max_coupling: float
    held: int
    doubt_delay: bool
    spans: FloatArray
    expected: FloatArray
    prior_width: FloatArray
    lowest: FloatArray
    highest: FloatArray


@dataclass(frozen=True, eq=False)
class State:
    """Parameters, and the factors of the model at each point of `data`.

    Attributes:
        shared: The Larmor frequency; the bath line's shift from it, the logarithm of its width,
            and its variance; the delay; then each trace's offset, contrast, decay and exponent.
        spins: (a_par, a_perp) in Hz, shaped (spin, 2).
        times: Half spacings with the delay, s.
        weight: 1/σ of each point.
        line: The bath's unit decay, and its slopes by the centre and by ln(width).
    """

    setup: Setup
    data: Data
    shared: FloatArray
    spins: FloatArray
    times: FloatArray
    weight: FloatArray
    product: FloatArray
    line: FloatArray
    envelope: FloatArray

    @property
    def larmor(self) -> float:
        """Hz."""
        return float(self.shared[LARMOR])

    @property
    def chart(self) -> Chart:
        """The coordinates of spins at this Larmor frequency."""
        return Chart(self.larmor, self.setup.levels)

    @property
    def frequencies(self) -> FloatArray:
        """Each spin's mean precession frequency, which places its dips, Hz."""
        return np.abs(self.chart.coordinates(self.spins)[0])

    @property
    def frame(self) -> Frame:
        """What the kernels need to know of the nuclei."""
        return _frame(self.setup, self.larmor)

    @property
    def scales(self) -> FloatArray:
        """Offset, contrast, decay and exponent, shaped (trace, 4)."""
        return self.shared[COMMON:].reshape(-1, 4)

    @cached_property
    def coherence(self) -> FloatArray:
        """L at each point."""
        bath = np.exp(-np.minimum(self.shared[STRENGTH] * self.line[0], 50.0))
        return np.asarray(self.product * self.envelope * bath)

    @cached_property
    def modulation(self) -> FloatArray:
        """The model less its offset, in standard deviations."""
        return self.coherence * self.data.spread(self.scales[:, CONTRAST]) * self.weight

    @cached_property
    def residual(self) -> FloatArray:
        """Data less model, in standard deviations."""
        offset = self.data.spread(self.scales[:, OFFSET])
        return (self.data.signal - offset) * self.weight - self.modulation

    @cached_property
    def misfit(self) -> float:
        """χ², with the priors."""
        pull = (self.shared - self.setup.expected) / self.setup.prior_width
        return float(self.residual @ self.residual + pull @ pull)

    @cached_property
    def unexplained(self) -> FloatArray:
        """Each trace's residual variance over that of its white part: 1 if only noise is left."""
        ratios = np.ones(len(self.data.patterns))
        for trace, _, part in self.data.traces():
            residual = self.residual[part]
            white = max(point_noise(residual), LEAST_NOISE * self.weight[part].mean())
            ratios[trace] = np.mean(residual**2) / white**2
        return ratios

    @property
    def variance_ratio(self) -> float:
        """The mean of `unexplained` over all points."""
        return float(self.unexplained @ self.data.counts / len(self.times))

    def factor(self, spins: FloatArray) -> FloatArray:
        """The coherence that `spins` alone would give at each point."""
        return _product(self.data, self.times, self.frame, spins)

    def exchanged(self, old: list[int], new: FloatArray) -> "State":
        """Without the spins at the places `old`, and with `new` ones at the end of the list."""
        product = self.product / self.factor(self.spins[old]) if old else self.product
        spins = np.concatenate([np.delete(self.spins, old, axis=0), new])
        return replace(self, spins=spins, product=product * self.factor(new))

    def reweighted(self) -> "State":
        """With each trace's σ scaled to its residual."""
        data = self.data
        squares = (self.residual / self.weight / data.error) ** 2
        freedom = max(0.5, 1 - (self.spins.size + len(self.shared)) / len(squares))
        mean = np.bincount(data.owner, squares, len(data.patterns)) / np.maximum(data.counts, 1)
        sigma = data.error * data.spread(np.sqrt(mean / freedom))
        return replace(self, weight=1 / np.maximum(sigma, LEAST_NOISE))


def evaluate(
    setup: Setup,
    data: Data,
    shared: FloatArray,
    spins: FloatArray,
    weight: FloatArray | None = None,
) -> State:
    """The state with these parameters, computed afresh."""
    line, envelope = np.empty((3, len(data.times))), data.background.copy()
    centre, width = shared[LARMOR] + shared[SHIFT], np.exp(shared[LOG_WIDTH])
    times = np.maximum(data.times + shared[DELAY], 0.0)
    for trace, pattern, part in data.traces():
        sums = np.empty((3, part.stop - part.start))
        line_sums(centre, width, times[part], *pattern.autocorrelation, sums)
        sums[1] -= 2 * sums[0] / centre
        # The filter's 1/f² is taken at the centre, since the line is narrow.
        line[:, part] = sums / (2 * centre**2)
        decay, exponent = shared[COMMON:].reshape(-1, 4)[trace, DECAY:]
        envelope[part] *= np.exp(-decay * (times[part] / setup.spans[trace]) ** exponent)
    product = _product(data, times, _frame(setup, shared[LARMOR]), spins)
    weight = 1 / data.error if weight is None else weight
    return State(setup, data, shared, spins, times, weight, product, line, envelope)


def _frame(setup: Setup, larmor: float) -> Frame:
    return float(larmor), *setup.levels, float(setup.dimension)


def _product(data: Data, times: FloatArray, frame: Frame, spins: FloatArray) -> FloatArray:
    out = np.ones(len(data.times))
    for _, pattern, part in data.traces():
        spin_product(spins, frame, times[part], pattern.pulses, pattern.packed, out[part])
    return out
