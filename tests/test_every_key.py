"""Each physical key changes every prediction that it should, or is named as left out.

The keys are those of the files' schemas, so a new one fails here until it has a row.
"""

import math
import warnings
from copy import deepcopy
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
import tomli_w

import spinfilter as sf
from spinfilter.files import register as file
from spinfilter.files import setup, spin
from spinfilter.hardware import awg
from spinfilter.model.ddrf import fill_gaps
from spinfilter.model.setup import SetupInUse
from spinfilter.reduce import effects, reduce

PLAIN = {
    "field": "403.4 G",
    "control": "0,-1",
    "spin": [
        {"name": "C", "a_par": "-8.3 kHz", "a_perp": "84.5 kHz"},
        {"name": "D", "a_par": "60 kHz", "a_perp": "20 kHz"},
        {"name": "N", "isotope": "15N", "a_par": "3.03 MHz", "a_perp": "0 Hz"},
    ],
    "pulse": {"width": 20e-9},
}
SEQUENCE = replace(sf.cpmg(8, 579e-9), phases=(0, 0.8, 1.9, 1.1))
RF = fill_gaps(SEQUENCE, 430e3, np.full(9, 1e3), np.zeros(9), margin=100e-9, rise=50e-9)
LIMITS = {"max_duration": 12e-6, "max_pulses": 8, "min_spacing": 1.1e-6}
SCALES = np.array([0.97, 1.02])


def stated(changes):
    """The register and the pulse of PLAIN, with values set or removed by their paths."""
    table = deepcopy(PLAIN)
    for path, value in changes.items():
        *parents, key = (int(part) if part.isdigit() else part for part in path.split("."))
        place = table
        for parent in parents:
            place = place[parent] if isinstance(place, list) else place.setdefault(parent, {})
        place.pop(key) if value is None else place.update({key: deepcopy(value)})
    line = sf.Line(**table.pop("line")) if "line" in table else None
    pulse = sf.Pulse(**table.pop("pulse"), line=line)
    return file.register_from_table(table), pulse


@cache
def stored(*, driven):
    register, pulse = stated({})
    return sf.as_gate(register, "C", SEQUENCE, pulse=pulse, rf=RF if driven else ())


def scored(gate):
    for message in gate.warnings:
        warnings.warn(message, stacklevel=1)
    return gate.fidelity, gate.score


def planned(plan):
    for message in plan.warnings:
        warnings.warn(message, stacklevel=1)
    return plan.coherence[len(plan.coherence) // 2]


def played(register, pulse, *, driven):
    gate = replace(stored(driven=driven), pulse=pulse)
    return sf.simulate(sf.experiment("repeat", register, gate, repeats=[1]))


def forecast(register, pulse):
    gate, turn = replace(stored(driven=True), pulse=pulse), sf.Microwave(math.pi / 2)
    found = sf.forecast(sf.compose(register, [turn, gate, turn]), samples=64)
    for message in found.warnings:
        warnings.warn(message, stacklevel=1)
    return found.probabilities["0"]


PREDICTIONS = {
    "coherence": lambda r, p: sf.coherence(r, SEQUENCE, scale=SCALES),
    "spectrum": lambda r, p: sf.spectrum(r, SEQUENCE, scale=SCALES, pulse=p),
    "spectrum, driven": lambda r, p: sf.spectrum(
        r, SEQUENCE, pulse=p, rf_frequency=[430e3], rabi=5e3
    ),
    "plan": lambda r, p: planned(sf.plan(r, "C", max_duration=12e-6, family="cpmg", pulse=p)),
    "evaluate": lambda r, p: scored(sf.evaluate(r, stored(driven=False), pulse=p)),
    "evaluate, driven": lambda r, p: scored(sf.evaluate(r, stored(driven=True), pulse=p)),
    "field_drift": lambda r, p: (
        sf.field_drift(r, replace(stored(driven=False), pulse=p)).fidelities
    ),
    "design": lambda r, p: scored(sf.design(r, "C", family="cpmg", pulse=p, **LIMITS)),
    "simulate": lambda r, p: played(r, p, driven=False),
    "simulate, driven": lambda r, p: played(r, p, driven=True),
    "forecast": forecast,
}
DRIVEN = {"spectrum, driven", "evaluate, driven", "simulate, driven", "forecast"}
# By its definition, `coherence` is of the listed nuclei as they are stated, with perfect pulses.
WHOLE = PREDICTIONS.keys() - {"coherence"}

ONLY_TARGET = {"spin.0.a_par": None, "spin.0.a_perp": None}
ERRORS = {"field_error": "2 G", "spin.0.a_par_error": "4 kHz"}
PLACED = {
    "spin.0.position": ["0 nm", "0 nm", "1 nm"],
    "spin.1.position": ["0 nm", "0 nm", "1.2 nm"],
}
TENSOR = [["1 MHz", "0 Hz", "70 kHz"], ["0 Hz", "1 MHz", "0 Hz"], ["70 kHz", "0 Hz", "-5 kHz"]]
ELECTRON = {"electron": {"spin": 1, "zero_field_splitting": "2.87 GHz"}}
IN_FULL = ELECTRON | ONLY_TARGET | {"spin.0.hyperfine_tensor": TENSOR}
WITH_T2 = ELECTRON | {"electron.t2": "9 us", "electron.t2_exponent": 2.0, "electron.t2_power": 0.5}
DEUTERON = {"spin.1.isotope": "2H", "spin.1.a_perp": "60 kHz"}
REFLECTED = {"line": {"reflection": "5 %", "reflection_delay": "10 ns"}}
BATH = {"bath": {"coupling": "12 kHz", "width": "4 kHz"}}
UNSEEN = {"unseen": {"a_perp": "30 kHz", "scale": "200 kHz"}}
OTHER = {"name": "X", "a_par": "0 kHz", "a_perp": "50 kHz"}
DOUBTED = {"alternative": [{"probability": 0.2, "replaces": ["D"], "spin": [OTHER]}]}
UNSURE = {"matters": WHOLE, "effect": effects.Uncertainty}
COUPLED = {"coupling": [{"spins": ["C", "D"], "zz": "7 kHz"}]}
SPECTRA = {
    "white": {"level": "1000 Hz^2/Hz"},
    "ornstein-uhlenbeck": {"rms": "50 kHz", "correlation_time": "1 us"},
    "1/f": {"level": "1000 kHz^2/Hz", "exponent": 1.0, "cutoff": "1 kHz"},
    "gaussian-line": {"rms": "6 kHz", "centre": "430 kHz", "width": "20 kHz"},
    "lorentzian-line": {"rms": "6 kHz", "centre": "430 kHz", "width": "20 kHz"},
    "tone": {"rms": "6 kHz", "centre": "430 kHz"},
    "table": {"frequencies": ["0 Hz", "1 MHz"], "levels": ["1000 Hz^2/Hz", "0 Hz^2/Hz"]},
}
OTHER_VALUES = {
    "level": "2000 Hz^2/Hz",
    "rms": "20 kHz",
    "correlation_time": "3 us",
    "cutoff": "500 kHz",
    "exponent": 1.5,
    "centre": "400 kHz",
    "width": "60 kHz",
    "frequencies": ["0 Hz", "500 kHz"],
    "levels": ["1000 Hz^2/Hz", "900 Hz^2/Hz"],
}


def row(path, value, given=None, *, matters=PREDICTIONS, effect=None, also=None):
    """A key's new value, what is stated with and without it, and the effect that it belongs to."""
    given = given or {}
    return path, (given, given | (also or {}) | {path: value}, set(matters), effect)


ROWS = dict(
    [
        row("field", "410 G"),
        row("larmor", "440 kHz", also={"field": None}),
        row("field_error", "2 G", matters=WHOLE, effect=effects.Uncertainty),
        row("field_direction", [0.6, 0, 0.8], PLACED),
        row("field_tilt", "1 deg"),
        row("control", "0,+1"),
        row(
            "centre",
            "SiC-VV-hh",
            {"centre": "SiC-VV-kk", **ONLY_TARGET, "spin.0.hyperfine_tensor": TENSOR},
        ),
        row("electron.spin", 2, IN_FULL),
        row("electron.gamma", "-20 GHz/T", IN_FULL),
        row("electron.zero_field_splitting", "2 GHz", IN_FULL),
        row("electron.t1", "1 ms", ELECTRON, matters=WHOLE),
        row("electron.t2", "20 us", WITH_T2, matters=WHOLE),
        row("electron.t2_exponent", 1.5, WITH_T2, matters=WHOLE),
        row("electron.t2_power", 0.6, WITH_T2, matters=WHOLE),
        row("spin.1.quadrupole", "100 kHz", DEUTERON),
        row("noise.nuclear_t2_star", "60 us", matters=WHOLE, effect=effects.NuclearDephasing),
        row("bath.coupling", "20 kHz", BATH, matters=WHOLE),
        row("bath.width", "40 kHz", BATH, matters=WHOLE),
        row("bath.isotope", "1H", BATH, matters=WHOLE),
        row("unseen.a_perp", "40 kHz", UNSEEN, **UNSURE),
        row("unseen.scale", "400 kHz", UNSEEN, **UNSURE),
        row("unseen.isotope", "1H", UNSEEN, **UNSURE),
        row("alternative.0.probability", 0.4, DOUBTED, **UNSURE),
        row("alternative.0.replaces", ["C"], DOUBTED, **UNSURE),
        row("alternative.0.spin", [OTHER | {"a_perp": "20 kHz"}], DOUBTED, **UNSURE),
        row("coupling.0.zz", "3 kHz", COUPLED),
        row("coupling.0.spins", ["C", "N"], COUPLED),
        row("spin.1.isotope", "29Si"),
        row("spin.1.gamma", "10 MHz/T", also={"spin.1.nuclear_spin": 0.5}),
        row("spin.1.nuclear_spin", 1.0, {"spin.1.gamma": "10 MHz/T", "spin.1.nuclear_spin": 0.5}),
        row("spin.0.a_par", "-2 kHz"),
        row("spin.0.a_perp", "70 kHz"),
        row("spin.0.frequencies", ["432 kHz", "440 kHz"], also={"spin.0.a_par": None}),
        row("spin.0.hyperfine", ["50 kHz", "50 kHz", "-5 kHz"], also=ONLY_TARGET),
        row(
            "spin.0.hyperfine_tensor",
            [["0 Hz", "0 Hz", "70 kHz"], ["0 Hz"] * 3, ["70 kHz", "0 Hz", "-5 kHz"]],
            also=ONLY_TARGET,
        ),
        row("spin.0.larmor_shift", "3 kHz"),
        row("spin.0.a_par_error", "4 kHz", matters=WHOLE, effect=effects.Uncertainty),
        row("spin.0.a_perp_error", "4 kHz", matters=WHOLE, effect=effects.Uncertainty),
        row(
            "spin.0.error_correlations",
            [0.8, 0, 0],
            ERRORS,
            matters=WHOLE,
            effect=effects.Uncertainty,
        ),
        # Radio frequency is refused beside a drive of the register's own.
        row("spin.1.rabi", "430 kHz", matters=PREDICTIONS.keys() - DRIVEN),
        row("spin.0.t2_star", "60 us", matters=WHOLE, effect=effects.NuclearDephasing),
        row("spin.1.position", ["0.2 nm", "0 nm", "1 nm"], PLACED),
        row("spin.0.rf_azimuth", "70 deg", {"spin.0.rf_azimuth": "0 deg"}, matters=DRIVEN),
        *(
            row(f"noise.control.{number}.{key}", OTHER_VALUES[key], given, matters=WHOLE)
            for given in [{"noise.control": [{"kind": k} | v for k, v in SPECTRA.items()]}]
            for number, spectrum in enumerate(SPECTRA.values())
            for key in spectrum
        ),
        row("pulse.width", 30e-9, matters=WHOLE),
        row("pulse.shape", "gaussian", matters=WHOLE),
        row("pulse.detuning", 3e5, matters=WHOLE),
        row("pulse.amplitude_error", 0.02, matters=WHOLE),
        row("pulse.amplitude_spread", 0.02, matters=WHOLE),
        row("pulse.detuning_spread", 3e5, matters=WHOLE),
        row("line.rise_time", 10e-9, matters=WHOLE),
        row("line.reflection", "20 %", REFLECTED, matters=WHOLE),
        row("line.reflection_delay", "30 ns", REFLECTED, matters=WHOLE),
        row("line.reflection_phase", "90 deg", REFLECTED, matters=WHOLE),
        row("line.iq_gain", "3 %", matters=WHOLE),
        row("line.iq_skew", "3 deg", matters=WHOLE),
        row(
            "spin.0.qubit",
            "+1,0",
            {"spin.0.isotope": "2H", "spin.0.quadrupole": "100 kHz"},
            matters={"evaluate", "evaluate, driven", "field_drift", "design"},
        ),
    ]
)
# Labels, and the tables whose own keys have rows.
NOT_PHYSICAL = {"format", "source", "spin.name", "alternative.reason"}
NOT_PHYSICAL |= {"spin.doubtful", "spin.spectator"}
TABLES = {"noise", "noise.control", "bath", "spin", "coupling", "electron", "pulse.line"}
TABLES |= {"unseen", "alternative"}


def test_every_key_has_a_row():
    schemas = {
        "": file._Register,
        "noise.": file._Noise,
        "bath.": file._schema(sf.Bath),
        "coupling.": file._Coupling,
        "unseen.": file._schema(sf.Unseen),
        "alternative.": file._Alternative,
        "spin.": spin._Spin,
        "electron.": file._Electron,
    }
    keys = {prefix + key for prefix, schema in schemas.items() for key in schema.model_fields}
    keys |= {f"pulse.{key.name}" for key in fields(sf.Pulse)}
    keys |= {f"line.{key.name}" for key in fields(sf.Line)}
    spectra = {kind: set(file._schema(model).model_fields) for kind, model in file.SPECTRA.items()}
    assert spectra == {kind: set(spectrum) for kind, spectrum in SPECTRA.items()}
    paths = (path.split(".") for path in ROWS if not path.startswith("noise.control"))
    rows = {".".join(part for part in path if not part.isdigit()) for path in paths}
    assert rows == keys - NOT_PHYSICAL - TABLES
    # Those of a setup's other tables have rows below.
    tables = {f"{name}.{key}" for name, table in setup.TABLES.items() for key in table.model_fields}
    pulses = {key for key in rows if key.startswith(("pulse.", "line."))}
    assert tables == pulses | LAB_ROWS.keys()


# For each key: two values, and a format that feels it.
LAB_ROWS = {
    "device.name": ("opx", "1ns", "table"),
    "device.grid": ("1 ns", "2 ns", "table"),
    "device.sample_rate": ("1 GHz", "2 GHz", "table"),
    "device.least_width": ("1 ns", "30 ns", "table"),
    "device.least_wait": ("1 ns", "2 us", "table"),
    "device.settling": ("1 ns", "2 us", "table"),
    "device.least_samples": (320, 64_000, "awg"),
    "device.sample_step": (64, 6400, "awg"),
    "device.sample_rates": (["1 GHz", "2 GHz"], ["2 GHz", "3 GHz"], "awg"),
    "device.sequencer": (False, True, "awg"),
    "device.phases": (["0 deg"], ["0 deg", "90 deg", "180 deg", "270 deg"], "table"),
    "device.rf": (False, True, "table"),
    "rf.max_rabi": ("500 Hz", "5 kHz", "table"),
    "rf.axial": ("0 %", "30 %", "table"),
    "readout.errors": (["0 %", "0 %"], ["5 %", "1 %"], "table"),
    "readout.reset_error": ("0 %", "2 %", "table"),
    "readout.reset_time": ("0 ns", "500 ns", "table"),
    "readout.laser": ("1 us", "2 us", "table"),
    "readout.dark": ("1 us", "2 us", "table"),
    "readout.window": ("100 ns", "200 ns", "table"),
    "readout.delay": ("100 ns", "200 ns", "table"),
    "readout.averages": (10, 20, "table"),
    "readout.photons": ([0.03, 0.02], [0.3, 0.2], "table"),
}


@pytest.mark.parametrize("path", LAB_ROWS)
def test_a_key_of_the_lab_changes_the_experiment_or_refuses_it(path, tmp_path, monkeypatch):
    if path == "device.sequencer":  # It is used only where the samples would not fit otherwise.
        monkeypatch.setattr(awg, "MAX_SAMPLES", 12_000)
    *values, to = LAB_ROWS[path]
    (table, key), found = path.split("."), []
    gate = stored(driven="rf" in (table, key))
    gate = gate if gate.rf else replace(gate, sequence=sf.with_phases(SEQUENCE, "xy8"))
    for value in values:
        (lab := tmp_path / "lab.toml").write_text(tomli_w.dumps({table: {key: value}}))
        try:
            # Only a nucleus that has been initialised shows how long a reset takes.
            kind = {"kind": "bell"} if key == "reset_time" else {"kind": "repeat", "repeats": [1]}
            built = sf.experiment(register=gate.register, gate=gate, setup=lab, **kind)
            notes = built.notes, sf.export(built, tmp_path / "out", to=to).notes
            found.append((notes, built.probability.round(6).tolist()))
        except sf.InputError:
            found.append(None)
    assert found[0] != found[1]


@cache
def predicted(name, register, pulse):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values = np.array(PREDICTIONS[name](register, pulse))
    return values, [str(each.message) for each in caught if "leaves out" in str(each.message)]


@pytest.mark.parametrize("path", ROWS)
def test_a_key_is_counted_or_named(path):
    without, with_it, matters, effect = ROWS[path]
    before, after = stated(without), stated(with_it)
    assert effect is None or effect in reduce(after[0], SetupInUse(after[1])).effects
    for name in sorted(matters):
        (old, _), (new, left_out) = predicted(name, *before), predicted(name, *after)
        is_counted = abs(new - old).max() > 1e-6
        is_named = effect is not None and any(effect.name in each for each in left_out)
        assert is_counted != is_named, name
