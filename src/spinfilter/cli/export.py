"""`spinfilter export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from spinfilter.cli.options import (
    Json,
    Phases,
    PulseOptions,
    half_spacings,
    prepare_outputs,
    quantity,
)
from spinfilter.cli.terminal import print_json, say, warn, wrote
from spinfilter.model.devices import DEVICES
from spinfilter.model.errors import InputError

if TYPE_CHECKING:
    from spinfilter.hardware.report import ExportReport

_SWEEP = "FIRST:LAST:POINTS"


def command(
    gate_file: Annotated[
        Path | None, Argument(metavar="GATE", help="A gate file. Leave it out for a sweep.")
    ] = None,
    *,
    to: Annotated[
        str, Option(metavar="FORMAT", help="table, awg, qudi, pulsestreamer, qua or openqasm.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The file to write.")],
    pulse_width: Annotated[
        str | None, Option(metavar="TIME", help="Length of a π pulse. The gate's own unless given.")
    ] = None,
    pulse_shape: Annotated[
        str | None,
        Option(
            metavar="NAME", help="rectangular, gaussian or hermite. The gate's own unless given."
        ),
    ] = None,
    phases: Phases = None,
    seed: Annotated[
        int | None, Option(metavar="N", help="random-xy8: fixes its phases (default 0).")
    ] = None,
    device: Annotated[
        str | None,
        Option(metavar="NAME", help=f"{', '.join(DEVICES)}. Each format has a default."),
    ] = None,
    grid: Annotated[
        str | None, Option(metavar="TIME", help="One tick, in place of the device's.")
    ] = None,
    sample_rate: Annotated[
        str | None, Option(metavar="FREQUENCY", help="The same as a rate, such as 1.25GHz.")
    ] = None,
    register_file: Annotated[
        Path | None,
        Option("--register", metavar="FILE", help="Score the gate on this register, not its own."),
    ] = None,
    pulses: Annotated[int | None, Option(metavar="N", help="A sweep's number of π pulses.")] = None,
    half_spacing: Annotated[
        str | None, Option(metavar=_SWEEP, help="A sweep's half spacings, such as 1us:2us:101.")
    ] = None,
    spacing: Annotated[
        str | None, Option(metavar=_SWEEP, help="Its whole spacings, in place of --half-spacing.")
    ] = None,
    pi_half: Annotated[
        bool, Option("--pi-half", help="Put π/2 pulses around each point of a sweep.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a gate, or a sweep of spacings, for a pulse generator.

    Each pulse goes to the nearest tick of the device. The report gives the largest timing shift
    and a gate's fidelity after rounding. A gate keeps its own phases, and a sweep takes cpmg,
    unless --phases is given. No export has been tried on hardware.
    """
    from spinfilter.files.gate import load_gate
    from spinfilter.files.register import load_register
    from spinfilter.hardware.exporter import export, export_sweep

    if gate_file is not None and (pulses is not None or half_spacing or spacing or pi_half):
        raise InputError(
            "--pulses, --half-spacing, --spacing and --pi-half are for sweeps, not gates"
        )
    if gate_file is None and register_file is not None:
        raise InputError("--register needs a gate file")
    if seed is not None and phases != "random-xy8":
        raise InputError("--seed goes only with --phases random-xy8")
    tick = _tick(grid, sample_rate)
    prepare_outputs([gate_file, register_file], output)

    gate = None if gate_file is None else load_gate(gate_file)
    if gate is None and pulses is None:
        raise InputError("give a gate file, or --pulses with --half-spacing or --spacing")
    own = gate.pulse if gate else None
    pulse = PulseOptions(pulse_width, pulse_shape).pulse(own) if pulse_width or own else None
    if pulse is None:
        raise InputError("give --pulse-width, the length of a π pulse, such as 40ns")

    shared: dict[str, Any] = {"to": to, "pulse": pulse, "device": device, "grid": tick}
    if gate is not None:
        register = None if register_file is None else load_register(register_file)
        report = export(gate, output, phases=phases, seed=seed or 0, register=register, **shared)
    elif pulses is not None:
        halves = half_spacings(half_spacing, spacing)
        shared |= {"phases": phases or "cpmg", "seed": seed or 0, "pi_half": pi_half}
        report = export_sweep(output, pulses=pulses, half_spacing=halves, **shared)

    if as_json:
        print_json({"to": to} | _summary(report))
    else:
        for line in report.notes:
            say(line)
    warn(*report.warnings)
    wrote(output)


def _tick(grid: str | None, sample_rate: str | None) -> float | None:
    if sample_rate is None:
        return quantity("--grid", grid, "time", positive=True)
    if grid is not None:
        raise InputError("give either --grid or --sample-rate")
    return 1 / quantity("--sample-rate", sample_rate, "frequency", positive=True)


def _summary(report: "ExportReport") -> dict[str, object]:
    nested = ("device", "pulse", "sequences")
    return {
        "device": report.device.name,
        "grid": report.device.grid,
        "pulse_width": report.pulse.width,
        "pulse_shape": report.pulse.shape,
        "rabi": report.rabi,
        "pulses": report.sequences[0].pulses,
        "duration": [float(f"{each.duration:.14g}") for each in report.sequences],
    } | {key: value for key, value in vars(report).items() if key not in nested}
