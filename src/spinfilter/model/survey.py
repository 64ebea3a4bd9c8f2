"""The jobs of a survey, and the rows that they yield."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple


class Setting(NamedTuple):
    """One point of a sweep: a field in T, and a fraction of ¹³C."""

    field: float
    concentration: float


class Row(NamedTuple):
    """One candidate and its two gates, in SI. A survey of format 1 has its fidelities as scores."""

    spin: str
    distance: float
    a_par: float
    a_perp: float
    origin: str
    cpmg_fidelity: float
    cpmg_pulses: int
    cpmg_duration: float
    sliced_fidelity: float
    sliced_pulses: int
    sliced_duration: float
    cpmg_score: float
    sliced_score: float


class Maker(NamedTuple):
    """The format of a survey's file, and the version of spinfilter that computed its rows."""

    format: int
    version: str


@dataclass(frozen=True, kw_only=True)
class Jobs:
    """Any number of centres at each field and concentration.

    Jobs are numbered centre by centre, so that more centres only add jobs at the end, and an
    unfinished survey covers all its settings evenly.
    """

    fields: tuple[float, ...]
    concentrations: tuple[float, ...]

    @property
    def settings(self) -> list[Setting]:
        """Every field at every concentration."""
        return [Setting(f, c) for c, f in product(self.concentrations, self.fields)]

    def job(self, number: int) -> tuple[int, Setting]:
        """The centre and setting of a job."""
        rest, field = divmod(number, len(self.fields))
        centre, concentration = divmod(rest, len(self.concentrations))
        return centre, Setting(self.fields[field], self.concentrations[concentration])

    def number(self, centre: int, setting: Setting) -> int:
        """The inverse of `job`. A setting outside the sweep is a ValueError."""
        row = centre * len(self.concentrations) + self.concentrations.index(setting.concentration)
        return row * len(self.fields) + self.fields.index(setting.field)
