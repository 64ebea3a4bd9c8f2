"""What xarray's `to_dict` says of its arrays: which is the axis, and their units and labels."""

import re
from typing import Any

import numpy as np

from spinfilter.files.measured.contents import Contents, join
from spinfilter.files.measured.names import axis_of, names_sweep, role_of, time_rank
from spinfilter.model.arrays import FloatArray

# The name and the entry of each array, by its path.
_Entries = dict[str, tuple[str, Any]]


def describe(contents: Contents, value: Any, path: str = "") -> None:
    """Give `contents` the headings of each Dataset and DataArray in `value`."""
    if not isinstance(value, dict):
        return
    if not {"dims", "coords"} <= value.keys():
        for key, item in value.items():
            describe(contents, item, join(path, key))
        return
    coords, variables = (_variables(contents, value, path, key) for key in ("coords", "data_vars"))
    if join(path, "data") in contents.arrays:
        variables[join(path, "data")] = str(value.get("name") or "signal"), value
    names = {p: _heading(*entry) for p, entry in (coords | variables).items()}
    axes = [p for p in coords if _says_role(names[p]) and role_of(names[p]) in (None, "pulses")]
    if not any(role_of(names[p]) is None for p in axes):
        axes = _find_time(contents, coords, variables, names, is_swept=bool(axes)) or axes
    if axes and not any(role_of(names[p]) == "signal" for p in variables):
        rest = (p for p in variables if p not in axes and role_of(names[p]) is None)
        names |= {p: f"signal {names[p]}" for p in rest}
    contents.headings |= names
    for place, (_, entry) in variables.items():
        for dim in entry["dims"] if isinstance(entry["dims"], list) else ():
            coord = value["coords"].get(str(dim)) if isinstance(value["coords"], dict) else None
            labels = coord.get("data") if isinstance(coord, dict) else None
            if isinstance(labels, list) and all(isinstance(label, str) for label in labels):
                contents.labels[place] = labels


def _find_time(
    contents: Contents,
    coords: _Entries,
    variables: _Entries,
    names: dict[str, str],
    *,
    is_swept: bool,
) -> list[str]:
    """The one array that is the time although no coordinate's name says so. It is renamed.

    A coordinate with a unit of time comes first. Next are, with equal right, a variable with such
    a unit, and a coordinate with none that does more than count the rows.
    """
    entries = coords | variables
    units = {p: _attribute(entry, "units", "unit") for p, (_, entry) in entries.items()}
    timed = [p for p in coords if axis_of(units[p]).unit]
    if not (timed or is_swept):
        counters = [p for p in coords if not units[p] and _counts_rows(contents.arrays[p])]
        names |= dict.fromkeys(counters, "index")
        lists = (p for p in variables if contents.arrays[p].size > 1 and not role_of(names[p]))
        timed = [p for p in lists if axis_of(units[p]).unit]
        timed += [p for p in coords if not units[p] and p not in counters]
    if len(timed) != 1:
        return []
    if time_rank(names[timed[0]]) is None:
        names[timed[0]] = f"time ({units[timed[0]]})".removesuffix(" ()")
    return timed


def _counts_rows(values: FloatArray) -> bool:
    return any(np.array_equal(values, np.arange(values.size) + first) for first in (0, 1))


def _variables(contents: Contents, value: Any, path: str, key: str) -> _Entries:
    """Those under `key`."""
    entries = value.get(key) if isinstance(value.get(key), dict) else {}
    found = {join(path, f"{key}/{name}/data"): (name, entry) for name, entry in entries.items()}
    return {p: pair for p, pair in found.items() if p in contents.arrays and "dims" in pair[1]}


def _attribute(entry: Any, *keys: str) -> str:
    attrs = entry["attrs"] if isinstance(entry.get("attrs"), dict) else {}
    return next((str(attrs[key])[:100] for key in keys if attrs.get(key)), "")


def _says_role(name: str) -> bool:
    return bool(role_of(name) or names_sweep(name))


def _heading(name: str, entry: Any) -> str:
    long_name, unit = _attribute(entry, "long_name"), _attribute(entry, "units", "unit")
    name = re.sub(r"^x\d+$", "x", name)  # Its digit is no factor.
    # The long name may add to the name, as "Half spacing" does to "tau", but not overrule it.
    if _says_role(long_name) and role_of(name) in (None, "signal") and not axis_of(name).meaning:
        name = f"{name} {long_name}" if role_of(name) else long_name
    return f"{name} ({unit})" if unit else name
