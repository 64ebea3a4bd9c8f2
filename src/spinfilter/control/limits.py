"""Why a target has no good gate within the limits, and what would help."""

import math
from collections.abc import Container

from spinfilter.control.advice import POOR, is_poor, twin_of
from spinfilter.control.task import Task
from spinfilter.model.devices import SLACK, centred_width, nearest_ticks
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate
from spinfilter.model.goal import Goal
from spinfilter.model.phases import with_phases
from spinfilter.model.register import Register
from spinfilter.model.sequence import cpmg
from spinfilter.model.units import format_quantity

OWN_DRIVE = "radio frequency cannot be added to a register's own drive (the key rabi)"
NO_ROOM_FOR_RF = "no radio frequency fits between the pulses; allow more time"


def require_coupled(register: Register, name: str) -> None:
    """Refuse a target that no pulse sequence can turn."""
    if register.dressed(name).regime != "uncoupled":
        return
    spin = register.spins[register.index(name)]
    if spin.rabi:
        raise InputError(f"{name} is driven and has a_par = 0, so pulses cannot rotate it")
    if spin.a_perp:
        raise InputError(f"{name} has no Larmor frequency, so pulses cannot rotate it; add a field")
    raise InputError(
        f"{name} has a_perp = 0, so it precesses about one axis for both levels of the control and"
        " pulses cannot rotate it; tilt the field, or drive it by radio frequency (`max_rabi`)"
    )


def require_playable(task: Task) -> None:
    """Refuse pulses, phases or a drive that the task's device cannot play as they are."""
    if (device := task.device) is None:
        return
    if task.max_rabi and not device.rf:
        raise InputError(f"{device.name} has no channel for radio frequency; leave out `max_rabi`")
    if task.phases and not all(
        map(device.has_phase, with_phases(cpmg(22, 1.0), task.phases).phases)
    ):
        raise InputError(f"{device.name} does not have all the phases of {task.phases}")
    if (pulse := task.pulse) is None:
        return
    if task.is_digital and pulse.shape != "rectangular":
        raise InputError(f"{device.name} is digital, and cannot shape a {pulse.shape} pulse")
    step = device.grid
    width = step * max(nearest_ticks(pulse.width, step), device.least_ticks)
    if abs(width - pulse.width) > SLACK * step:
        width = centred_width(width, step)
        given, playable = (format_quantity(time, "time", 9) for time in (pulse.width, width))
        raise InputError(f"{device.name} cannot play pulses of {given}; try {playable}")


def require_coil(task: Task) -> None:
    """Refuse radio frequency where there is none, or where it can make no gate."""
    if task.device and not task.device.rf:
        raise InputError(f"{task.device.name} has no channel for radio frequency")
    if task.max_rabi is None:
        raise InputError(
            "radio frequency needs a coil; give its largest Rabi frequency as `max_rabi`"
        )
    if any(spin.rabi for spin in task.register.spins):
        raise InputError(OWN_DRIVE)
    for goal in task.goals:
        spin = task.register.spins[task.register.index(goal.target)]
        if not (spin.gyromagnetic_ratio and max(task.register.dressed(goal.target).precession)):
            raise InputError(
                f"{goal.target} does not precess, so radio frequency cannot address it"
            )


def limit_advice(task: Task, gate: Gate, tried: Container[str]) -> tuple[str, ...]:
    """The gate's warnings, with what holds a poor one back. `tried` are the families searched."""
    if not is_poor(gate):
        return gate.warnings
    general, *rest = gate.warnings
    if gate.rf:
        return (general, *_rf_shortfalls(task, gate), *rest)
    if task.max_rabi is None:
        rest.insert(0, "If you have a coil, radio frequency may do better; give `max_rabi`.")
    # The search spreads a hard limit over the budget's lines, so the largest line can mislead.
    if causes := [text for goal in task.goals for text in _shortfalls(task, goal)]:
        return (f"{POOR} {causes[0]}", *causes[1:], *rest)
    advice = [] if "sliced" in tried else ["The family sliced, with more freedom, may do better."]
    return (general, *advice, *rest)


def _rf_shortfalls(task: Task, gate: Gate) -> list[str]:
    if max(segment.rabi for segment in gate.rf) < 0.999 * (task.max_rabi or 0):
        return []
    return ["The drive is at its limit; a stronger one or more time may help."]


def _shortfalls(task: Task, goal: Goal) -> list[str]:
    register, name = task.register, goal.target
    step = task.step(goal)
    first = step * (2 * max(0, math.ceil((task.least_half_spacing / step - 1) / 2)) + 1)
    pulses = task.pulses_needed(goal, task.max_duration)
    duration = 2 * first * max(2.0, task.pulses_needed(goal, first))
    found = []
    if duration > task.max_duration:
        found.append(
            f"Too little time: {name} needs at least {format_quantity(duration, 'time', 2)} for"
            " this angle. Raise the longest duration."
        )
    if pulses > task.max_pulses:
        found.append(
            f"Too few pulses: {name} needs at least {2 * math.ceil(pulses / 2)} for this angle."
            " Allow more, or lower the field."
        )
    t2_star = register.spins[register.index(name)].t2_star or register.noise.nuclear_t2_star
    if t2_star and duration > t2_star / 2:
        found.append(
            f"{name} needs at least {format_quantity(duration, 'time', 2)}, and dephases in"
            f" {format_quantity(t2_star, 'time', 2)}. A target with a larger a_perp is quicker."
        )
    rotated = [each.target for each in task.goals]
    if twin := twin_of(register, name, rotated, task.max_duration):
        found.append(twin)
    if task.grid > step / 20:
        found.append(
            f"The grid is coarse for {name}; {format_quantity(step / 100, 'time', 1)} suits it."
        )
    if not goal.conditional:
        found.append("Unconditional rotations are slow, so allow much more time and more pulses.")
    if sum(register.levels) == 0 and register.dressed(name).regime == "strong":
        found.append(
            f"{name} is strongly coupled to a control with opposite levels, for which periodic"
            " pulses give no conditional rotation that grows. Use levels 0,-1 or a higher field."
        )
    return found
