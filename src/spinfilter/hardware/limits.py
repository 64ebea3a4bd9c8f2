"""What a device cannot play, refused with the cause and the cure."""

import math

import numpy as np

from spinfilter.hardware.timeline import Timeline, time_text
from spinfilter.model.devices import SLACK, Device, ticks_to_cover
from spinfilter.model.errors import InputError


def require_playable(timeline: Timeline, device: Device, width: int) -> None:
    """Refuse microwave and laser pulses that are beyond `device`. `width` is a π pulse's ticks."""
    _require_gaps(timeline, device, width)
    _require_darkness(timeline, device)
    if device.phases is not None:
        _require_switches(timeline, device, width)


def digital_fault(timeline: Timeline, width: int) -> str | None:
    """Why switches alone cannot make these pulses' angles, if they cannot."""
    weak = np.abs(timeline.angles / math.pi * width - timeline.widths) > SLACK
    if not weak.any():
        return None
    return f"a {math.degrees(timeline.angles[weak][0]):.6g}° pulse needs another amplitude"


def _require_switches(timeline: Timeline, device: Device, width: int) -> None:
    lacking = [phase for phase in np.unique(timeline.phases) if not device.has_phase(phase)]
    if lacking:
        place = int(np.flatnonzero(np.isin(timeline.phases, lacking))[0])
        own = ", ".join(f"{math.degrees(phase):g}°" for phase in device.phases or ())
        raise InputError(
            f"pulse {place + 1} has a phase of {math.degrees(timeline.phases[place]):.6g}°, but"
            f" {device.name} has switches only for {own}; keep to those phases, or use a generator"
            " with I and Q outputs"
        )
    if fault := digital_fault(timeline, width):
        least = 2 * device.least_ticks * device.grid
        raise InputError(
            f"{fault}, which {device.name} does not have; π/2 pulses take a `pulse_width` of at"
            f" least {time_text(least)} that is a multiple of {time_text(2 * device.grid)}"
        )


def _require_darkness(timeline: Timeline, device: Device) -> None:
    least = ticks_to_cover(device.least_wait, device.grid)
    for start, ticks in timeline.lasers:
        when = time_text((start - timeline.origin) * device.grid)
        if ticks < device.least_ticks:
            raise InputError(f"the laser pulse at {when} is too short for {device.name}")
        gaps = np.maximum(timeline.starts - start - ticks, start - timeline.ends)
        if ((gaps != 0) & (gaps < least)).any():
            raise InputError(
                f"the laser pulse at {when} runs into a microwave pulse; put a wait between them"
            )


def _require_gaps(timeline: Timeline, device: Device, width: int) -> None:
    if not timeline.starts.size:
        if timeline.length < ticks_to_cover(device.least_wait, device.grid):
            raise InputError(f"{device.name} cannot wait less than {time_text(device.least_wait)}")
        return
    gaps = timeline.gaps
    levels = timeline.angles / timeline.widths * np.exp(1j * timeline.phases)
    turned = np.abs(np.diff(levels)) > 1e-9 * np.abs(levels[1:])
    # Before the first pulse there is no earlier one to keep clear of, so half the time will do.
    settling = ticks_to_cover(device.settling, device.grid) * np.concatenate([[0.5], turned, [0]])
    too_brief = (gaps != 0) & (gaps < ticks_to_cover(device.least_wait, device.grid))
    faults = np.flatnonzero((gaps < settling) | too_brief)
    if not faults.size:
        return

    place = int(faults[np.argmin(gaps[faults])])
    gap, least = gaps[place] * device.grid, device.least_spacing(width * device.grid)
    pulses = f"pulses of {time_text(width * device.grid)}"
    if gap < 0:
        cause = "so they overlap" if 0 < place < len(gaps) - 1 else "so it does not fit"
    elif gaps[place] < settling[place]:
        cause = f"which leaves {time_text(gap)} for the phase to settle"
    else:
        cause = f"which leaves a wait of only {time_text(gap)}"
    apart = gap + timeline.widths[max(place - 1, 0) : place + 1].sum() / 2 * device.grid
    if 0 < place < len(gaps) - 1:
        raise InputError(
            f"pulses {place} and {place + 1} are {time_text(apart)} apart,"
            f" {cause}; the least spacing for {pulses} on {device.name} is {time_text(least)}"
        )
    which, edge = ("last", "before the end") if place else ("first", "after the start")
    raise InputError(
        f"the {which} pulse is centred {time_text(apart)} {edge}, {cause};"
        f" {pulses} on {device.name} need {time_text(least / 2)}, half their least spacing of"
        f" {time_text(least)}"
    )
