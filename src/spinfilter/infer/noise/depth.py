"""The field of a line at the centre, and the centre's depth below the nuclei that give it."""

import math
import re

from spinfilter.infer.noise.parameters import NoiseParameter
from spinfilter.infer.noise.problem import Hypothesis
from spinfilter.infer.noise.rivals import percent
from spinfilter.infer.noise.search import Population
from spinfilter.infer.noise.terms import SAME_NUCLEI, TONE
from spinfilter.model.electron import FREE_GAMMA
from spinfilter.model.errors import InputError, choose
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.register import Register
from spinfilter.model.units import format_quantity

_DIPOLE = 1e-7 * 6.62607015e-34  # μ₀h/4π, in SI.
_DENSITIES = (1e20, 1e30)  # m⁻³: from under a micromole a litre to past any solid.
_METRES = {"Å": 1e-10, "nm": 1e-9, "um": 1e-6, "µm": 1e-6, "cm": 1e-2, "m": 1.0}
_PER_VOLUME = re.compile(rf"(\d+\.?\d*(?:[eE][+-]?\d+)?)(/?)({'|'.join(_METRES)})(-?)3")


class Sample:
    """Nuclei outside the crystal. `response` is |γ·Δm| of the control that senses them, Hz/T."""

    def __init__(
        self, isotope: str, density: float | str | None, register: Register | None
    ) -> None:
        self.isotope = choose("isotope", isotope, ISOTOPES)
        self.gamma, self.spin = abs(ISOTOPES[self.isotope].gamma), ISOTOPES[self.isotope].spin
        self.density = None if density is None else _per_cubic_metre(density)
        self.larmor = None if register is None else self.gamma * abs(register.field)
        first, second = register.levels if register else (0, -1)
        gamma = register.electron.gamma if register and register.electron else FREE_GAMMA
        self.response = abs(gamma * (first - second))

    def sensed(
        self, population: Population, fit: Hypothesis, parameters: tuple[NoiseParameter, ...]
    ) -> tuple[tuple[float, ...], list[str]]:
        """B_rms and then the depth, each with its error, as far as known; and any warnings."""
        lines = {p: t for p in parameters if p.name == "rms" and (t := fit.terms[p.term]).narrow}
        if not lines:
            return (), ["There is no depth: no line was found."] if self.density else []
        off = {p: abs((self.larmor or t.centre) / t.centre - 1) for p, t in lines.items()}
        rms = max(lines, key=lambda p: (off[p] < SAME_NUCLEI, p.kind != TONE, p.value))
        line, field, error = lines[rms], rms.value / self.response, rms.error / self.response
        name, reason = f"the line at {format_quantity(line.centre, 'frequency', 4)}", ""
        tone = population.probability(lambda h: population.match(line, h.terms).kind == TONE)
        absent = population.probability(lambda h: not population.match(line, h.terms).kind)
        known = (field, error) if rms.determined and absent < 0.5 else ()
        if line.kind == TONE or tone > 0.5:
            reason = f"is better explained as a tone (probability {percent(tone)}) than by nuclei"
        elif not known:
            reason = "has a strength that the traces do not determine"
        elif off[rms] > SAME_NUCLEI:
            reason = f"is not that of {self.isotope} in the register's field"
        if reason or not self.density:
            return known, [f"There is no depth: {name} {reason}."] if self.density else []
        # B² = ρ·(μ₀ħγ/4π)²·5π/(96·d³) for a spin ½, from Pham et al., PRB 93, 045425.
        moment = (_DIPOLE * self.gamma) ** 2 * self.spin * (self.spin + 1) / 0.75
        depth, doubts = math.cbrt(self.density * moment * 5 * math.pi / (96 * field**2)), []
        if len(lines) > 1 and self.larmor is None:
            doubts.append(f"The depth is from {name}. Give `register` to choose by its field.")
        if self.isotope == "13C":
            doubts.append(
                "The depth is for 13C outside the crystal. For protons give `isotope=1H`."
            )
        return (field, error, depth, 2 / 3 * depth * error / field), doubts


def _per_cubic_metre(density: float | str) -> float:
    text = str(density).translate(str.maketrans("³⁻−", "3--", " ^*"))
    if (match := _PER_VOLUME.fullmatch(text)) and bool(match[2]) != bool(match[4]):
        number = float(match[1]) / _METRES[match[3]] ** 3
    elif isinstance(density, int | float):
        number = density
    else:
        raise InputError(f"`density` must be written like 60/nm3, not {str(density)[:40]!r}")
    if not _DENSITIES[0] <= number <= _DENSITIES[1]:
        raise InputError(f"`density` is {number:g}/m3, which no sample has; oil has about 60/nm3")
    return number
