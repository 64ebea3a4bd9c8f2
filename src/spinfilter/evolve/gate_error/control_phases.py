"""The phases that radio frequency gives the control, as residuals of a search."""

import numpy as np

from spinfilter.evolve.gate_error.rotating_wave import Carrier
from spinfilter.model.arrays import FloatArray
from spinfilter.model.train import Tones
from spinfilter.reduce import System

# Of each gap's length, amplitude and phase, for derivatives, in the kernels' units.
_NUDGES = np.array([1e-6, 1e-10, 1e-6])


def phase_rows(
    system: System, carrier: Carrier, controls: FloatArray, unit: float, weights: FloatArray
) -> FloatArray:
    """The transposed Jacobian by the controls, and then the residuals.

    Each kind of phase must cancel over the gate by itself, whatever the carrier's own phase. It
    then does so at any amplitude and direction of the coil. Neighbouring gaps should also give the
    same phase, since the pulses' errors cancel only then.

    Args:
        controls: Each gap's length, amplitude and phase at its middle, shaped (3, gap).
        weights: Of the phases over the gate, and of the steps from gap to gap.
    """
    nudged = controls[:, None] + np.eye(3, 4, 1)[..., None] * _NUDGES[:, None, None]
    lengths, rabis = nudged[0] * unit - 2 * carrier.margin, nudged[1] / unit
    parts = system.phases(Tones(lengths, rabis, nudged[2], carrier.frequency, carrier.rise))
    angles, gaps = np.array([angles for angles, _ in parts]), controls.shape[1]
    counted = np.tensordot([factor for _, factor in parts], angles.real, 1)
    net = weights[0] * np.concatenate([angles.real, angles.imag]) * (-1.0) ** np.arange(gaps)
    steps = weights[1] * np.diff(np.eye(gaps)[1:-1], axis=0)[:, None] * counted
    shares = np.concatenate([net, steps])
    slopes = (shares[:, 1:] - shares[:, :1]) / _NUDGES[:, None]
    return np.vstack([slopes.reshape(len(shares), -1).T, shares[:, 0].sum(axis=-1)])
