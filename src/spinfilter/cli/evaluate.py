"""`spinfilter evaluate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument

from spinfilter.cli import options as shared
from spinfilter.cli.options import option, output_file, switch
from spinfilter.model.errors import InputError, located


def command(
    *,
    register_file: shared.RegisterFile,
    gate_file: Annotated[Path | None, Argument(metavar="[GATE]", help="A gate file.")] = None,
    retune: bool = switch(
        "--retune", "Choose the gate file's nuclear phase anew, and an RF gate's axis."
    ),
    target: str | None = option("NAME", "The spin that CPMG rotates."),
    pulses: int | None = option("N", "CPMG's π pulses."),
    half_spacing: str | None = option("TIME", "Half the time between pulse centres."),
    spacing: str | None = option("TIME", "The whole time between pulse centres."),
    angle: str | None = option("ANGLE", "The rotation: 90deg unless given.", flag="--angle"),
    axis: shared.Axis = None,
    unconditional: shared.Unconditional = False,
    keep: shared.Keep = None,
    real: shared.GatePulseOptions,
    phases: shared.Phases = None,
    output: Annotated[Path | None, output_file("Write the scored gate (JSON).")] = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
) -> None:
    """Score a gate on a register, with its error budget.

    Give a gate file, or a CPMG gate of your own by --target, --pulses and --half-spacing.
    """
    from spinfilter.cli.gate_report import deliver
    from spinfilter.control.evaluate import as_gate, evaluate
    from spinfilter.files.gate import load_gate
    from spinfilter.files.register import load_register
    from spinfilter.model.phases import suitable_pattern, with_phases
    from spinfilter.model.sequence import cpmg

    shared.prepare_outputs([register_file, gate_file], output, plot=plot, kind="gate")
    register = load_register(register_file)
    if gate_file is not None:
        if any((target, pulses, half_spacing, spacing, angle, axis, unconditional)):
            raise InputError("a gate file sets its own target, timing, angle and axis")
        gate = load_gate(gate_file)
        if phases:
            gate = replace(gate, sequence=with_phases(gate.sequence, phases))
        pulse = real.pulse(stored=gate.pulse)
        with located(f"{gate_file} on {register_file}"):
            gate = evaluate(register, gate, pulse=pulse, retune=retune, keep=keep)
    elif target is not None and pulses is not None:
        sequence = cpmg(
            pulses,
            shared.quantity("--half-spacing", half_spacing, "time", positive=True),
            spacing=shared.quantity("--spacing", spacing, "time", positive=True),
        )
        gate = as_gate(
            register,
            target,
            with_phases(sequence, phases or suitable_pattern(pulses)),
            shared.quantity("--angle", angle or "90deg", "angle"),
            axis=shared.quantity("--axis", axis, "angle"),
            conditional=not unconditional,
            pulse=real.pulse(),
            keep="all" if keep is None else keep,
        )
    else:
        raise InputError("give a gate file, or --target, --pulses and --half-spacing")
    deliver(register, gate, output=output, plot=plot, as_json=as_json)
