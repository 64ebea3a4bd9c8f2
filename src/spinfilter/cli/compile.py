"""`spinfilter compile`."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument

import spinfilter as sf
from spinfilter.cli import options as shared
from spinfilter.cli.experiment import PreviewOptions
from spinfilter.cli.export_options import export_summary, for_format
from spinfilter.cli.options import option
from spinfilter.cli.outputs import draw, save_now
from spinfilter.cli.setup_options import override
from spinfilter.cli.terminal import print_json, print_table, progress_bar, say, warn
from spinfilter.model.errors import InputError, located
from spinfilter.model.units import format_quantity

_RECORDED = (
    "probabilities ideal state_fidelity duration errors state_fidelity_error accepted distance"
    " by_cause samples"
)


@dataclass(frozen=True, kw_only=True)
class CircuitOptions(PreviewOptions):
    """Those of an experiment, and the coil."""

    max_rabi: str | None = override("rf.max_rabi", "FREQUENCY", "the coil's limit.", "frequency")


def command(
    register_file: shared.RegisterFile,
    circuit_file: Annotated[Path, Argument(metavar="CIRCUIT", help="An OpenQASM 2 or 3 file.")],
    *,
    qubits: str | None = option("NAMES", "A spin for each qubit, as in e,C18,C19. Else the best."),
    gates: Path | None = option("FOLDER", "Keep the gates here, for later circuits."),
    effort: shared.Effort = 1.0,
    max_duration: str | None = option("TIME", "The longest gate (1ms, or 2ms with a coil)."),
    options: CircuitOptions,
    postselect: str = option("BITS", "Keep only shots with these values: 0=1,2=0.", default=""),
    samples: int | None = option("N", "How many states of the surroundings to simulate."),
    seed: int = option("N", "The seed of those.", default=0),
    on: Path | None = option("REGISTER", "Predict as if the centre were really this register."),
    plot: shared.Plot = None,
    as_json: shared.Json = False,
) -> None:
    """Make one program of a circuit, and predict what it will read out.

    It designs the gates, initialises the nuclei, tracks every phase and reads each qubit through
    the electron, e. Without -o it only predicts. No export has been tried on hardware.
    """
    from spinfilter.control.circuits.compile import compile
    from spinfilter.control.circuits.forecast import forecast, require_sampling
    from spinfilter.files.arguments import register_of
    from spinfilter.files.circuit import circuit_of
    from spinfilter.hardware.formats import find_format
    from spinfilter.hardware.measurement import export_tracked
    from spinfilter.model.circuit import written

    target = find_format(to := options.format())
    inputs = [register_file, circuit_file, on, options.setup]
    shared.prepare_outputs(inputs, options.output, plot=plot, kind=target.kind)
    require_sampling(samples, seed)
    longest = shared.quantity("--max-duration", max_duration, "time", positive=True)
    setup = options.resolve()
    if setup.pulse or options.to or options.device or options.tick():
        setup = for_format(options.lab(), to, options.tick())
    register, truth, circuit = register_of(register_file), register_of(on), circuit_of(circuit_file)
    with located(on):
        for name in set(re.split(r"\s*,\s*", qubits or "")) & set(register.names):
            (truth or register).index(name)
    selection = _selection(
        postselect, written(circuit.operations) or set(range(len(circuit.labels)))
    )

    with progress_bar("Designing", "gates") as progress:
        try:
            program = compile(
                register,
                circuit,
                qubits=qubits,
                setup=setup,
                gates=gates,
                effort=effort,
                max_duration=longest,
                feedback=target.branches,
                progress=progress,
            )
        except InputError as error:
            lacking = f", and {to} cannot branch" if "needs feedback" in str(error) else ""
            raise InputError(f"{error}{lacking}") from None
    report = options.output and save_now(options.output, lambda p: export_tracked(program, p, to))
    with located(on or ""):
        found = forecast(program, truth, postselect=selection, samples=samples, seed=seed)
    draw(plot, "circuit:forecast_chart", found)
    notes = (*found.notes, *(report.notes if report else ()))
    warnings = list(dict.fromkeys(found.warnings + (report.warnings if report else ())))
    if as_json:
        record = {key: getattr(found, key) for key in _RECORDED.split()}
        record |= {"qubits": program.qubits, "by_gate": [row._asdict() for row in found.by_gate]}
        record |= {"to": options.to, "notes": notes, "warnings": warnings}
        print_json((export_summary(report) if report else {}) | record)
    else:
        _print_report(found, circuit.labels, notes)
    warn(*warnings)


def _selection(text: str, read: set[int]) -> dict[int, int]:
    values: dict[int, int] = {}
    for word in re.sub(r"\s*=\s*", "=", text).replace(",", " ").split():
        if not (found := re.fullmatch(r"(\d{1,9})=([01])", word)):
            raise InputError(f"--postselect: {word[:40]!r} is no bit and value, such as 2=0")
        if (bit := int(found[1])) not in read or bit in values:
            fault = "is given twice" if bit in values else "is never read by the circuit"
            raise InputError(f"--postselect: bit {bit} {fault}")
        values[bit] = int(found[2])
    return values


def _print_report(found: "sf.Forecast", labels: tuple[str, ...], notes: tuple[str, ...]) -> None:
    from spinfilter.model.forecast import gate_rows

    places = ", ".join(map(" on ".join, zip(labels, found.program.qubits, strict=True)))
    say(f"{places}. One shot takes {format_quantity(found.duration, 'time', 3)}.")
    say(f"State fidelity: {found.state_fidelity:.4f} ± {found.state_fidelity_error:.4f}")
    say(f"Distance from the ideal distribution: {found.distance:.4f}")
    if round(found.accepted, 6) < 1:
        say(f"--postselect keeps {100 * found.accepted:.3g} % of the shots.")
    columns = {"expected": found.probabilities, "±": found.errors, "ideal": found.ideal}
    outcomes = ([b, *(f"{c.get(b, 0):.4f}" for c in columns.values())] for b in found.likeliest(8))
    for header, rows in (
        (["bits (0 last)", *columns], list(outcomes)),
        gate_rows(found),
        (
            ["cause", "error"],
            [[cause, f"{error:.4f}"] for cause, error in found.by_cause.items() if round(error, 4)],
        ),
    ):
        if rows:
            say()
            print_table(header, rows)
    for line in ("", *notes):
        say(line)
