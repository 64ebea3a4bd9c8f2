"""What a register leaves open, and how strongly each of some sequences shows it.

Each unknown is scaled to a variance of one. Nuclei that no measurement has shown yet are too many
for that, and a sample of them stands for all.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from spinfilter.evolve.method import Accuracy
from spinfilter.evolve.signal import Species, signal
from spinfilter.infer.plan.allocation import spread_over
from spinfilter.infer.plan.crystal import LISTED, Crystal, Lines
from spinfilter.infer.spins.known import known_parts
from spinfilter.infer.spins.prior import NATURAL
from spinfilter.infer.spins.start import axes_tilt, couplings_of, turned, without_decays
from spinfilter.model.arrays import FloatArray
from spinfilter.model.centres import NITROGEN
from spinfilter.model.measurement import Trace
from spinfilter.model.noise import MAX_FREQUENCY
from spinfilter.model.population import Alternative, Unseen
from spinfilter.model.register import Register, Spin
from spinfilter.model.sequence import Sequence
from spinfilter.model.setup import Setup, SetupInUse
from spinfilter.model.spin import independent_errors
from spinfilter.reduce import System, reduce

FOUND = 2 * LISTED  # The χ² at which the other doubts about a spin fade as well.
_DRAWS = 4  # Centres from the posterior, so that a plan covers wherever a dip may be.
_NUCLEI, _MOST_SPINS, _MOST_ALTERNATIVES = 800, 40, 40
_SETTLED = 8.0  # The wrong one of two hypotheses wins with a chance below exp(−χ²/8).
# How little a fit knows of a new trace's contrast and decay, and of one that rounds have begun.
_NEW_TRACE, _OLD_TRACE = 0.5, 0.1
# A register gives no errors for an alternative's spins. These are those of a barely listed one.
_FAINT_A_PAR, _FAINT_A_PERP = 500.0, 0.15
_LISTED_WITHIN = 0.3  # Of the longest duration. A line that is listed was resolved somehow.
_CHUNK = 200  # Measured points that are set against the whole crystal at once.
# −ln L at the longest duration, for so many pulses.
_DECAYS, _USUAL_DECAY, _USUAL_PULSES = np.geomspace(0.05, 3000, 60), 0.5, 32


class Sensitivity(NamedTuple):
    """At each of some points: the L to expect, and what changes it.

    Attributes:
        slopes: Shaped (draw, unknown, point). The unknowns are each spin's a_perp, then each one's
            frequency, each alternative, the field, the contrast, and the trace's own decay.
        dips: The square of what each unseen nucleus would add, shaped (nucleus, point).
    """

    coherence: FloatArray
    slopes: FloatArray
    dips: FloatArray


@dataclass(frozen=True, eq=False)
class OpenQuestions:
    """All that is open about a register. The seed fixes the samples.

    Attributes:
        measured: The traces of the rounds that went into the register, if they are known.
        longest: The duration that no sequence may pass, s.
    """

    register: Register
    unseen: Unseen
    setup: Setup
    measured: tuple[Trace, ...]
    longest: float
    seed: int

    @property
    def is_new(self) -> bool:
        """Whether nothing has been measured."""
        return self.unseen.a_perp == MAX_FREQUENCY

    @cached_property
    def crystal(self) -> Crystal:
        """The prior."""
        species = Species.of(self.register, self.unseen.isotope)
        return Crystal(species, replace(NATURAL, scale=self.unseen.scale), self.seed)

    @cached_property
    def spins(self) -> list[Spin]:
        """The listed ones that a fit varies, with their couplings along and across the field."""
        plain = (spin for spin in self.register.spins if not spin.hyperfine_tensor)
        few = sorted(plain, key=lambda spin: -spin.a_perp)[:_MOST_SPINS]
        known = self.register.only(spin.name for spin in few)
        return list(known_parts(known, (), self.unseen.isotope, None)["started"])

    @cached_property
    def steps(self) -> FloatArray:
        """The `independent_errors` of those."""
        return independent_errors(self.spins, self.register.field_error)

    @cached_property
    def alternatives(self) -> list[Alternative]:
        """The likeliest of those that concern only `spins`."""
        names = {spin.name for spin in self.spins}
        valid = (each for each in self.register.alternatives if names.issuperset(each.replaces))
        return sorted(valid, key=lambda each: -each.probability)[:_MOST_ALTERNATIVES]

    @cached_property
    def nuclei(self) -> tuple[Lines, float]:
        """Equally likely nuclei that could yet be found, and how many each one stands for."""
        crystal = self.crystal
        had = np.zeros(len(crystal.numbers)) if self.measured else crystal.seen(self.unseen.a_perp)
        for trace, expected in zip(self.measured, self._expected, strict=True):
            sequence = cast(Sequence, trace.sequence)
            times, repeats = np.unique(trace.half_spacing, return_inverse=True)
            left = expected * self._envelope(sequence.pulses, trace.duration)
            power = np.bincount(repeats, (left / np.asarray(trace.error)) ** 2)
            for part in (slice(at, at + _CHUNK) for at in range(0, len(times), _CHUNK)):
                dips = 1 - crystal.species.each(crystal.nuclei.spins, sequence, times[part])
                resolved = crystal.resolved(crystal.nuclei, sequence, times[part])
                had += (dips**2 * resolved) @ power[part]
        numbers = crystal.numbers * np.exp(-had / FOUND) * (crystal.nuclei.needed < self.longest)
        chosen = spread_over(numbers, _NUCLEI)
        return Lines(*(each[chosen] for each in crystal.nuclei)), float(numbers.sum() / _NUCLEI)

    def sensitivity(self, sequence: Sequence, scales: FloatArray) -> Sensitivity:
        """Of a sequence at these scales."""
        species, (drawn, added) = self.crystal.species, self._draws
        own = species.each(drawn, sequence, scales) + 1e-30
        ratios = [species.each(drawn + step, sequence, scales) / own for step in self.steps[1:]]
        for each, spins in zip(self.alternatives, added, strict=True):
            lost = own[:, self._places(each)].prod(axis=1)
            ratio = species.each(spins, sequence, scales).prod(axis=1) / lost
            ratios.append(1 + (ratio[:, None] - 1) / _SETTLED**0.5)
        here, there = (_coherence(system, sequence, scales) for system in self._others)
        total = here * own.prod(axis=1)
        resolved = self.crystal.resolved(self._lines, sequence, scales)
        slopes = total[:, None] * (np.concatenate(ratios, axis=1) - 1) * resolved**0.5
        moved = Species.of(self._others[1].register, self.unseen.isotope)
        by_field = there * moved.each(drawn + self.steps[0], sequence, scales).prod(axis=1) - total
        by_contrast = total * (_OLD_TRACE if self.measured else _NEW_TRACE)
        by_decay = by_contrast * sequence.duration * scales / self.longest
        slopes = np.hstack([slopes, np.stack([by_field, by_contrast, by_decay], axis=1)])

        nuclei, number = self.nuclei
        depths = 1 - species.each(nuclei.spins, sequence, scales)
        kept = self._envelope(sequence.pulses, sequence.duration * scales)
        kept = kept * self._through_pulses(sequence, scales)
        # Unseen nuclei come at random, and lower what all else shows by this on average.
        left = kept * np.exp(-number * (depths * (2 - depths)).sum(axis=0) / 2)
        dips = np.mean((left * total) ** 2, axis=0) * depths**2
        dips *= self.crystal.resolved(nuclei, sequence, scales)
        expected = kept * total.mean(axis=0) * np.exp(-number * depths.sum(axis=0))
        return Sensitivity(expected, left * slopes, dips)

    def _envelope(self, pulses: int, durations: FloatArray) -> FloatArray:
        return np.asarray(self._envelopes(pulses, durations)[self._decay])

    def _envelopes(self, pulses: int, durations: FloatArray) -> FloatArray:
        """Decays that a register may lack: from white noise, and then from slow noise."""
        shares = durations / self.longest
        shapes = np.array([shares, shares**3 * (_USUAL_PULSES / pulses) ** 2])
        return np.exp(-shapes[:, None] * _DECAYS[:, None]).reshape(-1, len(durations))

    @cached_property
    def _decay(self) -> int:
        """The likeliest of those. Before any data, it is a slight one from white noise."""
        costs = np.tile(np.log(_DECAYS / _USUAL_DECAY) ** 2, 2)
        for trace, expected in zip(self.measured, self._expected, strict=True):
            models = expected * self._envelopes(trace.pulses or 1, trace.duration)
            costs += (((trace.signal - models) / np.asarray(trace.error)) ** 2).sum(axis=1)
        return int(costs.argmin())

    @cached_property
    def _expected(self) -> list[FloatArray]:
        """The register's L at the measured points."""
        found = []
        for trace in self.measured:
            sequence, times = cast(Sequence, trace.sequence), trace.half_spacing
            own = self.crystal.species.each(couplings_of(self.spins), sequence, times).prod(axis=0)
            rest = _coherence(self._others[0], sequence, times)
            found.append(own * rest * self._through_pulses(sequence, times))
        return found

    def _through_pulses(self, sequence: Sequence, scales: FloatArray) -> FloatArray | float:
        """What real pulses leave of the signal, with a nitrogen that only detunes them."""
        register, pulse = self.register, self.setup.pulse
        if pulse is None:
            return 1.0
        own = [spin for spin in register.spins if spin.isotope in NITROGEN][:1]
        still = [Spin(spin.name, spin.a_par, 0.0, isotope=spin.isotope) for spin in own]
        bare = Register(register.field, register.control, still, electron=register.electron)
        return signal(reduce(without_decays(bare), SetupInUse(pulse)), sequence)(scales).value

    @cached_property
    def _others(self) -> tuple[System, System]:
        """All but `spins`, at the register's field and one error above it."""
        names = {spin.name for spin in self.spins}
        rest = self.register.only(name for name in self.register.names if name not in names)
        return reduce(rest), reduce(replace(rest, field=rest.field + rest.field_error))

    @cached_property
    def _draws(self) -> tuple[FloatArray, list[FloatArray]]:
        """The couplings of `spins` and of each alternative's own, shaped (draw, spin, 2)."""
        random = np.random.default_rng([self.seed, 1])

        def normal(size: int) -> FloatArray:
            half = random.standard_normal((_DRAWS // 2, size, 2))
            return np.concatenate([half, -half])

        drawn = np.einsum("dsk,ksc->dsc", normal(len(self.spins)), self.steps[1:])
        added = [
            spins + normal(len(spins)) * (spins * [0, _FAINT_A_PERP] + [_FAINT_A_PAR, 0])
            for spins in map(self._added, self.alternatives)
        ]
        return couplings_of(self.spins) + drawn, added

    @cached_property
    def _lines(self) -> Lines:
        """Those that show the unknowns, but for the last three."""
        listed = couplings_of(self.spins)
        disputed = (
            np.vstack([listed[self._places(each)], self._added(each)])[:1]
            for each in self.alternatives
        )
        spins, needed = self.crystal.lines(np.concatenate([listed, listed, *disputed]))
        return Lines(spins, np.minimum(needed, _LISTED_WITHIN * self.longest))

    def _places(self, alternative: Alternative) -> list[int]:
        return [at for at, spin in enumerate(self.spins) if spin.name in alternative.replaces]

    def _added(self, alternative: Alternative) -> FloatArray:
        tilt = axes_tilt(self.register)
        return couplings_of([turned(spin, -tilt) for spin in alternative.spins])


def _coherence(system: System, sequence: Sequence, scales: FloatArray) -> FloatArray:
    return signal(system, sequence, accuracy=Accuracy.QUICK)(scales).value
