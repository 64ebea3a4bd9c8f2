"""A whole measurement that tests a gate, with the signal to expect."""

import math
from dataclasses import replace

import numpy as np

from spinfilter.control.experiments import protocols
from spinfilter.control.experiments.compose import setup_for
from spinfilter.control.experiments.simulate import play
from spinfilter.control.experiments.tracker import new_tracker
from spinfilter.files.arguments import GateLike, RegisterLike, SetupLike, gate_of, register_of
from spinfilter.model.devices import Device
from spinfilter.model.errors import InputError, choose
from spinfilter.model.experiment import SWEEPS, Experiment, Tracked
from spinfilter.model.photons import Photons
from spinfilter.model.program import Laser, Readout
from spinfilter.model.pulse import PulseLike
from spinfilter.model.quantities import Counts, Values, counts_of, fraction, seconds
from spinfilter.model.register import Register
from spinfilter.model.setup import Setup

# The kind of experiment that each keyword is for.
OWNERS = {"repeats": "repeat", "factors": "stretch", "times": "ramsey", "level": "ramsey"}
# An expected coherence that spans less than this is hard to tell from a flat line.
_FAINT = 0.3


def experiment(
    kind: str,
    register: RegisterLike,
    gate: GateLike,
    *,
    repeats: Counts | None = None,
    factors: Values | None = None,
    times: Values | None = None,
    level: float | None = None,
    setup: SetupLike | None = None,
    device: str | Device | None = None,
    pulse: PulseLike | None = None,
    readout: Readout | None = None,
) -> Experiment:
    """Build a measurement that tests a conditional gate, and simulate it on `register`.

    Args:
        kind: "repeat" plays the gate n times between π/2 pulses, which amplifies an error in its
            angle. "stretch" scales all its times through its resonance. "ramsey" measures the
            nucleus's frequency for one level of the control. "bell" entangles the two, and reads
            XX, YY and ZZ. The last two take a gate of 90°.
        repeats: For "repeat", the numbers of gates. By default 0 to 8.
        factors: For "stretch". By default 41 that span the resonance.
        times: For "ramsey", the times of free precession in s. By default 41 that show five fringes
            within T₂* and 2 ms.
        level: For "ramsey", m of the control during that time. By default its first level.
        setup, device, pulse, readout: As for `compose`.

    Returns:
        The programs with the expected signal, for `export`, `plot` and `update`.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register(0.0403, spins=[sf.Spin("C", 36e3, 27e3)])
        >>> gate = sf.as_gate(register, "C", sf.cpmg(32, 5.0e-6))
        >>> sf.experiment("repeat", register, gate, repeats=[0, 2, 4]).coherence.round(1)
        array([ 1., -1.,  1.])
    """
    register, gate = register_of(register), gate_of(gate)
    repeats, times = counts_of("repeats", repeats), seconds.values("times", times)
    factors = fraction.values("factors", factors)
    kind = choose("experiment", kind, SWEEPS)
    given = {"repeats": repeats, "factors": factors, "times": times, "level": level}
    for name, value in given.items():
        if value is not None and OWNERS[name] != kind:
            raise InputError(f"`{name}` is for {OWNERS[name]}, not for {kind}")
    if not any(rotation.conditional for rotation in gate.rotations):
        raise InputError(
            f"the gate on {gate.target} is unconditional, so the control cannot see it; test a"
            " conditional gate on that nucleus, and retune both with the register that this gives"
        )
    lab = setup_for([gate], setup, device=device, pulse=pulse, readout=readout)
    tracker = new_tracker(register, [gate], lab)
    laser = Laser((lab.readout or Readout()).laser)
    if kind == "repeat":
        sweep = protocols.repeat(tracker, gate, repeats)
    elif kind == "stretch":
        sweep = protocols.stretch(tracker, gate, factors)
    elif kind == "ramsey":
        level = register.levels[0] if level is None else level
        sweep = protocols.ramsey(tracker, gate, times, _level_index(register, level), laser)
    else:
        sweep = protocols.bell(tracker, gate)

    played = play(Tracked(**tracker.setup), sweep.programs)
    found = played.probabilities()
    probability = found.value
    tracker.warnings += found.warnings
    if len(probability) > 2 and 2 * np.ptp(probability) < _FAINT:
        tracker.warnings.append("The expected signal is nearly flat, so it will say little.")
    return Experiment(
        kind=kind,
        gate=gate,
        values=sweep.values,
        programs=tuple(sweep.programs),
        probability=probability,
        ideal=sweep.ideal,
        level=level,
        notes=(sweep.about, *_approximation(register, played.exact), *_shot_noise(lab.readout)),
        **tracker.setup,
    )


def _level_index(register: Register, level: float) -> int:
    if level not in register.levels:
        first, second = register.levels
        raise InputError(f"`level` must be {first:g} or {second:g}, the control's two values of m")
    return register.levels.index(level)


def _approximation(register: Register, exact: list[int]) -> list[str]:
    if not (others := len(register.spins) - len(exact)):
        return []
    names = ", ".join(register.names[index] for index in exact)
    return [
        f"The expected signal evolves {names} exactly. The other"
        f" {f'{others} spins are' if others > 1 else 'spin is'} taken only to dephase and detune"
        " the control, and to shift those nuclei."
    ]


def _shot_noise(readout: Readout | None) -> list[str]:
    if readout is None or readout.photons is None:
        return []
    # The expected probabilities hold the reset's error already. The noise is that at P = 1/2.
    photons = Photons(Setup(readout=replace(readout, reset_error=0.0)))
    error = math.sqrt(photons.variance(np.zeros(1))[0] / readout.averages) / 2
    return [
        f"Over {readout.averages:,} averages, photon noise is ±{error:.2g} in each probability."
    ]
