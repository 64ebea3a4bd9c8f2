import math
import re
from concurrent.futures import Executor, Future
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spinfilter.model.errors import InputError
from spinfilter.plots.survey import survey_chart
from spinfilter.survey.near_sites import HyperfineTable

FILES = Path(__file__).parent.parent / "files"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s.csv"


@pytest.fixture(scope="module")
def replay(small):
    """An executor that computes each centre only once, so that many runs stay cheap."""

    class Replay(Executor):
        calls = 0

        def submit(self, function, *arguments):
            self.calls += 1
            if arguments not in known:
                known[arguments] = function(*arguments)
            future = Future()
            future.set_result(known[arguments])
            return future

    known = dict(small.results)
    return Replay


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_a_file_cut_anywhere_resumes_to_the_same_bytes(small, replay, path, data):
    cut = data.draw(st.integers(0, len(small.data)))
    rows_start = small.data.index(b"\n0.03,") + 1
    zeros = data.draw(st.sampled_from([0, 100])) if cut > rows_start else 0
    path.write_bytes(small.data[:cut] + bytes(zeros))
    small.run(path, executor=(executor := replay()))
    assert path.read_bytes() == small.data
    torn = small.data[max(rows_start, small.data.rfind(b"\n", 0, cut) + 1) :]
    assert executor.calls == len({tuple(row.split(b",")[:3]) for row in torn.split()})


def test_centres_are_saved_as_they_arrive(small, replay, path):
    def stop(done, total):
        rows = [row for row in path.read_text().splitlines() if row[0].isdigit()]
        assert len({tuple(row.split(",")[:3]) for row in rows}) == done
        if done == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        small.run(path, executor=replay(), progress=stop)
    small.run(path, executor=(executor := replay()))
    assert executor.calls == small.jobs - 7 and path.read_bytes() == small.data


def test_a_survey_is_extended_and_never_shortened(small, replay, path):
    small.run(path, executor=replay(), centres=4)
    small.run(path, executor=(executor := replay()), field=[0.0403, 0.03, 0.03])
    assert executor.calls == 12 and path.read_bytes() == small.data
    survey = small.run(path, executor=replay(), centres=4)
    assert path.read_bytes() == small.data and "only 4 are counted" in survey.warnings[-1]
    assert survey.points[0].cpmg.histogram[0].sum() == 4


def test_rows_joined_from_two_runs_count_once(small, replay, path):
    path.write_bytes(small.data + small.data[small.data.index(b"\n0.03,") + 1 :])
    survey = small.run(path, executor=replay())
    assert path.read_bytes() == small.data
    assert (survey.points[0].sliced.histogram == small.survey.points[0].sliced.histogram).all()


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"seed": 2}, "seed 1, not 2"),
        ({"field": 0.0403}, "field 300 G | 403 G, not 403 G"),
        ({"concentration": 0.011}, "concentration 0.2 %, not 1.1 %"),
        ({"control": "0,+1"}, "control"),
        ({"nuclear_t2_star": None}, "nuclear_t2_star 10 ms, not none"),
        ({"hyperfine_table": HyperfineTable(((4, 0, 0),), ((1.0, 2.0),))}, "none, not 1 sites"),
        ({"angle": math.pi}, "angle 90 deg, not 180 deg"),
        ({"max_duration": 1e-3, "max_pulses": 14}, "not 1 ms; max_pulses 12, not 14"),
        ({"min_spacing": 0}, "min_spacing"),
        ({"grid": 4e-9}, "grid 1 ns, not 4 ns"),
        ({"keep": "none"}, "keep all, not none"),
        ({"effort": 1}, "effort 0.001, not 1.0"),
    ],
)
def test_other_settings_are_refused_by_name(small, inline, path, changes, named):
    path.write_bytes(small.data[:-5])
    with pytest.raises(InputError, match=re.escape(named)):
        small.run(path, executor=inline, **changes)
    assert path.read_bytes() == small.data[:-5] and not inline.calls


@pytest.mark.parametrize("content", [b"a,b\n1,2\n", b"notes", b"\x89PNG\0\xff", b"# my notes\n"])
def test_an_unrelated_file_is_left_alone(small, inline, path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match="is no survey"):
        small.run(path, executor=inline)
    assert path.read_bytes() == content


@pytest.mark.parametrize("damage", [b"", b"oops\n", b"0.03,0.002,-1,0,,,,,,,,,,,,,\n"])
def test_damage_in_the_middle_is_named_and_nothing_is_cut(small, inline, path, damage):
    lines = small.data.splitlines(keepends=True)
    place = next(i for i, line in enumerate(lines) if line.split(b",")[3:4] == [b"2"])
    lines[place + 1] = damage
    path.write_bytes(b"".join(lines))
    with pytest.raises(InputError, match=f"s.csv: line {place + 2}: is damaged"):
        small.run(path, executor=inline)
    assert path.read_bytes() == b"".join(lines)


def test_a_second_survey_cannot_write_to_the_same_file(small, replay, path):
    def intrude(done, total):
        with pytest.raises(InputError, match="another survey is writing"):
            small.run(path, executor=replay())

    small.run(path, executor=replay(), progress=intrude)
    assert path.read_bytes() == small.data


def test_a_stored_survey_of_format_1_still_reports(small, inline, path):
    stored = (FILES / "format_1" / "survey.csv").read_bytes()
    path.write_bytes(stored)
    survey = small.run(path, executor=inline)
    rows = [line for line in stored.split() if line.startswith(b"0.03,") and b",C" in line]
    assert survey.points[0].candidates == len(rows) / 10 > 0
    assert survey.measure == "fidelity" and "without couplings" in survey.warnings[-1]
    assert survey.points[0].sliced.mean[survey.thresholds.index(0.999)] == 0.2
    assert survey_chart(survey).rows[0][0].x.label == "fidelity threshold"
    assert path.read_bytes() == stored and not inline.calls
    assert [file.name for file in path.parent.iterdir()] == ["s.csv"]


def test_a_stored_survey_of_format_2_counts_its_scores(small, inline, path):
    path.write_bytes(stored := (FILES / "format_2" / "survey.csv").read_bytes())
    survey = small.run(path, executor=inline)
    scores = [line.split(b",")[-1] for line in stored.split() if line.startswith(b"0.03,")]
    good = sum(float(score or 0) >= 0.9 for score in scores)
    assert survey.measure == "score" and survey.points[0].sliced.mean[0] == good / 10 > 0
    assert path.read_bytes() == stored and not inline.calls


@pytest.mark.parametrize("layout", [1, 2])
def test_another_releases_survey_never_gains_rows(small, inline, path, layout):
    stored = (FILES / f"format_{layout}" / "survey.csv").read_bytes()
    path.write_bytes(torn := re.sub(rb"version: \S+", b"version: 0.0.9", stored)[:-20])
    with pytest.raises(InputError, match=r"spinfilter 0\.0\.9, and cannot gain rows.*centres=9"):
        small.run(path, executor=inline)
    assert small.run(path, executor=inline, centres=9).centres == 9
    assert path.read_bytes() == torn and not inline.calls


def test_a_newer_format_is_refused(small, inline, path):
    path.write_bytes(small.data.replace(b"format 2", b"format 3"))
    with pytest.raises(InputError, match="needs a newer spinfilter"):
        small.run(path, executor=inline)
