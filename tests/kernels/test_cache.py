"""Whatever is on the disk, a kernel runs its present source, in code that suits the processor."""

import errno
from pathlib import Path

import llvmlite
import numba
import numpy as np
import platformdirs
import pytest

from spinfilter.kernels.native import cache, processors
from spinfilter.kernels.native.loader import Code
from spinfilter.kernels.native.processors import LEVELS, Processor

LINE = """
@kernel
def line(x):
    return 3 * x + 1
"""
SIGNATURE = "loops.line(int64)"
EMPTY = Code(False, [], b"")
V4, V3 = LEVELS


@pytest.fixture
def compiles(package, caplog):
    """Runs a kernel as a new process would, and tells whether it had to be compiled."""
    package.write(LINE)

    def run(argument=2, expected=7):
        caplog.clear()
        assert package.start().line(argument) == expected
        return "Compiling" in caplog.text

    return run


def ship(package, kernel, signature=SIGNATURE):
    code = kernel.compile(signature)
    cache.ship(package.shipped, signature, kernel.source, processors.host(), code)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:600] + bytes([data[600] ^ 1]) + data[601:],
    ],
)
def test_a_damaged_cache_is_rebuilt(compiles, package, damage):
    assert compiles()
    (file,) = package.cache.rglob("*.kernel")
    file.write_bytes(damage(file.read_bytes()))
    assert compiles() and not compiles()


def test_a_file_under_anothers_name_is_not_loaded(compiles, package):
    assert compiles() and compiles(0.5, 2.5)
    first, second = package.cache.rglob("*.kernel")
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0])
    first.write_bytes(contents[1])
    assert compiles() and compiles(0.5, 2.5)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (numba, "__version__", "0.1"),
        (llvmlite, "__version__", "0.1"),
        (processors, "chosen", lambda: Processor("z80", "")),
        (processors, "architecture", lambda: "z80"),
        (processors, "settings", lambda: {"NUMBA_BOUNDSCHECK": "0"}),
    ],
)
def test_the_cache_is_tied_to_compiler_and_processor(package, monkeypatch, owner, name, value):
    assert cache.keep(SIGNATURE, "", EMPTY)
    with monkeypatch.context() as other:
        other.setattr(owner, name, value)
        assert cache.find(SIGNATURE, "") is None
    assert cache.find(SIGNATURE, "") == EMPTY


@pytest.mark.parametrize(
    "statement",
    ["from trial.middle import SLOPE", "from .middle import SLOPE", "from trial import middle"],
)
def test_an_edit_two_imports_away_is_compiled(compiles, package, statement):
    slope = "SLOPE" if "SLOPE" in statement else "middle.SLOPE"
    package.write(statement + LINE.replace("3", slope))
    package.write("from trial.far import SLOPE", "middle")
    package.write("SLOPE = 3", "far")
    ship(package, package.start().line)
    assert not compiles()
    package.write("SLOPE = 4", "far")
    assert compiles(expected=9) and not compiles(expected=9)


def test_an_edit_while_running_leaves_no_stale_code(compiles, package):
    running = package.start()
    package.write(LINE.replace("3", "4"))
    assert running.line(2) == 7
    assert compiles(expected=9)
    assert len(list(package.cache.rglob("*.kernel"))) == 1


def test_a_full_disk_costs_only_the_cache(package, monkeypatch, caplog):
    def refuse(path, data):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    package.write(LINE)
    monkeypatch.setattr(Path, "write_bytes", refuse)
    line = package.start().line
    assert (line(2), line(0.5)) == (7, 2.5)
    assert caplog.text.count("cannot be stored") == 1
    assert not list(package.cache.rglob("*.*"))


def test_a_read_only_package_uses_the_users_folder(compiles, package, monkeypatch, caplog):
    blocked = package.folder / "__init__.py" / "folder"
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "_BESIDE", blocked)
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: package.cache)
    assert compiles() and not compiles()
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: blocked)
    assert compiles() and "NUMBA_CACHE_DIR" in caplog.text


def test_shipped_code_outlasts_numba_unless_it_calls_numba(package, monkeypatch):
    package.write(LINE + "@kernel\ndef sorts(x):\n    return np.argsort(x)[0]\n")
    loops = package.start()
    signatures = {loops.line: SIGNATURE, loops.sorts: "loops.sorts(float64[1])"}
    for kernel, signature in signatures.items():
        ship(package, kernel, signature)
    assert loops.sorts(np.array([3.0, 1.0, 2.0])) == 1 and not package.cache.exists()
    monkeypatch.setattr(numba, "__version__", "99.0")
    found = [cache.find(signature, kernel.source) for kernel, signature in signatures.items()]
    assert found[0] and not found[1]


def test_numbas_options_pass_over_shipped_code(compiles, package, monkeypatch):
    ship(package, package.start().line)
    assert not compiles()
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "0")
    assert compiles()


@pytest.mark.parametrize(
    ("lacking", "expected"),
    [("", V4), ("avx512vl", V3), ("avx512f", V3), ("fma", None), ("avx2", None), ("bmi2", None)],
)
def test_only_a_level_that_the_processor_has_is_taken(package, monkeypatch, lacking, expected):
    for level in LEVELS:
        cache.ship(package.shipped, SIGNATURE, "", level, Code(False, [level.name], b""))
    features = {feature: feature != lacking for feature in LEVELS[V4]}
    monkeypatch.setattr(processors, "host_features", lambda: features)
    assert cache.find(SIGNATURE, "") == (expected and Code(False, [expected.name], b""))


def test_code_for_another_system_is_passed_over(compiles, package, monkeypatch):
    source = package.start().line.source
    with monkeypatch.context() as other:
        other.setattr("sys.platform", "plan9")
        cache.ship(package.shipped, SIGNATURE, source, processors.host(), EMPTY)
    assert compiles()
