"""Pieces of generated source code. Users' text appears only in comments and quoted strings."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from string import Template

from spinfilter.files.output import write_text
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.timeline import Timeline, Tone
from spinfilter.model.errors import one_line
from spinfilter.model.spelling import spelt_out

_SHOTS = """\
# Each kind of microwave pulse: its length, and its level or its evenly spaced samples.
PULSES = {pulses}

# The length of each point.
LENGTHS = {lengths}

# For each point, (start, kind, phase in rad) of its microwave pulses.
MICROWAVE = {bursts}

# For each point, (start, length, ramp, frequency in Hz, level, phase in rad at that start) of its
# RF segments.
RF = {tones}

# For each point, (start, length) of the laser pulses and of the counter's gates.
LASER = {lasers}
COUNTER = {counting}"""


def comments(lines: Iterable[str], mark: str) -> str:
    """Comment lines of ASCII, which every editor and parser reads alike."""
    wrapper = textwrap.TextWrapper(100, f"{mark} ", f"{mark}   ", break_on_hyphens=False)
    plain = (spelt_out(one_line(line)).encode("ascii", "backslashreplace") for line in lines)
    return "\n".join(wrapper.fill(line.decode()) for line in plain)


def listing(items: Iterable[object], depth: int = 0) -> str:
    """A Python list of numbers or tuples, wrapped between its items."""
    indent = "    " * (depth + 1)
    # The two NULs stand for ", " between items, which unlike one within an item may end a line.
    text = "\0\0".join(map(repr, items))
    lines = re.findall(rf"(.{{1,{98 - len(indent)}}}|[^\0]+)(?:\0\0|$)", text)
    body = "".join(f"{indent}{line},\n" for line in lines).replace("\0\0", ", ")
    return f"[\n{body}{'    ' * depth}]" if lines else "[]"


def nested(lists: Iterable[Iterable[object]]) -> str:
    """A Python list with one list for each sequence."""
    return "[\n" + "".join(f"    {listing(items, 1)},\n" for items in lists) + "]"


def mapping(entries: Mapping[str, object]) -> str:
    """A Python dict with one entry a line. Values are source text."""
    lines = "".join(f"    {key!r}: {value},\n" for key, value in entries.items())
    return f"{{\n{lines}}}" if lines else "{}"


def shot_tables(playlist: Playlist, shots: Sequence[Timeline]) -> str:
    """The source of what each shot plays, in ticks, for a module that places every event itself."""

    def radio(tone: Tone) -> tuple[float, ...]:
        numbers = tone.frequency, tone.rabi / playlist.rf_rabi, tone.phase
        return *tone[:3], *map(float, numbers)

    pulses = {
        kind: f"({ticks}, {listing(samples.tolist(), 1)})"
        for kind, (ticks, samples) in playlist.waveforms.items()
    }
    return _SHOTS.format(
        pulses=mapping(pulses),
        lengths=listing(shot.length for shot in shots),
        bursts=nested(((b.start, b.kind, b.phase) for b in shot.bursts) for shot in shots),
        tones=nested(map(radio, shot.tones) for shot in shots),
        lasers=nested((flash[:2] for flash in shot.lasers) for shot in shots),
        counting=nested((flash[:2] for flash in shot.counting) for shot in shots),
    )


def write_module(path: Path, template: str, playlist: Playlist, **values: object) -> None:
    """Write `template` with $header, $sweep and the given $names filled in.

    A template starts with its docstring: in the first two lines, a spin's name in a comment
    could pass for an encoding declaration.
    """
    name, unit, swept = playlist.axis or ("", "", ())
    sweep = (
        "# For a sweep: what it varies, its unit and values, and the mean half spacings in s.\n"
        f"SWEPT = {name!a}\nUNIT = {unit!a}\nVALUES = {listing(swept)}\n"
        f"HALF_SPACINGS = {listing(playlist.half_spacings)}"
    )
    if playlist.bits and not any(line.conditions for line in playlist.timelines):
        bits = nested(line.bits for line in playlist.timelines)
        sweep += f"\n\n# For each point, the bit of each of its readouts, in turn.\nBITS = {bits}"
    header = comments(playlist.header, "#")
    write_text(path, Template(template).substitute(values, header=header, sweep=sweep))
