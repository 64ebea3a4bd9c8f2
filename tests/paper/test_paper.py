import csv
from pathlib import Path

import numpy as np
import pytest


def table(path):
    lines = Path(path).read_text(encoding="utf-8").splitlines()
    header, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def test_our_numbers_agree_with_the_paper_but_for_its_errata(cli):
    rows = {row["quantity"]: row for row in cli("paper", "--json").json}
    assert rows["π/2 fidelity, ten ±c slices"]["ours"] == pytest.approx(0.99869, abs=5e-6)
    assert rows["π/2 fidelity, plain CPMG"]["ours"] == pytest.approx(0.89627, abs=5e-6)
    assert rows["F_eff, n = 2, c = 1, k = 1"]["paper"] == pytest.approx(0.1051, abs=5e-5)
    for row in rows.values():
        gap = abs(row["ours"] - row["paper"])
        if "erratum" in row["remark"]:
            assert gap > 0.04
        elif "upper limit" in row["remark"]:
            assert row["ours"] < row["paper"]
        else:
            assert gap < (0.05 if "large N" in row["remark"] else 0.01)


def test_figures_and_their_data(cli):
    run = cli("paper", "-o", "new/folder")
    assert run.status == 0 and "0.99869" in run.out
    folder = Path("new/folder")
    assert sorted(path.name for path in folder.glob("*.png")) == [f"figure{n}.png" for n in "1234"]
    weak = table(folder / "figure1_a_weak.csv")
    for key in ("filter", "universal", "envelope"):
        assert weak[key][[240, 720]] == pytest.approx([2 / np.pi, 2 / (3 * np.pi)])
    strong = table(folder / "figure1_b_strong.csv")
    assert strong["conditional"][240] == strong["universal"][240] == pytest.approx(0.5)
    gate = table(folder / "figure2_c_alternating.csv")
    assert gate["fidelity"][[0, -1]] == pytest.approx([0.5, 0.99869], abs=5e-6)
    assert gate["sigma_x_s_z"][-1] > 0.99
    assert table(folder / "figure3_a_cpmg48.csv")["exact"][400] == pytest.approx(0.08731, abs=5e-6)
    parts = table(folder / "figure3_b_filter_m6.csv")
    product = 4 * parts["grating_scaled"] * parts["block_squared"]
    assert parts["filter_squared"] == pytest.approx(product, abs=1e-12)
    second = table(folder / "figure4_orders.csv")["second_order"]
    assert second[[240, 260, 280]] == pytest.approx([-0.0145, 0.0877, 0.1381], abs=5e-5)


def test_a_file_in_the_way_is_refused(cli):
    Path("taken").write_text("mine")
    assert "cannot be made a folder" in cli("paper", "-o", "taken").error
    assert Path("taken").read_text() == "mine"
