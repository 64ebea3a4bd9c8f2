"""The signal that a program is expected to give."""

from collections.abc import Iterable

from spinfilter.evolve.outcomes import Outcomes, outcomes
from spinfilter.files.arguments import RegisterLike, register_of
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError, warn_user
from spinfilter.model.experiment import Experiment, Tracked, TrackedProgram
from spinfilter.model.program import Program
from spinfilter.model.register import Register
from spinfilter.model.setup import SetupInUse
from spinfilter.reduce import System, reduce


def simulate(
    program: TrackedProgram | Experiment, register: RegisterLike | None = None
) -> FloatArray:
    """The probability of finding the control in its first level, with the nuclei unpolarised.

    It counts all that the register and the program's setup state, the errors of a readout too. Up
    to four nuclei of spin 1/2 and the nitrogen are evolved together exactly. Of more, those are
    taken that matter most, and the rest only dephase, detune and shift them.

    Args:
        register: The centre on which it is played, if not the one that it was made for.

    Returns:
        One value for each point of an experiment. For a program, one for each readout, and one for
        its end unless that is a readout.

    Examples:
        >>> import math, spinfilter as sf
        >>> register = sf.Register(0.0403, spins=[sf.Spin("C", 36e3, 27e3)])
        >>> steps = sf.Microwave(math.pi / 3), sf.Laser(3e-6, readout=True), sf.Microwave()
        >>> sf.simulate(sf.compose(register, steps)).round(3)
        array([0.75, 0.  ])
    """
    programs = program.programs if isinstance(program, Experiment) else [program.program]
    if programs[0].branches:
        raise InputError("this program has feedback, so its bits come from forecast()")
    found = play(program, programs, register_of(register)).probabilities()
    for message in found.warnings:
        warn_user(message)
    return found.value


def play(
    tracked: Tracked,
    programs: Iterable[Program],
    register: Register | None = None,
    rf_amplitude: float = 1.0,
) -> Outcomes:
    """Their outcomes on a register, with the RF this many times as strong as it is stated."""
    register = register or tracked.register
    system = played_system(tracked, register, rf_amplitude)
    return outcomes(system, programs, list(map(register.index, tracked.targets)))


def played_system(tracked: Tracked, register: Register, rf_amplitude: float = 1.0) -> System:
    """The register in the lab for which a program was made."""
    if register.control != tracked.register.control:
        raise InputError(f"the program is for the control levels {tracked.register.control}")
    name = tracked.rf_target
    gamma = register.spins[register.index(name)].gyromagnetic_ratio if name else None
    return reduce(
        register,
        SetupInUse(
            tracked.pulse, gamma, rf_amplitude, tracked.device, tracked.axial, tracked.readout
        ),
    )
