"""What a whole program will read out, and how close its qubits' state comes to the ideal one."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spinfilter.control.advice import aimless, ideal_figure, missing_nitrogen
from spinfilter.control.circuits import ideal
from spinfilter.control.experiments.simulate import played_system
from spinfilter.evolve.outcomes import Seen, histories
from spinfilter.evolve.resonances import coil_azimuth
from spinfilter.files.arguments import RegisterLike, register_of
from spinfilter.model.arrays import ComplexArray, IntArray
from spinfilter.model.circuit import written
from spinfilter.model.errors import InputError, require_count
from spinfilter.model.experiment import Meaning, TrackedProgram, View
from spinfilter.model.forecast import Forecast
from spinfilter.model.program import Conditions, Laser, Program, Readout
from spinfilter.model.register import Register

MOST_SAMPLES = 100_000
_NEVER = 1e-12
# Further than this from the ideal distribution, or from the ideal state, a program is poor.
_POOR = 0.25
# The line of a budget for what the simulation loses beyond the estimates.
_REST = "all else (delays, single pulses, another register)"


def forecast(
    program: TrackedProgram,
    register: RegisterLike | None = None,
    *,
    postselect: Mapping[int, int] | None = None,
    samples: int | None = None,
    seed: int = 0,
) -> Forecast:
    """Simulate a program of `compile` or `compose`, from unpolarised nuclei.

    It evolves state vectors of the electron and the nuclei that matter most, under the real pulses
    and all that the register and the setup state. The other spins act as classical ones.

    Args:
        register: The centre on which it is played, if not the one that it was made for.
        postselect: Keep only the shots in which these bits have these values. The state is
            selected by those of them that are read before it.
        samples: How many states of the surroundings to draw. By default 256 to 2,048, by the cost.
        seed: Of those draws.

    Returns:
        The distribution of its bits beside the ideal one, its qubits' state, and an error budget.

    Examples:
        >>> import math, spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> steps = (sf.Microwave(math.pi / 2), sf.Laser("3 us", readout=True)) * 2
        >>> found = sf.forecast(sf.compose(register, steps), postselect={0: 1})
        >>> round(found.accepted, 2), round(found.probabilities["11"], 2)
        (0.5, 0.5)
    """
    register = register_of(register) or program.register
    return simulated(program, register, postselect or {}, samples, seed)


def simulated(
    program: TrackedProgram,
    register: Register,
    postselect: Mapping[int, int],
    samples: int | None,
    seed: int,
    rf_amplitude: float = 1.0,
) -> Forecast:
    """`forecast`, with the radio frequency this many times as strong as it is stated."""
    if (meaning := program._meaning) is None:
        raise InputError("a forecast is for qubits, and a target of this program has more states")
    require_sampling(samples, seed)
    late, early = _selections(meaning, postselect)
    targets = [register.index(name) for name in program.qubits if name in program.targets]
    played = program.program
    if all(span.bit is None for span in program.timeline):
        played += Program([Laser(Readout().laser, True, 0)])
    given = played, targets, _views(program, register)
    system = played_system(program, register, rf_amplitude)
    result = histories(system, *given, samples=samples, seed=seed)
    found = result.value

    meant = ideal.run(meaning.operations, meaning.qubits, mixed=meaning.mixed)
    perfect = {b: p for b, p in ideal.distribution(meant, meaning.final).items() if late.keeps(b)}
    probabilities, errors, accepted = _distribution(found.ends, found.samples, meaning, late)
    kept = [columns for bits, columns in meant.items() if early.keeps(bits)]
    if accepted < _NEVER or not (kept and perfect):
        raise InputError("`postselect` keeps no shot, or none that perfect gates would give")
    state, fidelity, error = _state(found.views, found.samples, _held(kept, meaning), early)

    def text(bits: int) -> str:
        return format(bits, f"0{meaning.bits}b")

    by_gate, by_cause = program._budget
    total = sum(perfect.values())
    shares = {bits: p / total for bits, p in sorted(perfect.items())}
    alike = sum(math.sqrt(p * probabilities.get(bits, 0)) for bits, p in shares.items()) ** 2
    if (rest := 1 - min(fidelity, alike) - sum(by_cause.values())) > 0:
        by_cause = dict(sorted([*by_cause.items(), (_REST, rest)], key=lambda line: -line[1]))
    made = Forecast(
        program=program,
        probabilities={text(bits): p for bits, p in probabilities.items()},
        errors={text(bits): each for bits, each in errors.items()},
        ideal={text(bits): p for bits, p in shares.items()},
        accepted=accepted,
        qubits=tuple(program.qubits[at] for at in meaning.held),
        state=state,
        state_fidelity=fidelity,
        state_fidelity_error=error,
        by_gate=by_gate,
        by_cause=by_cause,
        samples=found.samples,
        notes=_notes(program, register, found.exact, is_late=late != early),
        _asked=(register, dict(postselect), seed),
    )
    warnings = [*program.warnings, *result.warnings, *ideal_figure(register)]
    warnings += missing_nitrogen(register, program.pulse)
    if program.pulse is None:
        warnings.append("The pulses are taken as instantaneous. Give `pulse` for a lab's figure.")
    if (readout := program.readout) and readout.photons and not readout.errors:
        warnings.append(
            "The setup states photons but no errors, so each bit is taken as read rightly in one"
            " shot. With few photons it is not."
        )
    if max(made.distance, 1 - fidelity) > _POOR:
        cause = f" The budget's largest part is {next(iter(by_cause))}." if by_cause else ""
        warnings.append(f"This program is far from its circuit.{cause}")
    return replace(made, warnings=tuple(dict.fromkeys(warnings)))


def require_sampling(samples: int | None, seed: int) -> None:
    """Refuse a number of samples or a seed that `forecast` cannot take."""
    require_count("`samples`", 2 if samples is None else samples, least=2, most=MOST_SAMPLES)
    require_count("`seed`", seed, least=0, most=2**63)


class _Selection(NamedTuple):
    """The bits that must have given values, and those values, each as the digits of a number."""

    mask: int
    wanted: int

    @classmethod
    def of(cls, values: Mapping[int, int]) -> "_Selection":
        return cls(sum(1 << bit for bit in values), sum(v << bit for bit, v in values.items()))

    def keeps(self, bits: int | IntArray) -> NDArray[np.bool_]:
        return np.asarray(bits & self.mask == self.wanted)


def _selections(meaning: Meaning, values: Mapping[int, int]) -> tuple[_Selection, _Selection]:
    """By all the bits, and by those that are read before the final readouts."""
    if not isinstance(values, Mapping):
        raise InputError("`postselect` must give each bit's value, as {0: 1} does")
    final = {each.bit for each in meaning.final}
    read = final | written(meaning.operations)
    for bit, value in values.items():
        if bit not in read or value not in (0, 1):
            raise InputError(f"`postselect`: no readout can give bit {bit!r} the value {value!r}")
    whole = {int(bit): int(value) for bit, value in values.items()}
    return _Selection.of(whole), _Selection.of({b: v for b, v in whole.items() if b not in final})


def _distribution(
    ends: Seen, samples: int, meaning: Meaning, selection: _Selection
) -> tuple[dict[int, float], dict[int, float], float]:
    """The probability of each value of the bits, its error, and the share that is selected."""
    kept = selection.keeps(ends.bits)
    values, places = np.unique(ends.bits[kept] % 2**meaning.bits, return_inverse=True)
    cells, within = np.unique(places * samples + ends.owners[kept], return_inverse=True)
    (places, owners), weights = np.divmod(cells, samples), np.bincount(within, ends.weights[kept])
    shots, total = np.bincount(owners, weights, samples), max(weights.sum(), 1e-300)
    means = np.bincount(places, weights) / total
    # Over the shots, the sum of (its weight for this value − the mean × its whole weight)².
    squares = np.bincount(places, weights * (weights - 2 * means[places] * shots[owners]))
    errors = np.sqrt(np.maximum(squares + means**2 * (shots @ shots), 0)) / total * (samples > 1)
    listed = (dict(zip(values.tolist(), x.tolist(), strict=True)) for x in (means, errors))
    return next(listed), next(listed), float(total / ends.weights.sum())


def _held(parts: list[ComplexArray], meaning: Meaning) -> ComplexArray:
    """Orthogonal columns whose outer products add up to the held qubits' ideal state."""
    whole = np.hstack(parts).reshape(*[2] * meaning.qubits, -1)
    axes = [meaning.qubits - 1 - qubit for qubit in reversed(meaning.held)]
    rows = np.moveaxis(whole, axes, range(len(axes))).reshape(2 ** len(axes), -1)
    columns, sizes, _ = np.linalg.svd(rows / np.linalg.norm(rows), full_matrices=False)
    return np.asarray((columns * sizes)[:, sizes**2 > _NEVER])


def _state(
    views: Seen, samples: int, meant: ComplexArray, selection: _Selection
) -> tuple[ComplexArray, float, float]:
    """The density matrix, its fidelity (tr √(√σ·ρ·√σ))², and the error of that."""
    kept = selection.keeps(views.bits)
    shares = views.weights[kept] / views.weights[kept].sum()
    columns = views.columns[:, kept] / math.sqrt(views.weights[kept].sum())
    overlaps = meant.conj().T @ columns
    values, vectors = np.linalg.eigh(overlaps @ overlaps.conj().T)
    roots = np.sqrt(np.maximum(values, _NEVER**2))
    fidelity = float(roots.sum() ** 2)
    # To first order, this is how much each column adds to the fidelity.
    parts = roots.sum() * (1 / roots) @ abs(vectors.conj().T @ overlaps) ** 2
    misses = np.bincount(views.owners[kept], parts - fidelity * shares)
    error = float(np.linalg.norm(misses)) * (samples > 1)
    return columns @ columns.conj().T, min(fidelity, 1.0), error


def _views(program: TrackedProgram, register: Register) -> dict[Conditions, View]:
    """Where only radio frequency sets a nucleus's axes, its frame turns with the coil."""
    stated, true = (played_system(program, each) for each in (program.register, register))
    spans = [span for span in program.timeline if span.gate and span.role != "initialise"]
    undriven = {name for span in spans if span.gate and not span.gate.rf for name in span.spins}
    turns: dict[str | None, float] = {
        name: coil_azimuth(true, register.index(name))
        - coil_azimuth(stated, program.register.index(name))
        for name in {*program.targets} - undriven
    }

    def turned(view: View) -> View:
        each = view.frames.items()
        return view._replace(frames={n: m * [1, np.exp(-1j * turns.get(n, 0))] for n, m in each})

    return {conditions: turned(view) for conditions, view in program._views.items()}


def _notes(
    program: TrackedProgram, register: Register, exact: list[int], *, is_late: bool
) -> tuple[str, ...]:
    names = ", ".join(["the electron", *(register.names[at] for at in exact)])
    notes = [f"This is a simulation. It evolves {names} exactly."]
    if len(exact) < len(register.spins):
        notes[0] += " The other spins act on those as classical ones."
    if register != program.register:
        notes.append(
            "The errors by gate and by cause are for the register that the program was made for."
            " What this other one costs beyond them counts as all else."
        )
    if is_late:
        notes.append("The state is that before the final readouts, so their bits do not select it.")
    readout = program.readout or Readout()
    if not (readout.errors or readout.reset_error or readout.reset_time):
        notes.append(
            "Each laser pulse is taken to read and reset the electron at once and without error,"
            " and to leave the nuclei alone. The setup's [readout] can state otherwise."
        )
    if aimless(register, (span.gate for span in program.timeline if span.gate)):
        notes.append("Where rf_azimuth is not stated, the coil is taken to lie along a_perp.")
    return tuple(notes)
