"""A predefined-method plug-in for qudi's pulsed measurement suite."""

import re
from pathlib import Path

import numpy as np

from spinfilter.hardware.playlist import Playlist
from spinfilter.hardware.source import listing, nested, write_module
from spinfilter.hardware.timeline import Timeline

_MODULE = '''\
"""A predefined method for qudi.

Put this file in the folder that the sequence generator's additional_predefined_methods_path
names. It takes the microwave channel, frequency and amplitude from qudi's generation parameters.
"""

$header

from qudi.logic.pulsed.pulse_objects import PredefinedGeneratorBase, PulseBlock, PulseBlockEnsemble

TICK = $tick  # s
RABI_PERIOD = $rabi_period  # s, at the peak of a pi pulse

# For a sweep, the mean half spacing that each sequence really has, in s.
HALF_SPACINGS = $half_spacings

# Each kind of pulse, as steps of (ticks, share of the microwave amplitude).
PULSES = {
$pulses}

# For each sequence, steps of (idle ticks, phase in degrees, pulse).
SEQUENCES = $sequences


class SpinfilterGenerator(PredefinedGeneratorBase):
$method
    def _elements(self, steps):
        elements = []
        for idle, phase, pulse in steps:
            if idle:
                elements.append(self._get_idle_element(length=idle * TICK, increment=0))
            for ticks, level in PULSES.get(pulse, []):
                elements.append(
                    self._get_mw_element(
                        length=ticks * TICK,
                        increment=0,
                        amp=abs(level) * self.microwave_amplitude,
                        freq=self.microwave_frequency,
                        phase=(phase + 180 * (level < 0)) % 360,
                    )
                )
        return elements

    def _check_settings(self):
        if not self.microwave_channel:
            raise ValueError("No microwave channel is set.")
        phases = {phase for steps in SEQUENCES for _, phase, pulse in steps if pulse}
        levels = {level for steps in PULSES.values() for _, level in steps}
        if self.microwave_channel.startswith("d") and (len(phases) > 1 or levels != {1.0}):
            raise ValueError(
                "A digital microwave channel would lose these pulses' phases or amplitudes."
                " Use an analog channel."
            )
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
'''

_GATE = '''\
    def generate_NAME(self, name="NAME"):
        """The pi pulses alone, as a block to put between your preparation and your readout."""
        self._check_settings()
        block = PulseBlock(name=name, element_list=self._elements(SEQUENCES[0]))
        ensemble = PulseBlockEnsemble(name=name, rotating_frame=True)
        ensemble.append((block.name, 0))
        return [block], [ensemble], []
'''

_SWEEP = '''\
    def generate_NAME(self, name="NAME", alternating=True):
        """At each spacing: pi/2, the pi pulses, pi/2, then qudi's laser pulse, delay and wait.

        With `alternating`, each is played a second time with the opposite closing pulse.
        """
        self._check_settings()
        elements = []
        for *steps, (idle, phase, pulse) in SEQUENCES:
            for turn in (0, 180) if alternating else (0,):
                elements += self._elements([*steps, (idle, phase + turn, pulse)])
                elements += self._get_readout_element()
        block = PulseBlock(name=name, element_list=elements)
        ensemble = PulseBlockEnsemble(name=name, rotating_frame=True)
        ensemble.append((block.name, 0))
        blocks, ensemble = self._add_trigger([block], ensemble)
        # As in qudi's own XY8 method, the axis is the whole time between two pulses.
        ensemble = self._add_metadata_to_settings(
            ensemble,
            blocks,
            alternating=alternating,
            controlled_variable=[2 * half for half in HALF_SPACINGS],
            labels=("Spacing", "Signal"),
        )
        return blocks, [ensemble], []
'''


def write(playlist: Playlist, path: Path) -> tuple[str, ...]:
    """Write the plug-in. Its method is named after the file, so that several can be loaded."""
    name = "spinfilter_" + re.sub(r"[^0-9A-Za-z]+", "_", path.stem)
    pulses = ""
    for kind, waveform in playlist.waveforms.items():
        ticks = waveform.ticks // len(waveform.samples)
        steps = listing(((ticks, level) for level in waveform.samples.tolist()), 1)
        pulses += f"    {kind!r}: {steps},\n"
    write_module(
        path,
        _MODULE,
        playlist,
        tick=playlist.device.grid,
        rabi_period=f"{1 / playlist.rabi:.12g}",
        pulses=pulses,
        sequences=nested(map(_steps, playlist.timelines)),
        method=(_SWEEP if playlist.half_spacings else _GATE).replace("NAME", name),
    )
    return (f"qudi lists the method as {name}.",)


def _steps(line: Timeline) -> list[tuple[int, float, str | None]]:
    *gaps, last = line.gaps.tolist()
    degrees = np.degrees(line.phases).round(9).tolist()
    steps: list[tuple[int, float, str | None]] = list(zip(gaps, degrees, line.kinds, strict=True))
    # A sweep goes on to its laser pulse. Anything else idles at least one tick, to end low.
    return steps if line.pi_half else [*steps, (max(last, 1), 0.0, None)]
