"""An analyst's working copy: the notebooks in it, making one, and writing into it safely."""

import re
import stat
import uuid
from collections.abc import Sequence
from pathlib import Path

from whaletrials.errors import InputError
from whaletrials.files.workspace import BUNDLED, FOLDERS, workspace

_EXAMPLE_STUDY = BUNDLED / "data" / "two_stocks"
# A study may not take the name of a folder of the working copy, or of a published study.
_NOT_STUDIES = (
    *FOLDERS,
    "reports",
    "pcfg",
    "makah_hunt",
    "fin",
    "na_minke",
    "wnp_minke",
    "gray_rangewide",
)


def notebooks() -> dict[str, Path]:
    """Every notebook by name. The working copy's replace the package's."""
    by_name = {}
    for root in (BUNDLED, workspace()):
        for path in root.glob("notebooks/[!.]*.ipynb"):
            by_name[path.stem] = path
    return dict(sorted(by_name.items()))


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file whole or not at all. It keeps its permissions.

    Args:
        path: the file. If it is a link, the file that it leads to is written.
        content: bytes, or text to write as UTF-8.
    """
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
    folder: Path, sources: Sequence[str] = FOLDERS, root: Path = BUNDLED
) -> tuple[int, int]:
    """Make a working copy, and return the numbers of files copied, and left as they were.

    Args:
        folder: where to make it. No file there is replaced.
        sources: the folders to copy.
        root: where those are.
    """
    files = []
    for name in sources:
        for path in (root / name).rglob("*"):
            is_hidden = any(part.startswith((".", "_")) for part in path.relative_to(root).parts)
            if path.is_file() and not is_hidden:
                files.append(path)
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

    Args:
        folder: the working copy.
        name: of the study's folder within it.
    """
    if not re.fullmatch(r"\w[\w .-]*", name) or name.casefold() in _NOT_STUDIES:
        raise InputError(f"--study needs a plain name, and none of: {', '.join(_NOT_STUDIES)}.")
    target = folder / name
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        return f"{target} is already there, and is left as it was."
    copy_to(target, sources=["."], root=_EXAMPLE_STUDY)
    return f"Wrote an invented study to {target}."
