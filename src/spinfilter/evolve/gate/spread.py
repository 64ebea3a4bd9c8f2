"""How far a gate's true score may lie from its mean, over the centres that the register allows.

Errors and alternatives do not change from shot to shot: the lab has one centre, and one score.
Each drawn centre is scored in the quick model, and only its difference from the listed one is used.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spinfilter.evolve.engines.exact import overlap
from spinfilter.evolve.engines.quaternions import flip_probability
from spinfilter.evolve.engines.sampling import latin_hypercube, standard_normal
from spinfilter.evolve.terms.bath import BathProbes
from spinfilter.evolve.terms.fidelity import Overlaps
from spinfilter.evolve.terms.population import OtherCentres
from spinfilter.evolve.terms.rotation import TargetRotation
from spinfilter.evolve.terms.scorer import Scorer
from spinfilter.evolve.terms.term import Scene
from spinfilter.model.arrays import FloatArray
from spinfilter.model.train import Train
from spinfilter.reduce.nodes import Nodes, independent_shifts

_HELD = 0.9  # How often the interval holds the true score.
# Centres, and distinct copies of a spin that is no target. Each such spin matters little.
_CENTRES, _COPIES = 1000, 24
_BATH_ERROR = 0.3  # Of a fitted bath's coupling squared, as a Gaussian stands in for nuclei.
_FEWEST_NUCLEI = 3
# A fit's weak spins each stand for a cluster, so what they cost is off by this share. And what its
# errors cost is off by this factor, in ln.
_LIST_ERROR, _ERRORS_ERROR = 0.08, 0.4
_LEAST_COST, _MOST_UNKNOWNS = 1e-7, 8


class Spread(NamedTuple):
    """The central interval of the true score, and the mean cost of each unknown, largest first."""

    interval: tuple[float, float]
    unknowns: tuple[tuple[str, float], ...]


class _Factors(NamedTuple):
    """What one unknown does in each drawn centre. The first is the listed one.

    Attributes:
        amplitudes: a± of the targets, shaped (centre, 2).
        kept: A factor on the process fidelity.
    """

    amplitudes: FloatArray
    coherence: FloatArray | float = 1.0
    flips: FloatArray | float = 0.0
    kept: FloatArray | float = 1.0

    def joined(self, other: "_Factors") -> "_Factors":
        both = self.amplitudes * other.amplitudes, self.coherence * other.coherence
        return _Factors(*both, self.flips + other.flips, self.kept * other.kept)

    def overlaps(self, dimension: int) -> Overlaps:
        direct, cross = (self.amplitudes**2).sum(axis=1), 2 * self.amplitudes.prod(axis=1)
        found = Overlaps(direct, cross, dimension, self.flips).dephased(self.coherence)
        return found.depleted(1 - self.kept)

    def changes(self, dimension: int) -> FloatArray:
        """The score of each drawn centre less that of the listed one."""
        scores = self.overlaps(dimension).score
        return np.asarray(scores[1:] - scores[0])


_NOTHING = _Factors(np.ones((_CENTRES + 1, 2)))


def spread(scorer: Scorer, train: Train, score: float, error: float) -> Spread:
    """For a gate with this mean score, which its simulation knows to this error."""
    scene, random = scorer.scene, np.random.default_rng(1)
    mean = scorer.overlaps(train)
    known = Scorer(replace(scene, system=scene.system.without("errors")))
    costs, total = Counter[str](), _bath(scorer, train, random)
    for name, factors in (*_couplings(scene, train, random), *_others(scorer, train, random)):
        costs[name] -= factors.changes(mean.dimension).mean()
        if not name.startswith("frequency"):
            total = total.joined(factors)
    for target in (goal.target for goal in scene.goals):
        costs[f"a_perp of {target}"] -= costs[f"frequency of {target}"]
    # What no unknown touches lowers every centre's fidelity by one factor.
    here, whole = total.overlaps(mean.dimension), known.overlaps(train)
    ratio = whole.process.item() / (here.process[0] + 1e-12)
    changes = total._replace(kept=total.kept * ratio).changes(mean.dimension)
    # What only the simulation knows is taken to cost every centre the same.
    listed = min(score + whole.score.item() - mean.score.item(), 1.0)
    if scene.system.register.unseen:
        changes = changes * random.lognormal(-(_ERRORS_ERROR**2) / 2, _ERRORS_ERROR, _CENTRES)
        error = math.hypot(error, _LIST_ERROR * (1 - listed))
    scores = listed + changes + error * random.standard_normal(_CENTRES)
    low, high = np.minimum(np.quantile(scores, [(1 - _HELD) / 2, (1 + _HELD) / 2]), 1.0).tolist()
    largest = [(name, float(c)) for name, c in costs.most_common(_MOST_UNKNOWNS) if c > _LEAST_COST]
    # A rare and costly alternative can take the mean below the quantile. And a fit's errors err on
    # the wide side, so the listed centre itself is never ruled out.
    best = listed if scene.system.register.unseen else score
    return Spread((min(low, score), max(high, score, best)), tuple(largest))


def _couplings(
    scene: Scene, train: Train, random: np.random.Generator
) -> list[tuple[str, _Factors]]:
    """Each listed spin's errors. A target's come whole, and also with its a_perp known."""
    found, names = [], scene.system.register.names
    for at in np.flatnonzero(scene.system.errors.any(axis=(1, 2))).tolist():
        covariance = np.pad(scene.system.errors[at], (1, 0))
        if at in scene.targets:
            given = np.outer(covariance[3], covariance[3]) / (covariance[3, 3] or 1.0)
            for unknown, own in (("a_perp", covariance), ("frequency", covariance - given)):
                nodes = _copies(scene, at, own, _CENTRES, random)
                amplitudes = TargetRotation(scene).amplitudes(scene.targets.index(at), nodes, train)
                found.append((f"{unknown} of {names[at]}", _Factors(amplitudes)))
        elif at not in scene.nuclei.matrices:
            pairs = scene.evolve(_copies(scene, at, covariance, _COPIES, random), train)[0]
            pairs = pairs[np.append(0, 1 + random.integers(_COPIES, size=_CENTRES))]
            coherence = overlap(pairs[:, 0], pairs[:, 1], scene.nuclei.dimensions[at])
            flips = scene.kept[at] * flip_probability(pairs).mean(axis=1)
            found.append(
                (f"couplings of {names[at]}", _NOTHING._replace(coherence=coherence, flips=flips))
            )
    return found


def _copies(
    scene: Scene, at: int, covariance: FloatArray, count: int, random: np.random.Generator
) -> Nodes:
    """A spin as it is listed, and then so many draws of it."""
    covariance[np.diag_indices(4)] = np.maximum(covariance.diagonal(), 0)
    draws = standard_normal(latin_hypercube(random, 4, count)).T @ independent_shifts(covariance)
    vectors = scene.nuclei.shifted(at, np.vstack([np.zeros(4), draws]))
    return Nodes(vectors, np.ones(count + 1), scene.nominal(at).coils.repeat(count + 1, axis=0))


def _others(
    scorer: Scorer, train: Train, random: np.random.Generator
) -> list[tuple[str, _Factors]]:
    """The unseen nuclei, and each alternative."""
    term, population = scorer[OtherCentres], scorer.scene.system.population
    if population is None:
        return []
    numbers = random.poisson(term.unseen.weights, (_CENTRES, len(term.unseen.weights)))
    left = np.exp(numbers @ np.log(np.maximum(abs(1 - term.unseen_losses(train)), 1e-12)))
    found = [("unseen nuclei", _NOTHING._replace(coherence=np.append(1.0, left)))]
    draws = np.vstack([np.zeros(len(term.options)), population.draws(random, _CENTRES)]).T
    for (alternative, _, _), kept, flips, taken in zip(
        term.options, *term.effects(train), draws, strict=True
    ):
        spins = ", ".join(alternative.replaces)
        name = f"alternatives to {spins}" if spins else "further spins"
        found.append(
            (name, _NOTHING._replace(kept=kept**taken, flips=flips @ scorer.scene.kept * taken))
        )
    return found


def _bath(scorer: Scorer, train: Train, random: np.random.Generator) -> _Factors:
    """A real bath is a finite number of nuclei, and the fewer, the stronger each may be."""
    register, term = scorer.scene.system.register, scorer[BathProbes]
    if not (register.bath and register.unseen and term.lanes):
        return _NOTHING
    nuclei = max(3 * (register.bath.coupling / register.unseen.a_perp) ** 2, _FEWEST_NUCLEI)
    variance = term.scatter(train) ** 2 * 100 / nuclei + _BATH_ERROR**2
    shares = np.append(1.0, random.gamma(1 / variance, variance, _CENTRES))
    return _NOTHING._replace(coherence=np.exp(-term.decay(train).item() * shares))
