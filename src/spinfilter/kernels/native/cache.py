"""Compiled kernels on disk: those that came with the package, and those compiled since.

A file starts with a checksum of its code and of all that the code depends on. So a damaged file,
a stale one and one for another processor fail the same test, and are never loaded.
"""

import hashlib
import json
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import llvmlite
import numba
import numpy as np
import platformdirs

from spinfilter.kernels.native import processors
from spinfilter.kernels.native.loader import Code
from spinfilter.kernels.native.processors import Processor
from spinfilter.kernels.native.signatures import kernel_name

SHIPPED = Path(__file__).with_name("built")
_BESIDE = Path(__file__).with_name("__pycache__")
_CHECKSUM = hashlib.sha256().digest_size


class Slot(NamedTuple):
    """The file for one signature, and what its code must have been compiled from and for."""

    path: Path
    origin: bytes

    def read(self) -> Code | None:
        """The code, if it is there and sound."""
        try:
            data = self.path.read_bytes()
        except OSError:
            return None
        checksum, body = data[:_CHECKSUM], data[_CHECKSUM:]
        if checksum != self._checksum(body):
            return None
        line, _, object_file = body.partition(b"\n")
        needs_numba, symbols = json.loads(line)
        return Code(needs_numba, symbols, object_file)

    def write(self, code: Code) -> None:
        """Replace the file whole, since other processes may be reading it."""
        body = json.dumps([code.needs_numba, code.symbols]).encode() + b"\n" + code.object_file
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(f".{os.urandom(6).hex()}.tmp")
        try:
            draft.write_bytes(self._checksum(body) + body)
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)

    def _checksum(self, body: bytes) -> bytes:
        return hashlib.sha256(self.origin + body).digest()


def find(signature: str, source: str) -> Code | None:
    """The fastest code on disk for a signature, given the digest of its source."""
    # Whoever sets Numba's options wants code that was compiled with them.
    suitable = [] if processors.settings() else processors.runnable()
    targets = (_shipped_for(each, tied) for each in suitable for tied in (False, True))
    shipped = (_slot(SHIPPED, signature, source, target) for target in targets)
    return next(filter(None, map(Slot.read, chain(shipped, _cached(signature, source)))), None)


def keep(signature: str, source: str, code: Code) -> bool:
    """Store code that was compiled here. False if no folder takes it."""
    for slot in _cached(signature, source):
        with suppress(OSError):
            slot.write(code)
            return True
    return False


def ship(folder: Path, signature: str, source: str, processor: Processor, code: Code) -> None:
    """Store code in the folder that a wheel installs as `SHIPPED`."""
    _slot(folder, signature, source, _shipped_for(processor, code.needs_numba)).write(code)


def _shipped_for(processor: Processor, needs_numba: bool) -> object:
    """Code that calls nothing of Numba's is like any extension's, and outlasts its compiler."""
    return processor, _compiler() if needs_numba else None


def _compiler() -> tuple[str, str]:
    return numba.__version__, llvmlite.__version__


def _cached(signature: str, source: str) -> Iterator[Slot]:
    """The slots of the cache, which is kept apart for each compiler and each installation."""
    target = processors.chosen(), _compiler(), processors.settings(), str(_BESIDE)
    return (_slot(folder, signature, source, target) for folder in _folders())


def _slot(folder: Path, signature: str, source: str, target: object) -> Slot:
    # The code reads the heads of Python's objects and of NumPy's arrays.
    layout = object.__basicsize__, np.__version__.partition(".")[0]
    identity = repr((signature, target, sys.platform, processors.architecture(), layout)).encode()
    # The source is no part of the name, so that the code of an edited kernel replaces the old.
    name = f"{kernel_name(signature)}-{hashlib.sha256(identity).hexdigest()[:16]}.kernel"
    return Slot(folder / name, identity + source.encode())


def _folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "spinfilter")
        return
    yield _BESIDE
    with suppress(RuntimeError):  # A service's user may have no home.
        yield platformdirs.user_cache_path("spinfilter", appauthor=False)
