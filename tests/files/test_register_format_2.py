import math
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from spinfilter.files.register import load_register, register_from_table, save_register
from spinfilter.model.couplings import Coupling
from spinfilter.model.hyperfine import with_frequencies
from spinfilter.model.register import CONTROLS, Register, Spin

STORED = Path(__file__).parent / "format_2" / "register.toml"
COUPLING = '[[coupling]]\nspins = ["A", "C"]'


def test_format_2_loads_whole(tmp_path):
    register = load_register(STORED)
    a, b, c, _ = register.spins
    assert (register.field, register.field_tilt) == (431.96e3 / 10.7084e6, math.radians(2))
    assert register.dressed("A").precession == pytest.approx((431.99e3, 469.02e3), abs=1e-5)
    assert a.a_par == pytest.approx(math.sqrt(469.02e3**2 - 26.62e3**2) - 431.99e3)
    assert (a.t2_star, a.rf_azimuth, a.a_perp_error) == (12e-3, math.radians(40), 50)
    assert (a.position, b.position) == ((1.2e-10, -4e-10, 7.7e-10), (1.2e-10, -4e-10, 12.7e-10))
    assert (b.error_correlations, b.larmor_shift, c.doubtful) == ((-0.9, 0.1, -0.2), -15, True)
    assert register.couplings == (Coupling(("A", "C"), -3.1),)
    assert register.pairs.zz == pytest.approx([-2 * 7598 / 125, -3.1], rel=1e-4)
    save_register(register, tmp_path / "again.toml")
    assert load_register(tmp_path / "again.toml") == register
    assert 'rf_azimuth = "40 deg"' in (tmp_path / "again.toml").read_text("utf-8")


@given(
    st.sampled_from(list(CONTROLS)),
    st.sampled_from(["13C", "29Si"]),
    st.floats(-3e6, 3e6),
    st.floats(0, 3e5),
    st.floats(-300, 300),
)
def test_measured_frequencies_are_reproduced(control, isotope, a_par, a_perp, shift):
    spin = Spin("a", a_par, a_perp, isotope=isotope, larmor_shift=shift)
    lines = Register(0.04, control, [spin]).dressed("a").precession
    assume(all(f > abs(m * a_perp) + 1 for f, m in zip(lines, CONTROLS[control], strict=True)))
    found = with_frequencies(replace(spin, a_par=0), lines, field=0.04, control=control)
    assert Register(0.04, control, [found]).dressed("a").precession == pytest.approx(lines)
    if abs(a_par) < 3e5:
        assert (found.a_par, found.larmor_shift) == pytest.approx((a_par, shift), abs=1e-3)


def test_positions_are_measured_against_the_field():
    spins = [
        {"name": name, "a_par": 0, "a_perp": 0, "position": [x, 0, x]}
        for name, x in (("a", 0), ("b", "1 Å"))
    ]
    table = {"field": "1 T", "control": "1/2", "field_direction": [1.0, 0.0, 1.0], "spin": spins}
    assert register_from_table(table).pairs.zz == pytest.approx([-2 * 7598 / 8**0.5], rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["A", "C"]', '["A", "Z"]', "coupling 1: unknown spin 'Z'"),
        ('["A", "C"]', '["A", "A"]', "coupling 1: the spin 'A' cannot be coupled to itself"),
        ('["A", "C"]', '["A"]', "coupling 1: spins must be the names of two"),
        (COUPLING, f'[[coupling]]\nspins = ["C", "A"]\nzz = 0\n{COUPLING}', "'C' is given twice"),
        ('"1.27 nm"', '"0.77 nm"', "the spins 'A' and 'B' have the same position"),
        ('"1.27 nm"', '"1.27"', "position: item 3: '1.27' has no unit"),
        (', "1.27 nm"', "", "position must be three values"),
        ('"469.02 kHz"', '"20 kHz"', "spin 1 ('A'): no a_par fits the frequencies: in the"),
        ('"431.99 kHz"', '"500 kHz"', "need a Larmor frequency of 500 kHz"),
        ('"431.99 kHz", "469.02 kHz"', '"469.02 kHz", "431.99 kHz"', "level 0 comes first"),
        (', "469.02 kHz"', "", "frequencies must be two"),
        ('t2_star = "12', 'a_par = 0\nt2_star = "12', "or both frequencies and a_perp"),
        ("larmor =", 'field = "1 G"\nlarmor =', "either field or larmor"),
        ('larmor = "431.96 kHz"', "", "field: is missing"),
        ("0.1, -0.2", "0.9, 0.9", "no three errors can have"),
    ],
)
def test_each_fault_gets_one_line(cli, old, new, message):
    Path("r.toml").write_text(STORED.read_text("utf-8").replace(old, new), encoding="utf-8")
    line = cli("show", "r.toml").error
    assert line.startswith("error: r.toml: ") and message in line


def test_a_field_that_misses_the_measured_frequencies_is_pointed_out(cli):
    text = STORED.read_text("utf-8").replace('larmor = "431.96 kHz"', 'field = "400 G"')
    Path("r.toml").write_text(text, encoding="utf-8")
    assert "Larmor frequency of A is 3.65 kHz from the field's" in cli("show", "r.toml").err


def test_show_lists_what_format_2_adds(cli):
    text, record = cli("show", STORED).out, cli("show", STORED, "--json").json
    for part in ("tilted by 2°", "12 ms", "7.70 Å", "40°", "1 listed and 1 from positions"):
        assert part in text
    assert record["couplings"][1] == {"spins": ["A", "C"], "zz": -3.1}
    assert record["spins"][0]["t2_star"] == 12e-3 and record["spins"][2]["doubtful"]
