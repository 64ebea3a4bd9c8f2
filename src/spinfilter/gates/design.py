"""From a register and a wanted rotation to the best gate that the limits allow."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TypedDict, Unpack

from spinfilter.gates.evaluate import assess
from spinfilter.gates.families import FAMILIES
from spinfilter.gates.limits import limit_advice, require_coupled
from spinfilter.gates.task import Candidate, Task
from spinfilter.model.devices import SLACK, Device, nearest_ticks, resolve_device, ticks_to_cover
from spinfilter.model.errors import InputError, require_choice
from spinfilter.model.gate import Gate
from spinfilter.model.phases import PATTERNS, suitable_pattern
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register
from spinfilter.model.units import format_quantity
from spinfilter.physics.goal import Goal

PerTarget = float | Iterable[float]


class DesignOptions(TypedDict, total=False):
    """The keywords that `design`, `design_all` and `tradeoff` share. `design` explains them."""

    axis: PerTarget | None
    conditional: bool
    max_duration: float
    max_pulses: int
    min_spacing: float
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
    **options: Unpack[DesignOptions],
) -> Gate:
    """The best gate found for rotating `target`, under everything that the register states.

    The result is deterministic. Read its `warnings`: a poor gate is returned with its cause.

    Args:
        target: A spin's name, or several for one sequence that rotates them all.
        angle: rad; one for all targets, or one for each.
        family: "cpmg", "alternating", "axy" or "sliced". By default the best of them wins.
        axis: rad, like `angle`. By default it is free, and reported.
        conditional: False for a rotation that is the same for both levels of the control.
        max_duration: s, 1 ms by default.
        max_pulses: 128 by default, and 1,024 at most.
        min_spacing: The least time between pulse centres in s, 100 ns by default.
        grid: Pulse centres fall on multiples of it. s, 1 ns by default.
        device: A pulse generator, whose grid and least spacing then apply.
        pulse: Real pulses. The timings are corrected for their width, and their errors count.
        phases: A phase pattern. By default, one that suits the pulse count.
        effort: Scales the work of the search, from its default of 1.
    """
    if family is not None:
        require_choice("family", family, FAMILIES)
    task = make_task(register, target, angle, **options)
    found = search(task, FAMILIES if family is None else (family,))
    return finish(task, found, family or best_family(found))


def make_task(
    register: Register,
    target: str | Iterable[str],
    angle: PerTarget,
    *,
    axis: PerTarget | None = None,
    conditional: bool = True,
    max_duration: float = 1e-3,
    max_pulses: int = 128,
    min_spacing: float = 100e-9,
    grid: float | None = None,
    device: str | Device | None = None,
    pulse: Pulse | None = None,
    phases: str | None = None,
    effort: float = 1.0,
) -> Task:
    """The arguments of `design`, with their defaults, as one checked value."""
    names = [target] if isinstance(target, str) else list(target)
    angles = _per_target("angle", angle, len(names))
    axes = [None] * len(names) if axis is None else _per_target("axis", axis, len(names))
    goals = (Goal(*each, conditional=conditional) for each in zip(names, angles, axes, strict=True))
    if phases is not None:
        require_choice("phase pattern", phases, PATTERNS)
    if device is not None and grid is not None:
        raise InputError("give either a grid or a device, which has its own")
    generator = resolve_device(device or Device("custom", 1e-9 if grid is None else grid))
    if pulse is not None and not isinstance(pulse, Pulse):
        raise InputError(f"pulse must be a Pulse, such as Pulse(40e-9), not {pulse!r}")
    if device and pulse:
        _require_playable(pulse, generator)
    task = Task(
        register=register,
        goals=tuple(goals),
        max_duration=max_duration,
        max_pulses=max_pulses,
        min_spacing=min_spacing,
        grid=generator.grid,
        device=generator.name if device else None,
        pulse=pulse,
        phases=phases,
        effort=effort,
    )
    playable = generator.least_spacing(pulse.width if pulse else 0.0)
    return replace(task, min_spacing=max(min_spacing, playable, pulse.width if pulse else 0.0))


def search(task: Task, families: Iterable[str]) -> dict[str, Candidate]:
    """The best sequence of each family. Of several, those that find no room are left out."""
    for goal in task.goals:
        require_coupled(task.register, goal.target)
    wanted, found = list(families), dict[str, Candidate]()
    seeds = {seed for name in wanted for seed in FAMILIES[name].seeded_by}
    for name, family in FAMILIES.items():
        if name in wanted or name in seeds:
            try:
                found[name] = family.search(task, *(found[seed] for seed in family.seeded_by))
            except InputError:
                if len(wanted) < len(FAMILIES):
                    raise
    return found


def best_family(found: dict[str, Candidate]) -> str:
    """The family with the best gate; of equals, the simplest."""
    return max((name for name in FAMILIES if name in found), key=lambda name: found[name].fidelity)


def finish(task: Task, found: dict[str, Candidate], family: str) -> Gate:
    """That family's gate, with its budget and warnings."""
    _, sequence, unrounded = found[family]
    alone = task.ideal_scorer
    before, after = (alone.fidelity(s)[0] for s in (unrounded, sequence))
    gate = assess(
        task.register,
        task.phased(sequence),
        task.goals,
        pulse=task.pulse,
        rounding=float(before - after),
    )
    warnings = limit_advice(task, gate, found)
    if task.phases == "xy8-ur6" != suitable_pattern(sequence.pulses):
        warnings += (
            f"xy8-ur6 is for 6, 10, 14, ... pulses. The best gate has {sequence.pulses}, so it"
            " plays xy8 instead.",
        )
    return replace(gate, family=family, grid=task.grid, device=task.device, warnings=warnings)


def _require_playable(pulse: Pulse, device: Device) -> None:
    """Refuse a width that the device would change."""
    step = device.grid
    width = step * max(
        1, nearest_ticks(pulse.width, step), ticks_to_cover(device.least_width, step)
    )
    if abs(width - pulse.width) > SLACK * step:
        given, playable = (format_quantity(time, "time") for time in (pulse.width, width))
        raise InputError(f"{device.name} cannot play pulses of {given}; try {playable}")


def _per_target(name: str, value: PerTarget, count: int) -> list[float]:
    if isinstance(value, str):
        raise InputError(f"{name} must be a number in rad, not {value!r}")
    values = list(value) if isinstance(value, Iterable) else [value]
    if len(values) not in (1, count):
        raise InputError(f"give one {name}, or one for each of the {count} targets")
    return values * count if len(values) == 1 else values
