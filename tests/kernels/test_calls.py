"""A kernel's machine code takes what Numba's own dispatcher takes, and gives the same."""

import pickle
import signal
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numba.core import event

from spinfilter.kernels.cpmg import cpmg_coherence
from spinfilter.kernels.native import allocator, compiler
from spinfilter.model.arrays import read_only

TOTAL = """
@kernel
def total(values, factor):
    found = 0.0
    for i in range(len(values)):
        for j in range(values.shape[1]):
            found += (i + 2 * j) * abs(values[i, j]) * factor
    return found
"""


def test_each_type_gets_code_of_its_own(package):
    package.write(TOTAL)
    total, grid = package.start().total, np.arange(24.0).reshape(4, 6)
    arrays = grid, grid.T, read_only(grid + 1), grid.astype(np.float32), 1j * grid, grid.astype(int)
    calls = [(array, 0.5) for array in arrays] + [(grid, f) for f in (True, 3, np.float32(0.1))]
    same_types = [
        (grid[::-2, 1::2], np.float64(2)),
        (grid[:0], np.int32(3)),
        (grid.astype(np.longlong), 0.5),
        (pickle.loads(pickle.dumps(grid)), np.False_),
    ]
    for values, factor in calls + same_types:
        expected = total.function(values.astype(complex), float(factor))
        assert total(values, factor) == pytest.approx(expected, rel=1e-14)
    assert len(total.entries) == len(calls) and not total.unfit


def test_what_cannot_be_taken_is_refused(package):
    package.write("@kernel\ndef put(out, value):\n    out[0] = value")
    put, out = package.start().put, np.zeros(1)
    put(out, 5)
    for refused in read_only(np.zeros(1)), np.zeros(1, out.dtype.newbyteorder()), "text":
        with pytest.raises((numba.NumbaError, ValueError, TypeError)):
            put(refused, 5)
    with pytest.raises(OverflowError):
        put(out, 2**70)
    assert out[0] == 5


def test_tuples_none_and_calls_between_kernels(package):
    package.write("""
        class Span(NamedTuple):
            low: float
            high: float

        class Flipped(NamedTuple):
            high: float
            low: float

        @kernel
        def width(span):
            return span.high - span.low

        @kernel
        def both(span, extra):
            if extra is None:
                return width(span), 0
            return width(span) + extra[0][1], extra[1]
    """)
    loops = package.start()
    assert loops.both(loops.Span(1.0, 4.0), None) == (3.0, 0)
    assert loops.both(loops.Flipped(1.0, 4.0), None) == (-3.0, 0)
    assert loops.both(loops.Span(1.0, 4.0), (np.array([0.0, 0.5]), -(2**40))) == (3.5, -(2**40))
    assert len(loops.both.entries) == 3 and not loops.both.unfit


def test_an_exception_arrives_and_scratch_is_freed(package):
    package.write("@kernel\ndef scratch(size):\n    return np.zeros(size)[-1] + 1")
    scratch = package.start().scratch
    scratch(1)
    tracemalloc.start()
    found = [scratch(10**5) for _ in range(20)]
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found == [1] * 20 and held < 4 * 10**5 and 8 * 10**5 < peak < 16 * 10**5
    with pytest.raises(ValueError, match="negative dimensions"):
        scratch(-1)
    with pytest.raises(MemoryError):
        scratch(2**58)


def test_calls_keep_the_counts_of_references(package):
    package.write("@kernel\ndef nothing(pair):\n    pass")
    nothing, array = package.start().nothing, np.zeros(1)
    nothing((array, 1.0))
    nothing((array, 1))
    before = np.array([sys.getrefcount(each) for each in (array, NotImplemented, None)])
    for _ in range(10_000):
        nothing((array, 1))
    after = [sys.getrefcount(each) for each in (array, NotImplemented, None)]
    assert abs(after - before).max() < 1000


def test_python_runs_while_a_kernel_does(package):
    # Allocating is a call that LLVM cannot see into, so the flag is read again after it.
    package.write("""
        @kernel
        def wait(flags):
            flags[0] = 1
            for _ in range(10**9):
                if flags[1]:
                    return 1
                flags[2] += np.zeros(1)[0]
            return 0
    """)
    flags = np.zeros(3)
    with ThreadPoolExecutor() as pool:
        saw = pool.submit(package.start().wait, flags)
        while not (flags[0] or saw.done()):
            time.sleep(0.001)
        flags[1] = 1
        assert saw.result() == 1


@pytest.mark.parametrize(
    ("body", "expected"), [("np.arange(x)", [0, 1]), ("TABLE[x]", 2)], ids=["array", "address"]
)
def test_numba_runs_what_cannot_be_kept(package, body, expected):
    package.write(f"TABLE = np.arange(10**6)\n@kernel\ndef odd(x):\n    return {body}")
    odd = package.start().odd
    assert np.array_equal(odd(2), expected) and odd.unfit and not package.cache.exists()


def test_numba_runs_everything_if_its_conventions_change(package, monkeypatch):
    package.write(TOTAL)
    monkeypatch.setattr(allocator, "_DATA", 4)
    monkeypatch.setattr(compiler, "_conventions_hold", compiler._conventions_hold.__wrapped__)
    total = package.start().total
    assert total(np.ones((2, 2)), 1.0) == 6 and total.unfit


def test_a_ctrl_c_that_the_compiler_swallows_is_raised(package):
    class Swallower(event.Listener):
        def on_start(self, _):
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)

        def on_end(self, _):
            pass

    package.write(TOTAL)
    total, before = package.start().total, signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with event.install_listener("numba:compile", Swallower()), pytest.raises(KeyboardInterrupt):
            total(np.ones((2, 2)), 1.0)
    finally:
        left = signal.signal(signal.SIGINT, before)
    assert left is signal.default_int_handler and not package.cache.exists()
    assert total(np.ones((2, 2)), 1.0) == 6


def test_a_kernel_pickles_by_name():
    assert pickle.loads(pickle.dumps(cpmg_coherence)) is cpmg_coherence
