"""What can mislead in a planned measurement, and what would help a poor one."""

from functools import partial

import numpy as np

from spinfilter.evolve.resonances import find_resonances, resonance_step
from spinfilter.evolve.signal import signal
from spinfilter.infer.dips import own_depths
from spinfilter.infer.plan.search import Contrast, Measurement
from spinfilter.model.errors import first_few
from spinfilter.model.units import format_quantity
from spinfilter.reduce import reduce

POOR_CONTRAST = 0.3
# The least 1 − L that earns a warning: for a side peak, and for the flank of a main dip.
_NOTICEABLE, _OVERLAP = 0.1, 0.25
_RESOLVED = 1.5  # Turns that two spins must drift apart in one sequence to make two dips.
_listed = partial(first_few, most=4)


def overlap_warnings(contrast: Contrast, targets: list[int], best: Measurement) -> list[str]:
    """Side peaks that land on another spin's dip, and dips that overlap a target's."""
    register, names, sequence = contrast.register, contrast.register.names, best.sequence
    coupled = [i for i, name in enumerate(names) if register.dressed(name).regime != "uncoupled"]
    frequencies = 1 / (4 * resonance_step(register.vectors))
    dips = np.zeros(len(names))
    dips[coupled] = find_resonances(register.vectors[coupled], best.order)[0]
    depths = own_depths(register, sequence, best.scales(dips[targets]))

    def is_side_peak(spin: int, other: int) -> bool:
        # The grating peaks where 4·f·τ₀ is a multiple of 1/n; CPMG keeps only the odd integers.
        n = best.pulses_per_slice
        return n is not None and round(4 * frequencies[spin] * dips[other] * n) % (2 * n) != n

    found = []
    for column, target in enumerate(targets):
        name, place = names[target], format_quantity(dips[target], "time", 5)
        others = [i for i in coupled if i != target]
        near = [i for i in others if depths[i, column] >= _NOTICEABLE]
        near.sort(key=lambda i: -depths[i, column])
        if side := [names[i] for i in near if is_side_peak(i, target)]:
            found.append(f"A side peak of {_listed(side)} lands on the dip of {name}, at {place}.")
        strong = [i for i in near if depths[i, column] >= _OVERLAP]
        if main := [names[i] for i in strong if not is_side_peak(i, target)]:
            found.append(f"The dip of {name} overlaps the signal of {_listed(main)}.")
        if register.bath and depths[-1, column] >= _OVERLAP:
            found.append(f"The dip of {name} overlaps the signal of the bath.")

        reach = 1 - signal(contrast.alone[column], sequence)(best.scales(dips)).value
        hit = [i for i in others if i not in targets and reach[i] >= _NOTICEABLE]
        if side := [names[i] for i in hit if is_side_peak(target, i)]:
            found.append(f"A side peak of {name} lands on the dip of {_listed(side)}.")
    return found


def advice(contrast: Contrast, targets: list[int], best: Measurement, reached: float) -> list[str]:
    """Why the contrast is poor, if it is."""
    if reached >= POOR_CONTRAST:
        return []
    register, names, sequence = contrast.register, contrast.register.names, best.sequence
    frequencies = 1 / (4 * resonance_step(register.vectors))
    depths = own_depths(register, sequence, best.scales(np.array(best.centres)))
    reasons = []
    for column, target in enumerate(targets):
        rivals = depths[: len(names), column] >= _NOTICEABLE
        rivals[targets], rivals[target] = True, False
        apart = np.where(rivals, abs(frequencies - frequencies[target]), np.inf)
        nearest = int(np.argmin(apart))
        pair, gap = sorted([target, nearest]), float(apart[nearest])
        both = " and ".join(names[i] for i in pair)
        if sum(register.levels) == 0 and gap * sequence.duration < _RESOLVED:
            reasons.append(
                f"With opposite levels of the control, {both} dip at nearly the same spacing, and"
                " differ only in depth; use the level 0, or plan for one spin."
            )
        elif gap <= 1e-9 * frequencies[target]:
            reasons.append(f"{both} precess at the same frequency, so no sweep can part them.")
        elif gap * sequence.duration < _RESOLVED:
            reasons.append(
                f"{both} lie {format_quantity(gap, 'frequency', 3)} apart, which takes sequences"
                f" of about {format_quantity(2 / gap, 'time', 2)}."
            )
        dressed = register.dressed(names[target])
        if sum(register.levels) == 0 and dressed.coupling > dressed.frequency:
            reasons.append(
                f"{names[target]} is coupled too strongly to have a resonance with this control;"
                " raise the field, or use the level 0."
            )
        elif depths[target, column] < 2 * POOR_CONTRAST:
            alone = ", or plan for it alone" if len(targets) > 1 else ""
            reasons.append(
                f"{names[target]} alone lowers L by only {depths[target, column]:.2g}; allow more"
                f" time and pulses{alone}."
            )
    if (left := float(signal(reduce(register), sequence).fading())) < 0.7:
        reasons.append(
            f"Noise, relaxation and the bath leave the control a coherence of {left:.2f}."
        )
    if (ideal := contrast(best)) > reached + 0.05:
        reasons.append(f"With instantaneous pulses it would be {ideal:.2f}.")
    return [" ".join([f"The contrast is only {reached:.2f}.", *dict.fromkeys(reasons)])]
