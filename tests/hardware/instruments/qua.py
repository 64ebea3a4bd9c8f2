"""Runs the script that qm-qua makes of a program, since its simulator needs a server."""

import ast
import runpy
from collections import defaultdict

import numpy as np
from hardware.instruments import from_steps
from outside import need


def configuration(**element):
    ports = {"I": ("con1", 1), "Q": ("con1", 2), "lo_frequency": 2.8e9, "mixer": "mixer"}
    correction = {"intermediate_frequency": 4e7, "lo_frequency": 2.8e9, "correction": (1, 0, 0, 1)}
    outputs = {"analog_outputs": {1: {}, 2: {}, 3: {}}, "digital_outputs": {1: {}}}
    outputs["analog_inputs"] = {1: {}}
    return {
        "controllers": {"con1": outputs},
        "elements": {
            "NV": element or {"mixInputs": ports, "intermediate_frequency": 4e7},
            "RF": {"singleInput": {"port": ("con1", 3)}, "intermediate_frequency": 1e6},
            "SPCM1": {
                "singleInput": {"port": ("con1", 3)},
                "outputs": {"out1": ("con1", 1)},
                "operations": {"readout": "count"},
                "time_of_flight": 28,
                "smearing": 0,
            },
        },
        "pulses": {
            "count": {"operation": "measurement", "length": 5000, "waveforms": {"single": "zero"}}
        },
        "waveforms": {"zero": {"type": "constant", "sample": 0.0}},
        "mixers": {"mixer": [correction]},
    }


def statements(program):
    script = need("qm").generate_qua_script(program)
    assert "ERROR" not in script and "NOT COMPLETE" not in script
    (body,) = (node for node in ast.parse(script).body if isinstance(node, ast.With))
    return body.body


def count(program):
    nodes = (node for statement in statements(program) for node in ast.walk(statement))
    return sum(isinstance(node, ast.stmt) for node in nodes)


def read(path, **shot):
    return run(path, **shot).points


def run(path, photons=(), latency=(0, 0), **options):
    """The controller after one average of the program. `path` may be the loaded module.

    `photons` are those of each counting window of a shot. An `if_` in a shot loses the first of
    the cycles in `latency`, and an `else_` the second.
    """
    need("qm")
    module = path if isinstance(path, dict) else runpy.run_path(str(path))
    config = module["add_operations"](configuration(), amplitude=0.25, rf_amplitude=0.25)
    options = {"averages": 1} | options if "AVERAGES" in module else options
    controller = Controller(config, photons, latency)
    controller.run(statements(module["build_program"](**options)))
    return controller


class Controller:
    """`points` is what each strict block plays, and `log` has the calls outside them."""

    def __init__(self, config, photons, latency):
        self.photons, self.latency, self.saved = photons, latency, []
        self.config, self.points, self.log, self.strict = config, [], [], False
        self.frames, self.frequency, self.zero, self.restart = defaultdict(float), None, None, False
        self.names = {}

    def value(self, node):
        if isinstance(node, ast.Name):
            return self.names[node.id]
        if isinstance(node, ast.Compare):
            left, right = self.value(node.left), self.value(node.comparators[0])
            answers = {ast.Lt: left < right, ast.Gt: left > right, ast.Eq: left == right}
            return answers[type(node.ops[0])]
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            return self.value(node.left) + self.value(node.right)
        return ast.literal_eval(node)

    def jump(self, cycles):
        """The elements are aligned at a branch, which must come well after the count."""
        now = max(self.clocks.values())
        assert now - min(self.clocks.values()) < 1e-13 and now - self.counting[-1][1] > 250e-9
        self.steps.append((4e-9 * cycles, 0))
        self.clocks |= dict.fromkeys(self.clocks, now + 4e-9 * cycles)

    def measure(self, operation, element, tagging):
        operation, element, now = self.value(operation), self.value(element), self.clocks["SPCM1"]
        pulse = self.config["pulses"][self.config["elements"][element]["operations"][operation]]
        _, window, target = tagging.args[:3]
        assert pulse["operation"] == "measurement" and pulse["length"] >= self.value(window)
        self.counting.append((now, now + self.value(window) * 1e-9))
        self.clocks[element] += pulse["length"] * 1e-9
        self.names[target.id] = next(self.counts, 0)

    def run(self, body):
        is_taken = None
        for node in body:
            if isinstance(node, ast.With):
                head = node.items[0].context_expr
                if self.strict and head.func.id in ("if_", "else_"):
                    is_taken = self.value(head.args[0]) if head.args else not is_taken
                    if is_taken:
                        self.jump(self.latency[not head.args])
                        self.run(node.body)
                else:
                    self.block(head, node.body)
            elif isinstance(node, ast.Assign):
                given = {word.arg: word.value for word in node.value.keywords}
                self.names[node.targets[0].id] = (
                    self.value(given["value"]) if "value" in given else 0
                )
            else:
                self.call(node.value)

    def block(self, head, body):
        name, given = head.func.id, head.args
        if name == "for_":
            self.names[given[0].id] = self.value(given[1])
            while self.value(given[2]):
                self.run(body)
                self.names[given[0].id] = self.value(given[3])
        elif name == "for_each_":
            variables, arrays = (getattr(each, "elts", [each]) for each in given)
            for row in zip(*map(self.value, arrays), strict=True):
                self.names |= {variable.id: x for variable, x in zip(variables, row, strict=True)}
                self.run(body)
        elif name == "if_":
            if self.value(given[0]):
                self.run(body)
        elif name == "strict_timing_":
            self.steps, self.rf, self.lasers, self.clocks = [], [], [], defaultdict(float)
            self.strict, self.counting, self.counts = True, [], iter(self.photons)
            self.run(body)
            self.strict = False
            assert self.frames["NV"] % 1 == 0
            others = {"rf": self.rf, "lasers": self.lasers, "counting": self.counting}
            self.points.append(from_steps(self.steps, **others))
            self.log.append("point")
        else:
            assert name == "stream_processing"
            self.log += [ast.unparse(node).split(".", 1)[1] for node in body]

    def call(self, node):
        name = node.func.id
        if name == "measure" and self.strict:
            self.measure(*node.args[:3])
            return
        if name == "assign":
            self.names[node.args[0].id] = self.value(node.args[1])
            return
        if name in ("measure", "save"):
            self.saved += [self.value(node.args[0])] if name == "save" else []
            self.log.append(name)
            return
        given = [self.value(each) for each in node.args]
        words = {word.arg: self.value(word.value) for word in node.keywords}
        if name == "update_frequency":
            assert given[0] == "RF" and isinstance(given[1], int)
            self.frequency = given[1]
        elif name == "reset_if_phase":
            self.restart = True
        elif name == "reset_frame":
            self.frames[given[0]] = 0.0
        elif name == "frame_rotation_2pi":
            self.frames[given[1]] += round(given[0] * 2**16) / 2**16
        elif name == "align":
            assert not self.strict
            self.zero, self.restart = 0.0 if self.restart else self.zero, False
        elif not self.strict:
            self.log.append((name, *given, *words.values()))
        elif name == "wait":
            assert isinstance(given[0], int) and given[0] >= 4
            self.steps += [(4e-9 * given[0], 0)] * ("NV" in given)
            for element in given[1:]:
                self.clocks[element] += 4e-9 * given[0]
        else:
            assert name == "play"
            # Scaling a pulse in real time can open a gap, so a duration is the only option.
            assert set(words) <= {"duration"}
            self.play(*given, words.get("duration"))

    def play(self, operation, element, cycles):
        now = self.clocks[element]
        assert cycles is None or cycles >= 4
        if element == "AOM1":
            self.clocks[element] += 4e-9 * cycles
            self.lasers.append((now, self.clocks[element]))
            return
        pulse = self.config["pulses"][self.config["elements"][element]["operations"][operation]]
        waves = [self.config["waveforms"][name] for name in pulse["waveforms"].values()]
        length = 4 * cycles if cycles else pulse["length"]
        samples = np.array(waves[0].get("samples") or [waves[0]["sample"]]) / 0.25
        assert length >= 16 and length % 4 == 0 and len(samples) <= length
        step, phase = length * 1e-9 / len(samples), 2 * np.pi * self.frames[element]
        self.clocks[element] += length * 1e-9
        if element == "NV":
            assert waves[1]["sample"] == 0
            self.steps += [(step, x * np.exp(1j * phase)) for x in samples]
            return
        self.zero, self.restart = now if self.restart else self.zero, False
        self.rf.append(
            (now, step, samples, self.frequency, phase - 2 * np.pi * self.frequency * self.zero)
        )
