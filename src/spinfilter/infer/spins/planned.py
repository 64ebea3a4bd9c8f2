"""What a fit takes from planned rounds, and which of them it cannot use."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spinfilter.evolve.signal import signal
from spinfilter.infer.spins.start import turned
from spinfilter.model.arrays import FloatArray
from spinfilter.model.centres import NITROGEN
from spinfilter.model.electron import control_name
from spinfilter.model.errors import InputError
from spinfilter.model.program import Readout
from spinfilter.model.register import Register
from spinfilter.model.round import (
    REFERENCE,
    Round,
    brightness,
    kinds_in,
    measured_coherence,
    sequence_of,
)
from spinfilter.model.units import format_quantity
from spinfilter.reduce import reduce

_FAR_OFF = 1.5  # Times the stated photons, or that much fewer.
_SAME_FIELD = 0.1  # A round has the field of the fit before it, which early on can be far off.
_MOST, _SURELY = 0.7, 3.0  # A blank round surely shows less than this share of the known dips.
_FAINT = 0.12  # A mean depth that the bath alone passes. A noisier round cannot be called blank.
BLANK = "shows none of the dips that are known, as if the pulses had failed or the centre were lost"


def usable(rounds: list[Round], readout: Readout | None) -> tuple[list[Round], list[str]]:
    """The rounds that are not blank, with any photons that `readout` states, and what to know."""
    if readout and readout.photons:
        rounds = [replace(each, setup=replace(each.setup, readout=readout)) for each in rounds]
    blank = [number for number, each in enumerate(rounds, 1) if is_blank(each)]
    if len(blank) == len(rounds):
        raise InputError(f"every round {BLANK}")
    notes = [f"Round {number} of {len(rounds)} {BLANK}. It is left out." for number in blank]
    kept = [each for number, each in enumerate(rounds, 1) if number not in blank]
    rates = [brightness(each) for each in kept if not (np.asarray(each.counts) % 1).any()]
    if odd := [rate for rate in rates if not 1 / _FAR_OFF < rate < _FAR_OFF]:
        notes.append(
            f"A round's references gave {odd[0]:.3g} times the photons that the setup states. That"
            " is allowed for, but the ratio of its two numbers must be right."
        )
    return kept, notes


def is_blank(played: Round) -> bool:
    """References cannot tell this, since a control that is never flipped is as bright."""
    register, (coherence, error) = played.register, measured_coherence(played)
    sure = reduce(register.only(s.name for s in register.spins if not s.doubtful)).keeping("levels")
    known = np.zeros(len(coherence))
    for kind, points in kinds_in(played):
        sequence = sequence_of(kind, 1.0, played.setup)
        known[points] = 1 - signal(sure, sequence)(played.half_spacing[points]).value
    own = played.pulses != REFERENCE
    # The references' noise moves all points alike.
    common = error[~own].mean() / np.sum(~own) ** 0.5

    def depth(weights: FloatArray) -> tuple[float, float, float]:
        """The weighted mean of 1 − L: as measured, its noise, and from the known spins."""
        weights = weights / (weights.sum() + 1e-30)
        noise = np.hypot(np.linalg.norm(weights * error), common)
        return abs(weights @ (1 - coherence)), noise, weights @ known

    shown, noise, expected = depth(known)
    lacks_dips = shown + _SURELY * noise < _MOST * expected
    # Any other dips count too, or a false spin would get the round left out that refutes it.
    shown, noise, _ = depth(own * 1.0)
    return bool(lacks_dips and shown < 2 * noise < _FAINT)


def kind_of(rounds: list[Round], control: str, isotope: str) -> tuple[str, str]:
    """Their control and isotope. A default cannot be told from the user's word, and so yields."""
    registers = [each.register for each in rounds]
    require_one_field(registers)
    controls = {each.control for each in registers} | ({control_name(control)} - {"0,-1"})
    isotopes = {each.unseen.isotope for each in registers if each.unseen} | ({isotope} - {"13C"})
    for what, named in (("controls", controls), ("isotopes", isotopes)):
        if len(named) > 1:
            raise InputError(f"the rounds and the fit mix the {what} {' and '.join(sorted(named))}")
    return controls.pop(), isotopes.pop() if isotopes else isotope


def require_one_field(registers: list[Register]) -> None:
    """Refuse rounds that were planned for different fields."""
    low, high = (extreme(each.field for each in registers) for extreme in (min, max))
    if high - low > _SAME_FIELD * abs(high):
        fields = " and ".join(format_quantity(each, "field", 4) for each in (low, high))
        raise InputError(f"the rounds are for fields of {fields}, and all must have one")


def known_before(rounds: list[Round]) -> Register:
    """The last one's register. A tilt that these rounds themselves gave must win in each fit."""
    first, last = rounds[0].register, rounds[-1].register
    if first.electron or not last.electron:
        return last
    others = last.only(spin.name for spin in last.spins if spin.isotope not in NITROGEN)
    spins = [turned(spin, -last.field_tilt) for spin in others.spins]
    own = [spin for spin in first.spins if spin.isotope in NITROGEN]
    return replace(others, spins=(*spins, *own), electron=None, field_tilt=0.0)


def lacking_data(first: Register) -> Iterator[str]:
    """For a fit of rounds alone, of which the first was planned for this register."""
    if any(spin.a_par_error or spin.a_perp_error for spin in first.spins):
        yield (
            "The first round was aimed at spins from earlier data, which this fit was not given."
            " Add those files, or the result may be less certain than the register that you had."
        )


def taken_as_exact(register: Register) -> list[str]:
    """The spins without errors. A round does not aim at them, so its fit must hold them."""
    exact = (s for s in register.spins if not (s.a_par_error or s.a_perp_error or s.doubtful))
    return [spin.name for spin in exact if spin.isotope not in NITROGEN]
