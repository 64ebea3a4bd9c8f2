"""From a register and a wanted rotation to the best gate that the limits allow."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from spinfilter.control.better_pulses import pulse_advice
from spinfilter.control.evaluate import assess
from spinfilter.control.families import FAMILIES
from spinfilter.control.keep import Keep, kept_spins
from spinfilter.control.limits import limit_advice, require_coupled, require_playable
from spinfilter.control.task import Candidate, Meter, Progress, Task
from spinfilter.model.devices import Device, resolve_device
from spinfilter.model.errors import InputError, choose, unknown
from spinfilter.model.gate import Gate
from spinfilter.model.goal import Goal
from spinfilter.model.phases import PATTERNS
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.train import Train

PerTarget = float | Iterable[float]


class DesignOptions(TypedDict, total=False):
    """The keywords that `design` shares with `design_all`, `tradeoff` and `retune`."""

    axis: PerTarget | None
    conditional: bool
    keep: Keep
    max_duration: float
    max_pulses: int
    min_spacing: float
    max_rabi: float | None
    grid: float | None
    device: str | Device | None
    pulse: Pulse | None
    phases: str | None
    effort: float


def design(
    register: Register,
    target: str | Iterable[str],
    angle: PerTarget = math.pi / 2,
    *,
    family: str | None = None,
    axis: PerTarget | None = None,
    conditional: bool = True,
    keep: Keep = "all",
    max_duration: float = 1e-3,
    max_pulses: int = 128,
    min_spacing: float = 100e-9,
    max_rabi: float | None = None,
    grid: float | None = None,
    device: str | Device | None = None,
    pulse: Pulse | None = None,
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
        axis: rad, like `angle`. By default it is free, and reported.
        conditional: False for a rotation that is the same for both levels of the control.
        keep: The spins that must not flip: "all" the others, "none", or their names.
        max_duration: s.
        max_pulses: 1,024 at most.
        min_spacing: The least time between pulse centres, s.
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
    task = make_task(register, target, angle, **options)
    task.meter.progress = progress
    with task.meter.part(0.0, 0.95):
        found = search(task, [family] if family else None)
    gate = finish(task, found, family) if family else finish_best(task, found)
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
    axis, grid, device, pulse, phases = (
        options[k] for k in ("axis", "grid", "device", "pulse", "phases")
    )
    names = [
        register.names[register.index(n)] for n in ([target] if isinstance(target, str) else target)
    ]
    angles = _per_target("angle", angle, len(names))
    axes = [None] * len(names) if axis is None else _per_target("axis", axis, len(names))
    each = zip(names, angles, axes, strict=True)
    if device is not None and grid is not None:
        raise InputError("give either a grid or a device, which has its own")
    generator = resolve_device(device or Device("custom", 1e-9 if grid is None else grid))
    if pulse is not None and not isinstance(pulse, Pulse):
        raise InputError(f"pulse must be a Pulse, such as Pulse(40e-9), not {pulse!r}")
    task = Task(
        register=register,
        goals=tuple(Goal(*goal, conditional=options["conditional"]) for goal in each),
        keep=kept_spins(register, options["keep"], names),
        grid=generator.grid,
        device=generator if device else None,
        pulse=pulse,
        phases=phases and choose("phase pattern", phases, PATTERNS),
        meter=Meter(),
        **{
            k: options[k]
            for k in ("max_duration", "max_pulses", "min_spacing", "max_rabi", "effort")
        },
    )
    require_playable(task)
    width = pulse.width if pulse else 0.0
    return replace(task, min_spacing=max(task.min_spacing, generator.least_spacing(width), width))


def require_keywords(function: str, options: Mapping[str, object]) -> None:
    """Refuse a keyword that is not one of `DesignOptions`, as Python would."""
    for key in options.keys() - DesignOptions.__annotations__.keys():
        raise TypeError(
            f"{function}() got an {unknown('keyword', key, DesignOptions.__annotations__)}"
        )


def search(task: Task, families: list[str] | None = None) -> dict[str, Candidate]:
    """The best sequence of each of these families, or of all that the task has the means for.

    Those that find no room are left out, unless the last one asked for is among them.
    """
    wanted = families or [name for name, f in FAMILIES.items() if task.max_rabi or not f.driven]
    needed = {*wanted, *(seed for name in wanted for seed in FAMILIES[name].seeded_by)}
    names = [name for name in FAMILIES if name in needed]
    bounds = np.cumsum([0, *(FAMILIES[name].work for name in names)])
    found, refusals = dict[str, Candidate](), dict[str, InputError]()
    with threadpool_limits(1):
        for name, start, stop in zip(
            names, bounds / bounds[-1], bounds[1:] / bounds[-1], strict=False
        ):
            family = FAMILIES[name]
            try:
                for seed in refusals.keys() & family.seeded_by:
                    raise refusals[seed]
                for goal in task.goals * (not family.driven):
                    require_coupled(task.register, goal.target)
                with task.meter.part(start, stop):
                    found[name] = family.search(task, *(found[seed] for seed in family.seeded_by))
            except InputError as refusal:
                refusals[name] = refusal
    if not found or (families and families[-1] in refusals):
        raise refusals[wanted[-1]]
    return found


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
        warnings += (
            "`max_rabi` was not used: radio frequency cannot be added to a register's own drive"
            " (the key rabi).",
        )
    device = task.device.name if task.device else None
    return replace(gate, family=family, grid=task.grid, device=device, warnings=warnings)


def _per_target(name: str, value: PerTarget, count: int) -> list[float]:
    if isinstance(value, str):
        raise InputError(f"{name} must be a number in rad, not {value!r}")
    values = list(value) if isinstance(value, Iterable) else [value]
    if len(values) not in (1, count):
        raise InputError(f"give one {name}, or one for each of the {count} targets")
    return values * count if len(values) == 1 else values
