"""`spinfilter experiment`."""

import shlex
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated

from typer import Argument

import spinfilter as sf
from spinfilter.cli.experiment_options import GateFile, SweepOptions, control_level
from spinfilter.cli.export_options import FORMATS, ExportOptions, export_summary
from spinfilter.cli.options import Json, Plot, RegisterFile, option, output_file, prepare_outputs
from spinfilter.cli.outputs import draw, save, save_now
from spinfilter.cli.terminal import print_json, print_table, say, warn
from spinfilter.model.errors import InputError, located

_MOST_ROWS = 101
# The options that change nothing in the programs.
_OUTSIDE = ("output", "window", "laser_delay", "averages")


@dataclass(frozen=True, kw_only=True)
class PreviewOptions(ExportOptions):
    """Those of an export, but the signal to expect can be had without writing a file."""

    to: str | None = option("FORMAT", FORMATS)  # type: ignore[assignment]
    output: Annotated[Path | None, output_file("The file to write. Else only the signal.")] = None  # type: ignore[assignment]

    def format(self) -> str:
        """That of --to, which a file needs. Without one, times are as in a table."""
        if self.output and not self.to:
            raise InputError(f"give --to, the format of {self.output}: {FORMATS}")
        return self.to or "table"


def command(
    kind: Annotated[str, Argument(metavar="KIND", help="repeat, stretch, ramsey or bell.")],
    register_file: RegisterFile,
    gate_file: GateFile,
    *,
    points: SweepOptions,
    level: str | None = option(
        "M", "ramsey: the control's level, such as 0 or -1. Else its first."
    ),
    options: PreviewOptions,
    expected: Path | None = option("FILE", "Write the signal to expect (CSV)."),
    on: Path | None = option(
        "REGISTER", "Give the signal if the centre were really this register."
    ),
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Write a measurement that tests a gate, with the signal to expect.

    repeat plays the gate n times between π/2 pulses, which amplifies an error in its angle. stretch
    scales all its times through its resonance. ramsey measures the nucleus's frequency for one
    level of the control. bell entangles the two and reads three correlations. The file has the
    laser pulses, the readout and the averaging. No export has been tried on hardware.
    """
    from spinfilter.control.experiments.experiment import experiment
    from spinfilter.control.experiments.simulate import simulate
    from spinfilter.files.arguments import register_of
    from spinfilter.files.csv_table import write_csv
    from spinfilter.files.gate import load_gate
    from spinfilter.files.output import check_outputs
    from spinfilter.files.register import load_register
    from spinfilter.hardware.formats import find_format
    from spinfilter.hardware.measurement import export_tracked

    to = options.format()
    options = replace(options, to=to)
    inputs, written = [register_file, gate_file, on, options.setup], find_format(to).kind
    prepare_outputs(inputs, options.output, expected, plot=plot, kind=written)
    check_outputs([expected], [], kind="table")
    register, gate = load_register(register_file), load_gate(gate_file)
    truth = register_of(on)
    with located(f"{gate_file} on {register_file}"):
        for rotation in gate.rotations:
            register.index(rotation.target)
    m = None if level is None else control_level(level)
    built = experiment(
        kind, register, gate, level=m, **points.keywords(), setup=options.instrument(gate)
    )
    if on is not None:
        with located(on):
            notes = (built.notes[0], f"The signal is that of {on.name}.")
            built = replace(built, probability=simulate(built, truth), notes=notes)

    report = None
    if options.output:
        report = save_now(options.output, lambda path: export_tracked(built, path, to))
    comments = ["Simulated, not measured.", *built.notes]
    save(expected, lambda path: write_csv(path, built.columns, comments=comments))
    draw(plot, "experiment:experiment_chart", built)
    if as_json:
        record = {"experiment": built.kind, "to": options.to, "expected": built.columns}
        print_json(record | (export_summary(report) if report else {"warnings": built.warnings}))
    else:
        for line in (*((*report.notes, "") if report else ()), *built.notes[1:]):
            say(line)
        _print_signal(built)
        size = built.register.spins[built.register.index(built.gate.target)].dimension
        if report and built.kind != "bell" and len(built.targets) == 1 and size == 2:
            given = {built.kind: "MEASURED", "level": level} | asdict(points) | asdict(options)
            # Never wrapped, so that it can be pasted.
            print(f"Then: {_way_back(register_file, gate_file, given)} -o updated.toml")
    warn(*(report or built).warnings)


def _print_signal(built: "sf.Experiment") -> None:
    from spinfilter.model.experiment import CORRELATIONS

    places = max(len(f"{value:.8f}".rstrip("0").partition(".")[2]) for value in built.values)
    labels = {
        "repeat": ("gates", (f"{value:.0f}" for value in built.values)),
        "stretch": ("factor", (f"{value:.{places}f}" for value in built.values)),
        "ramsey": ("time (µs)", (f"{value * 1e6:.3f}" for value in built.values)),
        "bell": ("correlation", iter(CORRELATIONS)),
    }
    heading, first = labels[built.kind]
    columns = {"probability": built.probability, "coherence": built.coherence}
    columns |= {} if built.ideal is None else {"with perfect gates": built.ideal}
    if len(built.values) > _MOST_ROWS:
        say(f"--expected FILE writes the signal to expect at all {len(built.values)} points.")
        return
    say("The signal to expect, as the probability P of the first level and as 2·P − 1:")
    numbers = ([f"{round(x, 3) + 0.0:.3f}" for x in column] for column in columns.values())
    print_table([heading, *columns], zip(first, *numbers, strict=True))
    say()
    if built.kind == "bell":
        xx, yy, zz = built.coherence
        say(
            f"The Bell state's fidelity, (1 + XX − YY + ZZ)/4, should come out as"
            f" {(1 + xx - yy + zz) / 4:.3f}. That includes the errors of initialising and reading."
        )


def _way_back(register_file: Path, gate_file: Path, given: dict[str, object]) -> str:
    words = ["spinfilter", "update", str(register_file), str(gate_file)]
    for key, value in given.items():
        if value is not None and key not in _OUTSIDE:
            words += [f"--{key.replace('_', '-')}", str(value)]
    return shlex.join(words)
