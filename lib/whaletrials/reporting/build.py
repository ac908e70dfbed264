"""The one way to make a report: check, execute, render, and put in place."""

import contextlib
import io
import json
import os
import shutil
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd
from papermill.exceptions import PapermillExecutionError

from whaletrials.errors import InputError, RunError
from whaletrials.files.workspace import report_folders, workspace
from whaletrials.reporting import comparison, folder, html, parameters
from whaletrials.reporting.execute import environment, execute, whereabouts
from whaletrials.reporting.index import write_index
from whaletrials.reporting.plan import Run
from whaletrials.reporting.working_copy import write_whole
from whaletrials.reporting.working_folder import working_folder
from whaletrials.results.loading import load_statistics
from whaletrials.results.result import Result
from whaletrials.results.saving import as_csv
from whaletrials.running.users_code import importing_from
from whaletrials.running.workers import jobs

_MOST_AT_ONCE = 3  # Each takes about half a gigabyte.
_RENDERING = threading.Lock()  # The drawing of equations keeps state between calls.


def _settings(run: Run) -> dict[str, str | None]:
    own = run.label.endswith(".ipynb")
    return {
        "WHALETRIALS_NOTEBOOK": run.label,
        "WHALETRIALS_FULL": "1" if run.full else None,
        "WHALETRIALS_WORKSPACE": str(workspace(run.notebook.parent if own else None)),
    }


def check(run: Run) -> dict[str, Any]:
    """Run the notebook's cells tagged `check` here, so that bad input stops everything early.

    Returns the names that they define.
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
            if {"parameters", "check"} & set(cell["tags"]):
                try:
                    exec(cell["source"], namespace)
                    namespace |= injected if "parameters" in cell["tags"] else {}
                except InputError:
                    raise
                except (Exception, SystemExit):
                    break  # The run itself will fail here, and show the cell and the cause.
    return namespace


def build(run: Run, out: Path, cores: int | None = None) -> Path:
    """Make one report and return its page. A failure leaves the last good one as it was."""
    failed = out / f"{run.folder}.failed.ipynb"
    title = parameters.title(run.notebook) + (f" ({run.set_name})" if run.set_name else "")

    def fill(staging: Path) -> Any:
        own = {
            "WHALETRIALS_OUTPUT": str(staging.absolute()),
            "WHALETRIALS_JOBS": str(cores or jobs()),
        }
        notebook = _execute(run, staging / "report.ipynb", failed, _settings(run) | own)
        _save_if_unsaved(run, staging)
        return notebook

    page = _assemble(fill, run.notebook, title, out, run.folder)
    if folder.is_own(failed, '"papermill"'):
        failed.unlink(missing_ok=True)
    return page


def publish(notebook: Any, path: Path, save: Callable[[Path], None], out: Path) -> Path:
    """Make the report of a notebook that has been run already, and whose files `save` writes."""

    def fill(staging: Path) -> Any:
        save(staging)
        nbformat.write(notebook, staging / "report.ipynb")
        return notebook

    folder.prepare(out, [path.stem])
    return _assemble(fill, path, parameters.title(path), out, path.stem)


def _assemble(fill: Callable[[Path], Any], source: Path, title: str, out: Path, name: str) -> Path:
    try:
        with folder.staged(out, name) as staging:
            notebook = fill(staging)
            files = ["statistics.csv", "tables.xlsx", "figures/", "report.ipynb", "run.json"]
            with _RENDERING:
                page = html.render(
                    notebook, title, [f for f in files if (staging / f).exists()], source.parent
                )
            write_whole(staging / "report.html", page)
            run = {"title": title, **(folder.run_of(staging) or {}), **folder.digests_in(staging)}
            write_whole(staging / "run.json", json.dumps(run, indent=1, ensure_ascii=False) + "\n")
        write_index(out)
    except OSError as error:
        raise RunError(f"Cannot write to {out}: {error.strerror or error}.") from None
    return out / name / "report.html"


def _execute(run: Run, output: Path, failed: Path, settings: dict[str, str | None]) -> Any:
    try:
        return execute(run.notebook, output, run.injected(), settings)
    except PapermillExecutionError as error:
        if error.ename == "KeyboardInterrupt":
            raise KeyboardInterrupt from None
        while not folder.is_own(failed, '"papermill"'):
            failed = failed.with_stem(f"{failed.stem}-again")
        shutil.move(output, failed)
        if error.ename == "InputError":
            raise InputError(error.evalue) from None
        cause = error.evalue if error.ename == "RunError" else f"{error.ename}: {error.evalue}"
        raise RunError(f"{cause}\nThe notebook, with the error, is in {failed}.") from None


def _save_if_unsaved(run: Run, staging: Path) -> None:
    """Make the files that an analyst's own notebook may not save."""
    if not (staging / "run.json").exists():
        declared = parameters.declared(run.notebook)
        values = {name: each.default for name, each in declared.items()} | run.injected()
        command = parameters.command(run.label, declared, values, run.full)
        details = {"report": run.notebook.stem, "command": command, "parameters": values}
        Result(pd.DataFrame(), run=details).save(staging)


def _build_together(runs: list[Run], out: Path) -> dict[str, Exception]:
    """Make the reports, and return the error of each that failed.

    Most of a small report is loading and drawing, on one core, so several share the cores. A full one
    can use them all.
    """
    alone = "WHALETRIALS_CLUSTER" in os.environ or any(run.full for run in runs)
    at_once = 1 if alone else max(min(jobs(), len(runs), _MOST_AT_ONCE), 1)
    waiting, errors, crashes = deque(runs), dict[str, Exception](), list[BaseException]()

    def make(run: Run) -> None:
        print(f"Running {run.folder}\n", end="", file=sys.stderr)
        started = time.monotonic()
        try:
            print(f"{build(run, out, jobs() // at_once)}\n", end="", flush=True)
            news = f"Finished {run.folder} in {time.monotonic() - started:.0f} s"
        except (InputError, RunError) as error:
            errors[run.folder], news = error, f"whaletrials: {run.folder}: {error}"
        print(f"{news}\n", end="", file=sys.stderr)

    def work() -> None:
        try:
            while waiting and not crashes:
                make(waiting.popleft())
        except BaseException as error:
            crashes.append(error)

    others = [threading.Thread(target=work, daemon=True) for _ in range(at_once - 1)]
    with warnings.catch_warnings():  # Puts back the filters, which the threads would leave mixed.
        for thread in others:
            thread.start()
        work()
        for thread in others:
            while thread.is_alive() and not crashes:
                thread.join(0.1)
    if crashes:
        raise crashes[0]
    return {run.folder: errors[run.folder] for run in runs if run.folder in errors}


def build_all(runs: list[Run], out: Path) -> int:
    """Make every report that can be made, and return the exit status.

    Bad input stops a plain run before any work. In a sweep it costs only its own set.
    """
    errors: dict[str, Exception] = {}
    for run in runs:
        try:
            check(run)
        except InputError as error:
            if not run.set_name:
                raise InputError(f"{run.folder}: {error}" if runs[1:] else str(error)) from None
            errors[run.folder] = error
            print(f"whaletrials: {run.folder}: {error}", file=sys.stderr)
    folder.prepare(out, [run.folder for run in runs])
    errors |= _build_together([run for run in runs if run.folder not in errors], out)
    _gather([run for run in runs if run.set_name and run.folder not in errors], out)
    if errors and runs[1:]:
        print(f"{len(errors)} of {len(runs)} failed: {', '.join(errors)}", file=sys.stderr)
    if not errors:
        return 0
    return 2 if all(isinstance(error, InputError) for error in errors.values()) else 1


def _gather(runs: list[Run], out: Path) -> None:
    """For each report of a sweep, one table and one page of every set that succeeded."""
    for name in dict.fromkeys(run.notebook.stem for run in runs):
        sets = {
            run.set_name: load_statistics(out / run.folder).statistics
            for run in runs
            if run.notebook.stem == name
        }
        table = pd.concat(sets, names=["set"]).reset_index(level="set")
        path = out / f"{name}-sweep.csv"
        try:
            if folder.write_own(path, as_csv(table), "set,", "statistic,value,mc_error,published"):
                print(path)
        except OSError as error:
            raise RunError(f"Cannot write {path}: {error.strerror}.") from None
        page = path.with_suffix(".html")
        if not folder.is_own(page, comparison.TITLE):
            continue
        if len(sets) > 1:
            folders = {set_name: out / f"{name}-{set_name}" for set_name in sets}
            print(comparison.compare(folders).save(page))
        else:
            page.unlink(missing_ok=True)  # It compares the sets of an earlier sweep.
