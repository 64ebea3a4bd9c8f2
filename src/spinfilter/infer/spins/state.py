"""The model that is fitted, at one set of parameters.

    signal = offset + contrast·exp(−decay·(t/t_max)^exponent)·exp(−strength·line)·sources·Π L_spin

Here t is the duration, and `line` is the decay from a Gaussian noise line of unit variance. All
half spacings have a delay added, which is zero unless the file's times are off by a constant.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from spinfilter.evolve.signal import Species
from spinfilter.infer.posterior.evidence import noise_cost
from spinfilter.infer.posterior.parameters import Parameters
from spinfilter.infer.spins.chart import Chart
from spinfilter.infer.spins.data import Data, point_noise
from spinfilter.infer.spins.setup import (
    COMMON,
    CONTRAST,
    DECAY,
    DELAY,
    LARMOR,
    LOG_WIDTH,
    OFFSET,
    SHIFT,
    STRENGTH,
    Drive,
    Setup,
    place_of,
)
from spinfilter.infer.spins.sources import Source
from spinfilter.model.arrays import FloatArray

# Even noiseless data is not trusted beyond this fraction of the contrast.
LEAST_NOISE = 2e-3
_CHANCE = 4.0  # Times the root of the points: how far chance takes χ² past the white noise's.


@dataclass(frozen=True, eq=False)
class State:
    """Parameters, and the factors of the model at each point of `data`.

    Attributes:
        values: The Larmor frequency; the bath line's shift from it, the logarithm of its width,
            and its variance; the delay; then each trace's offset, contrast, decay and exponent;
            then each source's values.
        spins: (a_par, a_perp) in Hz, shaped (spin, 2).
        times: Half spacings with the delay, s.
        weight: 1/σ of each point.
        line: The bath's unit decay, and its slopes by the centre and by ln(width).
        product: The coherence of all spins under instantaneous pulses.
        envelope: The decay times the sources' coherence.
    """

    setup: Setup
    data: Data
    values: FloatArray
    spins: FloatArray
    times: FloatArray
    weight: FloatArray
    product: FloatArray
    line: FloatArray
    envelope: FloatArray

    @property
    def parameters(self) -> Parameters:
        """The names, priors and bounds of `values`."""
        return self.setup.parameters

    @property
    def larmor(self) -> float:
        """Hz."""
        return float(self.values[LARMOR])

    @property
    def chart(self) -> Chart:
        """The coordinates of spins at this Larmor frequency."""
        return Chart(self.larmor, self.setup.levels)

    @property
    def frequencies(self) -> FloatArray:
        """Each spin's mean precession frequency, which places its dips, Hz."""
        return np.abs(self.chart.coordinates(self.spins)[0])

    @property
    def bath_coupling(self) -> float:
        """The root of the sum of the bath's a_perp², Hz."""
        return float(self.values[STRENGTH] ** 0.5 / self.setup.line_scales[0])

    @property
    def species(self) -> Species:
        """The nuclei that are looked for, at this Larmor frequency."""
        return Species(self.larmor, self.setup.levels, self.setup.dimension)

    @property
    def real_pulses(self) -> Drive:
        """The drive, of a state that is known to have one."""
        return cast(Drive, self.setup.drive)

    @property
    def scales(self) -> FloatArray:
        """Offset, contrast, decay and exponent, shaped (trace, 4)."""
        return self.values[COMMON : COMMON + 4 * len(self.setup.spans)].reshape(-1, 4)

    @property
    def at_scale_bound(self) -> bool:
        """Whether an offset or a contrast is as extreme as any real signal's."""
        offsets, contrasts = map(self.setup.places, (OFFSET, CONTRAST))
        given = self.parameters
        low, high = (
            given.free & (self.values <= given.lowest),
            given.free & (self.values >= given.highest),
        )
        return bool(low[offsets].any() or high[contrasts].any())

    @cached_property
    def fading(self) -> FloatArray:
        """All factors of L but the spins'."""
        bath = np.exp(-np.minimum(self.values[STRENGTH] * self.line[0], 50.0))
        return np.asarray(self.envelope * bath)

    @cached_property
    def coherence(self) -> FloatArray:
        """L at each point."""
        return (self.product + self.data.correction) * self.fading

    @cached_property
    def gain(self) -> FloatArray:
        """By how many standard deviations the model rises with the spins' coherence."""
        return self.fading * self.data.spread(self.scales[:, CONTRAST]) * self.weight

    @cached_property
    def modulation(self) -> FloatArray:
        """The part of the model that has each spin's L as a factor, in standard deviations."""
        return self.product * self.gain

    @cached_property
    def residual(self) -> FloatArray:
        """Data less model, in standard deviations."""
        offset = self.data.spread(self.scales[:, OFFSET])
        left = (self.data.signal - offset) * self.weight - self.modulation
        return left - self.data.correction * self.gain if self.setup.drive else left

    @cached_property
    def pulls(self) -> FloatArray:
        """How many standard deviations each of `values` is from what was expected."""
        return self.parameters.pulls(self.values)

    @cached_property
    def misfit(self) -> float:
        """χ², with the priors."""
        return float(self.residual @ self.residual + self.pulls @ self.pulls)

    @cached_property
    def _squares(self) -> FloatArray:
        """Each trace's χ² for the data's own error bars."""
        squares = (self.residual / self.weight / self.data.error) ** 2
        return np.asarray(np.bincount(self.data.owner, squares, len(self.data.patterns)), float)

    @cached_property
    def fit_cost(self) -> float:
        """−2·ln of the likelihood, with each trace's noise at its best."""
        data = self.data
        return float(noise_cost(self._squares, data.counts, LEAST_NOISE / data.usual_errors).sum())

    @cached_property
    def unexplained(self) -> FloatArray:
        """Each trace's residual variance over that of its white part: 1 if only noise is left.

        A missing spin whose fringes are finer than the steps looks white too, but is too large.
        """
        ratios = np.ones(len(self.data.patterns))
        for trace, _, part in self.data.traces():
            residual, unit = self.residual[part], self.weight[part].mean()
            white = min(point_noise(residual), self.data.noisiest[trace] * unit)
            white = max(white, LEAST_NOISE * unit)
            ratios[trace] = np.mean(residual**2) / white**2
        return ratios

    @property
    def variance_ratio(self) -> float:
        """The mean of `unexplained` over all points."""
        return float(self.unexplained @ self.data.counts / len(self.times))

    @property
    def share_left(self) -> float:
        """The share of the signal's variance that the model leaves, noise included."""
        return float(np.var(self.residual / self.weight) / (np.var(self.data.signal) + 1e-300))

    @property
    def faults(self) -> float:
        """The part of χ² that is clearly more than noise."""
        size = len(self.times)
        return max(size * (1 - 1 / max(self.variance_ratio, 1)) - _CHANCE * size**0.5, 0.0)

    def resonances(self, place: int) -> float:
        """How many of a spin's dips the data hold, with the faint ones counting for less."""
        order = np.floor(2 * self.frequencies[place] * self.times).astype(int)
        # A sweep of the pulse count stays on one dip, and must not outweigh the others.
        weights = np.where(self.data.swept, 1e-9, 1.0) * self.power(self.spins[[place]])
        power = np.bincount(order - order.min(), weights)
        return float(power.sum() ** 2 / (power @ power))

    def factor(self, spins: FloatArray) -> FloatArray:
        """The coherence that `spins` alone would give at each point."""
        return _product(self.data, self.times, self.species, spins)

    def source_factor(self, source: Source, values: FloatArray) -> FloatArray:
        """The coherence that a source with these values would give at each point."""
        return source.coherence(values, self.larmor, self.data, self.times)

    def power(self, spins: FloatArray) -> FloatArray:
        """What χ² would gain at each point without some of its `spins`, before any refit."""
        return (self.modulation * (1 - 1 / self.factor(spins))) ** 2 + 1e-100

    def on(self, data: Data) -> "State":
        """The same parameters on other points."""
        return evaluate(self.setup, data, self.values, self.spins).reweighted()

    def under(self, setup: Setup) -> "State":
        """The same parameters with other priors, bounds or sources. A new one is at its start."""
        values = np.append(self.values[: len(setup.start)], setup.start[len(self.values) :])
        return evaluate(setup, self.data, setup.parameters.inside(values), self.spins, self.weight)

    def at_larmor(self, larmor: float) -> "State":
        """In another field, with the free spins' dips where they were. It is not evaluated."""
        values, spins, held = self.values.copy(), self.spins.copy(), self.setup.held
        values[LARMOR], frequencies = larmor, self.chart.coordinates(spins)[0]
        moved = replace(self.chart, larmor=larmor).at_frequency(spins, frequencies)
        spins[held:] = np.copysign(moved, np.column_stack([moved[:, 0], spins[:, 1]]))[held:]
        return replace(self, values=values, spins=spins)

    def driven(self, drive: Drive) -> "State":
        """With other real pulses, whose correction is yet to be taken."""
        return replace(self, setup=replace(self.setup, drive=drive))

    def exchanged(self, old: list[int], new: FloatArray) -> "State":
        """Without the spins at the places `old`, and with `new` ones at the end of the list."""
        product = self.product / self.factor(self.spins[old]) if old else self.product
        spins = np.concatenate([np.delete(self.spins, old, axis=0), new])
        return replace(self, spins=spins, product=product * self.factor(new))

    def reweighted(self) -> "State":
        """With each trace's σ scaled to its residual."""
        data = self.data
        freedom = max(0.5, 1 - (self.spins.size + len(self.values)) / len(self.times))
        mean = self._squares / np.maximum(data.counts, 1)
        sigma = data.error * data.spread(np.sqrt(mean / freedom))
        return replace(self, weight=1 / np.maximum(sigma, LEAST_NOISE))


def evaluate(
    setup: Setup,
    data: Data,
    values: FloatArray,
    spins: FloatArray,
    weight: FloatArray | None = None,
) -> State:
    """The state with these parameters, computed afresh."""
    centre, width = values[LARMOR] + values[SHIFT], np.exp(values[LOG_WIDTH])
    times = np.maximum(data.times + values[DELAY], 0.0)
    line = data.line_decay(centre, width, times, revivals=setup.revivals)
    envelope = np.empty(len(times))
    for trace, _, part in data.traces():
        decay, exponent = values[place_of(trace, DECAY) :][:2]
        fraction = times[part] * data.lengths[part] / setup.spans[trace]
        envelope[part] = np.exp(-decay * fraction**exponent)
    for source, places in zip(setup.sources, setup.source_places, strict=True):
        # Kept off zero, so that it divides out.
        envelope *= source.coherence(values[places], values[LARMOR], data, times) + 1e-30
    species = Species(float(values[LARMOR]), setup.levels, setup.dimension)
    product = data.background * _product(data, times, species, spins)
    weight = 1 / data.error if weight is None else weight
    return State(setup, data, values, spins, times, weight, product, line, envelope)


def _product(data: Data, times: FloatArray, species: Species, spins: FloatArray) -> FloatArray:
    out = np.ones(len(data.times))
    for trace, _, part in data.traces():
        species.multiply(spins, data.played(trace, part, times[part]), out[part])
    return out
