"""Random registers: an NV centre in diamond whose sites hold ¹³C by chance."""

import math
import re
from typing import NamedTuple

import numpy as np

from spinfilter.files.text import PathLike
from spinfilter.model.arrays import FloatArray, IntArray
from spinfilter.model.centres import CENTRES, is_nv
from spinfilter.model.errors import (
    InputError,
    choose,
    first_few,
    require_count,
    require_positive,
    warn_user,
)
from spinfilter.model.hosts import DIPOLE, NATURAL_ABUNDANCES
from spinfilter.model.noise import Bath, Noise
from spinfilter.model.quantities import (
    FieldStrength,
    Fraction,
    Length,
    Time,
    fraction,
    metres,
    seconds,
    tesla,
)
from spinfilter.model.register import MAX_SPINS, Register, Spin
from spinfilter.model.units import format_quantity
from spinfilter.survey import diamond
from spinfilter.survey.diamond import SITE_DENSITY
from spinfilter.survey.hyperfine_table import load_hyperfine_table
from spinfilter.survey.near_sites import HyperfineTable
from spinfilter.survey.spectators import spectators

NATURAL_ABUNDANCE = NATURAL_ABUNDANCES["13C"]
LEAST_CONCENTRATION = 1e-9
MAX_SEED = 2**63 - 1
# Closer than this, the electron's own extent and the contact term outweigh the point dipole.
DIPOLE_FAILS = 0.6e-9

_LISTED = 60
_LEAST_RADIUS = 0.8e-9


class Sample(NamedTuple):
    """A random register, with each spin's distance (m) and the origin of its couplings.

    An origin is "table", "dipole", or "dipole-near" where that formula cannot be trusted.
    """

    register: Register
    distances: tuple[float, ...]
    origins: tuple[str, ...]


def table_of(given: HyperfineTable | PathLike | None) -> HyperfineTable | None:
    """The table, read from its file if need be."""
    if given is None or isinstance(given, HyperfineTable):
        return given
    return load_hyperfine_table(given)


def random_register(
    field: FieldStrength,
    *,
    concentration: Fraction = NATURAL_ABUNDANCE,
    seed: int,
    centre: int | str = 0,
    radius: Length | None = None,
    control: str = "0,-1",
    nuclear_t2_star: Time | None = None,
    hyperfine_table: HyperfineTable | PathLike | None = None,
) -> Register:
    """An NV centre along [111] and along the field, with ¹³C on random sites of the lattice.

    Couplings are those of a point dipole at the vacancy. The spins within `radius` are listed as
    C1, C2, ... from the nearest on, and all others, out to infinity, make up the bath. The listed
    spins have their positions, and so their couplings to each other. Those that no gate can tell
    from another spin are marked as spectators.

    Args:
        field: T.
        concentration: The fraction of ¹³C, from 0 to 1.
        seed, centre: Together with the concentration, they alone fix the crystal. It is the one
            that `run_survey` gives this number. "NV-14N" or "NV-15N" gives centre 0 with its
            electron and its nitrogen, and "NV-14N,7" centre 7.
        radius: m. By default it holds 60 spins on average, and is at least 0.8 nm.
        nuclear_t2_star: s, to be stated in the register. It stands for the spins not listed.
        hyperfine_table: Computed couplings, which replace the point dipole's at their sites.

    Returns:
        The listed spins and the bath. The same arguments always give the same register.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.random_register(0.0403, seed=0, radius=1.5e-9)
        >>> len(register.spins), len(register.pairs.zz) > 0
        (20, True)
    """
    number, kind = _number_and_kind(centre)
    register, _, origins = draw_sample(
        tesla("field", field),
        concentration=fraction("concentration", concentration),
        seed=seed,
        centre=number,
        radius=metres("radius", radius),
        control=control,
        nuclear_t2_star=seconds("nuclear_t2_star", nuclear_t2_star),
        hyperfine_table=table_of(hyperfine_table),
        marked=True,
    )
    near = [name for name, o in zip(register.names, origins, strict=True) if o == "dipole-near"]
    if near:
        names = first_few(near, 6)
        warn_user(
            f"The point dipole fails within {DIPOLE_FAILS * 1e9:g} nm of the vacancy, so the"
            f" couplings of {names} are not realistic. A hyperfine table can supply them."
        )
    return register.with_centre(kind) if kind else register


def _number_and_kind(centre: int | str) -> tuple[int, str | None]:
    if not isinstance(centre, str):
        return centre, None
    parts = [part.strip() for part in centre.split(",")]
    numbers = [part for part in parts if re.fullmatch(r"[+-]?\d{1,30}", part)]
    kinds = [choose("centre", part, CENTRES) for part in parts if part not in numbers]
    if len(numbers) > 1 or len(kinds) > 1:
        raise InputError("`centre` must be a number, a name, or one of each, such as NV-14N,7")
    if kinds and not is_nv(CENTRES[kinds[0]].electron):
        raise InputError(f"the lattice is an NV centre's, not {kinds[0]}'s; give NV-14N or NV-15N")
    return int(numbers[0]) if numbers else 0, kinds[0] if kinds else None


def draw_sample(
    field: float,
    *,
    concentration: float,
    seed: int,
    centre: int,
    radius: float | None = None,
    control: str = "0,-1",
    nuclear_t2_star: float | None = None,
    hyperfine_table: HyperfineTable | None = None,
    marked: bool = False,
) -> Sample:
    """`random_register`, with what it knows about each spin in place of a warning.

    Args:
        marked: Mark the spectators. A survey does not, since its rows keep every listed spin.
    """
    require_concentration(concentration)
    require_count("seed", seed, least=0, most=MAX_SEED)
    require_count("centre", centre, least=0, most=MAX_SEED)
    usual = default_radius(concentration)
    radius = usual if radius is None else radius
    _require_radius(radius, concentration)
    # Past this, the spins are so many and so weak that their mean stands in for them.
    horizon = max(2 * radius, 2 * usual, hyperfine_table.reach if hyperfine_table else 0.0)
    sites = diamond.occupied_sites(concentration, horizon, (int(seed), int(centre)))
    distances, couplings = diamond.distances_of(sites), diamond.dipole_couplings(sites)
    origins = np.where(distances < DIPOLE_FAILS, "dipole-near", "dipole")
    listed = distances <= radius
    if hyperfine_table:
        computed = hyperfine_table.look_up(sites)
        known = ~np.isnan(computed[:, 0])
        couplings[known], origins[known] = computed[known], "table"
        # A spin that is stronger than any dipole outside the radius would distort the bath.
        listed |= known & (np.hypot(*couplings.T) * radius**3 > 2 * DIPOLE)
    idle = np.zeros(len(sites), dtype=bool)
    if marked:
        idle = spectators(couplings, diamond.positions_of(sites), concentration)
    source = (
        f"Random diamond with {format_quantity(concentration, 'fraction')} 13C: seed {seed},"
        f" centre {centre}, listed out to {radius * 1e9:.3g} nm. Point-dipole couplings"
        + (f", and a hyperfine table of {hyperfine_table.label}." if hyperfine_table else ".")
    )
    register = Register(
        tesla.stated(field),
        control,
        tuple(
            Spin(
                f"C{i + 1}",
                *couplings[i].tolist(),
                position=_position(sites[i]),
                spectator=bool(idle[i]),
            )
            for i in np.flatnonzero(listed)
        ),
        noise=Noise(nuclear_t2_star=nuclear_t2_star),
        bath=_fold(couplings[~listed], concentration, horizon) if concentration else None,
        source=source,
    )
    return Sample(register, tuple(distances[listed].tolist()), tuple(origins[listed].tolist()))


def _position(site: IntArray) -> tuple[float, float, float]:
    """To five decimals of an ångström, which keeps a saved register readable."""
    x, y, z = (round(value, 15) + 0.0 for value in diamond.positions_of(site).tolist())
    return x, y, z


def default_radius(concentration: float) -> float:
    """Out to where spins are listed, m."""
    return max(_LEAST_RADIUS, _radius_holding(_LISTED, concentration) if concentration else 0.0)


def require_concentration(concentration: float) -> None:
    """Refuse anything but zero, or a fraction from one in a billion to one."""
    require_positive("concentration", concentration, or_zero=True)
    if concentration > 1:
        raise InputError(
            f"concentration is {concentration:g}, but must be a fraction such as 0.011 (1.1%)"
        )
    if 0 < concentration < LEAST_CONCENTRATION:
        raise InputError(f"concentration must be 0, or at least {LEAST_CONCENTRATION:g}")


def _require_radius(radius: float, concentration: float) -> None:
    require_positive("radius", radius, limit=1e-5, unit="m", or_zero=True)
    # Short of the limit by ten standard deviations, so that no seed passes it.
    most = _radius_holding(0.9 * MAX_SPINS, concentration) if concentration else math.inf
    if radius > most:
        raise InputError(
            f"a radius of {radius * 1e9:g} nm lists too many spins;"
            f" the limit at this concentration is {math.floor(most * 1e11) / 100:g} nm"
        )


def _radius_holding(spins: float, concentration: float) -> float:
    return math.cbrt(3 * spins / (4 * math.pi * SITE_DENSITY * concentration))


def _fold(couplings: FloatArray, concentration: float, horizon: float) -> Bath:
    """The bath of these spins and of a continuum beyond `horizon`.

    A weak spin dephases the control in proportion to a_perp², at a frequency set by its a_par.
    So the width is the root mean square of a_par weighted by a_perp². Unweighted, the countless
    far spins would shrink it to zero.
    """
    a_par, a_perp = couplings.T
    spins = 4 * math.pi / 3 * horizon**3 * SITE_DENSITY * concentration
    edge = DIPOLE / horizon**3
    # Over all directions, ⟨a_perp²⟩ = 6/5 and ⟨a_perp²·a_par²⟩ = 24/35 in units of b/r³.
    power = math.fsum(a_perp**2) + 6 / 5 * spins * edge**2
    spread = math.fsum((a_perp * a_par) ** 2) + 24 / 35 * spins * edge**4 / 3
    return Bath(math.sqrt(power), math.sqrt(spread / power))
