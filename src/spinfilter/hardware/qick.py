"""A Python module that builds programs for a QICK board with the second timed processor."""

import math
from dataclasses import replace
from pathlib import Path

from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.source import shot_tables, write_module
from spinfilter.hardware.timeline import Timeline
from spinfilter.model.devices import DEVICES, Device
from spinfilter.model.errors import InputError
from spinfilter.model.pulse import Pulse

# The memories of the usual firmware.
MAX_INSTRUCTIONS = 4096
MAX_WAVEFORMS = 1024
# That of an interpolating generator, which holds the longest ramps: one sample for each tick.
MAX_ENVELOPE = 16_384
MAX_TICKS = 2**31 - 2**16
# The longest waveform is 2¹⁶ − 1 cycles of the generator, which takes this long on the fastest.
LONGEST_WAVEFORM = (2**16 - 1) / 614.4e6
# Those that start the processor and loop over the averages.
_OTHER_INSTRUCTIONS = 16

_MODULE = '''\
"""Pulses for a QICK board with tProc v2. Importing this file connects to nothing.

Set the channels below to your wiring. Then, with the carrier's frequency in MHz:

    build_program(soccfg, index=0, frequency=1740.0).run(soc)
"""

$header

import math
from functools import partial

import numpy as np
from qick.asm_v2 import AveragerProgramV2

# The generators of the microwaves and of the radio frequency, and the two output pins.
GENERATORS = {"drive": 0, "rf": 1}
PINS = {"laser": 0, "counter": 1}
AVERAGES = $averages

$sweep

# All times below are in ticks of this many microseconds.
TICK = $tick
# Before each shot, so that the processor stays ahead of its outputs.
LEAD = $lead

$tables


def build_program(soccfg, index=0, *, frequency, gain=0.5, rf_gain=0.4, averages=AVERAGES, sign=1):
    """One point, compiled for your board and repeated `averages` times.

    `gain` is the peak of a pi pulse. `rf_gain` is the amplitude of the strongest RF segment, as
    the gain of a constant pulse, and must be below 0.5 if there are ramps. Give sign=-1 if you use
    the lower sideband of a mixer after the board.
    """
    cycles = TICK * soccfg["tprocs"][0]["f_time"]
    if abs(cycles - max(round(cycles), 1)) * LENGTHS[index] > 0.25:
        clock = f"{soccfg['tprocs'][0]['f_time']}MHz"
        raise ValueError(f"This board has another clock: export again with --sample-rate {clock}.")
    if RF[index] and GENERATORS["drive"] == GENERATORS["rf"]:
        raise ValueError("The radio frequency needs a generator of its own.")
    pins = soccfg["tprocs"][0]["output_pins"]
    if LASER[index] and pins[PINS["laser"]][:2] == pins[PINS["counter"]][:2]:
        raise ValueError("The laser and the counter each need a pin on a port of its own.")
    cfg = {"index": index, "frequency": frequency, "gain": gain, "rf_gain": rf_gain, "sign": sign}
    return _Point(soccfg, reps=averages, final_delay=None, final_wait=None, cfg=cfg)


def measure(soc, soccfg, count, **options):
    """Play each point in turn, and return what your count(start) gives for each.

    count must arm the photon counter, call start(), and wait for the result. The options are
    those of build_program.
    """
    programs = (build_program(soccfg, index, **options) for index in range(len(LENGTHS)))
    return [count(partial(program.run, soc)) for program in programs]


class _Point(AveragerProgramV2):
    def _initialize(self, cfg):
        self._declare(GENERATORS["drive"], cfg["frequency"])
        if RF[cfg["index"]]:
            self._declare(GENERATORS["rf"], 0.0)

    def _body(self, cfg):
        index = cfg["index"]
        events = [(start, "drive", self._burst(*rest)) for start, *rest in MICROWAVE[index]]
        events += [(start, "rf", self._tone(*rest)) for start, *rest in RF[index]]
        for name, table in (("laser", LASER), ("counter", COUNTER)):
            events += [(start, name, length) for start, length in table[index]]
        # Each time counts from the start of the shot, so no rounding adds up.
        for start, name, what in sorted(events):
            if name in PINS:
                self.trigger(pins=[PINS[name]], t=(LEAD + start) * TICK, width=what * TICK)
            else:
                self.pulse(GENERATORS[name], what, t=(LEAD + start) * TICK)
        self.wait((LEAD + LENGTHS[index]) * TICK)
        self.delay((LEAD + LENGTHS[index]) * TICK)

    def _declare(self, channel, frequency):
        generator = self.soccfg["gens"][channel]
        zone = 1 if frequency < generator["fs"] / 2 else 2
        self.declare_gen(channel, zone, frequency if generator["has_mixer"] else None)

    def _burst(self, kind, phase):
        name, channel, (length, levels) = f"{kind}_{phase:.9f}", GENERATORS["drive"], PULSES[kind]
        if name not in self.pulses:
            # A generator has a clock of its own. The gain makes up for the part of a cycle lost.
            clock = self.soccfg["gens"][channel]["f_fabric"]
            cycles = math.floor(length * TICK * clock + 1e-6)
            gain = self.cfg["gain"] * max(levels) * length * TICK * clock / cycles
            if len(levels) == 1:
                shape = {"style": "const", "length": cycles / clock}
            else:
                shape = {"style": "arb", "envelope": self._envelope(channel, kind, levels, cycles)}
            phase *= self.cfg["sign"]
            self._add(channel, name, self.cfg["frequency"], phase, gain, **shape)
        return name

    def _tone(self, length, ramp, frequency, level, phase):
        name, channel = f"rf_{length}_{ramp}_{frequency}_{level}_{phase:.9f}", GENERATORS["rf"]
        if name in self.pulses:
            return name
        clock = self.soccfg["gens"][channel]["f_fabric"]
        # An interpolating generator adds three idle cycles after a ramp.
        idle = 3 if ramp and "int4" in self.soccfg["gens"][channel]["type"] else 0
        cycles = math.floor(length * TICK * clock + 1e-6) - idle
        rise = min(round(ramp * TICK * clock), (cycles - 3) // 2)
        rise = rise if rise >= 3 else 0
        # A top that is too long for one waveform is played several times.
        parts = math.ceil((cycles - 2 * rise) / (2**16 - 1))
        top = (cycles - 2 * rise) // parts
        gain = self.cfg["rf_gain"] * level * (length - ramp) * TICK * clock / (rise + parts * top)
        shape = {"style": "const", "length": top / clock}
        if rise:
            levels = np.sin(np.pi * (np.arange(32 * rise) + 0.5) / (32 * rise)) ** 2
            envelope = self._envelope(channel, f"ramp_{rise}", levels, 2 * rise)
            # An envelope halves the output.
            shape, gain = shape | {"style": "flat_top", "envelope": envelope}, 2 * gain
        # The carrier restarts with the segment. Its rounded frequency is right at the middle.
        rounded = self.soccfg.roundfreq(frequency / 1e6, [self.soccfg["gens"][channel]])
        phase += math.pi * (frequency / 1e6 - rounded) * length * TICK
        add = partial(self._add, channel, frequency=rounded, phase=phase, gain=gain, **shape)
        add(name if parts == 1 else f"{name}_part", phrst=1)
        if parts > 1:
            waves = self.list_pulse_waveforms(f"{name}_part", exclude_special=False)
            if not rise:
                add(f"{name}_rest")
            again = waves[1:2] or self.list_pulse_waveforms(f"{name}_rest")
            self.add_raw_pulse(name, [waves[0], *again * (parts - 1), *waves[1:]], channel)
        return name

    def _add(self, channel, name, frequency, phase, gain, **shape):
        if abs(gain) > 1:
            option = "gain" if channel == GENERATORS["drive"] else "rf_gain"
            most = math.floor(1000 * self.cfg[option] / abs(gain)) / 1000
            raise ValueError(f"A pulse would pass full scale: give {option}={most} or less.")
        self.add_pulse(channel, name, freq=frequency, phase=math.degrees(phase), gain=gain, **shape)

    def _envelope(self, channel, name, levels, cycles):
        """Adds `levels` over so many cycles, with their highest as full scale and their area."""
        generator, memory = self.soccfg["gens"][channel], self.envelopes[channel]
        if name not in memory["envs"]:
            count = cycles * generator["samps_per_clk"]
            if memory["next_addr"] + count > generator["maxlen"]:
                raise ValueError(
                    f"The shapes take more than the {generator['maxlen']} samples of generator"
                    f" {channel}: use an interpolating one, or shorter ramps."
                )
            areas = np.append(0, np.cumsum(levels)) * count / (len(levels) * max(levels))
            edges = np.interp(np.linspace(0, 1, count + 1), np.linspace(0, 1, len(areas)), areas)
            samples = np.rint(np.diff(edges) * self.soccfg.get_maxv(channel))
            self.add_envelope(channel, name, idata=samples)
        return name
'''


def adapt(device: Device, pulse: Pulse) -> Device:
    """The device, which keeps to a generator's limits whatever its clock."""
    usual = DEVICES["qick"]
    width = max(device.least_width, usual.least_width)
    return replace(device, least_width=width, least_wait=max(device.least_wait, usual.least_wait))


def sample(device: Device) -> float:
    """The time of one sample of a shape, s. The module averages them to the generator's own."""
    return device.grid / 4


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the module, if each point fits the board."""
    grid, shots = playlist.device.grid, playlist.shots
    for number, shot in enumerate(shots):
        _require_room(shot, playlist, f"point {number}" if len(shots) > 1 else "this")
    notes = (
        f"It is for a board whose timing clock runs at {1e-6 / grid:.9g} MHz. Set GENERATORS and"
        " PINS in the file to your wiring.",
        "On a generator with another clock, a pulse starts up to one of its cycles late and is up"
        " to one shorter. The gain keeps its area.",
    )
    write_module(
        path,
        _MODULE,
        replace(playlist, header=(*playlist.header, *notes)),
        averages=playlist.averages,
        tick=grid * 1e6,
        lead=playlist.ticks(1e-6),
        tables=shot_tables(playlist, shots),
    )
    return notes


def _require_room(shot: Timeline, playlist: Playlist, what: str) -> None:
    grid = playlist.device.grid
    # A ramped segment is three waveforms, and on an interpolating generator an idle one too.
    parts = [math.ceil((t.ticks - 2 * t.rise) * grid / LONGEST_WAVEFORM) or 1 for t in shot.tones]
    radio = sum(parts) + 3 * sum(tone.rise > 0 for tone in shot.tones)
    flashes = len(shot.lasers) + len(shot.counting)
    bursts = {(burst.kind, round(burst.phase, 9)) for burst in shot.bursts}
    tones = {
        (*tone[1:5], round(tone.phase, 9)): 3 if tone.rise else min(count, 2)
        for tone, count in zip(shot.tones, parts, strict=True)
    }
    shapes = [playlist.waveforms[kind] for kind in set(shot.kinds)]
    envelopes = (
        2 * sum({tone.rise for tone in shot.tones}),
        sum(ticks for ticks, samples in shapes if len(samples) > 1),
    )
    instructions = len(shot.kinds) + radio + 2 * flashes + _OTHER_INSTRUCTIONS
    for need, room, name, cure in (
        (instructions, MAX_INSTRUCTIONS, "instructions", "use fewer pulses"),
        (
            len(bursts) + sum(tones.values()) + any(tone.rise for tone in shot.tones),
            MAX_WAVEFORMS,
            "waveforms",
            "use fewer gates or RF segments, or a pattern of phases",
        ),
        (max(envelopes), MAX_ENVELOPE, "samples of envelopes", "use shorter ramps and shapes"),
        (
            shot.widths.max(initial=0),
            int(LONGEST_WAVEFORM / grid),
            "ticks for a pulse",
            "shorten it",
        ),
        (shot.length, MAX_TICKS, "ticks", "use shorter waits"),
    ):
        if need > room:
            raise InputError(f"{what} needs {need:,} {name}, and a QICK board has {room:,}; {cure}")
