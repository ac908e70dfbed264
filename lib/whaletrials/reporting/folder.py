"""The output folder. A report appears whole or not at all, and only the product's own files are replaced."""

import contextlib
import hashlib
import json
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock

from whaletrials.errors import InputError, RunError
from whaletrials.reporting.working_copy import write_whole
from whaletrials.running.progress import notice

_REPORT_FILES = ("report.html", "report.ipynb", "statistics.csv", "results.nc", "run.json")
_KEYS_OF_EVERY_RUN = ("format_version", "whole_number_keys")  # They tell our run.json from another.
_WRITING_SECONDS = 5  # The files of one report are written within this time.
_HOST = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
_STAGING = f".whaletrials-{_HOST}"


def lock(out: Path) -> FileLock:
    """The lock to hold while the contents of `out`, a folder of reports, change."""
    return FileLock(out / ".whaletrials.lock")


def run_of(folder: Path) -> dict[str, Any] | None:
    """What `run.json` holds, if this is a report's `folder`."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        if isinstance(run, dict) and all(key in run for key in _KEYS_OF_EVERY_RUN):
            return run
    return None


def prepare(out: Path, names: list[str]) -> None:
    """Check that reports can be written, and tidy up after any run on this host that was killed.

    Args:
        out: the folder of reports. It is made if need be.
        names: the folders in it that are to be written. One that holds anything but a report is refused.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        with lock(out):
            _tidy_after_killed_runs(out)
    except OSError as error:
        raise InputError(f"--out: cannot write to {out}: {error.strerror}.") from None
    for name in names:
        target = out / name
        in_use = target.is_file() or (target.is_dir() and any(target.iterdir()))
        if in_use and not run_of(target):
            raise InputError(
                f"--out: {target} exists and is not a report. Move it, or use another."
            )


def _tidy_after_killed_runs(out: Path) -> None:
    for holder in out.glob(f"{_STAGING}-[0-9]*-*"):
        process, _, _ = holder.name.removeprefix(f"{_STAGING}-").partition("-")
        if not psutil.pid_exists(int(process)):
            _clear(holder)
    for old in out.glob(".replaced-*"):  # Where release 0.1 put a report for a moment.
        target = out / old.name.removeprefix(".replaced-")
        if run_of(old) and not target.exists():
            old.rename(target)


def _clear(holder: Path) -> None:
    """Remove a staging folder, first putting back any report that it was about to replace."""
    for old in holder.glob("old/*"):
        if not (holder.parent / old.name).exists():
            old.rename(holder.parent / old.name)
    shutil.rmtree(holder, ignore_errors=True)


@contextlib.contextmanager
def staged(out: Path, name: str) -> Iterator[Path]:
    """A folder to fill, which takes the place of `out/name` only if all goes well.

    Args:
        out: the folder of reports.
        name: the report's folder within it.
    """
    target = (out / name).resolve()  # If it is a link, the report goes where that leads.
    holder = Path(tempfile.mkdtemp(prefix=f"{_STAGING}-{os.getpid()}-", dir=target.parent))
    staging = holder / "new"
    try:
        for folder in (staging, holder / "old"):
            folder.mkdir()  # Unlike their holder, they have the user's usual permissions.
        yield staging
        with lock(out):
            if target.exists():
                _carry_over(target, staging)
                try:
                    target.rename(holder / "old" / target.name)
                except PermissionError:
                    raise _kept_aside(staging, target) from None
            staging.rename(target)
    finally:
        _clear(holder)


def _kept_aside(staging: Path, target: Path) -> RunError:
    """Windows cannot move a folder while a file in it is open. The finished report must not be lost."""
    aside = target.with_name(f"{target.name}-new")
    while os.path.lexists(aside):
        aside = aside.with_name(f"{aside.name}-new")
    staging.rename(aside)
    return RunError(
        f"{target} cannot be replaced, perhaps because one of its files is open in Excel or another "
        f"program. The new report is in {aside}."
    )


def digest_of(path: Path) -> str:
    """What `run.json` records of the file at `path`, to tell later whether it has been edited."""
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def digests_in(folder: Path) -> dict[str, dict[str, str]]:
    """The entries of `run.json` that record the files in a new report's `folder`."""
    exports = sorted([*folder.glob("figures/*"), *folder.glob("tables.xlsx")])
    others = [folder / name for name in _REPORT_FILES if name != "run.json"]
    return {"exports": _digests(exports, folder), "files": _digests(others, folder)}


def _digests(paths: list[Path], folder: Path) -> dict[str, str]:
    """The digest of each file that exists, by its path within the folder."""
    return {path.relative_to(folder).as_posix(): digest_of(path) for path in paths if path.exists()}


def _is_as_made(path: Path, report: Path, digests: dict[str, str]) -> bool:
    """Whether a file in a report's folder is the product's own, and has not been edited."""
    name = path.relative_to(report).as_posix()
    if name == "run.json":
        return True
    if path.is_symlink():
        return False
    if name in digests:
        return digests[name] == digest_of(path)
    if name not in _REPORT_FILES or not (report / "run.json").exists():
        return False
    # Earlier releases recorded no digest of these files, but wrote run.json last.
    return path.stat().st_mtime < (report / "run.json").stat().st_mtime + _WRITING_SECONDS


def _carry_over(target: Path, staging: Path) -> None:
    """Keep anything that the analyst put in the report's folder, or edited there."""
    run = run_of(target) or {}
    digests = run.get("exports", {}) | run.get("files", {})
    for folder, folders, files in os.walk(target):
        for name in folders + files:
            path = Path(folder, name)
            copy = staging / path.relative_to(target)
            if path.is_dir() and not path.is_symlink():
                copy.mkdir(exist_ok=True)
            elif not _is_as_made(path, target, digests):
                _keep(path, copy)


def _keep(path: Path, copy: Path) -> None:
    """Put an analyst's file in the new report, under another name if the report has one of that name."""
    while os.path.lexists(copy):
        copy = copy.with_stem(f"{copy.stem}-yours")
        notice(f"{path} is not as whaletrials left it. It is kept as {copy.name}.")
    try:
        os.link(path, copy, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(path, copy, follow_symlinks=False)


def is_own(path: Path, *marks: str) -> bool:
    """Whether a file may be replaced, because it is absent or whaletrials made it.

    Args:
        path: the file.
        *marks: texts that are all in such a file if whaletrials made it.
    """
    if not path.exists():
        return True
    text = path.read_text("utf-8", errors="replace") if path.is_file() else ""
    return all(mark in text for mark in marks)


def write_own(path: Path, text: str, *marks: str) -> bool:
    """Write a file, unless someone else's is there, and return whether it was written.

    Args:
        path: the file.
        text: what it is to hold.
        *marks: texts that are all in such a file if whaletrials made it.
    """
    if not is_own(path, *marks):
        notice(f"{path} was not made by whaletrials, so it is left as it is.")
        return False
    write_whole(path, text)
    return True
