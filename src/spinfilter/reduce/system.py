"""A centre in a lab, as the sum of its effects."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.couplings import NO_PAIRS, Pairs
from spinfilter.model.noise import NoiseSpectrum
from spinfilter.model.pulse import MAX_SPREAD, Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.model.setup import SetupInUse
from spinfilter.model.train import Tones, Train
from spinfilter.reduce.bath import BathViews
from spinfilter.reduce.effect import Effect, Exchange
from spinfilter.reduce.nuclei import Nuclei
from spinfilter.reduce.operators import embedded, hamiltonians
from spinfilter.reduce.population import PopulationViews

# An imaginary part below this, in Hz, is a rounding error.
_REAL = 1e-4


@dataclass(frozen=True)
class System:
    """What the methods evolve. Each of its parts is that of `Effect`, summed over `effects`.

    Code above `evolve` passes it on, at most with fewer spins or parts, and reads none of them.

    Attributes:
        still: Whether its nuclei are `Nuclei.stilled`.
    """

    register: Register
    setup: SetupInUse
    effects: tuple[type[Effect], ...]
    still: bool = False

    def without(self, *parts: str) -> "System":
        """The system without the effects that have any of these parts."""
        return self.having(effect for effect in self.effects if effect.parts.isdisjoint(parts))

    def keeping(self, *parts: str) -> "System":
        """The system without the effects that have any other part."""
        return self.having(effect for effect in self.effects if effect.parts.issubset(parts))

    def only(self, spins: Iterable[int]) -> "System":
        """The system with the spins at these places alone, in this order."""
        names = self.register.names
        return replace(self, register=self.register.only(names[index] for index in spins))

    def having(self, effects: Iterable[type[Effect]]) -> "System":
        """The system with these of its effects alone."""
        kept = tuple(effects)
        return self if kept == self.effects else replace(self, effects=kept)

    @cached_property
    def _stated(self) -> list[Effect]:
        return [effect(self.register, self.setup) for effect in self.effects]

    def check(self) -> None:
        """Refuse an effect that cannot be modelled as it is stated."""
        for effect in self._stated:
            effect.check()

    def remarks(self, train: Train | None = None, *, pulses: int = 0) -> list[str]:
        """What users should know of the model: in general, for this train or so many pulses."""
        count, found = max(pulses, train.sequence.pulses if train else 0), [*self.register.caveats]
        for effect in self._stated:
            found += effect.remarks(train) + effect.remarks_on_count(count)
        return found

    @cached_property
    def nuclei(self) -> Nuclei:
        """The listed spins, each on its own."""
        levels = {at: own for effect in self._stated for at, own in effect.levels().items()}
        nuclei = Nuclei.of(self.register, levels)
        return nuclei.stilled() if self.still else nuclei

    @cached_property
    def stilled(self) -> "System":
        """The system in which spins that do more than rotate only detune the control."""
        return replace(self, still=True) if self.nuclei.matrices else self

    @cached_property
    def pairs(self) -> Pairs:
        """Their couplings."""
        return reduce(Pairs.plus, [p for e in self._stated if (p := e.pairs())] or [NO_PAIRS])

    @cached_property
    def mediated(self) -> dict[tuple[int, int], ComplexArray]:
        """The pairs of which `pairs` holds only a summary."""
        return {pair: h for effect in self._stated for pair, h in effect.mediated().items()}

    @cached_property
    def dense_terms(self) -> dict[tuple[int, ...], ComplexArray]:
        """The parts of H/h that no vector holds, in the dressed frames, by their spins' places."""
        alone = (((at,), own.levels) for at, own in self.nuclei.matrices.items())
        return dict([*alone, *self.mediated.items()])

    def together(self, spins: list[int]) -> ComplexArray:
        """H/h of spins at rising places, shaped (control level, state, state), real if it can be.

        It is in their dressed frames.
        """
        nuclei, listed = self.nuclei, self.without("mediated").pairs
        vectors, sizes = nuclei.undressed.copy(), nuclei.dimensions[spins].tolist()
        vectors[list(nuclei.matrices)] = 0
        frames = nuclei.frames[spins]
        given = vectors, nuclei.dimensions, listed, np.array([spins]), frames.swapaxes(1, 2)
        total = hamiltonians(*given)[0] + 0j
        for members, matrices in self.dense_terms.items():
            if set(members) <= set(spins):
                total += embedded(matrices, list(map(spins.index, members)), sizes)
        return np.asarray(total if abs(total.imag).max() > _REAL else total.real)

    @cached_property
    def shifts(self) -> FloatArray:
        """The variances of their shifts, Hz²."""
        none = np.zeros(len(self.register.spins))
        return np.asarray(sum((effect.shifts() for effect in self._stated), none))

    @cached_property
    def errors(self) -> FloatArray:
        """Their covariances of the field, a_par and a_perp, shaped (spin, 3, 3)."""
        none = np.zeros((len(self.register.spins), 3, 3))
        return np.asarray(sum((effect.errors() for effect in self._stated), none))

    @cached_property
    def population(self) -> PopulationViews | None:
        """The other centres that this one may be."""
        return next(filter(None, (effect.population() for effect in self._stated)), None)

    @cached_property
    def bath(self) -> BathViews | None:
        """The nuclei that are not listed."""
        return next(filter(None, (effect.bath() for effect in self._stated)), None)

    @cached_property
    def spectra(self) -> tuple[NoiseSpectrum, ...]:
        """The classical noise on the control."""
        return tuple(spectrum for effect in self._stated for spectrum in effect.spectra())

    @cached_property
    def decays(self) -> bool:
        """Whether anything but the listed nuclei can cost the control its coherence."""
        parts = {"spectra", "bath", "detuning_spread", "dephasing", "exchange"}
        return any(parts & effect.parts for effect in self.effects)

    def dephasing(self, sequence: Sequence, scales: ArrayLike = 1.0) -> FloatArray:
        """−ln L that is in no spectrum, for the sequence stretched by each of `scales`."""
        each = (effect.dephasing(sequence) for effect in self._stated)
        return np.asarray(sum(decay * np.power(scales, power) for decay, power in each if decay))

    @cached_property
    def exchange(self) -> Exchange:
        """How the electron's populations relax."""
        return next(filter(None, (effect.exchange() for effect in self._stated)), Exchange(0.0, 2))

    @cached_property
    def detuning_spread(self) -> float:
        """σ of the static detuning that dephases the control and is in no spectrum, Hz."""
        return math.hypot(*(effect.detuning_spread() for effect in self._stated))

    @property
    def bath_detuning(self) -> float:
        """σ of the static detuning that the bath gives the control, Hz."""
        return self.bath.detuning if self.bath else 0.0

    @cached_property
    def pulse(self) -> Pulse | None:
        """The real π pulse, with the spreads of all that disturbs it, or None if there is none."""
        if not (pulse := next(filter(None, (effect.pulse() for effect in self._stated)), None)):
            return None
        detuning = math.hypot(self.detuning_spread, *(e.pulse_detuning() for e in self._stated))
        amplitude = math.hypot(*(effect.amplitude_spread() for effect in self._stated))
        return replace(pulse, amplitude_spread=amplitude, detuning_spread=min(detuning, MAX_SPREAD))

    def coil(self, gamma: float) -> float:
        """The Rabi frequency of a nucleus of this γ, over the one that a segment states."""
        return self.setup.rf_amplitude * gamma / self.setup.rf_gamma if self.setup.rf_gamma else 0.0

    def coils(self, index: int, azimuths: ArrayLike, line: int | None = None) -> FloatArray:
        """The coil's field on a spin in its dressed frame, in that unit, for each direction.

        It is shaped (..., control level, 3), and is for its qubit unless `line` names another.
        """
        nuclei, axial = self.nuclei, self.setup.axial or 0.0
        moments = nuclei.moments(index)[nuclei.qubit_row(index) if line is None else line]
        field = np.stack(
            [np.cos(azimuths), np.sin(azimuths), np.full(np.shape(azimuths), axial)], -1
        )
        return np.asarray(np.einsum("...a,lab->...lb", self.coil(1.0) * field, moments))

    def stated_coils(self, index: int) -> FloatArray:
        """`coils` in the direction that the spin states. An unknown one is taken as zero."""
        return self.coils(index, self.register.spins[index].rf_azimuth or 0.0)

    def phases(self, tones: Tones) -> list[tuple[ComplexArray, float]]:
        """The angles by which RF segments turn the control, with their factors."""
        return [phase for effect in self._stated for phase in effect.phases(tones)]

    def drifts(self, train: Train, amplitudes: ArrayLike = 1.0) -> FloatArray:
        """The control's z rotation by the RF in each of a train's waits, shaped (wait, ...), rad.

        Args:
            amplitudes: Further factors on the radio frequency, which give the last axes.
        """
        drifts = np.zeros((train.sequence.pulses + 1, *np.shape(amplitudes)))
        if train.rf:
            tones, waits = train.tones()
            rabis = np.multiply.outer(amplitudes, tones.rabi)
            for angles, factor in self.phases(tones._replace(rabi=rabis)):
                np.add.at(drifts, waits, factor * np.moveaxis(angles.real, -1, 0))
        return drifts

    def net_drift(self, train: Train, amplitudes: ArrayLike = 1.0) -> FloatArray:
        """What the echoes leave of `drifts`: the phase that the second level gains, rad."""
        drifts = self.drifts(train, amplitudes)
        return np.asarray(drifts[::2].sum(axis=0) - drifts[1::2].sum(axis=0))
