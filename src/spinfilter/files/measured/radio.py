"""Sweeps of the radio frequency: how a file shows one, and what else such a sweep needs."""

import re

from spinfilter.files.measured.names import axis_of, words
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.table import Table
from spinfilter.model.errors import InputError, located
from spinfilter.model.units import Kind, parse_quantity, parse_unit

RADIO = "radio frequency"


def radio_unit(heading: str, source: Source) -> str | None:
    """The unit of an axis that holds radio frequencies, by the user's word or by its heading."""
    unit, given = axis_of(heading).unit or "", source.rf_frequency_in
    if re.search(r"\b(?:rf|radio)\b", words(heading)) and unit.endswith("Hz"):
        return given or unit
    # Beside other files, the option is not meant for those whose axis is plainly a time.
    if given is None or unit.endswith("s"):
        return None
    with located("`rf_frequency_in`"):
        parse_unit(given, "frequency")
    return given


def radio_settings(table: Table, source: Source) -> tuple[float, float]:
    """The half spacing in s and the Rabi frequency in Hz: as given, or else as the remarks say."""

    def setting(option: str, label: str, kind: Kind) -> float:
        if (given := source.stated(option, kind)) is not None:
            return given
        pattern = rf"{label}[ =:]+([\d.]+ ?[nuµμmkM]?(?:s|Hz))\b"
        found = {text for line in table.comments for text in re.findall(pattern, line[:500])}
        if len(found) != 1:
            raise InputError(f"sweeps the radio frequency, but has no {label}; give `{option}`")
        return parse_quantity(found.pop(), kind)

    half_spacing = setting("half_spacing", "half spacing", "time")
    return half_spacing, setting("rabi", "Rabi frequency", "frequency")
