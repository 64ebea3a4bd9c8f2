"""The signal that a plan or a round expects."""

from matplotlib.figure import Figure

from spinfilter.infer.plan.plan import Plan
from spinfilter.model.round import Round, kind_name, kinds_in
from spinfilter.model.units import format_lab_time
from spinfilter.plots.dips import label_dips
from spinfilter.plots.style import BLUE, GREY, new_figure, plain


def plot_plan(plan: Plan) -> Figure:
    """L over the planned sweep, above CPMG's in the same time and at the same frequencies."""
    rows = 1 + (plan.plain_coherence is not None)
    figure, panels = new_figure(rows, height=1.6 + 2.4 * rows, sharey=True)
    x, harmonic = plan.half_spacing * 1e6, 2 * plan.order + 1
    panels[0].plot(x, plan.coherence, ".-", color=BLUE, markersize=4, linewidth=1)
    if plan.plain_coherence is not None:
        panels[1].plot(x / harmonic, plan.plain_coherence, color=GREY, linewidth=1)
        title = f"For comparison: CPMG of order 0 in the same time, {plan.pulses * harmonic} pulses"
        panels[1].set_title(title, fontsize="medium")
    for axes, divisor in zip(panels, (1, harmonic), strict=False):
        axes.set(xlim=(x[0] / divisor, x[-1] / divisor), ylim=(-1.05, 1.05))
        axes.set(xlabel="half spacing (µs)", ylabel="coherence L")
        axes.ticklabel_format(useOffset=False)
    label_dips(panels[0], plan.dips)
    kind = "CPMG" if plan.c is None else f"alternating (n = {plan.pulses_per_slice}, c = {plan.c})"
    targets = plain(" and ".join(name[:20] for name in plan.targets))
    figure.suptitle(f"Plan for {targets}: {kind}, order {plan.order}, {plan.pulses} pulses")
    return figure


def plot_round(planned: Round) -> Figure:
    """One row for each kind of sequence: where its points lie, and the L to expect there."""
    kinds = list(kinds_in(planned))
    figure, panels = new_figure(len(kinds), height=1.0 + 1.6 * len(kinds), sharey=True)
    for axes, (kind, points) in zip(panels, kinds, strict=True):
        times, expected = planned.half_spacing[points] * 1e6, planned.coherence[points]
        axes.plot(times, expected, ".", color=BLUE, markersize=4)
        axes.set(ylim=(-1.05, 1.05), ylabel="expected L")
        axes.set_title(f"{kind_name(kind)}: {len(points)} points", loc="left", fontsize="medium")
    panels[-1].set_xlabel("half spacing (µs)")
    figure.suptitle(f"A round of {format_lab_time(planned.lab_time)}, {planned.shots:,} shots each")
    return figure
