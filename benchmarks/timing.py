"""Timing and reporting that all benchmarks share."""

import io
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent


def best_time(function, *, repeats=7, least=0.05):
    """The shortest time of one call, in s, after a call to warm up."""
    function()
    best = float("inf")
    for _ in range(repeats):
        calls, start = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - start) < least or not calls:
            function()
            calls += 1
        best = min(best, elapsed / calls)
    return best


def report(label, value, *, at_least=None, at_most=None, unit=""):
    """Print a figure beside its target, and whether it meets it."""
    met = value >= at_least if at_least is not None else value <= at_most
    target = f"at least {at_least:g}" if at_least is not None else f"at most {at_most:g}"
    print(f"{label}: {value:.4g}{unit} (target {target}{unit}: {'met' if met else 'MISSED'})")


def peak_megabytes(*, children=False):
    """The most memory that this process, or its largest child, has held. Not for Windows."""
    import resource

    usage = resource.getrusage(resource.RUSAGE_CHILDREN if children else resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def run_command(*arguments, **environment):
    """The wall time of a whole `spinfilter` command in s, and the finished process."""
    command = [sys.executable, "-m", "spinfilter", *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, done


def source_at(commit, folder):
    """The PYTHONPATH of that commit's package, unpacked into `folder`."""
    archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return str(folder / "src")
