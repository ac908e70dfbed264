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

from whaletrials.errors import InputError
from whaletrials.files.workspace import write_whole
from whaletrials.running.progress import notice

_REPORT_FILES = ("report.html", "report.ipynb", "statistics.csv", "results.nc", "run.json")
_HOST = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
_STAGING = f".whaletrials-{_HOST}"


def lock(out: Path) -> FileLock:
    """Held while the folder's contents change."""
    return FileLock(out / ".whaletrials.lock")


def run_of(folder: Path) -> dict[str, Any] | None:
    """What `run.json` holds, if this is a report's folder."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        if (
            {"format_version", "whole_number_keys"} <= run.keys()
            if isinstance(run, dict)
            else False
        ):
            return dict(run)
    return None


def prepare(out: Path, names: list[str]) -> None:
    """Check that reports can be written, and tidy up after any run on this host that was killed."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        with lock(out):
            for holder in out.glob(f"{_STAGING}-[0-9]*-*"):
                if not psutil.pid_exists(int(holder.name.split("-")[2])):
                    _clear(holder)
            for old in out.glob(".replaced-*"):  # Where release 0.1 put a report for a moment.
                target = out / old.name.removeprefix(".replaced-")
                if run_of(old) and not target.exists():
                    old.rename(target)
    except OSError as error:
        raise InputError(f"--out: cannot write to {out}: {error.strerror}.") from None
    for target in (out / name for name in names):
        in_use = target.is_file() or (target.is_dir() and any(target.iterdir()))
        if in_use and not run_of(target):
            raise InputError(
                f"--out: {target} exists and is not a report. Move it, or use another."
            )


def _clear(holder: Path) -> None:
    """Remove a staging folder, first putting back any report that it was about to replace."""
    for old in holder.glob("old/*"):
        if not (holder.parent / old.name).exists():
            old.rename(holder.parent / old.name)
    shutil.rmtree(holder, ignore_errors=True)


@contextlib.contextmanager
def staged(out: Path, name: str) -> Iterator[Path]:
    """A folder to fill, which takes the place of `out/name` only if all goes well."""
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
                target.rename(holder / "old" / target.name)
            staging.rename(target)
    finally:
        _clear(holder)


def digest_of(path: Path) -> str:
    """What `run.json` records of a figure or workbook, to tell later whether it has been edited."""
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def _carry_over(target: Path, staging: Path) -> None:
    """Keep anything that the analyst put in the report's folder, or edited there."""
    exported = (run_of(target) or {}).get("exports", {})
    for folder, folders, files in os.walk(target):
        for path in (Path(folder, name) for name in folders + files):
            name = path.relative_to(target).as_posix()
            copy, plain = staging / name, not path.is_symlink()
            if plain and path.is_dir():
                copy.mkdir(exist_ok=True)
            elif name not in _REPORT_FILES and not (
                plain and name in exported and exported[name] == digest_of(path)
            ):
                while os.path.lexists(copy):
                    copy = copy.with_stem(f"{copy.stem}-yours")
                    notice(f"{path} is not as whaletrials left it. It is kept as {copy.name}.")
                try:
                    os.link(path, copy, follow_symlinks=False)
                except (OSError, NotImplementedError):
                    shutil.copy2(path, copy, follow_symlinks=False)


def is_own(path: Path, *marks: str) -> bool:
    """Whether a file is absent, or has every mark that the product's own would have."""
    if not path.exists():
        return True
    text = path.read_text("utf-8", errors="replace") if path.is_file() else ""
    return all(mark in text for mark in marks)


def write_own(path: Path, text: str, *marks: str) -> bool:
    """Write a file, unless the one there lacks the `marks`. Says whether it did."""
    if own := is_own(path, *marks):
        write_whole(path, text)
    else:
        notice(f"{path} was not made by whaletrials, so it is left as it is.")
    return own
