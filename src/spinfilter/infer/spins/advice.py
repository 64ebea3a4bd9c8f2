"""What the user should know about a fit before trusting it."""

from collections.abc import Iterator

import numpy as np

from spinfilter.infer.peaks import runs
from spinfilter.infer.spins.data import point_noise
from spinfilter.infer.spins.diagnosis import WELL_ABOVE, noise_ratios
from spinfilter.infer.spins.prior import twins
from spinfilter.infer.spins.result import Fit, Rival
from spinfilter.infer.spins.rounds import MAX_SPINS
from spinfilter.infer.spins.setup import CONTRAST
from spinfilter.infer.spins.start import Problem, couplings_of
from spinfilter.infer.spins.state import LEAST_NOISE, State
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.units import format_quantity

_IMPOSSIBLE_SCALE = (
    "The best fit needs an offset or contrast that no coherence, probability or count could have."
    " Check `signal`, and whether a baseline was subtracted. No spin counts as confident."
)
_UNPOLARISED = (
    "The centre's nitrogen was taken as unpolarised, so that it detunes the pulses. If you polarise"
    " it, fit without the centre first, and give the pulses' detuning instead."
)
_CLEAR_DIP = 7.0  # Standard deviations of the noise, which the luckiest of 10⁶ points stays under.
_MOST_DIPS = 4


def advise(problem: Problem, state: State, fit: Fit, *, impossible: bool) -> Iterator[str]:
    """Warnings, the gravest first. `impossible` says that the fit needs a scale that is."""
    poor = [
        f"{ratio:.1f} times the noise in {trace.label}"
        for ratio, trace in zip(noise_ratios(problem, state), problem.traces, strict=True)
        if ratio > WELL_ABOVE
    ]
    if poor:
        fault = f"The residual stays well above the noise: {'; '.join(poor)}."
        tested = (
            " Half against full spacing, another field and another pulse count were tested, and"
            " none fits better. Drift, pulse errors, unresolved spins or one beyond `max_coupling`"
            " may be the cause."
        )
        if problem.planned:
            tested = " Drift, unresolved spins, or the setup's photons or pulses may be the cause."
        yield fault if fit.cause else fault + tested
    chosen = problem.choices.fixed or (problem.choices.shared and not problem.planned)
    if (poor or state.faults) and chosen:
        yield "More than noise is left, so what is fixed or shared may be wrong. Try without it."
    if (poor or fit.cause) and problem.nitrogen and problem.pulse:
        yield _UNPOLARISED
    if fit.cause:
        yield f"The data fit far better if {fit.cause}. No spin counts as confident until then."
        return
    if impossible:
        yield _IMPOSSIBLE_SCALE
    yield from map(_rival, fit.rivals)
    yield from _unexplained_dips(state, fit)
    yield from _axes(problem, fit)
    yield from _sampling(problem, state)
    yield from _spins(problem, state, fit)


def _rival(rival: Rival) -> str:
    makes = "makes some of the dips" if rival.won else "would explain some of the dips as well"
    if line := rival.line:
        centre, rms = (format_quantity(f, "frequency", 4) for f in (line.centre, line.rms))
        name = "1H (protons)" if rival.isotope == "1H" else rival.isotope
        return f"A line at {centre}, the Larmor frequency of {name}, {makes}. Its rms is {rms}."
    if rival.pulse:
        width = format_quantity(rival.pulse.width, "time", 2)
        detuning = format_quantity(abs(rival.pulse.detuning), "frequency", 2)
        nitrogen = " and by the centre's own 14N" if rival.isotope else ""
        return (
            f"Some dips are false harmonics of real pulses. They were modelled as {rival.phases}"
            f" pulses of {width}, detuned by {detuning}{nitrogen}. Give the true `pulse` with its"
            " detuning, and `phases`, if you know them."
        )
    tilt, error = np.degrees([rival.tilt or 0.0, rival.tilt_error or 0.0])
    return (
        f"The centre's own nitrogen, {rival.isotope}, {makes}, with the field tilted"
        f" {tilt:.2f}° ± {error:.2g}° off its axis. Aligning the field would remove them."
    )


def _unexplained_dips(state: State, fit: Fit) -> Iterator[str]:
    for number, pattern, part in state.data.traces():
        lost = -state.residual[part] * np.sign(state.scales[number, CONTRAST])
        noise = max(point_noise(lost), LEAST_NOISE * float(state.weight[part].mean()))
        # Three points together, so that one stray reading is no dip.
        depths = np.convolve(lost, np.ones(3), "same") / (3**0.5 * noise)
        dips = [run for run in runs(depths > _CLEAR_DIP / 2) if depths[run].max() > _CLEAR_DIP]
        tops = np.array([run.start + depths[run].argmax() for run in dips])
        if len(tops) and not pattern.swept:
            trace, deepest = fit.traces[number].trace, tops[np.argsort(-depths[tops])[:_MOST_DIPS]]
            places = [format_quantity(t, "time", 4) for t in trace.half_spacing[np.sort(deepest)]]
            more = f" and {len(tops) - _MOST_DIPS} more" if len(tops) > _MOST_DIPS else ""
            yield f"{trace.label}: the model misses dips at {', '.join(places)}{more}."


def _sampling(problem: Problem, state: State) -> Iterator[str]:
    gaps = [np.diff(np.unique(trace.half_spacing)) for trace in problem.traces]
    # Points that are scattered among the steps of a sweep tell its aliases apart.
    step = float(np.concatenate(gaps).min(initial=np.inf))
    if len(state.spins) > state.setup.held and 1 < step * problem.max_coupling < np.inf:
        yield (
            f"Steps of {format_quantity(step, 'time', 3)} cannot tell precession frequencies that"
            f" differ by {format_quantity(1 / step, 'frequency', 3)}. The weakest couplings that"
            " fit are given."
        )
    if problem.pulse and (short := np.sum(2 * state.times < problem.pulse.width)):
        yield f"Pulses were taken as instantaneous where they would overlap: {short} of the points."


def _axes(problem: Problem, fit: Fit) -> Iterator[str]:
    if abs(fit.register.field - problem.field) > 3 * problem.field_error > 0:
        given, found = (format_quantity(b, "field", 5) for b in (problem.field, fit.register.field))
        yield f"The field came out as {found}, far from the given {given}."
    if problem.tilt and not any(rival.won and rival.tilt for rival in fit.rivals):
        found = "cannot test" if fit.register.field_tilt else "contradict"
        yield (
            f"The data {found} the known tilt of {np.degrees(problem.tilt):.2f}°, so the register"
            f" {'keeps it' if fit.register.field_tilt else 'has none'}."
        )
    if problem.delay is None and fit.delay:
        size = format_quantity(abs(fit.delay), "time", 2)
        edges = " Times between pulse edges, not centres, fall short by half a pulse."
        way, cause = ("longer", edges) if fit.delay > 0 else ("shorter", "")
        yield (
            f"The dips fit only if every half spacing is {size} {way} than stated, so that was"
            f" assumed.{cause}"
        )


def _spins(problem: Problem, state: State, fit: Fit) -> Iterator[str]:
    names = {spin.name for spin in fit.spins}
    if lost := [s.name for s in problem.started if s.name not in names and not s.doubtful]:
        more = ", or add the files in which it was found" if problem.planned else ""
        yield f"The data do not show the known {', '.join(lost)}. Hold a spin to keep it{more}."
    if len(state.spins) >= MAX_SPINS:
        yield f"The search stopped at its limit of {MAX_SPINS} spins."
    if not fit.spins:
        where = " outside the bath" if fit.register.bath else ""
        yield f"No {problem.isotope} spin was found{where}."
        return
    if loose := [spin.name for spin in fit.spins if spin.verdict == "loose"]:
        raw = any(trace.quantity in (None, "raw") for trace in problem.traces)
        scale = ", and so does stating the signal's scale with `signal`" if raw else ""
        yield (
            f"a_perp is poorly determined for {', '.join(loose)}. A trace with more pulses"
            f" helps{scale}."
        )
    if false := [spin.name for spin in fit.spins if spin.verdict == "harmonic"]:
        asked = "Check" if problem.pulse else "To model them, give"
        yield (
            f"The dips of {', '.join(false)} lie on false harmonics, which real pulses give a"
            f" stronger spin. {asked} `pulse` with its detuning, and `phases`."
        )
    listed = [spin for spin in fit.spins if spin.verdict != "held"]
    for at, earlier in twins(couplings_of(listed)):
        yield (
            f"{listed[earlier].name} and {listed[at].name} fit best with the same couplings, as"
            " nuclei on equivalent sites have. No gate could then turn one without the other."
        )
    if state.chart.symmetric:
        yield f"With control {problem.control} the sign of a_par has no effect; it is given as +."
    if ISOTOPES[problem.isotope].spin > 0.5:
        yield "Nuclei with I > 1/2 are modelled without their quadrupole terms."
    if left := [t.trace.label for t in fit.traces if t.register_rms > WELL_ABOVE * t.rms]:
        yield (
            f"The register fits {'; '.join(left)} clearly worse than the full model. Its bath is a"
            " line of noise, and it leaves out the spins that something else may explain."
        )
