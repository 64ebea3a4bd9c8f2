import csv
import shutil
from pathlib import Path

import pytest

from spinfilter.files.csv_table import write_csv
from spinfilter.files.output import atomic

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
