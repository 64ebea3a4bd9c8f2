"""What some tests need that is not ours to ship. They skip without it, but never in CI."""

import importlib
import os
from pathlib import Path

import pytest


def outside(variable):
    """The file or folder that an environment variable points to."""
    if not (path := os.environ.get(variable)):
        _lacking(f"{variable} is not set")
    return Path(path)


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
