"""From measured experiments to a register."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Unpack, get_args

import numpy as np

from spinfilter.files.trace_arguments import FileOptions
from spinfilter.infer.posterior.evidence import weights
from spinfilter.infer.update import belief, posterior
from spinfilter.infer.update.belief import A_PAR, A_PERP, FIELD, NUDGED, NUDGES, RF, Belief
from spinfilter.infer.update.measured import Measured, match
from spinfilter.infer.update.result import Estimate, Update
from spinfilter.infer.update.signal import SURE, Signal
from spinfilter.model.errors import InputError, choose
from spinfilter.model.experiment import Experiment
from spinfilter.model.measurement import Quantity
from spinfilter.model.register import Register

# Each experiment narrows the search for those after it, so the least ambiguous comes first.
_ORDER = ("stretch", "ramsey", "repeat")
# A parameter whose error keeps more than this of its size has not been measured.
_UNMOVED = 0.6
# Errors that are correlated beyond this are those of one combination.
_TIED = 0.9
# A cause that is likelier than this is reported as a fact.
_LIKELY = 0.9
_NAMES = ("the field", "a_par", "a_perp", "the RF amplitude")
_CURES = {A_PAR: "ramsey in both levels", A_PERP: "repeat with a CPMG gate"}
_Chances = dict[str, float]  # The probability of each cause, alone or with others.


def update(
    measurements: Mapping[Experiment, Measured],
    *,
    signal: str | None = None,
    **reading: Unpack[FileOptions],
) -> Update:
    """Bring a register up to date with what "stretch", "repeat" or "ramsey" measured on one spin.

    The field, a_par and a_perp start from the register's values and errors. The field may also
    have drifted, and the couplings or the RF amplitude be off. The result is the mixture of those
    explanations, each weighed by how well it accounts for all the data.

    Args:
        measurements: Each experiment that was played, with its result: a file, a `Trace` whose axis
            is what was swept, or one probability for each point. All are for one register and spin.
        signal: "probability", "coherence" or "raw", in place of what the results say of themselves.
            A raw signal has an unknown offset and contrast, which are fitted.
        reading: `pick`, `columns`, `layout`, `sheet` and `decimal`, as for `load_traces`.

    Returns:
        The new register, the estimates with their errors, and what the data leave open.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register(0.0403, spins=[sf.Spin("C", 36e3, 27e3)])
        >>> truth = sf.Register(0.0403, spins=[sf.Spin("C", 36e3, 28e3)])
        >>> gate = sf.as_gate(register, "C", sf.cpmg(32, 5e-6))
        >>> stretch = sf.experiment("stretch", register, gate)
        >>> spin = sf.update({stretch: sf.simulate(stretch, truth)}).register.spins[0]
        >>> round(spin.a_perp, -3)
        28000.0
    """
    register, name = _subject(measurements)
    quantity = signal and choose("`signal`", signal, get_args(Quantity))
    ordered = sorted(measurements, key=lambda each: _ORDER.index(each.kind))
    rivals = list(belief.hypotheses(register, name, has_rf=any(each.gate.rf for each in ordered)))
    data = [match(each, measurements[each], quantity, **reading) for each in ordered]
    widest = rivals[0].belief
    signals = [Signal(*pair, widest.errors[FIELD]) for pair in zip(ordered, data, strict=True)]
    pieces = posterior.weigh(signals, _freest_fit(signals, rivals[0]), rivals)

    after, explanations = posterior.belief_of(pieces), {each.name: 0.0 for each in rivals}
    for piece, share in zip(pieces, weights([each.cost for each in pieces]).tolist(), strict=True):
        explanations[piece.hypothesis.name] += share
    chances = {c: sum(p for key, p in explanations.items() if c in key) for c in belief.CAUSES}
    doubts = [doubt for each in signals for doubt in each.doubts()]
    source = f"{register.source} {name} updated from {', '.join(each.label for each in data)}."
    return Update(
        register=replace(belief.updated(register, name, after), source=source.strip()),
        target=name,
        estimates=_estimates(register, name, after),
        explanations=dict(sorted(explanations.items(), key=lambda item: -item[1])),
        signals=tuple(each.fitted() for each in signals),
        notes=tuple(_notes(ordered, chances, pieces[0].hypothesis.belief, after)),
        warnings=(*_surprises(register, chances, widest, after), *doubts),
    )


def _subject(measurements: Mapping[Experiment, Measured]) -> tuple[Register, str]:
    """The register and the spin that all the experiments are about."""
    if not isinstance(measurements, Mapping) or set(map(type, measurements)) != {Experiment}:
        raise InputError("give one measurement or more, as {experiment: measured}")
    register, name = next((each.register, each.gate.target) for each in measurements)
    for each in measurements:
        if each.kind not in _ORDER:
            raise InputError(f"{each.kind} cannot update a register; {', '.join(_ORDER)} can")
        if len(each.targets) > 1:
            raise InputError("the signal of a gate on several nuclei cannot tell them apart")
        if each.register != register or each.gate.target != name:
            raise InputError("the experiments must all be for one register and one spin")
    if register.dimensions[register.index(name)] != 2:
        raise InputError(f"only a nucleus of spin 1/2 can be updated, which {name} is not")
    return register, name


def _freest_fit(signals: list[Signal], widest: belief.Hypothesis) -> list[posterior.Piece]:
    """It sets the noise, so that a register out of date cannot pass for that, and the anchors."""
    assumed, pieces = [each.error for each in signals], posterior.search(signals, widest)
    best = posterior.belief_of(pieces[:1])
    for each in signals:
        each.anchor_at(best.mean[:4], posterior.belief_of(pieces).errors[FIELD])
        each.learn_noise(best)
        each.require_signal()
    # A search drops pieces that matter if it lacks a tenth of the noise, or the coil's fringes.
    louder = any((s.error / old).mean() > 1.1 for s, old in zip(signals, assumed, strict=True))
    if louder or any(s.experiment.gate.rf and s.experiment.kind == "ramsey" for s in signals):
        pieces = posterior.search(signals, widest)
    pieces = posterior.refine(signals, pieces)
    for each in signals:
        each.learn_noise(posterior.belief_of(pieces[:1]))
    return pieces


def _estimates(register: Register, name: str, found: Belief) -> dict[str, Estimate]:
    rows = []
    for shifts in (np.zeros(4), *(found.mean[:4] + NUDGED)):
        new = belief.moved(register, name, shifts)
        spin, frequencies = new.spins[new.index(name)], new.dressed(name).precession
        rows.append([new.field, spin.a_par, spin.a_perp, 1 + shifts[RF], *frequencies])
    slopes = np.subtract(rows[2:], rows[1]).T / NUDGES
    errors = Belief(np.array(rows[1]), slopes @ found.covariance[:4, :4] @ slopes.T).errors
    names = "field", "a_par", "a_perp", "rf_amplitude", "frequency_1", "frequency_2"
    table = zip(names, np.transpose([*rows[:2], errors]).tolist(), strict=True)
    return {key: Estimate(*row) for key, row in table if key != names[RF] or errors[RF]}


def _surprises(old: Register, chances: _Chances, widest: Belief, found: Belief) -> Iterator[str]:
    """Warnings if the result contradicts the register, or lies at the edge of what was searched."""
    if old.field_error and chances[belief.DRIFT] > _LIKELY:
        yield "The data lie outside the register's errors. The field has most likely drifted."
    if chances[belief.COUPLINGS] > _LIKELY:
        yield "The data lie outside the register's errors for the target's couplings."
    for index in np.flatnonzero((abs(found.mean) > SURE * widest.errors + 1e-300)[: RF + 1]):
        yield f"The shift of {_NAMES[index]} is too large to be sure of; check it with `fit`."


def _notes(played: list[Experiment], chances: _Chances, old: Belief, new: Belief) -> Iterator[str]:
    """What the data do not determine, in words."""
    errors, levels = new.errors, {each.level for each in played} - {None}
    if len(levels) < 2 and abs(new.covariance[FIELD, A_PAR]) > _TIED * errors[:A_PERP].prod():
        yield f"These data tie the field to a_par; {_CURES[A_PAR]} tells the two apart."
    if {each.kind for each in played} == {"repeat"}:
        yield "Repeat shows how far the gate is off resonance, but not to which side; stretch does."
    for index, cure in _CURES.items():
        if errors[index] > _UNMOVED * old.errors[index]:
            yield f"These data add little on {_NAMES[index]}; {cure} measures it."
    if (off := chances[belief.AMPLITUDE]) > _LIKELY:
        factor = 1 + new.mean[RF]
        yield f"No register holds the RF amplitude. Divide the instrument's by {factor:.3f}."
    elif off > 1 - _LIKELY:
        yield "The RF amplitude may be off, which no score counts; repeat measures it."
