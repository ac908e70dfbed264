"""The one way to make a report: check, execute, render, and put in place."""

import contextlib
import json
import shutil
import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd
from nbclient.exceptions import DeadKernelError
from papermill.exceptions import PapermillExecutionError

from whaletrials.errors import InputError, RunError
from whaletrials.files.results import Result, as_csv, load_statistics
from whaletrials.files.workspace import workspace
from whaletrials.reporting import folder, html, parameters
from whaletrials.reporting.execute import environment, execute
from whaletrials.reporting.plan import Run


def _settings(run: Run) -> dict[str, str | None]:
    own = run.label.endswith(".ipynb")
    return {
        "WHALETRIALS_NOTEBOOK": run.label,
        "WHALETRIALS_FULL": "1" if run.full else None,
        "WHALETRIALS_WORKSPACE": str(workspace(run.notebook.parent if own else None)),
    }


def check(run: Run) -> None:
    """Run the notebook's cells tagged `check` here, so that bad input stops everything early."""
    declared = parameters.declared(run.notebook)
    namespace = {name: each.default for name, each in declared.items()} | run.injected()
    with environment(_settings(run)), contextlib.redirect_stdout(None):
        for cell in parameters.cells(run.notebook):
            if "check" in cell["tags"]:
                try:
                    exec(cell["source"], namespace)
                except InputError:
                    raise
                except Exception:  # The run itself will fail here, and show the cell and the cause.
                    return


def build(run: Run, out: Path) -> Path:
    """Make one report and return its page. A failure leaves the last good one as it was."""
    failed = out / f"{run.folder}.failed.ipynb"
    try:
        with folder.staged(out, run.folder) as staging:
            with environment(_settings(run) | {"WHALETRIALS_OUTPUT": str(staging.absolute())}):
                notebook = _execute(run, staging / "report.ipynb", failed)
            title = parameters.title(run.notebook) + (f" ({run.set_name})" if run.set_name else "")
            (staging / "report.html").write_text(
                html.render(notebook, title), "utf-8", newline="\n"
            )
            _complete(run, staging, title)
        failed.unlink(missing_ok=True)
        folder.write_index(out)
    except OSError as error:
        raise RunError(f"Cannot write to {out}: {error.strerror or error}.") from None
    return out / run.folder / "report.html"


def _execute(run: Run, output: Path, failed: Path) -> Any:
    try:
        return execute(run.notebook, output, run.injected())
    except PapermillExecutionError as error:
        if error.ename == "KeyboardInterrupt":
            raise KeyboardInterrupt from None
        shutil.move(output, failed)
        if error.ename == "InputError":
            raise InputError(error.evalue) from None
        cause = error.evalue if error.ename == "RunError" else f"{error.ename}: {error.evalue}"
        raise RunError(f"{cause}\nThe notebook, with the error, is in {failed}.") from None
    except DeadKernelError:
        cause = "The notebook's process died, perhaps for lack of memory."
        raise RunError(f"{cause} Finished work is kept: run the same command again.") from None


def _complete(run: Run, staging: Path, title: str) -> None:
    """Add the title to run.json, first making the files that an analyst's notebook may not save."""
    record = staging / "run.json"
    if not record.exists():
        declared = parameters.declared(run.notebook)
        values = {name: each.default for name, each in declared.items()} | run.injected()
        command = parameters.command(run.label, declared, values, run.full)
        details = {"report": run.notebook.stem, "command": command, "parameters": values}
        Result(pd.DataFrame(), run=details).save(staging)
    details = {"title": title} | json.loads(record.read_text(encoding="utf-8"))
    record.write_text(
        json.dumps(details, indent=1, ensure_ascii=False) + "\n", "utf-8", newline="\n"
    )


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
    for run in (run for run in runs if run.folder not in errors):
        print(f"Running {run.folder}", file=sys.stderr)
        started = time.monotonic()
        try:
            print(build(run, out), flush=True)
            print(f"Finished {run.folder} in {time.monotonic() - started:.0f} s", file=sys.stderr)
        except (InputError, RunError) as error:
            errors[run.folder] = error
            print(f"whaletrials: {run.folder}: {error}", file=sys.stderr)
    _gather([run for run in runs if run.set_name and run.folder not in errors], out)
    if errors and runs[1:]:
        print(f"{len(errors)} of {len(runs)} failed: {', '.join(errors)}", file=sys.stderr)
    if not errors:
        return 0
    return 2 if all(isinstance(error, InputError) for error in errors.values()) else 1


def _gather(runs: list[Run], out: Path) -> None:
    """One table for each report of a sweep, with the statistics of every set that succeeded."""
    for name in dict.fromkeys(run.notebook.stem for run in runs):
        sets = {
            run.set_name: load_statistics(out / run.folder).statistics
            for run in runs
            if run.notebook.stem == name
        }
        table = pd.concat(sets, names=["set"]).reset_index(level="set")
        path = out / f"{name}-sweep.csv"
        try:
            folder.write_whole(path, as_csv(table))
        except OSError as error:
            raise RunError(f"Cannot write {path}: {error.strerror}.") from None
        print(path)
