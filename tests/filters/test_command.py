import csv
from pathlib import Path

import numpy as np
import pytest
from filters import direct
from numpy.testing import assert_allclose

import spinfilter as sf
from spinfilter.cli.sequences import SequenceOptions
from spinfilter.files.gate import save_gate
from spinfilter.model.decoupling import axy, cdd
from spinfilter.model.gate import Gate, Rotation
from spinfilter.model.sequence import alternating, cpmg, from_times, sliced, udd

CPMG = ("--pulses", 6, "--half-spacing", "250ns")


@pytest.fixture
def paper(delft_file):
    return "--register", delft_file.with_name("paper.toml")


@pytest.mark.parametrize(
    ("words", "sequence"),
    [
        ("--pulses 5 --spacing 2us", cpmg(5, 1e-6)),
        ("--sequence hahn --duration 2us", cpmg(1, 1e-6)),
        ("--sequence ramsey --duration 2us", from_times([], 2e-6)),
        ("--sequence udd --pulses 4 --half-spacing 1us", udd(4, 8e-6)),
        ("--sequence kdd --pulses 20 --duration 40us", cpmg(20, 1e-6)),
        ("--sequence cdd --level 3 --duration 8us", cdd(3, 8e-6)),
        (
            "--sequence axy --pulses 10 --coefficient 0.3 --order 1 --half-spacing 1us",
            axy(2, 1e-6, coefficient=0.3, harmonic=3),
        ),
        (
            "--sequence alternating --pulses 9 --pulses-per-slice 3 --c 0.5 --half-spacing 1us",
            alternating(3, 3, c=0.5, half_spacing=1e-6),
        ),
        ("--slices 2x1us,3x1.5us", sliced([(2, 1e-6), (3, 1.5e-6)])),
        ("--pulse-times 1us,3us --duration 5us", from_times([1e-6, 3e-6], 5e-6)),
        ("--gate gate.json", udd(3, 5e-6)),
    ],
)
def test_every_way_to_choose_a_sequence(cli, words, sequence):
    save_gate(Gate(udd(3, 5e-6), (Rotation("n", 1, 0, 0),), fidelity=1), "gate.json")
    found = cli("filter", *words.split(), "--frequency", "0.7MHz", "--json").json
    chi = found["filter"][0] * np.exp(1j * found["axis_rad"][0])
    assert chi == pytest.approx(direct.chi(sequence, 0.7e6) / sequence.duration, abs=1e-10)


def test_a_sweep_may_start_at_zero_and_keeps_the_typed_times():
    chosen = SequenceOptions(pulses=4, spacing="0:9.988us:3").choose()
    assert chosen.sequence == cpmg(4, 4.994e-6) and chosen.swept == "half_spacing"
    assert_allclose([chosen.scales, chosen.values], [[0, 0.5, 1], [0, 2.497e-6, 4.994e-6]])


def test_table_plot_and_validity(cli):
    run = cli("filter", *CPMG, "--coupling", "50kHz", "-o", "f.csv", "--plot", "f.png")
    assert "estimated error" in run.out and "1.01852 MHz" in run.out
    lines = Path("f.csv").read_text(encoding="utf-8").splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    (peak,) = (row for row in rows if abs(float(row["frequency_hz"]) - 1e6) < 1)
    assert float(peak["filter"]) == pytest.approx(2 / np.pi)
    assert float(peak["angle_rad"]) == pytest.approx(0.6)
    assert float(peak["second_order"]) == pytest.approx(-0.0145, abs=5e-5)
    assert 0 < float(peak["error_rad"]) < 0.1
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")


def test_a_coarse_sweep_is_flagged(cli):
    assert "step over" in cli("filter", *CPMG, "--frequency", "0:9MHz:5").err


def test_strong(cli):
    found = cli("filter", "strong", *CPMG, "--coupling", "2MHz", "--frequency", "10kHz", "--json")
    assert found.json["conditional"] == pytest.approx([0.5])
    assert found.json["conditional_angle_rad"] == pytest.approx([0.03 * np.pi])
    assert "no scalable" in cli("filter", "strong", *CPMG, "--control", "1/2").out


def test_grating_and_peaks(cli):
    sequence = "--sequence", "alternating", "--pulses", 48, "--half-spacing", "250ns"
    peaks = cli("filter", "grating", *sequence, "--frequency", "0.4MHz:1.6MHz:99", "--json").json
    assert peaks["peaks"]["frequency_hz"] == pytest.approx([0.5e6, 1e6, 1.5e6])
    weak = cli("filter", "peaks", "--pulses", 2, "--c", 1, "--frequency", "1MHz", "--json").json
    assert weak["alternating"][:3] == pytest.approx([0.450158, 0.150053, 0.090032], abs=5e-7)
    strong = cli(
        "filter", "peaks", "--pulses", 6, "--coupling", "1MHz", "--order", 1, "--json"
    ).json
    assert strong["half_spacing_s"] == pytest.approx([1.5e-6])
    assert strong["unconditional_half_spacing_s"] == pytest.approx([2e-6])


def test_sliced(cli, paper):
    words = "filter", "sliced", *paper, "--target", "target"
    found = cli(*words, "--pulses", 20, "--half-spacing", "262.5ns", "--json").json
    assert_allclose(np.degrees(found["axis_rad"]), np.arange(9, 180, 18))
    assert found["coherence"][-1] == pytest.approx(found["exact_coherence"], abs=0.01)
    assert "rough guide" in found["prediction"]["validity"]
    listed = cli(*words, "--slices", "4x250ns,1x300ns,3x200ns", "--json").json
    assert listed["end_s"] == pytest.approx([2e-6, 2.6e-6, 3.8e-6])
    assert "The series converges" in cli(*words, *CPMG).out


def test_signal(cli, paper):
    run = cli("filter", "signal", *paper, "--pulses", 24, "--spacing", "450ns:550ns:101", "--json")
    assert (run.json["exact"][50], run.json["filter"][50]) == pytest.approx(
        (-0.73709, -0.73739), 1e-5
    )
    assert "trust exact evolution" in run.err


def test_a_tone_can_make_the_coherence_negative(cli):
    noise = sf.Noise(control=[sf.ToneNoise(rms="20 kHz", centre="500 kHz")])
    sf.save_register(sf.Register("403 G", noise=noise), "tone.toml")
    sweep = "--pulses", 32, "--half-spacing", "0.5us"
    found = cli("filter", "noise", "--register", "tone.toml", *sweep, "--json")
    # J₀(4·√2·rms·duration), for a tone of any phase on the filter's peak.
    assert found.json["coherence"] == pytest.approx([-0.3936], abs=1e-4)


def test_noise_and_t2(cli, paper):
    hahn = (12 * 10e-3 / (2 * np.pi * 10e3) ** 2) ** (1 / 3)
    decay = cli("filter", "noise", *paper, "--pulses", 8, "--json").json
    assert decay["t2"] == pytest.approx(4 * hahn, rel=0.01)
    assert decay["coherence"][500] == pytest.approx(1 / np.e)
    times = cli("filter", "t2", *paper, "--pulses", 64, "--json", "--plot", "t2.svg").json
    assert times["pulses"] == [1, 2, 4, 8, 16, 32, 64]
    assert times["power"] == pytest.approx(2 / 3, rel=0.01)
    grouped = cli("filter", "t2", *paper, "--sequence", "kdd", "--pulses", 80, "--json").json
    assert grouped["pulses"] == [20, 40, 80]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("week", "did you mean 'weak'"),
        ("", "cpmg needs --pulses"),
        ("--pulses 4", "needs one of --half-spacing"),
        ("--pulses 4 --spacing 1us --duration 1us", "needs one of"),
        ("--pulses 4 --spacing 1", "has no unit"),
        ("--pulses 0 --spacing 1us", "--pulses must be"),
        ("--pulses 4 --spacing 0", "must be positive"),
        ("--pulses 4 --spacing 1us:2us:9", "not a sweep"),
        ("--pulses 4 --spacing 1us --c 1", "--c does not go with cpmg"),
        ("--pulses 4 --spacing 1us --target C1", "it is for sliced"),
        ("--pulses 4 --spacing 1us --coupling 1kHz:2kHz:4", "one frequency"),
        ("--pulses 4 --spacing 1us --plot f.jpg", ".png"),
        ("--pulses 1000000 --spacing 1us", "give a sweep"),
        ("--sequence uhrig", "unknown sequence"),
        ("--sequence ramsey --spacing 1us", "ramsey needs --duration"),
        ("--sequence alternating --pulses 5 --spacing 1us", "slices of 2"),
        ("--slices 2:1us", "PULSESxHALF_SPACING"),
        ("--slices 2x1us --pulses 2", "does not go with --slices"),
        ("--pulse-times 1us", "needs --duration"),
        ("--pulse-times 3us,1us --duration 4us", "must rise"),
        ("grating --slices 2x1us,2x2us", "one block"),
        ("peaks --pulses 4", "--frequency alone"),
        ("peaks --pulses 4 --spacing 1us --frequency 1MHz", "no sequence option"),
        ("signal --pulses 4 --spacing 1us", "needs --register"),
        ("noise --pulses 4 --register DELFT", "no noise on the control"),
        ("t2 --pulses 4 --spacing 1us --register DELFT", "give no times"),
        ("sliced --pulses 4 --spacing 1us --register DELFT --target C99", "unknown spin 'C99'"),
        ("signal --pulses 4 --spacing 1us --register DELFT -o DELFT", "also an input"),
    ],
)
def test_refusals(cli, delft_file, words, message):
    Path("register.toml").write_bytes(delft_file.read_bytes())
    assert message in cli("filter", *words.replace("DELFT", "register.toml").split()).error
