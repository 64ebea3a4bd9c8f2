"""What imperfect pulses cost, for any number of nuclei and quickly enough for a search.

Pulse j fails to flip the control with a small amplitude e, and the nuclei then keep a record of
where that happened, W_j = U₊†U₋ at that pulse. To leading order the control ends in the wrong
level with the probability

    Σ_jk ⟨c_j·c_k*⟩·Π_nuclei tr(W_j†W_k)/2,   c_j = e·exp(i·Θ_j − 2πi·δ·s_j),

where e is conjugated for odd j, δ is the control's static detuning, s_j = ∫s(t)dt up to the pulse,
and Θ_j is its phase as the toggling frame sees it. A nucleus's precessing a_perp detunes the
pulses too, which adds ⟨δ_j·δ_k⟩·∂c_j·∂c_k* and makes the false harmonics. These averages are closed
forms, so a search has no samples to overfit.

A target that detunes the pulses strongly, as the nitrogen does, gives them the error e + d·σz.
Its share of c_j·W_j is then e·U₊†U₋ + d·U₊†σzU₋, which stands in c_j and not in the product.

Two effects of higher order matter with a nitrogen, and are sampled. The errors do not commute.
And a control that fails at pulse j and again at k was in the wrong level in between, which turns a
nucleus by Σ Re(c_k·c_j*)·vec(W_k†W_j). That weakens its hold on the target, and spoils the
cancellation of the others' rotations.
"""

import copy
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spinfilter.evolve.engines.driven import evolution_at_pulses
from spinfilter.evolve.engines.quaternions import adjoint, complex_parts, multiply, relative
from spinfilter.evolve.engines.sampling import latin_hypercube, standard_normal
from spinfilter.evolve.terms.failures import (
    BATH_NUCLEI,
    NUDGE,
    all_sums,
    error_modes,
    most_exposed,
    pulse_errors,
    sort_spins,
    spin_detunings,
)
from spinfilter.evolve.terms.term import Scene
from spinfilter.kernels.jit import as_input
from spinfilter.kernels.leakage import double_failures, higher_orders
from spinfilter.kernels.overlaps import pair_sums, pulls_of, turned
from spinfilter.kernels.su2 import TILE
from spinfilter.model.arrays import ComplexArray, FloatArray
from spinfilter.model.goal import Goal
from spinfilter.model.phases import toggled_phases
from spinfilter.model.pulse import Pulse
from spinfilter.model.sequence import half_spacings
from spinfilter.model.train import Train
from spinfilter.reduce.envelope import mixed
from spinfilter.reduce.nodes import join

# Below this many failures in all, without any cancelling, higher orders cost under 1e-5.
_FEW_FAILURES = 0.01
# A target's state decides how a pulse fails if it moves the detuning by this share of 1/width,
# and by more than the σ of all else.
_WIDE = 0.01
_SCORING_BATCHES = 8
# U₋†σzU₊ is −i times the adjoint of the quaternion that `_sides` makes of it.
_UNITS = np.array([1, -1j])[:, None, None]
# The weakening is followed on this many samples of each batch.
_WEAKENED_SAMPLES = 16
# If the control is ever in the wrong level this often, double failures are no small correction.
_MOST_WRONG = 0.2


class Linearised(NamedTuple):
    """The probability of an error, with half its gradient and Gauss-Newton matrix by (x, Θ).

    Attributes:
        pulls: Its derivatives by the changes g of the nuclei's paths, shaped (pulse, 6, nucleus).
        by_gains: The same gradient and matrix by the factors on the pulses' amplitudes, if any.
    """

    error: float
    gradient: FloatArray
    curvature: FloatArray
    pulls: FloatArray
    by_gains: tuple[FloatArray, FloatArray] | None


class _Sampled(NamedTuple):
    """Residuals on samples of the pulses' errors.

    Attributes:
        rows: Their derivatives by each Θ_j and then they, shaped (pulse + 1, residual, sample).
        rates: How fast each sample's Θ_j changes with the lag.
        centred: Whether the last residual counts only as far as it differs between the samples.
    """

    rows: FloatArray
    rates: FloatArray
    centred: bool = False

    def gradient(self) -> FloatArray:
        """Half that of their sum of squares by (x, Θ), and then that sum."""
        residuals = self.rows[-1].copy()
        if self.centred:
            residuals[-1] -= residuals[-1].mean()
        weights = np.reshape([residuals * self.rates, residuals], (2, -1))
        by_lag, by_phase = weights @ self.rows.reshape(len(self.rows), -1).T
        return np.append(_lags(by_lag[:-1]), by_phase)

    def slopes(self) -> NDArray[np.float32]:
        """The transposed Jacobian. It only shapes a step, for which single precision is enough."""
        count = len(self.rows) - 1
        both = np.empty((2 * count, *self.rows.shape[1:]), dtype=np.float32)
        both[count:] = self.rows[:-1]
        np.multiply(both[count:], self.rates.astype(np.float32), out=both[:count])
        both[1:count:2] *= -1
        if self.centred:
            both[:, -1] -= both[:, -1].mean(axis=-1, keepdims=True)
        return both.reshape(len(both), -1)


class Leakage:
    """The failures of `pulse` in a scene.

    Args:
        batches: Sets of samples for the higher orders.
        seed: Of those samples.

    Attributes:
        nuclei: Those whose records `linearised` needs.
        wide: Which of them is a target that detunes the pulses strongly, if any is.
    """

    def __init__(self, scene: Scene, pulse: Pulse, *, batches: int, seed: int) -> None:
        system = self._system = scene.system
        levels, centre = spin_detunings(scene)
        variances, centre = np.array([each.var() for each in levels]), centre + pulse.detuning
        static, turning = sort_spins(scene, variances)
        lines = centre + all_sums(levels[i] for i in static)
        self._rates = -math.tau * lines
        self.nuclei = join(map(scene.nominal, turning))
        if bath := system.bath:
            coil = system.coil(bath.gamma) if scene.driven else 0.0
            self.nuclei = join([self.nuclei, bath.few(BATH_NUCLEI, scene.duration, coil)])
        unresolved = pulse.detuning_spread**2 + system.bath_detuning**2
        self._width = math.sqrt(unresolved + np.delete(variances, static + turning).sum())
        self._variance = self._width**2 + variances[turning].sum()

        splits = [-np.diff(levels[i]).item() if len(levels[i]) == 2 else 0.0 for i in scene.targets]
        widest = int(np.argmax(np.abs(splits)))
        rest = self._variance + lines.var() - splits[widest] ** 2 / 4
        is_wide = splits[widest] ** 2 > max((_WIDE / pulse.width) ** 2, rest)
        self.wide = widest if is_wide else None
        split = 0.0 if self.wide is None else splits[widest] / 2
        self._modes = error_modes(pulse, lines, max(self._variance - split**2, 0), split)
        self.per_pulse = float((abs(self._modes[0]) ** 2).sum())
        nudge = NUDGE / pulse.width
        below, above = (pulse_errors(pulse, lines + d, 0 * lines) for d in (-nudge, nudge))
        self._slopes = complex_parts(above - below)[1] / (2 * nudge * math.sqrt(len(lines)))
        self._couplings = self.nuclei.vectors[:, 0, 0]
        self._precession = 2 * np.pi * np.linalg.norm(self.nuclei.vectors, axis=-1).mean(axis=-1)

        # A failure that also flips a kept spin costs that flip as well.
        kept = np.resize(
            np.append(scene.kept[turning], np.zeros(BATH_NUCLEI)), len(self._couplings)
        )
        self._metric, self._turning = 1 + kept, turning
        self._targets, self._driven = len(scene.targets), scene.driven
        self._weakened = most_exposed(
            scene, self._couplings, self._precession / math.tau, self._metric
        )

        rng = np.random.default_rng(seed)
        self._samples, few = [], []
        for _ in range(batches):
            uniform = latin_hypercube(rng, 2 + len(levels), TILE)
            amplitude, spread = standard_normal(uniform[:2])
            each = zip(levels, uniform[2:], strict=True)
            shares = np.array([own[(len(own) * drawn).astype(int)] for own, drawn in each])
            detuning = centre + shares.sum(axis=0) + math.sqrt(unresolved) * spread
            errors = pulse_errors(pulse, detuning, amplitude)
            self._samples.append(as_input([*errors.T[:3], detuning]))
            # The records already hold the targets' own share.
            few.append([*errors.T[:3], detuning - shares[scene.targets].sum(axis=0)])
        _, real, imaginary, detunings = np.hstack(list(np.array(few)[..., :_WEAKENED_SAMPLES]))
        self._few_errors, self._few_rates = real + 1j * imaginary, -math.tau * detunings

    def flips(self, train: Train, spins: list[int]) -> FloatArray:
        """What the failures add to the flip probability of each of these kept spins."""
        given, found = self.inputs(train), np.zeros(len(spins))
        whole = self.linearised(*given, matrix=False).error
        for place, index in enumerate(spins):
            if index in self._turning:
                free = copy.copy(self)
                free._metric = self._metric.copy()
                free._metric[self._turning.index(index)] = 1
                found[place] = max(whole - free.linearised(*given, matrix=False).error, 0)
        return found

    def linearised(
        self,
        records: FloatArray,
        x: FloatArray,
        phases: FloatArray,
        gains: FloatArray,
        paths: FloatArray,
        *,
        adrift: bool = False,
        matrix: bool = True,
    ) -> Linearised:
        """The error for these W_j shaped (nucleus, 4, pulse), half spacings in s, and Θ_j.

        Args:
            gains: The factor on each pulse's amplitude. The higher orders leave them out.
            paths: U± at each pulse, shaped (pulse, nucleus, 2, 4).
            adrift: The phase between the odd and the even pulses is unknown, and averaged over.
            matrix: If not, the higher orders are left out of it.
        """
        count, lags = len(x), _lags(x)
        normal, forces = np.zeros((2 * count + 1, 2 * count + 1)), np.zeros(records.shape)
        if count * self.per_pulse > _FEW_FAILURES:
            weakening = self._weakening(records, lags, phases, forces)
            sampled = self._higher_orders(lags, phases), weakening
            normal[-1] = sum(each.gradient() for each in sampled)
            if matrix:
                rows = np.hstack([each.slopes() for each in sampled])
                normal[:-1, :-1] = rows @ rows.T

        own = _turned(self._modes, self._rates[:, None], lags, phases)
        own = own.reshape(*own.shape[:2], -1, count)
        if len(own) > 1:
            own[0] += (gains - 1) * own[1]
        sides = self._sides(records, paths)
        modes, *by_gain = (
            (own[:, :, :, None] * sides[:, None]).sum(axis=1).reshape(len(own), -1, count)
        )
        slopes = _turned(self._slopes, self._rates, lags, phases)
        fields = _turned(self._couplings, self._precession, 2 * np.cumsum(x) - x, 0 * x)
        every = np.concatenate([modes, slopes, fields])
        rates = self._rates.repeat(len(modes) // len(slopes)), self._rates, self._precession
        amplitudes = as_input([every.real, every.imag]), np.concatenate(rates), len(modes)
        nuclei = records, self._metric, -1 if self.wide is None else self.wide
        spreads = math.tau * self._width, math.tau**2 * self._variance
        overlaps, by_gains = np.empty((count, count)), None
        pair_sums(*amplitudes, *nuclei, lags, *spreads, adrift, forces, overlaps, normal)

        pulls = _pulls(records, forces)
        if self.wide is not None:
            felt = (modes @ overlaps).conj().reshape(-1, 4, count)
            pushed = 2 * (np.einsum("smj,mqj->sqj", own[0], felt) * _UNITS).real
            pushed[0] += forces[self.wide]
            pulls[..., self.wide] = _pulls((sides / _UNITS).real, pushed).sum(axis=-1)
        if by_gain:
            first, second = ((by_gain[0].T @ m.conj()).real * overlaps for m in (modes, *by_gain))
            by_gains = first.sum(axis=1), second
        return Linearised(float(normal[-1, -1]), normal[-1, :-1], normal[:-1, :-1], pulls, by_gains)

    def _sides(self, records: FloatArray, paths: FloatArray) -> ComplexArray:
        """What e and d multiply, shaped (e or d, 4, pulse). With no wide target it is a plain 1."""
        if self.wide is None:
            return np.ones((1, 1, len(paths)), dtype=np.complex128)
        plus, minus = paths[:, self.wide].swapaxes(0, 1)
        turned = multiply(adjoint(plus), multiply(np.array([0.0, 0, 0, 1]), minus))
        return np.asarray(_UNITS * [records[self.wide], turned.T])

    def inputs(
        self, train: Train
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]:
        """The arguments of `linearised` for a train. `mean_turns` takes the first three."""
        (vectors, _, coils), sequence = self.nuclei, train.sequence
        records = relative(paths := evolution_at_pulses(vectors, coils, train)[:-1])
        # A turn of the control between two pulses acts as the opposite one of all later pulses.
        drifted = np.cumsum(self._system.drifts(train))[:-1]
        gains, arrived = mixed(self._system.pulse, sequence.pulse_phases)
        phases = toggled_phases(arrived - drifted)
        return (
            as_input(records.transpose(1, 2, 0)),
            half_spacings(sequence)[:-1],
            phases,
            gains,
            paths,
        )

    def mean_turns(self, records: FloatArray, x: FloatArray, phases: FloatArray) -> FloatArray:
        """What double failures do to the targets on average, as rotations that come before U±.

        Under a drive there are none, because `linearised` then counts all of that as an error.

        Returns:
            Quaternions shaped (target, 2, 4).
        """
        errors = _turned(self._few_errors, self._few_rates, _lags(x), phases).T
        wrong = (abs(np.cumsum(errors, axis=0)) ** 2).mean(axis=1).max()
        if self._driven or wrong > _MOST_WRONG:
            return np.tile([1.0, 0, 0, 0], (self._targets, 2, 1))
        own, each = records[: self._targets].swapaxes(1, 2), errors[:, None]
        earlier = (each * np.cumsum(each.conj() * own[..., None], axis=1)).real.mean(axis=-1)
        both = multiply(own, adjoint(earlier)), multiply(adjoint(own), earlier)
        turns = -np.stack(both, axis=2).sum(axis=1)
        turns[..., 0] = 1
        return np.asarray(turns / np.linalg.norm(turns, axis=-1, keepdims=True))

    def _weakening(
        self, records: FloatArray, lags: FloatArray, phases: FloatArray, forces: FloatArray
    ) -> _Sampled:
        """The derivatives by the records are left in `forces`."""
        errors = _turned(self._few_errors, self._few_rates, lags, phases).T
        rows = np.zeros((len(lags) + 1, len(self._weakened), 3, len(self._few_rates)))
        # The targets' mean is no error, since the search makes up for it; see `mean_turns`.
        centred, parts = 0 if self._driven else self._targets, as_input([errors.real, errors.imag])
        # Another spin's turn about z is a detuning of the control, which the higher orders have.
        scales = np.outer(np.sqrt(self._metric[self._weakened] / errors.shape[1]), [1, 1, 0])
        scales[: self._targets, 2] = scales[: self._targets, 0]
        double_failures(records, self._weakened, scales, parts, centred, rows, forces)
        if centred:
            rows[:-1, :centred] -= rows[:-1, :centred].mean(axis=-1, keepdims=True)
        return _Sampled(rows.reshape(len(rows), -1, len(self._few_rates)), self._few_rates)

    def _higher_orders(self, lags: FloatArray, phases: FloatArray) -> _Sampled:
        batches = np.empty((len(self._samples), len(lags) + 1, 3, TILE))
        for samples, out in zip(self._samples, batches, strict=True):
            higher_orders(samples, lags, phases, out)
        rows = batches.transpose(1, 2, 0, 3).reshape(len(lags) + 1, 3, -1)
        rows *= rows.shape[-1] ** -0.5
        # A z rotation that all samples share is the control's phase, which is free.
        rates = -math.tau * np.concatenate([own[3] for own in self._samples])
        return _Sampled(rows, rates, centred=True)


def _lags(x: FloatArray) -> FloatArray:
    """∫s(t)dt up to each pulse."""
    lags = x.copy()
    lags[1::2] *= -1
    return lags


def _turned(
    values: ArrayLike, rates: FloatArray, lags: FloatArray, phases: FloatArray
) -> ComplexArray:
    """c_j for these errors e, with the pulses along a new last axis."""
    errors = np.asarray(values)
    found = np.empty((*errors.shape, len(lags)), dtype=np.complex128)
    each = (rates + np.zeros(errors.shape)).ravel()
    turned(errors.astype(complex).ravel(), each, lags, phases, found.reshape(len(each), -1))
    return found


def _pulls(records: FloatArray, forces: FloatArray) -> FloatArray:
    pulls = np.empty((records.shape[2], 6, len(records)))
    pulls_of(as_input(records), as_input(forces), pulls)
    return pulls


def leakage_of(scene: Scene) -> Leakage | None:
    """The model by which a scene's real pulses are scored, on samples that no descent uses."""
    if scene.pulse is None:
        return None
    goals = tuple(Goal(goal.target, 0.0) for goal in scene.goals)
    return _cached(scene.whole or scene.system, goals, scene.duration, scene.keep, scene.driven)


@lru_cache(maxsize=16)
def _cached(*fields: Any) -> Leakage | None:
    scene = Scene(*fields)
    return Leakage(scene, scene.pulse, batches=_SCORING_BATCHES, seed=1000) if scene.pulse else None
