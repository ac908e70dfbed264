"""The output folder: reports that appear whole or not at all, and the index that links them."""

import contextlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from html import escape
from pathlib import Path
from urllib.parse import quote

import psutil
from filelock import FileLock

from whaletrials.errors import InputError
from whaletrials.reporting.html import page
from whaletrials.reporting.validation import validation_page

_REPORT_FILES = {"report.html", "report.ipynb", "statistics.csv", "results.nc", "run.json"}


def _lock(out: Path) -> FileLock:
    return FileLock(out / ".lock")


def prepare(out: Path, names: list[str]) -> None:
    """Check that reports can be written, and tidy up after any run that was killed."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        with _lock(out):
            for old in out.glob(".replaced-*"):
                target = out / old.name.removeprefix(".replaced-")
                shutil.rmtree(old) if target.exists() else old.rename(target)
            for staging in out.glob(".staging-*-*"):
                if not psutil.pid_exists(int(staging.name.split("-")[1])):
                    shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise InputError(f"--out: cannot write to {out}: {error.strerror}.") from None
    for target in (out / name for name in names):
        in_use = target.is_file() or (target.is_dir() and any(target.iterdir()))
        if in_use and not (target / "run.json").is_file():
            raise InputError(
                f"--out: {target} exists and is not a report. Move it, or use another."
            )


@contextlib.contextmanager
def staged(out: Path, name: str) -> Iterator[Path]:
    """A folder to fill, which takes the place of `out/name` only if all goes well."""
    holder = Path(tempfile.mkdtemp(prefix=f".staging-{os.getpid()}-", dir=out))
    staging, target, old = holder / name, out / name, out / f".replaced-{name}"
    try:
        staging.mkdir()  # Unlike its holder, it has the user's usual permissions.
        yield staging
        with _lock(out):
            _carry_over(target, staging)
            if target.exists():
                target.rename(old)
            try:
                staging.rename(target)
            except BaseException:
                if old.exists() and not target.exists():
                    old.rename(target)
                raise
            shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(holder, ignore_errors=True)


def _carry_over(target: Path, staging: Path) -> None:
    """Keep anything that the analyst put in the report's folder."""
    for own in target.iterdir() if target.is_dir() else ():
        if own.name not in _REPORT_FILES and not (staging / own.name).exists():
            copy = shutil.copytree if own.is_dir() else shutil.copy2
            copy(own, staging / own.name)


def write_whole(path: Path, text: str) -> None:
    """Replace a file in one step."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text(text, encoding="utf-8", newline="\n")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_index(out: Path) -> None:
    """Link every report in the folder, with its answer, and the page that validates them."""
    with _lock(out):
        runs = {}
        for record in sorted(out.glob("[!.]*/run.json")):
            with contextlib.suppress(OSError, ValueError):
                if (record.parent / "report.html").exists():
                    runs[record.parent] = json.loads(record.read_text(encoding="utf-8"))
        cards = "".join(
            f'<div class="card"><h2><a href="{quote(folder.name)}/report.html">'
            f"{escape(run.get('title', folder.name))}</a></h2><p>{escape(run.get('answer', ''))}</p>"
            f'<p class="small">{escape(folder.name)} · '
            f'<a href="{quote(folder.name)}/statistics.csv">statistics.csv</a></p></div>\n'
            for folder, run in runs.items()
        )
        lead = '<p>The <a href="validation.html">validation page</a> compares these with the papers.</p>'
        write_whole(out / "validation.html", validation_page(list(runs)))
        write_whole(
            out / "index.html", page("Reports", f"<h1>whaletrials reports</h1>{lead}{cards}")
        )
