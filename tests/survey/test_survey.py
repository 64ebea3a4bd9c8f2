import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from spinfilter.control.design import design
from spinfilter.model.errors import InputError
from spinfilter.model.noise import Bath
from spinfilter.model.register import Register, Spin
from spinfilter.plots.picture import picture
from spinfilter.plots.survey import survey_chart
from spinfilter.survey.centre import is_candidate, survey_centre
from spinfilter.survey.lattice import draw_sample, random_register
from spinfilter.survey.settings import Search

pytestmark = pytest.mark.filterwarnings("ignore:The point dipole fails")

LIMITS = {"max_duration": 1e-3, "max_pulses": 128, "min_spacing": 1e-7, "grid": 1e-9}
SEARCH = Search(angle=math.pi / 2, effort=0.01, **LIMITS)


def test_a_row_is_what_design_gives_for_that_centre(small):
    row = max(small.rows, key=lambda row: (row["sliced_fidelity"], row["centre"]))
    register = random_register(
        float(row["field_t"]),
        concentration=0.002,
        seed=1,
        centre=int(row["centre"]),
        nuclear_t2_star=0.01,
    )
    assert float(row["a_par_hz"]) == pytest.approx(
        register.spins[register.index(row["spin"])].a_par
    )
    for family in ("cpmg", "sliced"):
        limits = {"max_pulses": 12, "max_duration": 60e-6, "effort": 0.001}
        gate = design(register, row["spin"], family=family, keep=register.names, **limits)
        assert float(row[f"{family}_fidelity"]) == pytest.approx(gate.fidelity, abs=1e-8)
        assert float(row[f"{family}_score"]) == pytest.approx(gate.score, abs=1e-8)
        assert int(row[f"{family}_pulses"]) == gate.sequence.pulses
        assert float(row[f"{family}_duration_s"]) == pytest.approx(gate.duration)


def test_every_centre_has_rows_and_those_without_candidates_count(small):
    sizes = Counter((row["field_t"], row["centre"], int(row["candidates"])) for row in small.rows)
    assert len(sizes) == small.jobs
    assert all(size == max(1, key[2]) for key, size in sizes.items())
    assert {0, 1, 2} <= {key[2] for key in sizes}
    for point in small.survey.points:
        rows = [row for row in small.rows if float(row["field_t"]) == point.field and row["spin"]]
        assert point.candidates == len(rows) / 10
        for family, counts in (("cpmg", point.cpmg), ("sliced", point.sliced)):
            for i, threshold in enumerate(small.survey.thresholds):
                good = [int(r["centre"]) for r in rows if float(r[f"{family}_score"]) >= threshold]
                qubits = np.bincount(good, minlength=10)
                assert counts.mean[i] == pytest.approx(qubits.mean())
                assert counts.error[i] == pytest.approx(qubits.std(ddof=1) / math.sqrt(10))
                assert counts.at_least(1)[i] == (qubits >= 1).mean()
        assert (point.sliced.mean >= point.cpmg.mean).all() and point.cpmg.mean[0] > 0


def test_a_setting_gives_the_same_rows_alone_as_in_a_sweep(small, inline, tmp_path):
    small.run(
        tmp_path / "s.csv", executor=inline, field=0.0403, concentration=[0.002, 0], centres=4
    )
    rows = [r for r in (tmp_path / "s.csv").read_text().split() if r.startswith("0.0403,0.002,")]
    assert len(rows) >= 4 and set(rows) <= set(small.data.decode().split())


@pytest.mark.parametrize(
    ("a_par", "a_perp", "changes", "expected"),
    [
        (30e3, 25e3, {}, True),
        (30e3, 0.0, {}, False),
        (2e6, 1e5, {}, False),
        (30e3, 2e3, {}, False),
        (30e3, 2e3, {"max_pulses": 512}, True),
        (30e3, 25e3, {"max_duration": 10e-6}, False),
        (0.5e3, 8e3, {}, False),
        (0.0, 60e3, {}, True),
    ],
)
def test_the_rule_for_candidates(a_par, a_perp, changes, expected):
    register = Register(0.0403, spins=[Spin("C", a_par, a_perp)], bath=Bath(22e3, 1e3))
    assert is_candidate(register, "C", replace(SEARCH, **changes)) == expected
    if not expected and a_perp > 0 and a_par < 1e6:
        assert design(register, "C", **LIMITS | changes, effort=0.01).fidelity < 0.9


def test_a_worker_with_another_version_is_refused():
    sample = draw_sample(0.04, concentration=0, seed=0, centre=0)
    with pytest.raises(InputError, match=r"not 0\.0\.0"):
        survey_centre(sample, replace(SEARCH, version="0.0.0"))


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"concentration": 0.1, "max_duration": 4e-7}, "T2* to roughly 1 ms"),
        ({"field": 0.102}, "1024 G"),
        ({"angle": 0.5, "concentration": 0}, "doing nothing has F = 0.9510"),
    ],
)
def test_doubtful_settings_are_flagged(small, inline, tmp_path, changes, warning):
    survey = small.run(tmp_path / "s.csv", executor=inline, centres=1, **changes)
    assert any(warning in text for text in survey.warnings)


def test_the_plot_shows_each_points_counts(small):
    figure = picture(survey_chart(small.survey))
    for axes, point in zip(figure.axes, small.survey.points, strict=True):
        drawn = {line.get_label(): line.get_ydata().tolist() for line in axes.lines}
        assert drawn == {"sliced": point.sliced.mean.tolist(), "CPMG": point.cpmg.mean.tolist()}
    assert figure.axes[1].get_title("left") == "403 G, 0.2 % ¹³C"


def test_the_command_reports_and_plots_a_finished_survey(small, cli, tmp_path):
    (tmp_path / "s.csv").write_bytes(small.data)
    run = cli(*small.command, "-o", "s.csv", "--plot", "s.png")
    assert "mean of 10 centres" in run.out and "nuclear T2* of 10 ms" in run.out
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    result = cli(*small.command, "-o", "s.csv", "--json").json
    assert result["points"][1]["sliced"]["mean"] == small.survey.points[1].sliced.mean.tolist()
    one = cli(*small.command, "--centres", 1, "-o", "s.csv", "--json").json
    assert one["points"][0]["cpmg"]["error"][0] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--field 403", "has no unit"),
        ("--field 0", "field must be positive"),
        ("--field 1G:2G:1000", "--field: the number of values"),
        ("--field 403G --concentration 1.1", "a fraction such as"),
        ("--field 403G --centres 0", "centres must be"),
        ("--field 403G --centres 100000000", "centres must be"),
        ("--field 403G --seed -1", "seed must be"),
        ("--field 403G --workers 0", "workers must be"),
        ("--field 403G --max-pulses 1", "max_pulses must be"),
        ("--field 403G --angle 0", "must not be zero"),
        ("--field 403G --control 1", "unknown control"),
        ("--field 403G --plot s.txt", "must end in .png"),
    ],
)
def test_bad_options_are_refused_before_a_file_is_made(cli, tmp_path, options, message):
    assert message in cli("survey", *options.split(), "-o", "s.csv").error
    assert not list(tmp_path.iterdir())
