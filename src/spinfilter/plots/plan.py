"""The signal that a plan expects, above that of plain CPMG in the same time."""

from matplotlib.figure import Figure

from spinfilter.infer.plan.plan import Plan
from spinfilter.plots.dips import label_dips
from spinfilter.plots.style import BLUE, GREY, new_figure, plain


def plot_plan(plan: Plan) -> Figure:
    """L over the planned sweep. Both rows span the same nuclear frequencies."""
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
