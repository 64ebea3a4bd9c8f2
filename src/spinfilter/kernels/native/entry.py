"""The function that Python calls, in LLVM's language: it checks and unpacks the arguments.

Through ctypes each array would cost a microsecond. This uses only Python's stable ABI and the
public fields of NumPy's arrays, and returns NotImplemented for arguments of other types.
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir

from spinfilter.kernels.native.loader import ENTRY
from spinfilter.kernels.native.signatures import Kind

BYTE, INT, WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
POINTER = BYTE.as_pointer()
RESULTS = {"int64": WORD, "float64": ir.DoubleType()}

# Offsets in PyArrayObject and PyArray_Descr, after the head that all objects have.
_DATA, _DIMENSIONS, _SHAPE, _STRIDES, _DTYPE, _FLAGS = 0, 8, 16, 24, 40, 48
_TYPE_CODE, _BYTE_ORDER = 9, 10
# NPY_ARRAY_CARRAY: contiguous, aligned and writeable. A mark stands for the lack of one.
_CARRAY, _MARKS = 0x501, {"strided": 0x001, "readonly": 0x400}
_RETURNED, _RETURNED_NONE = 0, -2  # Numba's statuses other than those of exceptions.


def entry_module(callee: str, kinds: tuple[Kind, ...], results: Kind, package: str) -> Any:
    """A METH_FASTCALL function that calls `callee` without the GIL, and returns its results.

    `callee` has Numba's convention: it takes places for its result and for an exception, then its
    arguments flattened, and returns a status. If it raised, this returns Ellipsis.
    """
    entry = _Entry(package)
    build, (_, arguments, count) = entry.build, entry.function.args
    names = [kind.name for kind in results.items or [results] if kind.name != "None"]
    result = build.bitcast(build.alloca(WORD, max(len(names), 1)), POINTER)
    exception = build.alloca(POINTER)
    entry.require(build.icmp_signed("==", count, WORD(len(kinds))))
    values: list[Any] = []
    for index, kind in enumerate(kinds):
        values += entry.unpack(entry.read(arguments, 8 * index, POINTER), kind)
    with build.if_then(build.icmp_unsigned("!=", entry.call("PyErr_Occurred"), POINTER(None))):
        build.ret(POINTER(None))  # An integer was too large.
    thread = entry.call("PyEval_SaveThread")
    status = entry.call(callee, result, exception, *values, returns=INT)
    entry.call("PyEval_RestoreThread", thread, returns=ir.VoidType())
    raised = (build.icmp_signed("!=", status, INT(good)) for good in (_RETURNED, _RETURNED_NONE))
    with build.if_then(build.and_(*raised)):
        entry.give("Ellipsis")
    numbers = [entry.read(result, 8 * index, RESULTS[name]) for index, name in enumerate(names)]
    entry.give_numbers(numbers, grouped=results.items is not None)
    return entry.module


class _Entry:
    def __init__(self, package: str) -> None:
        self.package, self.module = package, ir.Module()
        signature = ir.FunctionType(POINTER, [POINTER, POINTER, WORD])
        self.function = ir.Function(self.module, signature, ENTRY)
        start, self.refusal = (self.function.append_basic_block() for _ in range(2))
        self.build = ir.IRBuilder(self.refusal)
        self.give("NotImplemented")
        self.build.position_at_end(start)

    def unpack(self, value: Any, kind: Kind) -> Iterator[Any]:
        if kind.name == "None":
            self.require(self.build.icmp_unsigned("==", value, self.python("builtins:None")))
            yield POINTER(None)
        elif kind.items is not None:
            module, _, name = kind.name.rpartition(".")
            home = f"{self.package}.{module}" if module else "builtins"
            self.require_class(value, f"{home}:{name}")
            self.require_equal(self.call("PyTuple_Size", value, returns=WORD), len(kind.items))
            for index, item in enumerate(kind.items):
                yield from self.unpack(self.call("PyTuple_GetItem", value, WORD(index)), item)
        elif kind.dimensions:
            self.require_array(value, kind)
            yield from self.unpack_array(value, kind)
        else:
            yield self.unpack_number(value, kind.name)

    def require_array(self, array: Any, kind: Kind) -> None:
        build, head = self.build, object.__basicsize__
        self.require_class(array, "numpy:ndarray")
        self.require_equal(self.read(array, head + _DIMENSIONS, INT), kind.dimensions)
        flags = build.and_(self.read(array, head + _FLAGS, INT), INT(_CARRAY))
        self.require_equal(flags, _CARRAY - sum(_MARKS[mark] for mark in kind.marks))
        dtype = self.read(array, head + _DTYPE, POINTER)
        swapped = BYTE(ord(np.dtype(float).newbyteorder().byteorder))
        self.require(build.icmp_signed("!=", self.read(dtype, head + _BYTE_ORDER, BYTE), swapped))
        # One dtype can have two codes, as C's long and long long do.
        codes = build.switch(self.read(dtype, head + _TYPE_CODE, BYTE), self.refusal)
        build.position_at_end(self.function.append_basic_block())
        for code in np.typecodes["All"]:
            if np.dtype(code).name == kind.name and np.dtype(code).char == code:
                codes.add_case(BYTE(ord(code)), build.block)

    def unpack_array(self, array: Any, kind: Kind) -> list[Any]:
        data, *rows = (
            self.read(array, object.__basicsize__ + field, POINTER)
            for field in (_DATA, _SHAPE, _STRIDES)
        )
        axes = range(kind.dimensions)
        shape, strides = ([self.read(row, 8 * axis, WORD) for axis in axes] for row in rows)
        size, item_size = reduce(self.build.mul, shape), WORD(np.dtype(kind.name).itemsize)
        # The caller holds the array, so it needs no owner and no count of references.
        return [POINTER(None), POINTER(None), size, item_size, data, *shape, *strides]

    def unpack_number(self, number: Any, name: str) -> Any:
        self.require_class(number, f"scalars:{name}")
        if name == "bool":
            return self.build.trunc(self.call("PyObject_IsTrue", number, returns=INT), BYTE)
        if name == "int64":
            return self.call("PyLong_AsLongLong", number, returns=WORD)
        double = self.call("PyFloat_AsDouble", number, returns=ir.DoubleType())
        return double if name == "float64" else self.build.fptrunc(double, ir.FloatType())

    def require(self, condition: Any) -> None:
        onward = self.function.append_basic_block()
        self.build.cbranch(condition, onward, self.refusal)
        self.build.position_at_end(onward)

    def require_equal(self, value: Any, number: int) -> None:
        self.require(self.build.icmp_signed("==", value, value.type(number)))

    def require_class(self, value: Any, name: str) -> None:
        found = self.call("PyObject_IsInstance", value, self.python(name), returns=INT)
        self.require_equal(found, 1)

    def read(self, base: Any, offset: int, kind: Any) -> Any:
        place = self.build.gep(base, [WORD(offset)])
        return self.build.load(self.build.bitcast(place, kind.as_pointer()))

    def call(self, name: str, *arguments: Any, returns: Any = POINTER) -> Any:
        if name not in self.module.globals:
            ir.Function(self.module, ir.FunctionType(returns, [a.type for a in arguments]), name)
        return self.build.call(self.module.globals[name], arguments)

    def python(self, name: str) -> Any:
        """A Python object, whose address the loader fills in."""
        if name not in self.module.globals:
            ir.GlobalVariable(self.module, BYTE, name)
        return self.module.globals[name]

    def give(self, builtin: str) -> None:
        self.build.ret(self.call("Py_NewRef", self.python(f"builtins:{builtin}")))

    def give_numbers(self, numbers: list[Any], *, grouped: bool) -> None:
        if not numbers:
            return self.give("None")
        codes = "".join("L" if number.type == WORD else "d" for number in numbers)
        text = bytearray(f"({codes})\0" if grouped else f"{codes}\0", "ascii")
        form = ir.GlobalVariable(self.module, ir.ArrayType(BYTE, len(text)), "form")
        form.global_constant, form.initializer = True, form.value_type(text)
        signature = ir.FunctionType(POINTER, [POINTER], var_arg=True)
        maker = ir.Function(self.module, signature, "Py_BuildValue")
        self.build.ret(self.build.call(maker, [self.build.bitcast(form, POINTER), *numbers]))
        return None
