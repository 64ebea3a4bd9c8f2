"""The steps of a fit, in order."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

from spinfilter.infer.spins.advice import IMPOSSIBLE_SCALE, POOR_REGISTER, advise
from spinfilter.infer.spins.bath import centred, settled
from spinfilter.infer.spins.diagnosis import likely_cause
from spinfilter.infer.spins.drive import as_if_instantaneous
from spinfilter.infer.spins.guess import with_guessed_pulses
from spinfilter.infer.spins.harmonics import missing_from, suspected
from spinfilter.infer.spins.register import build_register
from spinfilter.infer.spins.restarts import best_search, with_any_scale
from spinfilter.infer.spins.result import Fit
from spinfilter.infer.spins.rivals import with_sources
from spinfilter.infer.spins.search import stages
from spinfilter.infer.spins.setup import DELAY
from spinfilter.infer.spins.sources import possible_sources
from spinfilter.infer.spins.start import Problem, prepare
from spinfilter.infer.spins.summary import fitted_traces, named_rivals, named_spins
from spinfilter.infer.spins.verdict import judge
from spinfilter.model.isotopes import NITROGEN
from spinfilter.model.register import CONTROLS, Register

# A register whose residual is this many times the full model's is not what the data show.
_FAR_WORSE = 2.5


def solve(problem: Problem, progress: Callable[[int, int], None]) -> Fit:
    """Find spins, let their rivals compete, look for a mistake in the input, and judge."""
    setup, data = prepare(problem)
    parts, steps = stages(data), count(1)

    def done() -> None:
        progress(next(steps), len(parts) + 4)

    state = best_search(problem, setup, parts, done)
    done()
    nitrogens = {spin.isotope for spin in problem.foreign} & set(NITROGEN)
    possible = possible_sources(problem.isotope, CONTROLS[problem.control], nitrogens)
    again = partial(best_search, problem, parts=parts)
    state, ruled_out, pulsed = with_guessed_pulses(state, problem.others, problem.phases, again)
    state, contenders = with_sources(state, possible, again)
    state, impossible = with_any_scale(centred(settled(state)))
    done()
    cause = likely_cause(problem, state)
    done()

    harmonics = suspected(state, ruled_out=ruled_out) + missing_from(pulsed, state)
    judged = judge(as_if_instantaneous(state), contenders, harmonics)
    rivals = () if cause else tuple(named_rivals(problem, state, contenders))
    spins = named_spins(problem, state, judged)
    register, worse = build_register(problem, state, judged, spins, rivals)
    failure = IMPOSSIBLE_SCALE if impossible else POOR_REGISTER if worse > _FAR_WORSE else None
    if cause or failure:
        spins = named_spins(problem, state, judged.failed())
        register = build_register(problem, state, judged, spins, rivals)[0]
    if cause:
        source = f"{register.source}, which failed: the data fit far better if {cause}"
        register = Register(
            problem.field, problem.control, problem.held + problem.foreign, source=source
        )
    result = Fit(
        register=register,
        spins=spins,
        traces=tuple(fitted_traces(problem, state, spins, register)),
        delay=float(state.shared[DELAY]),
        delay_error=float(judged.errors.shared[DELAY]) if state.setup.has_delay else 0.0,
        cause=cause,
        warnings=(),
        rivals=rivals,
    )
    done()
    return replace(result, warnings=tuple(advise(problem, state, result, failure)))
