"""What an export tells the user: its figures, its warnings, and the header of its file."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.timeline import condition_text, time_text
from spinfilter.model.devices import DEVICES, SLACK, Device, centred_width
from spinfilter.model.display import note_rows, summarised
from spinfilter.model.errors import counted
from spinfilter.model.gate import Gate
from spinfilter.model.program import Readout
from spinfilter.model.pulse import Pulse
from spinfilter.model.sequence import Sequence
from spinfilter.model.units import format_quantity

# Smaller shifts come from writing down a time, and not from a device.
NO_SHIFT = 1e-12
# At 1 MHz of detuning, this much unrefocused time turns the control by 0.7°.
NO_IMBALANCE = 2.001e-9
# The share of wrong bits past which a readout is not single-shot. At 300 K it is nearly a half.
POOR_READOUT = 0.1


@summarised(
    "device.name pulse.width:time sequences largest_shift:time fidelity score", notes=note_rows
)
@dataclass(frozen=True, kw_only=True)
class ExportReport:
    """What an exported file plays, and how that differs from what was asked for.

    Attributes:
        device: Whose grid and limits were used.
        pulse: The π pulse, with its width on the grid.
        rabi: The Rabi frequency that the π pulse needs at its peak, Hz.
        sequences: The π pulses as played: one sequence, or one for each point and each branch.
        half_spacing: For a sweep, the mean half spacing that each point really has, s.
        largest_shift: The farthest that rounding moved a pulse's centre or an end, s.
        imbalance: The largest unrefocused time |∫s(t)dt| of the played sequences, s.
        fidelity_before: A gate's fidelity with these pulses at its own times.
        fidelity: The same after rounding. Both are None without a gate and its register.
        score: The fidelity after rounding, less the flips of the spins that the gate must keep.
        rf_rabi: The Rabi frequency of the strongest RF segment in Hz, or None without RF.
        notes: What the file holds besides the pulses, and what it leaves to you.
        warnings: What to know before playing it.
    """

    device: Device
    pulse: Pulse
    rabi: float
    sequences: tuple[Sequence, ...]
    half_spacing: tuple[float, ...]
    largest_shift: float
    imbalance: float
    fidelity_before: float | None = None
    fidelity: float | None = None
    score: float | None = None
    rf_rabi: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def description(playlist: Playlist) -> Iterator[str]:
    """The pulses, the grid and the rounding, in words."""
    pulse, device, axis = playlist.pulse, playlist.device, playlist.axis
    counts = [line.played.pulses for line in playlist.timelines]
    pulses = f"{_span(counts)} {pulse.shape} π pulse{'s' if max(counts) != 1 else ''}"
    pulses += f" of {time_text(pulse.width)}"
    halves = _span(playlist.half_spacings, time_text) if axis else ""
    if axis and axis.name == "spacing":
        yield f"{pulses} at {counted(len(counts), 'half spacing')}, {halves}."
    elif axis and axis.name == "pulses":
        yield f"{pulses}, in {len(counts)} points at a half spacing of {halves}."
    else:
        durations = [line.played.duration for line in playlist.timelines]
        yield f"{pulses} in {_span(durations, time_text)}."
        if axis and (len(axis.values) > 1 or not playlist.bits):
            values = _span(axis.values, lambda value: f"{value:g} {axis.unit}".strip())
            yield f"The {len(axis.values)} points sweep {axis.name}: {values}."
    yield f"They need a peak Rabi frequency of {format_quantity(playlist.rabi, 'frequency')}."
    if tones := playlist.tones:
        hertz = partial(format_quantity, kind="frequency", digits=7)
        yield (
            f"RF segments at {_span([tone.frequency for tone in tones], hertz)}. The strongest"
            f" needs a nuclear Rabi frequency of {format_quantity(playlist.rf_rabi, 'frequency')}."
        )
        if playlist.isotope not in (None, "13C"):
            yield f"That is for a bare {playlist.isotope}, without the electron's enhancement."
    detuning = "A detuning is the transition's frequency less the drive's."
    if device.phases is None:
        yield (
            "A phase φ means cos(2π·f·t + φ), as on a mixer's upper sideband; on the lower one,"
            f" invert Q. {detuning}"
        )
    else:
        yield f"The switch of phase φ must pass cos(2π·f·t + φ). {detuning}"
    is_preset = device.name in DEVICES.keys() - {"ideal"}
    tick = f", in ticks of {time_text(device.grid)}" if is_preset else ""
    shift = format_quantity(playlist.shift, "time", 3)
    yield f"Device: {device.name}{tick}. Largest timing shift: {shift}."


def gate_lines(gate: Gate) -> Iterator[str]:
    """What the gate does, and the phases that the lab must track."""
    for rotation in gate.rotations:
        angle, axis, phase = map(_degrees, (rotation.angle, rotation.axis, rotation.nuclear_phase))
        kind = "Conditional" if rotation.conditional else "Unconditional"
        yield f"{kind} {angle} rotation of {rotation.target!r}: axis {axis}, nuclear phase {phase}."
    yield f"Control phase {_degrees(gate.control_phase)}."


def _degrees(angle: float) -> str:
    """To a thousandth of a degree, which is finer than any generator sets a phase."""
    return f"{round(math.degrees(angle), 3) + 0.0:.15g}°"


def contents(playlist: Playlist, own_readout: str) -> Iterator[str]:
    """What the file does about π/2 pulses and readout, and where its time zero is."""
    line, grid, readout = playlist.timelines[0], playlist.device.grid, playlist.readout
    kinds = playlist.waveforms
    if playlist.echo:
        ticks = kinds["pi_half"].ticks
        level = playlist.pulse.width / (2 * ticks * grid)
        height = "" if abs(level - 1) < 1e-9 else f", at {level:.4g} of the amplitude,"
        rest = "" if readout else " Laser and readout are yours to add, or give `readout`."
        yield (
            f"π/2 pulses of {time_text(ticks * grid)}{height} are centred on the start and"
            f" the end of each sequence.{rest}"
        )
        if any(each.angles[-1] > math.pi for each in playlist.timelines):
            yield "Where the closing phase has no switch, 3π/2 of the opposite one is played."
    elif len(kinds) == 1 and not (readout or line.lasers):
        hint = " `pi_half` adds the π/2 pulses." if playlist.axis else ""
        held = "π pulses and RF segments" if playlist.rf_rabi else "π pulses"
        yield f"The file holds the {held} only: no π/2 pulses, laser or readout.{hint}"
    elif len(kinds) == 1 and playlist.axis and playlist.axis.name in ("spacing", "pulses"):
        yield "There are no π/2 pulses, so it will show no spectrum. `pi_half` adds them."
    if readout:
        late = f", {time_text(readout.delay)} late" if readout.delay else ""
        read = "After it: the same laser pulse, with photons counted for its first"
        read = "At each readout, photons are counted for up to" if playlist.bits else read
        yield own_readout or (
            f"Before each point: a laser pulse of {time_text(readout.laser)}, and"
            f" {time_text(readout.dark)} of darkness. {read} {time_text(readout.window)}{late}."
            f" Averages: {readout.averages}."
        )
        yield from _windows(playlist) if playlist.bits else ()
    elif line.origin:
        yield f"The sequence's time zero is {time_text(line.origin * grid)} into the output."


def _windows(playlist: Playlist) -> Iterator[str]:
    """Which counting window is which bit."""
    lines, (count, bright) = playlist.timelines, playlist.threshold
    if all(line.bits == lines[0].bits for line in lines):
        yield f"A shot's counting windows read into the bits {lines[0].bits}, in turn."
    else:
        for point, line in playlist.numbered:
            where = f" if {condition_text(line.conditions)}" if line.conditions else ""
            yield f"Point {point}{where}: the windows read into the bits {line.bits}, in turn."
    enough = f"more than {counted(count, 'photon')}" if count else "any photon"
    yield (
        f"A bit is {bright} if its window has {enough}, and else {1 - bright}. Keep the counts of"
        " every shot, since averages do not give joint outcomes."
    )


def bit_warnings(playlist: Playlist) -> Iterator[str]:
    """Where single shots will not give the bits."""
    if playlist.bits and playlist.readout and playlist.readout.photons:
        from scipy.special import pdtr  # It is slow to import.

        dark, bright = pdtr(playlist.threshold[0], sorted(playlist.readout.photons))
        if (error := (1 - dark + bright) / 2) > POOR_READOUT:
            yield (
                f"The stated photons give no single-shot readout: {100 * error:.0f} % of the bits"
                " will be wrong, and so will feedback and joint outcomes."
            )
    elif any(line.conditions for line in playlist.timelines):
        yield "The setup's readout states no photons, so the threshold for feedback is a guess."


def readout_warnings(given: Readout | None, own_readout: str) -> Iterator[str]:
    """Where a format has no use for the readout that was asked for."""
    if own_readout and given not in (None, Readout()):
        yield f"The laser times and averages that were given are not used: {own_readout}"


def grid_warnings(playlist: Playlist) -> Iterator[str]:
    """Where the pulse's width does not suit the grid, and where RF segments were cut short."""
    asked, width, grid = playlist.asked, playlist.pulse.width, playlist.device.grid
    if abs(width - asked.width) > max(NO_SHIFT, SLACK * grid):
        yield (
            f"The pulse width of {time_text(asked.width)} is played as {time_text(width)}."
            " Calibrate the amplitude for that width."
        )
    ticks = round(width / grid)
    if ticks % 2 and playlist.shift > max(NO_SHIFT, 0.499 * grid):
        yield (
            f"A pulse of {ticks} ticks has its centre between two ticks. One of"
            f" {time_text(centred_width(width, grid))} can be centred on the grid."
        )
    # RF segments give way to pulses, and to the device's least wait.
    if trimmed := max(line.trimmed for line in playlist.timelines):
        yield f"To clear the pulses, RF segments lose up to {time_text(trimmed)} at an end."


def echo_warnings(asked: list[Sequence], playlist: Playlist, advice: str = "") -> Iterator[str]:
    """Where rounding keeps the pulses from refocusing a static detuning of the control."""
    tick = time_text(playlist.device.grid)
    advice = advice or f"Pulse times that are multiples of {tick} avoid this."
    played = np.abs([line.played.imbalance for line in playlist.timelines])
    added = played - np.abs([sequence.imbalance for sequence in asked])
    if count := int((added > NO_IMBALANCE).sum()):
        worst = float(played[added.argmax()])
        where = f" at {count} of {len(asked)} points, by up to" if len(asked) > 1 else " by"
        yield (
            f"Rounding unbalances the echo{where} {time_text(worst)}: each MHz of detuning then"
            f" turns the control by {360e6 * worst:.3g}°. {advice}"
        )


def sweep_warnings(asked: list[Sequence], playlist: Playlist) -> Iterator[str]:
    """Where the points of a sweep are not the ones that were asked for."""
    grid, lines = playlist.device.grid, playlist.timelines
    ticks = np.array([sequence.blocks[0].waits[0] for sequence in asked]) / grid
    off = np.abs(ticks - np.rint(ticks)) > max(SLACK, NO_SHIFT / grid)
    advice = f"Half spacings that are multiples of {time_text(grid)} avoid this"
    if (lines[0].widths % 2).any():
        step = (4 if playlist.echo else 2) * grid
        advice += f", with a pulse width that is a multiple of {time_text(step)}"
    advice += "."
    if off.any() and playlist.shift > NO_SHIFT:
        yield (
            f"{off.sum()} of {len(asked)} half spacings are off the grid. Each pulse goes to its"
            " nearest tick, so gaps can differ by one tick within a point; the file lists the"
            f" times really played. {advice}"
        )
    distinct = len({(line.length, line.starts.tobytes()) for line in lines})
    if distinct < len(np.unique(ticks)):
        yield f"The grid is too coarse: only {distinct} of the {len(lines)} points differ."
    yield from echo_warnings(asked, playlist, advice)


def _span(values: Iterable[float], text: Callable[[float], str] = str) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys((text(ordered[0]), text(ordered[-1]))))
