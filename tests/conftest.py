import gc
import json
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings
from outside import outside

from spinfilter.cli.app import main
from spinfilter.files.register import load_register
from spinfilter.kernels.native import signatures
from spinfilter.kernels.native.kernel import KERNELS

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")
# The peers' libraries fill the heap, and sweeping it at the usual rate takes seconds in all.
gc.set_threshold(50_000, 20, 100)

ROOT = Path(__file__).parent.parent


# The slowest files start first, so that both workers end together.
SLOW = "test_docs.py", "test_misleading.py", "test_workers.py", "test_update.py", "test_fit.py"
SLOW += "test_compile.py", "test_fit_command.py", "test_every_key.py", "test_lookalikes.py"


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in SLOW)


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def error(self):
        """The one line with which a command refused its input."""
        lines = [line for line in self.err.splitlines() if not line.startswith("Compiling")]
        assert self.status == 1 and len(lines) == 1 and lines[0].startswith("error: "), self
        return lines[0]


@pytest.fixture(scope="session")
def known_signatures():
    return set(signatures.listed())


@pytest.fixture(autouse=True)
def kernels_come_compiled(known_signatures):
    """Fails the first test that calls a kernel in a way for which a user would have to wait."""
    yield
    ours = [kernel for kernel in KERNELS.values() if kernel.package == "spinfilter.kernels"]
    new = {each: kernel for kernel in ours for each in kernel.entries.keys() - known_signatures}
    known_signatures.update(new)
    lines = [f"{each} {kernel.unfit.get(each, '')}".strip() for each, kernel in new.items()]
    if lines:
        pytest.fail("\n".join([f"Add to {signatures.LIST}:", *lines]), pytrace=False)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Run(stopped.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def delft_file():
    return ROOT / "examples" / "delft27.toml"


@pytest.fixture(scope="session")
def delft(delft_file):
    return load_register(delft_file)


@pytest.fixture(scope="session")
def lab_data():
    """Other labs' measured files, which are not ours to distribute."""
    return outside("SPINFILTER_LAB_DATA")
