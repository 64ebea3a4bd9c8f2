"""The types of a kernel's arguments, as a line of text.

In `fitting.f(float64[2], int64, None, (float64[1], bool), residuals.Lanes(...))` the brackets hold
an array's number of dimensions, then `strided` or `readonly` if it is. A `?` marks any other type.
"""

import ast
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LIST = Path(__file__).parent.with_name("signatures.txt")

# The classes that pass for each scalar. A bool is also an int, so it comes first.
SCALARS = {
    "bool": (bool, np.bool_),
    "int64": (int, np.signedinteger),
    "float64": (float,),
    "float32": (np.float32,),
}


class Kind(NamedTuple):
    """The type of one argument.

    Attributes:
        name: A dtype, "None", "tuple", or a named tuple as `module.Class`.
        dimensions: Of an array, and otherwise 0.
        marks: "strided" and "readonly", where they apply.
        items: Of a tuple, and otherwise None.
    """

    name: str
    dimensions: int = 0
    marks: tuple[str, ...] = ()
    items: "tuple[Kind, ...] | None" = None


def describe(value: object, package: str) -> str:
    """The type of `value`. A named tuple must be defined in `package`, beside the kernels."""
    if value is None:
        return "None"
    if isinstance(value, np.ndarray) and _is_plain(value):
        has = {"strided": not value.flags.c_contiguous, "readonly": not value.flags.writeable}
        marks = "".join(f", {mark}" for mark in has if has[mark])
        return f"{value.dtype.name}[{value.ndim}{marks}]"
    if isinstance(value, tuple):
        items = ", ".join(describe(item, package) for item in value)
        home, _, module = type(value).__module__.rpartition(".")
        if type(value) is tuple:
            return f"({items},)" if len(value) == 1 else f"({items})"
        if home == package:
            return f"{module}.{type(value).__name__}({items})"
    for name, classes in SCALARS.items():
        if isinstance(value, classes):
            return name
    return f"?{type(value).__name__}"


def _is_plain(array: NDArray[np.generic]) -> bool:
    numbers = array.dtype.isnative and array.dtype.char in "?bBhHiIlLqQfdFD"
    return numbers and array.ndim > 0 and array.flags.aligned


def parse(signature: str) -> tuple[Kind, ...]:
    """The arguments of a signature that has no `?`."""
    return _kind(ast.parse(signature, mode="eval").body).items or ()


def _kind(node: ast.expr) -> Kind:
    match node:
        case ast.Subscript(value=dtype, slice=inside):
            dimensions, *marks = ast.unparse(inside).strip("()").split(", ")
            return Kind(ast.unparse(dtype), int(dimensions), tuple(marks))
        case ast.Tuple(elts=items):
            return Kind("tuple", items=tuple(map(_kind, items)))
        case ast.Call(func=name, args=items):
            return Kind(ast.unparse(name), items=tuple(map(_kind, items)))
    return Kind(ast.unparse(node))


def listed() -> Iterator[str]:
    """The signatures that are compiled ahead of time."""
    lines = LIST.read_text(encoding="utf-8").splitlines()
    return (line for line in lines if line and not line.startswith("#"))


def kernel_name(signature: str) -> str:
    """Its kernel, as `module.function`."""
    return signature.partition("(")[0]
