"""From a kernel and a signature to machine code. It takes no linker and no C compiler."""

import importlib
import re
import sys
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np

from spinfilter.kernels.native import allocator, entry, loader, processors
from spinfilter.kernels.native.loader import Code, UnfitError
from spinfilter.kernels.native.processors import Processor
from spinfilter.kernels.native.signatures import Kind, describe, parse
from spinfilter.model.arrays import FloatArray

# Symbols that a process has only once Numba has compiled something in it.
_OF_NUMBA = re.compile(r"numba|NRT_|^_?Py", re.IGNORECASE)
# Addresses in this process, and calls back into Python such as `print`.
_OF_THIS_PROCESS = re.compile(r"numba\.dynamic|numba_gil")


def compile_kernel(jitted: Any, signature: str) -> Code:
    """Compile a Numba function for the chosen processor."""
    if "?" in signature:
        raise UnfitError("an argument is of an unusual type")
    if not _conventions_hold():
        raise UnfitError("this release of Numba passes or allocates arrays in another way")
    return _compile(jitted, parse(signature), processors.chosen())


def _compile(jitted: Any, kinds: tuple[Kind, ...], processor: Processor) -> Code:
    package = jitted.py_func.__module__.rpartition(".")[0]
    types = tuple(numba.typeof(_example(kind, package)) for kind in kinds)
    jitted.compile(types)
    (returns,) = (each.return_type for each in jitted.nopython_signatures if each.args == types)
    module = llvm.parse_assembly(jitted.inspect_llvm(types))
    callee = _callee(module)
    caller = entry.entry_module(callee.name, kinds, _results(returns), package)
    if _parameters(callee.arguments) != _parameters(caller.get_global(callee.name).args):
        raise UnfitError("this release of Numba passes its arguments in another way")
    symbols = [*module.functions, *module.global_variables]
    if any(_OF_THIS_PROCESS.match(symbol.name) for symbol in symbols):
        raise UnfitError("it calls Python, or holds the address of a global array or function")
    wanted = {symbol.name for symbol in symbols if symbol.is_declaration} - allocator.NAMES
    needs_numba = any(map(_OF_NUMBA.search, wanted))
    for part in [caller] if needs_numba else [caller, allocator.allocator_module()]:
        part.triple, part.data_layout = module.triple, module.data_layout
        module.link_in(llvm.parse_assembly(str(part)))
    needs = _seal(module)
    return Code(needs_numba, needs, loader.machine(processor).emit_object(module))


def _example(kind: Kind, package: str) -> object:
    """A value of this kind."""
    if kind.name == "None":
        return None
    if kind.dimensions:
        whole = np.zeros((4,) * kind.dimensions, kind.name)
        whole.flags.writeable = "readonly" not in kind.marks
        return whole[::2] if "strided" in kind.marks else whole
    if kind.items is None:
        return np.dtype(kind.name).type(0)
    items = tuple(_example(item, package) for item in kind.items)
    module, _, name = kind.name.rpartition(".")
    return (
        getattr(importlib.import_module(f"{package}.{module}"), name)(*items) if module else items
    )


def _results(returns: Any) -> Kind:
    if returns == numba.types.none:
        return Kind("None")
    plain_tuple = isinstance(returns, numba.types.Tuple | numba.types.UniTuple)
    numbers = [Kind(str(numba.types.unliteral(n))) for n in (returns if plain_tuple else [returns])]
    if not numbers or not all(number.name in entry.RESULTS for number in numbers):
        raise UnfitError(f"it returns {returns}, and not None, floats or ints")
    return Kind("tuple", items=tuple(numbers)) if plain_tuple else numbers[0]


def _callee(module: Any) -> Any:
    """The kernel is the one function that its module exports."""
    defined = (function for function in module.functions if not function.is_declaration)
    exported = [function for function in defined if function.linkage == llvm.Linkage.external]
    if len(exported) != 1:
        raise UnfitError(f"its code exports {len(exported)} functions")
    return exported[0]


def _parameters(arguments: Any) -> list[str]:
    return [re.sub(r".*\*$", "ptr", str(argument.type)) for argument in arguments]


def _seal(module: Any) -> list[str]:
    """Hide all but the entry point, and return the symbols that the module needs."""
    needs = []
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name.startswith("llvm."):
            continue
        if symbol.is_declaration:
            needs.append(symbol.name)
        elif symbol.name != loader.ENTRY and symbol.linkage != llvm.Linkage.private:
            symbol.linkage = "internal"
    module.verify()
    return needs


def _probe(array: FloatArray, fails: bool) -> tuple[Any, ...]:
    """Reports what it was given and what it allocated, without touching the memory of either."""
    if fails:
        raise ValueError
    scratch, where = np.int64(np.empty(1).ctypes.data), np.int64(array.ctypes.data)
    (rows, columns), (down, across) = array.shape, array.strides
    return scratch, where, array.size, array.itemsize, rows, columns, down, across


@cache
def _conventions_hold() -> bool:
    """Numba does not promise the conventions of its machine code, so try them before any kernel."""
    if sys.maxsize < 2**32:
        return False
    array = np.empty((2, 3))
    jitted = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(_probe)
    probe = loader.load(_compile(jitted, parse(describe((array, True), "")), processors.host()))
    scratch, *given = probe(array, False)
    return (
        given == [array.ctypes.data, array.size, array.itemsize, *array.shape, *array.strides]
        and scratch > 0
        and scratch % allocator.ALIGNMENT == 0
        and probe(array, True) is Ellipsis
    )
