"""Where the notebooks and data are: in the analyst's working copy, or else with the package."""

import filecmp
import os
import re
import shlex
import stat
import sys
import uuid
from collections.abc import Sequence
from pathlib import Path

from whaletrials.digest import PACKAGE
from whaletrials.errors import InputError

BUNDLED = PACKAGE / "_bundled" if (PACKAGE / "_bundled").is_dir() else PACKAGE.parent.parent
_FOLDERS = ("notebooks", "data")
_EXAMPLE_STUDY = BUNDLED / "data" / "two_stocks"
_NOT_STUDIES = (
    *_FOLDERS,
    "reports",
    "pcfg",
    "makah_hunt",
    "fin",
    "na_minke",
    "wnp_minke",
    "gray_rangewide",
)
report_folders: list[Path] = []  # Set by a `Report`.


def workspace(start: Path | None = None) -> Path:
    """The nearest folder, at or above `start`, that holds `notebooks/` and `data/`."""
    given = start or os.environ.get("WHALETRIALS_WORKSPACE") or Path.cwd()
    here = Path(os.path.abspath(given))  # noqa: PTH100 (pathlib would keep any ..)
    for folder in (here, *here.parents):
        if all((folder / name).is_dir() for name in _FOLDERS):
            return folder
    return BUNDLED if start is None else workspace()


def data_path(name: str) -> Path:
    """A bundled table, such as "fin/catches.csv": the working copy's, if that has one."""
    own = workspace() / "data" / name
    return own if own.exists() else BUNDLED / "data" / name


def located(path: Path) -> Path:
    """Where a path leads. In a report, a relative one may start from the current folder, that in which
    the command was typed, the working copy or the notebook's folder. So it means the same however the
    notebook is run."""
    path = Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib raises on a name like ~$a.xlsx)
    folders = [Path(), *report_folders]
    if typed_in := os.environ.get("WHALETRIALS_TYPED_IN"):
        folders.insert(1, Path(typed_in))
    if path.is_absolute() or len(folders) == 1:
        return path
    places = [folder / path for folder in folders if (folder / path).exists()]
    for other in places[1:]:
        if not (other.samefile(places[0]) or filecmp.cmp(other, places[0], shallow=False)):
            raise InputError(
                f"{path} could be {places[0].absolute()} or {other}. Give its full path."
            )
    return next(iter(places), path)


def notebooks() -> dict[str, Path]:
    """Every notebook by name. The working copy's replace the package's."""
    paths = [p for root in (BUNDLED, workspace()) for p in root.glob("notebooks/[!.]*.ipynb")]
    return dict(sorted({path.stem: path for path in paths}.items()))


def shown(path: Path) -> str:
    """A path as reports name it: bundled tables without the folder that they are installed in."""
    for root in (workspace(), BUNDLED):
        if path.is_absolute() and any(path.is_relative_to(root / name) for name in _FOLDERS):
            return path.relative_to(root).as_posix()
    return str(path)


def relative(path: Path) -> str:
    """A path from the current folder, or in full if it is on another drive of Windows."""
    try:
        return os.path.relpath(path)
    except ValueError:
        return str(path.absolute())


def quoted(word: str) -> str:
    """A word as it must be typed in this machine's shell. cmd.exe knows only double quotes."""
    if sys.platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"[\w@+=:./\\-]+", word):
        return word
    return '"' + word.replace('"', '\\"') + '"'


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file, or the one that it links to, whole or not at all. It keeps its permissions."""
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        if path.exists():
            partial.chmod(stat.S_IMODE(path.stat().st_mode))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def copy_to(
    folder: Path, sources: Sequence[str] = _FOLDERS, root: Path = BUNDLED
) -> tuple[int, int]:
    """Make a working copy. Returns the numbers of files copied, and left as they were."""
    files = [path for name in sources for path in (root / name).rglob("*") if path.is_file()]
    files = [p for p in files if not any(part[0] in "._" for part in p.relative_to(root).parts)]
    copied = 0
    for source in files:
        target = folder / source.relative_to(root)
        try:
            if not (target.exists() or target.is_symlink()):
                target.parent.mkdir(parents=True, exist_ok=True)
                write_whole(target, source.read_bytes())
                copied += 1
        except OSError as error:
            raise InputError(f"Cannot write to {target}: {error.strerror}.") from None
    return copied, len(files) - copied


def copy_study(folder: Path, name: str) -> str:
    """Write the example study as `folder/name`, and say what was done.

    A folder that has tables is left alone: invented ones must not be slipped in among a user's.
    """
    if not re.fullmatch(r"\w[\w .-]*", name) or name.casefold() in _NOT_STUDIES:
        raise InputError(f"--study needs a plain name, and none of: {', '.join(_NOT_STUDIES)}.")
    if (target := folder / name).exists() and (not target.is_dir() or any(target.iterdir())):
        return f"{target} is already there, and is left as it was."
    copy_to(target, ["."], _EXAMPLE_STUDY)
    return f"Wrote an invented study to {target}."
