"""The work for one centre: two gates for each of its candidates.

A candidate is a spin that is worth a search. The rule drops only those far below F = 0.9.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from spinfilter.control.design import search as search_families
from spinfilter.control.task import Task
from spinfilter.control.workers.jobs import require_version
from spinfilter.evolve.gate import gate
from spinfilter.evolve.method import Accuracy
from spinfilter.evolve.resonances import bath_overlap, resonance_step, turn_per_pulse
from spinfilter.model.couplings import Coupling
from spinfilter.model.errors import located
from spinfilter.model.noise import Bath, Noise
from spinfilter.model.register import Register, Spin
from spinfilter.model.survey import Row
from spinfilter.model.train import Train
from spinfilter.reduce import reduce
from spinfilter.survey.lattice import Sample
from spinfilter.survey.settings import Search
from spinfilter.threads import one_blas_thread, single_threaded

_FAMILIES = ["cpmg", "sliced"]
# A stronger spin splits the control's line so far that short pulses no longer cover it.
MAX_COUPLING = 1e6
# A gate that falls this far short of its angle has F = (3 + 2·cos(shortfall))/5 = 0.9.
_MOST_SHORTFALL = math.acos(0.75)
# F = (3 + 2·L)/5 is 0.9 at L = 3/4. The estimate is rough, so twice that decay is let through.
_MOST_DECAY = -2 * math.log(0.75)


def survey_centre(sample: Sample, search: Search) -> tuple[Row, ...]:
    """A row for each candidate, computed on one core. This is the task that workers run."""
    require_version(search.version)
    register, rows = sample.register, []
    with single_threaded(), one_blas_thread():
        for spin, distance, origin in zip(register.spins, *sample[1:], strict=True):
            if not is_candidate(register, spin.name, search):
                continue
            with located(f"{register.source} No gate for {spin.name}"):
                cpmg, best = _gates(search.task(register, spin.name))
            figures = (*cpmg[1:], *best[1:], cpmg[0], best[0])
            rows.append(Row(spin.name, distance, spin.a_par, spin.a_perp, origin, *figures))
    return tuple(rows)


def _gates(task: Task) -> Iterator[tuple[float, float, int, float]]:
    """The score, fidelity, pulses and duration of each family's gate. No row holds an error."""
    found, system = search_families(task, _FAMILIES), task.system(driven=False)
    for sequence in (task.phased(found[family].sequence) for family in _FAMILIES):
        given = system, Train(sequence), task.goals, task.keep
        figures = gate(*given, accuracy=Accuracy.ROUGH).value
        yield figures.score, figures.fidelity, sequence.pulses, sequence.duration


def warm_up(search: Search) -> None:
    """Design one small gate here, so that the workers find the kernels in the cache."""
    spins = Spin("a", 5e4, 5e4), Spin("b", -2e4, 1e4)
    noise, couplings = Noise(nuclear_t2_star=1e-2), (Coupling(("a", "b"), 1e3),)
    register = Register(0.04, spins=spins, noise=noise, bath=Bath(1e4, 1e3), couplings=couplings)
    small = replace(
        search, max_duration=5e-5, max_pulses=16, min_spacing=1e-7, grid=1e-9, effort=1e-3
    )
    list(_gates(small.task(register, "a")))


def is_candidate(register: Register, name: str, search: Search) -> bool:
    """Whether a spin is not too strong, can turn far enough, and is not buried in the bath."""
    spin = register.spins[register.index(name)]
    needed = min(search.least_angle / 2, search.least_angle - _MOST_SHORTFALL)
    return (
        register.dressed(name).regime != "uncoupled"
        and math.hypot(spin.a_par, spin.a_perp) <= MAX_COUPLING
        and _largest_turn(register, name, search) >= needed
        and _bath_decay(register, name, search) <= _MOST_DECAY
    )


def _largest_turn(register: Register, name: str, search: Search) -> float:
    """The filter's rotation on the first resonance, with all the pulses that fit, in rad."""
    vectors = register.vectors[register.index(name)]
    pulses = min(search.max_pulses, search.max_duration / (2 * float(resonance_step(vectors))))
    return pulses * turn_per_pulse(vectors, search.max_duration)


def _bath_decay(register: Register, name: str, search: Search) -> float:
    """−ln L that the bath causes under the longest gate, whose filter is the narrowest."""
    frequency = sum(register.dressed(name).precession) / 2
    rate = search.least_angle / register.spins[register.index(name)].a_perp
    return rate**2 / 2 * bath_overlap(reduce(register), frequency, search.max_duration)
