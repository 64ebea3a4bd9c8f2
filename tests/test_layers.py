"""Code above `evolve` only asks. `lint-imports` keeps it from the kernels and the operators."""

import ast
import re
from pathlib import Path

import pytest

import spinfilter
from spinfilter.reduce import System

SOURCE = Path(spinfilter.__file__).parent
ABOVE = "cli", "interface", "plots", "survey", "paper", "hardware", "infer", "control"
# What it may do with a system: choose among its effects, and ask what was stated of it.
OPEN = {"without", "keeping", "only", "check", "remarks"}
PARTS = {name for name in vars(System) if not name.startswith("_")} - OPEN
SYSTEM = re.compile(r"(system|reduce)(\(.*\))?$")
MATRIX_TOOLS = {"expm", "kron"}


def physics_in(code):
    """The parts of a system that the code reads, and its tools for building or evolving one."""
    for node in ast.walk(ast.parse(code)):
        name = getattr(node, "attr", None) or getattr(node, "id", None)
        owner = ast.unparse(node.value) if isinstance(node, ast.Attribute) else ""
        if name in MATRIX_TOOLS or (name in PARTS and SYSTEM.search(owner)):
            yield name


@pytest.mark.parametrize("package", ABOVE)
def test_no_physics_is_written_above_evolution(package):
    files = sorted((SOURCE / package).rglob("*.py"))
    found = [(path.name, name) for path in files for name in physics_in(path.read_bytes())]
    assert files and found == []


def test_such_physics_is_noticed():
    code = "np.kron(reduce(register).nuclei, task.system().pairs); register.pairs"
    assert sorted(physics_in(code)) == ["kron", "nuclei", "pairs"]
