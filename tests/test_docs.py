"""The manual's examples run, its links lead somewhere, and its references are current."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import spinfilter as sf

ROOT = Path(__file__).parent.parent
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [
    page for page in PAGES if page != TUTORIAL and EXAMPLE.search(page.read_text(encoding="utf-8"))
]

pytestmark = pytest.mark.filterwarnings("ignore::spinfilter.SpinfilterWarning")


def run_examples(page, cli):
    """Returns what each command printed."""
    shutil.copytree(ROOT / "examples", "examples")
    names, printed = {}, []
    for language, code in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(code, names)
            continue
        if language == "toml":
            Path("register.toml").write_text(code, encoding="utf-8")
            code = "spinfilter show register.toml"
            if page.stem == "setup":
                assert sf.load_setup("register.toml").max_rabi == 5e3
                continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            run = cli(*arguments)
            assert (program, run.status) == ("spinfilter", 0), (line, run.err)
            printed.append(run.out)
    return printed


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, cli):
    run_examples(page, cli)


def test_the_tutorial_goes_as_it_says(cli):
    printed = run_examples(TUTORIAL, cli)
    check_both_fits(printed)
    check_the_circuit(printed)
    check_the_gate_and_its_drift(cli)


def check_both_fits(printed):
    truth = sf.load_register("examples/scan_centre.toml")
    for name in ("explored.toml", "centre.toml"):
        found = sf.load_register(name)
        assert found.names == ("C1", "C2", "C3", "C4")
        for spin, true in zip(found.spins, truth.spins, strict=True):
            assert spin.a_par == pytest.approx(true.a_par, abs=3 * spin.a_par_error)
            assert spin.a_perp == pytest.approx(true.a_perp, abs=3 * spin.a_perp_error)

    planned, stored = sf.load_round("first.json"), sf.load_round("examples/first.json")
    assert planned.lab_time == pytest.approx(120, rel=0.01)
    assert len(planned.sequences) == len(stored.sequences)
    first, second = (text for text in printed if "more confident spins" in text)
    assert "You can stop" not in first
    assert "You can stop" in second


def check_the_circuit(printed):
    predicted, exported = (text for text in printed if "State fidelity" in text)

    def number(label):
        return float(re.search(rf"^{label} +([\d.]+)", predicted, re.MULTILINE)[1])

    assert number("State fidelity:") > 0.998
    assert (number("000"), number("111")) == pytest.approx((0.4707, 0.4838), abs=0.003)
    assert number("readout errors") == pytest.approx(0.045, abs=0.001)
    assert number("uncertainty") < 0.005
    assert exported.startswith(predicted.rstrip())
    assert "def build_program" in Path("ghz.py").read_text(encoding="utf-8")


def check_the_gate_and_its_drift(cli):
    """The tutorial leaves the measuring and the retuning to experiments.md."""
    drifted = "examples/scan_centre_drifted.toml"
    assert sf.load_gate("gate.json").fidelity > 0.9995
    assert sf.evaluate(drifted, "gate.json").fidelity < 0.99

    ramsey = f"experiment ramsey centre.toml gate.json --to qua --on {drifted}"
    for line in (
        f"{ramsey} --level 0 -o ramsey0.py --expected first.csv",
        f"{ramsey} --level -1 -o ramsey1.py --expected second.csv",
        "update centre.toml gate.json --ramsey first.csv --level 0 --ramsey second.csv --level -1"
        " --to qua -o updated.toml --plot update.png",
        "design updated.toml --from gate.json -o retuned.json",
    ):
        run = cli(*line.split())
        assert run.status == 0, (line, run.err)
    assert sf.load_register("updated.toml").field == pytest.approx(403.8e-4, abs=0.005e-4)
    assert sf.evaluate(drifted, "retuned.json").fidelity > 0.9995


def test_the_tutorial_quotes_its_setup_file():
    quoted = re.search(r"```text\n(\[pulse\].*?)```", TUTORIAL.read_text(encoding="utf-8"), re.S)
    assert (ROOT / "examples" / "cold_lab.toml").read_text(encoding="utf-8").endswith(quoted[1])


def test_the_readme_lists_every_page():
    table = README.read_text(encoding="utf-8").partition("## Manual")[2]
    assert set(re.findall(r"\(docs/([\w-]+\.md)\)", table)) == {page.name for page in PAGES[1:]}


def test_the_readme_names_its_two_scripts():
    named = re.findall(r"^python3 (scripts/\S+)", README.read_text(encoding="utf-8"), re.MULTILINE)
    assert {"scripts/demo.py", "scripts/run_tests.py"} <= set(named)
    assert all((ROOT / script).is_file() for script in named)


def test_the_demo_runs(cli, monkeypatch):
    """The script itself, but in this process and with a short search."""
    shutil.copytree(ROOT / "examples", "examples")

    def run(python, *arguments):
        assert arguments[:2] == ("-m", "spinfilter")
        short = {"design": "--max-pulses 16", "compile": "--max-duration 40us --samples 2"}
        done = cli(*arguments[2:], "--effort", "0.002", *short[arguments[2]].split())
        assert done.status == 0, done.err
        printed.append(done.out)

    printed = []
    environment = SimpleNamespace(ROOT=Path.cwd(), prepare=lambda *_: sys.executable, run=run)
    monkeypatch.setitem(sys.modules, "environment", environment)
    runpy.run_path(str(ROOT / "scripts" / "demo.py"), run_name="__main__")
    assert re.search(r"scores 0\.\d+.*State fidelity", printed[-1], re.DOTALL)
    assert all(Path("out", name).is_file() for name in ("gate.json", "gate.png", "ghz.csv"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    """As Markdown in the repository. MkDocs checks the site's own links."""
    links = re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_figure_is_drawn_by_the_script_and_shown():
    drawn = runpy.run_path(str(ROOT / "scripts" / "figures.py"))["FIGURES"]
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert set(re.findall(r"figures/(\w+)\.png", text)) == set(drawn)
    assert {path.stem for path in (ROOT / "docs" / "figures").iterdir()} == set(drawn)


@pytest.mark.parametrize("name", ["commands", "api"])
def test_references_are_current(name):
    written = runpy.run_path(str(ROOT / "scripts" / "reference.py"))[name]()
    stored = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    assert stored == written, "run scripts/reference.py"
