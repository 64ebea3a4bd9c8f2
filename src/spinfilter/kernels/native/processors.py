"""Which processors code is compiled for, and which of that code this one can run."""

import os
from functools import cache
from typing import NamedTuple

import llvmlite.binding as llvm
import numba


class Processor(NamedTuple):
    """A target in LLVM's words."""

    name: str
    features: str


_V2 = {"cx16", "sahf", "popcnt", "sse3", "ssse3", "sse4.1", "sse4.2"}
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_V4 = _V3 | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}
# What each level of x86-64 needs, the fastest first. Left alone, LLVM would fill half of a vector.
LEVELS = {Processor("x86-64-v4", "-prefer-256-bit"): _V4, Processor("x86-64-v3", ""): _V3}

# The variables that change what Numba emits.
SETTINGS = tuple(
    f"NUMBA_{name}"
    for name in (
        *("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE"),
        *("BOUNDSCHECK", "DEBUGINFO", "DEBUG_NRT", "DISABLE_JIT"),
    )
)


def settings() -> dict[str, str]:
    """Those of them that are set."""
    return {name: os.environ[name] for name in SETTINGS if name in os.environ}


def architecture() -> str:
    """Such as x86_64 or aarch64. Under an emulator, it is that of the process."""
    return str(llvm.get_process_triple()).partition("-")[0]


@cache
def host_features() -> dict[str, bool]:
    """What both this processor and the operating system support."""
    try:
        return dict(llvm.get_host_cpu_features())
    except RuntimeError:  # LLVM cannot tell on every system.
        return {}


def host() -> Processor:
    """This processor."""
    return Processor(llvm.get_host_cpu_name(), _flattened(host_features()))


def chosen() -> Processor:
    """The processor that Numba compiles for, which is this one unless it is told otherwise."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        hidden = () if numba.config.ENABLE_AVX else ("avx",)
        features = _flattened(
            {each: has and not each.startswith(hidden) for each, has in host_features().items()}
        )
    return Processor(host().name if name is None else name, features)


def runnable() -> list[Processor]:
    """The processors whose code runs here, the fastest first."""
    has = {feature for feature, present in host_features().items() if present}
    return [host(), *(level for level, needs in LEVELS.items() if needs <= has)]


def _flattened(features: dict[str, bool]) -> str:
    return ",".join(f"{'+' if has else '-'}{name}" for name, has in sorted(features.items()))
