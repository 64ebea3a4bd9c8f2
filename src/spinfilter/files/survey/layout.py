"""The text of a survey file: a head with the settings, then a block of rows for each centre."""

import math
import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from spinfilter.files.schema import require_format
from spinfilter.model.errors import InputError
from spinfilter.model.survey import Jobs, Maker, Row, Setting

MOST_JOBS = 10_000_000

FORMAT = 2

_TITLE = "# spinfilter survey, format "
_JOB_COLUMNS = ("field_t", "concentration", "centre", "candidates")
# Each of a Row's values: its column, how it is written, and how it is read.
_ROW_COLUMNS = (
    ("spin", "s", str),
    ("distance_m", ".6g", float),
    ("a_par_hz", ".9g", float),
    ("a_perp_hz", ".9g", float),
    ("origin", "s", str),
    ("cpmg_fidelity", ".8f", float),
    ("cpmg_pulses", "d", int),
    ("cpmg_duration_s", ".9g", float),
    ("sliced_fidelity", ".8f", float),
    ("sliced_pulses", "d", int),
    ("sliced_duration_s", ".9g", float),
    ("cpmg_score", ".8f", float),
    ("sliced_score", ".8f", float),
)
# Format 1 has no scores, and does not state what is kept.
_COLUMNS = {1: _ROW_COLUMNS[:-2], 2: _ROW_COLUMNS}
_UNSTATED = {1: ("keep",), 2: ()}
_LONGEST_LINE = 100_000


class Block(NamedTuple):
    """One job's rows, and the bytes that they take in the file."""

    job: int
    rows: tuple[Row, ...]
    start: int
    stop: int


def head_text(stated: dict[str, str]) -> bytes:
    """The lines above the first row."""
    settings = (f"# {key}: {value}" for key, value in stated.items())
    return "".join(
        f"{line}\n" for line in (f"{_TITLE}{FORMAT}", *settings, _header(FORMAT))
    ).encode()


def block_text(jobs: Jobs, job: int, rows: tuple[Row, ...]) -> bytes:
    """A job's rows. Each states how many there are, which tells a whole block from a torn one."""
    centre, setting = jobs.job(job)
    lead = f"{setting.field!r},{setting.concentration!r},{centre},{len(rows)}"
    cells = [
        [format(value, style) for value, (_, style, _) in zip(row, _ROW_COLUMNS, strict=True)]
        for row in rows
    ] or [[""] * len(_ROW_COLUMNS)]
    return "".join(f"{lead},{','.join(line)}\n" for line in cells).encode()


def check_head(file: BinaryIO, stated: dict[str, str]) -> Maker:
    """Refuse anything but a survey with these settings, and leave the file at its first row."""
    file.seek(0)
    if not (title := re.fullmatch(f"{_TITLE}([0-9]{{1,9}})", _text(file.readline(_LONGEST_LINE)))):
        raise InputError("exists, and is no survey that can be resumed; choose another name")
    require_format(layout := int(title[1]), FORMAT)
    found = {}
    for number, key in enumerate((key for key in stated if key not in _UNSTATED[layout]), 2):
        name, _, found[key] = _text(file.readline(_LONGEST_LINE)).partition(": ")
        if name != f"# {key}":
            raise InputError(f"line {number}: should state the {key}; choose another name")
    maker = Maker(layout, found.pop("version")[:40])
    differences = [
        f"{key} {text[:200]}, not {stated[key]}"
        for key, text in found.items()
        if text != stated[key]
    ]
    if differences:
        raise InputError(
            f"holds a survey with {'; '.join(differences)}."
            " Use its settings to resume, or choose another name"
        )
    if (line := file.readline(_LONGEST_LINE))[-1:] != b"\n" or _text(line) != _header(layout):
        raise InputError("its column names were changed; choose another name")
    return maker


def read_blocks(file: BinaryIO, jobs: Jobs, stated: dict[str, str]) -> Iterator[Block]:
    """The whole blocks of a survey file. A last block that was cut short is passed over."""
    layout = check_head(file, stated).format
    start, number = file.tell(), len(stated) - len(_UNSTATED[layout]) + 2
    rows: list[Row] = []
    while (line := file.readline()).endswith(b"\n"):
        number += 1
        if not line.strip():
            continue
        try:
            job, count, row = _parse(_text(line), jobs, layout)
            if not rows:
                opened = job, count
            elif (job, count) != opened or any(row and row.spin == r.spin for r in rows):
                raise ValueError
        except ValueError:
            raise InputError(
                f"line {number}: is damaged or out of place. To resume, delete all the rows of"
                " the centre that it spoils"
            ) from None
        rows += [row] if row else []
        if len(rows) == count:
            yield Block(job, tuple(rows), start, stop := file.tell())
            start, rows = stop, []


def _header(layout: int) -> str:
    return ",".join([*_JOB_COLUMNS, *(name for name, _, _ in _COLUMNS[layout])])


def _parse(line: str, jobs: Jobs, layout: int) -> tuple[int, int, Row | None]:
    field, concentration, centre, count, *cells = line.split(",")
    job = jobs.number(int(centre), Setting(float(field), float(concentration)))
    if not 0 <= job < MOST_JOBS or int(count) < 0:
        raise ValueError
    if not int(count) and cells == [""] * len(_COLUMNS[layout]):
        return job, 0, None
    values = {
        name: read(cell) for cell, (name, _, read) in zip(cells, _COLUMNS[layout], strict=True)
    }
    for family in ("cpmg", "sliced"):
        values.setdefault(f"{family}_score", values[f"{family}_fidelity"])
    row = Row._make(values.values())
    if not int(count) or not math.isfinite(row.cpmg_score + row.sliced_score):
        raise ValueError
    return job, int(count), row


def _text(line: bytes) -> str:
    return line.decode(errors="replace").rstrip("\r\n")
