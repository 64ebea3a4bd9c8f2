"""A program in the making, and the frame of every spin at its end.

The state that the user has in mind is the real one turned back about z by a tracked angle for
each spin. The control's angle is added to the phase of its next pulse, and a nucleus's to that of
the radio frequency. A gate of π pulses has no such phase, so it waits until the nucleus is there.
"""

import copy
import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from spinfilter.control.experiments.simulate import played_system
from spinfilter.control.experiments.waits import decoupled_wait, long_wait, misses
from spinfilter.evolve.outcomes import Action, Calibrator
from spinfilter.evolve.resonances import all_lines
from spinfilter.model.devices import DEVICES, SAME_PHASE, ticks_to_cover
from spinfilter.model.errors import InputError
from spinfilter.model.experiment import Tracked
from spinfilter.model.gate import Gate
from spinfilter.model.grid import Grid
from spinfilter.model.playable import require_weak_enough
from spinfilter.model.program import Laser, Microwave, Program, Readout, Wait
from spinfilter.model.register import Register
from spinfilter.model.setup import Setup
from spinfilter.model.train import Train

# An axis that is off by less than this needs no wait, and one off by more than that gets a warning.
_CLOSE, _FAR = math.radians(0.5), math.radians(5)
# Below this fidelity of the bare rotation, a gate was not made for the register.
_STALE = 0.98
# The dark time is made up to whole periods of a nucleus only if they are shorter than this, s.
_LONGEST_PERIOD = 1e-3
# It may have so many more, each of which must spare the other nuclei this probability of a flip.
_DARK_TURNS, _TURN_COST = 40, 1e-5
# A delay may be longer by this share for that.
_DELAY_SHARE = 0.01


def new_tracker(register: Register, gates: list[Gate], setup: Setup) -> "Tracker":
    """A tracker for these gates."""
    for gate in gates:
        if gate.sequence.pulses % 2:
            raise InputError(
                f"the gate on {gate.target} has {gate.sequence.pulses} π pulses, and so leaves the"
                " control flipped; use an even number"
            )
        require_weak_enough(gate.rf, setup)
    return Tracker(register, gates, Grid(setup.device or DEVICES["ideal"], setup.pulse), setup)


class Tracker:
    """Takes steps one by one. `gates` are all that it will be given.

    Attributes:
        phases, control: The tracked angles of the nuclei and of the control, rad.
        origins: Where each nucleus's tracked frame lay at the start, which its first gate decides.
        qubits: The spins of which a gate uses two states alone.
        gentle: Whether every wait is tuned, as the many of a circuit need to be.
        level: The control's level, 0 or 1, for as long as that is certain.
    """

    def __init__(self, register: Register, gates: list[Gate], grid: Grid, lab: Setup) -> None:
        targets = tuple(dict.fromkeys(name for gate in gates for name in gate.targets))
        rf_target = next((gate.target for gate in gates if gate.rf), None)
        self.register, self.grid, self._dark = register, grid, (lab.readout or Readout()).dark
        self._setup = {
            "targets": targets,
            "rf_target": rf_target,
            "readout": lab.readout,
            "axial": lab.axial,
        }
        self._actions: dict[int, Action] = {}
        self.warnings: list[str] = []
        self.gentle = False
        system = played_system(Tracked(**self.setup), register)
        self._calibrator = calibrator = Calibrator(system, list(map(register.index, targets)))
        self.qubits = set(all_lines(system))
        self._wait = cache(
            lambda angles, gate: decoupled_wait(
                calibrator, grid, dict(angles), gate, gentle=self.gentle
            )
        )
        self.steps: tuple[Wait | Microwave | Laser | Program, ...] = ()
        self.phases, self.control = np.zeros(len(register.spins)), 0.0
        self.origins = self.phases
        self.level: int | None = 0
        # The spins that gates have turned, the latest last, and the idle ticks since any pulse.
        self._turned: tuple[int, ...] = ()
        self._idle = math.inf
        # The same spins, with those that have been released.
        self._used: tuple[int, ...] = ()
        # How many steps `duration` has added up, since it is asked after each, and their sum.
        self._summed = 0, 0.0

    @property
    def setup(self) -> dict[str, Any]:
        """The fields of a `Tracked`."""
        played = {"register": self.register, "device": self.grid.device, "pulse": self.grid.pulse}
        return self._setup | played | {"warnings": tuple(dict.fromkeys(self.warnings))}

    @property
    def duration(self) -> float:
        """Of the steps so far, s."""
        count, time = self._summed
        added = (step.duration for step in self.steps[count:] if not isinstance(step, Microwave))
        self._summed = len(self.steps), math.fsum([time, *added])
        return self._summed[1]

    def release(self, name: str) -> None:
        """Let the nucleus's next gate define its x axis anew."""
        self._turned = tuple(at for at in self._turned if at != self.register.index(name))

    def after(self, other: "Tracker") -> "Tracker":
        """This one, with the steps of another that has just reset the control and freed all."""
        self.steps, self._idle = other.steps, other._idle
        self.warnings += other.warnings
        return self

    def branch(self) -> "Tracker":
        """A tracker that goes on from here by itself. The two share their warnings."""
        return copy.copy(self)

    def rotate(self, angle: float, phase: float) -> None:
        """Rotate the control about the axis at `phase` in its tracked frame."""
        angle, phase, device = abs(angle), phase + math.pi * (angle < 0), self.grid.device
        if not angle:
            return
        self.make_room(angle)
        if self.level is not None:
            self.control = device.nearest_phase(phase) - phase
        # A device that lacks the phase may have its opposite, and go the long way round.
        wanted = np.array([phase, phase + math.pi]) + self.control
        played = [device.nearest_phase(each) for each in wanted.tolist()]
        errors = abs(np.angle(np.exp(1j * (played - wanted))))
        way = int(errors[1] < errors[0] - SAME_PHASE and angle < math.tau)
        if errors[way] > math.pi / 4 + SAME_PHASE:
            raise InputError(f"this needs pulses about both x and y, which {device.name} lacks")
        self._check("A phase that the device lacks puts a pulse on the control", errors[way])
        turn = math.tau - angle if way else angle
        # The longer pulse keeps the start of the shorter one, where the echo ends.
        self._idle_for(max(self.grid.reach(turn)[0] - self.grid.reach(angle)[0], 0))
        self.steps += (Microwave(turn, played[way] % math.tau),)
        self._idle = -self.grid.reach(turn)[1]
        flips = math.isclose(angle, math.pi)
        self.level = 1 - self.level if flips and self.level is not None else None

    def make_room(self, angle: float) -> None:
        """Wait until a pulse of this angle clears the one before it."""
        if (lacking := self._lacking(-self.grid.reach(angle)[0])) and self.level is not None:
            self._idle_for(lacking)
        elif lacking:
            self._append(self._wait((), None))

    def wait(self, duration: float, *, tracked: bool = True) -> None:
        """Wait with no pulses. Unless `tracked`, the nuclei precess away from their frames."""
        phases = self.phases
        self._idle_for(self.grid.ticks(duration))
        self.phases = self.phases if tracked else phases

    def idle(self, duration: float) -> None:
        """Wait for about this long, with echoes unless the control's level is certain."""
        if duration and self.level is not None:
            fastest = np.linalg.norm(self.register.vectors[[*self._used]], axis=-1).max(initial=0)
            further = min(int(_DELAY_SHARE * duration * fastest), _DARK_TURNS)
            self._idle_for(round(self._whole_turns(self.grid.ticks(duration), further)))
        elif duration:
            unit, count = long_wait(self._calibrator, self.grid, duration)
            self._append(unit)
            self._repeat([unit], count - 1)

    def shine(self, laser: Laser, *, last: bool = False, level: int | None = None) -> None:
        """Reset the control, and wait in the dark unless this is the program's `last` step.

        Args:
            level: That in which the light finds the control, for the phases of one branch.
        """
        self.level = self.level if level is None else level
        ticks, tick = max(self.grid.ticks(laser.duration), 1), self.grid.device.grid
        # The light waits until what came before it has passed the line.
        late = self._calibrator.lateness / tick
        self._idle_for(int(max(self.grid.gap - self._idle, round(late), 0)))
        self._precess(-late)
        self.phases = self.phases + self._calibrator.reset_turns(self.level)
        self.level, self._idle = 0, 0
        self.steps += (replace(laser, duration=self.grid.seconds(ticks)),)
        self._precess(ticks + late)
        least = ticks + ticks_to_cover(self._dark, tick) + late
        self._idle_for(0 if last else round(self._whole_turns(least, _DARK_TURNS) - late) - ticks)

    def _whole_turns(self, least: float, further: int) -> float:
        """So many ticks or more in the control's present level that the nuclei are not tipped.

        A level's axis is tilted from z, and only whole turns about it leave no trace. The nucleus
        that was last turned gets those, and up to `further` ones more if that spares the others.
        """
        x, z = self.register.vectors[[*self._used], self.level or 0].T
        frequencies, tick = np.hypot(x, z), self.grid.device.grid
        if not self._used or frequencies[-1] * _LONGEST_PERIOD <= 1:
            return least
        turns = math.ceil(least * tick * frequencies[-1]) + np.arange(further + 1)
        times = turns / frequencies[-1]
        tips = (np.pi * x * times[:, None] * np.sinc(np.outer(times, frequencies))) ** 2
        return float(times[np.argmin(tips.sum(axis=1) + _TURN_COST * turns)] / tick)

    def play(
        self, gate: Gate, axis: float | list[float] = 0.0, *, repeats: int = 1, factor: float = 1.0
    ) -> None:
        """Play the gate `repeats` times about `axis` in its targets' frames, or about one each.

        Args:
            factor: Stretches the gate, while the phases are tracked as if it did not.
        """
        action = self._action(gate)
        train = action.train if factor == 1 else self.grid.fit(self._train(gate), factor)
        head, tail = self.grid.margins(train)
        axes = zip(action.rotations, np.broadcast_to(axis, len(gate.targets)).tolist(), strict=True)
        wanted = {self.register.index(r.target): own - r.axis for r, own in axes}
        by_carrier = bool(train.rf) and len(wanted) == 1
        if not repeats:
            return
        if by_carrier and repeats > 1:
            for _ in range(repeats):
                self.play(gate, axis)
            return

        angles = {i: wanted[i] - self.phases[i] for i in wanted if i in self._turned}
        if wait := self._wait_for({} if by_carrier else angles, head):
            self._append(wait)
        # A spin's first gate defines its x axis.
        self.phases, self.origins = self.phases.copy(), self.origins.copy()
        for index in wanted.keys() - angles.keys():
            self.origins[index] = wanted[index] - self.phases[index]
            self.phases[index] = wanted[index]
        shift = float(misses(self.phases, wanted)[0]) if by_carrier else 0.0
        self._append(action, train.advanced(shift))
        self._idle = tail
        self._turned = (*(i for i in self._turned if i not in wanted), *wanted)
        self._used = (*(i for i in self._used if i not in wanted), *wanted)
        if repeats > 1:
            wait = self._wait_for({i: -action.turns[i] for i in wanted}, head, action)
            self._repeat([wait, action] if wait else [action], repeats - 1)

    def _repeat(self, unit: list[Action], count: int) -> None:
        if count:
            self.steps += (Program(tuple(each.train.program for each in unit), count),)
            self.phases = self.phases + count * sum(each.turns for each in unit)
            self.control += count * sum(each.control_phase for each in unit)

    def _train(self, gate: Gate) -> Train:
        """A gate's pulses, with its Rabi frequencies as they are for the program's one isotope."""
        names = str(self._setup["rf_target"] or gate.target), gate.target
        stated, own = (
            self.register.spins[self.register.index(n)].gyromagnetic_ratio for n in names
        )
        train = Train(
            gate.sequence, tuple(replace(s, rabi=s.rabi * abs(stated / own)) for s in gate.rf)
        )
        return train.advanced(math.pi) if stated * own < 0 else train

    def _action(self, gate: Gate) -> Action:
        if id(gate) not in self._actions:
            train = self.grid.fit(self._train(gate))
            self._actions[id(gate)] = action = self._calibrator.action(train, gate.rotations)
            self.warnings += self._calibrator.system.remarks(train)
            if action.fidelity < _STALE:
                self.warnings.append(
                    f"On this register and grid the gate on {gate.target} has a fidelity of"
                    f" {action.fidelity:.3f} at best. `retune` fits it to them."
                )
        return self._actions[id(gate)]

    def _wait_for(
        self, angles: dict[int, float], head: int, between: Action | None = None
    ) -> Action | None:
        """The wait that turns spins by `angles` before a gate that idles for `head`, if any."""
        there = (abs(misses(0 * self.phases, angles)) < _CLOSE).all()
        if there and not self._lacking(head):
            return None
        key = tuple((i, round(angle % math.tau, 6)) for i, angle in angles.items())
        wait: Action = self._wait(key, between)
        for index, error in zip(angles, abs(misses(wait.turns, angles)), strict=True):
            self._check(f"The best wait leaves the axis of {self.register.names[index]}", error)
        return wait

    def _lacking(self, head: int) -> int:
        """The ticks that are missing before something that begins with `head` idle ones."""
        return int(max(self.grid.clearance - self._idle - head, 0))

    def _append(self, action: Action, played: Train | None = None) -> None:
        self.steps += ((played or action.train).program,)
        self.phases, self.control = self.phases + action.turns, self.control + action.control_phase
        if played and played.rf:
            # The coil's share changes with the carrier's phase, and with a stretch.
            self.control += self._calibrator.drift(played) - self._calibrator.drift(action.train)
        self._idle = self.grid.margins(action.train)[1]

    def _idle_for(self, ticks: int) -> None:
        if ticks:
            self.steps += (Wait(self.grid.seconds(ticks)),)
            self._idle += ticks
            self._precess(ticks)

    def _precess(self, ticks: float) -> None:
        x, z = self.register.vectors.transpose(2, 1, 0)
        rates = z.mean(axis=0) if self.level is None else np.copysign(np.hypot(x, z), z)[self.level]
        self.phases = self.phases + math.tau * rates * ticks * self.grid.device.grid

    def _check(self, what: str, error: float) -> None:
        if error > _FAR:
            self.warnings.append(f"{what} off by {math.degrees(error):.0f}°.")
