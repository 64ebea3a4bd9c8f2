"""What a fit returns."""

from dataclasses import dataclass

from spinfilter.model.arrays import FloatArray
from spinfilter.model.measurement import Trace
from spinfilter.model.register import Register
from spinfilter.sensing.dips import Dip
from spinfilter.sensing.spins.verdict import Verdict


@dataclass(frozen=True, kw_only=True)
class FittedSpin:
    """One spin of the fitted model.

    Attributes:
        a_par, a_perp: Hz.
        a_par_error, a_perp_error: One standard deviation, Hz, with the field's share included.
        verdict: "confident"; "held" at the user's values; or the doubt that remains. It could be
            noise ("faint"), the "bath", an "alias" of other couplings, a "duplicate" of its
            neighbour or an unresolved "pair". Or the model fails around its dips ("misfit"), or
            the data leave its a_perp open ("loose").
    """

    name: str
    a_par: float
    a_perp: float
    a_par_error: float
    a_perp_error: float
    verdict: Verdict

    @property
    def confident(self) -> bool:
        """Whether the spin is in the register."""
        return self.verdict in ("confident", "held")


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedTrace:
    """One trace with its model, offset + contrast·exp(−(duration/decay_time)^decay_exponent)·L.

    Attributes:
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


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """Spins found in measured traces.

    Attributes:
        register: The confident spins, the refined field, and a bath that stands for all others.
        spins: Every spin of the model, the confident first, each group by falling a_perp.
        delay, delay_error: What was added to every half spacing, and its standard deviation, s.
        cause: A likely mistake in the description of the experiment, if one was found.
    """

    register: Register
    spins: tuple[FittedSpin, ...]
    traces: tuple[FittedTrace, ...]
    delay: float
    delay_error: float
    cause: str | None
    warnings: tuple[str, ...]

    @property
    def rms(self) -> tuple[float, ...]:
        """Each trace's residual, in the units of its signal."""
        return tuple(trace.rms for trace in self.traces)
