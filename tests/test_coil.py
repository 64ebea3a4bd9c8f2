"""The coil moves the electron too. The reference is an NV's three levels in the lab frame."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gate_reference import operators
from outside import outside, printed_by
from scipy.linalg import expm
from table_replay import read_points, stark_shifts
from whole_reference import rf_field

import spinfilter as sf

CASE = Path(__file__).parent / "cases" / "coil"
REGISTER, STORED = sf.load_register(CASE / "register.toml"), sf.load_gate(CASE / "gate.json")
ELECTRON_GAMMA, STEP = 28.025e9, 10e-9
NV = '[electron]\nspin = 1\ngamma = "-28025 MHz/T"\nzero_field_splitting = "2870 MHz"\n'


def in_the_lab_frame(rows, register, *, axial=0.0):
    """P of level 0 after a table's rows, for one nucleus with each pulse at its centre."""
    (spin,) = register.spins
    sx, _, sz = (np.kron(s, np.eye(2)) for s in operators(sf.Spin("e", 0, 0, isotope="14N")))
    ix, _, iz = (np.kron(np.eye(3), i) for i in operators(spin))
    electron = 2.87e9 * sz @ sz + ELECTRON_GAMMA * register.field * sz
    still = electron + sz @ (spin.a_par * iz + spin.a_perp * ix)
    still -= spin.gyromagnetic_ratio * register.field * iz
    coil = ELECTRON_GAMMA * (sx + axial * sz) + spin.gyromagnetic_ratio * ix

    def evolved(h, time):
        energies, states = np.linalg.eigh(h)
        return states * np.exp(-2j * np.pi * energies * time)[..., None, :] @ states.conj().mT

    state, now = np.eye(6)[:, 2:4] / np.sqrt(2), 0.0
    for row in rows:
        if row["channel"] != "rf":
            row = row | dict.fromkeys(["start_s", "end_s"], (row["start_s"] + row["end_s"]) / 2)
        state, now = evolved(still, row["start_s"] - now) @ state, row["end_s"]
        if row["channel"] == "rf":
            keys = "frequency_hz", "rabi_hz", "phase_rad", "rise_s"
            segment = sf.RfSegment(row["start_s"], now - row["start_s"], *map(row.get, keys))
            count = math.ceil(segment.duration / STEP)
            times = segment.start + (np.arange(count) + 0.5) * segment.duration / count
            fields = rf_field(segment, times)[:, None, None]
            for step in evolved(still + fields * coil, segment.duration / count):
                state = step @ state
        else:
            carrier = 2 * np.pi * (electron[4, 4].real * now % 1)
            down = np.kron(np.diag([0, 1], -1), np.eye(2)) * np.exp(
                1j * (row["phase_rad"] - carrier)
            )
            state = expm(-0.5j * row["angle_rad"] * (down + down.conj().T)) @ state
    return np.sum(abs(state[2:4]) ** 2)


def tables(experiment, folder):
    sf.export(experiment, folder / "table.csv", to="table")
    return read_points(folder / "table.csv")


@pytest.fixture(scope="module", params=["plain-ddrf", "ddrf"])
def designed(request):
    options = {"max_rabi": 5e3, "max_duration": 300e-6, "max_pulses": 8, "grid": 2e-9}
    return sf.design(REGISTER, "A", family=request.param, effort=0.03, **options)


def test_a_stored_gate_is_tracked(tmp_path):
    register = REGISTER.only(["A"])
    experiment = sf.experiment("repeat", register, STORED, repeats=[2])
    (rows,) = tables(experiment, tmp_path)
    assert in_the_lab_frame(rows, register) == pytest.approx(0, abs=0.002)
    assert sf.simulate(experiment) == pytest.approx(0, abs=0.002)

    # A program that leaves the phase out, as the stored `control_phase` does, reads far off.
    scored = sf.evaluate(REGISTER, STORED)
    rows[-1]["phase_rad"] -= 2 * (scored.control_phase - STORED.control_phase)
    assert in_the_lab_frame(rows, register) == pytest.approx(0.95, abs=0.01)
    assert "The coil leaves it a phase of up to 5.1" in " ".join(scored.warnings)


def test_an_outside_checker_reads_what_is_predicted(tmp_path):
    checker = outside("SPINFILTER_EXACT_CHECKER").with_name("check_lab.py")
    experiment = sf.experiment("repeat", REGISTER, STORED, repeats=[1, 2])
    tables(experiment, tmp_path)
    (tmp_path / "nv.toml").write_text((CASE / "register.toml").read_text() + NV)
    printed = printed_by(checker, tmp_path / "nv.toml", tmp_path / "table.csv")
    read = [float(line.split()[2]) for line in printed.splitlines()]
    assert sf.simulate(experiment) == pytest.approx(read, abs=0.01)


def test_a_new_gate_cancels_both_phases(designed):
    across = along = 0
    for segment in designed.rf:
        times = np.linspace(segment.start, segment.start + segment.duration, 200_001)
        sign = (-1) ** np.searchsorted(designed.pulse_times, segment.start)
        # The real part is for the carrier as it is, and the modulus bounds any other phase of it.
        field = rf_field(segment, times) + 1j * rf_field(
            replace(segment, phase=segment.phase - np.pi / 2), times
        )
        across += sign * np.trapezoid([abs(field) ** 2 / 2, field**2 / 2], times)
        along += sign * np.trapezoid(field, times)
    assert math.tau * abs(np.subtract(*stark_shifts(REGISTER)) * across).sum() < 0.02
    assert math.tau * ELECTRON_GAMMA * abs(along) < 0.02
    assert designed.score > 0.99


def test_a_new_gate_needs_no_knowledge_of_the_coils_direction(designed, tmp_path):
    register = REGISTER.only(["A"])
    (rows,) = tables(
        sf.experiment("repeat", register, designed, repeats=[2], pulse=sf.Pulse(8e-9)), tmp_path
    )
    assert in_the_lab_frame(rows, register, axial=1.0) < 0.005
