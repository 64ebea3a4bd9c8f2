"""What the settings beside an array say of it: its unit, and the number of pulses."""

import re

from spinfilter.files.measured.contents import Contents, join
from spinfilter.files.measured.pulse_counts import pulses_in

# Where an array's unit may stand, from its group.
_UNIT_PATHS = ("{}/units", "{}/unit", "{}-units", "{}_units", "{}_unit", "units/{}")


def split_path(path: str) -> tuple[str, str]:
    """The group and the name. "tau/values" is the array tau, with its settings beside it."""
    group, _, name = re.sub(r"/values?$", "", path).rpartition("/")
    return group, name


def heading_of(contents: Contents, path: str) -> str:
    """The array's name with any unit, as a column's heading would have it."""
    group, name = split_path(path)
    if re.fullmatch(r"arr_\d+|\d*", name):
        return ""
    places = (join(group, form.format(name)) for form in _UNIT_PATHS)
    unit = next((contents.settings[place] for place in places if place in contents.settings), "")
    return f"{name} ({unit})" if unit else name


def pulses_of(contents: Contents, path: str) -> int | None:
    """The one count in the settings or the name of the nearest group that states any."""
    while True:
        near = (n for key, n in contents.pulses.items() if not path or key.startswith(f"{path}/"))
        counts = set[int]().union(*near)
        counts = counts or pulses_in([split_path(path)[1]], headings=True)
        if counts or not path:
            return counts.pop() if len(counts) == 1 else None
        path = path.rpartition("/")[0]
