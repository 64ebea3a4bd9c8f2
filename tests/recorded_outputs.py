"""What a spread of commands prints and writes, to hold a later release against.

To record a release, run `python tests/recorded_outputs.py > tests/released/outputs/VERSION.json`
with it. The commands search only where rounding cannot change the winner.
"""

import contextlib
import csv
import io
import json
import shlex
import shutil
import tempfile
from pathlib import Path

from spinfilter.cli.app import main

ROOT = Path(__file__).parent.parent
IDEAL, LAB = "examples/delft27.toml", "examples/delft27_lab.toml"
SMALL, DRIFTED = "examples/scan_centre.toml", "examples/scan_centre_drifted.toml"
COIL = "cases/coil/register.toml cases/coil/gate.json"
HERMITE = "--phases xy8 --pulse-width 220ns --pulse-shape hermite"
SWEEP, CSV = "--pulses 32 --half-spacing 4.9us:5.3us:40", "-o out.csv"
C18 = "--target C18 --pulses 34 --half-spacing 4.994us"
EXPECTED = "--to table -o table.csv --expected out.csv"

# They run in order, in one folder. Each gives out.csv if it writes that, and otherwise its JSON.
COMMANDS = {
    "show": f"show {SMALL} --json",
    "spectrum": f"spectrum {IDEAL} {SWEEP} {CSV}",
    "spectrum, coupled": f"spectrum {LAB} {SWEEP} {CSV}",
    "spectrum, real pulses": f"spectrum {SMALL} {SWEEP} {HERMITE} --detuning 1MHz {CSV}",
    "spectrum, many and real": f"spectrum {LAB} {SWEEP} {HERMITE} {CSV}",
    "spectrum, uneven": f"spectrum {IDEAL} {SWEEP} --sequence udd {CSV}",
    "spectrum, counts": f"spectrum {IDEAL} --pulses 0:96:8 --half-spacing 4.994us {CSV}",
    "spectrum, close pair": f"spectrum cases/close_pair.toml {SWEEP} {CSV}",
    "spectrum, slow noise": f"spectrum cases/slow_noise.toml {SWEEP} {HERMITE} {CSV}",
    "spectrum, radio frequency": f"spectrum {LAB} --pulses 16 --half-spacing 23.15us"
    f" --rf-frequency 460kHz:485kHz:20 --rabi 1kHz {CSV}",
    "filter": "filter signal --register examples/paper.toml --pulses 24"
    f" --half-spacing 200ns:300ns:20 {CSV}",
    "plan": "plan examples/close_pair.toml --target A --target B --max-duration 100us --json",
    "resonances": f"resonances {SMALL} --target C2 --max-duration 300us --json",
    "fit": "fit examples/scan.csv --half-spacing-in us --field 403G --pulses 32 --json",
    "evaluate": f"evaluate {IDEAL} {C18} --json",
    "evaluate, coupled": f"evaluate {LAB} {C18} --json",
    "evaluate, lab": f"evaluate {LAB} {C18} {HERMITE} --amplitude-spread 1% --json",
    "evaluate, odd": f"evaluate {IDEAL} --target C18 --pulses 33 --half-spacing 4.994us --json",
    "evaluate, coil": f"evaluate {COIL} --json",
    "design": f"design {SMALL} --target C2 --family cpmg --device opx --pulse-width 40ns"
    " --max-duration 300us -o gate.json --json",
    "evaluate, drifted": f"evaluate {DRIFTED} gate.json --json",
    "retune": f"design {DRIFTED} --from gate.json --json",
    "export": "export gate.json --to table -o out.csv",
    "repeat": f"experiment repeat {SMALL} gate.json --repeats 0:4 {EXPECTED}",
    "repeat, coil": f"experiment repeat {COIL} --repeats 0:3 {EXPECTED}",
    "bell": f"experiment bell {SMALL} gate.json {EXPECTED}",
    "ramsey": f"experiment ramsey {SMALL} gate.json --level -1 {EXPECTED}",
    "stretch": f"experiment stretch {SMALL} gate.json --on {DRIFTED} {EXPECTED}",
    "update": f"update {SMALL} gate.json --stretch last.csv --to table -o new.toml --json",
}


def outputs(folder):
    """Each command's numbers, by their places in its output."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    shutil.copytree(ROOT / "tests" / "cases", folder / "cases")
    with contextlib.chdir(folder):
        return {name: dict(_numbers(_run(command))) for name, command in COMMANDS.items()}


def _run(command):
    printed, written = io.StringIO(), Path("out.csv")
    with contextlib.redirect_stdout(printed):
        try:
            main(shlex.split(command))
        except SystemExit as stopped:
            assert not stopped.code, command
    if not written.exists():
        return json.loads(printed.getvalue())
    lines = written.replace("last.csv").read_text(encoding="utf-8").splitlines()
    heading, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    return {name: [float(row[k]) for row in rows] for k, name in enumerate(heading)}


def _numbers(value, place=""):
    if isinstance(value, list) and value and all(isinstance(each, int | float) for each in value):
        yield place, [float(f"{each:.10g}") for each in value]
    elif isinstance(value, int | float):
        yield place, [float(f"{value:.10g}")]
    elif isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            if key != "designed_for":
                yield from _numbers(each, f"{place}/{key}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        found = outputs(Path(folder))
    lines = (f"{json.dumps(name)}: {json.dumps(numbers)}" for name, numbers in found.items())
    print("{", ",\n".join(lines), "}", sep="\n")
