"""The `[[spin]]` tables of a register file."""

import math
from typing import Any

import numpy as np

from spinfilter.files.quantities import Angle, Frequency, Gamma, Length, Time, error_in
from spinfilter.files.schema import Table, dump, validate
from spinfilter.model.errors import InputError
from spinfilter.model.hyperfine import field_axes, reduce_hyperfine, with_frequencies
from spinfilter.model.register import CONTROLS
from spinfilter.model.spin import Spin


class _Spin(Table):
    name: str
    isotope: str = "13C"
    gamma: Gamma | None = None
    nuclear_spin: float | None = None
    a_par: Frequency | None = None
    a_perp: Frequency | None = None
    frequencies: list[Frequency] | None = None
    hyperfine: list[Frequency] | None = None
    hyperfine_tensor: list[list[Frequency]] | None = None
    larmor_shift: Frequency = 0.0
    a_par_error: Frequency = 0.0
    a_perp_error: Frequency = 0.0
    error_correlations: list[float] = [0.0, 0.0, 0.0]  # noqa: RUF012 (pydantic copies it)
    rabi: Frequency = 0.0
    t2_star: Time | None = None
    position: list[Length] | None = None
    rf_azimuth: Angle | None = None
    doubtful: bool = False


def spin_from_table(
    data: dict[str, Any], field: float, field_direction: list[float], control: str
) -> Spin:
    """The spin that one table describes, in a register with these values."""
    table = validate(_Spin, data)
    values = dict(table)
    ways = "a_par", "a_perp", "frequencies", "hyperfine", "hyperfine_tensor"
    match {key: value for key in ways if (value := values.pop(key)) is not None}:
        case {"hyperfine": given, **rest} | {"hyperfine_tensor": given, **rest} if not rest:
            pair = reduce_hyperfine(given, field_direction=field_direction, control=control)
        case {"a_par": a_par, "a_perp": a_perp, **rest} if not rest:
            pair = a_par, a_perp
        case {"frequencies": _, "a_perp": a_perp, **rest} if not rest:
            pair = 0.0, a_perp
        case _:
            raise InputError(
                "give both a_par and a_perp, or both frequencies and a_perp, or hyperfine, or"
                " hyperfine_tensor"
            )
    if table.gamma is not None and "isotope" not in data:
        values["isotope"] = "custom"
    for key in ("a_par", "a_perp"):
        if f"{key}_error" not in data:
            values[f"{key}_error"] = error_in(data.get(key), "frequency")
    if table.frequencies and "a_par_error" not in data:
        errors = (error_in(text, "frequency") for text in data["frequencies"])
        values["a_par_error"] = math.hypot(*errors) / float(np.ptp(CONTROLS[control]))
    if table.position and len(table.position) == 3 and field_direction != [0, 0, 1]:
        values["position"] = field_axes(field_direction) @ np.array(table.position)
    spin = Spin(a_par=pair[0], a_perp=pair[1], **values)
    if table.frequencies is None:
        return spin
    if table.larmor_shift:
        raise InputError("give either frequencies or larmor_shift, which follows from them")
    return with_frequencies(spin, tuple(table.frequencies), field=field, control=control)


def spin_to_table(spin: Spin) -> dict[str, Any]:
    """The keys and values of one spin's table."""
    return {"name": spin.name, "isotope": spin.isotope} | dump(_Spin, vars(spin))
