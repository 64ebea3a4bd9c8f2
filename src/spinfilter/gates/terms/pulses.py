"""Pulses of finite width, which can fail to flip the control."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spinfilter.dynamics.exact import rotation_matrix
from spinfilter.dynamics.finite import EXACT_STATES, is_exact, require_affordable
from spinfilter.dynamics.finite_cluster import cluster, evolve, product_cost
from spinfilter.dynamics.finite_many import NODES, channels_cost, field_nodes, joint_channels
from spinfilter.dynamics.finite_schedule import pulse_train
from spinfilter.gates.real_pulses import calibrate
from spinfilter.gates.terms.crosstalk import Crosstalk
from spinfilter.gates.terms.rotation import TargetRotation
from spinfilter.gates.terms.term import Scene, Term
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Rotation
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.sequence import Sequence
from spinfilter.physics.fidelity import Overlaps
from spinfilter.physics.goal import Goal

MOST_TARGET_STATES = 128


class PulseErrors(Term):
    """What real pulses cost with the listed spins alone, taken as independent of all noise."""

    line = "pulses"
    advice = "The pulses cost the most; shorter or better calibrated ones would help."

    def apply(self, overlaps: Overlaps, sequence: Sequence, scales: FloatArray) -> Overlaps:
        register, goals, pulse = self.scene.register, self.scene.goals, self.scene.pulse
        if pulse is None:
            return overlaps
        bare = Scene(register, goals, self.scene.duration, pulse, 0 * self.scene.spreads)
        ideal = TargetRotation(bare).apply(overlaps, sequence, scales)
        ideal = Crosstalk(bare).apply(ideal, sequence, scales)
        real = pulsed_gate(register, sequence, calibrate(register, sequence, goals, pulse), pulse)
        loss = overlaps.fidelity * (1 - real.fidelity / ideal.fidelity)
        return overlaps._replace(direct=overlaps.direct - 4 * loss * (1 + 1 / overlaps.dimension))


class PulsedGate(NamedTuple):
    """The fidelity, and the phase of the control's second level over its first that gives it."""

    fidelity: float
    control_phase: float


def pulsed_gate(
    register: Register,
    sequence: Sequence,
    rotations: Iterable[Rotation],
    pulse: Pulse,
    *,
    most_states: int = EXACT_STATES,
) -> PulsedGate:
    """The average gate fidelity F = (d·F_process + 1)/(d + 1) on the control and the targets.

    The ideal gate makes `rotations` and flips the control once a pulse, and the control's z phase
    is free. The other nuclei are mixed and traced out: exactly if the register has `most_states`
    nuclear states at most, and otherwise in the mean-field approximation. The couplings are the
    nominal ones, and noise and the bath are left out.
    """
    rotations = tuple(rotations)
    targets = [register.index(rotation.target) for rotation in rotations]
    if len(set(targets)) < len(targets):
        raise InputError("a gate must name each of its targets once")
    vectors, dimensions = register.vectors, register.dimensions
    size = math.prod(dimensions[targets].tolist())
    if size > MOST_TARGET_STATES:
        raise InputError(
            f"with real pulses the targets may have {MOST_TARGET_STATES} states, not {size}"
        )
    others = [spin for spin in range(len(vectors)) if spin not in targets]
    plan, once = pulse_train(sequence, pulse), np.ones(1)

    if not others or is_exact(dimensions, most_states):
        order = targets + others
        require_affordable(plan.products * product_cost(2 * math.prod(dimensions.tolist())))
        evolved = evolve(cluster(vectors[None, order], dimensions[order]), plan, once)
        channels = np.eye(4, dtype=np.complex128)
    else:
        rest = vectors[others], dimensions[others]
        own_cost = NODES * plan.products * product_cost(2 * size)
        require_affordable(own_cost + channels_cost(rest[1], plan))
        nodes = field_nodes(*rest)
        core = cluster(vectors[None, targets], dimensions[targets])
        evolved = evolve(core, plan, once, offsets=nodes[None])
        channels = joint_channels(*rest, plan, once, nodes)

    traced = evolved.shape[-1] // (2 * size)
    blocks = evolved.reshape(-1, 2, size, traced, 2, size, traced)
    if sequence.pulses % 2:
        blocks = blocks[:, ::-1]
    ideal = _ideal(rotations, dimensions[targets].tolist())
    # s and r are the levels in which the ideal gate has the control start, c and d the real ones.
    overlaps = np.einsum("sij,nsiecjf->nscef", ideal.conj(), blocks) / size
    pairs = np.einsum("nscef,nrdef->ncdsr", overlaps, overlaps.conj()) / traced
    terms = (pairs * channels.reshape(-1, 2, 2, 2, 2)).sum(axis=(1, 2)).mean(axis=0)
    fidelity = float(Overlaps(terms.trace().real, 2 * abs(terms[0, 1]), 2 * size).fidelity)
    return PulsedGate(fidelity, float(np.angle(terms[1, 0])))


def _ideal(rotations: tuple[Rotation, ...], dimensions: list[int]) -> ComplexArray:
    """T₊ and T₋ on all targets."""
    pair = np.ones((2, 1, 1), dtype=np.complex128)
    for rotation, dimension in zip(rotations, dimensions, strict=True):
        own = Goal.fixed(rotation).ideal(rotation.axis, rotation.nuclear_phase)
        pair = np.array([np.kron(pair[s], rotation_matrix(own[s], dimension)) for s in (0, 1)])
    return pair
