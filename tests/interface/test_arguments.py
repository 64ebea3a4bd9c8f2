"""Quantities and paths stand for values, and a wrong call is refused in its own name."""

import ast
import inspect
import math
import pickle
import re
import shutil
from dataclasses import fields, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from public_surface import surface

import spinfilter as sf
from spinfilter.cli.terminal import as_flags
from spinfilter.model.units import exact_quantity

EXAMPLES = Path(__file__).parents[2] / "examples"
ONE = sf.Register(0.0403, spins=[sf.Spin("C", 36e3, 27e3)])
ECHO = sf.cpmg(32, 5e-6)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("written", "value"),
    [
        (lambda: sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")]), ONE),
        (lambda: replace(ONE, field="40.3 mT"), ONE),
        (lambda: sf.cpmg(32, spacing="10 µs"), ECHO),
        (lambda: sf.sliced(each for each in [(32, "5us")]), ECHO),
        (lambda: sf.from_times(["1us", 3e-6], "4us"), sf.from_times([1e-6, 3e-6], 4e-6)),
        (lambda: sf.Pulse("40 ns", amplitude_error="1%"), sf.Pulse(40e-9, amplitude_error=0.01)),
        (lambda: sf.Bath("1kHz", "2kHz").line("403G", (0, -1)).width, 1e3),
        (lambda: sf.Microwave("pi/2", "-90deg"), sf.Microwave(math.pi / 2, -math.pi / 2)),
        (lambda: sf.Spin("C", 0, 0, position=["1nm", "0", "3Å"]).position, (1e-9, 0, 3e-10)),
        (lambda: sf.WhiteNoise("100 Hz^2/Hz").density(["1kHz"]).tolist(), [100]),
        (lambda: sf.Register("50 T").field, 50),
        (lambda: sf.Microwave("90 rad").angle, 90),
    ],
)
def test_text_is_the_value(written, value):
    assert written() == value


@given(st.floats(-1e9, 1e9), st.floats(1e-9, 1))
def test_text_loses_no_digit(coupling, time):
    texts = exact_quantity(coupling, "frequency"), exact_quantity(time, "time")
    assert sf.Spin("C", texts[0], 0, t2_star=texts[1]) == sf.Spin("C", coupling, 0, t2_star=time)


def test_sweeps():
    times = np.linspace(1e-6, 10e-6, 500)
    signal = sf.spectrum(ONE, pulses=32, half_spacing="1us:10us:500")
    assert np.array_equal(signal, sf.spectrum(ONE, pulses=32, half_spacing=times))
    assert signal.swept == "half_spacing" and np.array_equal(signal.axis, times)
    counted = sf.spectrum(ONE, pulses="0:64:32", half_spacing="5us")
    assert counted.axis.tolist() == [0, 32, 64]
    assert counted[1] == pytest.approx(sf.coherence(ONE, ECHO))


def test_a_spectrum_is_an_ordinary_array_in_all_else():
    signal = sf.spectrum(ONE, pulses=32, spacing="2us:20us:50")
    assert type(signal.min()) is np.float64 and type(1 - signal) is np.ndarray
    assert type(pickle.loads(pickle.dumps(signal))) is np.ndarray
    assert signal[::2].axis is None and repr(signal).startswith("array([")


def test_a_quantity_of_a_units_library_keeps_its_unit():
    like_pint = SimpleNamespace(magnitude=403, units="gauss")
    like_astropy = SimpleNamespace(value=np.array([1.0, 3.0]), unit="us")
    assert sf.Register(like_pint).field == pytest.approx(0.0403)
    assert sf.from_times(like_astropy, 4e-6).pulse_times == pytest.approx([1e-6, 3e-6])


def test_paths_stand_for_registers_and_gates():
    sf.save_register(ONE, "r.toml")
    gate = sf.design("r.toml", "C", "90deg", family="cpmg", max_duration="100 us")
    assert gate == sf.design(ONE, "C", math.pi / 2, family="cpmg", max_duration=100e-6)
    sf.save_gate(gate, "g.json")
    assert sf.evaluate(Path("r.toml"), "g.json").score == pytest.approx(gate.score)
    programs = (
        sf.compose("r.toml", ["g.json", ("g.json", "90deg")]),
        sf.compose(ONE, [gate, (gate, math.pi / 2)]),
    )
    assert programs[0].phases == pytest.approx(programs[1].phases)
    assert sf.export("g.json", "g.csv", to="table", pulse="40ns").pulse == sf.Pulse(40e-9)


def test_a_measurements_values_take_their_unit():
    programs = [sf.Program((sf.Microwave(), sf.Wait(time))) for time in ("1us", "2us")]
    common = {"to": "table", "pulse": "40ns", "name": "delay"}
    sf.export_measurement(programs, "text.csv", values="1us:2us:2", unit="s", **common)
    sf.export_measurement(programs, "si.csv", values=[1e-6, 2e-6], unit="s", **common)
    assert Path("text.csv").read_bytes() == Path("si.csv").read_bytes()
    with pytest.raises(sf.InputError, match="values must be numbers"):
        sf.export_measurement(programs, "text.csv", values=["1us", "2us"], **common)


def test_measured_files_stand_for_traces():
    for pulses, t2 in ((1, 300), (8, 1200)):
        times = np.linspace(0.05, 2.5, 30) * t2
        table = np.column_stack([times, np.exp(-((times / t2) ** 3)), np.full(30, 0.01)])
        np.savetxt(f"{pulses}.csv", table, delimiter=",", header="time,coherence,error")
    fit = sf.fit_noise(["1.csv", Path("8.csv")], duration_in="us", pulses=[1, 8], kinds=["1/f"])
    assert [decay.t2 for decay in fit.decays] == pytest.approx([300e-6, 1200e-6], rel=0.01)
    sf.save_register(ONE, "r.toml")
    assert fit.applied_to("r.toml") == fit.applied_to(ONE)
    with pytest.raises(sf.InputError, match="`duration_in` says how to read a file"):
        sf.fit_noise(fit.traces, duration_in="us")


def test_a_files_own_cure_is_a_keyword_of_the_call():
    shutil.copy(EXAMPLES / "scan.csv", ".")
    with pytest.raises(sf.InputError, match="give `half_spacing_in=us`"):
        sf.fit("scan.csv", field="403 G", pulses=32)
    assert "half_spacing_in" in inspect.signature(sf.fit).parameters


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda: sf.design(ONE, "C", 90), r'^design\(\): angle: .* "90 deg"'),
        (lambda: sf.design(ONE, ["C"], np.array([109.47])), '"109.47 deg"'),
        (lambda: sf.design_all(ONE, axis=-45), '"-45 deg"'),
        (lambda: sf.as_gate(ONE, "C", ECHO, 10), '"10 deg"'),
        (lambda: replace(ECHO, phases=(0, 90)), '"90 deg"'),
        (lambda: sf.Register(403), r'^Register\(\): field: .* "403 G"'),
        (lambda: sf.random_register(50, seed=0), '"50 G"'),
        (lambda: sf.run_survey("s.csv", field=[0.04, 403], centres=1, seed=0), '"403 G"'),
        (lambda: sf.cpmg(32, "5"), "has no unit"),
        (lambda: sf.Register("403 kHz"), "no unit of field"),
    ],
)
def test_a_wrong_unit_is_refused_with_its_cure(call, cure):
    with pytest.raises(sf.InputError, match=cure):
        call()


def test_what_may_be_meant_is_not_refused():
    for angle in (1, -6, math.tau, 3 * math.pi, 9 * math.pi / 2, 7.1):
        assert sf.as_gate(ONE, "C", ECHO, angle).angle == angle
    assert sf.RfSegment(0, 1e-6, 4e5, 1e3, 1234.567).phase == 1234.567
    assert sf.Register(np.float32(14)).field == 14
    assert sf.cpmg(np.int64(32), np.float64(5e-6)) == ECHO
    assert sf.as_gate(ONE, "C", ECHO, conditional=np.True_).rotations[0].conditional


def test_a_stored_gate_opens_whatever_its_angle():
    sf.save_gate(sf.as_gate(ONE, "C", ECHO, "90 rad"), "g.json")
    assert sf.evaluate(ONE, "g.json", retune=True).angle == 90


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.design(3, "C"), r"design\(\): register must be a Register or a path, but is 3"),
        (lambda: sf.tradeoff(ONE, "C", max_pulse=8), r"tradeoff\(\): .* mean 'max_pulses'"),
        (lambda: sf.Spin("C", 1, 2, gama=3), r"Spin\(\): unknown keyword 'gama'"),
        (lambda: sf.Register(0.04, ONE.spins), r"Register\(\): control must be text"),
        (lambda: sf.Register(0.04, spins=["C"]), r"Register\(\): spins .* but holds 'C'"),
        (lambda: sf.cpmg("32", "5us"), r"cpmg\(\): pulses must be a whole number"),
        (lambda: sf.evaluate(ONE, ECHO), r"evaluate\(\): gate .* but is a Sequence"),
        (lambda: sf.design(ONE, "C", conditional="no"), r"design\(\): .* True or False"),
        (lambda: ECHO.scaled(None), r"Sequence.scaled\(\): factor"),
    ],
)
def test_a_wrong_type_or_keyword_names_the_call(call, message):
    with pytest.raises(TypeError, match=f"^{message}") as caught:
        call()
    assert isinstance(caught.value, sf.InputError)


def test_every_number_with_a_unit_takes_text():
    plain = {"c", "coefficient", "effort", "exponent", "level", "levels", "nuclear_spin", "photons"}
    plain |= {"error", "error_correlations", "fidelity", "field_direction", "score_error", "signal"}
    plain |= {"flips", "phase_shifts", "measurements", "spin", "t2_exponent", "t2_power"}
    plain |= {"probability", "score_interval", "sites", "density", "measure"}
    seen = 0
    for name in sf.__all__:
        value = getattr(sf, name)
        if isinstance(value, type) and not hasattr(value.__init__, "__wrapped__"):
            continue  # A result, which users do not make.
        for key, parameter in inspect.signature(value).parameters.items():
            if "float" in str(parameter.annotation) or "_SupportsArray" in str(
                parameter.annotation
            ):
                takes_text = "Scalar" in str(parameter.annotation)
                assert takes_text or key in {*plain, "pulses", "repeats", "pulse_counts"}, (
                    name,
                    key,
                )
                seen += takes_text
    assert seen > 100


EYE = np.eye(3, dtype=int)
MADE = [
    sf.Spin("C", gamma=3, t2_star=4, rf_azimuth=1, position=(0, 0, 1e-9), hyperfine_tensor=EYE),
    sf.Electron(spin=1, gamma=-(10**10), zero_field_splitting=1, t1=1, t2=1),
    sf.Line(),
    sf.Register(1, field_error=1, field_tilt=1),
    sf.Pulse(1, detuning=1),
    sf.Device("d", 1, sample_rates=(1, 2), phases=[0]),
    sf.RfSegment(0, 1, 1, 1, 1),
    sf.Readout(laser=1, dark=1, window=1, errors=(0, 0)),
    sf.Setup(max_rabi=1, axial=1),
    sf.SearchLimits(max_duration=1, max_pulses=2, min_spacing=0),
    *(sf.Wait(1), sf.Laser(1), sf.Microwave(1, 1), sf.Rotation("C", 1, 1, 1), sf.Bath(1, 1)),
    *(sf.WhiteNoise(1), sf.OrnsteinUhlenbeckNoise(1, 1), sf.GaussianLineNoise(1, 1, 1)),
    *(sf.LorentzianLineNoise(1, 1, 1), sf.ToneNoise(1, 1), sf.Unseen(1, 1)),
    *(sf.OneOverFNoise(1), sf.Noise(nuclear_t2_star=1), sf.Coupling(("A", "B"), 1)),
]


@pytest.mark.parametrize("value", MADE, ids=lambda value: type(value).__name__)
def test_a_field_that_takes_text_holds_a_float(value):
    held = [each.name for each in fields(value) if "Scalar" in str(each.type)]
    assert held
    for name in held:
        number = getattr(value, name)
        number = sum(number, ()) if np.ndim(number) == 2 else number
        assert {*map(type, number if isinstance(number, tuple) else [number])} == {float}, name
        with pytest.raises(sf.InputError, match=name):
            replace(value, **{name: ("1 parsec",) * len(number) if np.ndim(number) else "1 parsec"})


def test_a_doubtful_number_with_its_unit_goes_through_every_step():
    register = sf.Register("31 T", spins=[sf.Spin("C", "3 MHz", "2 MHz", gamma="14 kHz/T")])
    sf.save_register(register, "r.toml")
    sequence = replace(sf.cpmg(4, "1.1us"), phases=["7 rad", "8 rad"])
    rf = [sf.RfSegment("1.3us", "1us", "450kHz", "1kHz", "9 rad")]
    sf.save_gate(
        sf.as_gate("r.toml", "C", sequence, "7 rad", axis="7 rad", pulse="8ns", rf=rf), "g.json"
    )
    sf.export("g.json", "g.csv", to="table")
    assert sf.field_drift("r.toml", "g.json").fidelities.size
    assert sf.retune("r.toml", "g.json", effort=0.01, max_duration="20us").angle == 7
    assert sf.experiment("repeat", "r.toml", "g.json", repeats=[1]).gate.axis == 7
    with pytest.warns(sf.SpinfilterWarning):
        assert sf.random_register("31 T", seed=0, concentration="30%", radius="0.8nm").field == 31


def test_messages_name_only_keywords_and_flags_that_exist():
    names = surface()
    keywords = {name.partition("(")[2][:-1] for name in names if not name.startswith("spinfilter")}
    flags = {name.partition("(")[2][:-1] for name in names if name.startswith("spinfilter")}
    functions = {name for name in sf.__all__ if name.islower()}
    named = set()
    for path in Path(sf.__file__).parent.rglob("*.py"):
        # The modules that are written for instruments speak of their own keywords.
        writes_module = path.stem in ("qudi", "pulsestreamer", "laboneq", "qick")
        if "cli" in path.parts or path.stem == "keywords" or writes_module:
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docs = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and id(n) not in docs]
        if not path.stem.endswith("_module"):
            named |= set(re.findall(r"`([a-z][a-z_]*)[`=]", " ".join(map(str, texts))))
    assert len(named) > 25 and named - keywords - functions == set()
    spelt = {as_flags(f"`{name}`") for name in named - {"path", "played"}}
    assert {flag for flag in spelt if flag.startswith("--")} - flags == set()


def test_functions_and_values_survive_pickling():
    for value in (sf.design, sf.fit, sf.Spin, ONE, ECHO):
        assert pickle.loads(pickle.dumps(value)) == value


def test_a_warning_points_to_the_users_line():
    with pytest.warns(sf.SpinfilterWarning) as caught:
        sf.random_register("403 G", seed=0, concentration="30%", radius="0.8nm")
    assert {warning.filename for warning in caught} == {__file__}
