"""The example notebook runs in a real kernel, and shows its tables, pictures and progress."""

import shutil
from pathlib import Path

import nbformat
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parents[2] / "examples"
# The client keeps only a bar's last state, so this cell notes what is sent.
PROGRESS = """
from spinfilter.interface import progress
from IPython.display import DisplayHandle
progress._QUIET, sent, update = 0, [], DisplayHandle.update
DisplayHandle.update = lambda self, data, **how: sent.append(data) or update(self, data, **how)
sf.design_all("centre.toml", family="cpmg", max_duration="50 us")
assert '<progress value="0.' in sent[0]["text/html"] and sent[-1] == {"text/plain": ""}
"""


def test_the_notebook_goes_from_a_file_to_an_experiment(tmp_path):
    notebook = nbformat.read(EXAMPLES / "notebook.ipynb", as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code), "store the notebook without its outputs"
    shutil.copy(EXAMPLES / "scan.csv", tmp_path)
    notebook.cells.append(nbformat.v4.new_code_cell(PROGRESS))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    for cell in code[1:]:
        (result,) = (each for each in cell.outputs if each.output_type == "execute_result")
        assert ("image/png" if "sf.plot(" in cell.source else "text/html") in result.data
        assert len(result.data["text/plain"]) < 1000
    assert "def build_program" in (tmp_path / "repeat_c2.py").read_text(encoding="utf-8")
