"""Tables of best gates beside CPMG gates, as `design --target all` and `tradeoff` print them."""

import json
from collections.abc import Iterable
from pathlib import Path

from spinfilter.cli.outputs import draw, save
from spinfilter.cli.terminal import print_json, print_table, say, warn
from spinfilter.control import advice
from spinfilter.control.compare import Comparison, count_qubits
from spinfilter.files.csv_table import write_csv
from spinfilter.files.output import write_text
from spinfilter.model.register import Register
from spinfilter.reduce import reduce

Rows = tuple[Comparison, ...]

_GATE_KEYS = ("fidelity", "pulses", "duration")
# A larger ratio says only that the register leaves out what would limit the gate.
_MOST_RATIO = 1000


def table_kind(path: Path | None) -> str:
    """The kind of file that a table with this name is."""
    return "JSON report" if path and path.suffix.lower() == ".json" else "table"


def deliver_targets(
    register: Register, rows: Rows, *, output: Path | None, plot: Path | None, as_json: bool
) -> None:
    """Print how many qubits every spin's best gate makes, and name the files."""
    save(output, lambda path: save_comparisons(rows, path))
    draw(plot, "comparison:targets_chart", rows)
    if not as_json:
        for threshold in (0.99, 0.995, 0.999):
            best = count_qubits((row.best for row in rows), threshold)
            cpmg = count_qubits((row.cpmg for row in rows), threshold)
            say(f"Qubits at {threshold} or better: {best} of {len(rows)} spins ({cpmg} with CPMG).")
        say()
    print_comparisons(register, rows, "target", [row.target for row in rows], as_json=as_json)


def save_comparisons(rows: Rows, path: Path) -> None:
    """Write the table as CSV, or as JSON if the name asks for that."""
    records = [_record(row) for row in rows]
    if table_kind(path) != "table":
        write_text(path, json.dumps(records, indent=2) + "\n")
        return
    names = {key: f"{key}_s" if key.endswith("duration") else key for key in records[0]}
    write_csv(path, {name: [record[key] for record in records] for key, name in names.items()})


def print_comparisons(
    register: Register, rows: Rows, title: str, labels: Iterable[str], *, as_json: bool
) -> None:
    """Print the table, with `labels` under `title` as its first column."""
    if as_json:
        print_json([_record(row) for row in rows])
    else:
        coil = any(row.plain_ddrf for row in rows)
        scores = ["CPMG", "plain DDRF", "best"] if coil else ["CPMG", "best"]
        header = [title, *scores, "error ratio", "family", "pulses", "duration (µs)", "main error"]
        print_table(
            header, ([label, *_cells(row, coil)] for label, row in zip(labels, rows, strict=True))
        )
        say("Each figure is a score: the fidelity less the flips of the kept spins.")
        for reason in dict.fromkeys(row.reason for row in rows if row.reason):
            say(f"No gate: {reason}.")
    found = [(row.target, row.best) for row in rows if row.best]
    if near := [target for target, gate in found if advice.near_larmor(register, target, gate)]:
        warn(
            f"Near the Larmor frequency, where unlisted nuclei can ruin a gate:"
            f" {', '.join(dict.fromkeys(near))}. State a [bath] to count them."
        )
    gates = [gate for _, gate in found]
    warn(
        *advice.many_kept(gates),
        *advice.unknown_coil(register, gates),
        *advice.ideal_figure(register),
        *advice.ideal_pulses(gates),
        *reduce(register).remarks(),
        *advice.missing_nitrogen(register, gates[0].pulse if gates else None),
    )


def _cells(row: Comparison, coil: bool) -> list[object]:
    gates = (row.cpmg, row.plain_ddrf, row.best) if coil else (row.cpmg, row.best)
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
        advice.main_error(row.best).replace("_", " "),
    ]


def _record(row: Comparison) -> dict[str, object]:
    record: dict[str, object] = {"target": row.target, "max_duration": row.max_duration}
    for prefix, gate in (("cpmg_", row.cpmg), ("", row.best)):
        values = (gate.fidelity, gate.sequence.pulses, gate.duration) if gate else (None,) * 3
        record |= {prefix + key: value for key, value in zip(_GATE_KEYS, values, strict=True)}
    record |= {"family": row.best and row.best.family, "reason": row.reason}
    gates = {"cpmg_score": row.cpmg, "plain_ddrf_score": row.plain_ddrf, "score": row.best}
    return record | {key: gate and gate.score for key, gate in gates.items()}
