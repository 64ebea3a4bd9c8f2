"""How long a user waits: for help, to install, at the first use, and for a CPMG gate.

python benchmarks/startup.py

It installs the checkout into a temporary folder with pip. A command's wait for compilation is its
first run with an empty cache, less its second. Then the same without the kernels that were built.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import report, run_command

ROOT = Path(__file__).parent.parent
REGISTER, SCAN = ROOT / "examples" / "delft27.toml", ROOT / "examples" / "scan.csv"


def commands(folder):
    gate, real = folder / "gate.json", ("--pulse-width", "40ns")
    design = "design", REGISTER, "--target", "C18", "--effort", "0.01"
    sweep = "--pulses", "32", "--half-spacing", "1us:20us:200"
    return {
        "design": design,
        "design, real pulses": (*design, *real, "-o", gate),
        "design, real pulses and coil": (*design, *real, "--max-rabi", "5kHz"),
        "fit": ("fit", SCAN, "--half-spacing-in", "us", "--field", "403G", "--pulses", "32"),
        "spectrum, real pulses": ("spectrum", REGISTER, *sweep, *real),
        "evaluate": ("evaluate", REGISTER, gate),
        "experiment": ("experiment", "repeat", REGISTER, gate),
    }


def first_uses(folder, *, built):
    for label, command in commands(folder).items():
        with tempfile.TemporaryDirectory() as cache:
            where = {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": cache}
            (cold, first), (warm, second) = (run_command(*command, **where) for _ in "12")
        assert ("Compiling" in first.stderr) != built and "Compiling" not in second.stderr
        line = f"{label}, {cold:.1f} s and then {warm:.1f} s, waits"
        if built:
            report(line, cold - warm, at_most=3, unit=" s")
        else:
            print(f"Without built kernels, {line}: {cold - warm:.1f} s")


def main(folder):
    report("--help", min(run_command("--help")[0] for _ in range(5)), at_most=0.4, unit=" s")

    start = time.perf_counter()
    pip = sys.executable, "-m", "pip", "install", "-q", "--disable-pip-version-check"
    subprocess.run([*pip, "--no-deps", "--target", folder, ROOT], check=True)
    print(f"Installing from source: {time.perf_counter() - start:.0f} s")
    first_uses(folder, built=True)

    cpmg = "design", REGISTER, "--family", "cpmg", "--target"
    targets = "C1", "C5", "C10", "C13", "C18", "C21"
    times = [run_command(*cpmg, target, PYTHONPATH=str(folder))[0] for target in targets]
    report("design --family cpmg, the slowest of six", max(times), at_most=3, unit=" s")

    shutil.rmtree(folder / "spinfilter" / "kernels" / "native" / "built")
    first_uses(folder, built=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
