"""From a register and a wanted rotation to the best gate that the limits allow."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np

from spinfilter.control.better_pulses import pulse_advice
from spinfilter.control.evaluate import assess
from spinfilter.control.families import FAMILIES
from spinfilter.control.goals import PerTarget, goals_of
from spinfilter.control.keep import Keep, kept_spins
from spinfilter.control.limits import OWN_DRIVE, limit_advice, require_coupled, require_playable
from spinfilter.control.search.tuned import search_tuned
from spinfilter.control.task import NEGLIGIBLE, Candidate, Meter, Progress, Task
from spinfilter.files.arguments import RegisterLike, SetupLike, register_of, setup_of
from spinfilter.model.devices import USUAL_GRID, Device, device_name, require_clock
from spinfilter.model.errors import InputError, choose
from spinfilter.model.gate import Gate, SearchLimits
from spinfilter.model.phases import PATTERNS
from spinfilter.model.pulse import PulseLike, span
from spinfilter.model.quantities import Frequency, Time, seconds
from spinfilter.model.register import Register
from spinfilter.model.setup import Setup
from spinfilter.model.train import Train
from spinfilter.threads import one_blas_thread

USUAL_DURATION, USUAL_SPACING = 1e-3, 100e-9  # s


class DesignOptions(TypedDict, total=False):
    """The keywords that `design` shares with `design_all`, `tradeoff` and `retune`."""

    axis: PerTarget | None
    conditional: bool
    keep: Keep
    max_duration: Time
    max_pulses: int
    min_spacing: Time
    setup: SetupLike | None
    max_rabi: Frequency | None
    grid: Time | None
    device: str | Device | None
    pulse: PulseLike | None
    phases: str | None
    effort: float


def design(
    register: RegisterLike,
    target: str | Iterable[str],
    angle: PerTarget = math.pi / 2,
    *,
    family: str | None = None,
    order: int | None = None,
    c: float | None = None,
    axis: PerTarget | None = None,
    conditional: bool = True,
    keep: Keep = "all",
    max_duration: Time = USUAL_DURATION,
    max_pulses: int = 128,
    min_spacing: Time = USUAL_SPACING,
    setup: SetupLike | None = None,
    max_rabi: Frequency | None = None,
    grid: Time | None = None,
    device: str | Device | None = None,
    pulse: PulseLike | None = None,
    phases: str | None = None,
    effort: float = 1.0,
    progress: Progress | None = None,
) -> Gate:
    """Search for the gate on `target` with the best score, under all that the register states.

    Args:
        target: A spin's name, or several for one sequence that rotates them all.
        angle: rad; one for all targets, or one for each.
        family: "cpmg", "alternating", "axy", "sliced", "plain-ddrf" or "ddrf". By default the best
            of them wins.
        order, c: Fix the paper's resonance order k, its offset c, or both, for the first target.
            The gate is then CPMG, or slices that alternate between +c and −c.
        axis: rad, like `angle`. By default it is free, and reported.
        conditional: False for a rotation that is the same for both levels of the control.
        keep: The spins that must not flip: "all" the others, "none", or their names.
        max_duration: s.
        max_pulses: 1,024 at most.
        min_spacing: The least time between pulse centres, s.
        setup: A setup file or a `Setup`. It supplies `max_rabi`, `device` and `pulse`.
        max_rabi: The targets' largest Rabi frequency under a radio-frequency coil, Hz. Without it
            there is no coil.
        grid: Pulse centres fall on multiples of it. s, 1 ns by default.
        device: A pulse generator, whose grid, least spacing and phases then apply.
        pulse: Real pulses, whose width and errors the search then allows for.
        phases: A phase pattern. By default each real pulse's phase is free.
        effort: Scales the work of the search.
        progress: Called with (done, total) as the search goes on.

    Returns:
        The gate, which is the same on every run. A poor one has its cause among its `warnings`.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register(0.0403, "0,-1", [sf.Spin("C", 36e3, 27e3)])
        >>> sf.design(register, "C", family="cpmg", max_duration=100e-6).score > 0.999
        True
    """
    options: Any = {key: v for key, v in locals().items() if key in DesignOptions.__annotations__}
    family = family and choose("family", family, FAMILIES)
    task = make_task(register_of(register), target, angle, **options)
    task.meter.progress = progress
    with task.meter.part(0.0, 0.95):
        if order is None and c is None:
            found = search(task, [family] if family else None)
        else:
            found = search_tuned(task, family, order, c)
    gate = finish(task, found, family) if family else finish_best(task, found)
    if order is None and c is None:
        gate = with_less_time(task, gate, family)
    gate = replace(gate, warnings=(*gate.warnings, *pulse_advice(task, gate)))
    task.meter.report(1.0)
    return gate


def make_task(
    register: Register,
    target: str | Iterable[str],
    angle: PerTarget,
    **given: Unpack[DesignOptions],
) -> Task:
    """The arguments of `design`, with its defaults, as one checked value."""
    options: dict[str, Any] = {**(design.__kwdefaults__ or {}), **given}
    phases, setup = options["phases"], _setup(options)
    goals = goals_of(register, target, angle, options["axis"], conditional=options["conditional"])
    grid = seconds("grid", options["grid"])
    generator = setup.device or Device("custom", USUAL_GRID if grid is None else grid)
    spacing = seconds("min_spacing", options["min_spacing"])
    # A setup may have a coil that its pulse generator cannot drive.
    can_drive = generator.rf or options["max_rabi"] is not None
    task = Task(
        register=register,
        goals=goals,
        keep=kept_spins(register, options["keep"], [goal.target for goal in goals]),
        max_duration=seconds("max_duration", options["max_duration"]),
        max_pulses=options["max_pulses"],
        min_spacing=spacing,
        asked_spacing=spacing,
        grid=generator.grid,
        setup=setup,
        device=setup.device,
        pulse=setup.pulse,
        max_rabi=setup.max_rabi if can_drive else None,
        phases=phases and choose("phase pattern", phases, PATTERNS),
        effort=options["effort"],
    )
    require_playable(task)
    width = setup.pulse.width if setup.pulse else 0.0
    whole = span(setup.pulse) if setup.pulse else 0.0
    return replace(task, min_spacing=max(spacing, generator.least_spacing(width), whole))


def _setup(options: dict[str, Any]) -> Setup:
    """The setup, with the keywords that beat it."""
    if options["device"] is not None and options["grid"] is not None:
        raise InputError("give either a grid or a device, which has its own")
    parts = {key: options[key] for key in ("pulse", "device", "max_rabi")}
    setup = setup_of(options["setup"], **parts)
    if setup.device and options["grid"] is not None:
        return replace(setup, device=require_clock(replace(setup.device, grid=options["grid"])))
    return setup


def search(task: Task, families: list[str] | None = None) -> dict[str, Candidate]:
    """The best sequence of each of these families, or of all that the task has the means for.

    Those that find no room are left out, unless the last one asked for is among them.
    """
    wanted = families or [name for name, f in FAMILIES.items() if task.max_rabi or not f.driven]
    needed = {*wanted, *(seed for name in wanted for seed in FAMILIES[name].seeded_by)}
    names = [name for name in FAMILIES if name in needed]
    bounds = np.cumsum([0, *(FAMILIES[name].work for name in names)])
    found, refusals = dict[str, Candidate](), dict[str, InputError]()
    with one_blas_thread():
        for name, start, stop in zip(
            names, bounds / bounds[-1], bounds[1:] / bounds[-1], strict=False
        ):
            family = FAMILIES[name]
            try:
                for seed in refusals.keys() & family.seeded_by:
                    raise refusals[seed]
                for goal in () if family.driven else task.goals:
                    require_coupled(task.register, goal.target)
                with task.meter.part(start, stop):
                    found[name] = family.search(task, *(found[seed] for seed in family.seeded_by))
            except InputError as refusal:
                refusals[name] = refusal
    if not found or (families and families[-1] in refusals):
        raise refusals[wanted[-1]]
    return found


def with_less_time(task: Task, gate: Gate, family: str | None) -> Gate:
    """The gate, or a better one of a narrower limit that it fits: the usual one, or its doubles.

    Where longer gates were of no use, a wide limit has only thinned the search among short ones.
    """
    limit = USUAL_DURATION * 2 ** max(math.ceil(math.log2(gate.duration / USUAL_DURATION)), 0)
    if limit >= task.max_duration or 1 - gate.score < NEGLIGIBLE:
        return gate
    narrow = replace(task, max_duration=limit, meter=Meter())
    alike = [name for name, each in FAMILIES.items() if each.driven == bool(gate.rf)]
    try:
        found = search(narrow, [family] if family else alike)
    except InputError:
        return gate
    other = finish(narrow, found, family) if family else finish_best(narrow, found)
    return replace(other, limits=gate.limits) if other.score > gate.score + NEGLIGIBLE else gate


def finish_best(task: Task, found: dict[str, Candidate]) -> Gate:
    """The gate of the family with the best score; of equals, the simplest.

    Where the simulation finds the winner worse than the quick model did, the next get their turn.
    """
    first, *rest = sorted(found, key=lambda name: -task.merit(found[name]))
    best, tried = finish(task, found, first), [found[first]]
    for name in rest:
        if (
            found[name].score > best.score + 2 * best.score_error + 1e-4
            and found[name] not in tried
        ):
            tried.append(found[name])
            if (other := finish(task, found, name)).score > best.score + 2 * best.score_error:
                best = other
    return best


def finish(task: Task, found: dict[str, Candidate], family: str) -> Gate:
    """That family's gate, with its budget and warnings."""
    _, sequence, unrounded, rf = found[family]
    train = Train(task.phased(sequence), rf)
    unrounded = unrounded._replace(sequence=task.phased(unrounded.sequence))
    rounding = task.error.bare_score(unrounded) - task.error.bare_score(train)
    gate = assess(task.system(driven=bool(rf)), train, task.goals, task.keep, rounding=rounding)
    warnings = limit_advice(task, gate, found)
    if task.max_rabi and any(spin.rabi for spin in task.register.spins):
        warnings += (f"`max_rabi` was not used: {OWN_DRIVE}.",)
    if task.setup.max_rabi and task.device and not task.device.rf:
        warnings += (f"The coil was not used, since {task.device.name} has no channel for it.",)
    limits = SearchLimits(
        max_duration=task.max_duration,
        max_pulses=task.max_pulses,
        min_spacing=task.asked_spacing,
        phases=task.phases,
    )
    made_for: dict[str, Any] = {"device": device_name(task.device), "setup": task.setup}
    return replace(
        gate, family=family, grid=task.grid, limits=limits, warnings=warnings, **made_for
    )
