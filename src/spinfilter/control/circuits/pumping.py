"""Bringing a nucleus of more than two states, such as a ¹⁴N, into the two of its qubit.

Each line outside the qubit is initialised like a qubit of its own, from the ladder's ends inwards.
"""

from collections.abc import Iterator
from dataclasses import replace

from spinfilter.control.circuits.library import Library, Need
from spinfilter.control.circuits.lowering import Lowering
from spinfilter.control.experiments.plan import Idle, Plan, Play
from spinfilter.evolve.resonances import qubit_levels
from spinfilter.model.electron import level_name
from spinfilter.model.register import Register
from spinfilter.model.setup import SetupInUse
from spinfilter.reduce import reduce


def pumps(library: Library, name: str) -> Iterator[tuple[Register, Plan]]:
    """Each plan that this takes, with the register whose qubit is the line that it empties."""
    register = library.register
    index = register.index(name)
    own = qubit_levels(reduce(register, SetupInUse()), index)
    ladder = [
        (register.spins[index].dimension - 1) / 2 - k for k in range(register.dimensions[index])
    ]
    above = [(m, m - 1) for m in ladder if m > max(own)]
    below = [(m, m + 1) for m in reversed(ladder) if m < min(own)]
    for outer, inner in above + below:
        spins = [*register.spins]
        spins[index] = replace(spins[index], qubit=f"{level_name(outer)},{level_name(inner)}")
        other, lowering = replace(register, spins=spins), Lowering([name])
        (gates,) = library.on(other).gates([Need((name,))]).values()
        gate = max(gates, key=lambda each: each.score)
        lowering.reset(name)
        # Mirrored axes lead to the line's other state.
        reached = qubit_levels(reduce(other, SetupInUse()), index)[
            abs(lowering.frames[name][0]).argmax()
        ]
        sign = 1 if reached == inner else -1
        steps = [
            step._replace(axes={name: sign * step.axes[name]}, gate=gate)
            if isinstance(step, Play)
            else step
            for step in lowering.steps
        ]
        # With a step after it, the last laser pulse gets its dark time.
        yield other, Plan([*steps, Idle(0.0)])
