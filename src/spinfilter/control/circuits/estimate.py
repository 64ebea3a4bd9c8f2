"""A quick estimate of a plan's error, by which gates are chosen and the budget is drawn up.

Each gate counts with its error on all the qubits. A nucleus that idles for a time t between its
gates has a phase error of rate·t², up to 1/2, and an echo takes back what it gathered before. Where
a nucleus is turned n times in a row about one axis, the rotation's own error counts n² times.
The circuit's own delays are left out.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import cast

from spinfilter.control.experiments.plan import Free, Light, Look, Plan, Play
from spinfilter.model.experiment import GateCost
from spinfilter.model.gate import Gate
from spinfilter.model.program import Readout, Wait

# In choosing gates, each second counts as this error at least. No centre stays coherent for much
# longer, whatever its register leaves unsaid.
LEAST_PRICE = 1.0
_IDLE, _REPEATED = " dephasing while idle", "errors of repeated gates adding up"
_SAME_AXIS = 0.1  # rad
# It is given the step or the cause, the error, and how often one shot gets there.
Count = Callable[[Play | Light | str, float, float], None]


class Estimate:
    """For qubits in the nuclei that have these `rates`, in 1/s²."""

    def __init__(self, rates: dict[str, float]) -> None:
        self.rates, self._errors = rates, dict[int, tuple[Gate, float]]()

    def causes(self, gate: Gate) -> dict[str, float]:
        """The parts of a gate's error as a process on all the qubits, but for their idling."""
        states = 2 ** (1 + len(gate.targets))
        lines = gate.budget.lines if gate.budget else {"gates": 1 - gate.fidelity}
        found = {name.replace("_", " "): x * (1 + 1 / states) for name, x in lines.items()}
        flips = (gate.flips.get(name, 0.0) for name in self.rates)
        return found | {"flips of other qubits": sum(flips)}

    def error(self, gate: Gate) -> float:
        """The sum of those."""
        if id(gate) not in self._errors:
            self._errors[id(gate)] = gate, sum(self.causes(gate).values())
        return self._errors[id(gate)][1]

    def total(self, plan: Plan) -> float:
        """The error of the final state and that of the bits, added."""
        errors: list[float] = []
        for to_the_end in (False, True):
            self._walk(plan, {}, {}, 1.0, lambda _, e, share: errors.append(e * share), to_the_end)
        time = sum(play.gate.duration * play.repeats for play in plan.plays() if play.gate)
        return sum(errors) + 2 * LEAST_PRICE * time / len([*plan.parts()])

    def budget(self, plan: Plan, readout: Readout) -> tuple[tuple[GateCost, ...], dict[str, float]]:
        """The error of the bits by gate and by cause, the costliest first."""
        gates, causes = dict[tuple[str, int], GateCost](), defaultdict[str, float](float)

        def count(what: Play | Light | str, error: float, share: float) -> None:
            if isinstance(what, str):
                causes[what] += error * share
            elif isinstance(what, Light):
                causes["reset errors"] += readout.reset_error * share
                if what.bit is not None and readout.errors:
                    causes["readout errors"] += sum(readout.errors) / 2 * share
            elif gate := what.gate:
                kind = "" if what.conditional else " unconditional"
                name = f"{' and '.join(gate.targets)}{kind} ({what.role})"
                was = gates.get(key := (name, id(gate)), GateCost(name, 0.0, gate.duration, 0.0))
                plays, total = was.plays + share * what.repeats, was.error + error * share
                gates[key] = was._replace(plays=plays, error=total)
                for cause, part in self.causes(gate).items():
                    causes[cause] += part * error * share / (self.error(gate) or 1)

        self._walk(plan, {}, {}, 1.0, count, True)
        by_cause = {name: causes[name] for name in sorted(causes, key=lambda name: -causes[name])}
        by_gate = sorted(gates.values(), key=lambda each: -each.error)
        return tuple(by_gate), {name: error for name, error in by_cause.items() if error > 0}

    def _dephased(self, name: str, time: float) -> float:
        return -math.expm1(-2 * self.rates[name] * time**2) / 2

    def _walk(
        self,
        plan: Plan,
        idle: dict[str, float],
        rows: dict[str, tuple[float, int]],
        share: float,
        count: Count,
        to_the_end: bool,
    ) -> None:
        """Count each error.

        Args:
            idle: The net idle time of each nucleus whose phase matters.
            rows: Each one's last axis, and how often in a row it has been turned about that.
        """
        for step in plan.steps:
            if isinstance(step, Play):
                gate, is_echo = cast(Gate, step.gate), step.role == "echo"
                count(step, self.error(gate) * step.repeats, share)
                before = {name: idle.pop(name, 0.0) for name in step.axes}
                idle = {name: time + gate.duration * step.repeats for name, time in idle.items()}
                for name, time in before.items():
                    idle[name] = -time if is_echo else 0.0
                    count(name + _IDLE, 0.0 if is_echo else self._dephased(name, time), share)
                    axis, done = rows.get(name, (0.0, 0))
                    done *= abs(math.remainder(axis - step.axes[name], math.tau)) < _SAME_AXIS
                    rows[name] = step.axes[name], done + step.repeats
                    own = gate.budget.target_rotation + gate.budget.grid if gate.budget else 0.0
                    count(_REPEATED, own * step.repeats * (2 * done + step.repeats - 1), share)
            elif isinstance(step, Wait):
                idle = {name: time + step.duration for name, time in idle.items()}
            elif isinstance(step, Free):
                idle.pop(step.name, None)
                rows.pop(step.name, None)
            elif isinstance(step, Light):
                count(step, 0.0, share)
            elif isinstance(step, Look) and not to_the_end:
                for name in idle.keys() & step.frames.keys():
                    count(name + _IDLE, self._dephased(name, idle[name]), share)
                return
        for branch in plan.branches:
            self._walk(branch, {**idle}, {**rows}, share / 2, count, to_the_end)
