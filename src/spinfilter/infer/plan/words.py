"""Plans and rounds in words, for their reports and their pages."""

from spinfilter.infer.plan.plan import Plan
from spinfilter.model.round import Round


def sweep_options(plan: Plan) -> str:
    """Its sweep, as options of the commands spectrum and export."""
    first, last = (f"{time * 1e6:.12g}us" for time in plan.half_spacing[[0, -1]])
    slices = f"--pulses-per-slice {plan.pulses_per_slice} --c {plan.c} --order {plan.order}"
    return (
        (f"--sequence alternating {slices} " if plan.c else "")
        + f"--pulses {plan.pulses} --phases {plan.phases}"
        + f" --half-spacing {first}:{last}:{len(plan.half_spacing)}"
    )


def outlook(planned: Round) -> list[str]:
    """What a round should gain, and whether it is worth its time."""
    gain = f"Expect about {planned.new_spins:.1f} more confident spins."
    if planned.score:
        now, then = planned.score
        gain = f"Expect the gate on {planned.target} to go from a score of {now:.4f} to {then:.4f}."
    if planned.worthwhile:
        return [gain, "Afterwards fit and plan again, until the plan says to stop."]
    return [
        gain,
        "You can stop: this round would add little. Only a much longer one may do better.",
    ]
