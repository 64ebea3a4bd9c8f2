"""What the headings of a table of spins mean, in the notations that papers use."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from spinfilter.files.measured.cells import is_missing, is_word
from spinfilter.files.measured.names import plain
from spinfilter.files.measured.records import Records
from spinfilter.model.errors import InputError

# Each is matched against a heading in lower case, without unit, spaces or markup.
_KEYS = {
    "a_par": r"a(?:∥|‖|\|\|?|//|par|para|parallel|zz|z|l|ll)?|parallel|longitudinal",
    "a_perp": r"a(?:⊥|⟂|perp|perpendicular|bot|zx|xz|x)|b|perpendicular|transverse",
    "a_zy": r"a(?:zy|yz|y)",
    "t2_star": r"(?:nuclear)?t2n?(?:\*|∗|star|ast)n?|t(?:\*|∗)2",
    "name": r"(?:nuclear)?(?:spin|nucleus|name|label|qubit|carbon|id)(?:no|#|name|label|index)?"
    r"|no|nr|#|index",
    "isotope": r"isotope|species",
}
_ERROR = re.compile(r"error|err|uncertainty|unc|std|sigma|σ|δ|delta|±|\+-|^[du](?=a|b$)")
_UNIT = re.compile(r"(?<![a-z])(?:[kmg]?hz|[mnu]?s(?:ec)?|[km]?rad ?/? ?[mu]?s)(?![a-z])", re.I)
_MAGNITUDE = re.compile(r"^\|([^|]+)\|")
_TWO_PI = re.compile(r"2 ?[*×]? ?(?:π|\\?pi)(?: ?(?:[*×x·]|\\times|\\cdot))?")


class Heading(NamedTuple):
    """A key of a register's spin, "error" for that of the column before, or nothing; and a unit."""

    key: str
    unit: str


def heading_of(name: str) -> Heading:
    """What a heading names. A/2π in kHz, and A in 2π×kHz, are both frequencies in kHz."""
    text = _TWO_PI.sub(" ", _MAGNITUDE.sub(r"\1", plain(name)))
    units = _UNIT.findall(text)
    bare = re.sub(
        r"\bin\b|coupling|hyperfine|(?<!/)/(?!/)|[\s_^\\()\[\].,:]",
        "",
        _UNIT.sub(" ", text).casefold(),
    )
    stem = _ERROR.sub("", bare)
    key = next((key for key, pattern in _KEYS.items() if re.fullmatch(pattern, stem)), "")
    if stem != bare:
        key = f"{key}_error" if key else "error" * (not stem)
    return Heading(key, units[0].replace("mhz", "MHz") if units else "")


def _unit_in(remarks: Iterable[str]) -> str:
    """The one unit of frequency that a caption names, if it names one."""
    units = {unit for remark in remarks for unit in re.findall(r"\b[kM]?Hz\b", remark)}
    return units.pop() if len(units) == 1 else ""


def names_couplings(names: list[str]) -> bool:
    """Whether a row is the heading."""
    return {"a_par", "a_perp"} <= {heading_of(name).key for name in names}


def columns_of(records: Records, doubts: list[str]) -> dict[str, tuple[int, str]]:
    """The place and the unit of each quantity."""
    firsts = {row.cells[0] for row in records.grid.rows}
    named = len(firsts) == len(records.grid.rows) and all(map(is_word, firsts))
    # As with a decimal comma between commas, the names have moved out from under their heading.
    if named and not records.names[0] and heading_of(records.names[1]).key == "name":
        raise InputError("the rows have one value more than the heading")
    columns: dict[str, tuple[int, str]] = {}
    before = Heading("", "")
    has_names = any(heading_of(name).key == "name" for name in records.names)
    for index, name in enumerate(records.names):
        key, unit = heading = heading_of(name)
        filled = any(
            not is_missing(c) for _, cells in records.grid.rows for c in cells[index : index + 1]
        )
        if key == "error":
            key, unit = f"{before.key}_error", unit or before.unit
        if key == "a_par" and _MAGNITUDE.match(plain(name)):
            doubts.append(f"{name[:40]!r} has no signs, so check that of each spin's a_par.")
        if key == "name" and key in columns:
            key = ""
        if not key and not index and filled and not has_names:
            key = "name"
        if key in columns:
            raise InputError(
                f"{records.names[columns[key][0]][:40]!r} and {name[:40]!r} are both {key}"
            )
        if key and not key.startswith("_"):
            columns[key] = index, unit
        elif filled:
            doubts.append(f"column {index + 1} ({name[:40]!r}) was left out.")
        before = heading
    if not {"a_par", "a_perp"} <= columns.keys():
        raise InputError("the row of units does not fit the heading")
    for key, (index, unit) in columns.items():
        if key.startswith("a_") and not unit:
            own = columns.get(key.removesuffix("_error"), (0, ""))[1]
            columns[key] = index, own or _unit_in(records.grid.comments)
    return columns
