"""The decorators that make kernels and their helpers, all free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike

from spinfilter.kernels.native.kernel import Kernel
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
    """A loop that Python calls. It comes compiled if `signatures.txt` lists it."""
    return _kernel(function, _OPTIONS)


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, which is what lets them use vector instructions."""
    return _kernel(function, _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}})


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


def _kernel(function: Function, options: dict[str, Any]) -> Function:
    return function if numba.config.DISABLE_JIT else cast(Function, Kernel(function, options))
