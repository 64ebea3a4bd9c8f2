"""Programs that read on the way and branch: every time, phase and bit, in every branch."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hardware.instruments import qua, qudi, table
from hardware.playback import SUFFIXES, every_format, fresh_path, phase_error, read
from outside import need, outside
from table_replay import replay_bits

import spinfilter as sf
from spinfilter.hardware import qua as qua_writer
from spinfilter.hardware.formats import FORMATS
from spinfilter.model.devices import DEVICES
from spinfilter.model.experiment import TrackedProgram

PULSE = sf.Pulse(48e-9)
# The likelier level changes between 3 and 4 photons.
READOUT = sf.Readout(laser=2e-6, window=1.2e-6, delay=1e-7, averages=7, photons=(12, 0.5))
SETUP = sf.Setup(pulse=PULSE, readout=READOUT)
REGISTER = sf.Register(0.0403, spins=[sf.Spin("C", 90e3, 60e3)])
BRANCHING = ["table", "qua", "openqasm"]
DARK, QUARTER = sf.Wait(1e-6), sf.Microwave(np.pi / 2)


def reading(bit, duration=1.6e-6):
    return sf.Wait(2e-7), sf.Laser(duration, readout=True, bit=bit)


def turn(phase, frequency=431_234.5, length=4e-6):
    """Radio frequency between two π/2 pulses."""
    tone = sf.RfSegment(2e-7, length - 4e-7, frequency, 20e3, phase, rise=1e-7)
    return QUARTER, tone, sf.Wait(length), sf.Microwave(np.pi / 2, phase)


def forked(dark=DARK):
    """Three paths, which read at different times and into different bits."""
    zero = sf.Program((dark, *turn(0.3), *reading(1), sf.Wait(7e-6)))
    inner = [sf.Program((DARK, *turn(k, 520e3, 3.2e-6), *reading(1))) for k in (1.0, 2.0)]
    one = sf.Program((dark, sf.Wait(2e-7), *turn(-0.8, length=4.8e-6), *reading(0)), branches=inner)
    return sf.Program((*turn(1.1), *reading(2)), branches=(zero, one))


FLIP = (DARK, sf.Microwave(np.pi, np.pi / 2), sf.Wait(4e-7), sf.Laser(1e-6), DARK, QUARTER)
STRAIGHT = sf.Program((QUARTER, *reading(2), *FLIP, *reading(0, 8e-7), DARK, QUARTER, *reading(1)))


def write(folder, to, program, **readout):
    path = fresh_path(folder, to)
    setup = replace(SETUP, readout=replace(READOUT, **readout))
    return sf.export(program, path, to=to, setup=setup), path


def tracked(program, device="ideal"):
    return TrackedProgram(
        register=REGISTER,
        device=DEVICES[device],
        pulse=PULSE,
        readout=READOUT,
        rf_target="C",
        program=program,
        phases={},
        control_phase=0.0,
    )


def check(played, program, to):
    """All that `program` holds is played, timed from its first pulse."""
    steps, zero = list(program.timed()), played.centres[0]
    pulses = [(t, s.phase) for t, s in steps if isinstance(s, sf.Microwave)]
    np.testing.assert_allclose(played.centres - zero, [t for t, _ in pulses], atol=1e-15)
    assert phase_error(played.phases, [phase for _, phase in pulses]) < 1e-4
    lasers = [(t, s) for t, s in steps if isinstance(s, sf.Laser)]
    lit = [each for each in np.subtract(played.lasers, zero) if each[0] > 0]
    np.testing.assert_allclose(lit, [(t, t + s.duration) for t, s in lasers], atol=1e-15)
    windows = [(t + 1e-7, t + 1e-7 + min(s.duration, 1.2e-6)) for t, s in lasers if s.readout]
    if to == "table":
        windows = [(t, t + s.duration) for t, s in lasers if s.readout]
    if to != "qudi":
        np.testing.assert_allclose(np.subtract(played.counting, zero), windows, atol=1e-15)
    for time, tone in ((t, s) for t, s in steps if isinstance(s, sf.RfSegment)):
        times = tone.start + np.arange(110, round(tone.duration * 1e9) - 110, 37) * 1e-9
        wanted = np.cos(2 * np.pi * tone.frequency * times + tone.phase)
        np.testing.assert_allclose(played.voltage(zero + time + times), wanted, atol=2e-4)


@every_format
def test_photons_are_counted_at_each_readout_and_on_time(tmp_path, to):
    program = STRAIGHT
    if not to.startswith("pulse"):
        program += sf.Program((DARK, *turn(0.7), *reading(3)))
    report, path = write(tmp_path, to, program)
    bits = [2, 0, 1, 3][: 4 - to.startswith("pulse")]
    assert f"read into the bits {bits}, in turn" in " ".join(report.notes)
    if to == "awg":
        assert np.load(path)["bits"].tolist() == bits
    (played,) = read(path, to)
    check(played, program, to)


@every_format
def test_a_lone_readout_is_played(tmp_path, to):
    """An empty circuit compiles to this."""
    report, path = write(tmp_path, to, sf.Program((sf.Laser(1.6e-6, readout=True, bit=0),)))
    assert "read into the bits [0], in turn" in " ".join(report.notes)
    (played,) = read(path, to)
    assert not len(played.centres)
    assert any(np.isclose(end - start, 1.6e-6, rtol=1e-3, atol=0) for start, end in played.lasers)


def test_an_empty_program_is_refused_as_such(tmp_path):
    with pytest.raises(sf.InputError, match="nothing to play"):
        write(tmp_path, "table", sf.Program())


def test_a_composed_program_keeps_the_length_of_its_closing_readout(tmp_path):
    steps = QUARTER, DARK, sf.Laser(1e-5, readout=True)
    composed = sf.compose(REGISTER, steps, setup=SETUP, device="awg")
    sf.export(composed, path := fresh_path(tmp_path, "awg"), to="awg")
    (played,) = read(path, "awg")
    start, end = played.lasers[-1]
    assert end - start == pytest.approx(1e-5)


def test_qudi_analyses_the_readouts_and_no_reset(tmp_path):
    report, path = write(tmp_path, "qudi", STRAIGHT)
    blocks, (ensemble,), _ = qudi.method(path, gate_channel="d_ch2")[0]()
    information = ensemble.measurement_information
    assert information["laser_ignore_list"] == [1, 4] and information["number_of_lasers"] == 5
    assert information["controlled_variable"] == [0, 1, 2] and "mean" in report.notes[-1]
    assert (np.diff(qudi.sample(blocks, ensemble)["d_ch1"] * 1) > 0).sum() == 5


@pytest.mark.parametrize("to", BRANCHING)
def test_each_branch_keeps_its_times_and_its_carrier(tmp_path, to):
    report, path = write(tmp_path, to, forked())
    assert not report.warnings
    assert "Point 0 if 2=1 0=0: the windows read into the bits [2, 0, 1], in turn." in report.notes
    shots = [([4, 3], {2: 0, 1: 1}), ([3, 9, 5], {2: 1, 0: 0, 1: 0}), ([0] * 3, {2: 1, 0: 1, 1: 1})]
    for (photons, bits), (_, program) in zip(shots, forked().paths(), strict=True):
        if to == "qua":
            controller = qua.run(path, photons)
            played, counts = controller.points[0], dict(zip(bits, photons, strict=True))
            assert controller.saved == [counts.get(bit, -1) for bit in range(3)]
            assert controller.log[-1] == "buffer(1, 3).save_all('photons')"
        else:
            (played,) = read(path, to, photons=photons)
            assert {0: 0} | played.bits == {0: 0} | bits
        check(played, program, to)


def test_qua_makes_up_for_the_latency_that_the_lab_enters(tmp_path):
    need("qm")
    path = write(tmp_path, "qua", forked(), photons=(0.5, 12))[1]
    path.write_text(path.read_text().replace("LATENCY = (0, 0)", "LATENCY = (31, 20)"))
    # The second level is the bright one here, so its branch is the `if_`.
    for photons, (_, program) in zip([[3], [4, 0], [4, 4]], forked().paths(), strict=True):
        check(qua.read(path, photons=photons, latency=(20, 31))[0], program, "qua")


@pytest.mark.parametrize("to", BRANCHING)
def test_points_may_branch_differently(tmp_path, to):
    path, programs = fresh_path(tmp_path, to), [forked(), STRAIGHT, forked(sf.Wait(2e-6))]
    sf.export_measurement(programs, path, to=to, setup=SETUP, values=[1, 2, 3], name="bit")
    for played, program in zip(read(path, to), programs, strict=True):
        check(played, list(program.paths())[-1][1], to)


def test_a_table_has_each_row_once_and_only_the_columns_that_it_needs(tmp_path):
    rows = table.rows(write(tmp_path, "table", forked())[1])
    assert [row["if"] for row in rows[::4]] == ["", "2=0", "2=1", "2=1 0=0", "2=1 0=1"]
    assert [row["bit"] for row in rows if row["bit"]] == list("21011") and len(rows) == 20
    assert {row["isotope"] for row in rows if row["channel"] == "rf"} == {"13C"}
    assert list(table.rows(write(tmp_path, "table", STRAIGHT)[1])[0])[-2:] == ["channel", "bit"]


@pytest.mark.parametrize(
    ("steps", "bits"),
    [
        (reading(0), []),
        (reading(1), ["1"]),
        ((*reading(0), DARK), ["0"]),
        ((*reading(None), *reading(0), sf.Program(reading(None), 2)), ["1", "0", "2", "3"]),
    ],
)
def test_which_readouts_become_rows(tmp_path, steps, bits):
    sf.export(tracked(sf.Program((QUARTER, *steps))), tmp_path / "t.csv", to="table")
    assert [row["bit"] for row in table.rows(tmp_path / "t.csv") if row.get("bit")] == bits


def test_feedback_undoes_a_random_bit_when_the_table_is_played(tmp_path):
    again = [sf.Program((DARK, sf.Microwave(k * np.pi), *reading(0))) for k in (0, 1)]
    program = sf.Program((sf.Microwave(np.pi / 3), *reading(1)), branches=again)
    sf.export(tracked(program), tmp_path / "t.csv", to="table")
    wanted = {"00": 0.75, "01": 0, "10": 0, "11": 0.25}
    assert replay_bits(tmp_path / "t.csv", REGISTER)[0] == pytest.approx(wanted, abs=1e-3)


def test_an_outside_checker_plays_a_table_with_feedback_alike(tmp_path):
    checker = outside("SPINFILTER_EXACT_CHECKER").with_name("check_lab.py")
    sf.export(tracked(forked()), tmp_path / "t.csv", to="table")
    (tmp_path / "nv.toml").write_text(
        'field = "403 G"\ncontrol = "0,-1"\n'
        '[electron]\nspin = 1\ngamma = "-28025 MHz/T"\nzero_field_splitting = "2870 MHz"\n'
        '[[spin]]\nname = "C"\na_par = "90 kHz"\na_perp = "60 kHz"\n'
    )
    command = [sys.executable, checker, "nv.toml", "t.csv"]
    words = subprocess.check_output(command, cwd=tmp_path, text=True).replace(":", "").split()
    found = dict(zip(words[1::2], map(float, words[2::2]), strict=True))
    assert found == pytest.approx(replay_bits(tmp_path / "t.csv", REGISTER)[0], abs=0.003)
    assert len(found) == 6


@pytest.mark.parametrize("to", sorted(SUFFIXES.keys() - BRANCHING))
def test_other_formats_refuse_feedback_by_name(tmp_path, to):
    assert not FORMATS[to].branches
    cause = f"^{to} cannot play this program's feedback; these formats can: table, qua, openqasm$"
    with pytest.raises(sf.InputError, match=cause):
        write(tmp_path, to, forked())
    with pytest.raises(sf.InputError, match=cause):
        sf.export(tracked(forked(), "opx"), fresh_path(tmp_path, to), to=to)


@pytest.mark.parametrize(
    ("photons", "warning"), [((0.03, 0.021), "50 % of the bits"), (None, "is a guess")]
)
def test_a_readout_that_is_not_single_shot_is_warned_of(tmp_path, photons, warning):
    (found,) = write(tmp_path, "table", forked(), photons=photons)[0].warnings
    assert warning in found


def test_the_dark_time_that_qua_asks_for_is_enough(tmp_path):
    with pytest.raises(sf.InputError, match="bit 2 in time; the setup's readout needs 328 ns more"):
        write(tmp_path, "qua", forked(sf.Wait(4e-7)), window=1.6e-6)
    assert qua.read(write(tmp_path, "qua", forked(sf.Wait(7.28e-7)), window=1.6e-6)[1])


def test_what_has_no_meaning_or_is_too_large_is_refused(tmp_path, monkeypatch):
    again = sf.Program((QUARTER, *reading(0)), branches=[sf.Program((DARK, *reading(0)))] * 2)
    with pytest.raises(sf.InputError, match="bit 0 is read again"):
        write(tmp_path, "table", again)
    with pytest.raises(sf.InputError, match="every program must have readouts"):
        sf.export_measurement(
            [STRAIGHT, sf.Program((QUARTER,))],
            tmp_path / "t.csv",
            to="table",
            setup=SETUP,
            values=[0, 1],
            name="n",
        )
    monkeypatch.setattr(qua_writer, "MAX_STATEMENTS", 50)
    with pytest.raises(sf.InputError, match="statements, past the limit of 50"):
        write(tmp_path, "qua", forked())
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
