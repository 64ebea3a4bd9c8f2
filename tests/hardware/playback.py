"""Pulse times and phases rebuilt from exported files, through each vendor's own library."""

import ast
import csv
import importlib
import itertools
import math
import runpy
import sys
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
from outside import need

from spinfilter.hardware import exporter

SUFFIXES = {
    "table": ".csv",
    "awg": ".npz",
    "qudi": ".py",
    "pulsestreamer": ".py",
    "qua": ".py",
    "openqasm": ".qasm",
}
TICKS = dict.fromkeys(SUFFIXES, 1e-9) | {"table": 1e-12, "openqasm": 1e-12, "qua": 4e-9}
every_format = pytest.mark.parametrize("to", SUFFIXES)
_numbers = itertools.count()


class Played(NamedTuple):
    """One sequence. `areas` are ∫amplitude·dt in s, with the π pulse's peak as 1."""

    starts: np.ndarray
    ends: np.ndarray
    phases: np.ndarray
    areas: np.ndarray
    length: float

    @property
    def centres(self):
        return (self.starts + self.ends) / 2

    @property
    def widths(self):
        return self.ends - self.starts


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
    return exporter.export_sweep(path, to=to, **options), read(path, to)


def read(path, to):
    return list(globals()[f"_{to}"](path))


def phase_error(first, second):
    return np.abs(np.exp(1j * np.asarray(first)) - np.exp(1j * np.asarray(second))).max(initial=0)


def _from_steps(steps):
    """From (duration, complex amplitude) steps. Steps that touch make one pulse."""
    pulses, time = [], 0.0
    for on, group in itertools.groupby((s for s in steps if s[0]), key=lambda step: step[1] != 0):
        durations, levels = map(np.array, zip(*group, strict=True))
        assert (durations > 0).all()
        if on:
            area = durations @ levels
            assert np.abs((levels / area).imag).max() < 1e-4 * np.abs(levels / area).max()
            pulses.append((time, time + durations.sum(), np.angle(area), abs(area)))
        time += durations.sum()
    return Played(*np.array(pulses).reshape(-1, 4).T, time)


def _table(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    for _, group in itertools.groupby(rows, key=lambda row: row.get("point")):
        group = list(group)
        column = {key: np.array([float(row[key]) for row in group]) for key in group[0]}
        starts, ends = column["start_s"], column["end_s"]
        np.testing.assert_allclose(column["centre_s"], (starts + ends) / 2, rtol=1e-13)
        following = ends + column["wait_after_s"]
        np.testing.assert_allclose(following[:-1], starts[1:], rtol=1e-13)
        areas = column["angle_rad"] / math.pi * (ends - starts).max()
        yield Played(starts, ends, column["phase_rad"], areas, following[-1])


def _awg(path):
    with np.load(path, allow_pickle=False) as file:
        samples, bounds = file["i"] + 1j * file["q"], file["bounds"]
        rate, lengths = float(file["sample_rate"]), file["lengths"]
    assert bounds[-1] == len(samples) and np.abs(samples).max() <= 1 + 1e-6
    for (start, stop), length in zip(itertools.pairwise(bounds), lengths, strict=True):
        assert samples[stop - 1] == 0 and not samples[start + length : stop].any()
        segment = samples[start : start + length]
        changes = np.flatnonzero(np.diff(segment, prepend=np.nan))
        counts = np.diff(changes, append=length)
        yield _from_steps(zip(counts / rate, segment[changes].astype(complex), strict=True))


def _pulsestreamer(path):
    need("pulsestreamer")
    module = runpy.run_path(str(path))
    for index in range(len(module["SWITCH"])):
        data = module["build_sequence"](index, switch=3, volts=0.8).getData()
        times, digital, i, q = np.array([tuple(row) for row in data], dtype=np.int64).T
        assert set(digital) <= {0, 1 << 3} and digital[-1] == 0 and times[-1] > 0
        levels, starts = (i + 1j * q) / (0.8 * 0x7FFF), np.cumsum(times) - times
        for step in np.flatnonzero(np.diff(levels)) + 1:
            assert starts[step] % 8 == 0 and not digital[step] and times[step] >= 8
        yield _from_steps(zip(times * 1e-9, levels * (digital != 0), strict=True))


def qua_config(**element):
    ports = {"I": ("con1", 1), "Q": ("con1", 2), "lo_frequency": 2.8e9, "mixer": "mixer"}
    correction = {"intermediate_frequency": 4e7, "lo_frequency": 2.8e9, "correction": (1, 0, 0, 1)}
    outputs = {"analog_outputs": {1: {}, 2: {}}, "digital_outputs": {1: {}}}
    return {
        "controllers": {"con1": outputs},
        "elements": {"NV": element or {"mixInputs": ports, "intermediate_frequency": 4e7}},
        "mixers": {"mixer": [correction]},
    }


def _qua(path):
    qm = need("qm")
    module = runpy.run_path(str(path))
    config = module["add_operations"](qua_config(), amplitude=0.25)
    script = qm.generate_qua_script(module.get("prog") or module["build_program"]())
    assert "ERROR" not in script and "NOT COMPLETE" not in script
    (body,) = (node.body for node in ast.parse(script).body if isinstance(node, ast.With))
    for block in body:
        assert ast.unparse(block.items[0]) == "strict_timing_()"
        steps, frame = [], 0.0
        for call in (statement.value for statement in block.body):
            value, element = map(ast.literal_eval, call.args)
            assert element == "NV"
            if call.func.id == "wait":
                assert isinstance(value, int) and value >= 4
                steps.append((4e-9 * value, 0))
            elif call.func.id == "frame_rotation_2pi":
                frame += round(value * 2**16) / 2**16
            else:
                assert call.func.id == "play"
                pulse = config["pulses"][config["elements"]["NV"]["operations"][value]]
                assert pulse["length"] >= 16 and pulse["length"] % 4 == 0
                assert config["waveforms"][pulse["waveforms"]["Q"]]["sample"] == 0
                wave = config["waveforms"][pulse["waveforms"]["I"]]
                samples = wave.get("samples") or [wave["sample"]] * pulse["length"]
                assert len(samples) == pulse["length"]
                steps += [(1e-9, x / 0.25 * np.exp(2j * np.pi * frame)) for x in samples]
        assert frame % 1 == 0
        yield _from_steps(steps)


def _openqasm(path, sample_time=1e-9):
    tree = need("openpulse").parse(path.read_text(encoding="ascii"))
    nodes = need("openpulse.ast")
    names = {"amplitude": 1.0}

    def value(node):
        if isinstance(node, nodes.DurationLiteral):
            assert node.unit.name == "ns" and node.value > 0
            return node.value * 1e-9
        if isinstance(node, nodes.Identifier):
            return names[node.name]
        if isinstance(node, nodes.UnaryExpression):
            assert node.op.name == "-"
            return -value(node.expression)
        if isinstance(node, nodes.BinaryExpression):
            assert node.op.name == "*"
            return value(node.lhs) * value(node.rhs)
        if isinstance(node, nodes.ArrayLiteral):
            return [(sample_time, value(item)) for item in node.values]
        if isinstance(node, nodes.FunctionCall):
            first, second = map(value, node.arguments)
            if node.name.name == "constant":
                return [(second, first)]
            assert node.name.name == "scale"
            return [(time, level * second) for time, level in first]
        return node.value

    gates = {}
    for statement in tree.statements:
        if isinstance(statement, nodes.CalibrationStatement):
            for line in statement.body:
                if isinstance(getattr(line, "type", None), nodes.WaveformType):
                    names[line.identifier.name] = value(line.init_expression)
        elif isinstance(statement, nodes.CalibrationDefinition):
            gates[statement.name.name] = statement.body
        elif isinstance(statement, nodes.QuantumGate):
            steps, frame = [], 0.0
            for line in gates[statement.name.name]:
                if isinstance(line, nodes.DelayInstruction):
                    steps.append((value(line.duration), 0))
                    continue
                call, argument = line.expression.name.name, value(line.expression.arguments[1])
                if call == "shift_phase":
                    frame += argument
                else:
                    assert call == "play"
                    steps += [(time, level * np.exp(1j * frame)) for time, level in argument]
            assert abs(frame) < 1e-9
            yield _from_steps(steps)


def qudi_method(path, *, sample_rate=1e9, **parameters):
    """The plug-in's method as qudi's own loader finds it, and qudi's log."""
    objects = need("qudi.logic.pulsed.pulse_objects")
    if not hasattr(objects.SamplingFunctions, "Sin"):
        objects.SamplingFunctions.import_sampling_functions([])
    defaults = {
        "microwave_channel": "a_ch1",
        "microwave_frequency": 2.87e9,
        "microwave_amplitude": 0.25,
        "rabi_period": 80e-9,
        "laser_channel": "d_ch1",
        "sync_channel": "",
        "gate_channel": "",
        "laser_length": 3e-6,
        "laser_delay": 5e-7,
        "wait_time": 1e-6,
    }
    channels = ("all", {"a_ch1", "d_ch1", "d_ch2"})
    logic = SimpleNamespace(
        log=mock.Mock(),
        predefined_methods_import_path=[str(path.parent)],
        generation_parameters=defaults | parameters,
        pulse_generator_settings={"activation_config": channels, "sample_rate": sample_rate},
    )
    with mock.patch.object(sys, "path", list(sys.path)):
        importlib.invalidate_caches()
        methods = objects.PulseObjectGenerator(logic).predefined_generate_methods
    sys.modules.pop(path.stem, None)
    assert not [call for call in logic.log.exception.mock_calls if path.parent.name in str(call)]
    logic.log.reset_mock()
    (name,) = (name for name in methods if name.startswith("spinfilter_"))
    return methods[name], logic.log


def _qudi(path):
    (block,), (ensemble,), _ = qudi_method(path)[0]()
    assert ensemble.rotating_frame and list(ensemble.block_list) == [(block.name, 0)]
    runs, elements = [[]], iter(block.element_list)
    for element in elements:
        if element.laser_on:
            next(elements), next(elements)
            runs.append([])
            continue
        # Two samples a quarter period apart give the phase of qudi's own sine.
        sine, cosine = element.pulse_function["a_ch1"].get_samples(np.array([0, 0.25 / 2.87e9]))
        runs[-1].append((element.init_length_s, (cosine + 1j * sine) / 0.25))
    if len(runs) == 1:
        assert runs[0][-1][1] == 0
        yield _from_steps(runs[0])
    for first, second in zip(runs[:-1:2], runs[1::2], strict=True):
        first, second = _from_steps(first), _from_steps(second)
        assert phase_error(second.phases, [*first.phases[:-1], first.phases[-1] + np.pi]) < 1e-9
        np.testing.assert_array_equal(first.starts, second.starts)
        yield first
