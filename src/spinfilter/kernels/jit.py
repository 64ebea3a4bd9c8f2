"""How every kernel is compiled: cached, free of the GIL, and announced the first time."""

import logging
import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import ArrayLike

from spinfilter.kernels.cache import TolerantCache
from spinfilter.model.arrays import FloatArray

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add only. Full fast-math would let LLVM undo the exact range reduction.
_OPTIONS = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the result on disk."""
    return _cached(function, _OPTIONS)


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, which is what lets them use vector instructions."""
    return _cached(function, _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}})


def inline(function: Function) -> Function:
    """A helper that LLVM pastes into its callers, so that their loops still vectorise."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A loop that only kernels call. Without a Python entry point it compiles sooner."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def pasted(function: Function) -> Function:
    """A caller of kernels that Numba pastes into its own caller.

    LLVM optimises a kernel again at each level of calls above it, so a level saved is seconds.
    """
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def as_input(values: ArrayLike) -> FloatArray:
    """Contiguous, writeable floats. Any other layout would compile the kernel again."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    return array if array.flags.writeable else array.copy()


def _cached(function: Function, options: dict[str, Any]) -> Function:
    # Numba's cache watches only the kernel's own file, and would outlive a change to a helper in
    # another. It is filed under the qualified name, so that takes a digest of those too.
    function.__qualname__ += f"_{_digest(function.__module__):08x}"
    compiled = numba.njit(**options)(function)
    try:
        # This is all that Numba's own cache=True does.
        compiled._cache = TolerantCache(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder can be written.
        _announcer.message = (
            "Compiling kernels. Set NUMBA_CACHE_DIR to a writeable folder to do this only once."
        )
    return cast(Function, compiled)


@cache
def _digest(module: str) -> int:
    """A checksum of a kernel file, and of the kernel files that it imports."""
    source = Path(__file__).with_name(f"{module.rpartition('.')[2]}.py").read_bytes()
    imported = re.findall(rb"^from (spinfilter\.kernels\.\w+)", source, re.MULTILINE)
    return zlib.crc32(source + repr([_digest(name.decode()) for name in imported]).encode())


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the pause. Numba sends this event only when its cache has no answer."""

    message = "Compiling kernels for this machine. This happens once, and can take half a minute."

    def on_start(self, started: Any) -> None:
        if self.message and started.data["dispatcher"].py_func.__module__.startswith("spinfilter"):
            logging.getLogger("spinfilter").warning(self.message)
            self.message = ""

    def on_end(self, ended: Any) -> None:
        """Numba requires this method; there is nothing to say at the end."""


_announcer = _Announcer()
event.register("numba:compile", _announcer)
