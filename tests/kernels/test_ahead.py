"""What a wheel holds. `conftest.py` at the top sees to it that no call is missing from the list."""

import inspect
import os
import re
from unittest.mock import patch

import pytest

from spinfilter.kernels.native import ahead, cache, processors, signatures
from spinfilter.kernels.native.processors import LEVELS

SMALL = "leakage.records_at_pulses(float64[3], float64[3])"


@pytest.mark.parametrize("signature", list(signatures.listed()), ids=signatures.kernel_name)
def test_a_listed_kernel_compiles_to_code_that_outlasts_numba(signature):
    kernel = ahead.kernel_of(signature)
    assert len(signatures.parse(signature)) == len(inspect.signature(kernel).parameters)
    code = cache.find(signature, kernel.source) or kernel.compile(signature)
    assert not code.needs_numba, f"No lists, reshapes, sorts or a[:] = b: {code.symbols}"


def test_a_build_keeps_what_compiles_and_names_the_rest(tmp_path, monkeypatch):
    stale = SMALL.replace("[3]", "[1]")
    monkeypatch.setattr(ahead, "listed", lambda: [SMALL, stale])
    fault = f"^signatures.txt: {re.escape(stale)} does not compile"
    with patch.dict(os.environ), pytest.raises(SystemExit, match=fault):
        ahead.main([str(tmp_path), "host"])
    monkeypatch.setattr(cache, "SHIPPED", tmp_path)
    monkeypatch.setattr(cache, "_folders", list)
    monkeypatch.setattr(processors, "settings", dict)
    assert cache.find(SMALL, ahead.kernel_of(SMALL).source)


def test_an_unknown_processor_is_named(tmp_path):
    with pytest.raises(SystemExit, match="z80: the processors are x86-64-v4, x86-64-v3, host"):
        ahead.main([str(tmp_path), "z80"])


@pytest.mark.parametrize(
    ("architecture", "avx2", "levels", "own"),
    [("x86_64", True, True, False), ("x86_64", False, True, True), ("aarch64", False, False, True)],
)
def test_a_build_always_suits_its_own_machine(monkeypatch, architecture, avx2, levels, own):
    monkeypatch.setattr(processors, "architecture", lambda: architecture)
    monkeypatch.setattr(processors, "host_features", lambda: dict.fromkeys(processors._V3, avx2))
    expected = [*(LEVELS if levels else []), *([processors.host()] if own else [])]
    assert ahead.usual_processors() == expected
