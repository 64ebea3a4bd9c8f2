"""`spinfilter plan`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument

import spinfilter as sf
from spinfilter.cli import options
from spinfilter.cli.options import option, output_file
from spinfilter.cli.outputs import draw, save
from spinfilter.cli.plan_round import RoundOptions, run
from spinfilter.cli.setup_options import PulseOptions
from spinfilter.cli.terminal import print_json, say, warn
from spinfilter.model.errors import InputError
from spinfilter.model.units import format_quantity

_SETTINGS = ("targets", "family", "order", "pulses", "pulses_per_slice", "c", "phases")
_FIGURES = ("step", "duration", "contrast", "cpmg_contrast", "warnings")


def command(
    *,
    register_file: Annotated[
        Path | None, Argument(metavar="[REGISTER]", help="Leave it out for a new centre.")
    ] = None,
    measured: Annotated[
        list[Path] | None,
        Argument(metavar="[ROUND COUNTS]...", help="With --budget: the rounds measured so far."),
    ] = None,
    target: list[str] | None = option(
        "NAME", "One or two spins to resolve. With --budget, the spin whose gate is to gain."
    ),
    asked: RoundOptions,
    max_duration: str = option("TIME", "The longest that one sequence may last.", default="1ms"),
    max_pulses: options.MaxPulses = 256,
    family: str | None = option("NAME", "cpmg or alternating. The better one unless given."),
    order: int | None = option("K", "Fix the resonance order."),
    pulses_per_slice: int | None = option("N", "Fix an alternating sequence's pulses in a slice."),
    lab: PulseOptions,
    output: Annotated[
        Path | None, output_file("Write the signal (CSV). With --budget, the round or its export.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Say what to measure next.

    With --budget it plans a round: the sequences and shots that teach most in that lab time, with
    the gain to expect. The setup's readout must state the photons. An export comes with a JSON file
    of the same name, which `fit` needs.

    Without it, it gives the one sweep in which one or two spins stand out most, and its signal.
    """
    from spinfilter.files.csv_table import write_csv
    from spinfilter.files.register import load_register
    from spinfilter.infer.plan.plan import plan
    from spinfilter.infer.plan.words import sweep_options

    longest = options.quantity("--max-duration", max_duration, "time", positive=True)
    if asked.budget is not None:
        if (family, order, pulses_per_slice) != (None, None, None):
            raise InputError("--family, --order and --pulses-per-slice do not go with --budget")
        if target and len(target) > 1:
            raise InputError("--target: a round is for one spin's gate, or without it for all")
        files = [register_file, *(measured or [])] if register_file else []
        options.prepare_outputs([lab.setup], output, plot=plot)
        limits = {"max_duration": longest, "max_pulses": max_pulses, "target": target and target[0]}
        run(files, asked, lab.resolve(), output=output, plot=plot, as_json=as_json, **limits)
        return
    if register_file is None or not target or measured or asked != RoundOptions():
        raise InputError(
            "give --budget, such as 20min, for a round of measuring; or else only a register and"
            " the --target to resolve"
        )
    options.prepare_outputs([register_file, lab.setup], output, plot=plot, kind="table")
    register = load_register(register_file)
    found = plan(
        register,
        options.spin_names(register_file, register, target),
        max_duration=longest,
        max_pulses=max_pulses,
        family=family,
        order=order,
        pulses_per_slice=pulses_per_slice,
        setup=lab.resolve(),
    )
    table = {"half_spacing_s": found.half_spacing, "coherence": found.coherence}
    comments = [sweep_options(found), *found.warnings]
    save(output, lambda path: write_csv(path, table, comments=comments))
    draw(plot, "plan:plan_chart", found)
    if as_json:
        print_json(
            {key: getattr(found, key) for key in _SETTINGS + _FIGURES}
            | {"half_spacing": found.half_spacing.tolist(), "coherence": found.coherence.tolist()}
            | {"dips": list(map(asdict, found.dips))}
        )
    else:
        _report(found)
    warn(*found.warnings)


def _report(plan: "sf.Plan") -> None:
    from spinfilter.infer.plan.words import sweep_options

    first, last = (format_quantity(time, "time", 10) for time in plan.half_spacing[[0, -1]])
    kind, harmonic = "CPMG" if plan.c is None else "an alternating sequence", 2 * plan.order + 1
    say(f"To resolve {' and '.join(plan.targets)}, play {kind} at order {plan.order}.")
    say(f"  Pulses        {plan.pulses}, with {plan.phases} phases")
    if plan.c and (n := plan.pulses_per_slice):
        stretch = plan.c / (harmonic * n)
        say(
            f"  Slices        {plan.pulses // n} of n = {n} pulses, with c = {plan.c}: in turn"
            f" {1 + stretch:.6g} and {1 - stretch:.6g} times the half spacing"
        )
    step = format_quantity(plan.step, "time")
    say(f"  Half spacing  {first} to {last} in steps of {step} ({len(plan.half_spacing)} points)")
    say(f"  Duration      up to {format_quantity(plan.duration, 'time', 4)}")
    rival = f"; the best CPMG of any order reaches {plan.cpmg_contrast:.2f}" if plan.c else ""
    say(f"  Contrast      {plan.contrast:.2f} in probability{rival}")
    for dip in (dip for dip in plan.dips if dip.spins[0] in plan.targets):
        place = format_quantity(dip.half_spacing, "time", 10)
        say(f"  Expect        L = {dip.coherence:.2f} at {place}, from {' + '.join(dip.spins[:3])}")
    say("As options of spectrum:")
    # Never wrapped, so that it can be pasted.
    print(f"  {sweep_options(plan)}")
