"""The one way to make a report: check, execute, render, and put in place."""

import contextlib
import io
import json
import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd
from nbformat import NotebookNode
from papermill.exceptions import PapermillExecutionError

from whaletrials.errors import InputError, RunError
from whaletrials.files.workspace import report_folders, workspace
from whaletrials.reporting import folder, html, parameters
from whaletrials.reporting.execute import environment, execute, whereabouts
from whaletrials.reporting.index import write_index
from whaletrials.reporting.plan import Run
from whaletrials.reporting.working_copy import write_whole
from whaletrials.reporting.working_folder import working_folder
from whaletrials.results.result import Result
from whaletrials.running.users_code import importing_from
from whaletrials.running.workers import jobs

_LINKED_FILES = ("statistics.csv", "tables.xlsx", "figures/", "report.ipynb", "run.json")
_FAILED_MARK = '"papermill"'  # In a notebook that failed, and not in one of the analyst's own.
_RENDERING = threading.Lock()  # The drawing of equations keeps state between calls.


def _settings(run: Run) -> dict[str, str | None]:
    """The environment variables that tell a notebook how it is being run. None unsets one."""
    is_given_by_path = run.label.endswith(".ipynb")
    return {
        "WHALETRIALS_NOTEBOOK": run.label,
        "WHALETRIALS_FULL": "1" if run.full else None,
        "WHALETRIALS_WORKSPACE": str(workspace(run.notebook.parent if is_given_by_path else None)),
    }


def check(run: Run) -> dict[str, Any]:
    """Run the notebook's cells tagged `check` here, so that bad input stops everything early.

    Args:
        run: the notebook and its parameters.

    Returns:
        The names that those cells define.
    """
    namespace: dict[str, Any] = {}
    injected = run.injected()
    cells = parameters.cells(run.notebook)
    with (
        environment(_settings(run) | whereabouts(run.notebook)),
        importing_from(run.notebook.parent.absolute()),
        contextlib.chdir(working_folder(run.notebook, injected)),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.ExitStack() as after,
    ):
        after.callback(report_folders.clear)
        for cell in cells:
            is_parameters = "parameters" in cell["tags"]
            if not (is_parameters or "check" in cell["tags"]):
                continue
            try:
                exec(cell["source"], namespace)
            except InputError:
                raise
            except (Exception, SystemExit):
                break  # The run itself will fail here, and show the cell and the cause.
            if is_parameters:
                namespace.update(injected)
    return namespace


def build(run: Run, out: Path, cores: int | None = None) -> Path:
    """Make one report and return its page. A failure leaves the last good one as it was.

    Args:
        run: the notebook and its parameters.
        out: the folder of reports.
        cores: how many processes it may use. By default, as many as `--jobs` allows.
    """
    failed = out / f"{run.folder}.failed.ipynb"
    title = parameters.title(run.notebook)
    if run.set_name:
        title += f" ({run.set_name})"

    def fill(staging: Path) -> NotebookNode:
        settings = _settings(run)
        settings["WHALETRIALS_OUTPUT"] = str(staging.absolute())
        settings["WHALETRIALS_JOBS"] = str(cores or jobs())
        notebook = _execute(run, output=staging / "report.ipynb", failed=failed, settings=settings)
        _save_if_unsaved(run, staging)
        return notebook

    page = _assemble(fill, source=run.notebook, title=title, out=out, name=run.folder)
    if folder.is_own(failed, _FAILED_MARK):
        failed.unlink(missing_ok=True)
    return page


def publish(notebook: NotebookNode, path: Path, save: Callable[[Path], None], out: Path) -> Path:
    """Make the report of a notebook that has been run already, and return its page.

    Args:
        notebook: its cells, with their outputs.
        path: its file, which gives the report its name.
        save: writes the results of the run into the folder that it is given.
        out: the folder of reports.
    """

    def fill(staging: Path) -> NotebookNode:
        save(staging)
        nbformat.write(notebook, staging / "report.ipynb")
        return notebook

    folder.prepare(out, [path.stem])
    return _assemble(fill, source=path, title=parameters.title(path), out=out, name=path.stem)


def _assemble(
    fill: Callable[[Path], NotebookNode], *, source: Path, title: str, out: Path, name: str
) -> Path:
    """Have `fill` write into a staging folder, add the page, and put that in the place of `out/name`."""
    try:
        with folder.staged(out, name) as staging:
            notebook = fill(staging)
            files = [file for file in _LINKED_FILES if (staging / file).exists()]
            with _RENDERING:
                page = html.render(notebook, title, files=files, folder=source.parent)
            write_whole(staging / "report.html", page)
            run: dict[str, Any] = {"title": title}
            run.update(folder.run_of(staging) or {})
            run.update(folder.digests_in(staging))
            write_whole(staging / "run.json", json.dumps(run, indent=1, ensure_ascii=False) + "\n")
        write_index(out)
    except OSError as error:
        raise RunError(f"Cannot write to {out}: {error.strerror or error}.") from None
    return out / name / "report.html"


def _execute(
    run: Run, *, output: Path, failed: Path, settings: dict[str, str | None]
) -> NotebookNode:
    """Run the notebook into `output`. If a cell fails, the notebook is kept at `failed`."""
    try:
        return execute(run.notebook, output, run.injected(), settings)
    except PapermillExecutionError as error:
        if error.ename == "KeyboardInterrupt":
            raise KeyboardInterrupt from None
        while not folder.is_own(failed, _FAILED_MARK):
            failed = failed.with_stem(f"{failed.stem}-again")
        shutil.move(output, failed)
        if error.ename == "InputError":
            raise InputError(error.evalue) from None
        cause = error.evalue if error.ename == "RunError" else f"{error.ename}: {error.evalue}"
        raise RunError(f"{cause}\nThe notebook, with the error, is in {failed}.") from None


def _save_if_unsaved(run: Run, staging: Path) -> None:
    """Make the files that an analyst's own notebook may not save."""
    if (staging / "run.json").exists():
        return
    declared = parameters.declared(run.notebook)
    defaults = {name: parameter.default for name, parameter in declared.items()}
    values = defaults | run.injected()
    command = parameters.command(run.label, declared, values=values, full=run.full)
    details = {"report": run.notebook.stem, "command": command, "parameters": values}
    Result(pd.DataFrame(), run=details).save(staging)
