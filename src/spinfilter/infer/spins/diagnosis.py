"""Testing the usual causes of a poor fit: the spacing convention, the field, the pulse count.

Each suspicion gets a quick fit of its own to the shortest sequences. Doubling all times is the
same as doubling all frequencies, so the spacing convention is tested as a field.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spinfilter.infer.posterior.parameters import Mask
from spinfilter.infer.spins.data import point_noise
from spinfilter.infer.spins.evidence import SOURCE_VOLUME, STRONG, cost
from spinfilter.infer.spins.played import MAX_PULSES
from spinfilter.infer.spins.refine import refine
from spinfilter.infer.spins.rounds import LOST, POOR, prune
from spinfilter.infer.spins.search import quick_search, stages
from spinfilter.infer.spins.start import Problem, prepare
from spinfilter.infer.spins.state import State, evaluate
from spinfilter.model.arrays import FloatArray
from spinfilter.model.sequence import Block, Sequence
from spinfilter.model.units import format_quantity
from spinfilter.threads import parallel_map

# A residual this many times the noise is worth a warning.
WELL_ABOVE = 1.5
_POINTS = 1500  # Enough to tell two readings apart, and few enough to fit many.
_NEARBY_COUNTS = 2 / 3, 3 / 4, 7 / 8, 9 / 8, 5 / 4, 4 / 3, 3 / 2  # One or two blocks miscounted.
_SAME_FIELD = 0.02  # Within this share, the fit itself refines the field.
_LUCK = 0.3  # One poor fit may beat another by luck, so its variance must fall by this share too.
_LOST_LUCK = 0.7

# Advice, with the problem as it would then be, or with its lead over the fit as it stands.
Suspect = tuple[str, Problem]
Finding = tuple[float, str]


def noise_ratios(problem: Problem, state: State) -> FloatArray:
    """Each trace's residual over its scatter, or over its error bars if those are smaller."""
    variances = state.unexplained.copy()
    squares = (state.residual / state.weight / state.data.error) ** 2
    for number, _, part in state.data.traces():
        if problem.traces[number].error is not None:
            variances[number] = max(variances[number], squares[part].mean())
    return np.sqrt(variances)


def likely_cause(problem: Problem, state: State) -> str | None:
    """Advice, if a different reading of the experiment explains the data clearly better."""
    ratios = noise_ratios(problem, state)
    poor = max(ratios) > WELL_ABOVE
    factor, misplaced = _larmor_factor(state)
    if not poor and not misplaced:
        return None

    # The points that are compared: the shortest sequences, and some of the worst trace.
    data, worst = state.data, int(np.argmax(ratios))
    chosen = data.within(np.sort(data.durations)[: _POINTS * max(1, len(data.times) // 10_000)][-1])
    suspects = list(_fields(problem, factor))
    poor = poor and not problem.planned
    if poor:
        suspects += _pulse_counts(problem, range(len(problem.traces)))
    findings = _quick_findings(state, chosen, suspects)
    if poor:
        chosen[data.parts[worst]][: _POINTS // 2] = True
        if len(problem.traces) > 1 and max(findings)[0] < 0:
            backwards = _counted(problem, list(problem.sequences[::-1]))
            suspects = [*_pulse_counts(problem, [worst]), *backwards]
            findings += _quick_findings(state, chosen, suspects)
        findings += _nearby_counts(problem, state, chosen, worst)
    lead, advice = max(findings)
    return advice if lead > 0 else None


def _nearby_counts(problem: Problem, state: State, chosen: Mask, worst: int) -> Iterator[Finding]:
    """A count that is only a little off leaves the spins in place, so a refit can test it."""
    ours = refine(state.on(state.data.take(chosen)))
    for factor in _NEARBY_COUNTS:
        sequences = list(problem.sequences)
        sequences[worst] = _repeated(sequences[worst], factor)
        for advice, _ in _counted(problem, sequences):
            data = ours.data.replayed(sequences)
            spins = ours.spins * [1.0, 1 / factor if len(sequences) == 1 else 1.0]
            other = refine(evaluate(ours.setup, data, ours.values, spins))
            yield _to_beat(ours) - cost(other), advice


def _to_beat(ours: State) -> float:
    # Another isotope's line is like the bath in another field. Only the spins around it can tell.
    lines = [s.rarity + SOURCE_VOLUME for s in ours.setup.sources if s.follows_field]
    margin = sum(lines) + STRONG / 4 if lines else 4 * STRONG
    return cost(ours) - max(margin, _LUCK * len(ours.times) * (ours.variance_ratio > POOR))


def _quick_findings(state: State, chosen: Mask, suspects: list[Suspect]) -> list[Finding]:
    bar, given = _to_beat(prune(state.on(state.data.take(chosen)))), state.parameters.mean[0]

    def tested(suspect: Suspect) -> Finding:
        advice, problem = suspect
        # Another field may lie at a crossing of levels, where a tensor cannot be reduced.
        foreign = tuple(spin for spin in problem.foreign if not spin.hyperfine_tensor)
        setup = prepare(replace(problem, held=(), started=(), foreign=foreign))[0]
        # The same scaled signal, or the scores would not compare.
        data = replace(state.data, correction=np.zeros(len(chosen)))
        other = quick_search(setup, data.replayed(list(problem.sequences)).take(chosen))
        if problem.larmor != given and abs(other.larmor / given - 1) < _SAME_FIELD:
            # The search came back to the given field, and was merely luckier than the first.
            return -np.inf, advice
        field = format_quantity(problem.field * other.larmor / problem.larmor, "field", 4)
        # One lost search can beat another by much.
        lost = len(other.times) * (other.variance_ratio > LOST)
        return bar - cost(other) - _LOST_LUCK * lost, advice.format(field=field)

    return list(parallel_map(tested, suspects))


def _larmor_factor(state: State) -> tuple[float, bool]:
    """Where the dips crowd, over the given Larmor frequency, and whether that is too far off."""
    opening, given = stages(state.data)[:2][-1], state.parameters.mean[0]
    data = opening.take(np.arange(len(opening.times)) % (1 + len(opening.times) // 1000) == 0)
    factors = np.geomspace(0.2, 5, 1200)
    signal = data.signal - data.spread(
        np.bincount(data.owner, data.signal, len(data.patterns)) / np.maximum(data.counts, 1)
    )
    # Three squares take a tenth of the time of an eighth power.
    comb = ((np.sin(2 * np.pi * given * np.outer(factors, data.times)) ** 2) ** 2) ** 2
    match = -(comb @ signal) / (comb.std(axis=1) + 1e-9)
    chance = 6 * point_noise(signal) * np.sqrt(len(signal))
    near = match[np.abs(factors * given / state.larmor - 1) < 0.03].max()
    return float(factors[match.argmax()]), bool(match.max() > max(1.5 * near, chance))


def _fields(problem: Problem, factor: float) -> Iterator[Suspect]:
    yield (
        "the true times are half of these. They may be whole spacings (`spacing_in`),"
        " or the field may be {field}",
        replace(problem, field=problem.field / 2),
    )
    yield (
        "the true times are twice these. They may be half spacings"
        " (`half_spacing_in`), or the field may be {field}",
        replace(problem, field=problem.field * 2),
    )
    if min(abs(factor / known - 1) for known in (0.5, 1, 2)) > _SAME_FIELD:
        yield "the field is about {field}", replace(problem, field=problem.field * factor)


def _pulse_counts(problem: Problem, which: range | list[int]) -> Iterator[Suspect]:
    # A small count may be one of XY8 blocks.
    small = min(problem.sequences[trace].pulses for trace in which) < 32
    for factor in (0.5, 2, 8) if small else (0.5, 2):
        sequences = [
            _repeated(sequence, factor) if trace in which else sequence
            for trace, sequence in enumerate(problem.sequences)
        ]
        yield from _counted(problem, sequences)


def _counted(problem: Problem, sequences: list[Sequence]) -> Iterator[Suspect]:
    # A sweep of the pulse count states its counts.
    pairs = zip(problem.traces, problem.sequences, sequences, strict=True)
    sequences = [new if trace.pulse_counts is None else old for trace, old, new in pairs]
    if tuple(sequences) != problem.sequences:
        counts = ",".join(str(sequence.pulses) for sequence in sequences)
        advice = f"the number of pulses is nearer to {counts}"
        yield advice, replace(problem, sequences=tuple(sequences))


def _repeated(sequence: Sequence, factor: float) -> Sequence:
    first, *rest = sequence.blocks
    if factor * sequence.pulses > MAX_PULSES:
        return sequence
    return Sequence((Block(first.waits, max(1, round(factor * first.repeats))), *rest))
