"""What some tests need that is not ours to ship. They skip without it, but never in CI."""

import contextlib
import importlib
import io
import os
import runpy
import sys
from pathlib import Path

import pytest


def outside(variable):
    """The file or folder that an environment variable points to."""
    if not (path := os.environ.get(variable)):
        _lacking(f"{variable} is not set")
    return Path(path)


def printed_by(checker, *files):
    """What an outside script prints. It runs in this process, which has its libraries loaded."""
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as out:
        patch.setattr(sys, "path", [str(checker.parent), *sys.path])
        patch.setattr(sys, "argv", [str(each) for each in (checker, *files)])
        patch.setattr(sys, "dont_write_bytecode", True)
        runpy.run_path(str(checker), run_name="__main__")
    return out.getvalue()


def need(module):
    """A vendor's or a peer's library."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        _lacking(f"{module} cannot be imported: {error}")


def _lacking(reason):
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)
