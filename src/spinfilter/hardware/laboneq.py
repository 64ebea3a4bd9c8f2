"""A Python module that builds LabOne Q experiments for Zurich Instruments' SHFSG and HDAWG."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

from spinfilter.hardware.loops import find_loop
from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.source import shot_tables, write_module
from spinfilter.hardware.timeline import Burst, Timeline, Tone, round_up, time_text
from spinfilter.model.devices import DEVICES, Device, is_multiple, nearest_ticks
from spinfilter.model.errors import InputError, warn_user

# In samples. The sequencer starts a waveform only at a multiple of this.
STEP = 16
# In samples. From here on, a wait no longer fits into one instruction.
LONG_WAIT = 2**20
# Those that start the sequencer and loop over the averages.
_OTHER_INSTRUCTIONS = 60


class Instrument(NamedTuple):
    """What one of its channels holds.

    Attributes:
        room: The most radio frequencies, table entries, waveform samples and instructions.
        cached: The most samples of one waveform that count towards that room.
        gap: RF segments that are closer, in samples, may be joined into one waveform.
    """

    room: tuple[int, int, int, int]
    cached: float
    gap: int


INSTRUMENTS = {
    "shfsg": Instrument((8, 4096, 98_304, 32_768), math.inf, 96),
    "hdawg": Instrument((1, 1024, 262_144, 16_384), 2048, 160),
}
_ROOM = (
    ("radio frequencies", "drive fewer spins"),
    ("entries of the command table", "use fewer pulses and RF segments, or a pattern of phases"),
    ("samples of waveforms", "use shorter pulses and RF ramps, or fewer kinds of them"),
    ("instructions", "use fewer pulses, or even spacings"),
)

_MODULE = '''\
"""Pulses for Zurich Instruments' $instrument in LabOne Q. Importing this file connects to nothing.

Set LINES to the logical signals of your device setup, and run build_experiment() in your session.
To check it without an instrument:

    compiled = compile_experiment(example_setup(), build_experiment([0]))
"""

$header

import math
from functools import cache, partial

import numpy as np
from laboneq import simple as lab
from laboneq.simple import compile_experiment

# The logical signals in your device setup. The laser and the counter's gate are marker 1 of
# theirs. Each radio frequency takes one of "rf", which are all on the same output.
LINES = {
    "drive": "nv/drive",
    "rf": [f"nv/rf{number}" for number in range($oscillators)],
    "laser": "nv/laser",
    "counter": "nv/counter",
}
AVERAGES = $averages

$sweep

# All times below are in samples of this many seconds.
SAMPLE = $sample

$tables


def example_setup():
    """A setup with the signals of LINES, to compile with or to take as a model."""
    setup = lab.DeviceSetup("spinfilter")
    setup.add_dataserver(host="localhost", port=8004)
    $devices
    for channel, (name, lines) in enumerate(LINES.items()):
        for line in lines if name == "rf" else [lines]:
            setup.add_connections("$name", lab.create_connection(to_signal=line, ports=$ports))
            calibration = lab.SignalCalibration($local)
            if name == "drive":
                calibration.oscillator = _oscillator(100e6)
            setup.logical_signal_by_uid(line).calibration = calibration
    return setup


def build_experiment(
    indices=None, *, amplitude=0.5, rf_amplitude=0.5, averages=AVERAGES, sign=1, rf_delay=80e-9
):
    """These points in a row, all by default, repeated `averages` times.

    `amplitude` is the peak of a pi pulse and `rf_amplitude` that of the strongest RF segment, as
    shares of the output's range. The drive needs a hardware oscillator. Give sign=-1 if you use
    its mixer's lower sideband. `rf_delay` is how long the RF oscillator has run, in s, when the
    first point starts. The default is the compiler's wait after it resets the oscillators.
    """
    drive, tones, gates, end = [], [], {"laser": [], "counter": []}, 0
    for index in range(len(LENGTHS)) if indices is None else indices:
        drive += [(end + start, *rest) for start, *rest in MICROWAVE[index]]
        tones += [(end + start, *rest) for start, *rest in RF[index]]
        for name, table in (("laser", LASER), ("counter", COUNTER)):
            gates[name] += [(end + start, length) for start, length in table[index]]
        end += math.ceil(LENGTHS[index] / $step) * $step
    frequencies = sorted({tone[3] for tone in tones})
    if len(frequencies) > len(LINES["rf"]):
        raise ValueError("These points have too many radio frequencies: give fewer indices.")
    radio = {frequency: f"rf{number}" for number, frequency in enumerate(frequencies)}
    lines = {name: LINES[name] for name in ("drive", *filter(gates.get, gates))}
    lines |= dict(zip(radio.values(), LINES["rf"]))
    signals = [lab.ExperimentSignal(name, map_to=line) for name, line in lines.items()]
    experiment = lab.Experiment("spinfilter", signals=signals)
    for frequency, name in radio.items():
        calibration = lab.SignalCalibration(oscillator=_oscillator(frequency))
        experiment.set_calibration(lab.Calibration({name: calibration}))

    clocks = dict.fromkeys(lines, 0)

    def play(signal, start, length, pulse, **options):
        if start > clocks[signal]:
            experiment.delay(signal, (start - clocks[signal]) * SAMPLE)
        experiment.play(signal, pulse, **options)
        clocks[signal] = start + length

    # In a strict section, the compiler reports any time that it would have to round as an error.
    with (
        experiment.acquire_loop_rt(count=averages, reset_oscillator_phase=True),
        experiment.section(length=end * SAMPLE, section_timing_mode=lab.SectionTimingMode.STRICT),
    ):
        frame = 0.0
        for start, kind, phase in drive:
            turn = _turn(sign * phase - frame)
            options = {"amplitude": amplitude, "increment_oscillator_phase": turn or None}
            play("drive", start, PULSES[kind][0], _pulse(kind), **options)
            frame = sign * phase
        if clocks["drive"] < end:
            experiment.delay("drive", (end - clocks["drive"]) * SAMPLE)
        _radio(play, tones, radio, rf_amplitude, rf_delay)
        for name, times in gates.items():
            for start, length in times:
                play(name, start, length, _flat(length, 0.0), marker={"marker1": {"enable": True}})
    return experiment


def measure(session, count, **options):
    """Play each point on its own, and return what your count(start) gives for each.

    count must arm the photon counter, call start(), and wait for the result. The options are
    those of build_experiment.
    """
    results = []
    for index in range(len(LENGTHS)):
        compiled = session.compile(build_experiment([index], **options))
        results.append(count(partial(session.run, compiled)))
    return results


def _radio(play, tones, signals, amplitude, delay):
    frame, free = 0.0, 0
    for start, length, ramp, frequency, level, phase in tones:
        signal, options = signals[frequency], {"amplitude": amplitude * level}
        phase -= math.tau * frequency * (start * SAMPLE + delay)
        turn = _turn(phase - frame)
        # LabOne Q 26.7 turns twice if the turn is on a compressed waveform. So it gets an entry of
        # its own in the gap. Where there is no room for that, the phase goes into the samples.
        if start - free >= $gap:
            play(signal, (free + start) // 2, 0, None, increment_oscillator_phase=turn)
            frame = phase
        else:
            options["phase"] = turn
        if ramp:
            play(signal, start, ramp, _ramp(ramp, 1), **options)
        if length > 2 * ramp:
            play(signal, start + ramp, length - 2 * ramp, _flat(length - 2 * ramp, 1.0), **options)
        if ramp:
            play(signal, start + length - ramp, ramp, _ramp(ramp, -1), **options)
        free = start + max(length, $gap)  # The compiler pads a short waveform.


def _oscillator(frequency):
    return lab.Oscillator(frequency=frequency, modulation_type=lab.ModulationType.HARDWARE)


def _turn(angle):
    # Turns that differ only by rounding would each take an entry of the command table.
    return round(math.remainder(angle, math.tau), 7)


@cache
def _pulse(kind):
    length, levels = PULSES[kind]
    if len(levels) == 1:
        return lab.pulse_library.const(length=length * SAMPLE, amplitude=levels[0])
    return lab.pulse_library.sampled_pulse(np.array(levels))


@cache
def _flat(length, level):
    return lab.pulse_library.const(length=length * SAMPLE, amplitude=level, can_compress=True)


@cache
def _ramp(length, direction):
    levels = np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length) ** 2
    return lab.pulse_library.sampled_pulse(levels[::direction].copy())
'''

_DEVICES = {
    "shfsg": 'lab.SHFSG("shfsg", address="dev12000", device_options="SHFSG8")',
    "hdawg": 'lab.HDAWG("hdawg", address="dev8000", device_options="HDAWG8")',
    "pqsc": 'lab.PQSC("pqsc", address="dev10000")',
}
_WIRING = {
    "shfsg": {
        "ports": 'f"SGCHANNELS/{channel}/OUTPUT"',
        "local": """
                local_oscillator=lab.Oscillator(frequency=2.8e9 if name == "drive" else 0.0),
                port_mode=lab.PortMode.RF if name == "drive" else lab.PortMode.LF,
            """,
    },
    "hdawg": {"ports": '[f"SIGOUTS/{2 * channel + k}" for k in (0, 1)]', "local": ""},
}


def sample(device: Device) -> float:
    """The time of one sample in s. An HDAWG runs at an SHFSG's rate if it is used with one."""
    for name in (device.name, "shfsg"):
        if is_multiple(device.grid, DEVICES[name].grid):
            return DEVICES[name].grid
    raise InputError(
        f"LabOne Q runs an HDAWG at 2.4 GS/s, or at 2 GS/s beside an SHF instrument; a grid of"
        f" {time_text(device.grid)} suits neither"
    )


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the module, if each point fits the instrument."""
    name, time = playlist.device.name, sample(playlist.device)
    lines = tuple(line.finer(round(playlist.device.grid / time)) for line in playlist.timelines)
    playlist = replace(playlist, device=replace(playlist.device, grid=time), timelines=lines)
    shots, notes = _fitted(playlist.shots, playlist.device)
    devices = [name] if time == DEVICES[name].grid else _DEVICES
    if len(devices) > 1:
        notes += ["This grid needs 2 GS/s, at which an HDAWG runs only beside an SHF instrument."]
    write_module(
        path,
        _MODULE,
        replace(playlist, header=(*playlist.header, *notes)),
        name=name,
        instrument=name.upper(),
        oscillators=INSTRUMENTS[name].room[0],
        averages=playlist.averages,
        sample=time,
        tables=shot_tables(playlist, shots),
        devices="\n    ".join(f"setup.add_instruments({_DEVICES[each]})" for each in devices),
        step=STEP,
        gap=INSTRUMENTS[name].gap,
        **_WIRING[name],
    )
    return ("Set LINES in the file to your logical signals.", *notes)


def _fitted(shots: Sequence[Timeline], device: Device) -> tuple[Sequence[Timeline], list[str]]:
    """The shots as the instrument can hold them, and notes on that. Others are refused."""
    notes = []
    for earlier, tone in (pair for shot in shots for pair in pairwise(shot.tones)):
        room = tone.start - earlier.start - max(earlier.ticks, 2 * STEP)
        if tone.frequency != earlier.frequency and room < 2 * STEP:
            raise InputError(
                f"the RF changes its frequency at {time_text(tone.start * device.grid)}, for which"
                f" LabOne Q needs a gap of {time_text(2 * STEP * device.grid)} between the segments"
            )
    if any(_excess([shot], device) for shot in shots):
        shots = [replace(shot, tones=tuple(_aligned(shot.tones, device.grid))) for shot in shots]
        notes += [
            "So that the RF segments can share waveforms, their edges move inwards by up to"
            f" {time_text((STEP - 1) * device.grid)}. The carrier does not move."
        ]
        for number, shot in enumerate(shots):
            if excess := _excess([shot], device):
                raise InputError(f"{f'point {number}' if len(shots) > 1 else 'this'} {excess}")
    if any(_excess([shot], device, looped=False) for shot in shots):
        warn_user(
            "It fits only if LabOne Q finds the loop in its pulses: compile it to see. Spacings"
            f" that are multiples of {time_text(STEP * device.grid)} make that loop shortest."
        )
    if len(shots) > 1 and _excess(shots, device, looped=False):
        notes += ["The points may not all fit at once: use measure(), or give a few indices."]
    return shots, notes


def _aligned(tones: Sequence[Tone], time: float) -> Iterator[Tone]:
    """With edges and ramps on the sequencer's steps. Ramps shrink by the mean area lost."""
    for tone in tones:
        start, end = round_up(tone.start, STEP), (tone.start + tone.ticks) // STEP * STEP
        phase = tone.phase + math.tau * tone.frequency * (start - tone.start) * time
        rise = STEP * nearest_ticks(max(tone.rise - STEP + 1, 0), STEP)
        rise = min(rise, (end - start) // (2 * STEP) * STEP)
        if end > start:
            yield tone._replace(start=start, ticks=end - start, rise=rise, phase=phase)


def _excess(shots: Sequence[Timeline], device: Device, *, looped: bool = True) -> str | None:
    """What these shots in a row need more of than a channel has, if anything.

    Args:
        looped: Whether the compiler folds what repeats into a loop, as it mostly does.
    """
    instrument = INSTRUMENTS[device.name]
    starts = list(accumulate((round_up(shot.length, STEP) for shot in shots), initial=0))
    bursts, tones, lasers, counting = (
        [
            event._replace(start=event.start + start)
            for shot, start in zip(shots, starts, strict=False)
            for event in getattr(shot, key)
        ]
        for key in ("bursts", "tones", "lasers", "counting")
    )
    # A marker is played like a segment that has no carrier.
    gates = (
        [Tone(f.start, f.ticks, 0, 0.0, 0.0, 0.0) for f in flashes]
        for flashes in (lasers, counting)
    )
    radios = (_radio(each, instrument.gap, device.grid) for each in (tones, *gates))
    frequencies = len({tone.frequency for tone in tones})
    for plays in (_drive(bursts), *radios):
        needs = frequencies, *_needs(list(plays), instrument.cached, looped)
        for need, room, (what, cure) in zip(needs, instrument.room, _ROOM, strict=True):
            if need > room:
                about = "" if what == _ROOM[0][0] else "about "
                return (
                    f"needs {about}{need:,} {what}, and a channel of an {device.name.upper()}"
                    f" has {room:,}; {cure}"
                )
    return None


class _Play(NamedTuple):
    """One entry of the command table as it is played: a waveform, and what else sets it apart."""

    wait: int
    samples: int
    waveform: Hashable
    setting: Hashable


def _needs(plays: list[_Play], cached: float, looped: bool) -> tuple[int, int, int]:
    """The table entries, samples and instructions."""
    entries = {play[2:] for play in plays}
    samples = {play.waveform: int(min(play.samples, cached)) for play in plays}
    if looped and (loop := find_loop(plays)):
        del plays[loop.start + loop.period : loop.stop]
    instructions = sum(1 + (play.wait > 0) + 4 * (play.wait >= LONG_WAIT) for play in plays)
    return len(entries) + 1, sum(samples.values()), instructions + _OTHER_INSTRUCTIONS


def _drive(bursts: list[Burst]) -> Iterator[_Play]:
    """Pulses that have no step of the sequencer between them share a waveform."""
    groups: list[list[Burst]] = []
    for burst in bursts:
        if not groups or burst.start >= round_up(sum(groups[-1][-1][:2]), STEP):
            groups.append([])
        groups[-1].append(burst)
    time, frame = 0, 0.0
    for group in groups:
        start, stop = group[0].start // STEP * STEP, round_up(sum(group[-1][:2]), STEP)
        waveform = tuple((b.start - start, b.kind, _turn(b.phase - group[0].phase)) for b in group)
        yield _Play(start - time, stop - start, waveform, _turn(group[0].phase - frame))
        time, frame = stop, group[-1].phase


def _radio(tones: list[Tone], gap: int, time: float) -> Iterator[_Play]:
    """As the module plays them. Of a segment, only the ends and a piece of its top are stored."""
    free, frame = 0, 0.0
    for tone in tones:
        phase = tone.phase - math.tau * tone.frequency * tone.start * time
        wait, end, setting = tone.start - free, tone.start + tone.ticks, tone[3:5]
        yield _Play(max(wait, 0), 0, "turn", _turn(phase - frame) if wait >= gap else 0.0)
        frame = phase if wait >= gap else frame
        start = tone.start % STEP, tone.rise, _turn(phase - frame)
        samples = round_up(tone.rise, STEP) + 3 * STEP
        if any(start[:2]):
            yield _Play(0, samples, start, setting)
        yield _Play(tone.ticks, 2 * STEP, start[2], setting)
        if tone.rise or end % STEP:
            yield _Play(0, samples, (*start, end % STEP), setting)
        free = tone.start + max(tone.ticks, gap)


def _turn(angle: float) -> float:
    return round(math.remainder(angle, math.tau), 7)  # As fine as the command table.
