"""A target's CPMG resonances: the gates that a lab would try first."""

import math
from dataclasses import dataclass

import numpy as np

from spinfilter.control.design import USUAL_DURATION, make_task
from spinfilter.control.limits import require_coupled
from spinfilter.control.task import Task
from spinfilter.evolve.resonances import find_resonances, slice_turns
from spinfilter.files.arguments import RegisterLike, register_of
from spinfilter.model.devices import USUAL_GRID
from spinfilter.model.errors import InputError
from spinfilter.model.quantities import Angle, Time, seconds
from spinfilter.model.sequence import MAX_PULSES, cpmg

MOST_ORDERS = 2000


@dataclass(frozen=True)
class Resonance:
    """The best CPMG gate at resonance order k, near the half spacing (2k + 1)/(4f). Times in s."""

    order: int
    half_spacing: float
    pulses: int
    duration: float
    fidelity: float


def resonances(
    register: RegisterLike,
    target: str,
    angle: Angle = math.pi / 2,
    *,
    max_duration: Time = USUAL_DURATION,
    grid: Time = USUAL_GRID,
) -> tuple[Resonance, ...]:
    """Every order at which CPMG rotates `target` by `angle` within `max_duration`.

    The fidelity is for instantaneous pulses and a free axis, under everything that the register
    states. It is exact unless nuclei are coupled.

    Returns:
        A tuple with one `Resonance` for each order. It prints as a table, and `plot` draws it.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> [row.order for row in sf.resonances(register, "C", max_duration="200 us")]
        [0, 1, 2]
    """
    register = register_of(register)
    max_duration, grid = seconds("max_duration", max_duration), seconds("grid", grid)
    task = make_task(
        register, target, angle, max_duration=max_duration, grid=grid, min_spacing=0, keep="none"
    )
    require_coupled(register, target)
    vectors, step = task.vectors(task.goals[0]), task.step(task.goals[0])
    # No pulse turns the nucleus by more than the angle between its two axes.
    fewest = max(2.0, task.pulses_needed(task.goals[0], math.inf) - 1)
    orders = np.arange(min(math.ceil(max_duration / (4 * fewest * step)), MOST_ORDERS + 1))
    if len(orders) > MOST_ORDERS:
        raise InputError(f"more than {MOST_ORDERS} orders may fit; lower the longest duration")

    centres, _ = find_resonances(vectors, orders)
    turns = slice_turns(vectors, centres)
    counts = 2 * np.maximum(1, np.rint(task.goals[0].least_angle / np.maximum(turns, 1e-12)))
    fits = (2 * counts * (centres + grid) <= max_duration) & (counts < MAX_PULSES)
    rows = zip(orders[fits].tolist(), centres[fits].tolist(), counts[fits].tolist(), strict=True)
    return tuple(_best_near(task, order, centre, int(count), step) for order, centre, count in rows)


def _best_near(task: Task, order: int, centre: float, pulses: int, step: float) -> Resonance:
    found = []
    for count in range(max(2, pulses - 2), pulses + 3, 2):
        # The middle half of the resonance, which reaches to c = ±1 at step/count on either side.
        near = np.rint((centre + step / count * np.linspace(-0.5, 0.5, 101)) / task.grid)
        near = np.unique(np.maximum(near, 1))
        near = near[2 * count * near <= task.most_ticks]
        if near.size:
            fidelities = task.error.scores(cpmg(count, task.grid), near)
            found.append((float(fidelities.max()), count, float(near[np.argmax(fidelities)])))
    fidelity, count, ticks = max(found)
    return Resonance(order, ticks * task.grid, count, 2 * count * ticks * task.grid, fidelity)
