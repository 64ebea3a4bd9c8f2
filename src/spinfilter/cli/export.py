"""`spinfilter export`."""

from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from spinfilter.cli import options as shared
from spinfilter.cli.export_options import ExportOptions, export_summary
from spinfilter.cli.options import counts, half_spacings, option, prepare_outputs, switch
from spinfilter.cli.outputs import save_now
from spinfilter.cli.sequences import CountOptions, RadioOptions
from spinfilter.cli.terminal import print_json, say, warn
from spinfilter.model.errors import InputError, require_count


def command(
    gate_file: Annotated[
        Path | None, Argument(metavar="GATE", help="A gate file. Leave it out for a sweep.")
    ] = None,
    *,
    options: ExportOptions,
    phases: shared.Phases = None,
    seed: int | None = option("N", "random-xy8: fixes its phases (default 0)."),
    register_file: Path | None = option(
        "FILE",
        "Score the gate on this register, not its own. For --rf-frequency it sets the phases.",
        flag="--register",
    ),
    pattern: CountOptions,
    radio: RadioOptions,
    pi_half: bool = switch("--pi-half", "Put π/2 pulses around each point of a sweep."),
    as_json: shared.Json = False,
) -> None:
    """Write a gate, or any sweep that `spectrum` computes, for a pulse generator.

    Each pulse goes to the nearest tick of the device. The report gives the largest timing shift
    and a gate's fidelity after rounding. A gate or a sweep keeps its own phases, unless
    --phases is given. A setup with a readout, or any flag for one, makes a sweep a whole
    measurement. No export has been tried on hardware.
    """
    from spinfilter.files.arguments import register_of
    from spinfilter.files.gate import load_gate
    from spinfilter.hardware.exporter import export
    from spinfilter.hardware.formats import find_format
    from spinfilter.hardware.sweep import export_sweep, radio_sweep, write_sweep

    output = options.output
    readout = options.laser, options.dark, options.window, options.laser_delay, options.averages
    is_sweep = any(each is not None for each in (*astuple(pattern), *astuple(radio)))
    if gate_file is not None and (is_sweep or pi_half):
        raise InputError(
            "--pulses, --half-spacing, --spacing, --pi-half and the other options of a sequence"
            " are for sweeps, not gates"
        )
    if gate_file is not None and any(each is not None for each in readout):
        raise InputError("a gate is exported without laser or averages; `experiment` adds them")
    if gate_file is None and register_file is not None and not radio.rf_frequency:
        raise InputError("--register needs a gate file, or --rf-frequency")
    if seed is not None and (phases or "").casefold() != "random-xy8":
        raise InputError("--seed goes only with --phases random-xy8")
    common: dict[str, Any] = {"to": options.to, "grid": options.tick(), "seed": seed or 0}
    inputs = gate_file, register_file, options.setup
    prepare_outputs(inputs, output, kind=find_format(options.to).kind)

    if gate_file is not None:
        gate = load_gate(gate_file)
        lab = options.lab(gate)
        register = register_of(register_file)
        write = partial(export, gate, setup=lab, phases=phases, register=register, **common)
    elif pattern.pulses is not None and pattern.is_plain:
        frequencies, rabi = radio.values()
        write = partial(
            export_sweep,
            pulses=counts("--pulses", pattern.pulses),
            setup=options.lab(),
            half_spacing=half_spacings(pattern.half_spacing, pattern.spacing),
            phases=phases or "cpmg",
            pi_half=pi_half,
            rf_frequency=frequencies,
            rabi=rabi,
            register=register_file,
            **common,
        )
    elif not pattern.is_plain:
        write = partial(
            write_sweep,
            to=options.to,
            **_points(pattern, phases, seed or 0),
            lab=options.lab(),
            grid=options.tick(),
            pi_half=pi_half,
            radio=radio_sweep(register_of(register_file), *radio.values()),
        )
    else:
        raise InputError("give a gate file, or --pulses with --half-spacing or --spacing")

    if (report := save_now(output, write)) is None:
        return
    if as_json:
        print_json({"to": options.to} | export_summary(report))
    else:
        for line in report.notes:
            say(line)
    warn(*report.warnings)


def _points(pattern: CountOptions, phases: str | None, seed: int) -> dict[str, Any]:
    """The sequences that the options name, their axis, and a line on them."""
    from spinfilter.hardware.measurement import MAX_POINTS
    from spinfilter.hardware.playlist import Axis
    from spinfilter.model.phases import with_phases

    each = pattern.counts()
    chosen = pattern.with_count(each[-1]).choose()
    if len(each) > 1 and len(chosen.scales) > 1:
        raise InputError("sweep only one of the time, --pulses and --rf-frequency")
    require_count("the number of points", len(each) * len(chosen.scales), most=MAX_POINTS)
    if len(each) > 1:
        asked = [pattern.with_count(count).one() for count in each]
        axis = Axis("pulses", "", tuple(sequence.pulses for sequence in asked))
    else:
        asked = list(map(chosen.sequence.scaled, chosen.scales.tolist()))
        axis = Axis(chosen.swept.replace("_", " "), "s", tuple(chosen.values.tolist()))
    if phases is not None:
        asked = [with_phases(sequence, phases, seed=seed) for sequence in asked]
    about = f"A sweep of {chosen.name} sequences with {phases or 'their own'} phases."
    return {"asked": asked, "axis": axis, "about": about}
