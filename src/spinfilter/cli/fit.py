"""`spinfilter fit`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import spinfilter as sf
from spinfilter.cli import measured, options, sequences
from spinfilter.cli.options import option, output_file, prepare_outputs, quantity
from spinfilter.cli.outputs import draw, save
from spinfilter.cli.setup_options import PulseOptions
from spinfilter.cli.terminal import print_json, print_table, progress_bar, say, warn
from spinfilter.model.errors import InputError
from spinfilter.model.units import format_quantity


def command(
    files: measured.MeasuredFiles,
    *,
    field: str | None = option("FIELD", "The field, which is refined. A round has its own."),
    reading: measured.ReadingOptions,
    lab: PulseOptions,
    phases: options.Phases = None,
    output: Annotated[Path | None, output_file("Write the register (TOML).")] = None,
    control: str = option(
        "LEVELS", "0,-1, 0,+1, -1,+1, 1/2, or any two of the centre's.", default="0,-1"
    ),
    centre: str | None = option("NAME", "Such as NV-14N or SiC-V2: its electron and own nucleus."),
    isotope: str = option("NAME", "The nuclei to look for.", default="13C"),
    shapes: sequences.TraceOptions,
    known: Path | None = option("REGISTER", "Spins to start from."),
    hold: str | None = option("NAME,...", "Known spins that keep their couplings, or all."),
    field_error: str | None = option(
        "FIELD", "How well the field is known: 1 % by default; 0 holds it."
    ),
    delay: str | None = option(
        "TIME", "Added to every half spacing. By default 0, unless the dips call for one."
    ),
    max_coupling: str = option("FREQUENCY", "The largest coupling to look for.", default="15MHz"),
    fix: list[str] | None = option(
        "NAME=VALUE,...",
        "Fix the offset, contrast, decay_time or decay_exponent: one value for all traces, or one"
        " each, with - for a free one. Once for each name.",
    ),
    share: str | None = option("NAME,...", "Those of the four that are the same in all traces."),
    host: str | None = option("NAME", "diamond, SiC or silicon. By default the centre's."),
    abundance: str | None = option("FRACTION", "That of the isotope, by default the natural one."),
    hyperfine_table: Path | None = option(
        "FILE", "Computed couplings, near which spins are likelier."
    ),
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find the nuclear spins in measured decoupling traces, and write a register.

    No starting values are needed. All traces are fitted together, each with its own offset,
    contrast and decay. The centre's own nitrogen, other isotopes and false harmonics are tested
    as rivals. Each spin gets a probability, and the register keeps what else it may be.
    A round that `plan` wrote needs no options: give its file, and then that of its counts.
    """
    from spinfilter.files.register import load_register, save_register
    from spinfilter.files.trace_arguments import rounds_among
    from spinfilter.infer.spins.fit import fit
    from spinfilter.model.electron import control_name

    prepare_outputs([*files, known, lab.setup, hyperfine_table], output, plot=plot, kind="register")
    if hold is not None and known is None:
        raise InputError("--hold needs --known, the register that lists those spins")
    tesla = quantity("--field", field, "field", positive=True)
    start = load_register(known) if known is not None else None
    if start is not None and start.control != control_name(control):
        warn(f"{known}: its control is {start.control}, but the fit's --control is {control}.")
    if len(fixed := dict(map(_fixed, fix or []))) < len(fix or []):
        raise InputError("--fix: gives one name twice")
    names = [name.strip() for name in hold.split(",")] if hold else []
    sites = sf.load_hyperfine_table(hyperfine_table).couplings if hyperfine_table else None
    rounds, others = rounds_among(files, reading.file_options())
    if tesla is None and not rounds:
        raise InputError("give --field, such as 403G")
    setup = lab.resolve(replace(rounds[-1].setup, readout=None) if rounds else None)
    traces = shapes.read(reading, others) if others else []
    with progress_bar("Fitting", "steps") as progress:
        result = fit(
            [*traces, *rounds],
            field=tesla,
            control=control,
            centre=centre,
            isotope=isotope,
            field_error=quantity("--field-error", field_error, "field"),
            delay=quantity("--delay", delay, "time"),
            max_coupling=quantity("--max-coupling", max_coupling, "frequency"),
            known=start,
            hold=start.names if start is not None and names == ["all"] else names,
            setup=setup,
            phases=phases,
            fixed=fixed,
            shared=[name.strip() for name in share.split(",")] if share else [],
            host=host,
            abundance=quantity("--abundance", abundance, "fraction"),
            sites=sites,
            progress=progress,
        )
    save(output, lambda path: save_register(result.register, path))
    planned = tuple(file for file in files if file not in others)
    draw(plot, "fit:fit_chart", result, register=output, setup=lab.setup, rounds=planned, lab=setup)
    if as_json:
        print_json(_as_json(result))
    else:
        _report(result)
    warn(*result.warnings)


def _fixed(text: str) -> tuple[str, str | list[str | None]]:
    name, _, values = (part.strip() for part in text.partition("="))
    if not values:
        raise InputError(f"--fix: {text!r} must be a name and a value, such as contrast=0.5")
    listed = [None if value.strip() == "-" else value for value in values.split(",")]
    return name, listed if "," in values else values


def _as_json(result: "sf.Fit") -> dict[str, object]:
    register = result.register
    keys = "pulses rms register_rms noise offset contrast decay_time decay_exponent"
    return {
        "spins": [asdict(spin) | {"confident": spin.confident} for spin in result.spins],
        "rms": result.rms,
        "field": register.field,
        "field_error": register.field_error,
        "bath": register.bath and asdict(register.bath),
        "delay": result.delay,
        "delay_error": result.delay_error,
        "traces": [
            {"name": fitted.trace.label} | {key: getattr(fitted, key) for key in keys.split()}
            for fitted in result.traces
        ],
        "rivals": [
            {key: value for key, value in asdict(rival).items() if value is not None}
            for rival in result.rivals
        ],
        "cause": result.cause,
        "warnings": result.warnings,
    }


def _report(result: "sf.Fit") -> None:
    from spinfilter.infer.spins.tables import headline, spin_table, trace_table

    say(f"{headline(result)}.")
    if bath := result.register.bath:
        coupling, width = (format_quantity(f, "frequency", 3) for f in (bath.coupling, bath.width))
        say(f"The bath stands for all others: coupling {coupling}, width {width}.")
    if result.spins:
        say()
        print_table(*spin_table(result))
        if result.register.field_tilt:
            say("These are along and across the field. The register has them in the centre's axes.")
    say()
    print_table(*trace_table(result))
