"""What is played, as a Hamiltonian in time and an ideal unitary made of QuTiP's operators."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from spinfilter.evolve.engines.exact import rotation_matrix
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.devices import DEVICES
from spinfilter.model.errors import InputError
from spinfilter.model.experiment import Turn
from spinfilter.model.grid import Grid
from spinfilter.model.program import Microwave, Program
from spinfilter.model.train import Flat, Train
from spinfilter.model.units import format_quantity
from spinfilter.reduce import System
from spinfilter.reduce.envelope import arriving, lateness, mixed, window
from spinfilter.reduce.operators import product, spin_matrices

# An instantaneous pulse lasts this long, s. Even 10 MHz of coupling turns a spin by under 1e-4.
INSTANT = 1e-12

Vector = tuple[Any, ...]
Operator = Callable[[tuple[int, ...], ComplexArray], Any]


def in_time(
    system: System, program: Program, still: Any, control: Vector, operator: Operator
) -> tuple[list[Any], FloatArray]:
    """The terms of H(t) as QuTiP lists them, and the times at which any of them has an edge.

    Args:
        still: The Hamiltonian between the pulses.
        control: Its σ.
        operator: `on_spins`, for this system and frame.
    """
    pulse, flat = system.pulse, Flat.of(program)
    starts, widths = _places(system, flat)
    rates = flat.angles * (1 + pulse.amplitude_error if pulse else 1) / widths
    gains, phases = mixed(pulse, flat.phases)
    drives, centres = rates * gains * np.exp(1j * phases), starts + widths / 2
    shapes = {w: replace(pulse, width=w) for w in widths.tolist()} if pulse else {}
    begins, lengths = np.reshape(
        [window(shapes[w]) if pulse else (-w / 2, w) for w in widths.tolist()], (-1, 2)
    ).T
    begins = begins + centres

    def height(at: int, t: float) -> complex:
        if pulse:
            return complex(arriving(shapes[widths[at]], t - centres[at]))
        # A solver cannot start on an edge as steep as that of an instantaneous, flat pulse.
        x = (t - centres[at]) / widths[at]
        return 1 + math.cos(math.tau * x) if abs(x) < 0.5 else 0.0

    def microwave(t: float) -> complex:
        playing = np.flatnonzero((begins < t) & (t <= begins + lengths))
        return complex(sum(drives[at] * height(at, t) for at in playing.tolist()))

    terms = [still + math.pi * (pulse.detuning if pulse else 0.0) * control[2]]
    if len(starts):
        terms += [[control[0] / 2, lambda t: microwave(t).real]]
        terms += [[control[1] / 2, lambda t: microwave(t).imag]]
    train = Train.of(program)
    if train.rf:
        terms += _radio(system, train, control, operator)
    edges = [0.0, program.duration, *begins, *centres, *(begins + widths), *(begins + lengths)]
    edges += [t for s in train.rf for t in (s.start, s.start + s.duration)]
    return terms, np.unique(edges)


def _places(system: System, flat: Flat) -> tuple[FloatArray, FloatArray]:
    """The start and the width of each pulse, s."""
    if system.pulse is None:
        starts = flat.times - INSTANT / 2
        for at in range(1, len(starts)):  # Pulses that share an instant keep their order.
            starts[at] = max(starts[at], starts[at - 1] + INSTANT)
        return starts, np.full(len(starts), INSTANT)
    grid = Grid(system.setup.device or DEVICES["ideal"], system.pulse)
    reach = np.reshape([grid.reach(a) for a in flat.angles.tolist()], (-1, 2)) * grid.device.grid
    starts, widths = flat.times - reach[:, 0], reach.sum(axis=1)
    if (np.diff(starts) < widths[:-1] - INSTANT).any():
        raise InputError(f"pulses of {format_quantity(system.pulse.width, 'time')} overlap")
    return starts, widths


def _radio(system: System, train: Train, control: Vector, operator: Operator) -> list[Any]:
    rf, tones = train.rf, train.tones()[0]
    starts = np.array([segment.start for segment in rf])
    # The coil's shift commutes with all else in its segment, so its mean stands for it exactly.
    shifts = sum(factor * angles.real for angles, factor in system.phases(tones)) / tones.duration

    def coil(t: float) -> float:
        s = rf[max(int(np.searchsorted(starts, t)) - 1, 0)]
        inside = min(t - s.start, s.start + s.duration - t)
        ramp = math.sin(math.pi / 2 * inside / s.rise) ** 2 if 0 < inside < s.rise else inside > 0
        carrier = math.cos(math.tau * s.frequency * (t + lateness(system.pulse)) + s.phase)
        return 2 * math.tau * s.rabi * ramp * carrier

    def shift(t: float) -> float:
        at = max(int(np.searchsorted(starts, t)) - 1, 0)
        return float(shifts[at]) if 0 < t - starts[at] < rf[at].duration else 0.0

    across, nuclei = 0 * control[2], system.nuclei
    for at, spin in enumerate(system.register.spins):
        coils = system.stated_coils(at)
        levels = np.tensordot(coils, spin_matrices(spin.dimension), 1)
        if own := nuclei.matrices.get(at):
            levels = own.operators(nuclei.vectors[at], coils)[1][0]
        across += operator((at,), levels)
    return [[across, coil], [control[2] / 2, shift]]


def on_spins(system: System, in_lab: bool, members: tuple[int, ...], levels: ComplexArray) -> Any:
    """Matrices on some spins in their dressed frames, one for each level, as a QuTiP operator."""
    import qutip
    from scipy.spatial.transform import Rotation

    sizes, places = [2, *system.nuclei.dimensions.tolist()], [0, *(at + 1 for at in members)]
    if in_lab:
        turns = Rotation.from_matrix(system.nuclei.frames[list(members)]).inv().as_quat()
        own = map(rotation_matrix, np.roll(turns, 1, axis=1), (sizes[at] for at in places[1:]))
        basis = product(own)
        levels = basis @ levels @ basis.conj().T
    whole = np.kron(np.diag([1, 0]), levels[0]) + np.kron(np.diag([0, 1]), levels[1])
    own_dims = [[sizes[at] for at in places]] * 2
    return qutip.expand_operator(qutip.Qobj(whole, dims=own_dims).to("csr"), sizes, places)


def ideal_unitary(
    steps: Iterable[Turn | Microwave], control: Vector, dressed: dict[str, Vector]
) -> Any:
    """The product of perfect steps. Spins that `dressed` lacks are left out."""
    unitary = control[2] ** 2
    for step in steps:
        if isinstance(step, Microwave):
            axis = math.cos(step.phase) * control[0] + math.sin(step.phase) * control[1]
            unitary = (-0.5j * step.angle * axis).expm() * unitary
            continue
        for rotation in step.rotations:
            x, y, _ = dressed[rotation.target]
            axis = math.cos(rotation.axis) * x - math.sin(rotation.axis) * y
            axis = axis * control[2] if rotation.conditional else axis
            unitary = (-1j * rotation.angle * axis).expm() * unitary
        about_z = step.control_phase * control[2] / 2
        for name, spin in dressed.items():
            about_z += step.phases.get(name, 0.0) * spin[2]
        unitary = (-1j * about_z).expm() * unitary
    return unitary
