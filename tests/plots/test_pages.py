"""Pages in a real browser: they draw offline, zoom, choose, and keep a user's names as text."""

import os
import re
import shlex
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from outside import need, outside

import spinfilter as sf

pytestmark = pytest.mark.filterwarnings("ignore::spinfilter.SpinfilterWarning")

EXAMPLES = Path(__file__).parents[2] / "examples"
# A name with all that HTML, a script element, Plotly's templates and MathJax give a meaning.
NAME = "</script><b>$%{x}&lt;$"
SPINS = sf.Spin(NAME, "36 kHz", "27 kHz"), sf.Spin("<i>B", "-60 kHz", "30 kHz")
CENTRE = sf.Register("403 G", spins=SPINS)
TIMES = np.linspace(1e-6, 11e-6, 50_000)
# Without these, Chromium itself asks for updates.
QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update"
FIRST = "document.querySelector('.js-plotly-plot')"


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("SPINFILTER_BROWSER") or shutil.which("chromium")
    with need("playwright.sync_api").sync_playwright() as playwright:
        program = path or outside("SPINFILTER_BROWSER")
        yield playwright.chromium.launch(executable_path=program, args=QUIET.split())


@contextmanager
def opened(browser, path, frame=False):
    """The page once it is drawn. It must not have complained, or asked for anything."""
    tab, said, asked = browser.new_page(offline=True), [], []
    tab.on("console", lambda message: said.append(message.text))
    tab.on("pageerror", lambda error: said.append(str(error)))
    tab.on("request", lambda request: asked.append(request.url))
    tab.goto(address := Path(path).resolve().as_uri())
    shown = tab.frames[1] if frame else tab
    shown.wait_for_selector("body.drawn")
    yield shown
    assert said == [] and asked == [address]
    tab.close()


def drawn_words(tab):
    return tab.locator(".js-plotly-plot text").all_text_contents()


def traces(tab):
    """What the first figure has now: each trace's colour, mode, and points."""
    each = "t => [t.line?.color, t.mode, Array.from(t.x), Array.from(t.y)]"
    return tab.evaluate(f"{FIRST}.data.map({each})")


@pytest.fixture(scope="module")
def long_fit(tmp_path_factory):
    signal = np.array(sf.spectrum(CENTRE, pulses=16, half_spacing=TIMES))
    signal += np.random.default_rng(0).normal(0, 0.02, len(TIMES))
    signal[30_001] = 1.3
    trace = sf.Trace(TIMES, signal, pulses=16, name=NAME)
    fit = sf.fit(trace, field="403 G", known=CENTRE, max_coupling="100 kHz")
    sf.page(fit).save(path := tmp_path_factory.mktemp("page") / "fit.html")
    return fit, path


def test_a_long_fit_stays_light_and_zooms_to_every_point(browser, long_fit):
    fit, path = long_fit
    with opened(browser, path) as tab:
        data, *_ = whole = traces(tab)
        assert max(len(x) for _, _, x, _ in whole) < 2500 and max(data[3]) == pytest.approx(1.3)
        assert tab.locator(".js-plotly-plot *").count() < 3000

        # The drag is on the residual, and the data follow.
        box = tab.locator(".nsewdrag[data-subplot='xy2']").bounding_box()
        y = box["y"] + box["height"] / 2
        tab.mouse.move(box["x"] + 0.50 * box["width"], y)
        tab.mouse.down()
        tab.mouse.move(box["x"] + 0.53 * box["width"], y, steps=3)
        tab.mouse.up()
        tab.wait_for_function(f"{FIRST}.data[0].mode === 'markers'")
        data, model, _, residual = traces(tab)
        assert data[2] == model[2] == residual[2]
        assert (data[2][0], data[2][-1]) == pytest.approx((6.0, 6.3), abs=0.02)
        inside = slice(start := abs(TIMES * 1e6 - data[2][0]).argmin(), start + len(data[2]))
        (fitted,) = fit.traces
        assert data[3] == pytest.approx(fitted.trace.signal[inside], abs=1e-6)
        assert residual[3] == pytest.approx((fitted.trace.signal - fitted.model)[inside], abs=1e-6)

        tab.wait_for_timeout(400)  # Or the drag counts as the first click.
        tab.mouse.dblclick(box["x"] + box["width"] / 2, y, delay=30)
        tab.wait_for_function(f"{FIRST}.data[0].mode === 'lines'")
        assert traces(tab) == whole


def test_choosing_a_spin_shows_its_own_dips_and_names_stay_text(browser, long_fit):
    def shows(spin):
        tab.wait_for_function(f"{FIRST}.data.some(t => t.meta.only === {spin.name!r})")
        ((_, _, x, y),) = (each for each in traces(tab) if each[0] == "#E69F00")
        alone = sf.Register("403 G", spins=[spin])
        expected = sf.spectrum(alone, pulses=16, half_spacing=np.array(x) * 1e-6)
        assert y == pytest.approx(np.array(expected), abs=0.02) and min(y) < 0.7

    with opened(browser, long_fit[1]) as tab:
        tab.get_by_role("button", name=NAME).click()
        shows(SPINS[0])
        assert tab.locator("tr.chosen td").first.inner_text() == NAME

        dots = tab.locator(".js-plotly-plot").nth(1).locator(".trace:has(.point)").nth(1)
        dots.scroll_into_view_if_needed()
        for place, spin in ((1, SPINS[0]), (0, SPINS[1])):
            box = dots.locator(".point").nth(place).bounding_box()
            tab.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
            tab.locator(".hovertext", has_text=f"{spin.name}: ").wait_for()
        tab.mouse.down()
        tab.mouse.up()
        shows(SPINS[1])

        words = drawn_words(tab)
        assert "<i>B" in words and any(word.startswith(f"{NAME}: rms") for word in words)
        assert tab.locator("b, i, .js-plotly-plot tspan[style*='italic']").count() == 0


COMMANDS = {
    "fit examples/first.json examples/first.txt --setup examples/cold_lab.toml -o new.toml": (
        "residual",
        "a_par (kHz)",
    ),
    "design centre.toml --target <i>B --setup examples/lab.toml --family cpmg --max-pulses 32": (
        "Error budget",
        "Flips of other spins",
        "Drift of the field",
        "Drift of the amplitude",
        "number of gates",
        f"{NAME[:7]}…{NAME[-4:]}",
    ),
    "compile centre.toml examples/ghz.qasm --setup examples/lab.toml --effort 0.002 --samples 2"
    " --max-duration 100us": ("Error budget, estimated", "state fidelity", "111", "<i>B"),
    "plan centre.toml --target <i>B --max-pulses 32": ("coherence L", "<i>B"),
}


@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: line.split()[0])
def test_a_commands_page_has_its_figures_and_says_what_made_it(browser, cli, line):
    shutil.copytree(EXAMPLES, "examples")
    sf.save_register(CENTRE, "centre.toml")
    run = cli(*(words := [*line.split(), "--plot", "a page.html"]))
    assert run.status == 0, run.err
    with opened(browser, "a page.html") as tab:
        assert set(COMMANDS[line]) <= set(drawn_words(tab))
        *advised, own = tab.locator("pre").all_inner_texts()
        assert shlex.split(own) == ["spinfilter", *words]
        footer = tab.locator("footer").inner_text()
        assert sf.__version__ in footer and re.search(rf"{words[1]}\s+[0-9a-f]{{64}}", footer)
        warned = [text.removeprefix("W") for text in tab.locator(".warning").all_inner_texts()]
        assert warned == re.findall(r"^w(arning: .*)", run.err, re.MULTILINE)
    if words[0] == "fit":
        assert len(advised) == 2 and "new.toml examples/first.json examples/first.txt" in advised[0]
        for command in advised:
            quick = ["--points", 40, "--max-pulses", 32] if " plan " in command else []
            assert cli(*shlex.split(command)[1:], *quick).status == 0
        assert Path("round1.json").exists() and Path("sweep1.csv").exists()


def test_a_page_shows_inside_a_notebooks_output(browser, tmp_path):
    cell = f"<!DOCTYPE html><meta charset='utf-8'>{sf.page(CENTRE)._repr_html_()}"
    (tmp_path / "notebook.html").write_text(cell, encoding="utf-8")
    with opened(browser, tmp_path / "notebook.html", frame=True) as frame:
        assert "<i>B" in drawn_words(frame)
        assert frame.evaluate("document.body.scrollHeight <= innerHeight")
