"""From a circuit and a register to one program."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from spinfilter.control.circuits.branching import Planner, meaning_of
from spinfilter.control.circuits.estimate import Estimate
from spinfilter.control.circuits.library import Library
from spinfilter.control.circuits.lowering import Qubit
from spinfilter.control.circuits.pumping import pumps
from spinfilter.control.circuits.schedule import schedule
from spinfilter.control.design import USUAL_DURATION
from spinfilter.control.experiments.assemble import assemble
from spinfilter.control.experiments.plan import Plan
from spinfilter.control.experiments.tracker import new_tracker
from spinfilter.control.task import Progress
from spinfilter.evolve.outcomes import require_states
from spinfilter.files.arguments import RegisterLike, SetupLike, register_of, setup_of
from spinfilter.files.circuit import CircuitLike, circuit_of
from spinfilter.files.text import PathLike
from spinfilter.model.devices import UNNAMED, USUAL_GRID, Device
from spinfilter.model.errors import InputError, counted, located, require_positive
from spinfilter.model.experiment import ELECTRON, Meaning, Span, TrackedProgram
from spinfilter.model.program import Readout
from spinfilter.model.pulse import PulseLike
from spinfilter.model.quantities import Frequency, Time, seconds
from spinfilter.model.register import Register
from spinfilter.model.setup import Setup

# An unconditional gate is about this many times as bad as a conditional one.
_UNCONDITIONAL = 3
# If a readout turns a nucleus by this much more after a 1, in rad, each value gets its branch.
_NOTABLE_PHASE = 0.1
# A qubit takes at least four gates, so with a worse score it costs a circuit a tenth.
_POOR = 0.975


def compile(
    register: RegisterLike,
    circuit: CircuitLike,
    *,
    qubits: str | Iterable[str] | None = None,
    setup: SetupLike | None = None,
    gates: PathLike | None = None,
    effort: float = 1.0,
    max_duration: Time | None = None,
    max_rabi: Frequency | None = None,
    device: str | Device | None = None,
    pulse: PulseLike | None = None,
    readout: Readout | None = None,
    feedback: bool = True,
    progress: Progress | None = None,
) -> TrackedProgram:
    """Make one program of a circuit, from unpolarised nuclei to its last readout.

    It designs the gates that the circuit needs, and tracks every qubit's phase. A circuit that
    measures nothing gets a readout of each qubit.

    Args:
        circuit: An OpenQASM 2 or 3 file or text, or a Qiskit circuit. It takes the extra `qiskit`.
        qubits: The spin for each of the circuit's qubits, with "e" for the electron: in a list, or
            with commas between. By default the best are chosen.
        setup: A setup file or a `Setup`, which `max_rabi`, `device`, `pulse` and `readout` beat.
        gates: A folder in which gates are kept for later circuits on this register and setup.
        effort: Scales the work of the search for each gate.
        max_duration: Of one gate, s. By default 1 ms, or 2 ms with a coil.
        feedback: Whether the instrument can branch. If not, a circuit that needs it is refused.
        progress: Called with (done, total) after each gate, in each round of searches.

    Returns:
        The program, for `forecast`, `plot` and `export`.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> bell = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0], q[1];'
        >>> program = sf.compile(register, bell, qubits="e,C", effort=0.01)
        >>> round(sf.forecast(program).probabilities["11"], 2)
        0.5
    """
    register, meaning = register_of(register), meaning_of(circuit_of(circuit))
    lab = setup_of(setup, max_rabi=max_rabi, device=device, pulse=pulse, readout=readout)
    lab = replace(lab, device=lab.device or Device(UNNAMED, USUAL_GRID))
    require_positive("`effort`", effort, limit=100)
    usual = USUAL_DURATION * (2 if lab.max_rabi else 1)
    longest = seconds("max_duration", usual if max_duration is None else max_duration)
    require_positive("max_duration", longest, limit=1.0, unit="s")
    library = Library(register, lab, gates, effort, longest, progress)
    with located("`qubits`"):
        named = None if qubits is None else _named(library, qubits, meaning)
    spins = named or _chosen(library, meaning, feedback=feedback)

    # First are read the nuclei that other readouts would turn, then those that dephase soonest.
    nuclei, readout = list(filter(None, spins)), lab.readout or Readout()
    slipping = {name for name in nuclei if _slip(register, name, lab) > _NOTABLE_PHASE}
    library.nuclei = nuclei = sorted(nuclei, key=lambda n: (n not in slipping, -library.rates[n]))
    require_states(register.dimensions[[*map(register.index, nuclei)]].tolist())
    by_phases = feedback and bool(slipping)
    plan = Planner(meaning, spins, nuclei, by_phases).plan()
    if plan.branches and not feedback:
        raise InputError(
            "the circuit needs feedback, for a condition or to go on with a qubit that it has read"
        )
    estimate = Estimate({name: library.rates[name] for name in nuclei})
    schedule(plan, library, estimate)

    first = [pump for name in nuclei for pump in pumps(library, name)]
    whole = plan._replace(steps=[*(step for _, own in first for step in own.steps), *plan.steps])
    played = list({id(play.gate): play.gate for play in whole.plays() if play.gate}.values())
    tracker, timeline = new_tracker(register, played, lab), tuple[Span, ...]()
    tracker.gentle = True
    for other, own in first:
        pumped, end = assemble(new_tracker(other, played, lab).after(tracker), own)
        tracker, timeline = tracker.after(end), timeline + pumped.timeline
    if (worst := min(played, key=lambda gate: gate.score, default=None)) and worst.score < _POOR:
        tracker.warnings.append(
            f"A gate on {' and '.join(worst.targets)} scores only {worst.score:.3f}. `design` says"
            " why. Other `qubits`, more `effort` or a coil may help."
        )
    names = tuple(spin or ELECTRON for spin in spins)
    budget = estimate.budget(whole, readout)
    program, _ = assemble(tracker, plan, qubits=names, _meaning=meaning, _budget=budget)
    return replace(program, timeline=timeline + program.timeline)


def _named(library: Library, qubits: str | Iterable[str], meaning: Meaning) -> list[Qubit]:
    """The spins that the user has named."""
    register = library.register
    names = [name.strip() for name in qubits.split(",")] if isinstance(qubits, str) else [*qubits]
    if len(names) != meaning.qubits:
        given = counted(len(names), "spin")
        raise InputError(f"names {given}, and the circuit has {counted(meaning.qubits, 'qubit')}")
    if ELECTRON in names and ELECTRON in register.names:
        raise InputError(f"{ELECTRON} stands for the electron; rename the register's spin")
    spins = [None if name == ELECTRON else register.names[register.index(name)] for name in names]
    for spin, count in Counter(spins).items():
        if count > 1:
            raise InputError(f"{spin or ELECTRON} is named twice")
        if spin is not None and spin not in library.rates:
            raise InputError(
                f"{spin} has more than two states, and no quadrupole that sets two of them apart"
            )
    return spins


def _chosen(library: Library, meaning: Meaning, *, feedback: bool) -> list[Qubit]:
    """The electron for the qubit where it saves most gates, and the best nuclei for the busiest."""
    places = [str(at) for at in range(meaning.qubits)]
    ranked = library.ranked() if meaning.qubits > 1 else []
    if meaning.qubits > len(ranked) + 1:
        raise InputError(
            f"the circuit has {meaning.qubits} qubits, and the register only the electron and"
            f" {counted(len(ranked), 'nuclear spin')} that gates can turn"
        )
    plans: dict[str | None, Plan] = {}
    for electron in [*places, None][: len(places) + (len(places) <= len(ranked))]:
        spins = [None if place == electron else place for place in places]
        try:
            plans[electron] = Planner(meaning, spins, list(filter(None, spins))).plan()
        except InputError as error:
            refusal = error
    if not plans:
        raise refusal
    usable = [place for place, plan in plans.items() if feedback or not plan.branches]
    electron = min(usable or plans, key=lambda place: sum(_uses(plans[place]).values()))
    uses = _uses(plans[electron])
    nuclei = dict(zip(sorted(uses, key=lambda place: -uses[place]), ranked, strict=False))
    return [nuclei.get(place) for place in places]


def _uses(plan: Plan) -> Counter[str]:
    """How many gates each nucleus gets in the plan's longest branch."""
    uses = max(map(_uses, plan.branches), key=Counter.total, default=Counter[str]())
    for play in Plan(plan.steps).plays():
        uses.update(dict.fromkeys(play.axes, 1 if play.conditional else _UNCONDITIONAL))
    return uses


def _slip(register: Register, name: str, lab: Setup) -> float:
    """How far a nucleus's phase differs after reading 0 and 1, rad.

    The electron is in that level from the middle of its last π/2 pulse until it has been reset.
    """
    time = (lab.pulse.width / 4 if lab.pulse else 0.0) + (lab.readout or Readout()).reset_time
    first, second = register.dressed(name).precession
    return math.tau * time * abs(first - second)
