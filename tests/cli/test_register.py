from math import hypot
from pathlib import Path

import pytest

from spinfilter.files.register import load_register, save_register
from spinfilter.model.register import Register, Spin

TABLE = Path(__file__).parents[1] / "files" / "cases" / "spin_table.csv"


def test_a_table_becomes_a_register_and_shows_its_frequencies(cli):
    run = cli("register", TABLE, "--field", "403G", "--flip-a-par", "-o", "r.toml")
    spins = load_register("r.toml").spins
    assert [(s.a_par, s.a_perp_error, s.t2_star) for s in spins[1:]] == [
        (36308, 40, 9.2e-3),
        (-20570, 100, None),
    ]
    expected = hypot(10.7084e6 * 0.0403 + 36308, 26620)
    assert f"{expected / 1e3:.3f}" in run.out and "leave out --flip-a-par" in run.out
    listed = cli("register", TABLE, "--field", "403G", "--flip-a-par", "--json").json["spins"]
    assert listed[1]["frequencies"][1] == pytest.approx(expected)


def test_refusals(cli):
    assert "--field: '403' has no unit" in cli("register", TABLE, "--field", "403").error
    assert "'0,+1'" in cli("register", TABLE, "--field", "403G", "--control", "0,1").error
    assert "not written as .xlsx" in cli("register", TABLE, "--field", "1T", "-o", "r.xlsx").error


def test_a_nitrogen_in_a_tilted_field_is_not_called_uncoupled(cli):
    nitrogen = Spin("N", 3.03e6, 0, isotope="15N")
    for tilt, regime in ((0.05, "tilted field"), (0, "uncoupled")):
        save_register(Register(0.03, spins=(nitrogen,), field_tilt=tilt), "r.toml")
        assert regime in cli("show", "r.toml").out
