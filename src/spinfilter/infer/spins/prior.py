"""Which spins a centre is expected to have, before any data."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.model.arrays import FloatArray, finite_array
from spinfilter.model.errors import InputError, choose, require_count, require_positive
from spinfilter.model.hosts import (
    HOSTS,
    NATURAL_ABUNDANCES,
    coupling_scale,
    element_of,
    spin_density,
)

_OUTSIDE_BATH = 20  # Spins that stand clear of the others. Weaker ones crowd into the bath.
# Labs pick centres for their strong spins, and contact terms make more than dipoles would. So there
# are this many further ones for each factor of e in the coupling.
_PICKED = 0.3
_FINER = 10  # Nuclei this many times weaker than those no longer add to a spin's line.
_DOPANT = 0.01  # The abundance of an isotope that is not the host's own.
# A search tries too many spins to find each one's errors, so it takes this area for them, in Hz².
# That is a well measured spin's, which keeps what noise alone can give out of the list.
_SEARCH_AREA = 2e4
# Past this σ in L both errors grow, or one false strong spin would be cheaper than two true ones.
_CLEAN = 0.05
_NOISY = 0.2  # In L. Under more noise than this, a wrong strong spin leaves no visible fault.
_TABLE_ERROR, _OFF_TABLE = 0.05, 0.2  # How far computed couplings are off, and how often further.
_MOST_SITES = 100_000
# Under an NV's symmetry a site has five others like it, or two if it lies on a mirror plane. This
# is the mean over those with couplings of 15 to 200 kHz.
_EQUIVALENT = 4.3
TWINS_APART = 1.0  # Hz. Their nuclei are taken to agree this closely.


def twins(spins: FloatArray) -> list[tuple[int, int]]:
    """The places of each spin that has the very couplings of an earlier one, and of that one."""
    first: dict[tuple[float, ...], int] = {}
    places = ((at, first.setdefault(tuple(spin), at)) for at, spin in enumerate(spins.tolist()))
    return [(at, earlier) for at, earlier in places if at != earlier]


@dataclass(frozen=True, eq=False)
class SpinPrior:
    """Spins as independent points in the plane of (a_par, a_perp), of which some are twins.

    Attributes:
        scale: There are scale/A spins with a coupling above A, Hz.
        twinned: The odds that a point is two nuclei, on equivalent sites.
        sites: Computed couplings, shaped (site, 2), to which the strong spins then keep.
        share: The centre's own abundance, over the one that `scale` stands for.
        noise: The usual σ of the data's points in L, if they state their scale.
    """

    scale: float
    twinned: float
    sites: FloatArray = field(default_factory=lambda: np.empty((0, 2)))
    share: float = 1.0
    noise: float = 0.0

    @classmethod
    def of(
        cls, host: str, isotope: str, abundance: float | None, sites: ArrayLike | None
    ) -> "SpinPrior":
        """From the keywords of `fit`."""
        elements = HOSTS[choose("host", host, HOSTS)]
        density = elements.get(element_of(isotope), sum(elements.values()))
        if abundance is None:
            is_own = element_of(isotope) in elements
            abundance = NATURAL_ABUNDANCES.get(isotope, _DOPANT) if is_own else _DOPANT
        require_positive("abundance", abundance, limit=1.0)
        prior = cls(coupling_scale(density * abundance, isotope), _EQUIVALENT * abundance / 2)
        if sites is None:
            return prior
        table = finite_array("sites", sites)
        if table.ndim != 2 or table.shape[1] != 2:
            raise InputError("sites must be pairs of a_par and a_perp, in Hz")
        require_count("the number of sites", len(table), most=_MOST_SITES)
        return replace(prior, sites=np.column_stack([table[:, 0], abs(table[:, 1])]))

    @property
    def core(self) -> float:
        """The coupling below which spins are the bath's, Hz."""
        return self.scale / _OUTSIDE_BATH

    @property
    def is_noisy(self) -> bool:
        """Whether the residual cannot tell a wrong centre from the right one."""
        return self.noise > _NOISY

    def density(self, spins: FloatArray, errors: FloatArray | float = 0.0) -> FloatArray:
        """Spins for each Hz², about couplings shaped (..., 2) that have these errors."""
        size = np.hypot(spins[..., 0], spins[..., 1])
        smooth = self.share * spin_density(spins[..., 0], spins[..., 1], self.scale, self.core)
        smooth += _PICKED / (np.pi * (size**2 + self.core**2))
        sizes = np.hypot(*self.sites.T)
        # At one distance, couplings differ twofold. So a table is complete above twice its least.
        reach = max(2 * sizes.min(initial=np.inf), self.core)
        if not (listed := sizes > reach).any():
            return smooth
        variances = np.square(errors)[..., None, :] if np.ndim(errors) else 0.0
        variances = variances + (_TABLE_ERROR * sizes[listed, None]) ** 2 * np.ones(2)
        apart = np.stack([spins[..., 0], abs(spins[..., 1])], -1)[..., None, :] - self.sites[listed]
        peaks = (np.exp(-(apart**2) / variances / 2) / np.sqrt(2 * np.pi * variances)).prod(axis=-1)
        # A table may list one of several equivalent sites, so only its shape is taken.
        rest = np.where(size > reach, _OFF_TABLE, 1.0) * smooth
        number = (1 - _OFF_TABLE) * self.share * self.scale / reach
        return np.asarray(rest + number * peaks.mean(axis=-1))

    def hidden(self, spins: FloatArray) -> FloatArray:
        """The further density of the bath's nuclei, which show only as part of another's line."""
        given = spins[..., 0], spins[..., 1], self.scale
        return spin_density(*given, self.core / _FINER) - spin_density(*given, self.core)

    def price(self, spins: FloatArray) -> float:
        """What these spins must gain in χ² to be worth listing."""
        area = _SEARCH_AREA * max(self.noise / _CLEAN, 1.0) ** 2
        return float(-2 * np.log(self.chances(spins, self.density(spins), area)).sum())

    def chances(self, spins: FloatArray, densities: FloatArray, area: float) -> FloatArray:
        """Each spin's prior for a cell of this area in Hz², of which a second twin needs none."""
        found = densities * area
        for at, _ in twins(spins):
            found[at] = self.twinned
        return found

    def having_seen(self, spins: FloatArray, faintest: float) -> "SpinPrior":
        """With the abundance learned from the spins found, if all above this a_perp would show.

        Centres are picked for their spins, and crystals are mislabelled. So the stated abundance
        is only the mean of an exponential prior.
        """
        expected = _OUTSIDE_BATH * 2 / np.pi * np.arctan2(self.core, faintest)
        return replace(self, share=(1 + len(spins)) / (1 + expected))


NATURAL = SpinPrior.of("diamond", "13C", None, None)
