"""What else a centre may be than its register lists, as each method needs it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spinfilter.model.arrays import IntArray
from spinfilter.model.hosts import spin_density
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.population import Alternative
from spinfilter.model.register import Register
from spinfilter.reduce.nodes import NO_NODES, Nodes, spin_weight
from spinfilter.reduce.nuclei import dress, lab_vectors

_REACH = 1.5e5  # Hz. Nuclei with a larger a_par and next to no a_perp are too rare to count.
_STEP, _MOST_UNSEEN = 0.7, 600  # Over the duration, which resolves a gate's dips; and nodes.
_LEVELS = (np.arange(8) + 0.5) / 8  # Of a_perp, over the largest that is unseen.
_BATH_EDGE = 2.0  # In its widths. Within that, the bath stands for the unseen nuclei.


class Option(NamedTuple):
    """An alternative, with the places of the listed spins that it replaces and of its own."""

    alternative: Alternative
    replaced: list[int]
    added: list[int]


@dataclass(frozen=True, eq=False)
class PopulationViews:
    """A register's alternatives and unseen nuclei."""

    register: Register

    @cached_property
    def options(self) -> list[Option]:
        """The alternatives that are not void."""
        found, count, names = [], 0, set(self.register.names)
        for each in (each for each in self.register.alternatives if names >= set(each.replaces)):
            added = list(range(count, count := count + len(each.spins)))
            found.append(Option(each, list(map(self.register.index, each.replaces)), added))
        return found

    @cached_property
    def _spins(self) -> Register:
        spins = (spin for option in self.options for spin in option.alternative.spins)
        listed = [replace(spin, name=str(at), position=None) for at, spin in enumerate(spins)]
        return replace(self.register.only([]), spins=listed)

    @property
    def dimensions(self) -> IntArray:
        """2I + 1 of the options' own spins."""
        return self._spins.dimensions

    def added(self, coil: float) -> Nodes:
        """The options' own spins, each weighted by its option's probability.

        Args:
            coil: Their Rabi frequency for each Hz/T of their γ, over the one that is stated.
        """
        shares = [each.alternative.probability for each in self.options for _ in each.added]
        coils = np.zeros((len(shares), 2, 3))
        coils[..., 0] = coil * np.reshape(
            [s.gyromagnetic_ratio for s in self._spins.spins], (-1, 1)
        )
        return Nodes(self._spins.vectors, np.array(shares), coils)

    def unseen(self, duration: float, coil: float) -> Nodes:
        """A comb of nuclei, weighted by how many of each there are on average."""
        register, unseen = self.register, self.register.unseen
        if unseen is None:
            return NO_NODES
        gamma, spin = ISOTOPES[unseen.isotope]
        edge = _BATH_EDGE * register.bath.width if register.bath else 0.0
        reach = max([_REACH, *(min(abs(s.a_par), 2 * _REACH) for s in register.spins)])
        cycles = 2 * reach * duration * max(map(abs, register.levels)) / _STEP
        count = min(math.ceil(cycles) + 16, _MOST_UNSEEN)
        a_par = reach * ((2 * np.arange(count) + 1) / count - 1)
        a_perp, cell = unseen.a_perp * _LEVELS, 2 * reach / count * unseen.a_perp / len(_LEVELS)
        numbers = cell * spin_density(a_par[:, None], a_perp, unseen.scale, unseen.a_perp + edge)
        usual = np.sqrt(numbers @ a_perp**2 / numbers.sum(axis=1))
        vectors = dress(lab_vectors(-gamma * register.field, a_par, usual, levels=register.levels))
        weights = numbers.sum(axis=1) * (abs(a_par) > edge) * spin_weight(2 * spin + 1)
        return Nodes(vectors, weights, np.tile([coil * gamma, 0, 0], (count, 2, 1)))

    def draws(self, random: np.random.Generator, count: int) -> NDArray[np.bool_]:
        """Which options each of so many centres takes, shaped (centre, option)."""
        taken = np.zeros((count, len(self.options)), dtype=bool)
        for at, option in enumerate(self.options):
            earlier = enumerate(self.options[:at])
            clashes = [
                k for k, other in earlier if not set(option.replaced).isdisjoint(other.replaced)
            ]
            is_open = ~taken[:, clashes].any(axis=1)
            # Stratified, so that a rare alternative has its share of the centres.
            wanted = int(option.alternative.probability * count + random.random())
            taken[random.permutation(np.flatnonzero(is_open))[:wanted], at] = True
        return taken
