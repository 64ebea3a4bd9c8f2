"""The two functions of Numba's runtime that a kernel calls for its scratch arrays.

With its own copies, compiled code depends on no release of Numba. They share one thing with the
compiler, the head of a block, and `compiler.py` tries that before it relies on it.
"""

from typing import Any

from llvmlite import ir

from spinfilter.kernels.native.entry import INT, POINTER, WORD

# The words of a block's head that count its references and point to its data, and the head's bytes.
_COUNT, _DATA, _HEAD = 0, 3, 64
_ALLOCATE, _FREE = "NRT_MemInfo_alloc_aligned", "NRT_MemInfo_call_dtor"
NAMES = frozenset({_ALLOCATE, _FREE})
ALIGNMENT = 64  # A cache line, and the widest vector.


def allocator_module() -> Any:
    """Both functions, in LLVM's language."""
    module = ir.Module()
    _allocate(module)
    _free(module)
    return module


def _allocate(module: Any) -> None:
    malloc = ir.Function(module, ir.FunctionType(POINTER, [WORD]), "PyMem_RawMalloc")
    signature = ir.FunctionType(POINTER, [WORD, INT])
    function = ir.Function(module, signature, _ALLOCATE)
    build = ir.IRBuilder(function.append_basic_block())
    block = build.call(malloc, [build.add(function.args[0], WORD(_HEAD + ALIGNMENT))])
    with build.if_then(build.icmp_unsigned("!=", block, POINTER(None))):
        end = build.ptrtoint(build.gep(block, [WORD(_HEAD + ALIGNMENT)]), WORD)
        known = {_COUNT: WORD(1), _DATA: build.and_(end, WORD(-ALIGNMENT))}
        words = build.bitcast(block, WORD.as_pointer())
        for index in range(_HEAD // 8):
            build.store(known.get(index, WORD(0)), build.gep(words, [WORD(index)]))
    build.ret(block)


def _free(module: Any) -> None:
    signature = ir.FunctionType(ir.VoidType(), [POINTER])
    free = ir.Function(module, signature, "PyMem_RawFree")
    function = ir.Function(module, signature, _FREE)
    build = ir.IRBuilder(function.append_basic_block())
    build.call(free, function.args)
    build.ret_void()
