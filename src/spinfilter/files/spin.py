"""One spin's table in a register file."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spinfilter.files.quantities import Angle, Frequency, Gamma, Length, Time, error_in
from spinfilter.files.schema import Table, dump, validate
from spinfilter.model.electron import control_levels, level_name, level_of
from spinfilter.model.errors import InputError, located, warn_user
from spinfilter.model.hyperfine import (
    field_axes,
    in_centre_axes,
    reduce_hyperfine,
    with_frequencies,
    with_lines,
)
from spinfilter.model.spin import Spin
from spinfilter.model.units import parse_measured

# The keys by which a spin's hyperfine coupling can be given.
WAYS = frozenset({"a_par", "a_perp", "frequencies", "hyperfine", "hyperfine_tensor"})
_ERRORS = {"a_par_error", "a_perp_error", "error_correlations"}


class _Spin(Table):
    name: str
    isotope: str = "13C"
    gamma: Gamma | None = None
    nuclear_spin: float | None = None
    a_par: Frequency | None = None
    a_perp: Frequency | None = None
    frequencies: Any = None
    hyperfine: list[Frequency] | None = None
    hyperfine_tensor: list[list[Frequency]] | None = None
    larmor_shift: Frequency = 0.0
    a_par_error: Frequency = 0.0
    a_perp_error: Frequency = 0.0
    error_correlations: list[float] = [0.0, 0.0, 0.0]
    rabi: Frequency = 0.0
    t2_star: Time | None = None
    position: list[Length] | None = None
    rf_azimuth: Angle | None = None
    doubtful: bool = False
    quadrupole: Frequency = 0.0
    qubit: str | None = None
    spectator: bool = False


class Surrounding(NamedTuple):
    """What a spin's table takes from its register. `tilt` is None if that states no electron."""

    field: float
    field_error: float
    field_direction: list[float]
    control: str
    tilt: float | None
    electron_spin: float


def spin_from_table(data: dict[str, Any], around: Surrounding) -> Spin:
    """The spin that one table describes."""
    table = validate(_Spin, data)
    values, direction = dict(table), around.field_direction
    values |= _couplings({key: v for key in WAYS if (v := values.pop(key)) is not None}, around)
    if table.gamma is not None and "isotope" not in data:
        values["isotope"] = "custom"
    for key in ("a_par", "a_perp"):
        if f"{key}_error" not in data:
            values[f"{key}_error"] = error_in(data.get(key), "frequency")
    if table.position and len(table.position) == 3 and direction != [0, 0, 1]:
        values["position"] = field_axes(direction) @ np.array(table.position)
    spin = Spin(**values)
    if table.frequencies is None:
        return spin
    if table.larmor_shift:
        raise InputError("give either frequencies or larmor_shift, which follows from them")
    if table.quadrupole:
        raise InputError("a quadrupole splits each of the frequencies; give a_par in their place")
    found = _measured(spin, _lines(table.frequencies, around), table.a_perp is not None, around)
    found = replace(found, **{key: getattr(spin, key) for key in _ERRORS & data.keys()})
    return in_centre_axes(found, around.tilt or 0.0, around.field_error)


def _lines(given: object, around: Surrounding) -> dict[float, tuple[float, float]]:
    """Each frequency with its error, by level. A list is for the control's two."""
    if isinstance(given, list) and len(given) == 2:
        given = dict(zip(map(level_name, control_levels(around.control)), given, strict=True))
    if not isinstance(given, dict):
        raise InputError("frequencies must be two, one for each level of the control, or a table")
    lines = {}
    for name, text in given.items():
        if (level := level_of("frequencies", name, around.electron_spin)) in lines:
            raise InputError(f"frequencies: level {name} is given twice")
        with located(f"frequencies: level {name}"):
            line = parse_measured(str(text), "frequency")
        lines[level] = line.value, line.error
    return lines


def _measured(
    spin: Spin, lines: dict[float, tuple[float, float]], has_a_perp: bool, around: Surrounding
) -> Spin:
    """`spin` with the couplings that its lines give, along and across the field."""
    if has_a_perp and len(lines) == 2:
        frequencies, errors = zip(*lines.values(), strict=True)
        levels = ",".join(map(level_name, lines))
        spin = replace(spin, a_par_error=math.hypot(*errors) / (max(lines) - min(lines)))
        return with_frequencies(spin, frequencies, field=around.field, control=levels)
    if has_a_perp or len(lines.keys() - {0}) != 2:
        raise InputError(
            "frequencies: give two of them and a_perp, or no a_perp and those of two levels other"
            " than 0"
        )
    spin = with_lines(spin, lines, field=around.field, field_error=around.field_error)
    if 0 not in lines and not around.field_error:
        warn_user(f"The a_perp of {spin.name} hangs on the field's last digits; give field_error.")
    return spin


def _couplings(given: dict[str, Any], around: Surrounding) -> dict[str, Any]:
    """A spin's keywords for the keys of `WAYS` that it has. With no electron, a tensor is cut."""
    match given:
        case {"hyperfine_tensor": rows} if [len(row) for row in rows] != [3, 3, 3]:
            raise InputError("hyperfine_tensor must be three rows of three couplings")
        case {"hyperfine_tensor": _, **rest} if not rest and around.tilt is not None:
            return given
        case {"hyperfine": [_, _, _] as row, **rest} if not rest and around.tilt:
            # In a tilted field, the direction of a_perp matters.
            return {"hyperfine_tensor": [[0, 0, 0], [0, 0, 0], row]}
        case {"hyperfine": whole, **rest} | {"hyperfine_tensor": whole, **rest} if not rest:
            a_par, a_perp = reduce_hyperfine(
                whole, field_direction=around.field_direction, control=around.control
            )
            return {"a_par": a_par, "a_perp": a_perp}
        case {"a_par": _, "a_perp": _, **rest} if not rest:
            return given
        case {"frequencies": _, **rest} if rest.keys() <= {"a_perp"}:
            return {"a_par": 0.0, "a_perp": 0.0} | rest
    raise InputError(
        "give both a_par and a_perp, or both frequencies and a_perp, or only one of frequencies,"
        " hyperfine and hyperfine_tensor"
    )


def spin_to_table(spin: Spin) -> dict[str, Any]:
    """The keys and values of one spin's table."""
    values = dict(vars(spin))
    if spin.hyperfine_tensor:
        rows = [list(row) for row in spin.hyperfine_tensor]
        values |= {"a_par": None, "a_perp": None, "hyperfine_tensor": rows}
    return {"name": spin.name, "isotope": spin.isotope} | dump(_Spin, values)
