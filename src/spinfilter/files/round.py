"""Round files, in JSON, and the counts that go with them. docs/exploring.md specifies them."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from spinfilter.files.kinds import kind_of
from spinfilter.files.output import write_text
from spinfilter.files.register import register_from_table, register_to_table
from spinfilter.files.schema import Table, read_json
from spinfilter.files.setup import setup_from_table, setup_to_table
from spinfilter.files.text import PathLike
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, located
from spinfilter.model.photons import MAX_SHOTS, Photons
from spinfilter.model.round import MAX_POINTS, REFERENCE, Round
from spinfilter.model.sequence import MAX_PULSES

FORMAT = 1
_LISTS = "pulses", "c", "half_spacing", "coherence"


class _Round(Table):
    format: int
    shots: Annotated[int, Field(ge=1, le=MAX_SHOTS)]
    counts: list[float] | None = None
    new_spins: float
    worthwhile: bool
    target: str | None = None
    score: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    warnings: list[str] = Field(default_factory=list)
    setup: dict[str, Any]
    planned_for: dict[str, Any]
    pulses: Annotated[
        list[Annotated[int, Field(ge=1, le=MAX_PULSES)]], Field(max_length=2 * MAX_POINTS)
    ]
    c: list[Annotated[float, Field(gt=-2, lt=2)]]
    half_spacing: list[Annotated[float, Field(gt=0, le=1)]]
    coherence: list[Annotated[float, Field(ge=-1, le=1)]]


def load_round(path: PathLike) -> Round:
    """Read a round's file, as `save_round`, `explore` and the command `plan` write it.

    Returns:
        The round, with its counts if it has been measured.

    Examples:
        >>> import spinfilter as sf
        >>> lab = sf.Setup(readout=sf.Readout(photons=[0.03, 0.021]))
        >>> planned = sf.plan_round(field="403 G", setup=lab, budget="1 min", max_pulses=16)
        >>> sf.save_round(planned, "round.json")
        >>> sf.load_round("round.json").sequences == planned.sequences
        True
    """
    with located(path):
        table = read_json(path, _Round, newest=FORMAT, kind="a round's file", megabytes=20)
        lists = {key: np.array(getattr(table, key)) for key in _LISTS}
        if len({*map(len, lists.values())}) > 1 or REFERENCE not in table.pulses:
            raise InputError(f"{', '.join(_LISTS)}: must be equally long, and hold a reference")
        with located("planned_for"):
            register = register_from_table(table.planned_for)
        with located("setup"):
            Photons(setup := setup_from_table(table.setup))
        found = Round(
            register=register,
            setup=setup,
            shots=table.shots,
            new_spins=table.new_spins,
            worthwhile=table.worthwhile,
            target=table.target,
            score=(table.score[0], table.score[1]) if table.score else None,
            warnings=tuple(table.warnings),
            **lists,
        )
        return found if table.counts is None else found.with_counts(table.counts)


def save_round(planned: Round, path: PathLike) -> None:
    """Write a round's file. It never replaces another round, whose counts would lose their meaning.

    Examples:
        >>> import spinfilter as sf
        >>> lab = sf.Setup(readout=sf.Readout(photons=[0.03, 0.021]))
        >>> planned = sf.plan_round(field="403 G", setup=lab, budget="1 min", max_pulses=16)
        >>> sf.save_round(planned, "round.json")
        >>> sf.load_round("round.json").shots == planned.shots
        True
    """
    require_no_other(planned, path)
    write_text(path, _text(planned))


def require_no_other(planned: Round, path: PathLike) -> None:
    """Refuse a name that another round has. The same one may gain its counts."""
    if is_round(path):
        old = load_round(path)
        if _text(old) not in (_text(planned), _text(replace(planned, counts=None))):
            raise InputError(
                f"{path}: holds another round, which its counts need; choose another name"
            )


def _text(planned: Round) -> str:
    """One line for each key, since the lists have hundreds of entries."""
    table = {
        "format": FORMAT,
        "shots": planned.shots,
        "counts": None if planned.counts is None else planned.counts.tolist(),
        **{key: vars(planned)[key] for key in ("new_spins", "worthwhile", "target", "score")},
        "warnings": planned.warnings,
        "setup": setup_to_table(planned.setup),
        "planned_for": register_to_table(planned.register),
        **{key: getattr(planned, key).tolist() for key in _LISTS},
    }
    lines = (f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in table.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def is_round(source: object) -> bool:
    """Whether it is a round, or names a round's file."""
    if isinstance(source, str | os.PathLike):
        return (
            os.access(source, os.R_OK)
            and Path(source).is_file()
            and kind_of(Path(source)) == "round"
        )
    return isinstance(source, Round)


def split_rounds(sources: list[Any], **options: Any) -> tuple[list[Round], list[Any]]:
    """The measured rounds, and all else. A round without counts takes the file that follows it.

    Args:
        options: `pick`, `columns` and the others that find the counts in such a file.
    """
    rounds, others, rest = [], [], iter(sources)
    for source in rest:
        if not is_round(source):
            others.append(source)
            continue
        found = source if isinstance(source, Round) else load_round(source)
        if found.counts is None:
            path = next(rest, None)
            if not isinstance(path, str | os.PathLike) or is_round(path):
                name = "a round" if source is found else f"{source}:"
                raise InputError(f"{name} has no counts; put the file that holds them after it")
            counts = _read_counts(path, options)
            with located(path):
                found = found.with_counts(counts)
        rounds.append(found)
    return rounds, others


def _read_counts(path: PathLike, options: dict[str, Any]) -> FloatArray:
    """One series of numbers, or one beside the numbers of the points."""
    from spinfilter.files.measured.formats import read_tables
    from spinfilter.files.measured.names import role_of
    from spinfilter.files.measured.source import Source
    from spinfilter.files.measurement import read_measured

    source = Source(path, plain_axis=True, **options)
    if source.pick or source.columns:
        first, *others = read_measured(source).traces
        numbers, found = first.half_spacing, [first.signal, *(each.signal for each in others)]
    else:
        with located(path):
            columns = [each for table in read_tables(source).values() for each in table.columns]
            numbers = np.arange(len(columns[0].values), dtype=float)
            if len(columns) > 1 and role_of(columns[0].name) is None:
                numbers = columns.pop(0).values
            columns = [each for each in columns if role_of(each.name) == "signal"] or columns
            for fault in filter(None, (each.fault for each in columns)):
                raise InputError(fault)
        found = [each.values[np.argsort(numbers)] for each in columns]
    if len(found) > 1:
        raise InputError(f"{path}: holds {len(found)} series; choose with `pick` or `columns`")
    if (np.diff(np.sort(numbers)) != 1).any():
        raise InputError(f"{path}: its first column must number the points, with none missing")
    return found[0]
