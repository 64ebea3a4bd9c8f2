"""A survey from start to end: from its settings, through the workers, to its file and summary."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from spinfilter.control.workers import choose_workers
from spinfilter.control.workers.jobs import WorkersLostError, run_jobs
from spinfilter.files.kinds import require_fitting_name
from spinfilter.files.output import WriteError, check_outputs
from spinfilter.files.survey.journal import open_journal
from spinfilter.files.survey.layout import MOST_JOBS
from spinfilter.files.text import PathLike
from spinfilter.model.arrays import finite_array
from spinfilter.model.errors import InputError, choose, require_count, warn_user
from spinfilter.model.quantities import (
    Angle,
    Time,
    Values,
    fraction,
    rotation_angle,
    seconds,
    tesla,
)
from spinfilter.model.register import CONTROLS
from spinfilter.model.tally import tallied
from spinfilter.survey.centre import survey_centre, warm_up
from spinfilter.survey.lattice import NATURAL_ABUNDANCE, table_of
from spinfilter.survey.near_sites import HyperfineTable
from spinfilter.survey.settings import Search, SurveySetup
from spinfilter.survey.summary import Survey, summarise
from spinfilter.threads import one_blas_thread

RESUME = "Finished centres are saved; run the same survey again to resume."


def run_survey(
    path: PathLike,
    *,
    field: Values,
    centres: int,
    seed: int,
    concentration: Values = NATURAL_ABUNDANCE,
    control: str = "0,-1",
    nuclear_t2_star: Time | None = 10e-3,
    hyperfine_table: HyperfineTable | PathLike | None = None,
    angle: Angle = math.pi / 2,
    max_duration: Time = 1e-3,
    max_pulses: int = 128,
    min_spacing: Time = 100e-9,
    grid: Time = 1e-9,
    effort: float = 0.02,
    keep: str = "all",
    executor: Executor | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Survey:
    """Design a CPMG and a sliced gate for every candidate spin of many random centres.

    Each centre goes into the CSV file at `path` as it finishes. If the file holds a survey with
    the same settings, only the missing centres are computed; any other file is refused. The rows
    do not depend on the workers, or on how often the survey was interrupted. A survey by another
    release is reported, but never added to.

    Args:
        field, concentration: T, and the fraction of ¹³C. Lists sweep every pair of them.
        centres: How many to draw for each pair.
        seed, control, nuclear_t2_star, hyperfine_table: As for `random_register`.
        angle, max_duration, max_pulses, min_spacing, grid, effort: As for `design`.
        keep: "all" counts the flips of every other listed spin against a gate, and "none" of none.
        executor: Any `concurrent.futures` executor, which is left running. Without this or
            `scheduler`, processes are started on the local cores.
        scheduler: The address of a Dask scheduler.
        workers: How many local processes to start; one a core by default. With `executor`, how
            many workers to keep busy; up to 64 by default.
        progress: Called with (done, total) at the start and after each centre.

    Returns:
        For each field and concentration, how many spins of a centre reach each score.

    Examples:
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> from tempfile import TemporaryDirectory
        >>> import spinfilter as sf
        >>> with TemporaryDirectory() as folder, ThreadPoolExecutor(1) as executor:
        ...     sf.run_survey(
        ...         f"{folder}/survey.csv", field="400 G", centres=2, seed=0, executor=executor,
        ...         concentration="0.1 %", max_pulses=8, max_duration="40 us",
        ...     ).centres
        2
    """
    setup = SurveySetup(
        fields=tuple(map(tesla.stated, _sweep("field", tesla.values("field", field)))),
        concentrations=_sweep("concentration", fraction.values("concentration", concentration)),
        seed=seed,
        control=choose("control", control, CONTROLS),
        nuclear_t2_star=seconds("nuclear_t2_star", nuclear_t2_star),
        hyperfine_table=table_of(hyperfine_table),
        search=Search(
            angle=rotation_angle("angle", angle),
            max_duration=seconds("max_duration", max_duration),
            max_pulses=max_pulses,
            min_spacing=seconds("min_spacing", min_spacing),
            grid=seconds("grid", grid),
            effort=effort,
            keep=choose("keep", keep, ("all", "none")),
        ),
    )
    require_count("centres", centres, most=MOST_JOBS // len(setup.settings))
    start = choose_workers(workers, scheduler, executor, lambda: warm_up(setup.search))
    # The journal judges an existing file itself. After a power cut, a survey can look binary.
    check_outputs([path], [])
    require_fitting_name(Path(path), "survey")

    def arguments(job: int) -> tuple[object, ...]:
        return setup.sample(job), setup.search

    total = centres * len(setup.settings)
    # BLAS has one limit for the whole process, so worker threads cannot each keep their own.
    with open_journal(path, setup, setup.described()) as journal, one_blas_thread():
        done = sum(job in journal for job in range(total))
        if journal.is_closed and done < total:
            whole = next(job for job in range(total) if job not in journal) // len(setup.settings)
            report = f", or give `centres={whole}` to report it as it is" if whole else ""
            raise InputError(
                f"{path}: holds a survey of format {journal.maker.format} by spinfilter"
                f" {journal.maker.version}, and cannot gain rows from this release's model. Choose"
                f" another name{report}"
            )
        if progress:
            progress(done, total)
        if done < total:
            missing = (job for job in range(total) if job not in journal)
            results = run_jobs(survey_centre, arguments, missing, start(total - done))
            try:
                for job, rows in tallied("centres", results, total - done):
                    journal.add(job, rows)
                    done += 1
                    if progress:
                        progress(done, total)
            except WorkersLostError as error:
                raise InputError(f"{error}. {RESUME}") from None
            finally:
                results.close()
        survey = summarise(setup, centres, journal.results(), journal.maker)
        try:
            journal.finish()
        except WriteError as error:
            warn_user(f"{error}. All its rows are in it, but are not sorted.")
    return survey


def _sweep(name: str, values: ArrayLike) -> tuple[float, ...]:
    """Sorted and rounded, so that the same sweep written another way is still the same survey."""
    rounded = (float(f"{value:.12g}") + 0.0 for value in np.ravel(finite_array(name, values)))
    return tuple(sorted(set(rounded)))
