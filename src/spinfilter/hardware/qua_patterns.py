"""Sharing QUA statements among the points of a sweep, so that the program stays small."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from spinfilter.hardware.loops import Loop, find_loop, same_loop

# Up to here, pulses are not looped: the compiler can find dead time in a loop, and then refuses it.
MOST_UNROLLED = 440
# A time in a QUA variable has 24 bits, where one that is written out has 31.
_LARGEST_VARIABLE = 2**24 - 1

# A name and its numbers. A loop is ("repeat", count, steps).
Step = tuple[Any, ...]
# The steps of each channel.
Channels = dict[str, list[Step]]


def share(points: list[Channels]) -> tuple[list[Channels], dict[str, list[float]]]:
    """The patterns that the points follow, and the columns of numbers in which they differ.

    The column "pattern" says which one each point follows.
    """
    sizes = [sum(map(len, channels.values())) for channels in points]
    groups = _grouped(points) if max(sizes) <= MOST_UNROLLED else []
    if not groups or sum(sizes[group[0]] for group in groups) > MOST_UNROLLED:
        points = _looped(points)
        groups = _grouped(points)
    columns: dict[str, list[float]] = {"pattern": [0] * len(points)}
    patterns = []
    for number, group in enumerate(groups):
        names: dict[tuple[type, tuple[float, ...]], str] = {}
        channels = (points[place] for place in group)
        lanes = zip(*(each.values() for each in channels), strict=True)
        merged = (_merged(list(lane), names) for lane in lanes)
        patterns.append(dict(zip(points[group[0]], merged, strict=True)))
        for (kind, column), name in [*names.items(), ((int, [number] * len(group)), "pattern")]:
            for place, value in zip(group, column, strict=True):
                columns.setdefault(name, [kind()] * len(points))[place] = value
    return patterns, columns


def statements(steps: list[Step]) -> int:
    """How many QUA statements the steps become."""
    return sum(1 + statements(step[2]) if step[0] == "repeat" else 1 for step in steps)


def _grouped(points: list[Channels]) -> list[list[int]]:
    groups = defaultdict(list)
    for place, channels in enumerate(points):
        groups[tuple((name, *_outline(steps)) for name, steps in channels.items())].append(place)
    return list(groups.values())


def _outline(steps: list[Step]) -> Iterator[object]:
    """The steps without the numbers that a variable can hold."""
    for step in steps:
        if step[0] == "repeat":
            yield tuple(_outline(step[2]))
        else:
            yield step if len(step) > 1 and step[-1] > _LARGEST_VARIABLE else step[0]


def _merged(
    lanes: list[list[Step]], names: dict[tuple[type, tuple[float, ...]], str]
) -> list[Step]:
    """One list of steps for several that share an outline, with a name for each varying number."""
    merged = []
    for steps in zip(*lanes, strict=True):
        parts: list[object] = []
        for column in zip(*steps, strict=True):
            kind = type(column[0])
            if kind is list:
                parts.append(_merged(list(column), names))
            elif len(set(column)) == 1:
                parts.append(column[0])
            else:
                if (kind, column) not in names:
                    taken = sum(other is kind for other, _ in names)
                    names[kind, column] = f"{'n' if kind is int else 'x'}{taken}"
                parts.append(names[kind, column])
        merged.append(tuple(parts))
    return merged


def _looped(points: list[Channels]) -> list[Channels]:
    """Each channel with a loop."""
    looped = [dict(channels) for channels in points]
    for name in {name for channels in points for name in channels}:
        having = [channels for channels in looped if name in channels]
        # The first step stays out of any loop, since that of the RF channel is played ahead.
        lanes = _cut_alike([channels[name][1:] for channels in having])
        for channels, steps in zip(having, lanes, strict=True):
            channels[name] = [channels[name][0], *steps]
    return looped


def _cut_alike(lanes: list[list[Step]]) -> list[list[Step]]:
    """Cutting all points' loops like the longest one's lets them share a pattern."""
    longest = max(lanes, key=len)
    model = find_loop(longest)
    folded = [_folded(steps, model) for steps in lanes]
    if model is None:
        return folded
    # A point that is too short for the loop can join a pattern by playing it no times.
    outlines = {tuple(_outline(steps)) for steps in folded}
    skipped = ("repeat", 0, longest[model.start : model.start + model.period])
    for place, steps in enumerate(lanes):
        joined = [*steps[: model.start], skipped, *steps[model.start :]]
        if len(steps) < model.start + 2 * model.period and tuple(_outline(joined)) in outlines:
            folded[place] = joined
    return folded


def _folded(steps: list[Step], model: Loop | None) -> list[Step]:
    loop = model and same_loop(steps, model)
    if loop is None or len(steps) - loop.stop > 2 * loop.period + loop.start:
        own = find_loop(steps)
        loop = own if own and (loop is None or own.saving > loop.saving) else loop
    if loop is None:
        return steps
    body = steps[loop.start : loop.start + loop.period]
    return [*steps[: loop.start], ("repeat", loop.repeats, body), *steps[loop.stop :]]
