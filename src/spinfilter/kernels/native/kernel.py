"""A kernel as Python sees it: it finds or compiles the code for the arguments that it gets."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, update_wrapper
from typing import Any

import numba
from numba.extending import typeof_impl

from spinfilter.kernels.native import cache as disk
from spinfilter.kernels.native.loader import Code, Entry, load
from spinfilter.kernels.native.signatures import describe
from spinfilter.kernels.native.source import digest

# Every kernel that has been imported, by `module.function`.
KERNELS: dict[str, "Kernel"] = {}

_COMPILING = "Compiling kernels for this machine. This happens once, and can take half a minute."
_NOT_KEPT = (
    "Compiled kernels cannot be stored. Set NUMBA_CACHE_DIR to a writeable folder to keep them."
)
_preparing = threading.RLock()


class Kernel:
    """Takes positional arguments, from Python or from another kernel.

    Attributes:
        entries: What runs each signature that Python has called it with.
        unfit: Why Numba runs some of those itself, and so compiles them in every process.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.function, self.options, self.source = function, options, digest(function.__module__)
        self.package, _, module = function.__module__.rpartition(".")
        self.name = f"{module}.{function.__name__}"
        self.entries: dict[str, Entry] = {}
        self.unfit: dict[str, str] = {}
        self._native: tuple[Entry, ...] = ()
        KERNELS[self.name] = self

    def __call__(self, *arguments: Any) -> Any:
        for entry in self._native:
            if (result := entry(*arguments)) is not NotImplemented:
                break
        else:
            result = self._entry(arguments)(*arguments)
        if result is Ellipsis:
            # The code says only that the kernel raised. Numba's own call says what.
            self._by_numba(arguments)(*arguments)
            raise MemoryError(f"{self.name} failed once, and then ran")
        return result

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @cached_property
    def plain(self) -> Any:
        """Numba's own dispatcher, which can also show a kernel's types and its assembly."""
        return numba.njit(**self.options)(self.function)

    @cached_property
    def inner(self) -> Any:
        """The dispatcher for compiled callers. Without a Python entry point it compiles sooner."""
        return numba.njit(no_cpython_wrapper=True, **self.options)(self.function)

    def compile(self, signature: str) -> Code:
        """Machine code for one signature."""
        from spinfilter.kernels.native.compiler import compile_kernel

        with _preparing, _heeding_interrupts():
            return compile_kernel(self.inner, signature)

    def _entry(self, arguments: tuple[Any, ...]) -> Entry:
        signature = f"{self.name}({', '.join(describe(a, self.package) for a in arguments)})"
        with _preparing:
            if signature not in self.entries:
                try:
                    entry = self._load(signature)
                    self._native += (entry,)
                except Exception as reason:
                    # Whatever went wrong, Numba can run the kernel, or say what is wrong with it.
                    entry, self.unfit[signature] = self._by_numba(arguments), str(reason)
                self.entries[signature] = entry
        return self.entries[signature]

    def _load(self, signature: str) -> Entry:
        if (code := disk.find(signature, self.source)) is None:
            _say(_COMPILING)
            code = self.compile(signature)
            if not disk.keep(signature, self.source, code):
                _say(_NOT_KEPT)
        with _heeding_interrupts():
            return load(code)

    def _by_numba(self, arguments: tuple[Any, ...]) -> Entry:
        with _heeding_interrupts():
            self.plain.compile(tuple(map(numba.typeof, arguments)))
        entry: Entry = self.plain
        return entry


@typeof_impl.register(Kernel)  # type: ignore[untyped-decorator]
def _as_callee(kernel: Kernel, _: object) -> Any:
    return numba.typeof(kernel.inner)


@cache
def _say(message: str) -> None:
    logging.getLogger("spinfilter").warning(message)


@contextmanager
def _heeding_interrupts() -> Iterator[None]:
    """Raise Ctrl-C's exception again if it was lost, as it is in LLVM's callbacks to Python."""
    handler, raised = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return

    def noting(*arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            raised.append(error)
            raise

    try:
        signal.signal(signal.SIGINT, noting)
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0]
