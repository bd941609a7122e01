"""The tour runs in a real kernel, and is kept without outputs."""

import json
import os
import re
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("kernels")

ROOT = Path(__file__).parents[2]
TOUR = ROOT / "docs" / "tour.ipynb"
WITHOUT_WIDGETS = "import sys; sys.modules['ipywidgets'] = None"


def test_the_tour_is_kept_clean():
    cells = json.loads(TOUR.read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") or cell["metadata"] for cell in cells)
    for target in re.findall(
        r"\]\(([^)#]+)", "".join(line for cell in cells for line in cell["source"] if ".md" in line)
    ):
        assert (TOUR.parent / target).exists(), target


@pytest.mark.slow
def test_the_tour_runs(tmp_path, monkeypatch):
    nbclient, nbformat, _ = map(pytest.importorskip, ("nbclient", "nbformat", "ipykernel"))
    kernel = tmp_path / "kernels" / "tour"  # this interpreter, whatever kernels the machine has
    kernel.mkdir(parents=True)
    launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": launch, "display_name": "tour", "language": "python"}))
    for folder in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(folder, str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    notebook = nbformat.read(TOUR, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(WITHOUT_WIDGETS))
    nbclient.execute(notebook, cwd=tmp_path, kernel_name="tour", timeout=600)

    def shown(code):
        (cell,) = (cell for cell in notebook.cells if cell.cell_type == "code" and code in cell.source)
        return [output.data for output in cell.outputs]

    assert [output for cell in notebook.cells for output in cell.get("outputs", ()) if "text" in output] == []
    for call, verdict in (("sm.solve(", "optimal (proved"), ("sm.certify(", "not optimal")):
        line, answer = shown(call)  # one line, however often it was redrawn
        assert re.fullmatch(r"0:\d\d:\d\d +incumbent \S+ +bound \S+ +gap [\d.]+%", line["text/plain"])
        assert verdict in answer["text/html"]
    assert "9 of 9 runs done" in shown("sm.compare(")[0]["text/plain"]
    assert "sparsity" in shown("sm.describe(")[0]["text/plain"]
    assert "image/png" in shown("plot_profile(table)")[0]
