"""Seeing and clearing the cache. Only files that whaletrials made are counted or deleted."""

import contextlib
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path

from whaletrials.errors import RunError
from whaletrials.numerics.kernel import cache_root
from whaletrials.running import store

_RESULT = re.compile(r"[0-9a-f]{32}\.(npz|[0-9a-f]{32}\.partial)")
_KERNEL = re.compile(r"[0-9a-f]{16}/[^/]+/[^/]+\.nb[ic]")


def cached_files() -> dict[str, tuple[Path, dict[Path, int]]]:
    """For results and for kernels: the folder, and the bytes in each file."""
    found = {}
    for kind, folder, own in [
        ("results", store.folder(), _RESULT),
        ("kernels", cache_root(), _KERNEL),
    ]:
        files = (p for p in folder.rglob("*") if own.fullmatch(p.relative_to(folder).as_posix()))
        found[kind] = folder, {path: path.stat().st_size for path in files if not _is_foreign(path)}
    return found


def _is_foreign(path: Path) -> bool:
    """Whether a file is someone else's set of arrays, though it is named like one of ours."""
    if path.suffix != ".npz":
        return False
    try:
        with zipfile.ZipFile(path) as arrays:
            return "_run.npy" not in arrays.namelist()
    except (OSError, zipfile.BadZipFile):
        return False  # A result that was damaged.


def clear(folder: Path, files: Iterable[Path]) -> None:
    """Delete these files of a folder, and any folders within it that this leaves empty."""
    for path in files:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise RunError(f"Cannot delete {path}: {error.strerror}.") from None
        with contextlib.suppress(OSError):
            for parent in path.relative_to(folder).parents[:-1]:
                (folder / parent).rmdir()
