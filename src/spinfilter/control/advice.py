"""What a user should know about a gate: why it is poor, and what its figure leaves out."""

import math
from collections.abc import Collection, Container, Iterable

import numpy as np

from spinfilter.evolve.gate import line_advice
from spinfilter.model.centres import NITROGEN
from spinfilter.model.gate import Budget, Gate
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register, may_be_nv
from spinfilter.model.sequence import Sequence
from spinfilter.model.units import format_quantity

# A score is rough once its own uncertainty is this share of its error, unless that is negligible.
_ROUGH, _NEGLIGIBLE = 0.25, 1e-4
# A spin that flips this often is lost as a qubit.
_SPOILT = 0.1
# More spins than this do not all hold qubits.
_MANY_KEPT = 30
_RISKY = 2.0  # How many times the tolerable error a good gate may risk without a word.
POOR = "This is a poor gate."


def tolerable_error(angle: float) -> float:
    """The error past which a gate is poor: 0.01, or less where doing nothing would score well."""
    idle = 0.8 * math.sin(angle / 2) ** 2
    return min(0.01, 0.05 * idle) if idle > 1e-12 else 0.01


def is_poor(gate: Gate) -> bool:
    """Whether the gate's error is more than its largest rotation can tolerate."""
    return 1 - gate.score > max(tolerable_error(rotation.angle) for rotation in gate.rotations)


def caveats(register: Register, gate: Gate, budget: Budget, bath_scatter: float) -> tuple[str, ...]:
    """Warnings that follow from a gate and its register, the gravest first."""
    found = []
    if is_poor(gate):
        found.append(f"{POOR} {_main_cause(register, gate)}")
    elif gate.score_interval and 1 - gate.score_interval[0] > _RISKY * tolerable_error(gate.angle):
        found.append(
            f"On the true centre the score may be as low as {gate.score_interval[0]:.3f}."
            f" {_most_unknown(gate)}"
        )
    found += many_kept([gate])
    if gate.score_error > _ROUGH * (1 - gate.score) + _NEGLIGIBLE:
        found.append(
            f"The score is uncertain by {gate.score_error:.1g}, since more spins take part in this"
            " gate than can be simulated together."
        )
    if spoilt := [n for n, p in gate.flips.items() if p > _SPOILT and n not in gate.kept_flips]:
        listed = ", ".join(f"{name} ({gate.flips[name]:.2f})" for name in spoilt[:8])
        found.append(f"It flips spins that are not kept, with these probabilities: {listed}.")
    if gate.pulse is not None:
        found += one_phase(gate.sequence)
    found += unknown_coil(register, [gate])
    if abs(imbalance := gate.sequence.imbalance) > 1e-12:
        found.append(
            f"The echo is unbalanced by {format_quantity(abs(imbalance), 'time', 3)}, so a static"
            " detuning of the control is not refocused."
        )
    if bath_scatter > 0.2 and budget.bath > max(1e-5, 0.02 * (1 - gate.fidelity)):
        found.append(
            "The bath's error comes from the few nuclei in its tail, and is only an average: it"
            f" scatters by {bath_scatter:.0%} among baths of 100 nuclei."
        )
    found += [
        f"{rotation.target} is near the Larmor frequency, where unlisted nuclei can ruin this gate."
        " State a [bath] to count them."
        for rotation in gate.rotations
        if near_larmor(register, rotation.target, gate)
    ]
    return (*found, *ideal_figure(register), *ideal_pulses([gate]))


def many_kept(gates: Iterable[Gate]) -> list[str]:
    """A warning if a score is poor beside so many kept spins that it says little of the gate."""
    for gate in filter(is_poor, gates):
        if len(gate.kept_flips) > _MANY_KEPT:
            return [
                f"With {len(gate.kept_flips):,} spins kept, the score says little of the gate. It"
                " subtracts the sum of their flips, and so can fall below 0. Weak spins flip each"
                " other under any long gate, and a search gives up fidelity to spare them. Name"
                " your qubits with `keep`, or give the other spins spectator = true."
            ]
    return []


def missing_nitrogen(register: Register, pulse: Pulse | None) -> list[str]:
    """A warning if real pulses are scored for an NV centre without its own nitrogen."""
    nitrogen = any(spin.isotope in NITROGEN for spin in register.spins)
    if not pulse or not may_be_nv(register) or nitrogen or pulse.detuning:
        return []
    return [
        "No nitrogen is listed. An NV centre's own detunes every pulse by megahertz, so list it"
        " unless you polarise it."
    ]


def aimless(register: Register, gates: Iterable[Gate]) -> list[str]:
    """The targets of radio frequency at which the register does not state the coil's direction."""
    driven = (name for gate in gates if gate.rf for name in gate.targets)
    return [name for name in driven if register.spins[register.index(name)].rf_azimuth is None]


def unrelated_axes(register: Register, gates: Collection[Gate]) -> list[str]:
    """Those of them that also have a gate without it, whose axis is unknown against the others."""
    undriven = {name for gate in gates if not gate.rf for name in gate.targets}
    return [name for name in aimless(register, gates) if name in undriven]


def unknown_coil(register: Register, gates: Iterable[Gate]) -> list[str]:
    """A warning if a gate's axis depends on a direction that the register does not state."""
    if not aimless(register, gates):
        return []
    return [
        "The coil's direction at the target (rf_azimuth) is not stated, so the score is for the"
        " worst one. The axis is given for a direction of 0°, and turns with it: calibrate it."
    ]


def one_phase(sequence: Sequence) -> list[str]:
    """A warning if all pulses share one phase, which matters once they are real."""
    if sequence.pulses > 3 and np.ptp(sequence.pulse_phases) == 0:
        return ["All pulses have one phase, so their errors add up; try the phases xy8."]
    return []


def ideal_pulses(gates: Iterable[Gate]) -> list[str]:
    """A warning if any of the gates has irregular spacings and was scored with ideal pulses."""
    if not any(
        gate.pulse is None and len(np.unique(gate.sequence.waits.round(13))) > 6 for gate in gates
    ):
        return []
    return [
        "Pulses are taken as instantaneous. Irregular spacings cancel pulse errors less well than"
        " CPMG does, so design with your pulse width before you play this."
    ]


def ideal_figure(register: Register) -> list[str]:
    """A warning if the register leaves out a kind of noise, or else nothing."""
    stated = {
        "nuclear_t2_star": register.nuclear_shifts.any(),
        "control noise": register.noise.control or (register.electron and register.electron.t2),
        "bath": register.bath,
    }
    if len(register.spins) > 1:
        stated["couplings between nuclei"] = len(register.pairs.zz)
    missing = [name for name, value in stated.items() if not value]
    is_real = register.unseen or (register.electron and register.electron.t1)
    is_ideal = len(missing) == len(stated) and not is_real
    figure = "an ideal figure" if is_ideal else "partly an ideal figure"
    warning = (
        f"The fidelity is {figure}: the register states no {', no '.join(missing)}."
        " What is not stated is neither counted nor avoided."
    )
    return [warning] if missing else []


def near_larmor(register: Register, name: str, gate: Gate) -> bool:
    """Whether a bath that the register does not state would be in this gate's way."""
    spin = register.spins[register.index(name)]
    offset = abs(register.dressed(name).frequency - abs(spin.gyromagnetic_ratio * register.field))
    # Unlisted nuclei spread over about 2 kHz, and the gate resolves about 1/duration.
    return register.bath is None and not spin.rabi and offset <= 2e3 + 1 / gate.duration


def main_error(gate: Gate) -> str:
    """The name of the budget's largest line, or "flips" if the kept spins' flips cost more."""
    lines = (gate.budget.lines if gate.budget else {}) | {"flips": gate.fidelity - gate.score}
    return max(lines, key=lines.__getitem__)


def _main_cause(register: Register, gate: Gate) -> str:
    if gate.sequence.pulses % 2:
        return "An odd number of pulses leaves the control flipped, so add one or drop one."
    twin = twin_of(register, gate.target, gate.targets, gate.duration)
    advice = line_advice()
    advice["grid"] = "Rounding costs the most; a finer grid would help."
    largest = main_error(gate)
    if largest == "uncertainty":
        return f"{advice[largest]} {_most_unknown(gate)}".strip()
    if largest == "flips":
        name, flip = max(gate.kept_flips.items(), key=lambda pair: pair[1])
        return (
            f"It flips kept spins, {name} the most ({flip:.2g}). Keep only the spins that hold"
            " your qubits (`keep`), or allow more time."
        )
    return twin if twin and largest == "crosstalk" else advice[largest]


def _most_unknown(gate: Gate) -> str:
    unknowns = gate.budget.unknowns if gate.budget else ()
    return f"Of what is not known, most is lost to the {unknowns[0][0]}." if unknowns else ""


def twin_of(register: Register, name: str, rotated: Container[str], duration: float) -> str | None:
    """If a spin that should stay still cannot be told from `name` in this time, words to say so."""
    index = register.index(name)
    coupling, along = register.vectors[:, 0, 0], register.vectors[..., 1]
    # Both the dressed frequency and the size of the parallel coupling tell spins apart.
    marks = np.stack([along.mean(axis=-1), abs(along[:, 0] - along[:, 1]) / 2], axis=-1)
    gaps = abs(marks - marks[index]).max(axis=-1)
    alike = (gaps * duration < 0.5) & (coupling > coupling[index] / 3)
    twins = [i for i in np.flatnonzero(alike) if register.spins[i].name not in rotated]
    if not twins:
        return None
    nearest = min(twins, key=lambda i: gaps[i])
    twin, gap = register.spins[nearest].name, float(gaps[nearest])
    if gap < 1:
        return (
            f"{twin} is a twin of {name}, with the same frequencies, so it turns too."
            " Choose another target, rotate the two together, or tilt the field to split them."
        )
    return (
        f"{twin} is a near twin of {name}, {format_quantity(gap, 'frequency', 2)} away. Telling"
        f" them apart takes about {format_quantity(1 / gap, 'time', 2)}; allow that, or choose"
        " another target."
    )
