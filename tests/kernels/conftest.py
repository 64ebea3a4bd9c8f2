import importlib
import sys
import textwrap

import numba
import pytest

from spinfilter.kernels.native import cache, kernel, processors, source

HEAD = """\
from typing import NamedTuple
import numpy as np
from spinfilter.kernels.jit import kernel
"""


class Package:
    """Kernels of a test's own, with a cache of their own."""

    def __init__(self, root):
        self.folder, self.cache, self.shipped = root / "trial", root / "cache", root / "built"
        self.folder.mkdir()
        (self.folder / "__init__.py").touch()

    def write(self, code, module="loops"):
        (self.folder / f"{module}.py").write_text(HEAD + textwrap.dedent(code))

    def start(self):
        """Import the kernels anew, as another process would."""
        self.forget()
        return importlib.import_module("trial.loops")

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "trial"]:
            del sys.modules[name]
        for memory in source.digest, source._read, source._file, kernel._say:
            memory.cache_clear()
        importlib.invalidate_caches()


@pytest.fixture
def package(tmp_path, monkeypatch):
    made = Package(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    # Numba reads its variables again when it compiles.
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(made.cache))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(made.cache))
    monkeypatch.setattr(cache, "SHIPPED", made.shipped)
    monkeypatch.setattr(processors, "SETTINGS", ("NUMBA_BOUNDSCHECK",))
    yield made
    made.forget()
