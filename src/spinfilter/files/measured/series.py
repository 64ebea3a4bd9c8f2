"""Files that hold one series each, such as tau.txt and signal.txt, as the columns of one table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from spinfilter.files.measured.names import names_sweep, role_of, words
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.table import Table, Tables, evenly_spaced
from spinfilter.model.errors import InputError

File = tuple[Source, Tables]


def join_series(files: list[File]) -> list[File]:
    """`files`, with each run of single series of one length made into one file."""
    runs: list[list[File]] = []
    for file in files:
        if runs and _length(file) and _length(file) == _length(runs[-1][0]):
            runs[-1].append(file)
        else:
            runs.append([file])
    if lone := [run[0] for run in runs if len(run) == 1 and _length(run[0])]:
        others = [file for file in files if _length(file) and file is not lone[0]]
        others.sort(key=lambda file: _length(file) == _length(lone[0]))
        raise InputError(
            f"{lone[0][0].path}: holds one series of {_length(lone[0])} values"
            + (f", and {others[0][0].path} one of {_length(others[0])}" if others else "")
            + "; give the times and an equally long signal side by side, as two columns or as two"
            " files, such as tau.txt,signal.txt"
        )
    return [_joined(run) if len(run) > 1 else run[0] for run in runs]


def _length(file: File) -> int:
    """That of the file's only series; 0 if it has more."""
    first, *others = (column for table in file[1].values() for column in table.columns)
    return 0 if others else first.values.size


def _joined(run: list[File]) -> File:
    paths = [Path(source.path) for source, _ in run]
    tables = [table for _, own in run for table in own.values()]
    source = replace(run[0][0], path=" + ".join(path.name for path in paths))
    source.doubts += [f"{Path(s.path).name}: {doubt}" for s, _ in run for doubt in s.doubts]
    shared = set.intersection(*(set(words(path.stem).split()) for path in paths))
    same_title = len({table.columns[0].name for table in tables}) == 1
    columns = []
    for path, table in zip(paths, tables, strict=True):
        (column,) = table.columns
        if column.fault:
            raise InputError(f"{path}: {column.fault}")
        # A file's name may tell the role, but never a unit or a number of pulses.
        stem = " ".join(word for word in words(path.stem).split() if word not in shared)
        role = role_of(stem) or ("time" if names_sweep(stem) else "")
        name = ("" if same_title else column.name) or role.replace("skip", "")
        columns.append(column._replace(name=name, place=path.name, key=""))
    if source.columns is None and source.pick is None:
        if not any(names_sweep(c.name) or role_of(c.name) == "pulses" for c in columns):
            steps = [(np.diff(c.numbers) > 0).all() or evenly_spaced(c.numbers) for c in columns]
            if not 0 < 2 * sum(steps) <= len(columns):
                raise InputError(
                    f"{source.path}: nothing tells which holds the times; give one role a file,"
                    " as in `columns=time,signal`"
                )
            for index in (i for i, is_time in enumerate(steps) if is_time):
                source.doubts.append(f"{paths[index].name} steps like a time, and was taken as it.")
                columns[index] = columns[index]._replace(name=f"time {columns[index].name}".strip())
        if sum(names_sweep(column.name) for column in columns) == 1:
            columns.sort(key=lambda column: not names_sweep(column.name))
    if not any(column.numbers[0] for column in columns):
        source.doubts.append(
            "each file starts with 0, which was read as a point. If it is a heading, as pandas"
            " writes, take it out."
        )
    comments = [comment for table in tables for comment in table.comments]
    # Whether 1.000 is a thousand matters only for the times.
    timed = {column.place for column in columns if source.columns or names_sweep(column.name)}
    unproven = max(t.unproven * (p.name in timed) for p, t in zip(paths, tables, strict=True))
    points = range(1, columns[0].values.size + 1)
    return source, {"": Table(columns, "value", points, comments, unproven=unproven)}
