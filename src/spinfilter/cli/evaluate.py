"""`spinfilter evaluate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from spinfilter.cli import options as shared
from spinfilter.cli.options import option, output_file, switch
from spinfilter.cli.setup_options import GatePulseOptions
from spinfilter.model.errors import InputError, located


def command(
    *,
    register_file: shared.RegisterFile,
    gate_file: Annotated[Path | None, Argument(metavar="[GATE]", help="A gate file.")] = None,
    rephase: bool = switch(
        "--rephase", "Choose the gate file's nuclear phase anew, and an RF gate's axis."
    ),
    retune: Annotated[bool, Option("--retune", hidden=True)] = False,  # Released for --rephase.
    target: list[str] | None = option("NAME", "The spin that CPMG rotates; several, as in C4,C5."),
    pulses: int | None = option("N", "CPMG's π pulses."),
    half_spacing: str | None = option("TIME", "Half the time between pulse centres."),
    spacing: str | None = option("TIME", "The whole time between pulse centres."),
    order: shared.Order = None,
    c: shared.Offset = None,
    pulses_per_slice: int | None = option("N", "With --c: slices that alternate between ±c."),
    angle: str | None = option("ANGLE", "The rotation: 90deg unless given.", flag="--angle"),
    axis: shared.Axis = None,
    unconditional: shared.Unconditional = False,
    keep: shared.Keep = None,
    lab: GatePulseOptions,
    phases: shared.Phases = None,
    output: Annotated[Path | None, output_file("Write the scored gate (JSON).")] = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
) -> None:
    """Score a gate on a register, with its error budget.

    Give a gate file, or a CPMG gate of your own by --target, --pulses and --half-spacing. The
    paper's --order and --c may stand in place of the spacing; the one that is left out is 0.
    """
    from spinfilter.cli.gate_report import deliver
    from spinfilter.control.evaluate import as_gate, evaluate
    from spinfilter.control.tuning import Ladder, tuned_sequence
    from spinfilter.files.gate import load_gate
    from spinfilter.files.register import load_register
    from spinfilter.model.phases import suitable_pattern, with_phases
    from spinfilter.model.sequence import cpmg

    shared.prepare_outputs([register_file, gate_file, lab.setup], output, plot=plot, kind="gate")
    register = load_register(register_file)
    is_tuned = (order, c, pulses_per_slice) != (None, None, None)
    if gate_file is not None:
        if any((is_tuned, target, pulses, half_spacing, spacing, angle, axis, unconditional)):
            raise InputError("a gate file sets its own target, timing, angle and axis")
        gate = load_gate(gate_file)
        if phases:
            gate = replace(gate, sequence=with_phases(gate.sequence, phases))
        setup = lab.resolve(gate.setup)
        with located(f"{gate_file} on {register_file}"):
            gate = evaluate(register, gate, setup=setup, rephase=rephase or retune, keep=keep)
    elif target and pulses is not None:
        names = shared.spin_names(register_file, register, target)
        if is_tuned and (half_spacing or spacing or (pulses_per_slice and c is None)):
            raise InputError("give either a spacing, or --order and --c; slices need --c")
        if is_tuned:
            ladder = Ladder.of(register, names[0], conditional=not unconditional)
            sequence = tuned_sequence(ladder, pulses, order or 0, c or 0.0, pulses_per_slice)
        else:
            half = shared.quantity("--half-spacing", half_spacing, "time", positive=True)
            whole = shared.quantity("--spacing", spacing, "time", positive=True)
            sequence = cpmg(pulses, half, spacing=whole)
        gate = as_gate(
            register,
            names,
            with_phases(sequence, phases or suitable_pattern(pulses)),
            shared.angles("--angle", angle or "90deg"),
            axis=shared.angles("--axis", axis) if axis else None,
            conditional=not unconditional,
            setup=lab.resolve(),
            keep="all" if keep is None else keep,
        )
    else:
        raise InputError("give a gate file, or --target, --pulses and --half-spacing")
    deliver(register, gate, output=output, plot=plot, as_json=as_json)
