"""Exporting the sweep of a spectrum, over a time, the number of pulses or a radio frequency."""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.files.arguments import RegisterLike, SetupLike, paths_among, register_of, setup_of
from spinfilter.files.output import check_outputs
from spinfilter.files.text import PathLike
from spinfilter.hardware import report
from spinfilter.hardware.formats import choose_device, compile_programs, find_format, write_playlist
from spinfilter.hardware.measurement import MAX_POINTS
from spinfilter.hardware.playlist import Axis
from spinfilter.hardware.report import ExportReport
from spinfilter.hardware.timeline import time_text
from spinfilter.infer.dips import mean_half_spacing
from spinfilter.infer.scans import driven_gamma, rf_drives
from spinfilter.model.arrays import FloatArray, finite_array
from spinfilter.model.devices import SLACK, Device
from spinfilter.model.errors import InputError, require_count
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.phases import pattern_phase, with_phases
from spinfilter.model.playable import require_pulse, require_weak_enough
from spinfilter.model.program import Microwave, Program, Readout
from spinfilter.model.pulse import PulseLike
from spinfilter.model.quantities import (
    Counts,
    Frequency,
    Time,
    Values,
    counts_of,
    hertz,
    radians,
    seconds,
)
from spinfilter.model.register import Register
from spinfilter.model.round import Round, grid_of, phases_of
from spinfilter.model.sequence import MAX_PULSES, Sequence, cpmg
from spinfilter.model.setup import Setup
from spinfilter.model.train import Flat
from spinfilter.model.units import format_quantity


def export_sweep(
    path: PathLike,
    *,
    to: str,
    pulses: Counts | None = None,
    sequence: Sequence | None = None,
    setup: SetupLike | None = None,
    pulse: PulseLike | None = None,
    half_spacing: Values | None = None,
    spacing: Values | None = None,
    device: str | Device | None = None,
    grid: Time | None = None,
    phases: str = "cpmg",
    seed: int = 0,
    pi_half: bool = False,
    readout: Readout | None = None,
    rf_frequency: Values | None = None,
    rabi: Frequency | None = None,
    register: RegisterLike | None = None,
) -> ExportReport:
    """Write the sequences of a spectrum, and report what they play.

    The arguments that are not listed here are those of `export`.

    Args:
        pulses: The pulse count of CPMG, or several counts to be played at one spacing.
        sequence: Any other sequence, which is stretched as in `spectrum`. It keeps its own phases,
            unless `phases` names another pattern than "cpmg".
        half_spacing: Half the time between pulse centres at each point, s.
        spacing: The whole of that time, in place of `half_spacing`.
        pi_half: Centre π/2 pulses on the start and the end of each sequence, with phases that
            leave the control in its first level with probability (1 + L)/2. A qudi plug-in is a
            whole measurement, and always has them.
        readout: Makes it a whole measurement, with π/2 pulses, laser pulses and averaging. So
            does a setup that has one.
        rf_frequency, rabi, register: Radio frequency between the pulses, which is then what is
            swept, as `spectrum` computes it for that register. Hz.

    Returns:
        What the file plays at each point after rounding, and any warnings.

    Examples:
        >>> import tempfile, spinfilter as sf
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     report = sf.export_sweep(
        ...         f"{folder}/sweep.csv", to="table", pulses=[8, 16], spacing=2e-6,
        ...         pulse=sf.Pulse(40e-9),
        ...     )
        >>> [sequence.pulses for sequence in report.sequences]
        [8, 16]
    """
    check_outputs([path], paths_among(setup, register), kind=find_format(to).kind)
    lab = setup_of(setup, pulse=pulse, device=device, readout=readout)
    pulses, halves = counts_of("pulses", pulses), _half_spacings(half_spacing, spacing)
    if (sequence is None) == (pulses is None):
        raise InputError("give either `pulses` (for CPMG) or a sequence")
    if sequence and not sequence.pulses:
        raise InputError("a sequence without pulses has no spacing; use export_measurement")
    if isinstance(pulses, range):  # Before it is spelt out.
        require_count("the number of points", len(pulses), most=MAX_POINTS)
    counts = [sequence.pulses] if sequence else np.ravel(cast(ArrayLike, pulses)).tolist()
    if len(counts) > 1 and len(halves) > 1:
        raise InputError("sweep either the number of pulses or the spacing, and not both")
    require_count("the number of points", len(counts) * len(halves), most=MAX_POINTS)
    for count in counts:
        require_count("pulses", count, most=MAX_PULSES)
    require_count("pulses times points", sum(counts) * len(halves), most=MAX_PULSES)

    if sequence is None:
        patterns = {n: with_phases(cpmg(n, 1.0), phases, seed=seed).phases for n in counts}
        _require_spacing(2 * min(halves), lab, to, grid, pi_half)
        asked = [replace(cpmg(n, half), phases=patterns[n]) for n in counts for half in halves]
        axis = Axis("pulses", "", tuple(counts)) if len(counts) > 1 else None
    else:
        own = sequence if phases == "cpmg" else with_phases(sequence, phases, seed=seed)
        asked = [own.scaled(half / mean_half_spacing(own)) for half in halves]
        axis = Axis("half spacing", "s", tuple(halves))
    radio = radio_sweep(register_of(register), rf_frequency, rabi)
    about = f"A sweep with {'its own' if sequence and phases == 'cpmg' else phases} phases."
    return write_sweep(path, to, asked, axis, lab, about, grid=grid, pi_half=pi_half, radio=radio)


class Radio(NamedTuple):
    """A sweep of the radio frequency, in Hz. The register sets its phases."""

    register: Register
    frequencies: FloatArray
    rabi: float


def radio_sweep(
    register: Register | None, frequency: Values | None, rabi: Frequency | None
) -> Radio | None:
    """From the keywords of `export_sweep`."""
    if register is None and frequency is None and rabi is None:
        return None
    if register is None or frequency is None or rabi is None:
        raise InputError(
            "`rf_frequency`, `rabi` and `register` go together; its field sets the drive's phases"
        )
    values = finite_array("rf_frequency", hertz.values("rf_frequency", frequency), signed=False)
    return Radio(register, values.ravel(), hertz("rabi", rabi))


def write_sweep(
    path: PathLike,
    to: str,
    asked: list[Sequence],
    axis: Axis | None,
    lab: Setup,
    about: str,
    *,
    grid: Time | None = None,
    pi_half: bool = False,
    radio: Radio | None = None,
) -> ExportReport:
    """One sequence for each point, or with `radio` one for all. No axis means CPMG's spacing."""
    target, pulse, readout = find_format(to), require_pulse(lab), lab.readout
    if radio and len(asked) > 1:
        raise InputError("sweep only one of the time, `pulses` and `rf_frequency`")
    is_even = not axis or (
        axis.name == "pulses" and all(len(s.blocks[0].waits) == 2 for s in asked)
    )
    asked = asked * len(radio.frequencies) if radio else asked
    require_count("the number of points", len(asked), most=MAX_POINTS)
    require_count("pulses times points", sum(s.pulses for s in asked), least=0, most=MAX_PULSES)
    chosen = choose_device(to, pulse, lab.device, grid)
    pi_half = pi_half or bool(readout or target.own_readout)
    programs: list[Program | Flat] = [echo(s, chosen) if pi_half else Flat.of(s) for s in asked]
    isotope = None
    if radio:
        register, frequencies, rabi = radio
        drives = list(rf_drives(register, asked[0], frequencies, rabi, pulse))
        require_weak_enough(drives[0], lab)
        ends = echo(asked[0], chosen).phases[[0, -1]].tolist() if pi_half else []
        turns = [Program((Microwave(math.pi / 2, radians.stated(phase)),)) for phase in ends]
        opening, closing = turns or (Program(), Program())
        programs = [opening + Program.from_sequence(asked[0], rf) + closing for rf in drives]
        axis = Axis("rf frequency", "Hz", tuple(frequencies.tolist()))
        gamma = driven_gamma(register)
        isotope = next((name for name, each in ISOTOPES.items() if each.gamma == gamma), None)
        about += f" The drive's phases hold for {format_quantity(register.field, 'field', 9)}."
    measured = readout or (Readout() if target.measures else None)
    playlist = compile_programs(target, programs, pulse, chosen, measured)
    playlist = replace(playlist, axis=axis or Axis("", "", ()), echo=pi_half, isotope=isotope)
    if axis is None:
        # As in qudi's own XY8 method, the axis is the whole time between two pulses.
        spacings = tuple(2 * half for half in playlist.half_spacings)
        playlist = replace(playlist, axis=Axis("spacing", "s", spacings))
    if is_even and not radio:
        warnings = [*report.sweep_warnings(asked, playlist)]
    else:
        warnings = [*report.echo_warnings(asked, playlist)]
    warnings += report.readout_warnings(readout, target.own_readout)
    return write_playlist(target, path, playlist, warnings, [about])


def export_round(played: Round, path: PathLike, to: str) -> ExportReport:
    """Write a round as a whole measurement, whose axis numbers its points from 0."""
    lab, pulse = played.setup, require_pulse(played.setup)
    if choose_device(to, pulse, lab.device).grid > grid_of(lab) * (1 + SLACK):
        name = find_format(to).devices[0]
        raise InputError(f"it was planned for a finer grid than {to} has; plan it for {name}")
    lab = replace(lab, readout=replace(lab.readout or Readout(), averages=played.shots))
    axis = Axis("point", "", tuple(range(len(played.sequences))))
    about = f"A planned round with {phases_of(lab)} phases. Keep the counts of its points in order."
    return write_sweep(path, to, list(played.sequences), axis, lab, about)


def echo(sequence: Sequence, device: Device) -> Flat:
    """`sequence` between π/2 pulses that return a lone control to its first level."""
    quarter = math.pi / 2
    # The control starts along the first π pulse's axis, unless the device has one phase alone.
    opening = quarter if device.has_phase(quarter) else 0.0
    # A π pulse of phase φ takes the azimuth α to 2φ − α.
    azimuth = (-1) ** sequence.pulses * (pattern_phase(sequence) + (opening - quarter))
    return Flat(
        np.concatenate([[0.0], sequence.pulse_times, [sequence.duration]]),
        np.concatenate([[quarter], np.full(sequence.pulses, math.pi), [quarter]]),
        np.concatenate([[opening], sequence.pulse_phases, [azimuth - quarter]]),
        sequence.duration,
    )


def _half_spacings(half_spacing: Values | None, spacing: Values | None) -> list[float]:
    half_spacing = seconds.values("half_spacing", half_spacing)
    spacing = seconds.values("spacing", spacing)
    if half_spacing is not None and spacing is None:
        return list(finite_array("half_spacing", half_spacing, signed=False).ravel().tolist())
    if spacing is not None and half_spacing is None:
        return list((finite_array("spacing", spacing, signed=False).ravel() / 2).tolist())
    raise InputError("give either half_spacing or spacing (the whole time between pulses)")


def _require_spacing(spacing: float, lab: Setup, to: str, grid: Time | None, pi_half: bool) -> None:
    pulse, pi_half = require_pulse(lab), pi_half or bool(lab.readout or find_format(to).own_readout)
    device = choose_device(to, pulse, lab.device, grid)
    least = device.least_spacing(pulse.width, pi_half=pi_half)
    if spacing < least - SLACK * device.grid:
        raise InputError(
            f"a spacing of {time_text(spacing)} is too short for pulses of {time_text(pulse.width)}"
            f"{' with π/2 pulses' if pi_half else ''} on {device.name}; the least spacing is"
            f" {time_text(least)} (a half spacing of {time_text(least / 2)})"
        )
