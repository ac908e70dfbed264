"""An analyst's round trip through JupyterLab, in a real browser. Run it with `make test-lab`."""

import os
import shlex
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import expect, sync_playwright

import whaletrials
from whaletrials.cli import main

NOTEBOOK = "notebooks/catch_limits.ipynb"
PASTED = (
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAIAAACQd1PeAAAADElEQVR4nGP4z8AAAAMBAQDJ/pLvAAAAAElFTkSuQmCC"
)
ANALYSTS_CELLS = [
    "import helper\nprint(helper.NAME, len(pd.read_csv('../data/fin/abundance.csv')))",
    "advice.plot()",
]
expect.set_options(timeout=240_000)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """A page of JupyterLab, open at a notebook of a fresh working copy that ends by saving."""
    monkeypatch.chdir(tmp_path)
    assert main(["init", "."]) == 0
    notebook = nbformat.read(NOTEBOOK, 4)
    for cell in notebook.cells:
        cell.update({"outputs": [], "execution_count": None} if "outputs" in cell else {})
    picture = nbformat.v4.new_markdown_cell("![A map](attachment:map.png)")
    picture["attachments"] = {"map.png": {"image/png": PASTED}}
    Path("notebooks/helper.py").write_text("NAME = 'From the helper'")
    notebook.cells[-1:-1] = [picture, *map(nbformat.v4.new_code_cell, ANALYSTS_CELLS)]
    notebook.cells.append(nbformat.v4.new_code_cell("page.save()"))
    nbformat.write(notebook, NOTEBOOK)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        f"--port={port}",
        "--expose-app-in-browser",
    ]
    options += [
        "--IdentityProvider.token=test",
        "--LabApp.news_url=",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    own = {f"JUPYTER_{name}_DIR": str(tmp_path / ".jupyter") for name in ("CONFIG", "DATA")}
    command = [sys.executable, "-m", "jupyterlab", *options]
    with subprocess.Popen(
        command, env=os.environ | own, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            assert any("is running at" in line for line in server.stderr)
            with sync_playwright() as browsers:
                browser = browsers.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1300, "height": 14000})
                page.goto(f"http://127.0.0.1:{port}/lab/tree/{NOTEBOOK}?token=test")
                expect(page.get_by_text("| Idle")).to_be_visible()
                yield page
        finally:
            server.terminate()


def do(page, command):
    page.evaluate("name => window.jupyterapp.commands.execute(name).then(() => {})", command)


def set_surveys(page, value):
    page.locator(".cm-line", has_text="cycle: Optional").click()
    page.keyboard.press("Control+End")
    page.keyboard.insert_text(f"\ncatches = surveys = {value!r}")


def run_cell(page, text):
    page.locator(".cm-line", has_text=text).first.click()
    do(page, "notebook:run-cell")


def test_edit_run_save_render_and_check(lab):
    set_surveys(lab, "nowhere.csv")
    do(lab, "notebook:run-all-cells")
    error = lab.locator(".jp-OutputArea-output", has_text="nowhere.csv")
    assert len(error.inner_text().strip().splitlines()) <= 2

    set_surveys(lab, "data/examples/west_iceland.xlsx")
    do(lab, "notebook:run-all-cells")
    answer = lab.locator(".jp-OutputArea-output .answer")
    expect(answer).to_contain_text("The limit for")
    expect(answer).to_have_css("border-left-style", "solid")
    result = whaletrials.load("reports/catch_limits")
    assert result.run["answer"] in answer.inner_text()
    page = Path("reports/catch_limits/report.html")
    assert all(
        text in page.read_text("utf-8") for text in ("west_iceland.xlsx", PASTED, "From the helper")
    )

    run_cell(lab, "advice.plot()")
    expect(lab.locator(".caption", has_text="The catches and surveys")).to_contain_text("Figure 1.")

    do(lab, "docmanager:save")
    made = page.stat().st_mtime_ns
    assert main(["check", NOTEBOOK]) == 0
    assert page.stat().st_mtime_ns == made
    assert main(["report", NOTEBOOK, "--out", "again"]) == 0
    assert not len(whaletrials.compare("reports/catch_limits", "again/catch_limits").statistics)
    nbval = [sys.executable, "-m", "pytest", "-q", "--nbval", "--nbval-current-env", NOTEBOOK]
    subprocess.run(nbval, check=True)


def test_a_partial_rerun_is_not_saved_and_a_renamed_notebook_has_its_own_report(lab):
    do(lab, "notebook:run-all-cells")
    first = whaletrials.load("reports/catch_limits").run

    set_surveys(lab, "data/examples/west_iceland.xlsx")
    do(lab, "notebook:run-cell")
    for text in ("result = advice.result()", "page.finish(result)", "page.save()"):
        run_cell(lab, text)
    outputs = lab.locator(".jp-OutputArea-output")
    expect(outputs.filter(has_text="changed after the set-up cell")).to_contain_text(
        "Run all cells"
    )
    expect(outputs.last).to_contain_text("Run all cells, then save")
    assert whaletrials.load("reports/catch_limits").run == first

    lab.evaluate("() => window.jupyterapp.shell.currentWidget.context.rename('mine.ipynb')")
    do(lab, "notebook:run-all-cells")
    expect(outputs.last).to_contain_text("reports/mine/report.html")
    assert whaletrials.load("reports/catch_limits").run == first
    renamed = whaletrials.load("reports/mine").run
    assert renamed["answer"] != first["answer"]
    assert main([*shlex.split(renamed["command"])[1:], "--out", "again"]) == 0
    assert whaletrials.load("again/mine").run["answer"] == renamed["answer"]
