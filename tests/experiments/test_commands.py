import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from centres import CPMG, PULSE, THREE, changed
from table_replay import read_points, replay

import spinfilter as sf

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


@pytest.mark.parametrize("to", ["qua", "qudi", "pulsestreamer", "pulseblaster", "awg", "openqasm"])
def test_every_format_takes_every_experiment(cli, files, to):
    name = {"awg": "out.npz", "openqasm": "out.qasm"}.get(to, "out.py")
    sweeps = {"repeat": "--repeats 0:3", "stretch": "--factors 0.999:1.001:2", "bell": ""}
    for kind, points in (sweeps | {"ramsey": "--times 0:9us:2 --level -1"}).items():
        run = cli("experiment", kind, *FILES, *points.split(), "--to", to, "-o", name, "--json")
        assert run.json["largest_shift"] <= run.json["grid"] / 2
        assert run.json["expected"]["coherence"][0] > (0.9 if kind != "stretch" else 0)
        assert not run.json["warnings"]


def test_the_printed_command_leads_back(cli, files):
    sf.save_register(changed(THREE, "C19", field=50e-7), "moved.toml")
    options = ["--level", "-1", "--times", "0:300us:31", "--to", "qua", "--laser", "2us"]
    outputs = ["-o", "ramsey.py", "--expected", "MEASURED", "--plot", "expected.png"]
    run = cli("experiment", "RAMSEY", *FILES, *options, "--on", "moved.toml", *outputs)
    (line,) = (line for line in run.out.splitlines() if line.startswith("Then: "))
    back = shlex.split(line)[2:]
    found = cli(*back, "--json", "--plot", "fit.png").json["frequency_2"]
    assert found["value"] - found["before"] == pytest.approx(53.4, abs=3)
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
