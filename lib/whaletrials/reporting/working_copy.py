"""An analyst's working copy: the notebooks in it, making one, and writing into it safely."""

import re
import stat
import uuid
from collections.abc import Sequence
from pathlib import Path

from whaletrials.errors import InputError
from whaletrials.files.workspace import BUNDLED, FOLDERS, workspace

_EXAMPLE_STUDY = BUNDLED / "data" / "two_stocks"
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
    paths = [p for root in (BUNDLED, workspace()) for p in root.glob("notebooks/[!.]*.ipynb")]
    return dict(sorted({path.stem: path for path in paths}.items()))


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
    folder: Path, sources: Sequence[str] = FOLDERS, root: Path = BUNDLED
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
