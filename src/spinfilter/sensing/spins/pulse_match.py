"""The real pulses that best explain some points, for spins that are roughly known."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from spinfilter.model.arrays import FloatArray
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register, Spin
from spinfilter.physics.nitrogen import NITROGEN
from spinfilter.sensing.spins.drive import bath_harmonics, leading, real_and_ideal
from spinfilter.sensing.spins.setup import STRENGTH, Drive
from spinfilter.sensing.spins.state import State

_WIDTHS = 1e-9 * np.array([25, 50, 90, 160, 280])
_MOST_DETUNING = 3.3e6  # Hz, past the splitting of ¹⁵N.
_DETUNING_STEPS = 8e4, 2.5e5  # Hz: the finest that is affordable, and the coarsest.
_POLISHED = 4  # Width and detuning trade off, so the grid's best may lie in the wrong valley.


@dataclass(frozen=True)
class PulseMatch:
    """Scores pulses by the false harmonics that they give the bath and `count` leading spins."""

    state: State
    count: int = 1

    def best(self, others: Register, phases: str | None) -> Drive:
        """The best of a grid of widths, detunings and patterns, polished with a second spin."""
        grid = sorted(self._drives(others, phases), key=self.misfit)[:_POLISHED]
        closer = replace(self, count=self.count + 1)
        return min((closer.polished(drive) for drive in grid), key=closer.misfit)

    def polished(self, drive: Drive) -> Drive:
        """The best width and detuning near those of `drive`."""
        from scipy.optimize import minimize

        def at(x: FloatArray) -> Drive:
            width = float(np.clip(np.exp(x[0]), _WIDTHS[0] / 4, self._widest))
            return drive._replace(pulse=Pulse(width, detuning=1e6 * float(x[1])))

        start = np.array([np.log(drive.pulse.width), drive.pulse.detuning / 1e6])
        simplex = start + np.array([[0, 0], [0.2, 0], [0, 0.4e-6 * self._step]])
        options = {"initial_simplex": simplex, "maxfev": 40, "xatol": 0.005, "fatol": 1.0}
        width, detuning = minimize(  # type: ignore[call-overload]
            lambda x: self.misfit(at(x)), start, method="Nelder-Mead", options=options
        ).x
        # The detuning's sign matters little, and under XY8 and XY16 not at all.
        same, opposite = (at(np.array([width, sign * detuning])) for sign in (1, -1))
        return opposite if self.misfit(opposite) < self.misfit(same) - 1 else same

    def misfit(self, drive: Drive | None) -> float:
        """χ² after a linear refit. None stands for instantaneous pulses."""
        state, model = self.state, self.state.product
        if drive:
            # Each nucleus more makes the evolution several times as costly.
            spins = self._leading[: 1 if drive.others.spins else self.count]
            real, ideal = real_and_ideal(state, drive, spins)
            model = model + (real - ideal) * state.factor(self._leading[len(spins) :])
            if state.shared[STRENGTH]:
                model += state.product * bath_harmonics(state, drive, nodes=1)
        rows = [model * state.gain * (state.data.owner == j) for j, _, _ in state.data.traces()]
        columns = np.column_stack([*rows, state.data.signal * state.weight])
        columns -= self._refitted @ (self._refitted.T @ columns)
        basis, wanted = columns[:, :-1], columns[:, -1]
        return float(np.sum((wanted - basis @ np.linalg.lstsq(basis, wanted)[0]) ** 2))

    @cached_property
    def _leading(self) -> FloatArray:
        return leading(self.state)

    @cached_property
    def _refitted(self) -> FloatArray:
        """A basis for the offsets, and for the couplings that instantaneous pulses biased."""
        state = self.state
        rows = [state.weight * (state.data.owner == j) for j, _, _ in state.data.traces()]
        for spin, step in product(self._leading[: self.count, None], np.eye(2)):
            rows.append(state.modulation * (state.factor(spin + step) / state.factor(spin) - 1))
        return np.asarray(np.linalg.qr(np.array(rows).T)[0])

    @cached_property
    def _widest(self) -> float:
        """Pulses fit between their centres, unless the sweep starts from nothing."""
        least = 2 * float(self.state.times.min())
        return min(least if least > _WIDTHS[1] else np.inf, 2 * _WIDTHS[-1])

    @cached_property
    def _step(self) -> float:
        """In detuning, which turns the control between pulses, and so sets each dip's depth."""
        return float(np.clip(1 / (8 * np.median(self.state.times)), *_DETUNING_STEPS))

    def _drives(self, others: Register, phases: str | None) -> list[Drive]:
        """Pulses with one detuning, as ¹⁵N gives, and on resonance with an unpolarised ¹⁴N."""
        widths = _WIDTHS[self._widest > _WIDTHS].tolist()
        detunings = np.arange(0, _MOST_DETUNING, self._step).tolist()
        patterns = [phases] if phases else ["xy8", "xy16", "xy4"]
        found = [
            Drive(Pulse(width, detuning=detuning), pattern, others)
            for width, detuning, pattern in product(widths, detunings, patterns)
        ]
        if not others.spins and others.control != "1/2":
            own = replace(others, spins=(Spin("N", NITROGEN["14N"].a_par, 0.0, isotope="14N"),))
            found += [Drive(Pulse(w), pattern, own) for w, pattern in product(widths, patterns)]
        return found
