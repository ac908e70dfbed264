"""A report comes from one whole run, and a notebook works alike in JupyterLab and under the command."""

import base64
import io
import json
import os
import shlex
import sys
from pathlib import Path

import nbformat
import openpyxl
import pandas as pd
import pytest
from jupyter_client.manager import KernelManager
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from PIL import Image

import whaletrials as wt
from whaletrials.cli import main
from whaletrials.reporting import batch, build, execute, exports, folder, rerun, tables

CELLS = {
    "parameters": "size: float = 1  # How many.\nflag: bool = True\nrule: list[str] = []",
    "set-up": (
        "import pandas as pd\nimport whaletrials as wt\nimport helper\n"
        "page = wt.Report('small', globals())"
    ),
    "note": (
        "# Parameters\nfactor = helper.FACTOR * float(open('../data/factor.txt').read())\n"
        "print('Printed', 6 * 7)"
    ),
    "answer": (
        "result = wt.Result(pd.DataFrame({'statistic': ['total'], 'value': size * factor * flag}))\n"
        "page.answer(f'It is {size * factor * flag:g}.')"
    ),
    "figure": "figure, (ax,) = wt.plots.panels()\nax.plot([0, 1], [1, size + helper.SLOPE])\nfigure",
    "finish": "page.finish(result)",
    "save": "page.save()",
}
TAGS = {"parameters": ["parameters"], "set-up": ["check"], "finish": ["nbval-ignore-output"]}


def pasted_picture():
    picture = io.BytesIO()
    Image.new("RGB", (3, 2), "red").save(picture, "png")
    return base64.b64encode(picture.getvalue()).decode()


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A notebook in a working copy, with a helper module beside it. Commands are typed elsewhere."""
    for name in ("copy/notebooks", "copy/data", "elsewhere"):
        (tmp_path / name).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "elsewhere")
    (tmp_path / "copy/data/factor.txt").write_text("5")
    (tmp_path / "copy/notebooks/helper.py").write_text("FACTOR = 2\nSLOPE = 1\n")
    title = new_markdown_cell("# Small\n\n![A map](attachment:map.png)")
    title["attachments"] = {"map.png": {"image/png": pasted_picture()}}
    code = [
        new_code_cell(source, id=name, metadata={"tags": TAGS.get(name, [])})
        for name, source in CELLS.items()
    ]
    nbformat.write(new_notebook(cells=[title, *code]), tmp_path / "copy/notebooks/small.ipynb")
    return tmp_path / "copy/notebooks/small.ipynb"


@pytest.fixture
def lab(path):
    """Runs cells by name as JupyterLab does, and returns what they show. `edits` are not saved."""
    manager = KernelManager()
    manager.kernel_spec.argv = [sys.executable, "-m", "ipykernel", "-f", "{connection_file}"]
    manager.start_kernel(cwd=str(path.parent), env=os.environ | {"JPY_SESSION_NAME": str(path)})
    client = manager.client()
    client.start_channels()
    client.wait_for_ready(timeout=120)

    def run(*names, **edits):
        shown = []
        for name in names or CELLS:
            content = {"code": edits.get(name, CELLS.get(name)), "silent": False}
            request = client.session.msg("execute_request", content, metadata={"cellId": name})
            client.shell_channel.send(request)
            while True:
                reply = client.get_iopub_msg(timeout=120)
                if reply["parent_header"].get("msg_id") != request["header"]["msg_id"]:
                    continue
                if reply["content"].get("execution_state") == "idle":
                    break
                if reply["msg_type"] in ("display_data", "execute_result", "error"):
                    shown.append(json.dumps(reply["content"], ensure_ascii=False))
        return "\n".join(shown)

    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def test_only_a_whole_run_is_saved_and_its_command_repeats_it(path, lab, monkeypatch):
    reports = path.parent.parent / "reports"
    larger = CELLS["parameters"].replace("= 1", "= 3")
    assert "⚠" not in lab()
    assert wt.load(reports / "small").value("total") == 10
    page = (reports / "small/report.html").read_text("utf-8")
    assert pasted_picture() in page
    assert page.count("Printed 42") == 1
    assert page.count("data:image/png") == 2

    for partial in (["parameters"], ["parameters", "answer", "figure", "finish"], ["answer"]):
        shown = lab(*partial, parameters=larger)
        assert partial == ["parameters"] or "Run all cells" in shown
        assert "To repeat this run" not in shown
        assert "Run all cells, then save" in lab("save")
    assert "was passed over" in lab("parameters", "set-up", "answer", "finish", "save")
    assert wt.load(reports / "small").value("total") == 10

    assert "⚠" not in lab(parameters=larger)
    assert "Error" not in lab("peek", "save", peek="result.statistics")
    saved = wt.load(reports / "small")
    assert saved.value("total") == 30
    assert "helper.py" in saved.run["inputs"]
    monkeypatch.chdir(reports.parent)
    assert main([*shlex.split(saved.run["command"])[1:], "--out", "again"]) == 0
    assert wt.load("again/small").value("total") == 30

    shown = lab(note=CELLS["note"] + "\nrule = [len]")
    assert "rule changed after the set-up cell" in shown
    shown = lab(parameters=CELLS["parameters"].replace("[]", "[len]"))
    assert "save the notebook, and then" in shown
    assert "<len>" not in wt.load(reports / "small").run["command"]

    shown = lab("old", *CELLS, old="spare = 2", note=CELLS["note"] + "\nfactor *= spare")
    assert "spare is left over" in shown
    table = path.with_name("catches.csv")
    table.write_text("year,catch\n2000,1")
    lab(note=CELLS["note"] + "\ncatches = wt.read_catches('catches.csv')")
    table.write_text("year,catch\n2000,2")
    assert "catches.csv has changed since it was read" in lab("save")
    lab()
    os.utime(path.with_name("helper.py"), (0, 0))
    assert "helper.py has been edited" in lab("save")
    lab("reload", reload="import importlib; importlib.reload(helper)")

    path.rename(path.with_name("renamed.ipynb"))
    lab(parameters=larger.replace("3", "4"))
    assert wt.load(reports / "renamed").value("total") == 40
    assert wt.load(reports / "renamed").run["command"].startswith("whaletrials report renamed")
    assert wt.load(reports / "small").value("total") == 10


def test_check_and_refresh_use_the_notebooks_own_copy_and_change_nothing_else(path, capsys):
    notebook = nbformat.read(path, 4)
    notebook.cells += [
        new_code_cell("len(wt.read_catches(wt.data_path('examples/west_iceland_catches.csv')))"),
        new_code_cell("raise SystemError", metadata={"tags": ["nbval-skip"]}),
        new_code_cell("# NBVAL_IGNORE_OUTPUT\nimport time\ntime.time()"),
        new_code_cell("print('x' * 300, helper.SLOPE)"),
    ]
    nbformat.write(notebook, path)
    path.chmod(0o640)
    catches = path.parent.parent / "data/examples/west_iceland_catches.csv"
    catches.parent.mkdir()
    catches.write_text("year,catch\n2000,1")
    files = sorted(path.parents[2].rglob("*"))
    assert main(["refresh", str(path)]) == 0
    assert main(["check", os.path.relpath(path)]) == 0
    assert sorted(path.parents[2].rglob("*")) == files
    assert os.name == "nt" or path.stat().st_mode & 0o777 == 0o640

    capsys.readouterr()
    catches.write_text("year,catch\n2000,1\n2001,1")
    (path.parent / "helper.py").write_text("FACTOR = 2\nSLOPE = 1.6\n")
    assert main(["check", str(path)]) == 1
    differences = capsys.readouterr().out
    assert "cell 6: + A figure of" in differences
    assert "cell 9: + 2" in differences
    assert "x 1.6" in differences


def test_a_figure_that_an_earlier_release_saved_is_named_and_does_not_fail_the_check(path):
    old, new = (new_notebook(cells=[new_code_cell("figure")]) for _ in range(2))
    old.cells[0].outputs = [nbformat.v4.new_output("display_data", {"image/png": "a"})]
    shown = {"image/png": "a", "text/plain": "A figure of 1 series"}
    new.cells[0].outputs = [nbformat.v4.new_output("display_data", shown)]
    with pytest.warns(wt.DataWarning, match="1 of its figures cannot be compared"):
        assert rerun._differences(path, old, new, say_if_old=True) == []


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("saved", "was saved while it ran"),
        (execute.DeadKernelError("Kernel died"), "process died"),
        (RuntimeError("Kernel didn't respond in 300 seconds"), "kernel could not start"),
        (OSError(28, "No space left on device"), "left as it was: No space"),
    ],
)
def test_a_refresh_that_cannot_finish_says_why_and_loses_nothing(
    path, fault, message, monkeypatch, capsys
):
    def run(source, *_, **__):
        if fault != "saved":
            raise fault
        path.write_text(path.read_text().replace("Small", "Edited"))
        notebook = nbformat.read(source, 4)
        for cell in notebook.cells:
            cell["execution_count"] = 1
        notebook.cells[0].pop("execution_count")
        return notebook

    monkeypatch.setattr(execute.papermill, "execute_notebook", run)
    assert main(["refresh", str(path)]) == 1
    assert message in capsys.readouterr().err
    assert ("Edited" in path.read_text()) == (fault == "saved")


def test_a_notebook_runs_where_the_command_is_typed_unless_it_leans_on_its_own_folder(path):
    assert execute.working_folder(path, {}) == path.parent
    nbformat.write(new_notebook(cells=[new_code_cell("open(table)")]), path)
    Path("mine.csv").touch()
    assert execute.working_folder(path, {"table": "mine.csv::cv=0.2"}) == Path.cwd()
    assert execute.working_folder(path, {"table": "other.csv"}) == Path.cwd()
    Path("data").mkdir()
    for code, expected in [("f'{name}.csv'", Path.cwd()), ("Path('..') / 'data'", path.parent)]:
        nbformat.write(new_notebook(cells=[new_code_cell(code)]), path)
        assert execute.working_folder(path, {}) == expected


def test_plain_papermills_word_false_is_false(path, monkeypatch):
    monkeypatch.setenv("WHALETRIALS_SOURCE", str(path))
    monkeypatch.setattr("whaletrials.files.workspace.report_folders", [])
    namespace = {"size": 1, "flag": "false", "rule": []}
    wt.Report("small", namespace)
    assert namespace["flag"] is False


def publish(path):
    result = wt.Result(pd.DataFrame({"statistic": ["total"], "value": 1.0}))
    return build.publish(nbformat.read(path, 4), path, result.save, Path("reports")).parent


def test_rebuilding_a_report_keeps_every_file_that_was_edited(path):
    made = publish(path)
    names = {file.name for file in publish(path).iterdir()}
    edited = ["report.ipynb", "report.html", "statistics.csv"]
    for name in edited:
        (made / name).write_text("Mine")
    kept = {file.name for file in publish(path).iterdir()} - names
    assert kept == {name.replace(".", "-yours.") for name in edited}
    assert {(made / name).read_text() for name in kept} == {"Mine"}


def test_a_report_whose_folder_is_in_use_is_kept_beside_it(path, monkeypatch):
    made = publish(path).resolve()
    rename = Path.rename

    def as_on_windows(source, target):
        if source == made:
            raise PermissionError(13, "The file is being used by another process")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    with pytest.raises(wt.RunError, match="small-new"):
        publish(path)
    assert folder.run_of(made) and folder.run_of(made.with_name("small-new"))


def test_a_sweep_with_one_set_left_removes_the_page_of_the_last_sweep(path):
    runs = [build.Run("small", path, {}, False, set_name) for set_name in "ab"]
    for run in runs:
        result = wt.Result(pd.DataFrame({"statistic": ["total"], "value": 1.0}))
        result.save(Path("reports", run.folder))
    batch._gather(runs, Path("reports"))
    assert Path("reports/small-sweep.html").exists()
    batch._gather(runs[:1], Path("reports"))
    assert not Path("reports/small-sweep.html").exists()


def test_a_workbook_has_its_numbers_even_if_pandas_makes_plain_strings_of_the_cells(tmp_path):
    rows = pd.DataFrame(
        {"trial": ["a"], "statistic": "x", "value": 1234.56, "mc_error": 7.0, "published": 1200}
    )
    table = tables.side_by_side(wt.Result(rows).statistics, ["trial"], {"x": "X"})
    assert table["X"].dtype == object  # With pyarrow, a column of pandas's own strings loses them.
    flattened = table.assign(X=["".join(table["X"][0])])
    for shown, value in [(table, 1234.56), (flattened, 1235)]:
        exports._workbook([(shown, "Caption")]).save(tmp_path / "tables.xlsx")
        cells = list(openpyxl.load_workbook(tmp_path / "tables.xlsx").active.values)[-1]
        assert cells == ("a", value, 7, 1200)
