"""The text of the QUA module."""

import re

MODULE = '''\
"""Pulses in QUA, for qm-qua 1.2.2 or later. Importing this file connects to nothing.

Call add_operations(config, amplitude=...) once. Then run build_program(), or call play_sequence()
inside a program of your own.
"""

$header

from qm import qua$version

# The names in your configuration.
ELEMENT = "NV"
RF_ELEMENT = "RF"
LASER, LASER_ON = "AOM1", "laser_ON"
COUNTER, COUNT = "SPCM1", "readout"$settings

$sweep

# Each kind of pulse: its operation, its length in ns, and its level or its samples at 1 GS/s.
PULSES = $pulses

# Each RF level has operations of its own, since amp() can open gaps in the timing.
RAMP = $ramp
RF_PULSES = $rf_pulses

# Points that differ only in numbers share one pattern, which holds the steps of each channel.
# Times are in 4 ns cycles, and turns of the frame in units of 2 pi. A name where a number should
# be is a column of POINTS.
PATTERNS = $patterns

POINTS = $points


def add_operations(
    config, *, amplitude, element=ELEMENT, rf_amplitude=None, rf_element=RF_ELEMENT, counter=COUNTER
):
    """Add the pulses to your configuration.

    `amplitude` is the peak of a pi pulse, and `rf_amplitude` that of the strongest RF segment.
    """
    if RF_PULSES and rf_amplitude is None:
        raise ValueError("These sequences hold radio frequency: give rf_amplitude.")$windows_first
    _add(config, element, PULSES, amplitude)
    _add(config, rf_element, RF_PULSES, rf_amplitude)
    return config


def play_sequence(index=0, *, element=ELEMENT, rf_element=RF_ELEMENT, laser=LASER):
    """Play one sequence, with phases relative to the element's frame, which it leaves as found."""
    values = {name: column[index] for name, column in POINTS.items()}
    elements = {"microwave": element, "rf": rf_element, "laser": laser}
    _play(PATTERNS[values["pattern"]], values, elements, unroll=True)


def _add(config, element, pulses, amplitude):
    waveforms = config.setdefault("waveforms", {})
    waveforms["spinfilter_zero"] = {"type": "constant", "sample": 0.0}
    for operation, length, levels in pulses.values():
        entry, name = config["elements"][element], f"{element}_{operation}"
        if len(levels) == 1:
            waveforms[name] = {"type": "constant", "sample": amplitude * levels[0]}
        else:
            waveforms[name] = {"type": "arbitrary", "samples": [amplitude * x for x in levels]}
        pulse = {"operation": "control", "length": length}
        single = "singleInput" in entry
        pulse["waveforms"] = {"single": name} if single else {"I": name, "Q": "spinfilter_zero"}
        if entry.get("digitalInputs"):
            config.setdefault("digital_waveforms", {})["spinfilter_on"] = {"samples": [(1, 0)]}
            pulse["digital_marker"] = "spinfilter_on"
        config.setdefault("pulses", {})[name] = pulse
        entry.setdefault("operations", {})[operation] = name


def _play(pattern, values, elements, unroll):
    # The first RF step restarts the carrier, which takes effect at the align.
    _steps(pattern.get("rf", [])[:1], elements["rf"], values, unroll)
    if len(pattern) > 1:
        qua.align(*(elements[channel] for channel in pattern))
    # In here, the compiler reports any dead time as an error.
    with qua.strict_timing_():
        for channel, steps in pattern.items():
            _steps(steps[channel == "rf" :], elements[channel], values, unroll)


def _steps(steps, element, values, unroll):
    for name, *given in steps:
        numbers = [values[each] if isinstance(each, str) else each for each in given]
        if name == "wait":
            qua.wait(numbers[0], element)
        elif name == "turn":
            qua.frame_rotation_2pi(numbers[0], element)
        elif name == "tune":
            qua.update_frequency(element, numbers[0])
            qua.reset_if_phase(element)
            qua.reset_frame(element)
        elif name == "light":
            qua.play(LASER_ON, element, duration=numbers[0])
        elif name in PULSES:
            qua.play(PULSES[name][0], element)
        elif name in RF_PULSES:
            qua.play(RF_PULSES[name][0], element, duration=numbers[0] if numbers else None)
        elif unroll and isinstance(numbers[0], int):
            _steps(numbers[1] * numbers[0], element, values, unroll)
        else:
            lap = qua.declare(int)
            with qua.for_(lap, 0, lap < numbers[0], lap + 1):
                _steps(numbers[1], element, values, unroll)


def _in_turn(indices, read_out, **elements):
    with qua.program() as built:
        for index in range(len(POINTS["pattern"])) if indices is None else indices:
            play_sequence(index, **elements)
            if read_out is not None:
                qua.align()
                read_out(index)
                qua.align()
    return built
'''

BLOCK = (
    MODULE
    + '''

def build_program(indices=None, *, read_out=None, element=ELEMENT, rf_element=RF_ELEMENT):
    """A program that plays the sequence once, followed by your macro read_out(index)."""
    return _in_turn(indices, read_out, element=element, rf_element=rf_element)


prog = build_program()
'''
)

MEASUREMENT = (
    MODULE
    + '''

# In 4 ns cycles: the laser pulse, the dark time after it, the wait before counting, and that from
# the last pulse to the laser.
LASER_CYCLES, DARK_CYCLES, DELAY_CYCLES, GUARD_CYCLES = $cycles
WINDOW = $window  # ns
AVERAGES = $averages
MOST_PHOTONS = 100  # in one window


def _fit_windows(config, counter):
    # Without this counter, the photons are left to your own macro read_out.
    if pulse := config["elements"].get(counter, {}).get("operations", {}).get(COUNT):
        if (length := config["pulses"][pulse]["length"]) < WINDOW:
            raise ValueError(
                f"The window of {WINDOW} ns is longer than the {length} ns of {counter}'s pulse"
                f" {pulse!r}: lengthen that, or export with a shorter --window."
            )


def build_program(
    indices=None,
    *,
    read_out=None,
    element=ELEMENT,
    rf_element=RF_ELEMENT,
    laser=LASER,
    counter=COUNTER,
    averages=AVERAGES,
    unroll=False,
):
    """The whole measurement. Its stream "counts" is the mean number of photons at each point.

    If the compiler finds dead time in a loop of pulses, give `unroll`, with a single index where
    the number of pulses is swept. With your own macro read_out(index), each point is played once
    instead, followed by that macro.
    """
    if read_out is not None:
        return _in_turn(indices, read_out, element=element, rf_element=rf_element, laser=laser)
    indices = list(range(len(POINTS["pattern"])) if indices is None else indices)
    columns = {name: [column[index] for index in indices] for name, column in POINTS.items()}
    swept = [name for name, column in columns.items() if name == "pattern" or len(set(column)) > 1]
    patterns = sorted(set(columns["pattern"]))
    elements = {"microwave": element, "rf": rf_element, "laser": laser}

    with qua.program() as built:
        values = {name: column[0] for name, column in columns.items()}
        for name in swept:
            values[name] = qua.declare(int if isinstance(values[name], int) else qua.fixed)
        shot, counts = qua.declare(int), qua.declare(int)
        times = qua.declare(int, size=MOST_PHOTONS)
        stream = getattr(qua, "declare_output_stream", qua.declare_stream)  # by qm-qua's version
        counts_stream, shot_stream = stream(), stream()

        # After this first pulse, each readout resets the control for the next point.
        qua.play(LASER_ON, laser, duration=LASER_CYCLES)
        qua.wait(DARK_CYCLES, laser)
        with qua.for_(shot, 0, shot < averages, shot + 1):
            with qua.for_each_(tuple(values[n] for n in swept), tuple(columns[n] for n in swept)):
                qua.align()
                if len(patterns) == 1:
                    _play(PATTERNS[patterns[0]], values, elements, unroll)
                else:
                    for pattern in patterns:
                        with qua.if_(values["pattern"] == pattern):
                            _play(PATTERNS[pattern], values, elements, unroll)
                qua.align()
                qua.wait(GUARD_CYCLES, laser, counter)
                qua.play(LASER_ON, laser, duration=LASER_CYCLES)
                if DELAY_CYCLES:
                    qua.wait(DELAY_CYCLES, counter)
                qua.measure(COUNT, counter, qua.time_tagging.analog(times, WINDOW, counts))
                qua.save(counts, counts_stream)
                qua.wait(DARK_CYCLES, laser)
            qua.save(shot, shot_stream)

        with qua.stream_processing():
            counts_stream.buffer(len(indices)).average().save("counts")
            shot_stream.save("iteration")
    return built


prog = build_program()
'''
)

# An earlier measure() takes its third argument for a stream.
VERSION = """
from qm.version import __version__

if __version__.startswith(("0.", "1.0.", "1.1.", "1.2.0")) or __version__ == "1.2.1":
    raise ImportError(f"This file needs qm-qua 1.2.2 or later, and not {__version__}.")"""
SETTINGS = """

# A bit is BRIGHT if its window has more than THRESHOLD photons. Calibrate this on a histogram.
THRESHOLD, BRIGHT = {}, {}
# The cycles lost in the jump to the branch for 0, and to that for 1. If the compiler reports gaps
# there, enter them, and compile with the flag "not-strict-timing".
LATENCY = (0, 0)"""
# A program with readouts plays its points in its own way, so it leaves out three functions.
READOUTS = re.sub(r"(?s)\n\n\ndef (play_sequence|_play|_in_turn)\(.*?(?=\n\n\ndef |$)", "", MODULE)
READOUTS += '''

# For each pattern that ends in a fork: the bit, and the patterns that follow 0 and 1.
FORKS = dict($forks)
JUMP_CYCLES = $jump  # from a fork to its branches: the latency, and a wait for the rest
BIT_COUNT, AVERAGES = $bits, $averages


def play_sequence(index=0, *, element=ELEMENT, rf_element=RF_ELEMENT, laser=LASER, counter=COUNTER):
    """Play one shot. Returns a variable for each bit, with its photons or with -1 if unread."""
    elements = {"microwave": element, "rf": rf_element, "laser": laser, "counter": counter}
    photons = [qua.declare(int) for _ in range(BIT_COUNT)]
    times = qua.declare(int, size=max(100, 2 * THRESHOLD))
    for count in photons:
        qua.assign(count, -1)
    qua.align()
    # The nuclei precess throughout. In here, the compiler reports any dead time as an error.
    with qua.strict_timing_():
        _part(POINTS["pattern"][index], elements, photons, times)
    return photons


def _fit_windows(config, counter):
    # The waits between readouts hold only if each measurement lasts exactly its window.
    operations, pulses = config["elements"][counter]["operations"], config["pulses"]
    for window in $windows:
        name = f"spinfilter_count_{window}ns"
        operations[name], pulses[name] = name, dict(pulses[operations[COUNT]], length=window)


def _part(number, elements, photons, times):
    for channel, steps in PATTERNS[number].items():
        for step in steps:
            if step[0] == "count":
                tagging = qua.time_tagging.analog(times, step[2], photons[step[1]])
                qua.measure(f"spinfilter_count_{step[2]}ns", elements["counter"], tagging)
            else:
                _steps([step], elements[channel], {}, unroll=True)
    for value in (BRIGHT, 1 - BRIGHT) if number in FORKS else ():
        bit, branches = FORKS[number]
        if not 0 <= LATENCY[value] <= JUMP_CYCLES - 4:
            raise ValueError(f"LATENCY must be from 0 to {JUMP_CYCLES - 4} cycles.")
        with qua.if_(photons[bit] > THRESHOLD) if value == BRIGHT else qua.else_():
            qua.wait(JUMP_CYCLES - LATENCY[value], *map(elements.get, PATTERNS[number]))
            _part(branches[value], elements, photons, times)


def build_program(indices=None, *, averages=AVERAGES, **elements):
    """The whole measurement. Its stream "photons" holds the counts by shot, point and bit."""
    indices = list(range(len(POINTS["pattern"])) if indices is None else indices)
    with qua.program() as built:
        shot, stream = qua.declare(int), getattr(qua, "declare_output_stream", qua.declare_stream)()
        with qua.for_(shot, 0, shot < averages, shot + 1):
            for index in indices:
                for count in play_sequence(index, **elements):
                    qua.save(count, stream)
        with qua.stream_processing():
            stream.buffer(len(indices), BIT_COUNT).save_all("photons")
    return built


prog = build_program()
'''
