"""How a gate's fidelity falls when the field drifts and nothing is retuned."""

from dataclasses import dataclass, replace

import numpy as np

from spinfilter.control.evaluate import scene_of
from spinfilter.evolve.terms.scorer import TERMS, Scorer
from spinfilter.evolve.terms.term import Playback
from spinfilter.model.arrays import FloatArray
from spinfilter.model.display import summarised
from spinfilter.model.gate import Gate
from spinfilter.model.register import Register

TOLERATED_LOSS = 1e-3


@summarised("tolerance shifts")
@dataclass(frozen=True, eq=False)
class Drift:
    """A gate's fidelity against a shift of the field.

    Attributes:
        shifts: T.
        tolerance: The least shift, of either sign, that costs 0.001 in fidelity; or None if none
            of `shifts` does. T.
    """

    shifts: FloatArray
    fidelities: FloatArray
    tolerance: float | None


def field_drift(register: Register, gate: Gate) -> Drift:
    """The fidelity of `gate` on `register` as the field moves, its axis and phase held fixed.

    Returns:
        The fidelity at each shift, and the shift that costs 0.001.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> gate = sf.as_gate(register, "C", sf.cpmg(32, "5 us"))
        >>> print(f"{sf.field_drift(register, gate).tolerance * 1e7:.0f} mG")
        36 mG
    """
    scene, play = scene_of(register, gate, keep="none"), Playback(gate.sequence, gate.rf)
    gamma = max(1e3, *(abs(register.spins[i].gyromagnetic_ratio) for i in scene.targets))
    # Up to a radian of nuclear phase, with the points crowded where the tolerance usually lies.
    steps = np.linspace(-1, 1, 25)
    shifts = steps * abs(steps) / (2 * np.pi * gamma * gate.duration)
    fidelities = np.array([Scorer(replace(scene, drift=s), TERMS[:-1]).score(play) for s in shifts])
    middle = len(shifts) // 2
    if gate.pulse is not None or gate.rf or len(register.pairs.zz):
        # What the quick model leaves out costs the same at every shift this small.
        fidelities *= gate.fidelity / fidelities[middle]
    crossings = []
    for side in (slice(middle, None), slice(middle, None, -1)):
        # The loss grows as the square of the shift, so its root interpolates well.
        root = np.sqrt(np.maximum.accumulate(fidelities[middle] - fidelities[side]))
        if root[-1] ** 2 >= TOLERATED_LOSS:
            crossings.append(float(np.interp(TOLERATED_LOSS**0.5, root, abs(shifts[side]))))
    return Drift(shifts, np.minimum(fidelities, 1), min(crossings, default=None))
