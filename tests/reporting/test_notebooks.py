"""The committed notebooks, the check that guards them, and the wheel that ships them."""

import json
import os
import re
import stat
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import papermill
import pytest

from whaletrials.reporting import parameters

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_committed_executed_and_clean(path):
    code = [cell for cell in parameters.cells(path) if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell["outputs"]]
    assert outputs and not any(
        o["output_type"] == "error" or o.get("name") == "stderr" for o in outputs
    )
    unchecked = [
        cell["source"] for cell in code if any(tag.startswith("nbval") for tag in cell["tags"])
    ]
    assert set(unchecked) <= {"page.finish(result)"}  # It shows versions.
    text = json.dumps(
        [{k: v for k, v in o.get("data", o).items() if k != "image/png"} for o in outputs]
    )
    assert not re.search(r"(?<![\w<])/(home|root|tmp|work|Users)/", text)
    assert all(each.meaning for each in parameters.declared(path).values())
    assert set(papermill.inspect_notebook(path)) == set(parameters.declared(path))


def test_nbval_fails_on_a_changed_number_and_on_a_changed_figure(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks/yield_curves.ipynb", 4)
    place = next(i for i, cell in enumerate(notebook.cells) if "page.answer(" in cell.source)
    del notebook.cells[place + 1 :]
    shown = notebook.cells[place].outputs[0]["data"]
    others = sum(cell.cell_type == "code" for cell in notebook.cells) - 2
    shown["text/html"], changes = re.subn(
        r"at 0\.(\d)", lambda m: f"at 0.{(int(m[1]) + 1) % 10}", shown["text/html"], count=1
    )
    drawn = next(cell for cell in notebook.cells if "ax.axvline(msyl" in cell.source)
    drawn.source = drawn.source.replace("data=curves[key]", "data=1.3 * curves[key]")
    nbformat.write(notebook, tmp_path / "changed.ipynb")
    options = ["--nbval", "--nbval-current-env", "--nbval-sanitize-with", ROOT / "tests/nbval.cfg"]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "changed.ipynb", *options],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert changes == 1
    assert f"2 failed, {others} passed" in run.stdout
    assert "mismatch 'text/html'" in run.stdout
    assert "mismatch 'text/plain'" in run.stdout


def test_the_wheel_works_read_only_from_a_path_with_spaces(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    site = tmp_path / "my site-packages"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    bundled = site / "whaletrials/_bundled"
    for folder in ("notebooks", "data"):
        wanted = {
            p.relative_to(ROOT)
            for p in (ROOT / folder).rglob("*.*")
            if not re.search(r"[/\\](\.|__)", str(p.relative_to(ROOT)))
        }
        assert {p.relative_to(bundled) for p in (bundled / folder).rglob("*.*")} == wanted
    files = sorted(site.rglob("*"))
    for path in (path for path in files if path.is_file()):
        path.chmod(stat.S_IREAD)
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"},
        "check": True,
    }
    found = subprocess.run(
        [sys.executable, "-c", "import whaletrials as w; print(w.data_path('gray/catches.csv'))"],
        capture_output=True,
        text=True,
        **options,
    )
    assert Path(found.stdout.strip()).is_relative_to(bundled)
    for arguments in (["report", "wnp_strike", "-p", "replicates=1000"], ["init", "my copy"]):
        subprocess.run([sys.executable, "-m", "whaletrials", *arguments], **options)
    assert (tmp_path / "reports/wnp_strike/report.html").stat().st_size < 3e6
    assert (tmp_path / "my copy/data/gray/catches.csv").stat().st_mode & stat.S_IWRITE
    assert sorted(site.rglob("*")) == files
