"""Everything that a survey's rows depend on."""

import math
from dataclasses import dataclass

from spinfilter.control.design import make_task
from spinfilter.control.task import Task
from spinfilter.model.errors import InputError, require_count, require_positive
from spinfilter.model.goal import Goal
from spinfilter.model.noise import Noise
from spinfilter.model.register import MAX_FIELD, Register, Spin
from spinfilter.model.survey import Jobs
from spinfilter.model.units import exact_quantity
from spinfilter.model.version import VERSION
from spinfilter.survey.lattice import MAX_SEED, Sample, draw_sample, require_concentration
from spinfilter.survey.near_sites import HyperfineTable

MOST_SETTINGS = 400


@dataclass(frozen=True, kw_only=True)
class Search:
    """The gate wanted on each candidate, and the limits of `design`. This is sent to workers."""

    angle: float
    max_duration: float
    max_pulses: int
    min_spacing: float
    grid: float
    effort: float
    keep: str = "all"
    version: str = VERSION

    def __post_init__(self) -> None:
        # A task checks the limits, so that bad ones are refused before any worker starts.
        self.task(Register(1.0, spins=(Spin("any", 0.0, 1.0),)), "any")
        if self.least_angle < 1e-6:
            raise InputError("the angle must not be zero or a whole turn")

    @property
    def least_angle(self) -> float:
        """The angle from 0 to π that gives the same gate."""
        return Goal("any", self.angle).least_angle

    def task(self, register: Register, target: str) -> Task:
        """The design problem for one spin."""
        limits = {key: value for key, value in vars(self).items() if key != "version"}
        return make_task(register, target, **limits)


@dataclass(frozen=True, kw_only=True)
class SurveySetup(Jobs):
    """A survey without its number of centres, on which no row depends."""

    seed: int
    control: str
    nuclear_t2_star: float | None
    hyperfine_table: HyperfineTable | None
    search: Search

    def __post_init__(self) -> None:
        count = len(self.fields) * len(self.concentrations)
        require_count("the number of fields times concentrations", count, most=MOST_SETTINGS)
        require_count("seed", self.seed, least=0, most=MAX_SEED)
        for field in self.fields:
            require_positive("field", field, limit=MAX_FIELD, unit="T")
        for concentration in self.concentrations:
            require_concentration(concentration)
        Register(self.fields[0], self.control, noise=Noise(nuclear_t2_star=self.nuclear_t2_star))

    def sample(self, number: int) -> Sample:
        """The register of a job."""
        centre, setting = self.job(number)
        return draw_sample(
            setting.field,
            concentration=setting.concentration,
            seed=self.seed,
            centre=centre,
            control=self.control,
            nuclear_t2_star=self.nuclear_t2_star,
            hyperfine_table=self.hyperfine_table,
        )

    def described(self) -> dict[str, str]:
        """Each setting by name, as text that is equal only if the values are."""
        search, t2_star, table = self.search, self.nuclear_t2_star, self.hyperfine_table
        return {
            "version": search.version,
            "field": " | ".join(exact_quantity(f, "field") for f in self.fields),
            "concentration": " | ".join(exact_quantity(c, "fraction") for c in self.concentrations),
            "seed": str(self.seed),
            "control": self.control.replace(",", " to "),
            "nuclear_t2_star": "none" if t2_star is None else exact_quantity(t2_star, "time"),
            "hyperfine_table": table.label if table else "none",
            "angle": f"{math.degrees(search.angle):.13g} deg",
            "max_duration": exact_quantity(search.max_duration, "time"),
            "max_pulses": str(search.max_pulses),
            "min_spacing": exact_quantity(search.min_spacing, "time"),
            "grid": exact_quantity(search.grid, "time"),
            "effort": repr(float(search.effort)),
            "keep": search.keep,
        }
