"""Running a compiled parser in a process of its own.

A damaged file can make the HDF5 library or SciPy's MATLAB reader crash, loop or take all memory.
In a child process that costs one line of error. Only JSON and plain arrays come back from it.
"""

import io
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

import numpy as np

from spinfilter.files.measured.contents import Contents
from spinfilter.files.measured.table import DAMAGED
from spinfilter.model.errors import InputError

_SECONDS = 60  # The largest file allowed takes a few.
_MEMORY = 2 * 2**30  # Bytes of address space, of which the libraries alone take a fifth.


def read_isolated(parse: Callable[[bytes], Contents], data: bytes) -> Contents:
    """`parse(data)`, for a function at the top level of a module."""
    command = [sys.executable, "-P", "-m", __name__, parse.__module__, parse.__name__]
    paths = os.pathsep.join(filter(None, sys.path))
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    try:
        child = subprocess.run(
            command, input=data, capture_output=True, env=environment, timeout=_SECONDS, check=True
        )
    except (subprocess.CalledProcessError, subprocess.TimeoutExpired):
        raise InputError(DAMAGED) from None
    stream = io.BytesIO(child.stdout)
    head = json.loads(stream.readline())
    if "error" in head:
        raise InputError(head["error"])
    arrays = {path: np.load(stream, allow_pickle=False) for path in head["arrays"]}
    return Contents(arrays, head["settings"], head["unread"])


def _serve(module: str, name: str) -> None:
    with suppress(ImportError, ValueError, OSError):  # Not every system has these limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (_SECONDS // 4, _SECONDS // 4))
        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
    warnings.simplefilter("ignore")
    try:
        found = getattr(import_module(module), name)(sys.stdin.buffer.read())
    except (InputError, ImportError) as error:
        print(json.dumps({"error": str(error)}))
        return
    head = {"arrays": list(found.arrays), "settings": found.settings, "unread": found.unread}
    stream = io.BytesIO()
    for array in found.arrays.values():
        np.save(stream, array)
    sys.stdout.buffer.write(json.dumps(head).encode() + b"\n" + stream.getvalue())


if __name__ == "__main__":
    _serve(*sys.argv[1:])
