"""The coil's field acts on the electron too, and leaves phases that the echoes need not cancel.

Across the centre's axis, a field b(t) shifts each level l by b²·Σₖ|γₑ·⟨k|Sx|l⟩|²/(E_l − E_k)
(Zhang, Saha and Suter, arXiv:1806.02778). Along the axis it shifts the level by γₑ·m·b(t). A lab
seldom knows how much of its coil's field lies that way, so that phase is not counted.
"""

import math
from functools import cached_property

import numpy as np

from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.errors import InputError
from spinfilter.model.train import Tones, Train
from spinfilter.reduce.effect import Effect
from spinfilter.reduce.electron import ELECTRON_GAMMA, electron_hamiltonian
from spinfilter.reduce.envelope import ramp_factor
from spinfilter.reduce.operators import spin_matrices

# A phase below this costs a circuit under 1e-4 in fidelity, rad.
NEGLIGIBLE_PHASE = 0.02
# Second order is right to a per cent while the drive is this small beside the levels' distance.
_WEAK = 0.1


class CoilOnControl(Effect):
    """The control is taken as an NV centre, or as a free electron if its levels are ±1/2."""

    name = "the coil's effect on the control"

    def is_stated(self) -> bool:
        return bool(self.setup.rf_gamma)

    def check(self) -> None:
        if not self._neighbours[1].all():
            raise InputError("the control's levels cross at this field, where a coil mixes them")

    def phases(self, tones: Tones) -> list[tuple[ComplexArray, float]]:
        """The shift's mean, its ripple at twice the carrier, and that of an equal axial field."""
        (pulls, distances), field = self._neighbours, self._field(tones)
        across = math.pi * np.subtract(*(pulls / distances).sum(axis=1)) * field**2
        along = math.tau * ELECTRON_GAMMA * np.subtract(*self.register.levels) * field
        carrier = np.exp(1j * tones.phase)
        return [
            (across * _squared_envelope(tones, 0.0) + 0j, 1.0),
            (across * _squared_envelope(tones, 2 * tones.frequency) * carrier**2, 1.0),
            (along * _envelope(tones, tones.frequency) * carrier, 0.0),
        ]

    def remarks(self, train: Train | None) -> list[str]:
        if not (train and train.rf):
            return []
        tones, waits = train.tones()
        mean, ripple, axial = (abs((-1.0) ** waits @ part) for part, _ in self.phases(tones))
        electron = "a free electron" if self.register.control == "1/2" else "an NV centre"
        found = [f"For the coil's effect on it, the control is taken as {electron}."]
        if mean + ripple > NEGLIGIBLE_PHASE:
            found[0] += (
                f" The coil leaves it a phase of up to {mean + ripple:.3g} rad, which is counted,"
                " but grows with the square of the true RF amplitude."
            )
        if axial > NEGLIGIBLE_PHASE:
            found.append(
                "If the coil's field is as strong along the centre's axis as across it, it gives"
                f" the control a phase of up to {axial:.3g} rad, which is not counted. `design`"
                " cancels both of the coil's phases, on the grid that it is given."
            )
        pulls, distances = self._neighbours
        if self._field(tones).max() * np.sqrt(pulls / distances**2).max() > _WEAK:
            found.append("The coil mixes the control's levels here, which the model does not hold.")
        return found

    def _field(self, tones: Tones) -> FloatArray:
        """The peak of the coil's field, T."""
        return 2 * self.setup.rf_amplitude * tones.rabi / abs(self.setup.rf_gamma or 1.0)

    @cached_property
    def _neighbours(self) -> tuple[FloatArray, FloatArray]:
        """|γₑ·⟨k|Sx|l⟩|² and E_l − E_k, shaped (control level l, level k)."""
        size = 2 if self.register.control == "1/2" else 3
        energies = electron_hamiltonian(size, self.register.field).diagonal()
        rows = [round((size - 1) / 2 - m) for m in self.register.levels]
        pulls = np.square(ELECTRON_GAMMA * spin_matrices(size)[0, rows].real)
        return pulls, np.where(pulls > 0, energies[rows, None] - energies, np.inf)


def _envelope(tones: Tones, frequency: FloatArray | float) -> FloatArray:
    """∫e(t)·cos(2π·frequency·t)dt, with t from the segment's middle."""
    flat = tones.duration - tones.rise
    return np.asarray(flat * np.sinc(frequency * flat) * ramp_factor(frequency * tones.rise))


def _squared_envelope(tones: Tones, frequency: FloatArray | float) -> FloatArray:
    """The same for e², which lies below e by one raised cosine in each ramp."""
    cycles, apart = frequency * tones.rise, frequency * (tones.duration - tones.rise)
    bump = np.sinc(cycles) + (np.sinc(cycles + 1) + np.sinc(cycles - 1)) / 2
    return np.asarray(_envelope(tones, frequency) - tones.rise / 4 * bump * np.cos(np.pi * apart))
