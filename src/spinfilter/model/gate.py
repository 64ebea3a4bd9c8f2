"""A gate: what to play, what it should do, and how well it does it."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, replace

from spinfilter.model.arrays import FloatArray
from spinfilter.model.checked import public_value
from spinfilter.model.ddrf import require_clear
from spinfilter.model.devices import DEVICES, device_name
from spinfilter.model.display import Rows, abridged, summarised
from spinfilter.model.errors import (
    InputError,
    require_choice,
    require_count,
    require_finite,
    require_positive,
)
from spinfilter.model.held import Held, Many, Radians, Seconds, default, hold
from spinfilter.model.phases import PATTERNS
from spinfilter.model.program import RfSegment
from spinfilter.model.pulse import Pulse
from spinfilter.model.quantities import Time, radians, rotation_angle, seconds
from spinfilter.model.register import Register
from spinfilter.model.sequence import MAX_PULSES, Sequence
from spinfilter.model.setup import NO_SETUP, Setup


@public_value()
class Rotation:
    """T± = Rz(nuclear_phase)·exp(∓i·angle·σ_axis/2) on one nucleus, in its dressed frame.

    σ_axis = cos(axis)·σx − sin(axis)·σy, and ± is the level in which the control starts.
    An unconditional rotation takes the upper sign for both. All angles are in rad.
    """

    target: str
    angle: Radians
    axis: Radians
    nuclear_phase: Radians
    conditional: bool = True

    def __post_init__(self) -> None:
        hold(self, angle=rotation_angle, axis=radians, nuclear_phase=radians)
        for name in ("angle", "axis", "nuclear_phase"):
            require_finite(name, getattr(self, name), limit=1e9, unit="rad")


@abridged
@dataclass(frozen=True, kw_only=True)
class Budget:
    """Where a gate's error 1 − F comes from. The lines add up to it.

    Each line is the fidelity lost when that effect joins the ones above it. None is negative.

    Attributes:
        target_rotation: The target alone, with the timings before they were rounded.
        grid: Rounding to the timing grid.
        crosstalk: (name, error) for each other spin, the costliest first.
        nuclear_dephasing: The register's nuclear_t2_star.
        uncertainty: Its errors, alternatives and unseen nuclei.
        bath: Its unresolved bath.
        control_noise: Its noise on the control.
        pulses: Finite pulses and their errors.
        further: (name, error) for each other effect that is there, such as "couplings".
        unknowns: (name, error) for what `uncertainty` is mostly made of, the costliest first.
    """

    target_rotation: float
    grid: float
    crosstalk: tuple[tuple[str, float], ...]
    nuclear_dephasing: float
    uncertainty: float
    bath: float
    control_noise: float
    pulses: float
    further: tuple[tuple[str, float], ...] = ()
    unknowns: tuple[tuple[str, float], ...] = ()

    @property
    def lines(self) -> dict[str, float]:
        """Each line by name, with the crosstalk summed."""
        lines = {
            name: value for name, value in vars(self).items() if name not in ("further", "unknowns")
        }
        lines["crosstalk"] = sum(error for _, error in self.crosstalk)
        # The effects are listed in the order in which they join, and real pulses come last.
        del lines["pulses"]
        return lines | dict(self.further) | {"pulses": self.pulses}


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """What the filter picture expects the first target to do.

    Attributes:
        regime: "weak", "intermediate" or "strong", or "uncoupled".
        angle: The conditional rotation, rad.
        validity: How far to trust it, in words.
    """

    regime: str
    angle: float
    validity: str


@public_value(kw_only=True)
class SearchLimits:
    """The limits that `design` was given, under their names there. `retune` keeps to them."""

    max_duration: Seconds
    max_pulses: int
    min_spacing: Seconds
    phases: str | None = None

    def __post_init__(self) -> None:
        hold(self, max_duration=seconds, min_spacing=seconds)
        require_positive("max_duration", self.max_duration, limit=1.0, unit="s")
        require_count("max_pulses", self.max_pulses, least=2, most=MAX_PULSES)
        require_positive("min_spacing", self.min_spacing, limit=1.0, unit="s", or_zero=True)
        if self.phases is not None:
            require_choice("phase pattern", self.phases, PATTERNS)


def _budget_rows(gate: "Gate") -> Rows:
    lines = gate.budget.lines if gate.budget else {}
    lines |= {"flips of kept spins": gate.fidelity - gate.score}
    return ["cause", "error"], [[name, f"{error:.1e}"] for name, error in lines.items() if error]


@summarised(
    "targets angle:angle family sequence.pulses duration:time fidelity score score_interval",
    budget=_budget_rows,
)
@public_value()
class Gate:
    """A pulse sequence with the rotations that it makes.

    `target`, `angle`, `axis` and `nuclear_phase` are those of the first rotation.

    Attributes:
        fidelity: Average gate fidelity on control and targets, under all that `register` states.
        control_phase: The phase that the control's second level gains on its first, rad.
        family: The search that found it.
        grid: The timing grid it was designed on, s.
        device: The name of the pulse generator it was designed for, if any.
        pulse: The real pulses that `fidelity` assumes, or None for instantaneous ones.
        warnings: What to know before trusting it.
        rf: The radio frequency that is played between the pulses.
        flips: For each other spin, the probability that the gate flips it.
        phase_shifts: For each other spin, the z rotation that the gate gives it, rad.
        keep: The spins whose flips count against `score`, or None for all of them.
        score_error: How far `score` may be from its exact value on `register`, where it comes
            from a sampled simulation. One standard deviation.
        setup: The lab that it was made for. Its pulse and device follow `pulse` and `device`,
            so use `evaluate` to give a gate another.
        limits: Those of the search that found it, if one did.
        score_interval: If `register` states errors or alternatives, `score` is the mean over them,
            and this holds the score on the true centre nine times in ten.
    """

    sequence: Sequence
    rotations: Many[Rotation]
    _: KW_ONLY
    fidelity: float
    control_phase: Radians = default(0.0)
    family: str = "given"
    grid: Held[Time | None, float | None] = default(None)
    device: str | None = None
    pulse: Pulse | None = None
    register: Register | None = None
    budget: Budget | None = None
    prediction: Prediction | None = None
    warnings: Many[str] = default(())
    rf: Many[RfSegment] = default(())
    flips: dict[str, float] = field(default_factory=dict, hash=False)
    phase_shifts: dict[str, float] = field(default_factory=dict, hash=False)
    keep: Held[Iterable[str] | None, tuple[str, ...] | None] = default(None)
    score_error: float = 0.0
    setup: Setup = NO_SETUP
    limits: SearchLimits | None = None
    score_interval: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        hold(self, control_phase=radians, grid=seconds)
        targets = [rotation.target for rotation in self.rotations]
        if not targets or len(set(targets)) < len(targets):
            raise InputError("a gate needs one target or more, each named once")
        require_clear(self.rf, self.sequence, self.pulse.width if self.pulse else 0.0)
        device = self.setup.device
        if device_name(device) != self.device:
            device = DEVICES.get(self.device or "")
        object.__setattr__(self, "setup", replace(self.setup, pulse=self.pulse, device=device))

    @property
    def kept_flips(self) -> dict[str, float]:
        """`flips`, for the kept spins alone."""
        return {name: p for name, p in self.flips.items() if self.keep is None or name in self.keep}

    @property
    def score(self) -> float:
        """The fidelity less the kept spins' flips, by which gates are ranked."""
        return self.fidelity - sum(self.kept_flips.values())

    @property
    def targets(self) -> tuple[str, ...]:
        """The names of all rotated spins."""
        return tuple(rotation.target for rotation in self.rotations)

    @property
    def target(self) -> str:
        """The name of the rotated spin."""
        return self.rotations[0].target

    @property
    def angle(self) -> float:
        """The rotation angle, rad."""
        return self.rotations[0].angle

    @property
    def axis(self) -> float:
        """The axis, from the dressed x towards −y, rad."""
        return self.rotations[0].axis

    @property
    def nuclear_phase(self) -> float:
        """The z rotation that follows the gate, to be tracked in software, rad."""
        return self.rotations[0].nuclear_phase

    @property
    def duration(self) -> float:
        """From the start of the first wait to the end of the last, s."""
        return self.sequence.duration

    @property
    def pulse_times(self) -> FloatArray:
        """The pulses' centres, s."""
        return self.sequence.pulse_times
