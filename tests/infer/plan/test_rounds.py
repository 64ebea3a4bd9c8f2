"""Rounds of measuring: their plans, their files, and the loop that plays them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from table_replay import read_points

import spinfilter as sf
from spinfilter.files.round import split_rounds
from spinfilter.infer.plan import explore as loop
from spinfilter.infer.plan import next_round
from spinfilter.infer.spins.planned import is_blank, known_before
from spinfilter.model.round import REFERENCE, as_traces

pytestmark = pytest.mark.filterwarnings("ignore::spinfilter.SpinfilterWarning")

LAB = sf.Setup(readout=sf.Readout(laser="2 us", dark="1 us", photons=[0.03, 0.021]))
TRUTH = sf.Register("403 G", spins=[sf.Spin("A", 90e3, 60e3), sf.Spin("B", -55e3, 40e3)])
STORED = Path(__file__).parents[2] / "files" / "format_1" / "round.json"
SEEN = sf.Unseen("3 kHz", "220 kHz")


@pytest.fixture(autouse=True)
def few_candidates(monkeypatch):
    monkeypatch.setattr(next_round, "_CANDIDATES", 400)


def on_dips(planned, register, name):
    """The share of a round's points at which that spin alone lowers L by a tenth."""
    alone = register.only([name])
    points = [each for each in planned.sequences if each.pulses != REFERENCE]
    return np.mean([sf.coherence(alone, each) < 0.9 for each in points])


def test_a_first_scan_keeps_its_budget_its_limits_and_its_grid():
    lab = replace(LAB, pulse="32 ns", device="opx")
    limits = {"max_duration": "400 us", "max_pulses": 64, "points": 100}
    planned = sf.plan_round(field="403 G", setup=lab, budget="20 min", **limits)
    spent = planned.shots * sum(each.duration + 3e-6 for each in planned.sequences)
    assert 1195 < spent <= 1200 and planned.lab_time == pytest.approx(spent)
    assert max(each.duration for each in planned.sequences) <= 400e-6
    assert planned.pulses.max() <= 64 and (planned.pulses != REFERENCE).sum() == 100
    ticks = np.concatenate([each.pulse_times for each in planned.sequences]) / 4e-9
    assert ticks == pytest.approx(ticks.round(), abs=1e-6)
    assert planned.worthwhile and 1 < planned.new_spins < 6


def test_a_round_aims_at_the_doubt_and_stops_when_there_is_none():
    errors = {"a_par_error": 100.0, "a_perp_error": 500.0}
    spins = [replace(spin, **errors) for spin in TRUTH.spins]
    sure = replace(TRUTH, spins=spins, unseen=SEEN)
    doubt = sf.Alternative(0.5, replaces=["B"])
    doubted = replace(
        sure, spins=[spins[0], replace(spins[1], doubtful=True)], alternatives=[doubt]
    )
    limits = {"setup": LAB, "budget": "2 min", "max_pulses": 32, "points": 60}
    aimed, idle = (sf.plan_round(each, **limits) for each in (doubted, sure))
    assert on_dips(aimed, TRUTH, "B") > 0.5 > 0.3 > on_dips(aimed, TRUTH, "A")
    assert aimed.worthwhile and aimed.new_spins == pytest.approx(0.5, abs=0.1)
    assert not idle.worthwhile and idle.new_spins < 0.1


def test_the_gain_for_a_gate_is_what_a_fit_then_gives():
    def fitted(*traces):
        found = sf.fit(traces, field="403 G", field_error=0, known=TRUTH, max_coupling=1e5)
        return replace(found.register, unseen=SEEN, alternatives=()), found.warnings

    times, played = np.arange(0.5e-6, 4e-6, 1e-8), {"pulses": 16, "setup": LAB}
    signal = sf.spectrum(TRUTH, half_spacing=times, shots=20_000, **played)
    scan = sf.Trace(times, signal, pulses=16, quantity="coherence")
    register = fitted(scan)[0]
    limits = {"max_duration": "200 us", "max_pulses": 32, "points": 60}
    planned = sf.plan_round(register, setup=LAB, budget="20 min", target="B", **limits)
    now, then = planned.score
    assert planned.worthwhile and on_dips(planned, TRUTH, "B") > 0.7
    counts = sf.simulated_measure(TRUTH, setup=LAB)(planned.sequences, planned.shots)
    known, warnings = fitted(scan, planned.with_counts(counts))
    before, spin = (each.spins[each.index("B")] for each in (register, known))
    assert spin.a_perp_error < 0.6 * before.a_perp_error
    assert abs(spin.a_perp - 40e3) < 3 * spin.a_perp_error
    better = sf.design(known, "B", max_duration="200 us", effort=0.05).score
    assert then - now == pytest.approx(better - now, rel=0.5) and then > now
    alone = fitted(planned.with_counts(counts))[1]
    assert "earlier data" in alone[-1] and not any("earlier data" in each for each in warnings)


def test_alternating_wins_for_a_close_pair_and_not_for_a_weak_spin():
    pair = sf.load_register(Path(__file__).parents[3] / "examples" / "close_pair.toml")
    spins = [replace(spin, a_par_error=1.5e3, a_perp_error=1e3) for spin in pair.spins]
    noisy = replace(pair, spins=spins, unseen=SEEN)
    limits = {"setup": LAB, "budget": "2 min", "points": 100}
    assert sf.plan_round(noisy, **limits).c.any()
    weak = sf.Spin("C", 80e3, 6e3, a_par_error=500.0, a_perp_error=2e3)
    assert not sf.plan_round(replace(TRUTH, spins=[weak], unseen=SEEN), **limits).c.any()


def test_the_simulated_lab_has_the_mean_and_the_noise_of_photons():
    lab = sf.Setup(readout=sf.Readout(photons=[4.0, 1.0]))
    sequence = sf.alternating(4, 2, half_spacing="0.54 us")
    bright = (1 + float(sf.coherence(TRUTH, sequence))) / 2
    counts = sf.simulated_measure(TRUTH, setup=lab)([sequence] * 2000, 10) / 10
    assert 0.2 < bright < 0.9 and counts.mean() == pytest.approx(1 + 3 * bright, rel=0.015)
    assert 10 * counts.var() == pytest.approx(1 + 3 * bright + 9 * bright * (1 - bright), rel=0.1)


def test_a_spectrum_with_shots_scatters_as_its_photons_do():
    sweep = {"pulses": 8, "half_spacing": np.linspace(1e-6, 9e-6, 3000), "setup": LAB}
    exact, noisy = sf.spectrum(TRUTH, **sweep), sf.spectrum(TRUTH, shots=10_000, seed=3, **sweep)
    photons = 0.021 + 0.009 * (1 + exact) / 2
    pulls = (noisy - exact) * 0.0045 * 100 / photons**0.5
    assert abs(pulls.mean()) < 0.06 and pulls.std() == pytest.approx(1, abs=0.04)
    with pytest.raises(sf.InputError, match="photons"):
        sf.spectrum(TRUTH, pulses=8, half_spacing=1e-6, shots=10)


def test_references_take_out_the_brightness():
    stored = sf.load_round(STORED)
    photons = stored.shots * (0.0255 + 0.0045 * stored.coherence)
    for brightness in (1.0, 0.6):
        (trace,) = as_traces([stored.with_counts(brightness * photons)])
        expected = stored.coherence[stored.pulses != REFERENCE]
        assert np.sort(trace.signal) == pytest.approx(np.sort(expected), abs=1e-9)


def test_explore_keeps_to_its_budget_and_resumes_after_a_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "_LATER", 0.35)
    monkeypatch.setattr(loop, "_LONGEST_CALL", 250.0)
    monkeypatch.setattr(next_round, "_FIRST_POINTS", 400)
    simulated, spent = sf.simulated_measure(TRUTH, setup=LAB), []

    def measure(sequences, shots):
        if len(spent) == 1 and not failed:
            failed.append(True)
            raise TimeoutError("the counter does not answer")
        spent.append(shots * sum(each.duration + 3e-6 for each in sequences))
        return list(simulated(sequences, shots))

    failed = []
    given = {"setup": LAB, "budget": "15 min", "folder": tmp_path / "run", "max_pulses": 32}
    with pytest.raises(TimeoutError) as caught:
        sf.explore(measure, field="403 G", **given)
    assert "folder=" in caught.value.__notes__[0]
    assert sf.load_round(tmp_path / "run" / "round-0001.json").lab_time == pytest.approx(spent[0])
    found = sf.explore(measure, field="403 G", **given)
    assert 840 < sum(spent) <= 900 and max(spent) <= 250
    sure = sorted((spin.a_par, spin.a_perp) for spin in found.spins if spin.confident)
    assert np.array(sure) == pytest.approx(np.array([(-55e3, 40e3), (90e3, 60e3)]), abs=7e3)
    assert sf.load_register(tmp_path / "run" / "register.toml").names == found.register.names
    with pytest.raises(sf.InputError, match="another field"):
        sf.explore(measure, field="500 G", **given)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda counts: counts[:-1], "60 sequences need one count each, but the result has 59"),
        (lambda counts: None, "but the result is None"),
        (lambda counts: [counts], r"has the shape \(1, 60\)"),
        (lambda counts: [*counts[:-1], -1], "count 60 of 60 is negative"),
        (lambda counts: [None, *counts[1:]], "count 1 of 60 is missing"),
        (lambda counts: [np.nan, *counts[1:]], "count 1 of 60 is missing"),
        (lambda counts: "many", "must be numbers"),
        (lambda counts: [0] * 60, "0 at every reference"),
        (lambda counts: [300] * 60, "the same at every point"),
    ],
)
def test_bad_counts_get_one_message(spoil, message, tmp_path, monkeypatch):
    stored = sf.load_round(STORED)
    monkeypatch.setattr(loop, "plan_round", lambda *_, **__: replace(stored, counts=None))
    counts = stored.counts.tolist()
    with pytest.raises(sf.InputError, match=f"the result of measure: .*{message}"):
        sf.explore(lambda *_: spoil(counts), field="403 G", setup=LAB, budget=60, folder=tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_stored_round_opens_whole_and_is_never_replaced(tmp_path):
    stored, path = sf.load_round(STORED), tmp_path / "round.json"
    sf.save_round(replace(stored, counts=None), path)
    sf.save_round(stored, path)
    now, then = (json.loads(each.read_text(encoding="utf-8")) for each in (path, STORED))
    assert now.keys() >= then.keys() and len(stored.sequences) == 60
    assert all(now[key] == then[key] for key in ("shots", "counts", "pulses", "half_spacing"))
    for other in (replace(stored, counts=None), replace(stored, shots=7)):
        with pytest.raises(sf.InputError, match="holds another round"):
            sf.save_round(other, path)


@given(
    key=st.sampled_from(sorted(json.loads(STORED.read_text(encoding="utf-8")))),
    value=st.sampled_from([None, -1, 0, 2.5, "x", [], [0], [-3.0] * 60, [7] * 60, {}, {"a": 1}]),
)
def test_a_damaged_round_is_refused_or_plays(tmp_path_factory, key, value):
    path = tmp_path_factory.mktemp("damaged") / "round.json"
    path.write_text(json.dumps(json.loads(STORED.read_text(encoding="utf-8")) | {key: value}))
    try:
        found = sf.load_round(path)
    except sf.InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert len(found.sequences) == 60 and found.lab_time > 0


def test_the_commands_go_round_with_no_flags_to_retype(cli):
    Path("lab.toml").write_text('[pulse]\nwidth = "4 ns"\n[readout]\nphotons = [0.03, 0.021]\n')
    options = "--setup", "lab.toml", "--budget", "1h", "--max-pulses", 16, "--points", 300
    first = cli("plan", "--field", "403G", *options, "--to", "table", "-o", "one.csv")
    assert first.status == 0 and "spinfilter fit one.json COUNTS" in first.out
    planned, points = sf.load_round("one.json"), read_points("one.csv")
    played = [len(rows) - 2 for rows in points]
    assert played == planned.pulses.tolist() and f"Averages: {planned.shots}" in first.out
    counts = sf.simulated_measure(TRUTH, setup=LAB)(planned.sequences, planned.shots)
    np.savetxt("one.txt", counts, fmt="%d")
    np.savetxt("short.txt", np.column_stack([np.arange(449), counts[:-1]]), fmt="%d")
    assert (
        "short.txt: 450 sequences need one count each" in cli("fit", "one.json", "short.txt").error
    )
    assert "one.json: has no counts" in cli("fit", "one.json").error
    found = cli("fit", "one.json", "one.txt", "--max-coupling", "200kHz", "-o", "c.toml", "--json")
    assert sorted(round(s["a_perp"], -4) for s in found.json["spins"]) == [40e3, 60e3]
    again = "plan", "c.toml", "one.json", "one.txt", *options, "--to", "table", "-o"
    before = Path("one.csv").read_bytes()
    assert "one.json: is also an input" in cli(*again, "one.csv").error
    assert Path("one.csv").read_bytes() == before
    assert (
        cli(*again, "two.csv", "--json", "--plot", "two.png").json["new_spins"] < planned.new_spins
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--field 403G", "give --budget"),
        ("--budget 1h", "give either a register, or --field"),
        ("--field 403G --budget 1h", "photons in a shot are not stated"),
        ("--field 403G --budget 1h --to qua", "--to needs -o"),
        ("--field 403G --budget 1h --order 1", "do not go with --budget"),
    ],
)
def test_the_command_refuses_in_one_line(cli, arguments, message):
    assert message in cli("plan", *arguments.split()).error


def aimed_at_both():
    spins = [replace(spin, a_par_error=300.0, a_perp_error=5e3) for spin in TRUTH.spins]
    register = replace(TRUTH, spins=spins, unseen=SEEN)
    return sf.plan_round(register, setup=LAB, budget="20 min", max_pulses=16, points=60)


def counted(planned, centre, lab=LAB):
    return planned.with_counts(
        sf.simulated_measure(centre, setup=lab)(planned.sequences, planned.shots)
    )


def test_a_round_without_contrast_is_left_out():
    planned = aimed_at_both()
    good, dead = counted(planned, TRUTH), counted(planned, sf.Register("403 G"))
    found = sf.fit([good, dead], max_coupling=1e5)
    assert any("Round 2 of 2 shows none of the dips" in each for each in found.warnings)
    assert found.spins == sf.fit(good, max_coupling=1e5).spins


def test_rounds_of_two_fields_do_not_mix():
    stored = sf.load_round(STORED)
    other = replace(stored, register=replace(stored.register, field=0.03))
    with pytest.raises(sf.InputError, match="fields of 300 G and 403 G"):
        sf.fit([stored, other])


def test_a_fit_holds_the_spins_that_a_round_took_as_settled_and_takes_corrected_photons():
    planned = sf.plan_round(TRUTH, setup=LAB, budget="1 h", max_pulses=16, points=60)
    swapped = sf.Setup(readout=replace(LAB.readout, photons=[0.021, 0.03]))
    found = sf.fit(counted(planned, TRUTH, swapped), setup=swapped, max_coupling=1e5)
    assert [(spin.name, spin.verdict) for spin in found.spins] == [("A", "held"), ("B", "held")]
    assert found.traces[0].contrast == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "layout", ["{count}", "{point},{count}", "{point},{count},7", "{count},7"], ids=str
)
def test_counts_are_read_as_labs_save_them(layout, tmp_path):
    stored = sf.load_round(STORED)
    heading = layout.format(point="point", count="counts").replace("7", "error")
    rows = [layout.format(point=at, count=count) for at, count in enumerate(stored.counts)]
    rows = rows[::-1] if "point" in layout else rows
    (tmp_path / "counts.csv").write_text("\n".join([heading, *rows]))
    (found,), _ = split_rounds([replace(stored, counts=None), tmp_path / "counts.csv"])
    assert found.counts.tolist() == stored.counts.tolist()


def test_a_short_round_that_refutes_a_false_spin_is_kept():
    false = sf.Spin("false", 90e3, 60e3, a_par_error=300.0, a_perp_error=15e3)
    register = replace(TRUTH, spins=[false], unseen=SEEN)
    planned = sf.plan_round(register, setup=LAB, budget="1 min", max_pulses=16, points=60)
    assert not is_blank(counted(planned, TRUTH.only(["B"])))


def test_a_first_round_is_short_enough_to_show_strong_spins_through_each_other():
    couplings = [(0, 620e3), (155e3, 219e3), (115e3, 39e3), (46e3, 65e3), (-10e3, 37e3)]
    spins = [sf.Spin(f"C{at}", *each) for at, each in enumerate(couplings)]
    truth = sf.Register("540 G", spins=spins, bath=sf.Bath("70 kHz", "8 kHz"))
    planned = sf.plan_round(field="541 G", setup=LAB, budget="5 min", max_pulses=32, points=400)
    counts = sf.simulated_measure(truth, setup=LAB)(planned.sequences, planned.shots)
    sure = [(s.a_par, s.a_perp) for s in sf.fit(planned.with_counts(counts)).spins if s.confident]
    apart = np.linalg.norm(np.array(sure)[:, None] - couplings, axis=-1)
    right = apart < 0.15 * np.linalg.norm(couplings, axis=1)
    assert right.any(axis=1).all() and right.any(axis=0)[:2].all()


def test_a_tilt_that_an_earlier_round_gave_is_not_taken_as_known():
    first = sf.load_round(STORED)
    own, usual = (
        sf.Spin("N", "-2.16 MHz", 0, isotope="14N"),
        sf.Electron(spin=1, zero_field_splitting="2.87 GHz"),
    )
    tilted = replace(TRUTH, spins=[*TRUTH.spins, own], electron=usual, field_tilt=0.1)
    later = replace(first, register=tilted)
    known = known_before([first, later])
    assert (known.electron, known.field_tilt, known.names) == (None, 0, TRUTH.names)
    assert known_before([later, later]) == tilted


@pytest.mark.parametrize("seed", [15, 20, 27])
def test_faint_nuclei_that_imitate_a_spin_give_no_confident_one(seed, monkeypatch):
    monkeypatch.undo()  # These centres mislead with the points that the full planner picks.
    truth = sf.random_register("500 G", seed=seed, radius=1.5e-9)
    truth = replace(truth, spins=[replace(spin, position=None) for spin in truth.spins])
    planned = sf.plan_round(field="500 G", setup=LAB, budget="1 min", max_pulses=32, points=300)
    counts = sf.simulated_measure(truth, setup=LAB)(planned.sequences, planned.shots)
    found = sf.fit(planned.with_counts(counts))

    def is_true(spin):
        frequency = found.register.dressed(spin.name).frequency
        return any(
            abs(truth.dressed(true.name).frequency - frequency) < 1e3 + 0.01 * spin.a_perp
            and abs(spin.a_perp - true.a_perp) < 0.3 * true.a_perp
            for true in truth.spins
        )

    false = [spin for spin in found.spins if not is_true(spin)]
    assert false and not any(spin.confident for spin in false)


def test_a_first_round_takes_a_field_of_either_sign(cli):
    Path("lab.toml").write_text('[pulse]\nwidth = "4 ns"\n[readout]\nphotons = [0.03, 0.021]\n')
    options = "--setup", "lab.toml", "--budget", "1min", "--max-pulses", 16, "--points", 50
    assert cli("plan", "--field=-403G", *options, "--to", "table", "-o", "one.csv").status == 0
    assert sf.load_round("one.json").register.field == pytest.approx(-0.0403)


def test_inspect_sends_a_round_to_fit(cli):
    assert "round.json: is a round; give it to spinfilter fit" in cli("inspect", STORED).error
