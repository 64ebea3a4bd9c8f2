"""Puts the kernels into the wheel as machine code, which Numba emits without a C compiler.

SPINFILTER_PROCESSORS names what to compile for: any of x86-64-v3, x86-64-v4 and host, or none.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PROCESSORS = os.environ.get("SPINFILTER_PROCESSORS", "").replace(",", " ").split()
# All that the kernels import.
NEEDED = "numba", "numpy", "platformdirs"


class KernelsHook(BuildHookInterface):
    def dependencies(self):
        if PROCESSORS == ["none"]:
            return []
        return [each for each in self.metadata.core.dependencies if each.startswith(NEEDED)]

    def initialize(self, version, build_data):
        self.folder = tempfile.TemporaryDirectory()
        if version == "editable" or PROCESSORS == ["none"]:
            return
        # In PYTHONPATH, pip's isolation would drop the folder if an editable install names it.
        source, environment = Path(self.root, "src"), os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        environment.pop("PYTHONSAFEPATH", None)
        command = sys.executable, "-m", "spinfilter.kernels.native.ahead", self.folder.name
        if subprocess.run([*command, *PROCESSORS], cwd=source, env=environment).returncode:
            self.app.display_warning("Some kernels are left to be compiled on first use.")
        # The wheel stays one for any platform, since code that does not fit is passed over.
        build_data["force_include"][self.folder.name] = "spinfilter/kernels/native/built"

    def finalize(self, version, build_data, artifact_path):
        self.folder.cleanup()
