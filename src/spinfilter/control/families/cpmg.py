"""Family `cpmg`: the best of all even pulse counts and all half spacings on the grid."""

import math

import numpy as np

from spinfilter.control.search.lattice import coordinate_search
from spinfilter.control.task import Candidate, Task
from spinfilter.model.sequence import Sequence, cpmg
from spinfilter.model.train import Train

# Past this many half spacings for one pulse count, the scan takes strides and then climbs.
_MOST_SPACINGS = 2_500_000
_PIECE = 100_000
_MOST_NOISY = 256
_NODES_SCORED = 200_000
# While the best score is below this, bounds prune little and no gate is worth the wait.
_HOPELESS = 0.75
# Doing nothing has a fidelity of 0.6 as a 90° gate. Only the quick scan looks at what is no better.
_NO_GATE = 0.65
# With real pulses, fewer of them may beat a sequence that is otherwise better by this much.
_PULSE_SLACK = 0.05
_MOST_REAL, _TUNED = 64, 3

# A score, the pulses, and the half spacing in ticks.
Found = tuple[float, int, int]


def search_cpmg(task: Task) -> Candidate:
    """Branch and bound: cheap bounds on the targets alone rule out nearly every sequence."""
    counts = list(filter(task.allows, range(2, 2 * task.most_slices(2) + 1, 2)))
    # A quick scan sets the bar that the full one prunes against.
    quick = [_scan(task, pulses, 0.0, 256, keep=4) for pulses in counts[:: 1 + len(counts) // 16]]
    bar = max(found[0] for found in quick if found)
    best = []
    for pulses in reversed(counts):
        slack = 0.0 if task.pulse is None else _PULSE_SLACK
        most = _MOST_SPACINGS if bar >= _HOPELESS else _MOST_SPACINGS // 500
        if found := _scan(task, pulses, max(bar - slack - 1e-12, _NO_GATE), most, keep=_MOST_NOISY):
            best.append(found)
            bar = max(bar, found[0])
    best += [found for found in quick if found]
    if task.pulse is not None:
        best = _with_real_pulses(task, best)
    tuned = [tune_cpmg(task, pulses, ticks) for _, pulses, ticks in sorted(best)[-_TUNED:]]
    return max(tuned, key=lambda found: (found.score, -found.sequence.duration))


def _with_real_pulses(task: Task, ideal: list[Found]) -> list[Found]:
    """The best of these, scored anew. Real pulses only cost, so most need no score."""
    real: list[Found] = []
    for bound, pulses, ticks in sorted(set(ideal), reverse=True)[:_MOST_REAL]:
        if len(real) >= _TUNED and bound < sorted(real)[-_TUNED][0]:
            break
        real.append((task.score(_train(task, pulses, ticks)), pulses, ticks))
    return real


def tune_cpmg(task: Task, pulses: int, ticks: int) -> Candidate:
    """The best gate with this many pulses near a half spacing of this many ticks."""

    def score(point: tuple[int, ...]) -> float:
        allowed = task.least_ticks <= point[0] <= _last_tick(task, pulses)
        return task.score(_train(task, pulses, point[0])) if allowed else -math.inf

    ticks = max(task.least_ticks, min(ticks, _last_tick(task, pulses)))
    stride = 4 + _last_tick(task, pulses) // _MOST_SPACINGS
    best, (ticks,) = coordinate_search(score, (ticks,), stride=stride)
    sequence = _train(task, pulses, ticks)
    between = 1 + np.linspace(-0.5, 0.5, 41) / ticks
    unrounded = sequence.scaled(between[np.argmax(task.error.scores(sequence, between))])
    return Candidate(best, sequence, Train(unrounded))


def _train(task: Task, pulses: int, ticks: int) -> Sequence:
    return cpmg(pulses, ticks * task.grid)


def _last_tick(task: Task, pulses: int) -> int:
    return task.most_ticks // (2 * pulses)


def _scan(task: Task, pulses: int, bar: float, most: int, *, keep: int) -> Found | None:
    """The best with this many pulses, if any can reach `bar`."""
    last = _last_tick(task, pulses)
    ticks = np.arange(
        task.least_ticks, last + 1, 1 + (last - task.least_ticks) // most, dtype=float
    )
    template = cpmg(pulses, task.grid)
    pieces = [
        task.error.survivors(template, ticks[start : start + _PIECE], bar)
        for start in range(0, len(ticks), _PIECE)
    ]
    ticks, ideal = map(np.concatenate, zip(*pieces, strict=True))
    if not len(ticks):
        return None
    # Large uncertainties make each full score dear, so fewer sequences get one.
    keep = min(keep, max(8, _NODES_SCORED // task.error.lanes))
    if bar < _HOPELESS:
        keep = min(keep, 8)
    if len(ticks) > keep:
        # Noise favours short gates and crosstalk long ones, so keep the best of each stretch.
        stretches = np.array_split(np.arange(len(ticks)), keep)
        ticks = ticks[[stretch[np.argmax(ideal[stretch])] for stretch in stretches]]
    fidelities = task.error.scores(template, ticks)
    return float(fidelities.max()), pulses, int(ticks[np.argmax(fidelities)])
