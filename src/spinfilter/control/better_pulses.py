"""Whether another shape or width of pulse would make a clearly better gate."""

import math
from dataclasses import replace

from spinfilter.control.search.rounding import round_shape
from spinfilter.control.task import Task
from spinfilter.evolve.gate import gate as gate_figures
from spinfilter.evolve.gate_error import Shape
from spinfilter.evolve.method import Accuracy
from spinfilter.model.devices import nearest_ticks
from spinfilter.model.gate import Gate
from spinfilter.model.pulse import SHAPES, Pulse, envelope
from spinfilter.model.train import Train
from spinfilter.model.units import format_quantity

# Other pulses are tried if these cause this share of the error, and named if they remove as much.
_CLEAR_SHARE = 0.25
_LEAST_ERROR = 1e-4


def pulse_advice(task: Task, gate: Gate) -> list[str]:
    """Advice on the best pulse at the same peak power, or failing that at four times as much."""
    pulse, error = task.pulse, 1 - gate.score
    if not (pulse and gate.budget) or gate.budget.pulses < max(_CLEAR_SHARE * error, _LEAST_ERROR):
        return []
    shapes = ("rectangular",) if task.is_digital else SHAPES
    for speed, power in ((1, "the same peak power"), (2, "four times the peak power")):
        tasks = [_with_pulse(task, _reshaped(task, pulse, shape, speed)) for shape in shapes]
        other = min(tasks, key=lambda each: each.error.failures)
        better, fails_less = other.pulse or pulse, other.error.failures < task.error.failures / 2
        # A pulse that drives a third level would only seem better.
        said = other.system(driven=False).remarks(pulses=gate.sequence.pulses)
        holds = said == replace(task, pulse=None).system(driven=False).remarks()
        is_able = fails_less and holds and better.width <= other.min_spacing
        score = math.floor(1e4 * _adapted(other, gate)) / 1e4 if is_able else 0.0
        if 1 - score < (1 - _CLEAR_SHARE) * error:
            width = format_quantity(better.width, "time", 4)
            return [
                f"{better.shape.capitalize()} pulses of {width}, at {power}, would raise the"
                f" score to {score:.4f} or more."
            ]
    return []


def _reshaped(task: Task, pulse: Pulse, shape: str, speed: float) -> Pulse:
    """The pulse of this shape whose peak amplitude is `speed` times the given one's."""
    width = pulse.width / speed * float(envelope(shape, 0.0) / envelope(pulse.shape, 0.0))
    least = task.device.least_ticks if task.device else 1
    return replace(
        pulse, shape=shape, width=task.grid * max(nearest_ticks(width, task.grid), least)
    )


def _with_pulse(task: Task, pulse: Pulse) -> Task:
    wider = max(0.0, pulse.width - (task.pulse.width if task.pulse else 0.0))
    spacing = min(task.min_spacing + wider, task.max_duration / 4)
    return replace(task, pulse=pulse, min_spacing=spacing)


def _adapted(task: Task, gate: Gate) -> float:
    """The score with the task's pulses, after a short descent if the family has the freedom."""
    train = Train(gate.sequence, gate.rf)
    shaper, shape = task.error.by_shape(rough=False, driven=bool(gate.rf)), Shape.of_train(train)
    if gate.family in ("sliced", "ddrf") and (found := round_shape(task, shaper, shape, 30)):
        train = Train(task.phased(found.sequence), found.rf)
    elif gate.family in ("sliced", "ddrf") or gate.rf or not shaper.fits(shape):
        return 0.0
    system = task.system(driven=bool(train.rf))
    return gate_figures(system, train, task.goals, task.keep, accuracy=Accuracy.ROUGH).value.score
