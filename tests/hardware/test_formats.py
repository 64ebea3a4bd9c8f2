"""Every format, loaded by its vendor's library and compared with what was exported."""

import csv
import runpy
from dataclasses import replace

import numpy as np
import pytest
from hardware.instruments.qua import configuration as qua_config
from hardware.instruments.qudi import method as qudi_method
from hardware.playback import (
    TICKS,
    every_analog_format,
    every_format,
    fresh_path,
    phase_error,
    play,
    play_sweep,
    read,
)
from outside import need
from scipy.linalg import expm

from spinfilter.control.evaluate import as_gate
from spinfilter.files.setup import load_setup
from spinfilter.hardware.exporter import export
from spinfilter.hardware.formats import FORMATS
from spinfilter.hardware.sweep import export_sweep
from spinfilter.model.devices import DEVICES, Device
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate, Rotation
from spinfilter.model.phases import with_phases
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register, Spin
from spinfilter.model.sequence import cpmg, from_times, sliced, udd
from spinfilter.model.setup import Setup

PULSE = Pulse(40e-9)
UNEVEN = with_phases(sliced([(6, 1.2345678e-6), (5, 0.7771e-6), (8, 0.5003e-6)]), "random-xy8")
SHAPED = ["awg", "qudi", "qua", "openqasm", "laboneq", "qick"]


@every_analog_format
@pytest.mark.parametrize("sequence", [UNEVEN, with_phases(udd(18, 3.3e-5), "xy16")])
def test_times_and_phases_come_back(tmp_path, to, sequence):
    report, played = play(tmp_path, to, sequence, pulse=PULSE)
    shifts = np.append(played.centres - sequence.pulse_times, played.length - sequence.duration)
    assert np.abs(shifts).max() <= 0.5001 * TICKS[to]
    assert report.largest_shift == pytest.approx(np.abs(shifts).max(), abs=1e-14)
    np.testing.assert_allclose(report.sequences[0].pulse_times, played.centres, atol=1e-16)
    np.testing.assert_allclose(played.widths, 40e-9, atol=1e-16)
    np.testing.assert_allclose(played.areas * report.rabi, 0.5, rtol=1e-4)
    assert phase_error(played.phases, sequence.pulse_phases) < 1e-4


@every_analog_format
@pytest.mark.parametrize(("pulses", "phases"), [(2, "xy4"), (3, "xy8"), (11, "random-xy8")])
def test_a_sweep_returns_a_lone_control_to_its_first_level(tmp_path, to, pulses, phases):
    halves = [400e-9, 440e-9]
    options = {"pulse": Pulse(48e-9), "phases": phases, "pi_half": True}
    report, points = play_sweep(tmp_path, to, pulses=pulses, half_spacing=halves, **options)
    assert report.half_spacing == tuple(halves) and not report.warnings
    for half, played in zip(halves, points, strict=True):
        expected = half * np.array([0, *range(1, 2 * pulses, 2), 2 * pulses])
        np.testing.assert_allclose(played.centres - played.centres[0], expected, atol=1e-16)
        states = [np.array([1, 0])]
        for phase, area in zip(played.phases, played.areas, strict=True):
            drive = np.array([[0, np.exp(-1j * phase)], [np.exp(1j * phase), 0]])
            states.append(expm(-1j * np.pi * report.rabi * area * drive) @ states[-1])
        np.testing.assert_allclose(states[1], np.sqrt([0.5, 0.5]), atol=1e-4)
        assert abs(states[-1][0]) ** 2 == pytest.approx(1, abs=1e-6)


def test_amplitude_makes_up_for_a_pi_half_pulse_too_short_to_play(tmp_path):
    options = {"pulses": 2, "half_spacing": 2e-7, "pulse": Pulse(24e-9), "pi_half": True}
    report, (played,) = play_sweep(tmp_path, "qua", **options)
    np.testing.assert_allclose(played.widths * 1e9, [16, 24, 24, 16])
    np.testing.assert_allclose(played.areas * 1e9, [12, 24, 24, 12])
    assert any("at 0.75 of the amplitude" in note for note in report.notes)


@pytest.mark.parametrize("to", SHAPED)
@pytest.mark.parametrize("shape", ["gaussian", "hermite"])
def test_shaped_pulses_have_the_area_of_pi(tmp_path, to, shape):
    sequence = with_phases(cpmg(4, 4e-7), "xy4")
    report, played = play(tmp_path, to, sequence, pulse=Pulse(80e-9, shape=shape))
    np.testing.assert_allclose(played.centres, sequence.pulse_times, atol=1e-16)
    # QICK's envelopes have 16 bits.
    np.testing.assert_allclose(played.areas * report.rabi, 0.5, rtol=3e-5 if to == "qick" else 1e-6)
    assert phase_error(played.phases, sequence.pulse_phases) < 1e-6
    # The area under a shape of height 1, as a share of its width.
    share = {"gaussian": np.sqrt(2 * np.pi) / 6, "hermite": np.sqrt(np.pi) * (1 - 0.956 / 2) / 6}
    assert played.areas[0] / 80e-9 == pytest.approx(share[shape], rel=5e-3)


@pytest.mark.parametrize("to", [*SHAPED, "pulsestreamer", "pulseblaster"])
def test_a_sequence_without_pulses_is_one_wait(tmp_path, to):
    _, played = play(tmp_path, to, from_times([], 2e-6), pulse=PULSE)
    assert not played.starts.size and played.length == pytest.approx(2e-6, abs=1e-16)


@every_format
def test_names_stay_text(tmp_path, to):
    names = ["=1+1", 'a"""b\'\'\'c";=2+2,@x', "x\nraise SystemExit\r}\u2028", "coding: rot13 $x\\"]
    sequence = cpmg(2, 1e-6)
    for name in [*names, "*/ Ω \0 \ud800"]:
        register = Register(0.04, spins=[Spin(name, 3e4, 2e4)])
        path = fresh_path(tmp_path, to)
        export(as_gate(register, name, sequence), path, to=to, pulse=PULSE)
        np.testing.assert_allclose(read(path, to)[0].centres, [1e-6, 3e-6], atol=1e-16)
        if to == "awg":
            with np.load(path, allow_pickle=False) as file:
                assert any(repr(name) in note for note in file["notes"])
            continue
        lines = path.read_text(encoding="utf-8").splitlines()
        (line,) = (line for line in lines if "rotation of" in line)
        assert line.startswith(("# ", "// ")) and (name != "=1+1" or name in line)
        assert not [line for line in lines if "SystemExit" in line and line[0] not in "#/"]
        if to == "table":
            cells = [c for mark in ",;" for row in csv.reader(lines, delimiter=mark) for c in row]
            assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]


@pytest.mark.parametrize("device", ["awg", "m8190a"])
@pytest.mark.parametrize("half", [10e-9, 1001e-9])
def test_awg_segments_meet_the_length_rules(tmp_path, device, half):
    path = tmp_path / "samples"
    report = export(cpmg(1, half), path, to="awg", pulse=Pulse(10e-9), device=device)
    with np.load(path) as file:
        size, rate = len(file["i"]), float(file["sample_rate"])
        assert rate == {"awg": 1e9, "m8190a": 12e9}[device]
        assert size >= 320 and size % 64 == 0
        assert f"padded with {size - round(2 * half * rate)} samples" in report.notes[-1]
    assert read(path, "awg")[0].centres == pytest.approx([half], abs=1e-16)


def test_qudi_refuses_to_lose_phases_on_a_digital_channel(tmp_path):
    plain, phased = fresh_path(tmp_path, "qudi"), fresh_path(tmp_path, "qudi")
    export(cpmg(4, 1e-6), plain, to="qudi", pulse=PULSE)
    export(cpmg(4, 1e-6), phased, to="qudi", pulse=PULSE, phases="xy4")
    (block,), _, _ = qudi_method(plain, microwave_channel="d_ch2")[0]()
    assert [e.digital_high["d_ch2"] for e in block.element_list] == [False, True] * 4 + [False]
    with pytest.raises(ValueError, match="digital microwave channel"):
        qudi_method(phased, microwave_channel="d_ch2")[0]()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sample_rate": 12e9}, None),
        ({"sample_rate": 1.25e9}, "--sample-rate 1250000000Hz"),
        ({"rabi_period": 1e-7}, "Rabi period of 8e-08 s"),
    ],
)
def test_qudi_warns_when_its_settings_disagree(tmp_path, settings, words):
    path = fresh_path(tmp_path, "qudi").with_name("1 my-gate.py")
    export(cpmg(4, 1e-6), path, to="qudi", pulse=PULSE)
    method, log = qudi_method(path, **settings)
    assert method()[1][0].name == "spinfilter_1_my_gate"
    assert [words in call.args[0] for call in log.warning.mock_calls] == [True] * bool(words)


def test_a_qudi_sweep_is_a_whole_measurement(tmp_path):
    path = fresh_path(tmp_path, "qudi")
    export_sweep(path, to="qudi", pulses=8, spacing=[5e-7, 6e-7, 7e-7], pulse=PULSE)
    method, _ = qudi_method(path, sync_channel="d_ch2")
    for alternating, lasers in ((True, 6), (False, 3)):
        (block, sync), (ensemble,), _ = method(alternating=alternating)
        information = ensemble.measurement_information
        assert information["controlled_variable"] == [5e-7, 6e-7, 7e-7]
        assert information["number_of_lasers"] == lasers
        assert sum(element.laser_on for element in block.element_list) == lasers
        assert [name for name, _ in ensemble.block_list] == [block.name, sync.name]


@pytest.mark.parametrize("shape", ["rectangular", "hermite"])
def test_qua_accepts_the_configuration_and_the_readout_macro(tmp_path, shape):
    qm, qua = need("qm"), need("qm.qua")
    qm.QuantumMachinesManager.set_capabilities_offline()
    path = fresh_path(tmp_path, "qua")
    pulse = replace(PULSE, shape=shape)
    export_sweep(path, to="qua", pulses=2, spacing=[4e-7, 8e-7], pulse=pulse, pi_half=True)
    module = runpy.run_path(str(path))
    switch = {"switch": {"port": ("con1", 1), "delay": 0, "buffer": 0}}
    single = qua_config(singleInput={"port": ("con1", 1)}, digitalInputs=switch)
    for config in (qua_config(), single):
        module["add_operations"](config, amplitude=0.3)
        loaded = qm.generate_qua_script(
            module["build_program"](read_out=lambda _: None), config
        ).split("loaded_config")
        assert f"spinfilter_pi_half_{shape}_20ns" in loaded[1]
    del single["pulses"]["count"]
    assert {pulse["digital_marker"] for pulse in single["pulses"].values()} == {"spinfilter_on"}
    built = module["build_program"]([1], read_out=lambda index: qua.play(f"read{index}", "laser"))
    script = qm.generate_qua_script(built).replace("'", '"')
    assert script.count("with strict_timing_") == 1 and 'play("read1", "laser")' in script


@pytest.mark.parametrize(
    ("to", "sequence", "options", "cause"),
    [
        ("qua", cpmg(2, 1e-6), {"pulse": Pulse(12e-9)}, "too short for opx, whose shortest is 16"),
        ("qua", from_times([1e-7, 1.48e-7], 1e-6), {}, "wait of only 8 ns; the least spacing"),
        ("qua", cpmg(2, 28e-9), {}, "first pulse is centred 28 ns after the start"),
        ("qua", cpmg(1, 10.0), {}, "longer than QUA's limit"),
        ("qua", from_times([], 8e-9), {}, "cannot wait less than 16 ns"),
        ("qua", cpmg(2, 1e-6), {"grid": 1e-9}, "multiple of 4 ns"),
        ("qua", cpmg(2, 1e-6), {"device": "awg"}, "give `device=opx` or `device=opx1000`, or"),
        ("qick", cpmg(2, 1e-6), {"device": "opx"}, "the device opx; .* that can: table, qua$"),
        ("awg", from_times([1e-7, 1.2e-7], 1e-6), {}, "1 and 2 are 20 ns apart, so they overlap"),
        ("awg", from_times([9.9e-7], 1e-6), {}, "last pulse is centred 10 ns before the end"),
        ("awg", cpmg(2, 1.0), {"device": "1ns"}, "past the limit"),
        ("awg", cpmg(2, 1e-6), {"pulse": Pulse(4e-9, shape="gaussian")}, "has 4 samples"),
        ("awg", cpmg(2, 1e-6), {"device": "digitl"}, "did you mean 'digital'"),
        ("awg", from_times([], 1e-10), {}, "shorter than one tick"),
        ("pulsestreamer", cpmg(2, 1e-6), {"pulse": Pulse(2e-9)}, "shortest is 3 ns"),
        ("pulsestreamer", cpmg(2, 1e-6), {"pulse": Pulse(8e-8, shape="hermite")}, "on or off"),
        ("pulsestreamer", from_times([1e-7, 1.5e-7], 1e-6), {"phases": "xy4"}, "phase to settle"),
        ("table", cpmg(2, 1e-6), {"pulse": None}, "give a pulse width"),
        ("qasm", cpmg(2, 1e-6), {}, "did you mean 'openqasm'"),
    ],
)
def test_what_cannot_be_played_is_refused(tmp_path, to, sequence, options, cause):
    with pytest.raises(InputError, match=cause):
        export(sequence, tmp_path / "out", to=to, **{"pulse": PULSE} | options)
    assert not list(tmp_path.iterdir())


def test_a_file_that_would_hide_its_library_is_pointed_out(tmp_path):
    report = export(cpmg(2, 1e-6), tmp_path / "pulsestreamer.py", to="pulsestreamer", pulse=PULSE)
    assert report.warnings[0].startswith("Rename pulsestreamer.py")


def composite(gap):
    """Knill's five pulses, `gap` apart from edge to edge, with a further phase of their own."""
    times = 5e-7 + (40e-9 + gap) * np.arange(5)
    return replace(from_times(times, 2e-6), phases=np.radians([30, 0, 90, 0, 30]) + 0.123)


@pytest.mark.parametrize(
    ("to", "gap"),
    [(to, gap) for to in ["table", *SHAPED] for gap in (0, 16e-9)] + [("pulsestreamer", 20e-9)],
)
def test_composite_pulses_keep_their_own_phases(tmp_path, to, gap):
    _, played = play(tmp_path, to, composite(gap), pulse=PULSE)
    np.testing.assert_allclose(played.centres, composite(gap).pulse_times, atol=1e-16)
    assert phase_error(played.phases, composite(gap).pulse_phases) < 1e-4


@pytest.mark.parametrize(
    ("to", "gap", "cause", "device"),
    [
        ("qua", 8e-9, "wait of only 8 ns", "opx"),
        ("pulsestreamer", 16e-9, "16 ns for the phase to settle", "pulsestreamer"),
        ("pulseblaster", 20e-9, "has switches only for", "pulseblaster"),
    ],
)
def test_a_gate_that_cannot_be_played_is_told_the_cure(tmp_path, to, gap, cause, device):
    gate = Gate(composite(gap), (Rotation("C1", 1.0, 0.0, 0.0),), fidelity=1.0, pulse=PULSE)
    with pytest.raises(InputError, match=f"{cause}.*Design it again with `device={device}`"):
        export(gate, tmp_path / "out", to=to)


def test_a_gate_for_another_instrument_gets_an_awgs_rate_and_padding(tmp_path):
    gate = Gate(cpmg(2, 1e-6), (Rotation("C1", 1.0, 0.0, 0.0),), fidelity=1.0, device="opx")
    report = export(gate, tmp_path / "gate.npz", to="awg", pulse=PULSE)
    with np.load(tmp_path / "gate.npz") as file:
        assert file["sample_rate"] == 1e9 and len(file["i"]) == 4032
    assert any("upper sideband" in note and "less the drive" in note for note in report.notes)


@pytest.mark.parametrize(
    ("format_name", "name"),
    [(to, n) for to, f in FORMATS.items() if f.exclusive for n in f.devices],
)
def test_a_grid_off_the_clock_is_refused_unless_the_clock_can_be_set(tmp_path, format_name, name):
    grid = 1.5 * DEVICES[name].grid
    options = {"to": format_name, "pulse": PULSE, "device": name, "grid": grid}
    if name == "qick":
        assert export(cpmg(2, 1e-6), tmp_path / "out.py", **options).device.grid == grid
    else:
        with pytest.raises(InputError, match=r"must be a multiple of|suits neither"):
            export(cpmg(2, 1e-6), tmp_path / "out.py", **options)


@pytest.mark.parametrize("name", ["qick", "shfsg", "hdawg", "HDAWG8"])
def test_a_device_of_ones_own_may_be_named_after_an_instrument(tmp_path, name):
    (lab := tmp_path / "lab.toml").write_text(f'[device]\nname = "{name}"\nsample_rate = "2.5 GHz"')
    own = load_setup(lab).device
    assert own == Device(name, 0.4e-9)
    gate = Gate(cpmg(2, 22e-9), (Rotation("C1", 1.0, 0.0, 0.0),), fidelity=1.0)
    gate = replace(gate, pulse=PULSE, device=name, setup=Setup(pulse=PULSE, device=own))
    assert export(gate, tmp_path / "a.npz", to="awg").device == own
