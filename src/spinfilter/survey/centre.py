"""The work for one centre: two gates for each of its candidates."""

from threadpoolctl import threadpool_limits

from spinfilter.control.compare import compare
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate
from spinfilter.model.survey import Row
from spinfilter.model.version import VERSION
from spinfilter.survey.candidates import is_candidate
from spinfilter.survey.lattice import Sample
from spinfilter.survey.settings import Search
from spinfilter.threads import single_threaded


def survey_centre(sample: Sample, search: Search) -> tuple[Row, ...]:
    """A row for each candidate, computed on one core. This is the task that workers run."""
    if search.version != VERSION:
        raise InputError(f"a worker has spinfilter {VERSION}, not {search.version}; match them")
    register, rows = sample.register, []
    with single_threaded(), threadpool_limits(1):
        for spin, distance, origin in zip(register.spins, *sample[1:], strict=True):
            if not is_candidate(register, spin.name, search):
                continue
            found = compare(search.task(register, spin.name), "sliced")
            cpmg, best = found.cpmg, found.best
            if not (cpmg and best):
                raise InputError(f"{register.source} No gate for {spin.name}: {found.reason}")
            figures = (*_figures(cpmg), *_figures(best), cpmg.score, best.score)
            rows.append(Row(spin.name, distance, spin.a_par, spin.a_perp, origin, *figures))
    return tuple(rows)


def _figures(gate: Gate) -> tuple[float, int, float]:
    return gate.fidelity, gate.sequence.pulses, gate.duration
