"""How long a user waits: for help, for the first compilation, and for a CPMG gate.

python benchmarks/startup.py
"""

import tempfile
from pathlib import Path

from timing import report, run_command

REGISTER = Path(__file__).parent.parent / "examples" / "delft27.toml"

report("--help", min(run_command("--help")[0] for _ in range(5)), at_most=0.4, unit=" s")

for label, options in {
    "design": [],
    "design --pulse-width": ["--pulse-width", "40ns"],
    "design --pulse-width --max-rabi": ["--pulse-width", "40ns", "--max-rabi", "5kHz"],
}.items():
    with tempfile.TemporaryDirectory() as cache:
        command = "design", REGISTER, "--target", "C18", "--effort", "0.01", *options
        (cold, first), (warm, second) = (run_command(*command, NUMBA_CACHE_DIR=cache) for _ in "12")
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr
    report(f"Compiling for {label}", cold - warm, at_most=20, unit=" s")

targets = ["C18", "C1", "C5", "C10", "C13", "C18", "C21"]
times = [run_command("design", REGISTER, "--target", t, "--family", "cpmg")[0] for t in targets]
report("design --family cpmg, the slowest of six", max(times[1:]), at_most=3, unit=" s")
