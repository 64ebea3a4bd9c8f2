"""Things other than the spins looked for that make dips: the own nitrogen, and other isotopes.

A source multiplies the coherence by a factor with a few parameters of its own, which are fitted
with the rest. Its frequencies follow from the field, so it cannot fit just any dip.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from spinfilter.evolve.signal import LoneSpin
from spinfilter.infer.posterior.parameters import Prior
from spinfilter.infer.spins.data import Data
from spinfilter.model.arrays import FloatArray
from spinfilter.model.centres import CENTRES, completed_nitrogen, is_nv
from spinfilter.model.electron import Electron
from spinfilter.model.errors import InputError
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.noise import GaussianLineNoise
from spinfilter.model.quantities import tesla
from spinfilter.model.register import Register, Spin, may_be_nv

NV = CENTRES["NV-14N"].electron
NITROGENS = {own.isotope: own for electron, own in CENTRES.values() if own and is_nv(electron)}

# −2·ln of how often a scan shows each. Protons cover every surface; the others are in some samples.
_NITROGEN_RARITY = 3.0
_RARITIES = {"1H": 3.0, "19F": 9.0, **dict.fromkeys(("2H", "11B", "13C", "29Si", "31P"), 15.0)}
_TILTS = math.radians(0.2), math.radians(30)  # From no visible dip to a very dim centre.
_LINE_DEPTHS = 0.08, 0.16, 0.32, 0.64, 1.5  # rms·duration, from a faint dip to a full one.
_LINE_WIDTH = 5e3  # Hz. Solids reach five times this, and thin films of liquid a fifth.


@dataclass(frozen=True)
class NitrogenSource:
    """The centre's own nitrogen. Its values are the tilt, a_par, and for 14N the quadrupole.

    Attributes:
        spin: The nitrogen as it is expected, with its whole tensor.
        tesla: The field for each Hz of the fit's Larmor frequency.
    """

    spin: Spin
    tesla: float
    control: str = "0,-1"
    electron: Electron = NV

    rarity = _NITROGEN_RARITY
    # How well its frequencies are known in advance, and whether the field's error adds to that.
    spread, follows_field = 0.007, False

    @property
    def isotope(self) -> str:
        """14N or 15N."""
        return self.spin.isotope

    @property
    def priors(self) -> dict[str, Prior]:
        """One for each value."""
        own = {"a_par": self.spin.a_par, "quadrupole": self.spin.quadrupole}
        constants = {name: Prior(x, self.spread * abs(x)) for name, x in own.items() if x}
        return {"tilt": Prior(0.0, 0.2, 1e-4, 0.8)} | constants

    def starts(self, stretch: float, larmor: float, data: Data) -> list[FloatArray]:
        """Values from weak to strong, with the frequencies about `stretch` times the usual."""
        constants = [stretch * prior.mean for prior in self.priors.values()][1:]
        # With more pulses, the signal has more fringes as the tilt grows.
        tilts = np.geomspace(*_TILTS, 12 + min(data.most_pulses, 128) * 3 // 4)
        return list(np.column_stack(np.broadcast_arrays(tilts, *constants)))

    def frequencies(self, values: FloatArray, larmor: float) -> FloatArray:
        """The mean frequencies that place its dips, Hz."""
        try:
            return self._nitrogen(values, larmor).frequencies()
        except InputError:
            return np.empty(0)

    def coherence(
        self, values: FloatArray, larmor: float, data: Data, times: FloatArray
    ) -> FloatArray:
        """L at each point. It is 1 where the control's levels cross, which no lab works at."""
        found = np.ones(len(times))
        try:
            nitrogen = self._nitrogen(values, larmor)
            for pattern, points in data.groups:
                found[points] = nitrogen.coherence(pattern.sequence, times[points])
        except InputError:
            pass
        return found

    def _nitrogen(self, values: FloatArray, larmor: float) -> LoneSpin:
        return _lone_nitrogen(self, larmor, *values.tolist())


# A step in the delay or in a trace's decay asks for the same nitrogen again, as do all rounds.
@lru_cache(maxsize=4096)
def _lone_nitrogen(source: NitrogenSource, larmor: float, tilt: float, *values: float) -> LoneSpin:
    field, spins = tesla.stated(source.tesla * larmor), [with_values(source.spin, *values)]
    centre = Register(field, source.control, spins, field_tilt=tilt, electron=source.electron)
    return LoneSpin(centre)


@lru_cache(maxsize=256)
def with_values(nitrogen: Spin, a_par: float, quadrupole: float = 0.0) -> Spin:
    """A nitrogen on the axis with these constants in Hz, and the rest of its tensor as it is."""
    tensor = (*(nitrogen.hyperfine_tensor or ())[:2], (0.0, 0.0, a_par))
    return replace(nitrogen, a_par=None, hyperfine_tensor=tensor, quadrupole=quadrupole)


def whole(nitrogen: Spin) -> Spin:
    """The own nitrogen with a tensor and a quadrupole, which are the usual ones if it has none."""
    return nitrogen if nitrogen.hyperfine_tensor else completed_nitrogen(nitrogen) or nitrogen


@dataclass(frozen=True)
class LineSource:
    """Many weak nuclei of another isotope, as a Gaussian line of noise.

    Its values are the rms in Hz, its centre over the Larmor frequency, and ln(width).

    Attributes:
        ratio: The isotope's Larmor frequency over the fit's.
    """

    isotope: str
    ratio: float

    spread, follows_field = 0.001, True

    @property
    def rarity(self) -> float:
        """−2·ln of how often a sample has it."""
        return _RARITIES[self.isotope]

    @property
    def is_rare(self) -> bool:
        """Whether few samples have it."""
        return self.rarity > _RARITIES["1H"]

    @property
    def priors(self) -> dict[str, Prior]:
        """One for each value."""
        width = Prior(np.log(_LINE_WIDTH), 1.5, np.log(_LINE_WIDTH / 100), np.log(30 * _LINE_WIDTH))
        ratio = Prior(self.ratio, self.spread * self.ratio)
        own = {"rms": Prior(0.0, 3e5, 0.0), "ratio": ratio, "width": width}
        return {f"{name} of {self.isotope}": prior for name, prior in own.items()}

    def starts(self, stretch: float, larmor: float, data: Data) -> list[FloatArray]:
        """Values from weak to strong, with the frequency `stretch` times the usual."""
        typical, found = float(np.median(data.durations)), []
        first = float(np.median(data.pulses)) / (2 * self.ratio * larmor)
        for width in np.clip([0.2 / typical, np.inf], _LINE_WIDTH / 100, 2 * _LINE_WIDTH):
            # At any order a line decays as exp(−8·(rms·first)²), where `first` is the duration at
            # its first resonance, and less if it is broad.
            unit = (1 + 2.5 * width * typical) ** 0.5 / first
            found += [[x * unit, stretch * self.ratio, np.log(width)] for x in _LINE_DEPTHS]
        return list(np.array(found))

    def frequencies(self, values: FloatArray, larmor: float) -> FloatArray:
        """The frequency that places its dips, Hz."""
        return values[1:2] * larmor

    def line(self, values: FloatArray, larmor: float) -> GaussianLineNoise:
        """The source as noise on the control."""
        rms, ratio, log_width = values.tolist()
        return GaussianLineNoise(rms, ratio * larmor, math.exp(log_width))

    def coherence(
        self, values: FloatArray, larmor: float, data: Data, times: FloatArray
    ) -> FloatArray:
        """L at each point."""
        decay = data.line_decay(values[1] * larmor, np.exp(values[2]), times)[0]
        return np.asarray(np.exp(-np.minimum(values[0] ** 2 * decay, 50.0)))


Source = NitrogenSource | LineSource


def possible_sources(isotope: str, centre: Register, own: Spin | None) -> list[Source]:
    """All that could make dips when `isotope` is looked for.

    Args:
        own: The centre's nitrogen, if it is known.
    """
    gamma, nitrogens = abs(ISOTOPES[isotope].gamma), [whole(own)] if own else NITROGENS.values()
    has_one = may_be_nv(centre) and isotope not in NITROGENS
    played = math.copysign(1 / gamma, centre.field), centre.control, centre.electron or NV
    others = [name for name in _RARITIES if name != isotope]
    return [
        *(NitrogenSource(spin, *played) for spin in nitrogens if has_one),
        *(LineSource(name, abs(ISOTOPES[name].gamma) / gamma) for name in others),
    ]
