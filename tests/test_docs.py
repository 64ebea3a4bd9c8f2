"""The manual's examples run, its links lead somewhere, and its references are current."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [page for page in PAGES if EXAMPLE.search(page.read_text(encoding="utf-8"))]


@pytest.mark.filterwarnings("ignore::spinfilter.SpinfilterWarning")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, cli):
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    for language, code in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(code, names)
            continue
        if language == "toml":
            Path("register.toml").write_text(code, encoding="utf-8")
            code = "spinfilter show register.toml"
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            run = cli(*arguments)
            assert (program, run.status) == ("spinfilter", 0), (line, run.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", ["commands", "api"])
def test_references_are_current(name):
    written = runpy.run_path(str(ROOT / "scripts" / "reference.py"))[name]()
    stored = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    assert stored == written, "run scripts/reference.py"
