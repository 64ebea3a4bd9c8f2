from pathlib import Path

import numpy as np
import pytest

from spinfilter.cli.measured import ReadingOptions
from spinfilter.model.errors import InputError
from spinfilter.model.measurement import Trace

TWO = "tau (us),N=8,error,$\\bad{ N=16\n2,0.8,0.1,\n1,0.9,0.2,0.5\n1,0.7,0.3,\n3,,,0.4\n"


@pytest.fixture
def two(tmp_path):
    (tmp_path / "two.csv").write_text(TWO)
    return tmp_path / "two.csv"


def test_json_keeps_all_traces_on_one_axis(cli, two):
    result = cli("inspect", two, "--spacing-in", "us", "--json").json
    assert result["half_spacing"] == [5e-7, 5e-7, 1e-6, 1.5e-6]
    assert [(t["pulses"], t["signal"], t["error"]) for t in result["traces"]] == [
        (8, [0.7, 0.9, 0.8, None], [0.3, 0.2, 0.1, None]),
        (16, [0.5, None, None, 0.4], None),
    ]


def test_report_and_plot(cli, two):
    run = cli("inspect", two, "--half-spacing-in", "us", "--plot", "two.png")
    assert "column 3 ('error'): error" in run.out and "1 µs to 2 µs" in run.out
    assert "left out 2 points" in run.err
    assert Path("two.png").read_bytes().startswith(b"\x89PNG")


def test_refusals_are_one_line(cli, two):
    assert "--half-spacing-in us or --spacing-in us" in cli("inspect", two).error
    assert "use one of ps, ns, us" in cli("inspect", two, "--spacing-in", "G").error
    assert "cannot be read" in cli("inspect", "absent.csv").error


@pytest.mark.parametrize("options", [(), ("--half-spacing-in", "s")])
@pytest.mark.parametrize("extra", [(), ("--filter",)])
def test_what_spectrum_writes_reads_back(cli, delft_file, options, extra):
    cli("spectrum", delft_file, "--pulses", 32, "--spacing", "1us:9us:5", "-o", "s.csv", *extra)
    rows = [line.split(",") for line in Path("s.csv").read_text("utf-8").splitlines()[-5:]]
    run = cli("inspect", "s.csv", "--json", *options)
    (trace,) = run.json["traces"]
    assert run.json["half_spacing"] == pytest.approx(np.linspace(0.5e-6, 4.5e-6, 5), rel=1e-12)
    assert trace["signal"] == [float(row[1]) for row in rows]
    assert (trace["pulses"], trace["error"], run.err) == (32, None, "")


def test_a_spectrum_of_uneven_pulses_is_pointed_out(cli, delft_file):
    sweep = ("--sequence", "udd", "--pulses", 8, "--half-spacing", "1us:9us:5")
    cli("spectrum", delft_file, *sweep, "-o", "s.csv")
    assert "its sequence is udd" in cli("inspect", "s.csv").err


def test_pulse_counts(two, capsys):
    def counts(pulses):
        return [t.pulses for t in ReadingOptions(pulses=pulses, spacing_in="us").read([two]).traces]

    assert counts(None) == [8, 16]
    assert counts("8,32") == [8, 32]
    assert "the file says 16 pulses; using 32" in capsys.readouterr().err
    for bad, message in {"1,2,3": "3 counts for 2 traces", "8.5": "whole", "0,1": "from 1"}.items():
        with pytest.raises(InputError, match=message):
            counts(bad)


@pytest.mark.parametrize(
    "arrays", [([1, 2], [1]), ([], []), ([-1], [1]), ([1], [np.nan]), ([1], [1], [0])]
)
def test_a_trace_refuses_bad_arrays(arrays):
    with pytest.raises(InputError):
        Trace(*arrays)
