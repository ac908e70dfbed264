"""Where the notebooks and data are: in the analyst's working copy, or else with the package."""

import filecmp
import os
import re
import shlex
import sys
from pathlib import Path

from whaletrials.digest import PACKAGE
from whaletrials.errors import InputError

BUNDLED = PACKAGE / "_bundled" if (PACKAGE / "_bundled").is_dir() else PACKAGE.parent.parent
FOLDERS = ("notebooks", "data")
# The other folders from which a relative path may start. A `Report` sets them.
report_folders: list[Path] = []


def workspace(start: Path | None = None) -> Path:
    """The nearest folder, at or above `start`, that holds `notebooks/` and `data/`."""
    given = start or os.environ.get("WHALETRIALS_WORKSPACE") or Path.cwd()
    here = Path(os.path.abspath(given))  # noqa: PTH100 (pathlib would keep any ..)
    for folder in (here, *here.parents):
        if all((folder / name).is_dir() for name in FOLDERS):
            return folder
    return BUNDLED if start is None else workspace()


def data_path(name: str) -> Path:
    """The path of a table that comes with whaletrials, to give to a reader such as `read_catches`.

    If your working copy has a file of that name, the path is that of your file. The working copy is
    the nearest folder, at or above the current one, that holds `notebooks/` and `data/`.

    Args:
        name: the file's path within `data/`, such as "fin/catches.csv". The README beside each
            table gives its source, its columns and their units.

    Returns:
        The full path. The file is not opened, so a wrong name is noticed only when it is read.
    """
    in_working_copy = workspace() / "data" / name
    if in_working_copy.exists():
        return in_working_copy
    return BUNDLED / "data" / name


def located(path: Path) -> Path:
    """Where a user's `path` leads.

    In a report, a relative one may start from the current folder, that in which the command was typed,
    the working copy or the notebook's folder. So it means the same however the notebook is run. It is
    refused if it leads to two files that differ.
    """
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
    return places[0] if places else path


def shown(path: Path) -> str:
    """A path as reports name it: bundled tables without the folder that they are installed in."""
    for root in (workspace(), BUNDLED):
        if path.is_absolute() and any(path.is_relative_to(root / name) for name in FOLDERS):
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
