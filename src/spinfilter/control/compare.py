"""Many designs side by side: every spin of a register, or one spin at several durations."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from spinfilter.control.advice import is_poor
from spinfilter.control.design import (
    DesignOptions,
    finish,
    finish_best,
    make_task,
    search,
    with_less_time,
)
from spinfilter.control.families import FAMILIES
from spinfilter.control.limits import require_coupled
from spinfilter.control.task import Meter, Progress, Task
from spinfilter.control.workers import choose_workers
from spinfilter.control.workers.jobs import Workers, require_version, run_jobs
from spinfilter.files.arguments import RegisterLike, register_of
from spinfilter.model.arrays import finite_array
from spinfilter.model.display import summarised
from spinfilter.model.errors import InputError, choose, require_count
from spinfilter.model.gate import Gate
from spinfilter.model.quantities import Angle, Values, seconds
from spinfilter.model.tally import tallied
from spinfilter.model.version import VERSION
from spinfilter.threads import one_blas_thread, parallel_map, single_threaded

MOST_DURATIONS = 100


@summarised("target max_duration:time cpmg.score best.score best.family reason")
@dataclass(frozen=True)
class Comparison:
    """The best CPMG gate beside the best gate, for one target and one limit on the duration.

    Attributes:
        cpmg, best: None if there is no such gate at all, and `reason` then says why.
        plain_ddrf: The best plain DDRF gate, if there is a coil.
    """

    target: str
    max_duration: float
    cpmg: Gate | None
    best: Gate | None
    reason: str = ""
    plain_ddrf: Gate | None = None


def design_all(
    register: RegisterLike,
    angle: Angle = math.pi / 2,
    *,
    family: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[DesignOptions],
) -> tuple[Comparison, ...]:
    """The gate that `design` gives for each spin, beside its best CPMG gate.

    Doubtful spins and spectators are left out.

    Args:
        workers, scheduler: Search on this many local processes, or on the Dask cluster at this
            address. Without either, threads share the cores. The gates are the same.
        progress: Called with (done, total) after each spin.
        options: As for `design`.

    Returns:
        A tuple with one `Comparison` for each spin. It prints as a table, and `plot` draws it.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> (row,) = sf.design_all(register, family="cpmg", max_duration="100 us")
        >>> row.target, row.best and row.best.score > 0.999
        ('C', True)
    """
    register = register_of(register)
    tasks = [
        make_task(register, spin.name, angle, **options)
        for spin in register.spins
        if not (spin.doubtful or spin.spectator)
    ]
    start = None if (workers, scheduler) == (None, None) else choose_workers(workers, scheduler)
    return _compare_all(tasks, family, progress, start)


def tradeoff(
    register: RegisterLike,
    target: str,
    angle: Angle = math.pi / 2,
    *,
    durations: Values | None = None,
    family: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[DesignOptions],
) -> tuple[Comparison, ...]:
    """The best gate for one target under each of several limits on its duration.

    Args:
        durations: The limits in s. By default six, from a tenth of `max_duration` up to it.
        progress: Called with (done, total) after each limit.
        options: As for `design`.

    Returns:
        A tuple with one `Comparison` for each limit, the shortest first. It prints as a table, and
        `plot` draws it.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> rows = sf.tradeoff(register, "C", family="cpmg", durations=["20 us", "100 us"])
        >>> [row.best and row.best.score > 0.999 for row in rows]
        [False, True]
    """
    register, durations = register_of(register), seconds.values("durations", durations)
    task = make_task(register, target, angle, **options)
    if task.max_rabi is None:
        require_coupled(register, target)
    if durations is None:
        durations = task.max_duration * np.array([0.1, 0.16, 0.25, 0.4, 0.63, 1.0])
        durations = np.maximum(durations, 4 * task.least_half_spacing)
    limits = np.unique(finite_array("durations", durations, signed=False))
    require_count("the number of durations", limits.size, most=MOST_DURATIONS)
    tasks = [replace(task, max_duration=limit, meter=Meter()) for limit in limits.tolist()]
    rows: list[Comparison] = []
    for row in _compare_all(tasks, family, progress):
        # A gate that fits a shorter limit fits this one too.
        better = {}
        for key in ("cpmg", "plain_ddrf", "best") if rows else ():
            earlier, now = getattr(rows[-1], key), getattr(row, key)
            if earlier and now and earlier.score > now.score:
                better[key] = earlier
        rows.append(replace(row, **better))
    return tuple(rows)


def compare(task: Task, family: str | None = None) -> Comparison:
    """The best CPMG gate for a task, and the best of `family` or of all families."""
    target = task.goals[0].target
    baselines = ["cpmg", "plain-ddrf"][: 1 + bool(task.max_rabi)]
    found, reason = {}, ""
    try:
        found = search(task, (family and [*baselines, family]) or None)
    except InputError as error:
        reason = str(error)
        with suppress(InputError):
            found = search(task, ["cpmg"])
    gates = {
        name: finish(task, found, name) for name in {*baselines, family} & found.keys() if name
    }
    best = None if reason else gates[family] if family else finish_best(task, found)
    best = best and with_less_time(task, best, family)
    return Comparison(
        target, task.max_duration, gates.get("cpmg"), best, reason, gates.get("plain-ddrf")
    )


def _compare_all(
    tasks: list[Task],
    family: str | None,
    progress: Progress | None,
    start: Callable[[int], Workers] | None = None,
) -> tuple[Comparison, ...]:
    family = family and choose("family", family, FAMILIES)
    if start and tasks:
        jobs = iter(range(len(tasks)))
        results = run_jobs(_job, lambda at: (tasks[at], family, VERSION), jobs, start(len(tasks)))
    else:
        found = parallel_map(lambda task: compare(task, family), tasks)
        results = (pair for pair in enumerate(found))
    rows = {}
    with closing(results):
        for at, row in tallied("searches", results, len(tasks)):
            rows[at] = row
            if progress:
                progress(len(rows), len(tasks))
    return tuple(rows[at] for at in range(len(tasks)))


def _job(task: Task, family: str | None, version: str) -> Comparison:
    require_version(version)
    with single_threaded(), one_blas_thread():
        return compare(task, family)


def count_qubits(gates: Iterable[Gate | None], threshold: float) -> int:
    """How many of the gates reach this score, and not just because their angle is small."""
    return sum(g is not None and g.score >= threshold and not is_poor(g) for g in gates)
