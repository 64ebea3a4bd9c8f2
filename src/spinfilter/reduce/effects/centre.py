"""What the electron's other levels, a tilted field and quadrupoles do to the nuclei."""

import math
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np

from spinfilter.model.arrays import ComplexArray
from spinfilter.model.centres import completed_nitrogen
from spinfilter.model.couplings import Pairs
from spinfilter.model.errors import InputError
from spinfilter.model.spin import Spin
from spinfilter.model.train import Train
from spinfilter.reduce.centre import Centre, dressed_levels
from spinfilter.reduce.effect import Effect
from spinfilter.reduce.operators import m_values
from spinfilter.reduce.own import Own, own_nucleus

# A weaker coupling turns a spin by under 0.01 rad in 10 ms, Hz.
_FAINT = 0.1
_MOST_PAIRS = 200
# An error of the amplitude this large can move the signal of some hundred pulses by 0.005.
_UNEVEN = 1e-3


class FullHamiltonian(Effect):
    """Whole hyperfine tensors, quadrupoles, and the field's tilt."""

    name = "the full Hamiltonian"

    def is_stated(self) -> bool:
        return bool(self.register.field_tilt) or any(map(_has_more, self.register.spins))

    def check(self) -> None:
        self._levels  # noqa: B018 (it raises where the levels cannot be told apart)

    def levels(self) -> dict[int, Own]:
        # A register that `check` refuses can still be listed and saved.
        with suppress(InputError):
            return self._levels
        return {}

    def remarks(self, train: Train | None) -> list[str]:
        return self._remarks

    @cached_property
    def _remarks(self) -> list[str]:
        if self.register.field_tilt and not (self.register.electron or self._nitrogen):
            return [
                "With no electron stated, the field's tilt acts only on an NV centre's own"
                ' nitrogen, which is not listed. State the centre, such as centre = "NV-14N".'
            ]
        drives = (own for own in self.levels().values() if self.setup.pulse)
        uneven = [(abs(o.drive - np.eye(len(o.drive))).max(), o.spin.name) for o in drives]
        if (worst := max(uneven, default=(0, "")))[0] < _UNEVEN:
            return []
        return [
            f"The electron's levels are so close that a pulse's strength depends on the state of"
            f" {worst[1]}, by {worst[0]:.1%}. That is counted in part, and grows in long trains."
        ]

    @cached_property
    def _levels(self) -> dict[int, Own]:
        register, centre = self.register, Centre.of(self.register)
        # With no electron stated, couplings are along and across the field, wherever that points.
        axes = centre if register.electron else centre._replace(tilt=0.0)
        spins = enumerate(register.spins)
        found = {at: s for at, s in spins if _has_more(s) or (axes.tilt and not s.rabi)}
        levels = {at: own_nucleus(axes, spin) for at, spin in found.items()}
        return levels | {at: own_nucleus(centre, spin) for at, spin in self._nitrogen.items()}

    @cached_property
    def _nitrogen(self) -> dict[int, Spin]:
        """The own nitrogen in full, by its place, where a tilt comes without an electron."""
        register = self.register
        if register.electron or not register.field_tilt:
            return {}
        for at, spin in enumerate(register.spins):
            if not spin.rabi and (whole := completed_nitrogen(spin)):
                if register.levels[0] % 1:
                    raise InputError("a tilted field needs the electron, unless that is an NV's")
                return {at: whole}
        return {}


class MediatedCouplings(Effect):
    """Two nuclei that both mix the electron's levels are coupled by it, differently in each."""

    name, line = "the couplings that the electron mediates", "couplings"

    def is_stated(self) -> bool:
        return bool(self.register.electron and self._strongest)

    def check(self) -> None:
        self._mediated  # noqa: B018 (it raises where the levels cannot be told apart)

    def remarks(self, train: Train | None) -> list[str]:
        if len(self._strongest) <= _MOST_PAIRS:
            return []
        return [
            f"Of the couplings that the electron mediates, the {_MOST_PAIRS} strongest are counted."
            f" The rest are below {self._strongest[_MOST_PAIRS][0]:.2g} Hz."
        ]

    def mediated(self) -> dict[tuple[int, int], ComplexArray]:
        return {pair: whole for pair, (whole, _) in self._mediated.items()}

    def pairs(self) -> Pairs:
        first, second = np.array(sorted(self._mediated), dtype=np.int64).reshape(-1, 2).T
        zz = np.array([self._mediated[pair][1] for pair in sorted(self._mediated)])
        return Pairs(first, second, zz, np.zeros(len(zz), dtype=bool))

    @cached_property
    def _mediated(self) -> dict[tuple[int, int], tuple[ComplexArray, float]]:
        centre, spins = Centre.of(self.register), self.register.spins
        chosen = (pair for _, pair in self._strongest[:_MOST_PAIRS])
        return {(a, b): _between(centre, spins[a], spins[b]) for a, b in chosen}

    @cached_property
    def _strongest(self) -> list[tuple[float, tuple[int, int]]]:
        """The pairs that can matter, each after its second-order estimate in Hz."""
        spins = enumerate(self.register.spins)
        sizes = {at: abs(np.array(t)[:2]).max() for at, s in spins if (t := s.hyperfine_tensor)}
        if len(sizes) < 2:
            return []
        gap = max(abs(Centre.of(self.register).gaps()).min(), 1.0)
        leading = sorted(sorted(sizes, key=lambda at: -sizes[at])[: _MOST_PAIRS + 2])
        found = ((sizes[a] * sizes[b] / gap, (a, b)) for a, b in combinations(leading, 2))
        return sorted((each for each in found if each[0] > _FAINT), reverse=True)


def _has_more(spin: Spin) -> bool:
    return bool(spin.hyperfine_tensor or spin.quadrupole or (spin.qubit and spin.dimension > 2))


@lru_cache(maxsize=2 * _MOST_PAIRS)
def _between(centre: Centre, one: Spin, other: Spin) -> tuple[ComplexArray, float]:
    """What two nuclei have together and not apart, in their dressed frames, and its mean zz."""
    a, b = own_nucleus(centre, one), own_nucleus(centre, other)
    basis = np.kron(a.basis, b.basis)
    whole = basis.conj().T @ dressed_levels(centre, one, other)[0] @ basis
    apart = np.kron(a.levels, np.eye(len(b.basis))) + np.kron(np.eye(len(a.basis)), b.levels)
    energies, states = np.linalg.eigh(apart)
    both = np.kron(*(m_values(len(own.basis)) for own in (a, b)))
    shifts = (np.linalg.eigvalsh(whole) - energies) * (both @ abs(states) ** 2)
    sense = math.copysign(1.0, a.axes[1, 1] * b.axes[1, 1])
    return whole - apart, sense * float(shifts.sum(axis=1).mean() / (both @ both))
