"""Where the notebooks and data are: in the analyst's working copy, or else with the package."""

import os
import shutil
from pathlib import Path

from whaletrials.digest import PACKAGE
from whaletrials.errors import InputError

BUNDLED = PACKAGE / "_bundled" if (PACKAGE / "_bundled").is_dir() else PACKAGE.parent.parent
_FOLDERS = ("notebooks", "data")


def workspace(start: Path | None = None) -> Path:
    """The nearest folder, at or above `start`, that holds `notebooks/` and `data/`."""
    here = (start or Path(os.environ.get("WHALETRIALS_WORKSPACE") or Path.cwd())).absolute()
    for folder in (here, *here.parents):
        if all((folder / name).is_dir() for name in _FOLDERS):
            return folder
    return BUNDLED if start is None else workspace()


def data_path(name: str) -> Path:
    """A bundled table, such as "fin/catches.csv": the working copy's, if that has one."""
    own = workspace() / "data" / name
    return own if own.exists() else BUNDLED / "data" / name


def notebooks() -> dict[str, Path]:
    """Every notebook by name. The working copy's replace the package's."""
    paths = [path for root in (BUNDLED, workspace()) for path in root.glob("notebooks/*.ipynb")]
    return dict(sorted({path.stem: path for path in paths}.items()))


def shown(path: Path) -> str:
    """A path as reports name it: bundled tables without the folder that they are installed in."""
    for root in (workspace(), BUNDLED):
        if path.is_absolute() and any(path.is_relative_to(root / name) for name in _FOLDERS):
            return path.relative_to(root).as_posix()
    return str(path)


def copy_to(folder: Path) -> tuple[int, int]:
    """Make a working copy. Returns the numbers of files copied, and left as they were."""
    files = [path for name in _FOLDERS for path in (BUNDLED / name).rglob("*") if path.is_file()]
    files = [p for p in files if not any(part[0] == "." for part in p.relative_to(BUNDLED).parts)]
    copied = 0
    try:
        for source in files:
            target = folder / source.relative_to(BUNDLED)
            if not (target.exists() or target.is_symlink()):
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)  # Not its mode: an install may be read-only.
                copied += 1
    except OSError as error:
        raise InputError(f"Cannot write to {error.filename or folder}: {error.strerror}.") from None
    return copied, len(files) - copied
