"""What it is worth to settle each open question: for the whole centre, or for one gate."""

from typing import NamedTuple

import numpy as np

from spinfilter.infer.plan.unknowns import OpenQuestions
from spinfilter.infer.posterior.evidence import contested
from spinfilter.infer.spins.chart import Chart
from spinfilter.infer.spins.start import couplings_of
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Gate

# Errors at which a spin is hardly known: of a_perp as a share, of a_par, and of the Larmor
# frequency in Hz. And the doubt at which it is hardly believed.
_POOR_A_PERP, _POOR_A_PAR, _POOR_LARMOR, _DOUBTED = 0.15, 1.5e3, 3e3, 0.15


class Worths(NamedTuple):
    """Of each unknown, in `Sensitivity.slopes` up to the field, and of each unseen nucleus."""

    unknowns: FloatArray
    nuclei: FloatArray


def for_centre(questions: OpenQuestions) -> Worths:
    """In spins. One that is confident already gains little from more."""
    register, (lines, number) = questions.register, questions.nuclei
    a_perps = np.array([spin.a_perp + 1.0 for spin in questions.spins])
    larmor = questions.crystal.species.larmor * register.field_error / abs(register.field)
    errors = (
        questions.steps[1, :, 1] / a_perps / _POOR_A_PERP,
        questions.steps[2, :, 0] / _POOR_A_PAR,
    )
    spins, field = ((x**2 / (1 + x**2)) ** 2 for x in (np.hstack(errors), larmor / _POOR_LARMOR))
    chances, doubts = _doubts(questions)
    alternatives = chances * doubts / (doubts**2 + _DOUBTED**2)
    return Worths(np.hstack([spins, alternatives, field]), np.full(len(lines.spins), number))


def for_gate(questions: OpenQuestions, gate: Gate) -> Worths:
    """In score: what its budget says that each unknown costs."""
    costs, names = dict(gate.budget.unknowns if gate.budget else ()), questions.spins
    both = [costs.get(f"couplings of {spin.name}", 0.0) / 2 for spin in names]
    a_perp, frequency = (
        np.add(both, [costs.get(f"{what} of {spin.name}", 0.0) for spin in names])
        for what in ("a_perp", "frequency")
    )
    own = frequency * _own_share(questions)
    groups = [
        f"alternatives to {', '.join(each.replaces)}" if each.replaces else "further spins"
        for each in questions.alternatives
    ]
    chances, alike = _doubts(questions)[0], np.equal.outer(groups, groups)
    alternatives = chances / (alike @ chances + 1e-30) * [costs.get(name, 0.0) for name in groups]
    nuclei = questions.nuclei[0].spins
    losses = 1 - questions.crystal.species.each(nuclei, gate.sequence, np.ones(1))[:, 0]
    unknowns = np.hstack([a_perp, own, alternatives, np.sum(frequency - own)])
    return Worths(unknowns, costs.get("unseen nuclei", 0.0) * losses / (losses.sum() + 1e-30))


def _doubts(questions: OpenQuestions) -> tuple[FloatArray, FloatArray]:
    """Each alternative's probability, and that of all which dispute the same spins."""
    every = questions.alternatives
    chances = np.array([each.probability for each in every])
    return chances, contested((each.replaces for each in every), chances)


def _own_share(questions: OpenQuestions) -> FloatArray:
    """Of the variance of each spin's frequency, the part that is not the field's."""
    register, species = questions.register, questions.crystal.species
    spins = couplings_of(questions.spins)
    larmors = species.larmor * (1 + np.array([0, 1, 0]) * register.field_error / register.field)
    moved = spins, spins + questions.steps[0], spins + questions.steps[2]
    here, by_field, by_itself = (
        Chart(larmor, species.levels).coordinates(each)[0]
        for larmor, each in zip(larmors, moved, strict=True)
    )
    own = (by_itself - here) ** 2
    return np.asarray(own / (own + (by_field - here) ** 2 + 1e-30))
