import os
import subprocess
import sys

import pytest

from spinfilter.cli.app import COMMANDS


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | environment, check=True
    )


def test_help_loads_nothing_slow():
    code = "import sys, spinfilter.cli.app as a; a.build_app(); print(*sys.modules)"
    assert not {"numpy", "numba", "matplotlib", "pydantic"} & set(python(code).stdout.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    run = cli(command, "--help")
    assert run.status == 0 and f"spinfilter {command}" in run.out


def test_compilation_is_announced_and_happens_once(tmp_path):
    code = "import spinfilter as sf; sf.coherence(sf.Register(0.04), sf.cpmg(2, 1e-6))"
    first, second = (python(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2))
    assert first.count("Compiling") == 1 and second == ""


def test_kernels_run_with_nowhere_to_cache(monkeypatch):
    import numba.core.caching

    from spinfilter.kernels import jit

    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    monkeypatch.setattr(jit._announcer, "message", "")
    assert jit.kernel(lambda x: x + 1)(1) == 2
    assert "NUMBA_CACHE_DIR" in jit._announcer.message
