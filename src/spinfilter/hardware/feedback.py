"""Programs that branch. Each path is rounded whole, so times across a fork are as exact as any."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from spinfilter.hardware.rounding import schedule
from spinfilter.hardware.timeline import Timeline, time_text
from spinfilter.model.devices import Device
from spinfilter.model.errors import InputError
from spinfilter.model.program import Laser, Program
from spinfilter.model.train import Flat


class Part(NamedTuple):
    """A stretch of a shot, and what follows it after `bit` has read 0 and 1, if that differs."""

    line: Timeline
    bit: int = 0
    branches: tuple["Part", ...] = ()


def lasers(program: Program, held: tuple[int | None, ...] = ()) -> Iterator[Laser]:
    """The laser pulses of all its branches. None may read into a bit that is `held`."""
    own = [step for _, step in replace(program, branches=()).timed() if isinstance(step, Laser)]
    if again := [laser.bit for laser in own if laser.bit in held]:
        raise InputError(f"bit {again[0]} is read again in a branch that depends on it")
    yield from own
    for branch in program.branches:
        yield from lasers(branch, (*held, own[-1].bit))


def schedule_paths(program: Program | Flat, width: int, device: Device) -> Iterator[Timeline]:
    """A timeline for each path through the program, with the branch for 0 first at each fork."""
    if isinstance(program, Flat):
        yield schedule(program, width, device)
        return
    named = {laser.bit for laser in lasers(program)}
    for conditions, path in program.paths():
        spare = (bit for bit in count() if bit not in named)
        yield replace(schedule(path, width, device, spare), conditions=conditions)


def tree(shots: tuple[Timeline, ...], device: Device, latency: int = 0, margin: int = 0) -> Part:
    """One point's shots, with what they share played once and each fork as late as it can be.

    At least `latency` ticks lie between a count and its fork, and exactly so many between the
    fork and its branches. `margin` idle ticks come before and after those.
    """

    def part(lines: tuple[Timeline, ...], start: int, depth: int) -> Part:
        first, end = lines[0], max(shot.length for shot in shots)
        fork = first.forks[depth] if len(lines) > 1 else end
        if not (following := [e.start for line in lines for e in line.events if e.start >= fork]):
            return Part(first.between(start, end))
        bit, stop = first.conditions[depth][0], min(following) - margin - latency
        counted = max(w.start + w.ticks for w in first.counting if w.bit == bit)
        if (lacking := max(counted + latency, fork + margin) - stop) > 0:
            raise InputError(
                f"{device.name} cannot decide on bit {bit} in time; the setup's readout needs"
                f" {time_text(lacking * device.grid)} more of dark time"
            )
        sides = lines[: (n := sum(not line.conditions[depth][1] for line in lines))], lines[n:]
        branches = tuple(part(side, stop + latency, depth + 1) for side in sides)
        return Part(first.between(start, stop), bit, branches)

    return part(shots, 0, 0)
