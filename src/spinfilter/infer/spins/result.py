"""What a fit returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from spinfilter.infer.dips import Dip
from spinfilter.infer.spins.alternatives import Verdict
from spinfilter.model.arrays import FloatArray
from spinfilter.model.display import abridged, summarised
from spinfilter.model.measurement import Trace
from spinfilter.model.noise import GaussianLineNoise
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import COUPLING_COLUMNS, Register


@dataclass(frozen=True, kw_only=True)
class FittedSpin:
    """One spin of the fitted model.

    Attributes:
        a_par, a_perp: Hz, along and across the field. If that is tilted, the register has them in
            the centre's axes instead.
        a_par_error, a_perp_error: One standard deviation, Hz, with the field's share included.
        probability: That the centre has one spin with this frequency, and this a_perp to 30 %.
        verdict: "confident" from a probability of 0.95; "held" at the user's values; or else the
            largest doubt. It could be noise ("faint"), the "bath", an "alias" of other couplings, a
            "duplicate" of its neighbour or an unresolved "pair". Or the model fails around its dips
            ("misfit"), or the data leave its a_perp open ("loose"). Or its dips may be those of the
            centre's own "nitrogen", of another "isotope", or a false "harmonic" of real pulses.
        error_correlations: Of the field with a_par and with a_perp, and of a_par with a_perp.
    """

    name: str
    a_par: float
    a_perp: float
    a_par_error: float
    a_perp_error: float
    verdict: Verdict
    error_correlations: tuple[float, float, float] = (0.0, 0.0, 0.0)
    probability: float = 1.0

    @property
    def confident(self) -> bool:
        """Whether the spin may be used as a qubit."""
        return self.verdict in ("confident", "held")


@summarised("trace.label pulses rms noise decay_time:time")
@dataclass(frozen=True, kw_only=True, eq=False)
class FittedTrace:
    """One trace with its model, offset + contrast·exp(−(duration/decay_time)^decay_exponent)·L.

    Attributes:
        pulses: Its pulse count, or the greatest if that was swept.
        model: At each point, with all spins. This and the next five are in the signal's units.
        rms: Of the signal less the model.
        register_rms: The same with L from the register alone, as `spectrum` computes it.
        noise: The scatter from point to point.
        decay_time: A length of the whole sequence, s. None if there is no decay.
        dips: The model's dips, with the spins that make them.
    """

    trace: Trace
    pulses: int
    model: FloatArray
    rms: float
    register_rms: float
    noise: float
    offset: float
    contrast: float
    decay_time: float | None
    decay_exponent: float
    dips: tuple[Dip, ...]
    # By each spin's name, the model with that spin alone. Only a figure needs it.
    _alone: Callable[[], dict[str, FloatArray]] = field(default=dict, repr=False)


@abridged
@dataclass(frozen=True, kw_only=True)
class Rival:
    """Something that explains dips better than the spins looked for, or as well.

    Attributes:
        kind: The centre's own "nitrogen" in a tilted field, another isotope's "line", or the
            false harmonics of real "pulses".
        won: Whether it is part of the model. If not, it lowers the disputed spins' probability.
        isotope: Of the nitrogen or the line. For pulses it is "14N" if that detunes them.
        tilt, tilt_error, a_par, quadrupole: The field's angle to the centre's axis and its standard
            deviation, rad, and the nitrogen's constants, Hz.
        line: The other isotope as noise on the control.
        pulse, phases: Pulses that would make these harmonics. Others may do as well.
    """

    kind: Literal["nitrogen", "line", "pulses"]
    won: bool = True
    isotope: str | None = None
    tilt: float | None = None
    tilt_error: float | None = None
    a_par: float | None = None
    quadrupole: float | None = None
    line: GaussianLineNoise | None = None
    pulse: Pulse | None = None
    phases: str | None = None


@summarised(
    "register.field:field register.field_error:field spins traces cause",
    spins=f"name {COUPLING_COLUMNS} probability verdict",
    traces="trace.label pulses rms noise",
    rivals="kind won isotope",
)
@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """Spins found in measured traces.

    Attributes:
        register: The spins, with the doubtful ones marked, the refined field, a bath that stands
            for all others, and any rival that a register can hold.
        spins: Every spin of the model, the confident first, each group by falling a_perp.
        delay, delay_error: What was added to every half spacing, and its standard deviation, s.
        cause: A likely mistake in the description of the experiment, if one was found.
        rivals: What makes dips besides the spins, or may make theirs.
    """

    register: Register
    spins: tuple[FittedSpin, ...]
    traces: tuple[FittedTrace, ...]
    delay: float
    delay_error: float
    cause: str | None
    warnings: tuple[str, ...]
    rivals: tuple[Rival, ...] = ()

    @property
    def rms(self) -> tuple[float, ...]:
        """Each trace's residual, in the units of its signal."""
        return tuple(trace.rms for trace in self.traces)
