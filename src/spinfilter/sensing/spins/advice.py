"""What the user should know about a fit before trusting it."""

from collections.abc import Iterator

from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.units import format_quantity
from spinfilter.sensing.spins.diagnosis import WELL_ABOVE, noise_ratios
from spinfilter.sensing.spins.result import Fit
from spinfilter.sensing.spins.rounds import MAX_SPINS
from spinfilter.sensing.spins.start import Problem
from spinfilter.sensing.spins.state import State


def advise(problem: Problem, state: State, fit: Fit) -> Iterator[str]:
    """Warnings, the gravest first."""
    poor = [
        f"{ratio:.1f} times the noise in {trace.label}"
        for ratio, trace in zip(noise_ratios(problem, state), problem.traces, strict=True)
        if ratio > WELL_ABOVE
    ]
    if poor:
        yield f"The residual stays well above the noise: {'; '.join(poor)}." + (
            " Half against full spacing, another field and another pulse count were tested, and"
            " none fits better. Drift, pulse errors or unresolved spins may be the cause."
        ) * (fit.cause is None)
    if fit.cause:
        yield f"The data fit far better if {fit.cause}. No spin counts as confident until then."
        return
    yield from _axes(problem, fit)
    yield from _spins(problem, state, fit)


def _axes(problem: Problem, fit: Fit) -> Iterator[str]:
    if abs(fit.register.field - problem.field) > 3 * problem.field_error > 0:
        given, found = (format_quantity(b, "field", 5) for b in (problem.field, fit.register.field))
        yield f"The field came out as {found}, far from the given {given}."
    if problem.delay is None and fit.delay:
        size = format_quantity(abs(fit.delay), "time", 2)
        yield (
            f"The dips fit only if every half spacing is {size}"
            f" {'longer' if fit.delay > 0 else 'shorter'} than stated, so that was assumed."
            + " Times between pulse edges, not centres, fall short by half a pulse."
            * (fit.delay > 0)
        )


def _spins(problem: Problem, state: State, fit: Fit) -> Iterator[str]:
    names = {spin.name for spin in fit.spins}
    if lost := [spin.name for spin in problem.started if spin.name not in names]:
        yield f"The data do not show the known {', '.join(lost)}. Hold a spin to keep it."
    if len(state.spins) >= MAX_SPINS:
        yield f"The search stopped at its limit of {MAX_SPINS} spins."
    if not fit.spins:
        yield "No spin was found" + " outside the bath" * bool(fit.register.bath) + "."
        return
    if loose := [spin.name for spin in fit.spins if spin.verdict == "loose"]:
        raw = any(trace.quantity in (None, "raw") for trace in problem.traces)
        yield (
            f"a_perp is poorly determined for {', '.join(loose)}. A trace with more pulses helps"
            + ", and so does stating the signal's scale (`signal`)" * raw
            + "."
        )
    if state.chart.symmetric:
        yield f"With control {problem.control} the sign of a_par has no effect; it is given as +."
    if ISOTOPES[problem.isotope].spin > 0.5:
        yield "Nuclei with I > 1/2 are modelled without their quadrupole terms."
    if left := [t.trace.label for t in fit.traces if t.register_rms > WELL_ABOVE * t.rms]:
        yield (
            f"The register, which leaves out the doubtful spins, fits {'; '.join(left)} clearly"
            " worse than the full model. Gates near those spins will do worse than it predicts."
        )
