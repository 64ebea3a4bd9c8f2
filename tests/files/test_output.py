import csv
import shutil
from itertools import product
from pathlib import Path

import pytest

from spinfilter.files.csv_table import write_csv
from spinfilter.files.output import atomic, check_outputs, write_text
from spinfilter.files.register import noise_text, save_register
from spinfilter.model.errors import InputError
from spinfilter.model.noise import Noise, WhiteNoise
from spinfilter.model.register import Register

QUICK = ("--target", "C18", "--family", "cpmg", "--max-duration", "100us")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "result"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as file:
        file.write(b"half of the new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_outputs_are_checked_before_the_work(cli, delft_file):
    shutil.copy(delft_file, "r.toml")
    assert "also an input" in cli("design", "r.toml", *QUICK, "-o", "./r.toml").error
    assert (
        "another output" in cli("design", "r.toml", *QUICK, "-o", "a.png", "--plot", "a.png").error
    )
    assert "does not exist" in cli("design", "r.toml", *QUICK, "-o", "no/gate.json").error
    assert ".png" in cli("design", "r.toml", *QUICK, "-o", "gate.json", "--plot", "a.doc").error
    assert [path.name for path in Path().iterdir()] == ["r.toml"]
    assert Path("r.toml").read_bytes() == delft_file.read_bytes()


def test_text_in_a_table_stays_text(tmp_path):
    columns = {"name": ["=1+1", 'a,"b\nc', "#x"], "value": [-1.5, 0.1 + 0.2, 3]}
    write_csv(tmp_path / "t.csv", columns, comments=["from a,=1+1\nb"])
    assert list(csv.reader((tmp_path / "t.csv").read_text().splitlines())) == [
        ["# from a", "'=1+1\\nb"],
        ["name", "value"],
        ["'=1+1", "-1.5"],
        ['a,"b\\nc', "0.30000000000000004"],
        ["'#x", "3"],
    ]


def test_a_read_only_file_stays_and_others_keep_their_mode(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("a\n1\n")
    path.chmod(0o444)
    with pytest.raises(InputError, match="is read-only"):
        write_csv(path, {"a": [3]})
    assert path.read_text() == "a\n1\n"
    path.chmod(0o600)
    write_csv(path, {"a": [3]})
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("a\n3\n", 0o600)


WRITERS = {
    "register": lambda path: save_register(Register(0.04), path),
    "noise table": lambda path: write_text(path, noise_text(Noise(control=[WhiteNoise(1.0)]))),
    "gate": lambda path: write_text(path, '{"format": 1, "target": "C1"}'),
    "table": lambda path: write_csv(path, {"spin": ["C1"], "angle": [1.5]}),
}


@pytest.mark.parametrize(("old", "new"), list(product(WRITERS, repeat=2)))
def test_a_file_is_replaced_only_by_its_own_kind(tmp_path, old, new):
    path = tmp_path / "result.txt"
    WRITERS[old](path)
    before = path.read_bytes()
    if old == new:
        WRITERS[new](path)
    else:
        with pytest.raises(InputError, match=f"is a {old}, which a {new} must not replace"):
            WRITERS[new](path)
        with pytest.raises(InputError, match="must not replace"):
            check_outputs([path], [], kind=new)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_a_name_never_promises_another_format(tmp_path):
    for kind, name in {"table": "out.XLSX", "gate": "gate.toml", "register": "r.json"}.items():
        with pytest.raises(InputError, match="is not written as"):
            WRITERS[kind](tmp_path / name)
    assert not list(tmp_path.iterdir())
    WRITERS["table"](tmp_path / "out.tsv")
    assert (tmp_path / "out.tsv").read_text() == "spin\tangle\nC1\t1.5\n"


@pytest.mark.parametrize("kind", WRITERS)
def test_a_full_disk_gets_one_line_and_leaves_nothing(tmp_path, kind):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(InputError, match=r"result: cannot be written \(File too large\)$"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (5, limits[1]))
        try:
            WRITERS[kind](tmp_path / "result")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())


def test_a_table_does_not_replace_measured_data(tmp_path):
    (tmp_path / "scan.csv").write_text("tau (us);PL\n1;0.9\n")
    with pytest.raises(InputError, match="is a table of measurements"):
        WRITERS["table"](tmp_path / "scan.csv")
