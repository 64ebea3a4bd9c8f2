"""Usable qubits against the score asked of them."""

import numpy as np

from spinfilter.model.errors import counted
from spinfilter.model.units import format_quantity
from spinfilter.plots.chart import BLUE, ORANGE, Axis, Chart, Curve, in_rows, single
from spinfilter.survey.summary import Survey

_TICKS = (0.9, 0.99, 0.999, 0.9999)
_MOST_COLUMNS = 4


def survey_chart(survey: Survey) -> Chart:
    """A panel for each field and concentration, with CPMG beside sliced gates."""
    points, errors = survey.points, 1 - np.array(survey.thresholds)
    fields = len({point.field for point in points})
    columns = fields if 1 < fields <= _MOST_COLUMNS else min(len(points), 3)
    top = max(1.0, *(float(np.nansum([p.sliced.mean[0], p.sliced.error[0]])) for p in points))
    ticks = {1 - tick: str(tick) for tick in _TICKS}
    x = Axis(f"{survey.measure} threshold", (errors[0], errors[-1]), scale="log", ticks=ticks)
    stacks = []
    for at, point in enumerate(points):
        kinds = (point.sliced, "sliced", BLUE), (point.cpmg, "CPMG", ORANGE)
        curves = [Curve(errors, n.mean, *style, band=np.nan_to_num(n.error)) for n, *style in kinds]
        y = Axis("" if at % columns else "usable qubits in a centre", (0, 1.05 * top))
        field = format_quantity(point.field, "field")
        title = f"{field}, {format_quantity(point.concentration, 'fraction')} ¹³C"
        stacks.append(single(x, y, curves, title, 2.8 if len(points) <= columns else 1.8))
    title = f"Mean of {counted(survey.centres, 'centre')}, with its standard error"
    return Chart(title, in_rows(stacks, columns), survey.warnings)
