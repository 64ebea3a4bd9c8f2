"""What the figures claim is what the library's own functions give."""

import pickle
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spinfilter as sf
from spinfilter.plots import interactive
from spinfilter.plots.chart import Axis, Boxes, Chart, Curve, broken, single, thinned
from spinfilter.plots.circuit import forecast_chart
from spinfilter.plots.couplings import ellipse
from spinfilter.plots.fit import fit_chart
from spinfilter.plots.gate import gate_chart
from spinfilter.plots.picture import picture

pytestmark = pytest.mark.filterwarnings("ignore::spinfilter.SpinfilterWarning")

A, B = sf.Spin("A", "36 kHz", "27 kHz", rf_azimuth=0.0), sf.Spin("B", "20 kHz", "35 kHz")
PAIR = sf.Register("403 G", spins=[A, B])
PULSE = sf.Pulse("60 ns", amplitude_error=0.01)
BELL = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; creg c[2]; h q[0]; measure q[0] -> c[0];'
BELL += " h q[0]; cx q[0], q[1]; measure q[1] -> c[1];"


def panel(chart, title):
    """The marks of the panel with this title, and the names along its vertical axis."""
    stacks = [stack for row in chart.rows for stack in row]
    (found,) = (each for stack in stacks for each in stack.panels if each.title.startswith(title))
    return found.marks, found.y.ticks


def bars(chart, title):
    marks, names = panel(chart, title)
    corners = np.concatenate([mark.corners for mark in marks if isinstance(mark, Boxes)])
    return {names[round(box[:, 1].mean())]: box[:, 0].max() for box in corners}


def curves(chart, title):
    return [mark for mark in panel(chart, title)[0] if isinstance(mark, Curve)]


def chart_of(gate):
    return gate_chart(PAIR, gate, sf.field_drift(PAIR, gate))


def test_a_gates_bars_are_named_and_add_up_to_its_error():
    gate = sf.as_gate(PAIR, "A", sf.cpmg(32, "5 us"), pulse=PULSE)
    budget = bars(chart := chart_of(gate), "Error budget")
    assert sum(budget.values()) == pytest.approx(1 - gate.score, abs=1e-9)
    assert budget["crosstalk: B"] == pytest.approx(gate.budget.lines["crosstalk"])
    assert bars(chart, "Flips") == pytest.approx({"B": budget["flips of kept spins"]})


def test_spins_whose_names_differ_only_in_brackets_keep_them():
    register = replace(PAIR, spins=[A, replace(B, name="C (1)"), sf.Spin("C (2)", 5e4, 2e4)])
    gate = sf.as_gate(register, "A", sf.cpmg(32, "5 us"))
    chart = gate_chart(register, gate, sf.field_drift(register, gate))
    assert bars(chart, "Flips").keys() == {"C (1)", "C (2)"}


def test_a_gates_drifts_are_its_scores_after_them():
    quick = {"effort": 0.01, "max_pulses": 8, "max_duration": "400us"}
    gate = sf.design(PAIR, "A", family="ddrf", max_rabi="5 kHz", pulse=PULSE, **quick)
    chart = chart_of(gate)
    (field,), (pulses, radio) = curves(chart, "Drift of the f"), curves(chart, "Drift of the a")
    for at in (0, -1):
        moved = replace(PAIR, field=PAIR.field + field.x[at] * 1e-7)
        lost = gate.score - sf.evaluate(moved, gate).score
        assert gate.score - field.y[at] == pytest.approx(lost, rel=0.02) and lost > 0.01
        pulse = replace(PULSE, amplitude_error=0.01 + pulses.x[at] / 100)
        assert pulses.y[at] == pytest.approx(sf.evaluate(PAIR, gate, pulse=pulse).score, abs=1e-6)
        rf = [replace(each, rabi=each.rabi * (1 + radio.x[at] / 100)) for each in gate.rf]
        assert radio.y[at] == pytest.approx(sf.evaluate(PAIR, replace(gate, rf=rf)).score, abs=1e-6)
    assert min(np.ptp(pulses.y), np.ptp(radio.y)) > 1e-3


def test_a_gate_that_the_control_cannot_see_has_no_signal_and_says_why():
    gate = sf.as_gate(PAIR, "A", sf.cpmg(8, "4.4 us"), conditional=False)
    (section,) = chart_of(gate).sections()
    assert section.heading == "The signal to expect" and "unconditional" in section.text


def test_a_circuits_drifts_are_of_the_centre_and_the_shots_that_were_asked_for():
    program = sf.compile(PAIR, BELL, qubits="e,A", pulse=PULSE, effort=0.002, max_duration="200us")
    truth, asked = replace(PAIR, field=403.1e-4), {"postselect": {0: 1}, "samples": 4, "seed": 3}
    chart = forecast_chart(found := sf.forecast(program, truth, **asked))
    (field,), (pulses,) = curves(chart, "Drift of the f"), curves(chart, "Drift of the a")
    assert field.y[2] == pulses.y[2] == found.state_fidelity
    moved = replace(truth, field=truth.field + field.x[-1] * 1e-7)
    assert field.y[-1] == pytest.approx(sf.forecast(program, moved, **asked).state_fidelity)
    assert max(field.y[-1], pulses.y[-1]) < found.state_fidelity - 1e-3
    flips = sum(span.gate.flips["B"] for span in program.timeline if span.gate)
    assert bars(chart, "Flips") == pytest.approx({"B": flips}, rel=2 * flips)


@pytest.mark.parametrize("pulse", [None, PULSE])
def test_a_circuit_on_the_electron_alone_has_no_drift_of_the_field(pulse):
    program = sf.compile(PAIR, "OPENQASM 2.0; qreg q[1];", qubits="e", pulse=pulse)
    titles = [axes.get_title("left") for axes in sf.plot(sf.forecast(program)).axes]
    assert [t for t in titles if "Drift" in t] == ["Drift of the amplitude"] * bool(pulse)


def test_a_stored_score_is_not_drawn_over_curves_that_contradict_it():
    gate = sf.as_gate(PAIR, "A", sf.cpmg(32, "5 us"))
    assert f"fidelity {gate.fidelity:.5f}" in sf.plot(replace(gate, fidelity=0.5)).get_suptitle()


def test_a_curve_stops_at_gaps_but_not_where_its_steps_grow_smoothly():
    x, y = broken(np.array([0, 1, 2, 3, 50, 51, 52.0]), np.ones(7))
    assert x[np.isnan(y)].tolist() == [3] and (np.diff(x) >= 0).all()
    assert len(broken(np.geomspace(1, 1e4, 30), np.ones(30))[0]) == 30


def test_an_ellipse_holds_95_per_cent_of_its_gaussian():
    spin = replace(A, a_par_error=100, a_perp_error=900, error_correlations=(0, 0, -0.8))
    covariance = np.array([[0.1**2, -0.8 * 0.09], [-0.8 * 0.09, 0.9**2]])
    offsets = ellipse(spin)[:, :-1].T - [36, 27]
    squares = np.einsum("pa,ab,pb->p", offsets, np.linalg.inv(covariance), offsets)
    assert squares == pytest.approx(np.full(len(squares), 5.991), abs=1e-3)


def test_each_spins_own_curve_follows_a_sweep_of_the_pulse_count():
    times, counts = np.linspace(1e-6, 7e-6, 500), np.arange(4, 100, 4)

    def swept(register):
        return np.array(sf.spectrum(register, pulses=counts, half_spacing=5e-6))

    scan = sf.Trace(times, sf.spectrum(PAIR, pulses=32, half_spacing=times), pulses=32)
    growth = sf.Trace(np.full(len(counts), 5e-6), swept(PAIR), pulse_counts=counts)
    fit = pickle.loads(pickle.dumps(sf.fit([scan, growth], field="403 G", known=PAIR)))
    own = {mark.only: mark.y for mark in fit_chart(fit).rows[1][0].panels[0].marks[:-1]}
    for spin in (A, B):
        assert own[spin.name] == pytest.approx(swept(replace(PAIR, spins=[spin])), abs=0.01)
    (advice,) = fit_chart(replace(fit, cause="the field is 50 G")).sections()[2:]
    assert not advice.command and "fit these data again" in advice.text


@pytest.mark.parametrize("ends", [(2e5, 9e5), (1.1e3, 4e4), (0.3, 45), (1e-3, 1e5), (990, 1010)])
@pytest.mark.parametrize("scale", ["log", "linear"])
def test_the_numbers_on_a_narrow_axis_do_not_collide(ends, scale):
    stack = single(Axis("x", ends, scale=scale), Axis(), [Curve(ends, (0, 1))])
    (figure := picture(Chart("", [[stack, stack]]))).draw_without_rendering()
    ticks = figure.axes[0].get_xticklabels(which="both")
    shown = [t for t in ticks if t.get_text() and ends[0] <= t.get_position()[0] <= ends[1]]
    boxes = [label.get_window_extent().padded(2) for label in shown]
    assert len(boxes) > 1 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_map_with_one_far_spin_shows_the_near_ones_too():
    figure = sf.plot(Path(__file__).parents[2] / "examples" / "delft27_lab.toml")
    assert {"N", "C5", "C18"} <= {text.get_text() for text in figure.axes[0].texts}
    assert figure.axes[0].get_window_extent().width > 0.8 * figure.bbox.width


@given(st.lists(st.floats(-9, 9), min_size=1, max_size=300), st.integers(2, 50))
def test_thinning_keeps_the_extremes_in_order(values, most):
    x, y = thinned(np.arange(len(values)), np.array(values), most)
    assert len(x) <= most + 2 and (np.diff(x) >= 0).all() and y.tolist() == [values[k] for k in x]
    assert (y.min(), y.max()) == (min(values), max(values))


def test_a_page_says_when_it_holds_only_some_points(monkeypatch):
    trace = sf.Trace(np.linspace(1e-6, 2e-6, 101), np.ones(101))
    assert "holds only the lowest" not in sf.page(trace).html
    monkeypatch.setattr(interactive, "MOST_POINTS", 100)
    assert "holds only the lowest" in sf.page(trace).html


def test_a_page_replaces_only_a_page_and_is_refused_at_once_without_plotly(cli, monkeypatch):
    sf.save_register(PAIR, "pair.toml")
    plan = "plan", "pair.toml", "--target", "A", "--max-pulses", 16, "--plot"
    assert cli(*plan, "plan.html").status == cli(*plan, "plan.html").status == 0
    Path("book.html").write_text(book := "<!doctype html><p>My lab book")
    refused = cli(*plan, "book.html")
    assert "which a page must not replace" in refused.error and not refused.out
    assert Path("book.html").read_text() == book
    with pytest.raises(sf.InputError, match=r"name it \*\.html"):
        sf.page(PAIR).save("page.png")
    monkeypatch.setitem(sys.modules, "plotly", None)
    refused = cli(*plan, "new.html")
    assert "new.html: a page needs Plotly" in refused.error and not refused.out
