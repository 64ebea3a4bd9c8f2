"""The text of the qudi plug-in. It keeps to Python 3.6, and to what both generations have."""

MODULE = '''\
"""A predefined method for qudi, in its legacy layout or on qudi-core.

Put this file in the folder that the sequence generator's additional_predefined_methods_path
names. It takes the microwave channel, frequency and amplitude from qudi's generation parameters.
A digital microwave channel is the switch of phase 0; name the other phases' switches in the method.
"""

$header

import importlib
import sys

LEGACY = "logic.pulsed.pulse_objects"
try:
    objects = sys.modules.get(LEGACY) or importlib.import_module("qudi." + LEGACY)
except ImportError:
    objects = importlib.import_module(LEGACY)

TICK = $tick  # s
RABI_PERIOD = $rabi_period  # s, at the peak of a pi pulse

$sweep

# Each kind of microwave pulse, as steps of (ticks, share of the microwave amplitude).
PULSES = $pulses

# Each kind of RF segment: its frequency in Hz, and steps of (ticks, share of the RF amplitude).
TONES = $tones

# Each kind of laser pulse that resets the control within a sequence, in ticks.
RESETS = $resets

# For each sequence, steps of (idle ticks, phase in degrees, kind). The phase of an RF segment is
# that of its cosine at its own start.
SEQUENCES = $sequences


class SpinfilterGenerator(objects.PredefinedGeneratorBase):
$method
    def _elements(self, steps, time, switches, rf):
        """The elements of a sequence that starts `time` seconds into the ensemble."""
        elements, ticks = [], 0
        for place, (idle, phase, kind) in enumerate(steps, 1):
            if idle:
                elements.append(self._get_idle_element(length=idle * TICK, increment=0))
            ticks += idle
            if kind in RESETS:
                elements.append(self._get_laser_gate_element(RESETS[kind] * TICK, increment=0))
                ticks += RESETS[kind]
            elif kind in TONES:
                elements += self._tone(kind, phase, time + ticks * TICK, *rf)
                ticks += sum(length for length, _ in TONES[kind][1])
            elif kind:
                elements += self._pulse(kind, phase, switches, closing=place == len(steps))
                ticks += sum(length for length, _ in PULSES[kind])
        return elements

    def _pulse(self, kind, phase, switches, closing):
        if switches is None:
            return [
                self._get_mw_element(
                    length=ticks * TICK,
                    increment=0,
                    amp=abs(level) * self.microwave_amplitude,
                    freq=self.microwave_frequency,
                    phase=(phase + 180 * (level < 0)) % 360,
                )
                for ticks, level in PULSES[kind]
            ]
        ((ticks, _),), phase = PULSES[kind], round(phase, 4) % 360
        if closing and kind != "pi" and phase not in switches and (phase + 180) % 360 in switches:
            # As in qudi's own methods, 3pi/2 takes the place of pi/2 of the opposite phase.
            ticks, phase = -ticks % (2 * PULSES["pi"][0][0]), (phase + 180) % 360
        if phase not in switches:
            cure = f"Give channel_{phase:g}" if phase % 90 == 0 else "Use an analog channel"
            raise ValueError(f"A digital microwave channel has no phase of {phase:g} deg. {cure}.")
        return [self._get_trigger_element(ticks * TICK, increment=0, channels=switches[phase])]

    def _tone(self, kind, phase, start, channel, amplitude):
        if channel not in self.analog_channels or channel == self.microwave_channel:
            raise ValueError("rf_channel must be an active analog channel of its own.")
        if not amplitude > 0:
            raise ValueError("Give rf_amplitude, in volts, for the strongest RF segment.")
        (frequency, steps), elements = TONES[kind], []
        # qudi plays a sine, whose time counts from the start of the ensemble.
        start = round(start * self.sample_rate) / self.sample_rate
        phase = (phase + 90 - 360 * frequency * start) % 360
        for ticks, level in steps:
            element = self._get_idle_element(length=ticks * TICK, increment=0)
            element.pulse_function[channel] = objects.SamplingFunctions.Sin(
                amplitude=level * amplitude, frequency=frequency, phase=phase
            )
            elements.append(element)
        return elements

    def _switches(self, *others):
        """Check qudi's settings. Returns the digital channel of each phase, or None if analog."""
        if not self.microwave_channel:
            raise ValueError("No microwave channel is set.")
        samples = TICK * self.sample_rate
        if abs(samples - round(samples)) > 1e-9 * samples:
            self.log.warning(
                f"These pulses lie on a grid of {TICK:g} s, and qudi will round them again."
                f" Export them with --sample-rate {self.sample_rate:.12g}Hz."
            )
        if abs(self.rabi_period / RABI_PERIOD - 1) > 0.01:
            self.log.warning(
                f"These pulses need a Rabi period of {RABI_PERIOD:g} s, but yours is"
                f" {self.rabi_period:g} s. Change the amplitude, or export with your pulse width."
            )
        if not self.microwave_channel.startswith("d"):
            return None
        if {level for steps in PULSES.values() for _, level in steps} != {1.0}:
            raise ValueError(
                "A digital microwave channel would lose these pulses' amplitudes."
                " Use an analog channel."
            )
        channels = zip((0, 90, 180, 270), (self.microwave_channel, *others))
        switches = {phase: channel for phase, channel in channels if channel}
        free = self.digital_channels - {self.laser_channel, self.gate_channel, self.sync_channel}
        if len(free & {*switches.values()} | {self.microwave_channel}) < len(switches):
            raise ValueError("Each phase needs an active digital channel of its own.")
        return switches
'''

GATE = '''\
    def generate_$name(
        self, name="$name", channel_90="", channel_180="", channel_270=""$rf_options
    ):
        """The pulses, as a block to go between your preparation and your readout.$start_help"""
        switches = self._switches(channel_90, channel_180, channel_270)
        elements = self._elements(SEQUENCES[0], $start, switches, $rf)
        block = objects.PulseBlock(name=name, element_list=elements)
        ensemble = objects.PulseBlockEnsemble(name=name, rotating_frame=True)
        ensemble.append((block.name, 0))
        return [block], [ensemble], []
'''

MEASUREMENT = '''\
    def generate_$name(
        self, name="$name",$alternating channel_90="", channel_180="", channel_270=""$rf_options
    ):
        """Each sequence, followed by qudi's laser pulse, delay and wait."""
        switches = self._switches(channel_90, channel_180, channel_270)
        elements, time, ignored, lasers = [], 0.0, [], 0
        for steps in $played:
            shot = self._elements(steps, time, switches, $rf)
            shot.append(self._get_laser_gate_element(self.laser_length, increment=0))
            shot.append(self._get_delay_gate_element())
            shot.append(self._get_idle_element(self.wait_time, increment=0))
            elements += shot
            time += sum(element.init_length_s for element in shot)
            # qudi extracts every laser pulse, so it must be told which are only resets.
            resets = sum(kind in RESETS for _, _, kind in steps)
            ignored += range(lasers, lasers + resets)
            lasers += resets + 1
        blocks = [objects.PulseBlock(name=name, element_list=elements)]
        if self.sync_channel:
            blocks.append(objects.PulseBlock("sync_trigger", [self._get_sync_element()]))
        ensemble = objects.PulseBlockEnsemble(name=name, rotating_frame=True)
        for block in blocks:
            ensemble.append((block.name, 0))
        ensemble.measurement_information.update(
            alternating=$alternates,
            laser_ignore_list=ignored,
            controlled_variable=VALUES or [0],
            units=(UNIT, ""),
            labels=(SWEPT.capitalize(), "Signal"),
            number_of_lasers=lasers,
            counting_length=self._get_ensemble_count_length(ensemble, blocks),
        )$readouts
        return blocks, [ensemble], []
'''

READOUTS = """
        # Only the readouts are analysed. The laser pulse after each sequence just resets.
        kinds = [kind for steps in SEQUENCES for kind in [*(s[2] for s in steps), "laser"]]
        kinds = [kind for kind in kinds if kind in RESETS or kind == "laser"]
        ensemble.measurement_information.update(
            laser_ignore_list=[n for n, kind in enumerate(kinds) if kind.startswith("laser")],
            controlled_variable=list(range(sum(map(len, BITS)))),
            units=("", ""),
            labels=("Readout", "Signal"),
        )"""

ECHOES = '''
    def _echoes(self, alternating, switches):
        """With `alternating`, each sequence comes a second time with the opposite closing pulse."""
        phases = {phase for steps in SEQUENCES for _, phase, _ in steps[1:-1]}
        one_switch = switches is not None and 90 not in switches and phases == {0}
        if one_switch and max(map(len, SEQUENCES)) > 3:
            self.log.warning("With one phase, the pulses' errors add up. Give channel_90 for CPMG.")
        for (lead, opening, first), *steps, (idle, closing, last) in SEQUENCES:
            if one_switch and opening:
                # All pulses then turn about x, and must add up to whole turns.
                opening, closing = 0, 180 * (len(steps) % 2 == 0)
            for turn in (0, 180) if alternating else (0,):
                yield [(lead, opening, first), *steps, (idle, closing + turn, last)]
'''
