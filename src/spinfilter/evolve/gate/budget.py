"""Where a gate's error comes from: what is lost as each term and effect joins those before it.

Each spin's share of the crosstalk is in proportion to its −ln|L|. The field's error is taken as
independent from one nucleus to the next.
"""

from dataclasses import fields

import numpy as np

from spinfilter.evolve.terms.crosstalk import Crosstalk
from spinfilter.evolve.terms.pulses import PulseErrors
from spinfilter.evolve.terms.scorer import BARE, TERMS, Scorer
from spinfilter.evolve.terms.term import Scene, Term
from spinfilter.model.arrays import FloatArray
from spinfilter.model.gate import Budget
from spinfilter.model.train import Train
from spinfilter.reduce import Effect
from spinfilter.reduce.effects import EFFECTS


def line_advice() -> dict[str, str]:
    """For each line, what to tell the user when it spoils a gate."""
    causes: list[type[Effect | Term]] = [*EFFECTS, *TERMS]
    return {each.line: each.advice for each in causes if each.advice}


def budget_lines(scene: Scene) -> list[str]:
    """The lines that a scene has, in order. Those that the quick model only estimates are last."""
    effects = scene.system.effects
    lines = dict.fromkeys([*BARE, *(e.line for e in effects), *(term.line for term in TERMS)])
    last = list(dict.fromkeys(effect.line for effect in effects if "pairs" in effect.parts))
    last += [PulseErrors.line] if scene.pulse else []
    return [line for line in lines if line not in ("", *last, PulseErrors.line)] + last


def error_budget(scene: Scene, train: Train, fidelity: float, rounding: float) -> Budget:
    """The budget of a gate with this final fidelity, of whose error `rounding` is the grid's."""
    names = budget_lines(scene)
    scorers = [Scorer(scene, names[: count + 1]) for count in range(len(names))]
    errors = [*(1 - each.overlaps(train).fidelity.item() for each in scorers[:-1]), 1 - fidelity]
    # An error that a later effect undoes is no error, so no line is negative.
    steps = np.diff(np.minimum.accumulate(errors[::-1])[::-1], prepend=0)
    lines = dict(zip(names, steps.tolist(), strict=True))
    lines["grid"] = min(max(rounding, 0.0), lines["target_rotation"])
    lines["target_rotation"] -= lines["grid"]

    coherences = scorers[names.index(Crosstalk.line)][Crosstalk].effects(train)[0][0]
    losses: FloatArray = -np.log(np.clip(np.abs(coherences), 1e-12, 1.0))
    shares = (lines.pop("crosstalk") * losses / (losses.sum() or 1.0) + 0.0).tolist()
    crosstalk = sorted(zip(scene.other_names, shares, strict=True), key=lambda pair: -pair[1])
    named = {each.name: lines.pop(each.name, 0.0) for each in fields(Budget) if each.type is float}
    further = tuple((name, error) for name, error in lines.items() if error)
    return Budget(crosstalk=tuple(crosstalk), further=further, **named)
