"""`spinfilter plan --budget`."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import spinfilter as sf
from spinfilter.cli import options
from spinfilter.cli.export_options import FORMATS, for_format
from spinfilter.cli.options import option, quantity
from spinfilter.cli.outputs import draw, save, save_now
from spinfilter.cli.terminal import print_json, print_table, say, warn
from spinfilter.model.errors import InputError
from spinfilter.model.units import format_lab_time, format_quantity


@dataclass(frozen=True, kw_only=True)
class RoundOptions:
    """The options of a plan for a lab time."""

    budget: str | None = option("TIME", "Plan a round of this much lab time, such as 20min.")
    field: str | None = option("FIELD", "That of a new centre, in place of a register.")
    control: str | None = option("LEVELS", "Those of a new centre (default 0,-1).")
    centre: str | None = option("NAME", "The kind of a new centre, such as NV-14N.")
    isotope: str | None = option("NAME", "The nuclei to look for in a new centre (default 13C).")
    points: int | None = option("N", "The round's sequences: 800 at first, and then 300.")
    to: str | None = option("FORMAT", f"Export the round: {FORMATS}")

    def register(self, file: Path | None) -> "sf.Register":
        """The one in the file, or that of a new centre."""
        from spinfilter.files.register import load_register
        from spinfilter.infer.plan.next_round import new_centre

        kind = {key: vars(self)[key] for key in ("control", "centre", "isotope") if vars(self)[key]}
        if file is None and self.field is not None:
            return new_centre(quantity("--field", self.field, "field"), **kind)
        if file is None or self.field is not None or kind:
            raise InputError("give either a register, or --field and the like for a new centre")
        return load_register(file)


def run(
    files: list[Path],
    asked: RoundOptions,
    setup: "sf.Setup",
    *,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    **limits: Any,
) -> None:
    """Plan a round from a register and the rounds so far, and write it with its export."""
    from spinfilter.files.round import require_no_other, save_round
    from spinfilter.hardware.formats import find_format
    from spinfilter.hardware.sweep import export_round
    from spinfilter.infer.plan.next_round import plan_round

    if asked.to and output is None:
        raise InputError("--to needs -o, the file to write")
    stored = output.with_suffix(".json") if output and asked.to else output
    if asked.to:
        options.prepare_outputs(files, output, stored, kind=find_format(asked.to).kind)
        setup = for_format(setup, asked.to)
    options.prepare_outputs(files, stored, plot=plot, kind="round")
    planned = plan_round(
        asked.register(files[0] if files else None),
        setup=setup,
        budget=quantity("--budget", asked.budget or "", "time", positive=True),
        measured=files[1:],
        points=asked.points,
        **limits,
    )
    if stored:
        require_no_other(planned, stored)
    report = None
    if output and (to := asked.to):
        report = save_now(output, lambda path: export_round(planned, path, to))
    save(stored, lambda path: save_round(planned, path))
    draw(plot, "plan:round_chart", planned)
    if as_json:
        keys = "shots", "lab_time", "new_spins", "target", "score", "worthwhile", "warnings"
        lists = "pulses", "c", "half_spacing", "coherence"
        print_json(
            {key: getattr(planned, key) for key in keys}
            | {key: getattr(planned, key).tolist() for key in lists}
        )
    else:
        _report(planned, stored, report.notes if report else ())
    warn(*planned.warnings, *(report.warnings if report else ()))


def _report(planned: "sf.Round", stored: Path | None, notes: tuple[str, ...]) -> None:
    from spinfilter.infer.plan.words import outlook
    from spinfilter.model.round import REFERENCE, kind_name, kinds_in

    references = int((planned.pulses == REFERENCE).sum())
    say(
        f"Play {len(planned.pulses) - references:,} sequences and {references:,} references,"
        f" {planned.shots:,} times each. That takes {format_lab_time(planned.lab_time)}."
    )
    rows = []
    for kind, points in kinds_in(planned):
        times = planned.half_spacing[points]
        ends = (format_quantity(time, "time", 3) for time in (times.min(), times.max()))
        share = 2 * kind[0] * times.sum() * planned.shots / planned.lab_time
        rows.append([kind_name(kind), len(points), " to ".join(ends), f"{100 * share:.0f} %"])
    say()
    print_table(["sequence", "points", "half spacing", "of the time"], rows)
    say()
    for line in (*outlook(planned), *notes):
        say(line)
    if stored:
        say("Save the photons of each point in order, and fit them after any earlier files:")
        print(f"  spinfilter fit {shlex.quote(str(stored))} COUNTS -o NEW.toml")
