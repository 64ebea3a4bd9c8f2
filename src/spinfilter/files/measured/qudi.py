"""Pulsed measurements saved by qudi, both the legacy program and qudi-core.

The columns are x, signal, [second signal], [error], [second error]. The second signal is there
if the measurement was alternating, and ends on the opposite π/2 pulse.
"""

import math
import re

import numpy as np

from spinfilter.files.measured.delimited import read_delimited
from spinfilter.files.measured.grid import to_table
from spinfilter.files.measured.names import axis_of
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.table import Axis, Table, Tables
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError

_MARK = re.compile(
    r'^"?#\s*(?:Saved Data from the class|-+ END HEADER -+|Parameters:\s*#===)', re.M
)
_LAYOUTS = {
    (False, 2): ["time", "signal"],
    (False, 3): ["time", "signal", "error"],
    (True, 3): ["time", "signal", "opposite"],
    (True, 5): ["time", "signal", "opposite", "error", "error"],
}


def read_qudi(source: Source) -> Tables | None:
    """The table, with the roles, axis and number of pulses that the header settles."""
    if not _MARK.search(text := source.text):
        return None
    header = "\n".join(re.findall(r'^"?#[ \t]*(.*)', text, re.M))
    if re.search(r"_(raw_timetrace|laser_pulses)\.\w+$", str(source.path), re.I) or re.search(
        r"^bin (width|size) \(s\)\s*[:=]", header, re.M | re.I
    ):
        raise InputError(
            "holds qudi's photon counts against time, not a spectrum;"
            " use the file that ends in _pulsed_measurement.dat"
        )
    source.layout = "columns"
    table = to_table(read_delimited(text, decimal="point"), source)
    # qudi-core writes too few names for alternating data, so only the first is used.
    first = _setting(header, "column_headers").strip("'\"").split(";;")[0]
    first = first or table.columns[0].name
    columns = [column._replace(name="") for column in table.columns]
    roles = _roles(header, len(columns)) if source.columns is None else None
    axis, pulses = _sequence(header, axis_of(first), columns[0].numbers, source.doubts)
    return {"": Table(columns, table.word, table.positions, (), roles, axis, pulses)}


def _setting(header: str, key: str) -> str:
    match = re.search(rf"^{key}[ \t]*[:=][ \t]*(.*)", header, re.M | re.I)
    return match[1].strip() if match else ""


def _parameter(parameters: str, key: str) -> float | None:
    """A number in the text of a dictionary, which may also hold NumPy's np.float64(...)."""
    match = re.search(rf"'{key}'[:,] *(?:np\.\w+\()?(\d+\.?\d*(?:e[+-]?\d+)?)", parameters)
    return float(match[1]) if match and math.isfinite(float(match[1])) else None


def _roles(header: str, count: int) -> list[str]:
    stated = re.search(r"true|false", _setting(header, "alternating").lower())
    if stated is None and count == 3:
        raise InputError(
            "does not say whether it is alternating, so its third column is in doubt;"
            " give `columns=time,signal,error` or `columns=time,signal,opposite`"
        )
    alternating = stated[0] == "true" if stated else count == 5
    if (alternating, count) not in _LAYOUTS:
        raise InputError(
            f"has {count} columns, which no pulsed measurement with alternating = {alternating}"
            " has; say what they hold with `columns`"
        )
    return _LAYOUTS[alternating, count]


def _sequence(
    header: str, stated: Axis, sweep: FloatArray, doubts: list[str]
) -> tuple[Axis, int | None]:
    """The meaning of the axis and the number of pulses, for the sequences that qudi ships."""
    parameters = _setting(header, "generation method parameters")
    named = re.search(r"'name'[:,] *'([^']*)'", parameters)
    method = named[1].lower() if named else ""
    order = _parameter(parameters, "xy8_order")
    swept = "freq" if _parameter(parameters, "freq_start") is not None else "tau"
    # The name is free text, so the heading, which comes from the sequence's code, outranks it.
    (unit, meaning), pulses = stated, None
    if order and "spinlock_amp" not in parameters:
        pulses = 8 * round(order)
        # A sequence of the lab's own may count its time another way.
        if meaning is None and method.startswith("xy8"):
            meaning = "frequency" if swept == "freq" else "spacing"
    elif meaning in (None, "half spacing") and method.startswith("hahn") and "tau_" in parameters:
        meaning, pulses = "half spacing", 1
    if pulses is None:
        return Axis(unit or "s", meaning), None

    step = float(np.median(np.diff(np.unique(sweep)))) if np.unique(sweep).size > 1 else None
    seen = {f"{swept}_start": sweep.min(), f"{swept}_step": step, "num_of_points": sweep.size}
    stale = [
        f"{key} is {saved:g} but the data have {found:g}"
        for key, found in seen.items()
        if found is not None
        and (saved := _parameter(parameters, key)) is not None
        and not math.isclose(saved, found, rel_tol=1e-3)
    ]
    if unit is not None and unit.endswith("Hz") != (swept == "freq"):
        meaning = None
        stale.append(f"they sweep {swept} but the axis is in {unit}")
    if stale:
        doubts.append(
            f"the saved parameters may be those of another measurement: {'; '.join(stale)}."
            " Check the spacing and the number of pulses, and give them as options."
        )
    return Axis(unit or ("Hz" if swept == "freq" else "s"), meaning), pulses
