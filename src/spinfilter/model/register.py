"""A control spin, the nuclei around it, and the frame in which each nucleus is described."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import KW_ONLY, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

import numpy as np

from spinfilter.model.arrays import FloatArray, IntArray, read_only
from spinfilter.model.centres import centre_named, is_nv
from spinfilter.model.checked import public_value
from spinfilter.model.couplings import Coupling, Pairs, check_couplings, find_pairs
from spinfilter.model.display import summarised
from spinfilter.model.electron import CONTROLS as CONTROLS
from spinfilter.model.electron import (
    Electron,
    control_levels,
    control_name,
    levels_of,
    usual_electron,
    with_decays,
)
from spinfilter.model.errors import (
    InputError,
    choose,
    require_count,
    require_finite,
    require_positive,
)
from spinfilter.model.held import Many, Radians, Tesla, default, hold
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.noise import MAX_FREQUENCY, Bath, Noise, NoiseSpectrum, shift_of
from spinfilter.model.population import Alternative, Unseen, check_alternatives
from spinfilter.model.quantities import Values, hertz, radians, tesla
from spinfilter.model.spin import Spin as Spin
from spinfilter.model.units import format_quantity

if TYPE_CHECKING:
    from spinfilter.reduce.nuclei import Nuclei

MAX_SPINS = 10_000
MAX_FIELD = 100.0
# A dressed coupling below this, in Hz, is a rounding error.
NO_COUPLING = 5e-7
# In an aligned field, a spin's own Larmor frequency is within this share of the field's.
_USUAL_SHIFT = 1e-3

COUPLING_COLUMNS = "a_par:frequency a_par_error:frequency a_perp:frequency a_perp_error:frequency"

Regime = Literal["uncoupled", "weak", "intermediate", "strong"]


class Dressed(NamedTuple):
    """One nucleus in its dressed frame: H/h = frequency·Iz + (coupling·Ix + parallel·Iz)·s_z.

    Attributes:
        frequency, coupling: The paper's ω/2π and A/2π, Hz.
        parallel: The part that the filter drops and exact evolution keeps, Hz.
        precession: The precession frequency for each of the control's two levels, Hz.
        regime: Which filter applies, from the hyperfine field across the applied one.
    """

    frequency: float
    coupling: float
    parallel: float
    precession: tuple[float, float]
    regime: Regime


@summarised(
    "field:field field_error:field control spins couplings bath.coupling:frequency",
    spins=f"name isotope {COUPLING_COLUMNS} t2_star:time doubtful spectator",
)
@public_value()
class Register:
    """A control spin and its nuclei in a field.

    Attributes:
        field: T.
        control: The two levels that the pulses swap: "0,-1", "0,+1", "-1,+1" or "1/2". With an
            `electron` they may be any two, such as "+1/2,+3/2".
        couplings: Those between nuclei that are listed. `pairs` adds the ones from positions.
        field_error: One standard deviation, T.
        field_tilt: The field's angle to the centre's axis, towards x, rad. With no `electron`, it
            acts on an NV centre's own nitrogen alone.
        electron: The whole spin of which the control is two levels. Where an effect needs it and
            it is None, it is taken as an NV centre's, or as a free electron for the control "1/2".
        source: Free text on where the numbers came from.
        alternatives, unseen: What else a fit found that the centre may be, and the nuclei that it
            could not have seen. Gates allow for both.
    """

    field: Tesla
    control: str = "0,-1"
    spins: Many[Spin] = default(())
    _: KW_ONLY
    noise: Noise = Noise()
    bath: Bath | None = None
    couplings: Many[Coupling] = default(())
    field_error: Tesla = default(0.0)
    field_tilt: Radians = default(0.0)
    source: str = ""
    electron: Electron | None = None
    alternatives: Many[Alternative] = default(())
    unseen: Unseen | None = None

    def __post_init__(self) -> None:
        hold(self, field=tesla, field_error=tesla, field_tilt=radians)
        require_finite("field", self.field, limit=MAX_FIELD, unit="T")
        require_positive("field_error", self.field_error, limit=MAX_FIELD, unit="T", or_zero=True)
        require_positive("field_tilt", self.field_tilt, limit=math.pi / 2, unit="rad", or_zero=True)
        object.__setattr__(self, "control", control_name(self.control))
        self._check_electron()
        require_count("the number of spins", len(self.spins), least=0, most=MAX_SPINS)
        for name, count in Counter(self.names).items():
            if count > 1:
                raise InputError(f"the name {name!r} is given to {count} spins")
        check_couplings(self.spins, self.couplings)
        check_alternatives(self.alternatives)

    def _check_electron(self) -> None:
        usual = usual_electron(self.control)
        if self.electron is None and max(map(abs, self.levels)) > usual.spin:
            raise InputError(f"control: {self.control} needs the centre, or its electron")
        levels_of("control", self.control, (self.electron or usual).spin)
        for spin in (s for s in self.spins if s.hyperfine_tensor and self.electron is None):
            raise InputError(f"the hyperfine_tensor of {spin.name} needs the centre's electron")

    def with_centre(self, centre: str, *, control: str | None = None) -> "Register":
        """The register with the electron and the own nucleus of a known centre, such as "NV-14N".

        That nucleus is called N, and takes the place of a spin of that name. Stated decay times
        of the electron stay.

        Args:
            control: Two of that electron's levels, such as "+1/2,+3/2", in place of its own.

        Examples:
            >>> import spinfilter as sf
            >>> nv = sf.Register("403.4 G").with_centre("NV-14N")
            >>> [round(f / 1e3) for f in nv.dressed("N").precession]
            [4820, 6991]
        """
        electron, own = centre_named(centre, self.field_tilt)
        spins = {spin.name: spin for spin in (*self.spins, own) if spin}
        electron, control = with_decays(electron, self.electron), control or self.control
        return replace(self, control=control, electron=electron, spins=spins.values())

    @classmethod
    def from_paper(cls, frequency: Values, coupling: Values, *, control: str = "-1,+1") -> Self:
        """The paper's model, H/h = frequency·Iz + m·coupling·Ix, from its ω/2π and A/2π in Hz.

        Lists give several nuclei, named C1, C2 and so on. The field is the one in which the first
        is a ¹³C, and each other frequency gets its own γ.

        Examples:
            >>> import spinfilter as sf
            >>> spin = sf.Register.from_paper("1 MHz", "60 kHz").dressed("C1")
            >>> round(spin.frequency), round(spin.coupling)
            (1000000, 60000)
        """
        given = hertz.values("frequency", frequency), hertz.values("coupling", coupling)
        frequencies, couplings = (np.ravel(each).tolist() for each in given)
        count = max(len(frequencies), len(couplings))
        if not count or {len(frequencies), len(couplings)} - {1, count}:
            raise InputError("give one frequency and one coupling, or one for each nucleus")
        for each in frequencies:
            require_positive("frequency", each, limit=MAX_FREQUENCY, unit="Hz")
        field, spins = frequencies[0] / ISOTOPES["13C"].gamma, []
        for number, (own, across) in enumerate(np.broadcast(frequencies, couplings), 1):
            spin = Spin(f"C{number}", 0.0, across)
            is_carbon = own == frequencies[0]
            spins.append(spin if is_carbon else replace(spin, isotope="custom", gamma=own / field))
        return cls(tesla.stated(field), control, spins)

    @property
    def names(self) -> tuple[str, ...]:
        """The spins' names, in order."""
        return tuple(spin.name for spin in self.spins)

    @property
    def levels(self) -> tuple[float, float]:
        """m of the control's two levels. The first has s_z = +1."""
        return control_levels(self.control)

    def index(self, name: str) -> int:
        """Where the spin called `name` stands in `spins`."""
        return self._indices[name if name in self._indices else choose("spin", name, self.names)]

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    def only(self, names: Iterable[str]) -> "Register":
        """The register with these spins alone, in this order, and the couplings among them.

        It has no `alternatives`, and nothing `unseen`.
        """
        spins = tuple(self.spins[self.index(name)] for name in names)
        kept = {spin.name for spin in spins}
        couplings = tuple(c for c in self.couplings if kept.issuperset(c.spins))
        return replace(self, spins=spins, couplings=couplings, alternatives=(), unseen=None)

    def dressed(self, name: str) -> Dressed:
        """The spin called `name`, in its dressed frame."""
        return self._nuclei.dressed(self.index(name))

    @cached_property
    def _nuclei(self) -> "Nuclei":
        # The reduction lies above this layer. Asking it keeps these views true to every prediction.
        from spinfilter.reduce import reduce

        return reduce(self).nuclei

    @property
    def undressed_vectors(self) -> FloatArray:
        """`vectors` in the laboratory's frame, or for a driven spin in that of its drive."""
        return self._nuclei.undressed

    @property
    def vectors(self) -> FloatArray:
        """Dressed-frame precession vectors in Hz, shaped (spin, control level, x or z)."""
        return self._nuclei.vectors

    @cached_property
    def dimensions(self) -> IntArray:
        """2I + 1 of each spin."""
        return read_only(np.array([spin.dimension for spin in self.spins], dtype=np.int64))

    @property
    def frames(self) -> FloatArray:
        """Each spin's dressed x, y and z as rows, shaped (spin, 3, 3).

        They are given in the laboratory's frame: z along the field, x along that spin's a_perp.
        """
        return self._nuclei.frames

    @cached_property
    def pairs(self) -> Pairs:
        """All couplings between nuclei that are in force, listed or from positions."""
        return Pairs._make(map(read_only, find_pairs(self.spins, self.couplings)))

    @cached_property
    def nuclear_shifts(self) -> FloatArray:
        """σ of each spin's static shift in Hz, from its own T₂* or else the register's."""
        times = (spin.t2_star or self.noise.nuclear_t2_star for spin in self.spins)
        return read_only(np.array([shift_of(time) for time in times]))

    @cached_property
    def shortest_t2_star(self) -> float:
        """The least T₂* of the spins that pulses can turn, s. Infinite if none has one."""
        turned = (s for s, x in zip(self.spins, self.vectors[:, 0, 0], strict=True) if x)
        times = (spin.t2_star or self.noise.nuclear_t2_star or math.inf for spin in turned)
        return min(times, default=math.inf)

    @property
    def control_spectra(self) -> tuple[NoiseSpectrum, ...]:
        """All classical noise on the control, with the bath as a line at its Larmor frequency."""
        if self.bath is None:
            return self.noise.control
        return (*self.noise.control, self.bath.line(self.field, self.levels))

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        """Where this register asks for more than the model holds."""
        found = []
        # Without a_perp, a quadrupole term is the same for both levels and changes nothing.
        turning = np.flatnonzero((self.dimensions > 2) & (self.vectors[:, 0, 0] > NO_COUPLING))
        if any(at not in self._nuclei.matrices for at in turning):
            found.append("Nuclei with I > 1/2 are modelled without their quadrupole terms.")
        worst = max(self.spins, key=lambda spin: abs(spin.larmor_shift), default=None)
        if worst and abs(worst.larmor_shift) > _USUAL_SHIFT * abs(worst.zeeman(self.field)):
            shift = format_quantity(abs(worst.larmor_shift), "frequency", 3)
            found.append(
                f"The Larmor frequency of {worst.name} is {shift} from the field's, which the bath"
                " follows. Check the field, and the order of the spin's two frequencies."
            )
        for spin in (spin for spin in self.spins if spin.rabi):
            found.append(f"The drive on {spin.name} is taken to leave all other nuclei alone.")
            dropped = max(spin.rabi, abs(spin.a_perp))
            if dropped > 0.1 * abs(spin.gyromagnetic_ratio * self.field):
                found.append(
                    f"The rotating-wave approximation fails for {spin.name}: its rabi and a_perp"
                    " should be under a tenth of its Larmor frequency."
                )
        return tuple(found)


def may_be_nv(register: Register) -> bool:
    """Whether its electron, stated or not, may be an NV centre's, which has a nitrogen."""
    return is_nv(register.electron or usual_electron(register.control))
