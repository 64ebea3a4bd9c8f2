"""Pulse times and phases rebuilt from exported files, through each vendor's own library."""

import importlib
import itertools

import numpy as np
import pytest

from spinfilter.hardware import exporter, sweep

SUFFIXES = {
    "table": ".csv",
    "awg": ".npz",
    "qudi": ".py",
    "pulsestreamer": ".py",
    "pulseblaster": ".py",
    "qua": ".py",
    "openqasm": ".qasm",
    "laboneq": ".py",
    "qick": ".py",
}
TICKS = dict.fromkeys(SUFFIXES, 1e-9) | {"table": 1e-12, "pulseblaster": 2e-9, "qua": 4e-9}
TICKS |= {"laboneq": 0.5e-9, "qick": 2e-9}
every_format = pytest.mark.parametrize("to", SUFFIXES)
# Those that can play any phase.
every_analog_format = pytest.mark.parametrize("to", [to for to in SUFFIXES if to != "pulseblaster"])
_numbers = itertools.count()


def fresh_path(folder, to):
    """In a folder of its own, since qudi imports every file beside a plug-in."""
    name = f"export{next(_numbers)}"
    (folder / name).mkdir()
    return folder / name / f"{name}{SUFFIXES[to]}"


def play(folder, to, gate, **options):
    """The report of an export, and what the file plays."""
    path = fresh_path(folder, to)
    report = exporter.export(gate, path, to=to, **options)
    (played,) = read(path, to)
    return report, played


def play_sweep(folder, to, **options):
    path = fresh_path(folder, to)
    return sweep.export_sweep(path, to=to, **options), read(path, to)


def read(path, to, **shot):
    return list(importlib.import_module(f"hardware.instruments.{to}").read(path, **shot))


def phase_error(first, second):
    return np.abs(np.exp(1j * np.asarray(first)) - np.exp(1j * np.asarray(second))).max(initial=0)
