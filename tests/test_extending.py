"""Each row of the table "Adding to it" in docs/architecture.md is all that an addition takes."""

import json
import re
import struct
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import spinfilter as sf
from spinfilter.control.families import FAMILIES, Family
from spinfilter.evolve.gate import budget
from spinfilter.evolve.terms import scorer
from spinfilter.evolve.terms.term import Term
from spinfilter.files.measured import formats as readers
from spinfilter.files.measured.table import Column, Table
from spinfilter.files.output import atomic
from spinfilter.hardware.formats import FORMATS, Format
from spinfilter.reduce import Effect
from spinfilter.reduce.effects import EFFECTS

REGISTER = sf.Register(0.0403, spins=[sf.Spin("C", 36e3, 27e3), sf.Spin("D", -24e3, 25e3)])


@pytest.fixture
def register_file(cli):
    sf.save_register(REGISTER, "r.toml")
    return "r.toml"


def search_brief(task):
    """CPMG in half the time that is allowed."""
    return FAMILIES["cpmg"].search(replace(task, max_duration=task.max_duration / 2))


def test_a_gate_family(cli, register_file, monkeypatch):
    design = ("design", register_file, "--target", "C", "--max-duration", "200us")
    assert "unknown family" in cli(*design, "--family", "brief").error
    monkeypatch.setitem(FAMILIES, "brief", Family(search_brief))

    assert "family brief" in cli(*design, "--family", "brief", "-o", "g.json").out
    gate = sf.load_gate("g.json")
    half, whole = (sf.design(REGISTER, "C", family="cpmg", max_duration=t) for t in (1e-4, 2e-4))
    assert gate.family == "brief" and gate.duration <= 1e-4 < whole.duration
    assert gate.pulse_times == pytest.approx(half.pulse_times, abs=1e-12)
    assert cli("evaluate", register_file, "g.json", "--json").json["score"] == pytest.approx(
        half.score
    )
    (row,) = sf.tradeoff(REGISTER, "C", durations=[2e-4], family="brief")
    assert row.cpmg.score == pytest.approx(whole.score) and row.best.score >= gate.score - 1e-9


def test_a_gate_family_is_tried_unasked(monkeypatch):
    tasks = []
    family = Family(lambda task: tasks.append(task) or search_brief(task))
    monkeypatch.setitem(FAMILIES, "brief", family)
    sf.design(REGISTER, "C", max_duration=1e-4, max_pulses=8, effort=0.001)
    assert len(tasks) == 1


class Heating(Term):
    """Each pulse ionises the centre with a small probability."""

    line, advice = "heating", "Play fewer pulses."

    def apply(self, overlaps, train, scales):
        return overlaps.depleted(2e-3 * train.sequence.pulses)


@pytest.mark.parametrize("pulse", [None, sf.Pulse(20e-9)])
def test_a_score_term(pulse, monkeypatch, tmp_path):
    options = {"family": "cpmg", "max_duration": 3e-4, "pulse": pulse}
    before = sf.design(REGISTER, "C", **options)
    monkeypatch.setattr(scorer, "TERMS", [*scorer.TERMS, Heating])
    monkeypatch.setattr(budget, "TERMS", scorer.TERMS)

    register = replace(REGISTER, source="heated")
    scored = sf.evaluate(register, before)
    lost = 2e-3 * before.sequence.pulses * (before.fidelity - 1 / 5)
    assert before.fidelity - scored.fidelity == pytest.approx(lost, rel=1e-3)
    assert scored.budget.lines["heating"] == pytest.approx(lost, rel=0.01)

    after = sf.design(register, "C", **options)
    assert after.sequence.pulses < before.sequence.pulses and after.score > scored.score
    assert "Play fewer pulses." in " ".join(after.warnings)
    sf.save_gate(after, tmp_path / "g.json")
    assert sf.load_gate(tmp_path / "g.json").budget == after.budget


class Hum(Effect):
    """A magnet's ripple, which shifts every nucleus from shot to shot."""

    name, line = "the magnet's ripple", "ripple"

    def is_stated(self):
        return self.register.source == "humming"

    def shifts(self):
        return np.full(len(self.register.spins), 300.0**2)


def test_a_physical_effect(monkeypatch):
    monkeypatch.setattr("spinfilter.reduce.EFFECTS", [*EFFECTS, Hum])
    humming = replace(REGISTER, source="humming")
    same = replace(REGISTER, noise=sf.Noise(nuclear_t2_star=1 / (2**0.5 * np.pi * 300)))

    # The search, the score and the experiments all count it.
    gate, twin, blind = (sf.design(r, "C", family="cpmg") for r in (humming, same, REGISTER))
    assert gate.sequence == twin.sequence != blind.sequence
    assert gate.score == pytest.approx(twin.score, abs=1e-9)
    assert gate.budget.lines["ripple"] == pytest.approx(twin.budget.nuclear_dephasing, abs=1e-9)
    counted, expected, plain = (
        sf.experiment("repeat", r, gate, repeats=[4]).probability for r in (humming, same, REGISTER)
    )
    assert counted == pytest.approx(expected, abs=1e-9) and abs(counted - plain) > 1e-4

    # No method for spectra plays such shifts, so the user is told.
    with pytest.warns(UserWarning, match="leaves out the magnet's ripple"):
        sf.spectrum(humming, gate.sequence)


def read_counter(source):
    """A binary file: four letters, the number of pulses, and then pairs of doubles."""
    if not source.data.startswith(b"CNTR"):
        return None
    (pulses,) = struct.unpack_from("<I", source.data, 4)
    times, signal = np.frombuffer(source.data, "<f8", offset=8).reshape(-1, 2).T
    columns = [Column("half spacing (us)", "field 1", times), Column("signal", "field 2", signal)]
    return {"": Table(columns, "record", range(1, len(times) + 1), pulses=pulses)}


def test_a_reader(cli, monkeypatch):
    times, signal = np.linspace(1, 3, 21), np.linspace(0.9, 0.5, 21)
    records = np.column_stack([times, signal]).astype("<f8").tobytes()
    Path("scan.bin").write_bytes(b"CNTR" + struct.pack("<I", 16) + records)
    Path("scan.csv").write_text("half spacing (us),signal\n1,0.9\n2,0.8\n3,0.7\n")
    assert "scan.bin" in cli("inspect", "scan.bin").error
    monkeypatch.setattr(readers, "READERS", (read_counter, *readers.READERS))

    (trace,) = sf.load_traces("scan.bin")
    assert trace.pulses == 16 and trace.signal == pytest.approx(signal)
    assert trace.half_spacing == pytest.approx(times * 1e-6)
    assert "1 µs to 3 µs" in cli("inspect", "scan.bin").out
    assert sf.load_traces("scan.csv", pulses=8)[0].signal.tolist() == [0.9, 0.8, 0.7]


def write_edges(playlist, path):
    """For each point, the ticks at which its pulses start and end."""
    points = [np.column_stack([line.starts, line.ends]).tolist() for line in playlist.timelines]
    with atomic(path) as file:
        file.write(json.dumps({"tick": playlist.device.grid, "points": points}).encode())
    return ("Edges are in ticks.",)


def test_an_exporter(cli, monkeypatch):
    gate = sf.as_gate(REGISTER, "C", sf.cpmg(8, 1.6e-6), pulse=sf.Pulse(40e-9))
    sf.save_gate(gate, "g.json")
    export = ("export", "g.json", "--to", "edges", "-o", "edges.json")
    assert "unknown format" in cli(*export).error
    monkeypatch.setitem(FORMATS, "edges", Format(write_edges, ("opx",), kind="JSON report"))

    def written():
        stored = json.loads(Path("edges.json").read_text())
        return np.array(stored["points"]) * stored["tick"]

    assert "Edges are in ticks." in cli(*export).out
    (edges,) = written()
    assert edges.mean(axis=1) == pytest.approx(gate.pulse_times, abs=1e-12)
    assert np.diff(edges) == pytest.approx(40e-9, abs=1e-12)

    # Sweeps and experiments come with it.
    sf.export_sweep("edges.json", to="edges", pulses=4, spacing=[1e-6, 2e-6], pulse=gate.pulse)
    assert np.diff(written()[:, :, 0]) == pytest.approx(np.outer([1e-6, 2e-6], np.ones(3)))
    sf.save_register(REGISTER, "r.toml")
    run = cli("experiment", "repeat", "r.toml", *export[1:], "--repeats", "1:3")
    assert run.status == 0 and len(json.loads(Path("edges.json").read_text())["points"]) == 3


COUNT = '''
from spinfilter.cli.options import RegisterFile


def command(register_file: RegisterFile, at_least: int = 0) -> None:
    """Count a register's spins."""
    import spinfilter as sf

    count = len(sf.load_register(register_file).spins)
    if count < at_least:
        raise sf.InputError("there are fewer spins than `at_least`")
    print(count)
'''


# The table is a tuple that other modules copy as they load, so the line goes in before they do.
WITH_COUNT = """
import spinfilter.cli as cli

cli.__path__.append("added")
cli.COMMANDS += ("count",)

from spinfilter.cli.app import main

main()
"""


def test_a_command(register_file):
    Path("added").mkdir()
    Path("added/count.py").write_text(COUNT)

    def run(*arguments):
        command = [sys.executable, "-c", WITH_COUNT, *arguments]
        done = subprocess.run(command, capture_output=True, text=True)
        return done.returncode, done.stdout, done.stderr

    assert re.search(r"count +Count a register's spins", run("--help")[1])
    assert run("count", register_file) == (0, "2\n", "")
    refusal = "error: there are fewer spins than --at-least\n"
    assert run("count", register_file, "--at-least", "3") == (1, "", refusal)
