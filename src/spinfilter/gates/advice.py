"""What a user should know about a gate: why it is poor, and what its figure leaves out."""

from spinfilter.model.gate import Budget, Gate
from spinfilter.model.register import Register
from spinfilter.model.units import format_quantity

POOR = 0.99


def caveats(register: Register, gate: Gate, budget: Budget) -> tuple[str, ...]:
    """Warnings that follow from a gate and its register, the gravest first."""
    found = []
    if gate.fidelity < POOR:
        found.append(f"This is a poor gate. {_main_cause(register, gate, budget)}")
    if gate.sequence.pulses % 2:
        found.append("An odd number of pulses leaves the control flipped, which is not counted.")
    if abs(imbalance := gate.sequence.imbalance) > 1e-12:
        found.append(
            f"The echo is unbalanced by {format_quantity(abs(imbalance), 'time', 3)}, so a static"
            " detuning of the control is not refocused."
        )
    if register.bath is None:
        found.extend(filter(None, (_near_larmor(register, r.target, gate) for r in gate.rotations)))
    stated = {
        "nuclear_t2_star": register.noise.nuclear_t2_star,
        "control noise": register.noise.control,
        "bath": register.bath,
    }
    if missing := [name for name, value in stated.items() if not value]:
        figure = "an ideal figure" if len(missing) == len(stated) else "partly an ideal figure"
        found.append(
            f"The fidelity is {figure}: the register states no {', no '.join(missing)}."
            " A search spends whatever its model leaves out."
        )
    return (*found, *register.caveats)


def _near_larmor(register: Register, name: str, gate: Gate) -> str | None:
    spin = register.spins[register.index(name)]
    offset = abs(register.dressed(name).frequency - abs(spin.gyromagnetic_ratio * register.field))
    # Unlisted nuclei spread over about 2 kHz, and the gate resolves about 1/duration.
    if spin.rabi or offset > 2e3 + 1 / gate.duration:
        return None
    return (
        f"{name} is only {format_quantity(offset, 'frequency', 2)} from the Larmor frequency, where"
        " unlisted nuclei can ruin this gate. State a [bath] to count them."
    )


def _main_cause(register: Register, gate: Gate, budget: Budget) -> str:
    crosstalk = sum(error for _, error in budget.crosstalk)
    causes = [
        (budget.target_rotation, "The sequence misses the rotation even with no other spin there."),
        (budget.grid, "Rounding costs the most; a finer grid would help."),
        (crosstalk, _crosstalk_cause(register, gate, budget) if budget.crosstalk else ""),
        (budget.nuclear_dephasing, "The nucleus dephases; one with a larger a_perp is quicker."),
        (budget.uncertainty, "The field or couplings are too uncertain; measure them better."),
        (
            budget.bath,
            "The bath costs the most; a target with a larger |a_par| stands clear of it.",
        ),
        (budget.control_noise, "The control decoheres; a larger a_perp gives a shorter gate."),
        (budget.pulses, "The pulses cost the most; shorter or better calibrated ones would help."),
    ]
    return max(causes)[1]


def _crosstalk_cause(register: Register, gate: Gate, budget: Budget) -> str:
    worst = budget.crosstalk[0][0]
    own = register.dressed(gate.target).frequency
    gap = abs(register.dressed(worst).frequency - own)
    if gap * gate.duration > 1:
        return f"Crosstalk costs the most, {worst} first; more time or pulses would help."
    if gap < 1e-6 * own:
        return (
            f"{worst} is a twin of {gate.target}, with the same dressed frequency, so it turns too."
            " Choose another target, rotate the two together, or tilt the field to split them."
        )
    needed = format_quantity(1 / gap, "time", 2)
    return (
        f"{worst} is a near twin of {gate.target}, {format_quantity(gap, 'frequency', 2)} away."
        f" Telling them apart takes about {needed}; allow that, or choose another target."
    )
