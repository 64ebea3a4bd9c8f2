"""From the fitted parameters to named spins, a register, and curves in the units of the files."""

from dataclasses import replace
from itertools import count

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.noise import Bath, line_scales
from spinfilter.model.register import Register, Spin
from spinfilter.sensing.dips import find_dips
from spinfilter.sensing.spectrum import exact_signal
from spinfilter.sensing.spins.data import point_noise
from spinfilter.sensing.spins.moves import PRICE
from spinfilter.sensing.spins.refine import refine
from spinfilter.sensing.spins.result import FittedSpin, FittedTrace
from spinfilter.sensing.spins.start import Problem, Scale
from spinfilter.sensing.spins.state import LARMOR, LOG_WIDTH, SHIFT, STRENGTH, State, evaluate
from spinfilter.sensing.spins.verdict import Judged

_NEAR_BATH = 2e4  # Hz. A doubtful spin with less a_par than this may widen the bath's line.


def named_spins(problem: Problem, state: State, judged: Judged) -> tuple[FittedSpin, ...]:
    """All spins in their final order. One that is near a known spin takes its name."""
    keys = ("name", "a_par", "a_perp", "a_par_error", "a_perp_error")
    held = [
        FittedSpin(**{key: getattr(spin, key) for key in keys}, verdict="held")
        for spin in problem.held + problem.foreign
    ]
    free = state.spins[state.setup.held :].copy()
    free[:, 1] = np.abs(free[:, 1])
    if state.chart.symmetric:
        free[:, 0] = np.abs(free[:, 0])
    names = _inherited(problem, free)
    taken = {spin.name for spin in problem.held + problem.started + problem.foreign}
    element = problem.isotope.lstrip("0123456789")
    fresh = (name for number in count(1) if (name := f"{element}{number}") not in taken)
    order = sorted(range(len(free)), key=lambda j: (judged.verdicts[j] != "confident", -free[j, 1]))
    found = [
        FittedSpin(
            name=names.get(j) or next(fresh),
            a_par=float(free[j, 0]),
            a_perp=float(free[j, 1]),
            a_par_error=float(judged.errors[j, 0]),
            a_perp_error=float(judged.errors[j, 1]),
            verdict=judged.verdicts[j],
        )
        for j in order
    ]
    return (*held, *found)


def _inherited(problem: Problem, free: FloatArray) -> dict[int, str]:
    signed = problem.control in ("0,-1", "0,+1")
    pairs = []
    for spin in problem.started:
        known = np.array([spin.a_par if signed else abs(spin.a_par), abs(spin.a_perp)])
        apart = (np.abs(free - known) / (3e3 + np.abs(known) * [0.03, 0.4])).max(axis=1)
        pairs += [(apart[j], int(j), spin.name) for j in np.flatnonzero(apart < 1)]
    names: dict[int, str] = {}
    for _, j, name in sorted(pairs):
        if j not in names and name not in names.values():
            names[j] = name
    return names


def build_register(
    problem: Problem, state: State, judged: Judged, spins: tuple[FittedSpin, ...]
) -> Register:
    """The confident spins, with the bath refitted to stand for the others as well."""
    bath, field, error = _bath(problem, state, judged), problem.field, problem.field_error
    if error and (bath or len(state.spins)):
        tesla = problem.field / problem.larmor
        field = float(f"{tesla * state.larmor:.9g}")
        error = abs(tesla) * judged.shared_errors[LARMOR]
    files = dict.fromkeys(trace.source or trace.name for trace in problem.traces)
    pulses = ", ".join(str(sequence.pulses) for sequence in problem.sequences)
    return Register(
        field,
        problem.control,
        tuple(_as_spin(problem, spin) for spin in spins if spin.confident),
        bath=bath,
        field_error=float(f"{error:.3g}"),
        source=f"spinfilter fit of {', '.join(files)} with {pulses} pulses",
    )


def _as_spin(problem: Problem, spin: FittedSpin) -> Spin:
    for given in problem.held + problem.foreign:
        if given.name == spin.name:
            return given
    errors = {"a_par_error": spin.a_par_error, "a_perp_error": spin.a_perp_error}
    rounded = {key: min(float(f"{error:.3g}"), 1e9) for key, error in errors.items()}
    couplings = round(spin.a_par, 1), round(spin.a_perp, 1)
    return Spin(spin.name, *couplings, isotope=problem.isotope, **rounded)


def _bath(problem: Problem, state: State, judged: Judged) -> Bath | None:
    setup = state.setup
    rms_scale, width_scale = line_scales(setup.levels, ISOTOPES[problem.isotope].spin)
    kept = [True] * setup.held + [verdict == "confident" for verdict in judged.verdicts]
    shared = state.shared.copy()
    shared[SHIFT] = 0.0
    lowest, highest, free = shared.copy(), shared.copy(), [LOG_WIDTH, STRENGTH]
    if not width_scale:
        # With levels ±m, a_par does not spread the line.
        shared[LOG_WIDTH] = lowest[LOG_WIDTH] = highest[LOG_WIDTH] = 0.0
        free = [STRENGTH]
    lowest[free], highest[free] = setup.lowest[free], setup.highest[free]
    setup = replace(setup, held=sum(kept), lowest=lowest, highest=highest)

    def at(strength: float) -> State:
        shared[STRENGTH] = strength
        return evaluate(setup, state.data, shared.copy(), state.spins[kept], state.weight)

    dropped = state.spins[np.logical_not(kept)]
    near = rms_scale**2 * np.sum(dropped[np.abs(dropped[:, 0]) < _NEAR_BATH, 1] ** 2)
    starts = (at(state.shared[STRENGTH] + extra) for extra in {0.0, float(near)})
    best = min((refine(start, steps=30) for start in starts), key=lambda fitted: fitted.misfit)
    shared[LOG_WIDTH] = best.shared[LOG_WIDTH]
    if best.misfit > at(0.0).misfit - PRICE:
        return None
    width = np.exp(best.shared[LOG_WIDTH]) / width_scale if width_scale else 0.0
    coupling = np.sqrt(best.shared[STRENGTH]) / rms_scale
    return Bath(float(f"{coupling:.4g}"), float(f"{width:.4g}"), problem.isotope)


def fitted_traces(
    problem: Problem,
    state: State,
    scales: list[Scale],
    spins: tuple[FittedSpin, ...],
    register: Register,
) -> tuple[FittedTrace, ...]:
    """Each trace's model, in the units of its file."""
    every = replace(register, spins=tuple(_as_spin(problem, spin) for spin in spins))
    found = []
    for number, pattern, part in state.data.traces():
        trace, (zero, unit, _) = problem.traces[number], scales[number]
        offset, contrast, decay, exponent = state.scales[number].tolist()
        offset, contrast = float(zero + unit * offset), float(unit * contrast)
        times, span = state.times[part], state.setup.spans[number]
        model = offset + contrast * state.coherence[part]
        alone = exact_signal(register, pattern.sequence, times, None)[0]
        written = offset + contrast * np.exp(-decay * (times / span) ** exponent) * alone
        dips = find_dips(every, pattern.sequence, times, state.coherence[part], unit=1.0)
        whole = float(span * pattern.sequence.duration)
        found.append(
            FittedTrace(
                trace=trace,
                pulses=pattern.pulses,
                model=model,
                rms=float(np.sqrt(np.mean((trace.signal - model) ** 2))),
                register_rms=float(np.sqrt(np.mean((trace.signal - written) ** 2))),
                noise=point_noise(trace.signal - model),
                offset=offset,
                contrast=contrast,
                decay_time=whole * decay ** (-1 / exponent) if decay > 0.01 else None,
                decay_exponent=exponent,
                dips=dips,
            )
        )
    return tuple(found)
