"""What a gate loses if the centre is not quite the one that the register lists."""

from functools import cached_property

import numpy as np

from spinfilter.evolve.engines.exact import overlap
from spinfilter.evolve.engines.quaternions import flip_probability
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.rotation import TargetRotation
from spinfilter.evolve.terms.term import ONCE, Term
from spinfilter.model.arrays import FloatArray
from spinfilter.model.train import Train
from spinfilter.reduce.nodes import NO_NODES, Nodes, join, spin_weight
from spinfilter.reduce.population import Option

# So many of the alternatives' spins, and of the comb of unseen nuclei, are evolved by a search.
_MOST_SEARCHED, _MOST_UNSEEN = 32, 64


class OtherCentres(Term):
    """The mean over the register's alternatives and unseen nuclei, to first order in their odds."""

    @property
    def options(self) -> list[Option]:
        """The alternatives."""
        population = self.scene.system.population
        return population.options if population else []

    @cached_property
    def _shares(self) -> FloatArray:
        return np.array([option.alternative.probability for option in self.options])

    @property
    def _coil(self) -> float:
        return self.scene.driven * self.scene.system.coil(1.0)

    @cached_property
    def _added(self) -> Nodes:
        population = self.scene.system.population
        return population.added(self._coil) if population else NO_NODES

    @cached_property
    def unseen(self) -> Nodes:
        """The nuclei that the measurement could not show."""
        population = self.scene.system.population
        return population.unseen(self.scene.duration, self._coil) if population else NO_NODES

    def apply(self, overlaps: Overlaps, train: Train, scales: FloatArray) -> Overlaps:
        # A scan over many scales only picks starts, and would take several times as long.
        if self.scene.system.population is None or scales is not ONCE:
            return overlaps
        kept, flips = self.effects(train)
        left = np.exp(-self.unseen_losses(train) @ self.unseen.weights)
        found = overlaps.dephased(left).depleted(min(float(self._shares @ (1 - kept)), 1.0))
        return found._replace(flips=found.flips + self._shares @ flips @ self.scene.kept)

    def unseen_losses(self, train: Train) -> FloatArray:
        """1 − L of one nucleus at each of `unseen`."""
        pairs = self.scene.evolve(self.unseen, train)[0]
        return 1 - overlap(pairs[:, 0], pairs[:, 1])

    def effects(self, train: Train) -> tuple[FloatArray, FloatArray]:
        """Each option's factor on the process fidelity, and what it adds to each spin's flips."""
        scene, population = self.scene, self.scene.system.population
        kept, more = np.ones(len(self.options)), np.zeros((len(self.options), len(scene.kept)))
        if not (population and self.options):
            return kept, more
        places = sorted({at for option in self.options for at in option.replaced})
        pairs = scene.evolve(join([self._added, *map(scene.nominal, places)]), train)[0]
        sizes = np.append(population.dimensions, scene.nuclei.dimensions[places])
        coherences = overlap(pairs[:, 0], pairs[:, 1], sizes)
        flips = flip_probability(pairs).mean(axis=1)
        row = {at: len(population.dimensions) + k for k, at in enumerate(places)}
        for k, (alternative, replaced, added) in enumerate(self.options):
            own = dict(zip((spin.name for spin in alternative.spins), added, strict=True))
            amplitudes = np.ones((2, 2))
            for goal in (j for j, at in enumerate(scene.targets) if at in replaced):
                amplitudes *= self._as_target(goal, own.pop(scene.goals[goal].target, None), train)
            old = [at for at in replaced if at not in scene.targets]
            left = [coherences[[row[at] for at in old]].prod(), coherences[[*own.values()]].prod()]
            process = (amplitudes**2).sum(axis=1) + 2 * abs(amplitudes.prod(axis=1) * left)
            kept[k] = process[1] / max(process[0], process[1] / 2, 1e-12)
            # The spins that stand in a listed one's place flip under its name.
            more[k, old] = -flips[[row[at] for at in old]]
            more[k, old[:1]] += flips[[*own.values()]].sum()
        return kept, more

    def flips(self, train: Train) -> FloatArray:
        """What the options add to each listed spin's flip probability on average."""
        return np.asarray(self._shares @ self.effects(train)[1])

    def _as_target(self, goal: int, stand_in: int | None, train: Train) -> FloatArray:
        """a± of a target as it is listed, and of the spin that takes its name, if one does."""
        listed = self.scene.nominal(self.scene.targets[goal])
        vectors = listed.vectors if stand_in is None else self._added.vectors[[stand_in]]
        nodes = join([listed, listed._replace(vectors=vectors)])
        found = TargetRotation(self.scene).amplitudes(goal, nodes, train)
        return np.asarray(found * np.array([[1], [stand_in is not None]]))

    def residuals(self, *, rough: bool) -> list[Nodes]:
        if (population := self.scene.system.population) is None:
            return []
        if rough:
            return [self._likely_unseen]
        # No sequence can mend a target that is not what it seems.
        others = (
            each for each in self.options if set(each.replaced).isdisjoint(self.scene.targets)
        )
        places = np.array([at for option in others for at in option.added], dtype=int)
        places = places[np.argsort(-self._added.weights[places], kind="stable")[:_MOST_SEARCHED]]
        added = self._added.weighted(spin_weight(population.dimensions)).take(places)
        return [self._likely_unseen, added]

    @cached_property
    def _likely_unseen(self) -> Nodes:
        """Those that a gate is likeliest to turn, for their number and nearness to a target."""
        (vectors, weights, _), scene = self.unseen, self.scene
        own = scene.nuclei.vectors[scene.targets, :, 1].mean(axis=-1)
        beats = abs(vectors[..., 1].mean(axis=-1)[:, None] - own).min(axis=-1) * scene.duration
        order = np.argsort(-weights / (1 + beats**2), kind="stable")[:_MOST_UNSEEN]
        return self.unseen.take(order[weights[order] > 0])
