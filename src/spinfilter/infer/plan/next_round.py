"""Choosing the sequences and shots that teach most in a given lab time."""

import math
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spinfilter.control.design import design
from spinfilter.files.arguments import RegisterLike, SetupLike, register_of, setup_of
from spinfilter.files.text import PathLike
from spinfilter.files.trace_arguments import rounds_among
from spinfilter.infer.plan.allocation import Design, spread_over
from spinfilter.infer.plan.unknowns import FOUND, OpenQuestions
from spinfilter.infer.plan.worth import for_centre, for_gate
from spinfilter.infer.spins.known import known_parts
from spinfilter.infer.spins.planned import require_one_field, usable
from spinfilter.infer.spins.played import LEAST_POINTS, MAX_PULSES
from spinfilter.infer.spins.prior import SpinPrior
from spinfilter.model.arrays import FloatArray
from spinfilter.model.centres import NITROGEN
from spinfilter.model.devices import Device
from spinfilter.model.errors import InputError, choose, require_count, require_positive
from spinfilter.model.gate import Gate
from spinfilter.model.hosts import usual_host
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.noise import MAX_FREQUENCY, Bath
from spinfilter.model.photons import MAX_SHOTS, Photons
from spinfilter.model.population import Unseen
from spinfilter.model.pulse import span
from spinfilter.model.quantities import FieldStrength, Time, seconds, tesla
from spinfilter.model.register import Register
from spinfilter.model.round import (
    MAX_BUDGET,
    MAX_POINTS,
    REFERENCE,
    Kind,
    Round,
    as_traces,
    grid_of,
    sequence_of,
)
from spinfilter.model.setup import Setup
from spinfilter.model.units import format_lab_time, format_quantity
from spinfilter.threads import one_blas_thread

# A blind fit needs a first scan to be dense. Later rounds are aimed.
_FIRST_POINTS, _LATER_POINTS = 800, 300
_A_REFERENCE = 2  # Points for each reference, whose noise they then share.
_CANDIDATES = 1200  # Half spacings that are tried for each kind of sequence.
# Each c with the ticks of which the half spacing must be a multiple, for both slices' to be whole.
_ALTERNATING, _ALTERNATING_FROM = {1.0: 2, 1.5: 4}, 64
_FIRST_DIP = 0.17  # Larmor periods in a half spacing. The bath's first dip is at a quarter.
_SHORTEST = 20e-9  # s, the least half spacing if the setup has no pulses.
_BATH = 2.3, 0.27  # The coupling and the width of a typical bath, over the prior's core.
_GATE_EFFORT = 0.05
# What is worth a round: in spins, and as a share of a gate's error.
_FEW_SPINS, _SMALL_SHARE = 0.2, 0.05


class _Points(NamedTuple):
    """The half spacings of one kind of sequence, s."""

    kind: Kind
    times: FloatArray


def plan_round(
    register: RegisterLike | None = None,
    *,
    setup: SetupLike,
    budget: Time,
    field: FieldStrength | None = None,
    target: str | None = None,
    measured: Iterable[Round | PathLike] = (),
    max_duration: Time = 1e-3,
    max_pulses: int = 256,
    points: int | None = None,
) -> Round:
    """The sequences and shots that teach most about a centre, or about one gate, in a lab time.

    It weighs the register's errors, its alternatives and the nuclei that it could not yet show.
    CPMG and the paper's alternating sequences compete for the time, at all spacings.

    Args:
        register: What is known so far. For a new NV centre, give only `field` instead, T.
        setup: Its readout must state the photons. Its pulses and its device count too.
        budget: The lab time, s. A shot takes its sequence, the laser pulse and the dark time.
        target: The spin whose conditional 90° gate is to gain. By default it is all spins.
        measured: The rounds that went into the register, as `fit` takes them. They show where it
            has been searched, and how fast the signal decays. Otherwise that was a plain scan.
        max_duration, max_pulses: The limits of one sequence.
        points: How many sequences, besides the references. 800 at first, and then 300.

    Returns:
        The round, with the gain to expect. `export` writes it for an instrument.

    Examples:
        >>> import spinfilter as sf
        >>> lab = sf.Setup(readout=sf.Readout(photons=[0.03, 0.021]))
        >>> planned = sf.plan_round(field="403 G", setup=lab, budget="20 min", max_pulses=16)
        >>> round(planned.lab_time / 60), planned.new_spins > 1
        (20, True)
    """
    if (register is None) == (field is None):
        raise InputError("give either a register, or the `field` of a new centre")
    known = register_of(register) or new_centre(field or 0.0)
    lab, budget = setup_of(setup), seconds("budget", budget)
    photons, longest = Photons(lab), seconds("max_duration", max_duration)
    require_positive("budget", budget, limit=MAX_BUDGET, unit="s")
    require_positive("max_duration", longest, limit=1.0, unit="s")
    require_positive("the field", abs(known.field), unit="T")
    require_count("max_pulses", max_pulses, least=8, most=MAX_PULSES)
    rounds, others = rounds_among(measured, {})
    for other in others:
        raise InputError(f"{other}: is no round; only those can be given as measured before")
    require_one_field([known, *(each.register for each in rounds)])
    rounds = usable(rounds, lab.readout)[0] if rounds else []
    unseen, traces = known.unseen or _unseen(known), tuple(as_traces(rounds))
    is_new = unseen.a_perp == MAX_FREQUENCY
    points = (_FIRST_POINTS if is_new else _LATER_POINTS) if points is None else points
    require_count("points", points, least=2 * LEAST_POINTS, most=MAX_POINTS)

    seed = zlib.crc32(
        repr(
            (sum(len(t.signal) for t in traces), known.field, [s.a_par for s in known.spins])
        ).encode()
    )
    core = SpinPrior(unseen.scale, 0.0).core
    guessed = replace(known, bath=Bath(_BATH[0] * core, _BATH[1] * core, unseen.isotope))
    pictured = guessed if is_new and not known.bath else known
    longest = min(longest, known.shortest_t2_star)
    questions = OpenQuestions(pictured, unseen, lab, traces, longest, seed)
    gate = None if target is None else _gate(known, target, lab, longest)
    with one_blas_thread():
        chosen = _chosen(questions, gate, budget, max_pulses, points)
        # The gain is that for other samples than the choice has seen.
        fresh = replace(questions, seed=seed + 1)
        shows, rows = _design(fresh, gate, chosen, budget)
        settled, shown = shows.outcome(rows[4] / rows[4].sum())

    # Shuffled, so that a drift within one pass does not look like a dip.
    order, reference = np.random.default_rng(seed).permutation(points), _least(lab, 0.0)
    places = np.arange(0, points, _A_REFERENCE)
    echo = fresh.sensitivity(sequence_of((REFERENCE, 0.0), 1.0, lab), np.array([reference]))
    column = np.array([[REFERENCE, 0.0, reference, echo.coherence[0]]]).T
    pulses, c, times, coherence = np.insert(rows[:4, order], places, column, axis=1)
    once = float(np.sum(2 * pulses * times + photons.overhead))
    if budget < once:
        raise InputError(
            f"`budget`: a round of {format_lab_time(budget)} is too short, since one shot at each"
            f" point takes {format_lab_time(once)}"
        )
    new_spins = _new_spins(fresh, settled, shown)
    score, worthwhile = None, max(new_spins, float(shows.worths @ settled)) > _FEW_SPINS
    if gate:
        gain = float(shows.worths @ settled - shows.dip_worths @ np.expm1(-shown))
        score = gate.score, min(gate.score + gain, 1.0)
        worthwhile = gain > _SMALL_SHARE * (1 - gate.score)
    return Round(
        register=replace(known, unseen=unseen),
        setup=lab,
        shots=min(int(budget / once), MAX_SHOTS),
        pulses=pulses.astype(np.int64),
        c=c,
        half_spacing=times,
        coherence=np.clip(coherence, -1, 1).round(4),
        new_spins=round(new_spins, 2),
        worthwhile=worthwhile or is_new,
        target=gate.target if gate else None,
        score=score,
        warnings=tuple(_warnings(questions, gate)),
    )


def new_centre(
    field: FieldStrength, control: str = "0,-1", centre: str | None = None, isotope: str = "13C"
) -> Register:
    """A register of which nothing has been measured. The keywords are those of `fit`."""
    isotope = choose("isotope", isotope, ISOTOPES)
    parts, prior = known_parts(None, (), isotope, centre), _prior(centre, isotope)
    own, unseen = filter(None, [parts["nitrogen"]]), Unseen(MAX_FREQUENCY, prior.scale, isotope)
    return Register(tesla("field", field), control, own, electron=parts["electron"], unseen=unseen)


def _prior(centre: str | None, isotope: str) -> SpinPrior:
    return SpinPrior.of(usual_host(centre, isotope), isotope, None, None)


def _unseen(register: Register) -> Unseen:
    """For a register that no fit wrote: all below its weakest spin that pulses can see."""
    visible = [spin for spin in register.spins if spin.a_perp and spin.isotope not in NITROGEN]
    kinds = [each.isotope for each in (register.bath, *visible) if each]
    isotope = next((name for name in kinds if name in ISOTOPES), "13C")
    weakest = min((abs(s.a_perp) for s in visible if s.isotope == isotope), default=MAX_FREQUENCY)
    return Unseen(weakest, _prior(None, isotope).scale, isotope)


def _gate(register: Register, target: str, lab: Setup, longest: float) -> Gate:
    """A quick design, which keeps the spins that are sure. A full one scores somewhat more."""
    name = register.names[register.index(target)]
    keep = [spin.name for spin in register.spins if not (spin.doubtful or spin.spectator)]
    return design(register, name, keep=keep, setup=lab, max_duration=longest, effort=_GATE_EFFORT)


def _least(lab: Setup, c: float) -> float:
    """The least half spacing that leaves room for the pulses, and is on the grid, s."""
    device, pulse = lab.device or Device("", grid_of(lab)), lab.pulse
    least = _SHORTEST
    if pulse:
        least = max(device.least_spacing(pulse.width, pi_half=True) / 2, span(pulse))
    return round(math.ceil(least / (1 - c / 2) / device.grid - 1e-6) * device.grid, 15)


def _candidates(questions: OpenQuestions, most_pulses: int) -> Iterator[_Points]:
    lab, crystal, random = questions.setup, questions.crystal, np.random.default_rng(questions.seed)
    # Side peaks give a search that starts from nothing too many ways to go astray.
    offsets = {} if questions.is_new else _ALTERNATING
    # Short sequences are among them, since in long ones strong spins scramble each other's dips.
    for pulses in (8 << k for k in range(int(math.log2(most_pulses / 8)) + 1)):
        for c, ticks in ({0.0: 1} | (offsets if pulses >= _ALTERNATING_FROM else {})).items():
            step = ticks * grid_of(lab)
            least = max(_least(lab, c), _FIRST_DIP / crystal.species.larmor)
            first, last = math.ceil(least / step), int(questions.longest / (2 * pulses) / step)
            if last - first >= LEAST_POINTS:
                some = np.unique(random.integers(first, last + 1, _CANDIDATES))
                yield _Points((pulses, c), np.asarray(some * step, dtype=float).round(15))


def _design(
    questions: OpenQuestions, gate: Gate | None, points: list[_Points], budget: float
) -> tuple[Design, FloatArray]:
    """What the points show, and rows of their pulses, c, half spacing, L and time for a shot."""
    photons, slopes, dips, rows = Photons(questions.setup), [], [], []
    for at, (kind, times) in enumerate(points):
        found = questions.sensitivity(sequence_of(kind, 1.0, questions.setup), times)
        cost = 2 * kind[0] * times + photons.overhead * (1 + 1 / _A_REFERENCE)
        weight = budget / cost / photons.variance(found.coherence)
        # Each kind is a trace with a decay of its own, as in the fit.
        own = np.pad(found.slopes[:, -1:], ((0, 0), (at, len(points) - at - 1), (0, 0)))
        slopes.append((np.hstack([found.slopes[:, :-1], own]) * weight**0.5).astype(np.float32))
        dips.append((found.dips * weight / FOUND).astype(np.float32))
        rows.append(np.broadcast_arrays(*kind, times, found.coherence, cost))
    worths = for_gate(questions, gate) if gate else for_centre(questions)
    unknowns = np.pad(worths.unknowns, (0, 1 + len(points)))
    shows = Design(np.concatenate(slopes, axis=-1), np.hstack(dips), unknowns, worths.nuclei)
    return shows, np.hstack(rows)


def _chosen(
    questions: OpenQuestions, gate: Gate | None, budget: float, most_pulses: int, count: int
) -> list[_Points]:
    """So many points, which all get the same shots. A fit needs enough of each kind."""
    if not (tried := list(_candidates(questions, most_pulses))):
        longest = format_quantity(questions.longest, "time")
        raise InputError(f"no sequence fits in {longest} at this field; raise `max_duration`")
    shows, rows = _design(questions, gate, tried, budget)
    kinds = np.repeat(np.arange(len(tried)), [len(each.times) for each in tried])
    shares, is_plain = shows.best_shares(), np.array([not each.kind[1] for each in tried])
    # Side peaks crowd the other lines and slow the fit, so alternating must beat every CPMG.
    best = np.array([np.sort(shares[kinds == k])[-LEAST_POINTS:].sum() for k in range(len(tried))])
    wanted = shares / rows[4] * (is_plain | (best > best[is_plain].max(initial=0)))[kinds]
    totals = np.bincount(kinds, wanted)
    wanted *= (totals >= min((LEAST_POINTS + 2) / count * totals.sum(), totals.max()))[kinds]
    at = spread_over(wanted, count)
    return [_Points(tried[k].kind, rows[2, at[kinds[at] == k]]) for k in np.unique(kinds[at])]


def _new_spins(questions: OpenQuestions, settled: FloatArray, shown: FloatArray) -> float:
    """The unseen nuclei that would stand out, and the doubts about spins that would be settled."""
    found = questions.nuclei[1] * np.sum(shown**2 / (1 + shown**2))
    doubted = {spin.name for spin in questions.spins if spin.doubtful}
    first = 2 * len(questions.spins)
    pairs = list(zip(questions.alternatives, settled[first:], strict=False))
    for name in doubted:
        own = [(each.probability, share) for each, share in pairs if name in each.replaces]
        doubt, left = sum(p for p, _ in own), sum(p * (1 - share) for p, share in own)
        found += max(1 - doubt, 0) * (1 - left / doubt) if doubt else 0.0
    found += sum(each.probability * share for each, share in pairs if not each.replaces)
    return float(found)


def _warnings(questions: OpenQuestions, gate: Gate | None) -> Iterator[str]:
    register = questions.register
    if questions.setup.pulse is None:
        yield "The setup states no pulses, so the plan and its fit take them as instantaneous."
    if sum(register.levels) == 0:
        yield f"With control {register.control}, only strong spins have lines of their own."
    if gate and gate.target not in (spin.name for spin in questions.spins):
        yield f"A fit does not vary the couplings of {gate.target}, so this is for its neighbours."
