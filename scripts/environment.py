"""A virtual environment with this checkout installed, for the scripts beside this file."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def prepare(name, *installs):
    """The interpreter of the environment `name`, after `pip install` of each argument list."""
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before pip can check)
        sys.exit("spinfilter needs Python 3.11 or later.")
    folder = ROOT / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / "installed"
    wanted = repr((str(ROOT), installs)).encode() + (ROOT / "pyproject.toml").read_bytes()
    if not (python.exists() and stamp.exists() and stamp.read_bytes() == wanted):
        print(f"Setting up {name}. This takes a minute or two.", flush=True)
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        # An editable install holds no compiled kernels, so its build needs no Numba.
        os.environ["SPINFILTER_PROCESSORS"] = "none"
        for arguments in installs:
            run(python, "-m", "pip", "install", "-q", "--disable-pip-version-check", *arguments)
        stamp.write_bytes(wanted)
    return python


def run(*command):
    """Run a command in the checkout, and stop with its status if it fails."""
    if status := subprocess.run(command, cwd=ROOT, check=False).returncode:
        sys.exit(status)
