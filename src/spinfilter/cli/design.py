"""`spinfilter design`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Context

import spinfilter as sf
from spinfilter.cli import options as shared
from spinfilter.cli.options import option, output_file
from spinfilter.cli.search_options import SearchOptions
from spinfilter.cli.terminal import progress_bar
from spinfilter.cli.worker_options import WorkerOptions
from spinfilter.model.errors import InputError, located


def command(
    *,
    context: Context,
    register_file: shared.RegisterFile,
    target: list[str] | None = option(
        "NAME", "The spin to rotate; several, as in C18,C19; or all."
    ),
    start: Path | None = option(
        "GATE", "Retune this gate file for the register instead.", flag="--from"
    ),
    angle: shared.Angle = "90deg",
    order: shared.Order = None,
    c: shared.Offset = None,
    search: SearchOptions,
    where: WorkerOptions,
    output: Annotated[
        Path | None, output_file("Write the gate (JSON), or the table (CSV).")
    ] = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
) -> None:
    """Find pulse times that rotate a nucleus.

    Several targets are rotated by one sequence; --angle and --axis then take one value, or one
    for each with commas between. --target all makes a table of every spin's own best gate,
    on --workers or a --scheduler if you give one.
    --from keeps a gate's target, pulse count and settings, and is much quicker. --order and
    --c hold the gate to CPMG or alternating slices at that place on a resonance.
    """
    from spinfilter.cli.comparison_report import deliver_targets, table_kind
    from spinfilter.cli.gate_report import deliver
    from spinfilter.control.compare import design_all
    from spinfilter.control.design import design
    from spinfilter.files.register import load_register

    angles = shared.angles("--angle", angle)
    register = load_register(register_file)
    every = [text.lower() for text in target or ()] == ["all"] and "all" not in register.names
    shared.prepare_outputs(
        [register_file, start, search.setup],
        output,
        plot=plot,
        kind=table_kind(output) if every else "gate",
    )
    if (every or start) and (order, c) != (None, None):
        raise InputError(
            "--order and --c go with one new gate, and not with --from or --target all"
        )
    if where != WorkerOptions(None, None) and (start or not every):
        raise InputError("--workers and --scheduler go only with --target all")
    if start is not None:
        names = shared.spin_names(register_file, register, target or ())
        gate = _retuned(context, register, start, names, angles, search)
        deliver(register, gate, output=output, plot=plot, as_json=as_json)
        return
    if not target:
        raise InputError("give --target, or a gate to retune with --from")
    options, family = search.keywords(), search.family
    if every:
        if len(angles) > 1 or all(spin.doubtful or spin.spectator for spin in register.spins):
            raise InputError(
                "--target all needs one angle, and a register with spins that are neither doubtful"
                " nor spectators"
            )
        with progress_bar("Designing", "targets") as progress, where.keywords() as workers:
            rows = design_all(
                register, angles[0], family=family, progress=progress, **workers, **options
            )
        deliver_targets(register, rows, output=output, plot=plot, as_json=as_json)
        return

    names = shared.spin_names(register_file, register, target)
    with progress_bar("Designing") as progress:
        gate = design(
            register, names, angles, family=family, order=order, c=c, progress=progress, **options
        )
    deliver(register, gate, output=output, plot=plot, as_json=as_json)


def _retuned(
    context: Context,
    register: "sf.Register",
    path: Path,
    names: list[str],
    angles: list[float],
    search: SearchOptions,
) -> "sf.Gate":
    from spinfilter.control.retune import retune
    from spinfilter.files.gate import load_gate

    gate = load_gate(path)
    typed = shared.typed_options(context)
    own_names, own_angles = zip(*((r.target, r.angle) for r in gate.rotations), strict=True)
    reordered = set(names) == set(own_names) and tuple(names) != own_names
    if reordered and typed & {"angle", "axis"}:
        raise InputError(f"{path}: name the targets in the gate's order, {','.join(own_names)}")
    each = angles * len(own_angles) if len(angles) == 1 else angles
    asked, own = ([round(a, 6) for a in listed] for listed in (each, own_angles))
    other_angle = "angle" in typed and asked != own
    if (names and set(names) != set(own_names)) or other_angle or search.family:
        raise InputError(f"{path}: --from keeps the gate's own target, angle and family")
    typed |= {"setup", "conditional"} if search.unconditional else {"setup"}
    # `retune` itself decides whether the gate's own device still holds.
    given = search.keywords(replace(gate.setup, device=None))
    options: Any = {key: value for key, value in given.items() if key in typed}
    with located(path):
        return retune(register, gate, **options)
