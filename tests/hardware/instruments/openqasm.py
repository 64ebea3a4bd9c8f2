import operator
import re
from collections import defaultdict

import numpy as np
from hardware.instruments import from_steps
from outside import need

OPERATORS = {
    "*": operator.mul,
    "<=": operator.le,
    ">": operator.gt,
    "<<": operator.lshift,
    "|": operator.or_,
}


def read(path, photons=()):
    """`photons` are those of each counting window in turn."""
    text, nodes = path.read_text(encoding="ascii"), need("openpulse.ast")
    tick = (
        float(re.search(r"^// Every port must play one sample every (\S+)ns", text, re.M)[1]) * 1e-9
    )
    names = {"amplitude": 1.0, "rf_amplitude": 1.0}

    def value(node):
        """A number, or a waveform as (sample time, samples)."""
        if isinstance(node, nodes.DurationLiteral):
            assert node.unit.name == "dt" and node.value > 0 and node.value % 1 == 0
            return node.value * tick
        if isinstance(node, nodes.Identifier):
            return names[node.name]
        if isinstance(node, nodes.UnaryExpression):
            return {"-": operator.neg, "!": operator.not_}[node.op.name](value(node.expression))
        if isinstance(node, nodes.Cast):
            return int(value(node.argument))
        if isinstance(node, nodes.BinaryExpression):
            return OPERATORS[node.op.name](value(node.lhs), value(node.rhs))
        if isinstance(node, nodes.ArrayLiteral):
            return tick, np.array([value(item) for item in node.values])
        if isinstance(node, nodes.FunctionCall):
            first, second = map(value, node.arguments)
            if node.name.name == "constant":
                return second, np.array([first])
            assert node.name.name == "scale"
            return first[0], first[1] * second
        return node.value

    def taken(body):
        for line in body:
            yield line
            if isinstance(line, nodes.BranchingStatement):
                yield from taken(line.if_block if value(line.condition) else line.else_block)

    def run(body):
        steps, rf, lasers, clocks, phases = [], [], [], defaultdict(float), defaultdict(float)
        counts, counting, bits = iter(photons), [], None
        for line in taken(body):
            if isinstance(line, nodes.QuantumBarrier):
                latest = max(clocks[frame.name] for frame in line.qubits)
                steps.append((latest - clocks["drive"], 0))
                clocks |= {frame.name: latest for frame in line.qubits}
                continue
            if isinstance(line, nodes.BranchingStatement):
                assert len(set(clocks.values())) == 1
                continue
            if isinstance(line, nodes.ClassicalDeclaration):
                test, now = line.init_expression, clocks["counter"]
                assert (test.lhs.name.name, test.lhs.arguments[0].name) == ("capture", "counter")
                clocks["counter"] += value(test.lhs.arguments[1])
                counting.append((now, clocks["counter"]))
                compare = OPERATORS[test.op.name]
                names[line.identifier.name] = compare(next(counts, 0), value(test.rhs))
                continue
            if isinstance(line, nodes.ReturnStatement):
                word = value(line.expression)
                bits = {bit: word >> bit & 1 for bit in range(value(line.expression.type.size))}
                continue
            if isinstance(line, nodes.DelayInstruction):
                (frame,) = (qubit.name for qubit in line.qubits)
                steps += [(value(line.duration), 0)] * (frame == "drive")
                clocks[frame] += value(line.duration)
                continue
            call, (frame, given) = line.expression.name.name, line.expression.arguments
            frame, given, now = frame.name, value(given), clocks[frame.name]
            if call == "shift_phase":
                phases[frame] += given
            elif call == "set_frequency":
                frequency = given
            elif call == "set_phase":
                phases[frame] = given - 2 * np.pi * frequency * now
            else:
                assert call == "play"
                step, samples = given
                clocks[frame] += step * len(samples)
                if frame == "drive":
                    steps += [(step, level * np.exp(1j * phases[frame])) for level in samples]
                elif frame == "rf":
                    rf.append((now, step, samples, frequency, phases[frame]))
                else:
                    lasers.append((now, clocks[frame]))
        assert abs(phases["drive"]) < 1e-9
        return from_steps(steps, rf=rf, lasers=lasers, counting=counting, bits=bits)

    gates = {}
    for statement in need("openpulse").parse(text).statements:
        if isinstance(statement, nodes.CalibrationStatement):
            for line in statement.body:
                is_waveform = isinstance(getattr(line, "type", None), nodes.WaveformType)
                if is_waveform or isinstance(line, nodes.ConstantDeclaration):
                    names[line.identifier.name] = value(line.init_expression)
        elif isinstance(statement, nodes.CalibrationDefinition):
            gates[statement.name.name] = statement.body
        elif isinstance(statement, nodes.QuantumMeasurementStatement):
            yield run(gates[statement.measure.name.name])
        else:
            for call in statement.block if isinstance(statement, nodes.ForInLoop) else [statement]:
                if isinstance(call, nodes.QuantumGate):
                    yield run(gates[call.name.name])
