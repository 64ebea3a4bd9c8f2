"""From a plan to a program, with the phases tracked through each of its branches."""

import math
from typing import Any, cast

import numpy as np

from spinfilter.control.experiments.plan import Free, Idle, Light, Look, Plan, Play, Step
from spinfilter.control.experiments.tracker import Tracker
from spinfilter.model.arrays import ComplexArray
from spinfilter.model.errors import InputError
from spinfilter.model.experiment import ELECTRON, Span, TrackedProgram, View
from spinfilter.model.gate import Gate
from spinfilter.model.program import Conditions, Laser, Microwave, Program, Readout, Wait


def assemble(tracker: Tracker, plan: Plan, **meant: Any) -> tuple[TrackedProgram, Tracker]:
    """The program of a plan whose gates are all given, and the tracker at its first branch's end.

    Args:
        meant: Further fields of the program.
    """
    assembly = _Assembly(tracker)
    program = assembly.program(tracker, plan, (), 0, set())
    if not program.steps:
        raise InputError("these steps play nothing")
    end = assembly.ends[0]
    wrapped = (math.remainder(phase, math.tau) for phase in end.phases)
    tracked = TrackedProgram(
        program=program,
        phases=dict(zip(end.register.names, wrapped, strict=True)),
        control_phase=math.remainder(end.control, math.tau),
        timeline=tuple(assembly.spans),
        _views=assembly.views,
        **meant,
        **end.setup,
    )
    return tracked, end


class _Assembly:
    """What the branches leave behind."""

    def __init__(self, tracker: Tracker) -> None:
        self.spans, self.views, self.ends = list[Span](), dict[Conditions, View](), list[Tracker]()
        self._laser = (tracker.setup["readout"] or Readout()).laser

    def program(
        self, tracker: Tracker, plan: Plan, conditions: Conditions, first: int, echoed: set[str]
    ) -> Program:
        """The tracker's steps from `first` on, once it has played the plan.

        Args:
            echoed: The nuclei that an echo has left turned by π about x.
        """
        lasting = [at for at, step in enumerate(plan.steps) if not isinstance(step, Free | Look)]
        for at, step in enumerate(plan.steps[: -1 if plan.branches else None]):
            if isinstance(step, Look):
                frames = {n: m @ _undone(tracker, n, n in echoed) for n, m in step.frames.items()}
                self.views[conditions] = View(len(tracker.steps) - first, frames)
            else:
                self._play(tracker, step, conditions, echoed, last=[at] == lasting[-1:])
        if not plan.branches:
            self.ends.append(tracker)
            return Program(tracker.steps[first:])

        light, branches = cast(Light, plan.steps[-1]), list[Program]()
        for value, branch in enumerate(plan.branches):
            own, inside = tracker.branch(), (*conditions, (cast(int, light.bit), value))
            self._play(own, light._replace(level=value), None if value else conditions, echoed)
            cut = 1 + max(at for at, step in enumerate(own.steps) if isinstance(step, Laser))
            shared = own.steps[first:cut]
            branches.append(self.program(own, branch, inside, cut, {*echoed}))
        ticks = [tracker.grid.ticks(branch.duration) for branch in branches]
        pads = ([Wait(tracker.grid.seconds(max(ticks) - t))] * (t < max(ticks)) for t in ticks)
        return Program(
            shared, branches=[b + Program(p) for b, p in zip(branches, pads, strict=True)]
        )

    def _play(
        self,
        tracker: Tracker,
        step: Step,
        conditions: Conditions | None,
        echoed: set[str],
        *,
        last: bool = False,
    ) -> None:
        """One step, which goes on the timeline unless `conditions` is None."""
        start, span = tracker.duration, Span("delay", (ELECTRON,), 0.0, 0.0)
        match step:
            case Free(name):
                tracker.release(name)
                # An echoed nucleus is freed only to be initialised anew.
                echoed.discard(name)
                return
            case Play(axes, conditional, role, gate, repeats):
                mirrored = [axis * (-1 if name in echoed else 1) for name, axis in axes.items()]
                tracker.play(cast(Gate, gate), mirrored, repeats=repeats)
                if role == "echo":
                    # Twice the gate is π about x for the nucleus, and π about z for the control.
                    echoed.symmetric_difference_update(axes)
                    tracker.control += math.pi
                kind = "conditional" if conditional else "unconditional"
                span = Span(kind, tuple(axes), 0.0, 0.0, role, gate=gate)
            case Light(bit, level, role, duration):
                laser = Laser(duration or self._laser, bit is not None, bit)
                tracker.shine(laser, last=last, level=level)
                span = span._replace(kind="reset" if bit is None else "readout", role=role, bit=bit)
            case Microwave(angle=angle, phase=phase):
                tracker.rotate(angle, phase)
                span = span._replace(kind="pulse")
            case Idle(duration):
                tracker.idle(duration)
            case Wait(duration=duration):
                tracker.wait(duration)
        duration = tracker.duration - start
        if self.spans and self.spans[-1].kind == "pulse" and span.kind != "pulse":
            self.spans[-1] = self.spans[-1]._replace(role=span.role)  # It serves what follows.
        if conditions is not None and (duration or span.kind == "pulse"):
            self.spans.append(span._replace(start=start, duration=duration, conditions=conditions))


def _undone(tracker: Tracker, name: str | None, echoed: bool) -> ComplexArray:
    """The matrix that takes a qubit's real state to the one in its tracked frame."""
    phase = tracker.control if name is None else tracker.phases[tracker.register.index(name)]
    return np.diag(np.exp([0.5j * phase, -0.5j * phase]))[:: -1 if echoed else 1]
