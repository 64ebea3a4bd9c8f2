"""Hypotheses about the traces' offsets, contrasts, decays and noise, once the spins are found."""

from dataclasses import replace

import numpy as np

from spinfilter.infer.posterior.evidence import counting_error, is_counted
from spinfilter.infer.spins.evidence import STRONG, lead, weighed
from spinfilter.infer.spins.refine import covariances, refine
from spinfilter.infer.spins.rounds import improve
from spinfilter.infer.spins.setup import CONTRAST, DECAY, OFFSET, place_of
from spinfilter.infer.spins.start import Problem
from spinfilter.infer.spins.state import State
from spinfilter.model.arrays import FloatArray

# How far traces of one centre differ, if they were taken alike: as a share of the contrast, and in
# −ln L beyond all of the other's decay.
_SIMILAR, _OWN_DECAY = 0.15, 0.2


def with_any_scale(state: State) -> tuple[State, bool]:
    """The fit without its bounds on offsets and contrasts if it needs that, and whether it does."""
    if not state.at_scale_bound:
        return state, False
    setup = state.setup.changed(state.setup.places(OFFSET), lowest=-np.inf)
    free = refine(state.under(setup.changed(setup.places(CONTRAST), highest=np.inf)), steps=30)
    free = improve(free.reweighted(), rounds=2, effort=0)
    return (free, True) if lead(state, free) > STRONG else (state, False)


def pooled(problem: Problem, state: State) -> State:
    """With each trace's scale and decay near the best known one's, if that is the likelier.

    A trace that says little of its own contrast would otherwise be free to invent one.
    """
    if len(problem.traces) == 1:
        return state
    zeros, units = np.array([(scale.zero, scale.unit) for scale in problem.scales]).T
    variances = covariances(state)[0].diagonal()[state.setup.places(CONTRAST)]
    model = int(np.argmin(variances / (state.scales[:, CONTRAST] ** 2 + 1e-30)))
    offset, contrast, decay, exponent = state.scales[model]
    contrasts = contrast * units[model] / units
    decays = decay * (state.setup.spans / state.setup.spans[model]) ** exponent
    offsets = (zeros[model] + offset * units[model] - zeros) / units
    priors = [
        (OFFSET, offsets, _SIMILAR * abs(contrasts)),
        (CONTRAST, contrasts, _SIMILAR * abs(contrasts)),
        (DECAY, decays, decays + _OWN_DECAY),
    ]
    best = weighed(state)
    for trace in np.delete(np.arange(len(units)), model).tolist():
        for group in priors[: 2 * (not problem.scales[trace].stated)], priors[2:]:
            setup = best.state.setup
            for which, means, widths in group:
                place = place_of(trace, which)
                setup = setup.changed(place, mean=means[trace], width=widths[trace] + 1e-9)
            if group and (other := weighed(refine(best.state.under(setup)))).lead_over(best) > 0:
                best = other
    return best.state


def counting_errors(problem: Problem, state: State) -> FloatArray | None:
    """Each point's σ, with Poisson's from the model where a trace holds counts, if any does."""
    errors, model = state.data.error.copy(), state.data.signal - state.residual / state.weight
    counted = [j for j, trace in enumerate(problem.traces) if is_counted(trace)]
    for trace in counted:
        part, (zero, unit, *_) = state.data.parts[trace], problem.scales[trace]
        errors[part] = counting_error(zero + unit * model[part]) / abs(unit)
    return errors if counted else None


def with_errors(state: State, errors: FloatArray) -> State:
    """Refitted with these σ."""
    return refine(replace(state, data=replace(state.data, error=errors)).reweighted()).reweighted()
