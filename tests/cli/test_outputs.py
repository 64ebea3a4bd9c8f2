"""Nothing is lost when a write fails."""

import errno
import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

import spinfilter as sf
from spinfilter.files import output
from spinfilter.model.errors import InputError

GATE = ("evaluate", "r.toml", "--target", "C", "--pulses", 8, "--half-spacing", "5us")
BOTH = (*GATE, "-o", "out/g.json", "--plot", "g.png")
EXPORT = ("export", "--to", "table", "--pulses", 8, "--half-spacing", "1us:2us:3")
EXPORT += ("--pulse-width", "40ns")
QUICK = ("r.toml", "--family", "cpmg", "--max-duration", "50us")


@pytest.fixture(autouse=True)
def folders(cli, tmp_path, monkeypatch):
    sf.save_register(sf.Register(0.04, spins=[sf.Spin("C", 36e3, 27e3)]), "r.toml")
    for name in ("out", "spare"):
        Path(name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "spare"))
    plotter(monkeypatch)


def plotter(monkeypatch, before=lambda: None):
    """Real plots are slow, and tested elsewhere."""

    class Figure:
        def savefig(self, file, **_):
            before()
            file.write(b"\x89PNG")

    monkeypatch.setattr("spinfilter.cli.outputs.resolve_name", lambda _: lambda *_, **__: None)
    monkeypatch.setattr("spinfilter.plots.picture.picture", lambda *_: Figure())


def raising(error):
    def fail(*_):
        raise error

    return fail


def fill(monkeypatch, *full):
    """Leave no space in the folders with these names."""
    filling = output.filling

    def unless_full(draft):
        if set(full) & set(draft.relative_to(Path.cwd()).parts):
            raise OSError(errno.ENOSPC, "No space")
        return filling(draft)

    monkeypatch.setattr(output, "filling", unless_full)


def error(run, status=1):
    (line,) = (line for line in run.err.splitlines() if line.startswith(("error:", "Wrote")))
    assert run.status == status
    return line


@pytest.mark.parametrize(
    "command",
    [
        GATE,
        EXPORT,
        ("design", *QUICK, "--target", "C"),
        ("design", *QUICK, "--target", "all"),
        ("tradeoff", *QUICK, "--target", "C", "--durations", "40us:50us:2"),
        ("spectrum", "r.toml", "--pulses", 8, "--half-spacing", "1us:2us:5"),
        ("plan", "r.toml", "--target", "C", "--family", "cpmg", "--order", 1),
        ("filter", "--pulses", 8, "--half-spacing", "1us", "--frequency", "1MHz"),
        ("sample", "--field", "403G", "--radius", "1nm"),
    ],
    ids=lambda command: command[0],
)
def test_a_full_disk_costs_neither_the_report_nor_the_file(cli, monkeypatch, command):
    good = cli(*command, "-o", "good")
    assert error(good, 0) == "Wrote good"
    fill(monkeypatch, "out")
    run = cli(*command, "-o", "out/result")
    expected = r"error: out.result: cannot be written \(No space\), but is saved as (.*)\. No file"
    assert Path(re.match(expected, error(run))[1]).read_bytes() == Path("good").read_bytes()
    assert run.out == good.out != "" and not os.listdir("out")  # noqa: PTH208


def test_a_gate_that_no_disk_takes_is_printed(cli, monkeypatch):
    fill(monkeypatch, "out", "spare")
    run = cli(*BOTH, "--json")
    assert error(run).endswith("(No space), but its contents are the line above. Wrote g.png")
    Path("pasted.json").write_text(run.err.splitlines()[-2])
    assert sf.load_gate("pasted.json").fidelity == json.loads(run.out)["fidelity"]
    assert not list(Path("spare").iterdir())


def test_an_export_that_no_disk_takes_leaves_the_signal(cli, monkeypatch):
    cli(*GATE, "--pulse-width", "40ns", "-o", "g.json")
    fill(monkeypatch, "out", "spare")
    assert error(cli(*EXPORT, "-o", "out/a.csv")).endswith("(No space). No file was replaced")
    files = "--to", "table", "-o", "out/a.csv", "--expected", "b.csv"
    run = cli("experiment", "repeat", "r.toml", "g.json", *files)
    assert "The signal to expect" in run.out and error(run).endswith("(No space). Wrote b.csv")


def test_a_refused_export_is_not_saved_elsewhere(cli):
    assert cli(*EXPORT, "-o", "r.toml").error.endswith("or delete it first")
    assert cli(*EXPORT, "--grid", "1us", "-o", "a.csv").error.endswith("1 µs")
    assert not list(Path("spare").iterdir())


def test_the_report_comes_first_and_a_removed_folder_stops_nothing(cli, monkeypatch):
    def report(*_):
        print(list(Path("out").iterdir()), Path("g.png").exists())
        shutil.rmtree("out")

    monkeypatch.setattr("spinfilter.cli.gate_report._report", report)
    run = cli(*BOTH)
    assert run.out == "[] False\n"
    assert re.search("does not exist, but is saved as .*g.json. Wrote g.png$", error(run))


@pytest.mark.parametrize(
    ("fault", "status", "why"),
    [(ValueError("no font"), 1, "no font"), (KeyboardInterrupt(), 130, "interrupted")],
)
def test_a_failed_plot_does_not_hide_what_was_replaced(cli, monkeypatch, fault, status, why):
    plotter(monkeypatch, raising(fault))
    run = cli(*BOTH)
    assert error(run, status) == f"error: g.png: not written ({why}). Wrote {Path('out/g.json')}"
    assert "Fidelity" in run.out and not Path("g.png").exists()


def test_ctrl_c_just_after_a_file_is_replaced_counts_it(cli, monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *to: raising(KeyboardInterrupt)(replace(*to)))
    assert re.match(r"error: g.png: not written .* Wrote out.g.json$", error(cli(*BOTH), 130))


def test_a_failed_report_does_not_cost_the_files(cli, monkeypatch):
    monkeypatch.setattr("spinfilter.cli.gate_report._report", raising(InputError("no report")))
    assert re.match("error: no report. Wrote out.g.json, g.png$", error(cli(*BOTH)))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("stream", ["full", "pipe", "closed"])
def test_the_files_are_written_without_standard_output(cli, monkeypatch, stream):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, Path("/dev/full").open("w") as full:
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", {"full": full, "pipe": pipe, "closed": None}[stream])
            run = cli(*BOTH)
        assert run.status == 1 and "warning:" in run.err and "Wrote out/g.json, g.png" in run.err
    assert ("error: standard output" in run.err) == (stream != "pipe")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_log_stops_nothing(cli, monkeypatch):
    with Path("/dev/full").open("w", buffering=1) as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", full)
        assert cli(*BOTH).status == 0 and Path("g.png").exists()
