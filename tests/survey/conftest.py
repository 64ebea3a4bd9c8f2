import csv
from concurrent.futures import Executor, Future
from functools import cache
from types import SimpleNamespace

import pytest

from spinfilter.survey.run import run_survey

# Tight limits leave a centre none to three candidates, and make their searches short.
SETTINGS = {
    "field": [0.03, 0.0403],
    "concentration": 0.002,
    "seed": 1,
    "centres": 10,
    "max_pulses": 12,
    "max_duration": 60e-6,
    "effort": 0.001,
}
OPTIONS = (
    "survey --field 300G,403G --concentration 0.2% --seed 1 --centres 10"
    " --max-pulses 12 --max-duration 60us --effort 0.001"
)


class Inline(Executor):
    """Runs each task as it is submitted, counts them, and notes their results."""

    def __init__(self):
        self.calls, self.results = 0, {}

    def submit(self, function, *arguments):
        self.calls += 1
        self.results[arguments] = function(*arguments)
        future = Future()
        future.set_result(self.results[arguments])
        return future


@pytest.fixture
def inline():
    return Inline()


@pytest.fixture(scope="module")
def small(tmp_path_factory, request):
    """One small survey, as the reference for every other way of running it."""
    centres = getattr(request.module, "CENTRES", SETTINGS["centres"])
    return reference(tmp_path_factory.getbasetemp(), centres)


@cache
def reference(folder, centres):
    path, settings = folder / f"survey_of_{centres}.csv", SETTINGS | {"centres": centres}
    survey = run_survey(path, executor=(executor := Inline()), **settings)
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    return SimpleNamespace(
        survey=survey,
        results=executor.results,
        data=path.read_bytes(),
        rows=list(csv.DictReader(lines)),
        jobs=2 * centres,
        command=OPTIONS.replace("--centres 10", f"--centres {centres}").split(),
        run=lambda path, **changes: run_survey(path, **settings | changes),
    )
