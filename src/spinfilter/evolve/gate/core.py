"""Which nuclei are evolved together."""

import math

import numpy as np

from spinfilter.evolve.terms.couplings import Couplings
from spinfilter.evolve.terms.scorer import Scorer
from spinfilter.model.arrays import ComplexArray
from spinfilter.model.errors import InputError

# A register of up to this many nuclear states is evolved whole.
WHOLE_STATES = 256
MOST_TARGET_STATES = 128
# The core of a larger one. Without pulse errors only the targets' close neighbours matter.
_CORE_STATES, _IDEAL_CORE_STATES = 128, 16
# A typical probability that the pulses fail, which turns entanglement into an error.
_FAILURES = 0.1
_NEGLIGIBLE = 1e-7


def choose_core(scorer: Scorer, records: ComplexArray) -> tuple[list[int], bool]:
    """The targets and then the other spins in falling importance, and whether any are missing.

    Args:
        records: The x + iy part of U₊†U₋ at each pulse, shaped (pulse, spin).
    """
    scene, sizes = scorer.scene, scorer.scene.register.dimensions.tolist()
    states = math.prod(sizes[i] for i in scene.targets)
    if states > MOST_TARGET_STATES:
        raise InputError(
            f"with real pulses or couplings the targets may have {MOST_TARGET_STATES} states,"
            f" not {states}"
        )
    spins, nodes = scorer[Couplings].pairs
    # The probability of a flip-flop, were it resonant.
    swaps = (np.pi * nodes.vectors[:, 0, 0] * scene.duration) ** 2 / 2
    importance = _FAILURES * (scene.pulse is not None) * (abs(records) ** 2).mean(axis=0)
    for own, partner in (spins.T, spins.T[::-1]):
        np.add.at(importance, own, swaps * np.isin(partner, scene.targets))
    # A spin that cannot turn is classical, exactly.
    first, second, _, flip_flop = scene.register.pairs
    turns = abs(records).max(axis=0) > 0
    if scene.driven:
        # Other isotopes are too far from the drive for it to matter during a pulse.
        alike = [spin.gyromagnetic_ratio == scene.gamma for spin in scene.register.spins]
        turns = (scene.register.vectors[:, 0, 0] > 0) | alike
    turns[first[flip_flop]] = turns[second[flip_flop]] = True
    ranked = sorted((i for i in scene.others if turns[i]), key=lambda i: -importance[i])
    if states * math.prod(sizes[i] for i in ranked[:WHOLE_STATES]) <= WHOLE_STATES:
        return scene.targets + ranked, False
    core, most = list(scene.targets), _CORE_STATES if scene.pulse else _IDEAL_CORE_STATES
    for index in ranked:
        if states * sizes[index] <= most and importance[index] > _NEGLIGIBLE:
            core.append(index)
            states *= sizes[index]
    return core, True
