"""Many designs side by side: every spin of a register, or one spin at several durations."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.gates.advice import is_poor
from spinfilter.gates.design import FAMILIES, DesignOptions, best_family, finish, make_task, search
from spinfilter.gates.limits import require_coupled
from spinfilter.gates.task import Task
from spinfilter.kernels.threads import parallel_map
from spinfilter.model.arrays import finite_array
from spinfilter.model.errors import InputError, require_choice, require_count
from spinfilter.model.gate import Gate
from spinfilter.model.register import Register

Progress = Callable[[int, int], None]

MOST_DURATIONS = 100


@dataclass(frozen=True)
class Comparison:
    """The best CPMG gate beside the best gate, for one target and one limit on the duration.

    Attributes:
        cpmg, best: None if there is no such gate at all, and `reason` then says why.
    """

    target: str
    max_duration: float
    cpmg: Gate | None
    best: Gate | None
    reason: str = ""


def design_all(
    register: Register,
    angle: float = math.pi / 2,
    *,
    family: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[DesignOptions],
) -> tuple[Comparison, ...]:
    """The gate that `design` gives for each spin, beside its best CPMG gate. Uses all cores.

    Args:
        progress: Called with (done, total) after each spin.
        options: As for `design`.
    """
    tasks = [make_task(register, name, angle, **options) for name in register.names]
    return _compare_all(tasks, family, progress)


def tradeoff(
    register: Register,
    target: str,
    angle: float = math.pi / 2,
    *,
    durations: ArrayLike | None = None,
    family: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[DesignOptions],
) -> tuple[Comparison, ...]:
    """The best gate for one target under each of several limits on its duration.

    Args:
        durations: The limits in s. By default six, from a tenth of `max_duration` up to it.
        progress: Called with (done, total) after each limit.
        options: As for `design`.
    """
    task = make_task(register, target, angle, **options)
    require_coupled(register, target)
    if durations is None:
        durations = task.max_duration * np.array([0.1, 0.16, 0.25, 0.4, 0.63, 1.0])
        durations = np.maximum(durations, 4 * task.least_half_spacing)
    limits = np.unique(finite_array("durations", durations, signed=False))
    require_count("the number of durations", limits.size, most=MOST_DURATIONS)
    tasks = [replace(task, max_duration=limit) for limit in limits.tolist()]
    rows: list[Comparison] = []
    for row in _compare_all(tasks, family, progress):
        # A gate that fits a shorter limit fits this one too.
        earlier = rows[-1].best if rows else None
        keep = earlier and row.best and earlier.fidelity > row.best.fidelity
        rows.append(replace(row, best=earlier) if keep else row)
    return tuple(rows)


def compare(task: Task, family: str | None = None) -> Comparison:
    """The best CPMG gate for a task, and the best of `family` or of all families."""
    target = task.goals[0].target
    periodic = None
    try:
        found = search(task, FAMILIES if family is None else ("cpmg", family))
        periodic = finish(task, found, "cpmg")
        best = finish(task, found, family or best_family(found))
    except InputError as error:
        return Comparison(target, task.max_duration, periodic, None, str(error))
    return Comparison(target, task.max_duration, periodic, best)


def _compare_all(
    tasks: list[Task], family: str | None, progress: Progress | None
) -> tuple[Comparison, ...]:
    if family is not None:
        require_choice("family", family, FAMILIES)
    rows = []
    for row in parallel_map(lambda task: compare(task, family), tasks):
        rows.append(row)
        if progress:
            progress(len(rows), len(tasks))
    return tuple(rows)


def count_qubits(gates: Iterable[Gate | None], threshold: float) -> int:
    """How many of the gates reach this fidelity, and not just because their angle is small."""
    return sum(g is not None and g.fidelity >= threshold and not is_poor(g) for g in gates)
