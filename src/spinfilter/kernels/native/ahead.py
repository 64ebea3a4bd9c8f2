"""Compile all the listed signatures, side by side.

python -m spinfilter.kernels.native.ahead                        # into this machine's cache
python -m spinfilter.kernels.native.ahead FOLDER [PROCESSOR...]  # for a wheel
"""

import importlib
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain, groupby
from pathlib import Path

import numba

from spinfilter.kernels.native import cache, processors
from spinfilter.kernels.native.kernel import KERNELS, Kernel
from spinfilter.kernels.native.loader import load
from spinfilter.kernels.native.processors import LEVELS, Processor
from spinfilter.kernels.native.signatures import LIST, kernel_name, listed

Job = Callable[[Kernel, str], None]

# Each compiles the shared helpers again, and the slowest file sets the time.
_MOST_WORKERS = 6


def main(arguments: list[str]) -> None:
    """What does not compile is named at the end, and the rest is kept."""
    faults = build(Path(arguments[0]), arguments[1:]) if arguments else fill_cache()
    sys.exit("\n".join(faults) or None)


def fill_cache() -> list[str]:
    """Compile whatever this machine would have to compile on first use."""
    return _spread(_cache, listed())


def build(folder: Path, names: list[str]) -> list[str]:
    """Fill `folder` with code for the named levels or "host", or else for the usual processors."""
    known = {level.name: level for level in LEVELS} | {"host": processors.host()}
    if unknown := set(names) - set(known):
        return [f"{', '.join(sorted(unknown))}: the processors are {', '.join(known)}"]
    faults = []
    for name in processors.SETTINGS:
        os.environ.pop(name, None)
    for processor in [known[name] for name in names] or usual_processors():
        # The workers' Numba reads these when it starts.
        os.environ.update(NUMBA_CPU_NAME=processor.name, NUMBA_CPU_FEATURES=processor.features)
        faults += _spread(partial(_ship, folder, processor), listed())
    return faults


def usual_processors() -> list[Processor]:
    """The levels of x86-64, and this processor if it is of none."""
    levels = list(LEVELS) if processors.architecture() == "x86_64" else []
    return levels if set(levels) & set(processors.runnable()) else [*levels, processors.host()]


def kernel_of(signature: str) -> Kernel:
    """The kernel that a listed signature names."""
    importlib.import_module(f"spinfilter.kernels.{_module(signature)}")
    return KERNELS[kernel_name(signature)]


def _spread(job: Job, signatures: Iterable[str]) -> list[str]:
    # The kernels of one file call each other, so one process compiles them all.
    groups = [list(group) for _, group in groupby(sorted(signatures), _module)]
    count = min(numba.config.NUMBA_NUM_THREADS, _MOST_WORKERS)
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as pool:
        return list(chain.from_iterable(pool.map(partial(_work, job), groups)))


def _work(job: Job, signatures: list[str]) -> list[str]:
    faults = []
    for signature in signatures:
        try:
            job(kernel_of(signature), signature)
        except Exception as error:
            faults.append(f"{LIST.name}: {signature} does not compile: {error!r:.300}")
    return faults


def _cache(kernel: Kernel, signature: str) -> None:
    if not cache.find(signature, kernel.source):
        cache.keep(signature, kernel.source, kernel.compile(signature))


def _ship(folder: Path, processor: Processor, kernel: Kernel, signature: str) -> None:
    code = kernel.compile(signature)
    load(code)  # What cannot be linked fails here, and not in the lab.
    cache.ship(folder, signature, kernel.source, processor, code)


def _module(signature: str) -> str:
    return signature.partition(".")[0]


if __name__ == "__main__":
    main(sys.argv[1:])
