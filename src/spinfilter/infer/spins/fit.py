"""`fit`, the checks on its input, and its steps in order."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count
from typing import Unpack, cast

from numpy.typing import ArrayLike

from spinfilter.files.arguments import RegisterLike, SetupLike, register_of, setup_of
from spinfilter.files.text import PathLike
from spinfilter.files.trace_arguments import ReadingOptions, TracesLike, rounds_among, traces_of
from spinfilter.infer.spins.advice import advise
from spinfilter.infer.spins.choices import Choices, Fixed
from spinfilter.infer.spins.diagnosis import likely_cause
from spinfilter.infer.spins.guess import Guess, with_guessed_pulses
from spinfilter.infer.spins.harmonics import suspected
from spinfilter.infer.spins.known import known_parts
from spinfilter.infer.spins.openings import search
from spinfilter.infer.spins.planned import (
    kind_of,
    known_before,
    lacking_data,
    taken_as_exact,
    usable,
)
from spinfilter.infer.spins.played import (
    Played,
    check_traces,
    require_sensible_times,
    with_sequences,
)
from spinfilter.infer.spins.population import population
from spinfilter.infer.spins.prior import SpinPrior
from spinfilter.infer.spins.radio import with_radio
from spinfilter.infer.spins.register import build_register
from spinfilter.infer.spins.result import Fit
from spinfilter.infer.spins.rivals import with_sources
from spinfilter.infer.spins.scales import counting_errors, pooled, with_any_scale, with_errors
from spinfilter.infer.spins.search import stages
from spinfilter.infer.spins.setup import DELAY, Setup
from spinfilter.infer.spins.sources import possible_sources
from spinfilter.infer.spins.start import Problem, prepare
from spinfilter.infer.spins.state import State
from spinfilter.infer.spins.summary import fitted_traces, held_spins, named_rivals, named_spins
from spinfilter.model.electron import control_name
from spinfilter.model.errors import InputError, choose, require_finite, require_positive
from spinfilter.model.hosts import usual_host
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.measurement import Quantity, Trace
from spinfilter.model.phases import PATTERNS
from spinfilter.model.pulse import PulseLike
from spinfilter.model.quantities import (
    FieldStrength,
    Fraction,
    Frequency,
    Time,
    fraction,
    hertz,
    seconds,
    tesla,
)
from spinfilter.model.register import MAX_FIELD, Spin
from spinfilter.model.round import Round, as_traces
from spinfilter.reduce import reduce
from spinfilter.threads import one_blas_thread

MAX_COUPLING = 5e7


def fit(
    traces: TracesLike | Round | Iterable[Trace | PathLike | Round],
    *,
    field: FieldStrength | None = None,
    pulses: Played = None,
    control: str = "0,-1",
    centre: str | None = None,
    isotope: str = "13C",
    field_error: FieldStrength | None = None,
    delay: Time | None = None,
    max_coupling: Frequency = 15e6,
    known: RegisterLike | None = None,
    hold: Iterable[str] = (),
    setup: SetupLike | None = None,
    pulse: PulseLike | None = None,
    phases: str | None = None,
    signal: str | None = None,
    fixed: Fixed | None = None,
    shared: Iterable[str] = (),
    host: str | None = None,
    abundance: Fraction | None = None,
    sites: ArrayLike | None = None,
    progress: Callable[[int, int], None] | None = None,
    **reading: Unpack[ReadingOptions],
) -> Fit:
    """Find the nuclear spins in decoupling traces, with no starting values.

    All traces are fitted together to offset + contrast·decay·bath·Π L, where each spin's L comes
    from exact evolution. The centre's own nitrogen, other isotopes and false harmonics compete with
    the spins for each dip. The same input always gives the same result.

    Args:
        traces: Or measured files. The keywords of `load_traces`, such as half_spacing_in="us",
            then say how to read them. Rounds may be among them, or their files. One without counts
            is followed by the file that holds those. Rounds supply `field`, `control`, `isotope`,
            `known` and `setup`. Spins that their register states without errors are held.
        field: T. It is refined.
        pulses: A CPMG pulse count or any sequence at any scale, for all traces or one for each. By
            default the traces' own. A round, or a trace that sweeps the count, keeps its own.
        control: The two levels that are pulsed. With a centre they may be any of its own
            that have one sign, or are ±m.
        centre: Such as "NV-14N" or "SiC-V2". The register gets its electron and own nucleus,
            which detunes real pulses, and no other nitrogen is a rival.
        isotope: The nuclei to look for.
        field_error: One standard deviation of `field`, T: 1 % unless given, and 0 holds it.
        delay: s, added to every half spacing. By default it is 0 unless the dips call for one.
        max_coupling: The largest coupling to look for, Hz.
        known: Its spins are started from, and lend their names. If it states its electron, that
            stands for `centre`, with its decay times and the tilt. Nothing else in it is used.
        hold: Names of known spins that keep their couplings. Those of other isotopes always do.
            One with a whole tensor or a quadrupole holds the field too.
        setup: A setup file or a `Setup`, which supplies `pulse`. Its photons beat a round's own.
        pulse: The real π pulses. They are instantaneous unless given, or unless the dips show them.
        phases: Their phase pattern, as in `with_phases`. By default the sequences' own.
        signal: "coherence", "probability" or "raw", in place of the traces' own `quantity`.
        fixed: Values for "offset" and "contrast", in the signal's units, "decay_time" or
            "decay_exponent". Each is one for all traces, or a list in which None leaves one free.
        shared: Those of the four that are fitted, but are the same in all traces.
        host: "diamond", "SiC" or "silicon", which sets how many spins are expected. By default it
            is that of `centre`, or else SiC for 29Si and diamond for all other isotopes.
        abundance: The isotope's share of its element, by default the natural one.
        sites: Computed (a_par, a_perp) of the lattice's sites in Hz, such as a `HyperfineTable`'s
            `couplings`. Spins near them are the likelier, and they are taken as 5 % off.
        progress: Called with the steps done and their total.

    Returns:
        Every spin with its errors and probability, a register for `design`, and the curves.

    Examples:
        >>> import numpy as np, spinfilter as sf
        >>> centre = sf.Register(0.04, spins=[sf.Spin("C", 60e3, 35e3)])
        >>> times = np.linspace(0.5e-6, 8e-6, 400)
        >>> signal = sf.spectrum(centre, pulses=32, half_spacing=times)
        >>> (spin,) = sf.fit(sf.Trace(times, signal, pulses=32), field=0.04).spins
        >>> round(spin.a_par / 1e3), round(spin.a_perp / 1e3), spin.verdict
        (60, 35, 'confident')
    """
    rounds, sources = rounds_among(traces, reading)
    # Only the pulse count turns durations into half spacings.
    counts = pulses if reading.get("duration_in") else None
    listed = traces_of(sources, reading, counts) if sources or not rounds else ()
    listed = tuple(replace(t, quantity=cast(Quantity, signal)) if signal else t for t in listed)
    if field is None and any(trace.rabi for trace in listed):
        raise InputError("give as `field` the one for which the radio frequency was exported")
    rounds, notes = usable(rounds, setup_of(setup).readout) if rounds else ([], [])
    planned = tuple(as_traces(rounds))
    if rounds:
        control, isotope = kind_of(rounds, control, isotope)
        field = rounds[0].register.field if field is None else field
        setup, last = setup_of(setup, rounds[-1].setup), known_before(rounds)
        known, hold = (known, hold) if known else (last, hold or taken_as_exact(last))
    if rounds and not listed:
        # They were timed by the centres of their pulses, and all have one scale.
        names = [shared] if isinstance(shared, str) else shared
        notes += lacking_data(rounds[0].register)
        delay, shared = delay or 0.0, {*names, *({"offset", "contrast"} - {*(fixed or ())})}
    if field is None:
        raise InputError("give `field`, such as 403G")
    check_traces(listed + planned)
    played = with_sequences(listed, pulses, phases) + with_sequences(planned, None, None)
    radio = [replace(t, sequence=sequence, pulses=None) for t, sequence in played if t.rabi]
    played = [(trace, sequence) for trace, sequence in played if not trace.rabi]
    if radio and (fixed or shared or delay):
        raise InputError(
            "a sweep of the radio frequency takes no fixed or shared value, and no delay"
        )
    field, field_error = tesla("field", field), tesla("field_error", field_error)
    delay, max_coupling = seconds("delay", delay), hertz("max_coupling", max_coupling)
    known, lab = register_of(known), setup_of(setup, pulse=pulse)
    control, isotope = control_name(control), choose("isotope", isotope, ISOTOPES)
    require_finite("field", field, limit=MAX_FIELD, unit="T")
    given = known_parts(known, hold, isotope, centre)
    field_error = _field_error(field, field_error, given["foreign"], given["nitrogen"])
    require_positive("field_error", field_error, limit=MAX_FIELD, unit="T", or_zero=True)
    require_positive("max_coupling", max_coupling, limit=MAX_COUPLING, unit="Hz")
    require_finite("delay", delay or 0.0, limit=1e-4, unit="s")
    problem = Problem(
        traces=tuple(trace for trace, _ in played),
        sequences=tuple(sequence for _, sequence in played),
        field=field,
        field_error=field_error,
        control=control,
        isotope=isotope,
        max_coupling=max_coupling,
        delay=delay,
        pulse=lab.pulse,
        phases=None if phases is None else choose("phase pattern", phases, PATTERNS),
        prior=SpinPrior.of(
            host or usual_host(centre, isotope), isotope, fraction("abundance", abundance), sites
        ),
        choices=Choices.of(fixed or {}, shared, len(played)),
        planned=not listed,
        **given,
    )
    reduce(problem.written(problem.held + problem.foreign)).check()
    first, second = problem.others.levels
    if first * second < 0 and first != -second:
        # One point of the search's chart would stand for two strong spins.
        raise InputError(f"a fit cannot take {control}: levels of opposite sign must be ±m")
    require_sensible_times(problem)
    # BLAS's own threads only slow matrices this small, and would make the sums vary.
    with one_blas_thread():
        found = solve(problem, progress or (lambda done, total: None)) if played else None
        found = with_radio(problem, found, known, radio, lab) if radio or not found else found
    return replace(found, warnings=(*found.warnings, *notes))


def _field_error(
    field: float, error: float | None, foreign: tuple[Spin, ...], own: Spin | None
) -> float:
    """The signal of a spin with a tensor is computed once, and would not follow the field."""
    whole = [s.name for s in foreign if s.hyperfine_tensor or s.quadrupole]
    whole = [name for name in whole if name != (own and own.name)]
    if whole and error:
        raise InputError(
            f"{whole[0]} is held with its whole tensor or quadrupole, which needs a fixed field;"
            " leave out `field_error`"
        )
    return 0.01 * abs(field) * (not whole) if error is None else error


def solve(problem: Problem, progress: Callable[[int, int], None]) -> Fit:
    """Find hypotheses, look for a mistake in the input, and weigh them all."""
    setup, data = prepare(problem)
    parts, steps = stages(data), count(1)

    def done() -> None:
        progress(next(steps), len(parts) + 4)

    def again(setup: Setup) -> State:
        return search(problem, setup, parts)[0]

    state, *others = search(problem, setup, parts, done)
    done()
    possible = possible_sources(problem.isotope, problem.others, problem.nitrogen)
    guess = Guess(state, ruled_out=True)
    if not problem.planned:
        guess = with_guessed_pulses(state, problem.others, problem.phases, again)
    state, ruled_out, rival = guess
    state, *sourced = with_sources(state, possible, again)
    others += [*sourced, *filter(None, [rival])]
    if (errors := counting_errors(problem, state)) is not None:
        state, *others = (with_errors(one, errors) for one in (state, *others))
    state, impossible = with_any_scale(state)
    done()
    cause = likely_cause(problem, state)
    done()

    harmonics = state.spins[suspected(state, ruled_out=ruled_out)]
    found = population(pooled(problem, state), others, harmonics)
    found = found.failed() if cause or impossible else found
    state, named = found.best, named_spins(problem, found)
    rivals = () if cause else tuple(named_rivals(problem, found))
    register = build_register(problem, found, named, rivals)
    spins = (*held_spins(problem), *named.values())
    if cause:
        source = f"{register.source}, which failed: the data fit far better if {cause}"
        register = replace(problem.written(problem.held + problem.foreign), source=source)
    result = Fit(
        register=register,
        spins=spins,
        traces=tuple(fitted_traces(problem, state, spins, register)),
        delay=float(state.values[DELAY]),
        delay_error=float(found.errors.values[DELAY]),
        cause=cause,
        warnings=(),
        rivals=rivals,
    )
    done()
    return replace(result, warnings=tuple(advise(problem, state, result, impossible=impossible)))
