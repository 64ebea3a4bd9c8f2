import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from centres import CPMG, PULSE, THREE, changed, gate_of
from hardware.playback import every_format, fresh_path, phase_error, read
from table_replay import read_points, replay

import spinfilter as sf
from spinfilter.infer.update.measured import match

FILES = ("register.toml", "gate.json")


@pytest.fixture
def files(cli):
    sf.save_register(THREE, "register.toml")
    sf.save_gate(CPMG, "gate.json")


def write_measured(table, truth, column, path, seed):
    """Play the table on the true centre, and save that with 2 % of noise as a lab would."""
    values = [rows[0][column] for rows in read_points(table)]
    signal = replay(table, truth) + np.random.default_rng(seed).normal(0, 0.02, len(values))
    header = f"{column},probability"
    np.savetxt(path, np.transpose([values, signal]), "%.7g", ",", header=header, comments="")


def test_one_round_brings_the_gate_back(cli):
    # The control's T₂ is 0.1 s. With no such floor, the best gate's error is a matter of luck.
    noise = sf.Noise(nuclear_t2_star=10e-3, control=[sf.WhiteNoise(1.0)])
    register = replace(THREE, noise=noise)
    truth = changed(register, "C18", a_par=300, a_perp=1.05)
    sf.save_register(register, "register.toml")
    options = {
        "family": "sliced",
        "device": "opx",
        "pulse": PULSE,
        "effort": 0.02,
        "max_pulses": 40,
    }
    sf.save_gate(old := sf.design(register, "C18", **options), "gate.json")

    measured = []
    for seed, line in enumerate(["repeat", "ramsey --level 0", "ramsey --level -1"]):
        kind, *level = line.split()
        assert cli("experiment", kind, *FILES, *level, "--to", "table", "-o", "a.csv").status == 0
        write_measured("a.csv", truth, "time_s" if level else "repeats", f"{seed}.csv", seed)
        measured += [f"--{kind}", f"{seed}.csv", *level]
    assert cli("update", *FILES, *measured, "--to", "table", "-o", "new.toml").status == 0
    assert cli("design", "new.toml", "--from", "gate.json", "-o", "new.json").status == 0

    # The axis and the phases stay as each gate states them.
    gates = old, sf.load_gate("new.json"), sf.design(truth, "C18", **options)
    before, after, best = (1 - sf.evaluate(truth, gate).score for gate in gates)
    assert after < 2 * best < before / 2


@every_format
@pytest.mark.parametrize(
    "line", ["repeat --repeats 0:3:3", "ramsey --times 0:9us:2 --level -1"], ids=["loop", "laser"]
)
def test_each_instrument_plays_what_its_table_says(cli, files, tmp_path, to, line):
    (kind, *points), path = line.split(), fresh_path(tmp_path, to)
    sf.save_gate(gate_of(sf.cpmg(8, 0.6e-6), "C19"), "gate.json")
    report = cli("experiment", kind, *FILES, *points, "--to", to, "-o", path, "--json").json
    table = ["--to", "table", "--device", report["device"], "-o", "table.csv", "--json"]
    assert cli("experiment", kind, *FILES, *points, *table).json["expected"] == report["expected"]
    assert report["largest_shift"] <= report["grid"] / 2
    for played, listed in zip(read(path, to), read(Path("table.csv"), "table"), strict=True):
        times = (each.centres - each.centres[0] for each in (played, listed))
        assert next(times) == pytest.approx(next(times), abs=1e-12)
        assert phase_error(played.phases, listed.phases) < 1e-3


@pytest.mark.parametrize(
    ("kind", "heading"),
    [("stretch", "Factor ()"), ("repeat", "Repeats ()"), ("ramsey", "Time (s)")],
)
def test_a_file_from_qudi_is_read(tmp_path, kind, heading):
    experiment, path = sf.experiment(kind, THREE, CPMG, device="1ns"), tmp_path / "measured.dat"
    light = 0.8 + 0.3 * experiment.probability
    header = ["[General]", "delimiter='\\t'", f"column_headers='{heading};;Signal ();;Error ()'"]
    header += ["[Metadata]", "alternating=False", "---- END HEADER ----"]
    rows = np.transpose([experiment.values, light, 0 * light + 0.004])
    np.savetxt(path, rows, "%.15e", "\t", header="\n".join(header))
    data = match(experiment, path, None)
    assert data.raw and data.points.tolist() == list(range(len(light)))
    assert data.error == pytest.approx(0.004 * 2 / 0.3)


def test_the_printed_command_leads_back(cli, files, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)  # A terminal must not wrap it.
    sf.save_register(changed(THREE, "C19", field=50e-7), "moved.toml")
    options = ["--level", "-1", "--times", "0:300us:21", "--to", "qua", "--laser", "2us"]
    outputs = ["-o", "ramsey.py", "--expected", "MEASURED", "--plot", "expected.png"]
    run = cli("experiment", "RAMSEY", *FILES, *options, "--on", "moved.toml", *outputs)
    (line,) = (line for line in run.out.splitlines() if line.startswith("Then: "))
    back = shlex.split(line)[2:]
    found = cli(*back, "--json", "--plot", "fit.png").json["frequency_2"]
    assert abs(found["value"] - found["before"] - 53.4) < found["error"] / 2 < 6
    assert sf.load_register("updated.toml").dressed("C19").precession[1] == pytest.approx(
        found["value"], abs=0.01
    )
    assert Path("expected.png").stat().st_size and Path("fit.png").stat().st_size
    assert "design updated.toml --from gate.json" in cli(*back).out


def test_bell_reports_its_fidelity(cli, files):
    run = cli("experiment", "bell", *FILES, "--to", "table", "-o", "bell.csv", "--plot", "bell.svg")
    xx, yy, zz = 2 * replay("bell.csv", THREE) - 1
    assert f"should come out as {(1 + xx - yy + zz) / 4:.3f}" in run.out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("experiment stretch {} --repeats 0:4 -o a.csv", "--repeats is for repeat"),
        ("experiment ramsey {} --level up -o a.csv", "no value of m"),
        ("experiment ramsey {} --level +1 -o a.csv", "--level must be 0 or -1"),
        ("experiment repeat {} -o gate.json", "also an input"),
        ("experiment repeat {} -o a.csv --expected a.csv", "another output"),
        ("update {} -o new.toml", "give a measured file"),
        ("update {} --ramsey m.csv --ramsey m.csv -o new.toml", "one --level for each"),
        ("update {} --repeat m.csv --times 1us -o new.toml", "--times goes with --ramsey"),
        ("update {} --repeat m.csv -o register.toml", "also an input"),
        ("update {} --repeat m.csv -o new.toml", "repeats 12, and the repeat experiment has none"),
    ],
)
def test_refusals(cli, files, line, message):
    Path("m.csv").write_text("repeats,probability\n0,1\n1,0.5\n12,1\n")
    assert message in cli(*line.format(" ".join(FILES)).split(), "--to", "table").error
    assert not Path("a.csv").exists() and not Path("new.toml").exists()


def test_the_signal_can_be_seen_without_writing_a_program(cli, files):
    cli("experiment", "repeat", *FILES, "--expected", "signal.csv")
    assert {path.name for path in Path().iterdir()} == {*FILES, "signal.csv"}
