"""The signal that a plan or a round expects."""

from spinfilter.infer.plan.plan import Plan
from spinfilter.infer.plan.words import outlook, sweep_options
from spinfilter.model.round import Round, kind_name, kinds_in
from spinfilter.model.units import format_lab_time
from spinfilter.plots.chart import GREY, Axis, Chart, Curve, Panel, Section, Stack, in_rows, single
from spinfilter.plots.dips import as_marks, dip_names, short

_HALF_SPACING, _COHERENCE = "half spacing (µs)", (-1.08, 1.08)


def plan_chart(plan: Plan) -> Chart:
    """L over the planned sweep, above CPMG's in the same time and at the same frequencies."""
    x, y = plan.half_spacing * 1e6, Axis("coherence L", _COHERENCE)
    marks = Curve(x, plan.coherence, dots=3), dip_names(as_marks(plan.dips))
    stacks = [single(Axis(_HALF_SPACING, (x[0], x[-1])), y, marks)]
    if plan.plain_coherence is not None:
        harmonic = 2 * plan.order + 1
        title = f"For comparison: CPMG of order 0 in the same time, {plan.pulses * harmonic} pulses"
        curve = Curve(x / harmonic, plan.plain_coherence, colour=GREY)
        axis = Axis(_HALF_SPACING, (x[0] / harmonic, x[-1] / harmonic))
        stacks.append(single(axis, y, [curve], title, 2.0))
    kind = "CPMG" if plan.c is None else f"alternating (n = {plan.pulses_per_slice}, c = {plan.c})"
    targets = " and ".join(map(short, plan.targets))
    text = f"Its contrast is {plan.contrast:.2f}. Give these options to spectrum or to export."
    return Chart(
        f"Plan for {targets}: {kind}, order {plan.order}, {plan.pulses} pulses",
        in_rows(stacks),
        plan.warnings,
        lambda: [Section("The sweep", text, command=sweep_options(plan))],
    )


def round_chart(planned: Round) -> Chart:
    """One panel for each kind of sequence: where its points lie, and the L to expect there."""
    panels = []
    for kind, points in kinds_in(planned):
        dots = Curve(planned.half_spacing[points] * 1e6, planned.coherence[points], width=0, dots=3)
        title = f"{kind_name(kind)}: {len(points)} points"
        panels.append(Panel(Axis("expected L", _COHERENCE), [dots], title, 1.3))
    return Chart(
        f"A round of {format_lab_time(planned.lab_time)}, {planned.shots:,} shots each",
        [[Stack(Axis(_HALF_SPACING), panels)]],
        planned.warnings,
        lambda: [Section("What to expect", " ".join(outlook(planned)))],
    )
