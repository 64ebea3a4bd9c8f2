"""`spinfilter design`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from spinfilter.cli import options as shared
from spinfilter.cli.search_options import SearchOptions
from spinfilter.cli.terminal import progress_bar, say, wrote
from spinfilter.model.errors import InputError

if TYPE_CHECKING:
    from spinfilter.gates.compare import Comparison
    from spinfilter.model.register import Register


def command(
    *,
    register_file: shared.RegisterFile,
    target: Annotated[
        list[str],
        Option(metavar="NAME", help="The spin to rotate; several, as in C18,C19; or all."),
    ],
    angle: shared.Angle = "90deg",
    search: SearchOptions,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Write the gate (JSON), or the table (CSV)."),
    ] = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
) -> None:
    """Find pulse times that rotate a nucleus.

    Several targets are rotated by one sequence; --angle and --axis then take one value, or one
    for each with commas between. --target all makes a table of every spin's own best gate.
    """
    from spinfilter.cli.gate_report import deliver
    from spinfilter.files.register import load_register
    from spinfilter.gates.compare import design_all
    from spinfilter.gates.design import design

    angles = [shared.quantity("--angle", text, "angle") for text in angle.split(",")]
    options, family = search.keywords(), search.family
    shared.prepare_outputs([register_file], output, plot=plot)
    register = load_register(register_file)
    if target == ["all"] and "all" not in register.names:
        if len(angles) > 1 or not register.spins:
            raise InputError("--target all needs one angle, and a register with spins")
        with progress_bar("Designing") as progress:
            rows = design_all(register, angles[0], family=family, progress=progress, **options)
        _deliver_table(register, rows, output, plot, as_json)
        return

    names = shared.spin_names(register_file, register, target)
    gate = design(register, names, angles, family=family, **options)
    deliver(register, gate, output=output, plot=plot, as_json=as_json)


def _deliver_table(
    register: "Register",
    rows: "tuple[Comparison, ...]",
    output: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    from spinfilter.cli.comparison_report import print_comparisons, save_comparisons
    from spinfilter.files.figure import save_figure
    from spinfilter.gates.compare import count_qubits

    if output:
        save_comparisons(rows, output)
    if plot:
        from spinfilter.plots.comparison import plot_all_targets

        save_figure(plot_all_targets(rows), plot)
    if not as_json:
        for threshold in (0.99, 0.995, 0.999):
            best = count_qubits((row.best for row in rows), threshold)
            cpmg = count_qubits((row.cpmg for row in rows), threshold)
            say(f"Qubits at {threshold} or better: {best} of {len(rows)} spins ({cpmg} with CPMG).")
        say()
    print_comparisons(register, rows, "target", register.names, as_json=as_json)
    wrote(output, plot)
