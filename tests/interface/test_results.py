"""Every result has a picture, a short repr, and in a notebook a table in which text stays text."""

import io
import json
import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from html.parser import HTMLParser
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from matplotlib.figure import Figure
from plotly import graph_objects

import spinfilter as sf
from spinfilter.interface import progress

NAME = "<i>$a_$"
ONE = sf.Register("403 G", spins=[sf.Spin(NAME, "36 kHz", "27 kHz")])
ECHO = sf.cpmg(32, "5 us")
QUICK = {"family": "cpmg", "max_duration": "100 us"}


def trace():
    signal = sf.spectrum(ONE, pulses=32, half_spacing="0.4us:4us:300")
    return sf.Trace(signal.axis, signal, pulses=32, name=NAME)


def noise_fit():
    times = np.linspace(5e-6, 400e-6, 30)
    echo = sf.Trace(times, np.exp(-2 * times / 300e-6), np.full(30, 0.01), pulses=1)
    return sf.fit_noise([echo], kinds=["white"])


def survey():
    quick = {"concentration": "0.1%", "max_pulses": 8, "max_duration": "40us", "seed": 0}
    with TemporaryDirectory() as folder, ThreadPoolExecutor(1) as executor:
        return sf.run_survey(f"{folder}/s.csv", field="400G", centres=1, executor=executor, **quick)


# How each result is made, and words that its picture must hold.
RESULTS = {
    "register": (lambda: ONE, "a_par (kHz)"),
    "no spins": (lambda: sf.Register("403 G"), "0 spins"),
    "sequence": (lambda: sf.cpmg(1_000_000, "1us"), "the first 2,000"),
    "ramsey": (lambda: sf.ramsey("1us"), "0 π pulses"),
    "trace": (trace, "32 pulses"),
    "spectrum": (lambda: sf.spectrum(ONE, pulses=32, spacing="9us:11us:200"), "half spacing"),
    "counts": (lambda: sf.spectrum(ONE, pulses="0:96:8", half_spacing="5us"), "pulses"),
    "scales": (lambda: sf.spectrum(ONE, ECHO, scale=np.linspace(1.01, 0.99, 99)), "duration"),
    "gate": (lambda: sf.as_gate(ONE, NAME, ECHO), "Error budget"),
    "drift": (lambda: sf.field_drift(ONE, made("gate")), "shift of the field"),
    "resonances": (lambda: sf.resonances(ONE, NAME, max_duration="200us"), "The best is order"),
    "all": (lambda: sf.design_all(ONE, **QUICK), "target"),
    "tradeoff": (lambda: sf.tradeoff(ONE, NAME, durations="50us:90us:2", **QUICK), "longest"),
    "slices": (lambda: sf.sliced_evolution(ONE, NAME, ECHO), "end of the slice"),
    "fit": (lambda: sf.fit(made("trace"), field="403 G"), "residual"),
    "noise": (noise_fit, "fitted spectrum"),
    "plan": (lambda: sf.plan(ONE, NAME, max_pulses=32), "Plan for"),
    "survey": (survey, "usable qubits"),
    "program": (lambda: sf.Program.from_sequence(ECHO), "π pulses"),
    "composed": (lambda: sf.compose(ONE, [sf.Microwave("90deg"), made("gate")]), "rotations"),
    "experiment": (lambda: sf.experiment("stretch", ONE, made("gate")), "stretch on"),
    "update": (lambda: sf.update({made("experiment"): made("experiment").probability}), "Update"),
}


@cache
def made(name):
    with warnings.catch_warnings(action="ignore", category=sf.SpinfilterWarning):
        return RESULTS[name][0]()


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text")))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_has_a_picture_and_a_page(name):
    figure = sf.plot(made(name))
    assert isinstance(figure, Figure) and RESULTS[name][1] in words(figure)
    # Plotly's own classes refuse any key or value that its script would not understand.
    values = re.search(r'id="chart">(.*?)</script>', sf.page(made(name)).html)[1]
    figures = [graph_objects.Figure(each) for each in json.loads(values)["figures"] if each]
    assert figures and NAME not in values


@pytest.mark.parametrize("name", [n for n in RESULTS if n not in ("spectrum", "counts", "scales")])
def test_a_result_is_short_and_has_a_table(name):
    assert len(repr(made(name))) < 400
    tags = Page(made(name)._repr_html_()).tags
    assert "table" in tags and "i" not in tags


def test_tables_and_pictures_show_names_as_they_are():
    assert NAME in Page(ONE._repr_html_()).text and "$a_$" not in ONE._repr_html_()
    assert sf.plot(ONE)._repr_png_().startswith(b"\x89PNG")


def test_a_spectrum_is_drawn_on_its_axis_with_the_dip_named():
    (axes,) = (figure := sf.plot(made("spectrum"))).axes
    x, y = axes.lines[0].get_data()
    assert x == pytest.approx(made("spectrum").axis / 2e-6) and (y == made("spectrum")).all()
    assert NAME.replace("$", r"\$") in words(figure)


def test_a_table_is_a_tuple_with_a_line_for_each_row():
    rows = made("tradeoff")
    assert isinstance(rows, tuple) and pickle.loads(pickle.dumps(rows)) == rows
    _, *lines = repr(rows).splitlines()
    scores = [float(line.split()[4]) for line in lines]
    assert scores == pytest.approx([row.best.score for row in rows], abs=1e-5) and max(scores) < 1
    assert len(repr(list(rows))) < 400 and "longest" in words(sf.plot(list(rows)))


def test_an_interval_shows_its_ends():
    gate = replace(made("gate"), score_interval=(0.97, 0.995))
    assert "score_interval 0.97000 to 0.99500" in repr(gate)
    assert "0.97000 to 0.99500" in Page(gate._repr_html_()).text


def test_a_large_register_is_cut_short():
    register = sf.Register(0.04, spins=[sf.Spin(f"C{n}", n, 1) for n in range(1000)])
    assert len(repr(register)) < 100 and "940 more" in register._repr_html_()


def test_a_small_value_reads_back_from_its_repr():
    for value in (sf.Spin("C", 1.0, 2.0, t2_star=0.01), sf.Pulse(4e-8, shape="hermite")):
        assert eval(repr(value), {"Spin": sf.Spin, "Pulse": sf.Pulse}) == value


def test_files_are_drawn_as_what_they_hold(tmp_path, delft_file):
    sf.save_gate(made("gate"), tmp_path / "gate.json")
    assert "27 spins" in words(sf.plot(delft_file))
    drifted = sf.Register("404 G", spins=ONE.spins)
    fidelity = sf.evaluate(drifted, made("gate")).fidelity
    assert f"fidelity {fidelity:.5f}" in words(sf.plot(str(tmp_path / "gate.json"), drifted))
    Path(table := tmp_path / "t.csv").write_text("half spacing (us),signal\n1,0.5\n2,0.7\n3,0.6\n")
    assert "t.csv" in words(sf.plot(table))


@pytest.mark.parametrize(
    ("value", "message"),
    [(np.ones(3), "no axis"), ((), "empty"), (3, "no picture of the type int")],
)
def test_what_cannot_be_drawn_is_refused(value, message):
    with pytest.raises(sf.InputError, match=message):
        sf.plot(value)


def test_a_figure_can_be_shown(monkeypatch):
    from matplotlib import pyplot

    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    pyplot.switch_backend("agg")
    (figure := sf.plot(ECHO)).show()
    pyplot.close(figure)
    assert shown == [figure]


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_and_never_in_a_pipe(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_QUIET", 0)
    sf.design_all(ONE, **QUICK)
    assert ("design_all" in stream.getvalue()) == is_terminal
    before, steps = stream.getvalue(), []
    sf.design_all(ONE, progress=lambda *step: steps.append(step), **QUICK)
    assert steps == [(1, 1)] and stream.getvalue() == before
