"""From machine code to a function that Python can call."""

import ctypes
import importlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba

from spinfilter.kernels.native import processors
from spinfilter.kernels.native.processors import Processor
from spinfilter.kernels.native.signatures import SCALARS

Entry = Callable[..., Any]

ENTRY = "entry"
_METH_FASTCALL = 0x80
# Other threads may be running the code at any time, so it is never unloaded.
_loaded: list[object] = []


class Code(NamedTuple):
    """One kernel for one signature and one processor.

    Attributes:
        needs_numba: It calls Numba's runtime, as a list or `a[:] = b` does. Such code takes longer
            to load, and only the release of Numba that compiled it can run it.
        symbols: What it needs from outside.
    """

    needs_numba: bool
    symbols: list[str]
    object_file: bytes


class UnfitError(Exception):
    """A kernel cannot be run as machine code of its own, so Numba must run it."""


class _Method(ctypes.Structure):
    """Python's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


def load(code: Code) -> Entry:
    """Link `code` into this process."""
    if code.needs_numba:
        _start_numba()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine(processors.host()))
    for symbol in code.symbols:
        _provide(symbol)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    method = _Method(b"kernel", engine.get_function_address(ENTRY), _METH_FASTCALL)
    _loaded.append((engine, method))
    function: Entry = _new_function(ctypes.addressof(method), None, None)
    return function


def machine(processor: Processor) -> Any:
    """LLVM's generator of code that can be loaded at any address."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    relocation = {"x86_64": "static", "powerpc64le": "pic"}.get(
        processors.architecture(), "default"
    )
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        *processor, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


@cache
def _start_numba() -> None:
    """Numba shows LLVM its runtime when it first compiles something."""
    numba.njit(lambda: None).compile(())


def _provide(symbol: str) -> None:
    """LLVM would abort the process over a symbol that it cannot find."""
    module, is_object, name = symbol.partition(":")
    if module == "scalars":
        llvm.add_symbol(symbol, id(SCALARS[name]))
    elif is_object:
        llvm.add_symbol(symbol, id(getattr(importlib.import_module(module), name)))
    elif symbol.startswith("Py") and hasattr(ctypes.pythonapi, symbol):
        llvm.add_symbol(symbol, ctypes.cast(ctypes.pythonapi[symbol], ctypes.c_void_p).value)
    elif not llvm.address_of_symbol(symbol):
        raise UnfitError(f"it needs {symbol}")
