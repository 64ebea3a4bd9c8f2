"""`spinfilter update`."""

import math
import shlex
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

import spinfilter as sf
from spinfilter.cli import options as shared
from spinfilter.cli.experiment_options import GateFile, SweepOptions, control_level
from spinfilter.cli.export_options import ExportOptions
from spinfilter.cli.measured import FileOptions
from spinfilter.cli.options import option, output_file, prepare_outputs, takes
from spinfilter.cli.outputs import draw, save
from spinfilter.cli.terminal import print_json, print_table, say, warn
from spinfilter.model.errors import InputError, located

_CAUSES = {
    "nothing": "nothing beyond the register's errors",
    "field": "the field drifted",
    "couplings": "the couplings are off",
    "rf_amplitude": "the RF amplitude is off",
}
# A less likely explanation would be shown as 0 %.
_LEAST_SHOWN = 0.005


@dataclass(frozen=True, kw_only=True)
class PlayedOptions(ExportOptions):
    """The options with which the experiments were written, and where the register goes."""

    to: Annotated[str, takes("FORMAT", "The format that the experiments had.")]
    output: Annotated[Path, output_file("The new register.")]


def command(
    register_file: shared.RegisterFile,
    gate_file: GateFile,
    *,
    stretch: Path | None = option("FILE", "What stretch measured."),
    repeat: Path | None = option("FILE", "What repeat measured."),
    ramsey: list[Path] | None = option("FILE", "What ramsey measured. Once for each level."),
    level: list[str] | None = option("M", "The level of each --ramsey file, in order."),
    points: SweepOptions,
    options: PlayedOptions,
    reading: FileOptions,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
) -> None:
    """Bring a register up to date with what an experiment measured.

    Give the register, the gate and the options with which `experiment` wrote it, and one measured
    file or more. The field and the target's couplings are fitted, with their errors. `design
    --from` then retunes the gate on the new register.
    """
    from spinfilter.control.experiments.experiment import OWNERS, experiment
    from spinfilter.files.gate import load_gate
    from spinfilter.files.register import load_register, save_register
    from spinfilter.infer.update.update import update

    single = {"stretch": stretch, "repeat": repeat}
    files = [(kind, file, None) for kind, file in single.items() if file]
    listed = [*files, *_ramseys(ramsey or [], level or [])]
    if not listed:
        raise InputError("give a measured file, with --stretch, --repeat or --ramsey")
    sweeps = points.keywords()
    for name in sweeps:
        if OWNERS[name] not in {kind for kind, _, _ in listed}:
            raise InputError(f"--{name} goes with --{OWNERS[name]}")
    inputs = [register_file, gate_file, options.setup, *(file for _, file, _ in listed)]
    prepare_outputs(inputs, options.output, plot=plot, kind="register")
    register, gate = load_register(register_file), load_gate(gate_file)
    with located(f"{gate_file} on {register_file}"):
        register.index(gate.target)

    measurements = {}
    for kind, file, m in listed:
        own = {name: values for name, values in sweeps.items() if OWNERS[name] == kind}
        built = experiment(kind, register, gate, level=m, **own, setup=options.instrument(gate))
        measurements[built] = file
    result = update(measurements, **asdict(reading))

    save(options.output, lambda path: save_register(result.register, path))
    draw(plot, "experiment:update_chart", result)
    if as_json:
        estimates = {name: estimate._asdict() for name, estimate in result.estimates.items()}
        texts = {"notes": result.notes, "warnings": result.warnings}
        print_json(
            {"target": result.target} | estimates | {"explanations": result.explanations} | texts
        )
    else:
        _report(result)
        retune = ["design", str(options.output), "--from", str(gate_file), "-o", "retuned.json"]
        print(f"Then: spinfilter {shlex.join(retune)}")
    warn(*result.warnings)


def _ramseys(files: list[Path], levels: list[str]) -> list[tuple[str, Path, float | None]]:
    if len(files) == 1 and not levels:
        return [("ramsey", files[0], None)]
    if len(files) != len(levels):
        raise InputError("give one --level for each --ramsey file")
    return [("ramsey", file, control_level(m)) for file, m in zip(files, levels, strict=True)]


def _report(result: "sf.Update") -> None:
    first, second = (f"f({m:+g}) (kHz)" if m else "f(0) (kHz)" for m in result.register.levels)
    units = {
        "field": ("field (G)", 1e-4),
        "a_par": ("a_par (kHz)", 1e3),
        "a_perp": ("a_perp (kHz)", 1e3),
        "frequency_1": (first, 1e3),
        "frequency_2": (second, 1e3),
        "rf_amplitude": ("RF amplitude", 1.0),
    }
    rows = []
    for name, (label, unit) in units.items():
        if name in result.estimates:
            before, value, error = (number / unit for number in result.estimates[name])
            places = min(max(1 - math.floor(math.log10(error)), 0), 6) if error else 3
            shown = (f"{number:.{places}f}" for number in (before, value))
            rows.append([label, *shown, f"{error:.{places}f}"])
    print_table([result.target, "before", "after", "±"], rows)
    say()
    likely = [
        [", and ".join(_CAUSES[cause] for cause in name.split(" + ")), f"{100 * share:.0f} %"]
        for name, share in result.explanations.items()
        if share >= _LEAST_SHOWN
    ]
    print_table(["What has changed", "probability"], likely)
    say()
    for line in result.notes:
        say(line)
