"""Why a target has no good gate within the limits, and what would help."""

import math
from collections.abc import Container

from spinfilter.gates.advice import is_poor, twin_of
from spinfilter.gates.task import Task
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate
from spinfilter.model.register import Register
from spinfilter.model.units import format_quantity
from spinfilter.physics.goal import Goal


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
        " pulses cannot rotate it; tilt the field, or drive it by radio frequency (the key rabi)"
    )


def limit_advice(task: Task, gate: Gate, tried: Container[str]) -> tuple[str, ...]:
    """The gate's warnings, with what holds a poor one back. `tried` are the families searched."""
    if not is_poor(gate):
        return gate.warnings
    general, *rest = gate.warnings
    # The search spreads a hard limit over the budget's lines, so the largest line can mislead.
    if causes := [text for goal in task.goals for text in _shortfalls(task, goal)]:
        return (f"This is a poor gate. {causes[0]}", *causes[1:], *rest)
    advice = [] if "sliced" in tried else ["The family sliced, with more freedom, may do better."]
    return (general, *advice, *rest)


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
    if duration > (t2_star := register.noise.nuclear_t2_star or math.inf) / 2:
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
