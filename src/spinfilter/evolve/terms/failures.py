"""How one pulse fails, and how the nuclei's states decide that. `leakage` adds up a train."""

import math
from collections.abc import Iterable
from itertools import product

import numpy as np

from spinfilter.evolve.engines.control import whole_pulse
from spinfilter.evolve.engines.quaternions import multiply
from spinfilter.evolve.resonances import line_splittings
from spinfilter.evolve.terms.term import Scene
from spinfilter.model.arrays import ComplexArray, FloatArray, IntArray
from spinfilter.model.pulse import Pulse
from spinfilter.reduce.envelope import has_mixer, is_filtered
from spinfilter.reduce.nodes import normal_nodes

# A spin whose parallel coupling is this many times its other one only detunes the control.
_STATIC = 20
_MOST_DETUNINGS, _MOST_NUCLEI, BATH_NUCLEI = 12, 24, 4
# The step from which slopes are taken: in the gain, and in the detuning in units of 1/width.
NUDGE = 0.01
# Double failures are followed for the targets and this many other spins.
_WEAKENED_NUCLEI = 5


def error_modes(pulse: Pulse, lines: FloatArray, variance: float, split: float) -> ComplexArray:
    """A few values of the error e on each line, which together have all its second moments.

    Args:
        lines, variance: The control's equally likely detunings, and the Gaussian about each.
        split: A target adds ± this to the detuning, by its state.

    Returns:
        Shaped (e or its slope by the gain, mean or half difference of the target's states, line,
        mode). The first axis has one entry without a mixer, and the second without a `split`.
    """
    points, weights = normal_nodes(5)
    offsets = np.add.outer([split, -split] if split else [0.0], math.sqrt(variance) * points)
    detunings = np.add.outer(offsets, lines)[..., None]
    errors = pulse_errors(pulse, detunings, points)[None]
    if has_mixer(pulse):
        stronger = pulse_errors(pulse, detunings, points, 1 + NUDGE)
        errors = np.concatenate([errors, (stronger - errors) / NUDGE])
    if split:
        errors = np.einsum("st,gt...->gs...", [[0.5, 0.5], [0.5, -0.5]], errors)
    parts = np.moveaxis(errors[..., 1:3], -1, 2).reshape(-1, *errors.shape[2:5])
    moments = np.einsum("a,b,ialb,jalb->lij", weights, weights, parts, parts)
    values, axes = np.linalg.eigh(moments / len(lines))
    modes = np.sqrt(abs(values))[:, None] * (axes[:, ::2] + 1j * axes[:, 1::2])
    return np.asarray(modes.swapaxes(0, 1).reshape(*errors.shape[:2], len(lines), -1))


def pulse_errors(
    pulse: Pulse, detunings: FloatArray, deviations: FloatArray, gain: float = 1.0
) -> FloatArray:
    """The rotation that makes a perfect pulse after it the real one. `deviations` are in σ."""
    amplitudes = 1 + pulse.amplitude_error + pulse.amplitude_spread * deviations
    turn = whole_pulse(pulse, detunings, gain * amplitudes)
    if is_filtered(pulse):
        # The line turns the axes of all pulses alike, which an even number of them does not show.
        turn[..., 1] = np.copysign(np.hypot(turn[..., 1], turn[..., 2]), turn[..., 1])
        turn[..., 2] = 0
    return multiply(np.array([0.0, -1, 0, 0]), turn)


def spin_detunings(scene: Scene) -> tuple[list[FloatArray], float]:
    """The control's detuning in each state of each spin about its mean, and the means' sum, Hz."""
    levels = list(map(scene.nuclei.detunings, range(len(scene.kept))))
    for at in scene.nuclei.matrices.keys() & set(scene.targets):
        levels[at] = levels[at][scene.nuclei.matrices[at].row :][:2]
    return [each - each.mean() for each in levels], sum(each.mean() for each in levels)


def all_sums(levels: Iterable[FloatArray]) -> FloatArray:
    """Every sum of one value from each."""
    return np.array([sum(each) for each in product(*levels)], dtype=float)


def sort_spins(scene: Scene, variances: FloatArray) -> tuple[list[int], list[int]]:
    """The few spins that split the control's line the most and never turn, and those that turn."""
    nuclei, lines = scene.nuclei, 1
    static: list[int] = []
    coupling, splittings = nuclei.vectors[:, 0, 0], line_splittings(nuclei.vectors)
    for index in sorted(scene.others, key=lambda i: -variances[i]):
        still = index in nuclei.matrices or abs(splittings[index]) > 2 * _STATIC * coupling[index]
        large = variances[index] > np.delete(variances, static).sum() / 10
        if still and large and lines * nuclei.dimensions[index] <= _MOST_DETUNINGS:
            static.append(index)
            lines *= int(nuclei.dimensions[index])
    rest = (i for i in scene.others if i not in static and nuclei.dimensions[i] == 2)
    strongest = sorted(rest, key=lambda i: -coupling[i] - abs(splittings[i]) / _STATIC)
    room = _MOST_NUCLEI - BATH_NUCLEI * bool(scene.system.bath) - len(scene.targets)
    return static, scene.targets + strongest[:room]


def most_exposed(
    scene: Scene, couplings: FloatArray, frequencies: FloatArray, weights: FloatArray
) -> IntArray:
    """The targets, which come first, and the nuclei that turn the most while a gate plays."""
    count = len(scene.targets)
    chosen = {
        *range(count),
        *(count + np.argsort(-(weights * couplings**2)[count:])[:_WEAKENED_NUCLEI]),
    }
    if scene.driven:
        apart = abs(frequencies[count:, None] - frequencies[:count]).min(axis=1)
        chosen.update(count + np.argsort(apart / weights[count:])[:_WEAKENED_NUCLEI])
    return np.array(sorted(chosen))
