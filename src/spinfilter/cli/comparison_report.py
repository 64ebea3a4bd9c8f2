"""Tables of best gates beside CPMG gates, as `design --target all` and `tradeoff` print them."""

import json
from collections.abc import Iterable
from pathlib import Path

from spinfilter.cli.terminal import print_json, print_table, say, warn
from spinfilter.control.advice import (
    ideal_figure,
    ideal_pulses,
    main_error,
    missing_nitrogen,
    near_larmor,
    unknown_coil,
)
from spinfilter.control.compare import Comparison
from spinfilter.files.csv_table import write_csv
from spinfilter.files.output import write_text
from spinfilter.model.register import Register
from spinfilter.reduce import reduce

_GATE_KEYS = ("fidelity", "pulses", "duration")
# A larger ratio says only that the register leaves out what would limit the gate.
_MOST_RATIO = 1000


def table_kind(path: Path | None) -> str:
    """The kind of file that a table with this name is."""
    return "JSON report" if path and path.suffix.lower() == ".json" else "table"


def save_comparisons(rows: tuple[Comparison, ...], path: Path) -> None:
    """Write the table as CSV, or as JSON if the name asks for that."""
    records = [_record(row) for row in rows]
    if table_kind(path) != "table":
        write_text(path, json.dumps(records, indent=2) + "\n")
        return
    names = {key: f"{key}_s" if key.endswith("duration") else key for key in records[0]}
    write_csv(path, {name: [record[key] for record in records] for key, name in names.items()})


def print_comparisons(
    register: Register,
    rows: tuple[Comparison, ...],
    title: str,
    labels: Iterable[str],
    *,
    as_json: bool,
) -> None:
    """Print the table, with `labels` under `title` as its first column."""
    if as_json:
        print_json([_record(row) for row in rows])
    else:
        coil = any(row.plain_ddrf for row in rows)
        scores = ["CPMG", *["plain DDRF"] * coil, "best"]
        header = [title, *scores, "error ratio", "family", "pulses", "duration (µs)", "main error"]
        print_table(
            header, ([label, *_cells(row, coil)] for label, row in zip(labels, rows, strict=True))
        )
        say("Each figure is a score: the fidelity less the flips of the kept spins.")
        for reason in dict.fromkeys(row.reason for row in rows if row.reason):
            say(f"No gate: {reason}.")
    near = [row.target for row in rows if row.best and near_larmor(register, row.target, row.best)]
    if near:
        warn(
            f"Near the Larmor frequency, where unlisted nuclei can ruin a gate:"
            f" {', '.join(dict.fromkeys(near))}. State a [bath] to count them."
        )
    gates = [row.best for row in rows if row.best]
    warn(
        *unknown_coil(register, gates),
        *ideal_figure(register),
        *ideal_pulses(gates),
        *reduce(register).remarks(),
        *missing_nitrogen(register, gates[0].pulse if gates else None),
    )


def _cells(row: Comparison, coil: bool) -> list[object]:
    gates = row.cpmg, *[row.plain_ddrf] * coil, row.best
    scores = [f"{gate.score:.6f}" if gate else "-" for gate in gates]
    if not row.best:
        return [*scores, *["-"] * 5]
    ratio = row.cpmg and max(1 - row.cpmg.score, 1e-12) / max(1 - row.best.score, 1e-12)
    return [
        *scores,
        "-" if not ratio else f"{ratio:.1f}" if ratio < _MOST_RATIO else f"> {_MOST_RATIO}",
        row.best.family,
        row.best.sequence.pulses,
        f"{row.best.duration * 1e6:.1f}",
        main_error(row.best).replace("_", " "),
    ]


def _record(row: Comparison) -> dict[str, object]:
    record: dict[str, object] = {"target": row.target, "max_duration": row.max_duration}
    for prefix, gate in (("cpmg_", row.cpmg), ("", row.best)):
        values = (gate.fidelity, gate.sequence.pulses, gate.duration) if gate else (None,) * 3
        record |= {prefix + key: value for key, value in zip(_GATE_KEYS, values, strict=True)}
    record |= {"family": row.best and row.best.family, "reason": row.reason}
    gates = {"cpmg_score": row.cpmg, "plain_ddrf_score": row.plain_ddrf, "score": row.best}
    return record | {key: gate and gate.score for key, gate in gates.items()}
