"""The loop of planning, measuring and fitting, and a simulated lab to rehearse it on."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.files.arguments import RegisterLike, SetupLike, register_of, setup_of
from spinfilter.files.output import check_outputs, writing
from spinfilter.files.register import save_register
from spinfilter.files.round import load_round, save_round
from spinfilter.files.text import PathLike
from spinfilter.infer.dips import mean_half_spacing
from spinfilter.infer.plan.next_round import new_centre, plan_round
from spinfilter.infer.signal import exact_signal
from spinfilter.infer.spins.fit import fit
from spinfilter.infer.spins.planned import BLANK, is_blank
from spinfilter.infer.spins.result import Fit
from spinfilter.model.arrays import IntArray
from spinfilter.model.errors import InputError, located, require_positive
from spinfilter.model.photons import Photons, seeded
from spinfilter.model.quantities import FieldStrength, Time, seconds
from spinfilter.model.register import Register
from spinfilter.model.round import MAX_BUDGET, Round
from spinfilter.model.sequence import Block, Sequence
from spinfilter.model.units import format_lab_time

# Of the budget. The first round must show the strong spins before anything can be aimed at.
_FIRST, _LATER = 0.3, 0.14
_LONGEST_CALL = 300.0  # s of lab time, which is the most that a failing `measure` can cost.
_SAME_FIELD, _ASTRAY = 1e-3, 0.03  # The second is three of the errors that a fit gives a field.


def explore(
    measure: Callable[[list[Sequence], int], ArrayLike],
    *,
    field: FieldStrength,
    setup: SetupLike,
    budget: Time,
    folder: PathLike | None = None,
    control: str = "0,-1",
    centre: str | None = None,
    isotope: str = "13C",
    max_duration: Time = 1e-3,
    max_pulses: int = 256,
    progress: Callable[[int, int], None] | None = None,
) -> Fit:
    """Find a centre's spins in rounds, each planned from the fit of all before it.

    Each result is saved as soon as `measure` returns it, and the register after each round.

    Args:
        measure: Takes a list of sequences and a number of shots. It plays each sequence that often
            between two π/2 pulses, and returns the total of the photons for each.
        setup: Its readout must state the photons. Its pulses and its device count too.
        budget: The lab time of all rounds, s, including any that `folder` already holds.
        folder: Where the rounds are saved. If it holds some, they are taken up again. By default it
            is a new one, such as explore-20270102-153000.
        control, centre, isotope: As for `fit`.
        max_duration, max_pulses: The limits of one sequence.
        progress: Called with the per cent of the budget that is spent, and 100.

    Returns:
        The fit of all rounds. The `source` of its register names the folder.

    Examples:
        >>> import spinfilter as sf
        >>> lab = sf.Setup(readout=sf.Readout(photons=[0.03, 0.021]))
        >>> truth = sf.Register("403 G", spins=[sf.Spin("C", "90 kHz", "60 kHz")])
        >>> measure = sf.simulated_measure(truth, setup=lab)
        >>> found = sf.explore(measure, field="403 G", setup=lab, budget="5 min")  # doctest: +SKIP
    """
    lab, budget = setup_of(setup), seconds("budget", budget)
    require_positive("budget", budget, limit=MAX_BUDGET, unit="s")
    Photons(lab)
    register = new_centre(field, control, centre, isotope)
    place = Path(folder) if folder is not None else _new_folder()
    rounds, found, given = _resumed(place, register), None, register.field
    while True:
        if rounds:
            found = fit(rounds, field=field, setup=lab, progress=lambda done, total: None)
            # A fit that went astray has nothing to aim at, while the last good one still has.
            is_astray = found.cause or abs(found.register.field / given - 1) > _ASTRAY
            register = register if is_astray else found.register
            source = f"{found.register.source}, from the rounds in {place}"
            found = replace(found, register=replace(found.register, source=source))
            save_register(found.register, place / "register.toml")
        left = budget - sum(each.lab_time for each in rounds)
        if found and left < _LATER * budget / 2:
            return found
        share = (_LATER if rounds else _FIRST) * budget
        planned = plan_round(
            register,
            setup=lab,
            budget=left if left < 1.5 * share else share,
            measured=rounds,
            max_duration=max_duration,
            max_pulses=max_pulses,
        )
        calls = min(int(np.ceil(planned.lab_time / _LONGEST_CALL)), planned.shots)
        for _ in range(calls):
            part = replace(planned, shots=planned.shots // calls)
            rounds.append(_measured(measure, part, place, rounds))
            if progress:
                progress(round(100 * sum(each.lab_time for each in rounds) / budget), 100)


def _new_folder() -> Path:
    stem = time.strftime("explore-%Y%m%d-%H%M%S")
    names = (Path(f"{stem}-{number}" if number else stem) for number in count())
    return next(name for name in names if not name.exists())


def _resumed(folder: Path, register: Register) -> list[Round]:
    """The measured rounds in a folder, which must be of this centre."""
    rounds = [load_round(path) for path in sorted(folder.glob("round-[0-9]*.json"))]
    for old in (each.register for each in rounds[:1]):
        kinds = ((r.control, r.electron, r.unseen and r.unseen.isotope) for r in (old, register))
        if len({*kinds}) > 1 or abs(old.field / register.field - 1) > _SAME_FIELD:
            raise InputError(f"{folder}: holds the rounds of another field or centre; name another")
    return [each for each in rounds if each.counts is not None]


def _measured(
    measure: Callable[[list[Sequence], int], ArrayLike],
    planned: Round,
    folder: Path,
    earlier: list[Round],
) -> Round:
    """The round with its counts, which are on disk by then."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    names = (folder / f"round-{number:04}.json" for number in count(len(earlier) + 1))
    path = next(name for name in names if not name.exists())
    check_outputs([path, folder / "register.toml"], [])
    try:
        counts = measure(list(planned.sequences), planned.shots)
        with located("the result of measure"):
            done = planned.with_counts(counts)
    except BaseException as error:
        if earlier:
            spent = format_lab_time(sum(each.lab_time for each in earlier))
            error.add_note(f"{spent} of measuring are saved. Give folder={str(folder)!r} to go on.")
        raise
    save_round(done, path)
    if is_blank(done):
        raise InputError(
            f"{path}: {BLANK}. Check the lab, and give folder={str(folder)!r} to go on"
        )
    return done


def simulated_measure(
    register: RegisterLike, *, setup: SetupLike, seed: int = 0
) -> Callable[[list[Sequence], int], IntArray]:
    """A `measure` for `explore`, which counts the photons of this centre as `spectrum` has it.

    Args:
        setup: Its readout must state the photons. Its pulses are played too.
        seed: Fixes the noise.

    Returns:
        A function of a list of sequences and of the shots, which returns the counts for each.

    Examples:
        >>> import spinfilter as sf
        >>> lab = sf.Setup(readout=sf.Readout(photons=[0.03, 0.021]))
        >>> measure = sf.simulated_measure(sf.Register("403 G"), setup=lab)
        >>> int(round(measure([sf.cpmg(8, "1 us")], 1_000_000)[0], -3))
        30000
    """
    centre, lab = register_of(register), setup_of(setup)
    photons, random = Photons(lab), seeded(seed)

    def measure(sequences: list[Sequence], shots: int) -> IntArray:
        halves, alike = np.array(list(map(mean_half_spacing, sequences))), defaultdict(list)
        for at, (sequence, half) in enumerate(zip(sequences, halves.tolist(), strict=True)):
            # Those that differ only in scale are one sweep, which takes far less time.
            shape = [([round(w / half, 9) for w in b.waits], b.repeats) for b in sequence.blocks]
            alike[Sequence([Block(tuple(w), n) for w, n in shape], sequence.phases)].append(at)
        coherence = np.empty(len(sequences))
        for pattern, places in alike.items():
            coherence[places] = exact_signal(centre, pattern, halves[places], lab.pulse)[0]
        return photons.counted(coherence, shots, random)

    return measure
