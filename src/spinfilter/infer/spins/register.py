"""The register that a fit writes: its spins, what else they may be, and a bath for the rest."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from spinfilter.evolve.signal import signal
from spinfilter.infer.spins.evidence import STRONG
from spinfilter.infer.spins.population import Population
from spinfilter.infer.spins.refine import refine
from spinfilter.infer.spins.result import FittedSpin, Rival
from spinfilter.infer.spins.setup import LARMOR, LOG_WIDTH, SHIFT, STRENGTH
from spinfilter.infer.spins.sources import NITROGENS, NV, whole, with_values
from spinfilter.infer.spins.start import Problem, named_apart, turned, without_decays
from spinfilter.infer.spins.state import State, evaluate
from spinfilter.model.noise import Bath, Noise
from spinfilter.model.population import Alternative, Unseen
from spinfilter.model.register import Register, Spin
from spinfilter.reduce import reduce

_LARGEST_ERROR = 1e9  # Hz, which says "unknown" within what a register takes.
_LEAST_CHANCE = 1e-3  # A rarer alternative costs no gate as much as its score's own error.


def build_register(
    problem: Problem, fitted: Population, spins: dict[int, FittedSpin], rivals: tuple[Rival, ...]
) -> Register:
    """With every spin but those whose dips are more likely false ones.

    Args:
        spins: By their places among the free ones.
    """
    state, given = fitted.best, problem.held + problem.foreign
    kept = {j: s for j, s in spins.items() if s.verdict != "harmonic" or s.probability > 0.5}
    found = [as_spin(problem, spin) for spin in kept.values()]
    bath = _bath(problem, state)
    field, error = problem.field, problem.field_error
    if error and (bath or len(state.spins) or state.setup.sources):
        per_hertz = problem.field / problem.larmor
        field = float(f"{per_hertz * state.larmor:.9g}")
        error = abs(per_hertz) * fitted.errors.values[LARMOR]
    centre = replace(problem, field=field, tilt=_known_tilt(problem, state))
    for rival in (rival for rival in rivals if rival.won and rival.kind == "nitrogen"):
        centre = _tilted(centre, rival, [spin.name for spin in (*given, *found)])
    files = dict.fromkeys(trace.source or trace.name for trace in problem.traces)
    played = zip(problem.traces, problem.sequences, strict=True)
    pulses = [str(s.pulses) if t.pulse_counts is None else t.pulses_text for t, s in played]
    prior = state.setup.prior
    unseen = (float(f"{x:.3g}") for x in (fitted.faintest, prior.scale * prior.share))
    return replace(
        centre.written((*given, *found)),
        noise=Noise(control=tuple(rival.line for rival in rivals if rival.won and rival.line)),
        bath=bath,
        alternatives=tuple(_alternatives(centre, fitted, kept)),
        unseen=Unseen(next(unseen), next(unseen), problem.isotope),
        field_error=float(f"{error:.3g}"),
        source=f"spinfilter fit of {', '.join(files)} with {', '.join(pulses)} pulses",
    )


def _known_tilt(problem: Problem, state: State) -> float:
    """The known tilt, or none if the nitrogen's dips would then have shown in these data."""
    if not (problem.tilt and problem.nitrogen):
        return problem.tilt
    alone = replace(problem, nitrogen=whole(problem.nitrogen)).written([])
    system, seen = reduce(without_decays(alone)), 0.0
    for pattern, points in state.data.groups:
        dips = 1 - signal(system, pattern.sequence)(state.times[points]).value
        seen += float(np.sum((dips * state.modulation[points]) ** 2))
    return problem.tilt if seen < STRONG else 0.0


def _tilted(problem: Problem, rival: Rival, names: list[str]) -> Problem:
    """With the electron, the tilt and the nitrogen that were fitted. A held one stays as it is."""
    own = whole(problem.nitrogen or named_apart(NITROGENS[str(rival.isotope)], names))
    if not problem.holds_nitrogen:
        own = with_values(own, round(rival.a_par or 0, 1), round(rival.quadrupole or 0, 1))
    tilt = float(f"{rival.tilt:.4g}")
    return replace(problem, electron=problem.electron or NV, tilt=tilt, nitrogen=own)


def _alternatives(
    problem: Problem, fitted: Population, spins: dict[int, FittedSpin]
) -> Iterator[Alternative]:
    """The hypotheses that have other spins than these, and are likely enough to matter."""
    numbers = count(1)
    for change in fitted.changes:
        replaced = [spins[j].name for j in change.replaced if j in spins]
        # Rounded down, so that those which exclude each other never add up to more than one.
        probability = math.floor(change.probability / _LEAST_CHANCE) * _LEAST_CHANCE
        if probability and (replaced or len(change.added)):
            added = [
                Spin(f"X{next(numbers)}", round(a, -1), round(abs(b), -1), isotope=problem.isotope)
                for a, b in change.added.tolist()
            ]
            if change.hypothesis.verdict == "pair":
                heirs = zip(added, replaced, strict=False)
                added[: len(replaced)] = [replace(spin, name=name) for spin, name in heirs]
            yield Alternative(
                round(probability, 3),
                replaces=replaced,
                spins=[turned(spin, problem.tilt) for spin in added],
                reason=change.hypothesis.verdict,
            )


def as_spin(problem: Problem, spin: FittedSpin) -> Spin:
    """As a register lists it, with its couplings still along and across the field."""
    # Five figures, since the errors cancel in the spin's frequency to a part in a thousand.
    along, across = (float(f"{e:.5g}") for e in (spin.a_par_error, spin.a_perp_error))
    return Spin(
        spin.name,
        round(spin.a_par, 1),
        round(spin.a_perp, 1),
        isotope=problem.isotope,
        a_par_error=min(along, _LARGEST_ERROR),
        a_perp_error=min(across, _LARGEST_ERROR),
        error_correlations=spin.error_correlations,
        doubtful=not spin.confident,
    )


def _bath(problem: Problem, state: State) -> Bath | None:
    """The bath at the Larmor frequency that fits best beside the spins."""
    setup, values = state.setup, state.values.copy()
    width_scale = setup.line_scales[1]
    values[SHIFT] = 0.0
    if not width_scale:
        # With levels ±m, a_par does not spread the line.
        values[LOG_WIDTH] = 0.0
    free = (LOG_WIDTH, STRENGTH) if width_scale else (STRENGTH,)
    fixed = [place for place in range(len(values)) if place not in free]
    setup = replace(setup.fixed(fixed, values[fixed]), held=len(state.spins), given={})
    best = refine(evaluate(setup, state.data, values, state.spins, state.weight), steps=30)
    values = best.values.copy()
    values[STRENGTH] = 0.0
    if best.misfit > replace(best, values=values).misfit - STRONG:
        return None
    width = np.exp(best.values[LOG_WIDTH]) / width_scale if width_scale else 0.0
    return Bath(float(f"{best.bath_coupling:.4g}"), float(f"{width:.4g}"), problem.isotope)
