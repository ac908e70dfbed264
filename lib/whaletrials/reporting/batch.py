"""Making several reports with one command, and gathering the sets of a sweep into one table and page."""

import os
import sys
import threading
import time
import warnings
from collections import deque
from pathlib import Path

import pandas as pd

from whaletrials.errors import InputError, RunError
from whaletrials.reporting import comparison, folder
from whaletrials.reporting.build import build, check
from whaletrials.reporting.plan import Run
from whaletrials.results.loading import load_statistics
from whaletrials.results.saving import as_csv
from whaletrials.running.workers import jobs

_MOST_AT_ONCE = 3  # Each takes about half a gigabyte.
_SWEEP_MARKS = ("set,", "statistic,value,mc_error,published")  # In the heading of a sweep's table.


def build_all(runs: list[Run], out: Path) -> int:
    """Make every report that can be made.

    Bad input stops a plain run before any work. In a sweep it costs only its own set.

    Args:
        runs: the notebooks, each with its parameters.
        out: the folder of reports.

    Returns:
        The exit status: 0 if all were made, 2 if only bad input stopped any, and otherwise 1.
    """
    errors = _check_all(runs)
    folder.prepare(out, [run.folder for run in runs])
    errors |= _build_together([run for run in runs if run.folder not in errors], out)
    _gather([run for run in runs if run.set_name and run.folder not in errors], out)
    if not errors:
        return 0
    if len(runs) > 1:
        print(f"{len(errors)} of {len(runs)} failed: {', '.join(errors)}", file=sys.stderr)
    return 2 if all(isinstance(error, InputError) for error in errors.values()) else 1


def _check_all(runs: list[Run]) -> dict[str, Exception]:
    """The error of each set of a sweep that has bad input. That of any other run is raised."""
    errors: dict[str, Exception] = {}
    for run in runs:
        try:
            check(run)
        except InputError as error:
            if not run.set_name:
                message = f"{run.folder}: {error}" if len(runs) > 1 else str(error)
                raise InputError(message) from None
            errors[run.folder] = error
            print(f"whaletrials: {run.folder}: {error}", file=sys.stderr)
    return errors


def _how_many_at_once(runs: list[Run]) -> int:
    """Most of a small report is loading and drawing, on one core, so several share the cores.

    A full one can use them all.
    """
    if "WHALETRIALS_CLUSTER" in os.environ or any(run.full for run in runs):
        return 1
    return max(min(jobs(), len(runs), _MOST_AT_ONCE), 1)


def _build_together(runs: list[Run], out: Path) -> dict[str, Exception]:
    """Make the reports, and return the error of each that failed."""
    at_once = _how_many_at_once(runs)
    waiting = deque(runs)
    errors: dict[str, Exception] = {}
    # Anything else that is raised, such as Ctrl-C, stops them all.
    crashes: list[BaseException] = []

    def next_run() -> Run | None:
        # Another thread may take the last one between a look and a pop, so there is no look.
        try:
            return waiting.popleft()
        except IndexError:
            return None

    def work() -> None:
        try:
            while not crashes and (run := next_run()):
                if error := _build_and_tell(run, out, at_once):
                    errors[run.folder] = error
        except BaseException as crash:
            crashes.append(crash)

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


def _build_and_tell(run: Run, out: Path, at_once: int) -> InputError | RunError | None:
    """Make one report with its share of the cores, and return its error if it fails.

    Each line is printed in one piece with its end, so that the lines of two threads do not mix.
    """
    print(f"Running {run.folder}\n", end="", file=sys.stderr)
    started = time.monotonic()
    try:
        page = build(run, out, cores=jobs() // at_once)
    except (InputError, RunError) as error:
        print(f"whaletrials: {run.folder}: {error}\n", end="", file=sys.stderr)
        return error
    print(f"{page}\n", end="", flush=True)
    seconds = time.monotonic() - started
    print(f"Finished {run.folder} in {seconds:.0f} s\n", end="", file=sys.stderr)
    return None


def _gather(runs: list[Run], out: Path) -> None:
    """For each report of a sweep, one table and one page of every set that succeeded."""
    for name in dict.fromkeys(run.notebook.stem for run in runs):
        folders = {run.set_name: out / run.folder for run in runs if run.notebook.stem == name}
        _write_sweep_table(folders, out / f"{name}-sweep.csv")
        _write_sweep_page(folders, out / f"{name}-sweep.html")


def _write_sweep_table(folders: dict[str, Path], path: Path) -> None:
    by_set = {name: load_statistics(report).statistics for name, report in folders.items()}
    table = pd.concat(by_set, names=["set"]).reset_index(level="set")
    try:
        if folder.write_own(path, as_csv(table), *_SWEEP_MARKS):
            print(path)
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}.") from None


def _write_sweep_page(folders: dict[str, Path], path: Path) -> None:
    if not folder.is_own(path, comparison.TITLE):
        return
    if len(folders) > 1:
        print(comparison.compare(folders).save(path))
    else:
        path.unlink(missing_ok=True)  # It compares the sets of an earlier sweep.
