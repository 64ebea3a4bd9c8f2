"""A nucleus that a_par and a_perp along the field do not describe, in its dressed frame.

A spin 1/2 is then two precession vectors again, and runs on the same kernels as any other. A larger
one keeps its matrices, and its vectors are those of its qubit.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.electron import levels_of, usual_qubit
from spinfilter.model.spin import Spin
from spinfilter.reduce.centre import Centre, bare_nucleus, dressed_levels, flip_operator, traceless
from spinfilter.reduce.operators import spin_matrices

# What is smaller than this, in Hz, is left by rounding the electron's energies.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Own:
    """One nucleus in the eigenstates of its mean Hamiltonian. With two rows, it only rotates.

    Attributes:
        levels: H/h in Hz, shaped (control level, state, state).
        basis: The states as columns, in the centre's axes.
        row: The first of the qubit's two states, which has the higher energy.
        mixed: If it has a tensor, those of `dressed_levels`, which include the electron.
    """

    centre: Centre
    spin: Spin
    levels: ComplexArray
    basis: ComplexArray
    row: int
    mixed: ComplexArray | None

    @cached_property
    def moments(self) -> ComplexArray:
        """Its magnetic moment, led by (control level, the centre's x, y or z), Hz/T."""
        size, electron = len(self.basis), self.centre.electron
        own = self.spin.gyromagnetic_ratio * spin_matrices(size)
        if self.mixed is None:
            return self._dressed(np.array([own, own]))
        whole = np.kron(electron.gamma * self.centre.alone[1], np.eye(size))
        return self._reduced(whole + np.kron(np.eye(electron.dimension), own), self.mixed)

    @cached_property
    def drive(self) -> ComplexArray:
        """The factor on a pulse's amplitude, as an operator on the nucleus."""
        size, flip = len(self.basis), flip_operator(self.centre, self.mixed)
        return np.eye(size, dtype=np.complex128) if flip is None else self._dressed(flip)

    @cached_property
    def slopes(self) -> FloatArray:
        """Those of its qubit's vectors by the field, a_par and a_perp, along a first axis."""
        x, y, _ = self.spin.hyperfine_tensor[2] if self.spin.hyperfine_tensor else (1.0, 0.0, 0.0)
        azimuth, (ix, iy, iz) = math.atan2(y, x), spin_matrices(len(self.basis))
        own = np.array([iz, math.cos(azimuth) * ix + math.sin(azimuth) * iy])
        if self.mixed is None:
            by_couplings = self._dressed(np.multiply.outer(self.centre.levels, own))
        else:
            # In a tilted field, a level's Sz is not its m.
            by_couplings = self._reduced(np.kron(self.centre.alone[1][2], own), self.mixed)
        by_field = -np.einsum("a,laij->lij", self.centre.direction, self.moments)
        operators = np.array([by_field, *by_couplings.swapaxes(0, 1)])
        return as_vectors(operators)[self.row, ..., ::2]

    @cached_property
    def axes(self) -> FloatArray:
        """The laboratory's x and z as rows, in the dressed x and z.

        z is as near to the field as that plane allows, and x is on the side of the centre's.
        """
        lab = as_vectors(self._dressed(spin_matrices(len(self.basis))))[self.row, :, ::2]
        z = self.centre.direction @ lab if len(self.basis) == 2 else lab[2] * [0, 1]
        z = z / np.linalg.norm(z) if z.any() else np.array([0.0, 1.0])
        across = z[::-1] * [1, -1]
        return np.array([math.copysign(1.0, across @ lab[0]) * across, z])

    def _dressed(self, operators: ComplexArray) -> ComplexArray:
        return np.asarray(self.basis.conj().T @ operators @ self.basis)

    def _reduced(self, operators: ComplexArray, mixed: ComplexArray) -> ComplexArray:
        """Operators on the electron and the nucleus, as each control level's on the nucleus."""
        inside = mixed.conj().swapaxes(1, 2)[:, None] @ operators @ mixed[:, None]
        return self._dressed(traceless(inside))

    @cached_property
    def lines(self) -> FloatArray:
        """Each two neighbouring states as a spin 1/2, shaped (line, control level, x or z), Hz.

        Each has the exact frequencies, and couplings that are right to first order.
        """
        x, _, z = np.moveaxis(as_vectors(self.levels), -1, 0)
        # Only z is corrected, so that the levels' mean still lies along it.
        along = np.sqrt(np.maximum(np.diff(self.energies).T ** 2 - x**2, 0))
        return np.stack([x, np.copysign(along, z)], axis=-1)

    @cached_property
    def energies(self) -> FloatArray:
        """The exact energy that goes with each state, shaped (control level, state), Hz."""
        ranks = np.argsort(np.argsort(self.levels.diagonal(axis1=1, axis2=2).real))
        return np.take_along_axis(np.linalg.eigvalsh(self.levels).astype(float), ranks, axis=1)

    @cached_property
    def is_still(self) -> bool:
        """Whether both levels have the same states, so that no pulse can turn it."""
        return not np.triu(self.levels, 1).any()

    def operators(
        self, vectors: FloatArray, coils: FloatArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """H/h and the coil's operator for copies whose qubit has these vectors and coils."""
        shifts = vectors[..., 1] - self.lines[self.row, :, 1]
        levels = self.levels + np.multiply.outer(shifts, spin_matrices(len(self.basis))[2])
        by_field = as_vectors(self.moments)[self.row].swapaxes(0, 1).reshape(3, 6)
        fields = coils.reshape(-1, 6) @ np.linalg.pinv(by_field, rcond=1e-9)
        return levels, np.einsum("na,laij->nlij", fields, self.moments)


def as_vectors(operators: ComplexArray) -> FloatArray:
    """Each two neighbouring states' block as a vector times I, shaped (line, ..., 3)."""
    across = 2 * operators.diagonal(1, axis1=-2, axis2=-1)
    along = -np.diff(operators.diagonal(axis1=-2, axis2=-1).real)
    return np.moveaxis(np.stack([across.real, -across.imag, along], axis=-1), -2, 0)


# Each line of a budget, and each core, reduces the same spins again.
@lru_cache(maxsize=1024)
def own_nucleus(centre: Centre, spin: Spin) -> Own:
    """The reduction of one spin. If it has no tensor, its couplings get no correction."""
    size = spin.dimension if spin.hyperfine_tensor or spin.quadrupole or spin.qubit else 2
    if spin.hyperfine_tensor:
        levels, mixed = dressed_levels(centre, spin)
    else:
        (x, _, z), mixed = spin_matrices(size), None
        hyperfine = np.multiply.outer(centre.levels, spin.a_par * z + spin.a_perp * x)
        levels = bare_nucleus(centre, spin, spin_matrices(size)) + hyperfine
    upper = max(levels_of("qubit", spin.qubit or usual_qubit(size), (size - 1) / 2))
    basis, row = _dressed_basis(_tidy(levels), round((size - 1) / 2 - upper))
    return Own(centre, spin, _tidy(basis.conj().T @ levels @ basis), basis, row, mixed)


def _dressed_basis(levels: ComplexArray, row: int) -> tuple[ComplexArray, int]:
    """The states in the order of m, or its reverse, and where the qubit's first then stands."""
    size, (energies, basis) = len(levels[0]), np.linalg.eigh(levels.mean(axis=0))
    order = np.argsort(np.arange(size) @ abs(basis) ** 2, kind="stable")
    if energies[order[row]] < energies[order[row + 1]]:
        order, row = order[::-1], size - 2 - row
    basis = basis[:, order].astype(np.complex128)
    # x lies along the levels' difference. Where that has no part across z, it is the centre's.
    for k in range(size - 1):
        links = (
            basis[:, k].conj() @ [levels[0] - levels[1], spin_matrices(size)[0]] @ basis[:, k + 1]
        )
        link = links[0] if abs(links[0]) > _ROUNDING else links[1]
        basis[:, k + 1] *= np.exp(-1j * np.angle(link))
    return basis, row


def _tidy(levels: ComplexArray) -> ComplexArray:
    return np.where(abs(levels) < _ROUNDING, 0, levels)
