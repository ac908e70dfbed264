"""Seeing and clearing the cache. Only files that whaletrials made are counted or deleted."""

import contextlib
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from whaletrials.errors import RunError
from whaletrials.numerics.kernel import cache_root
from whaletrials.running import store

# A result, or one that was left half written; and numba's files for a kernel.
_RESULT = re.compile(r"[0-9a-f]{32}\.(npz|[0-9a-f]{32}\.partial)")
_KERNEL = re.compile(r"[0-9a-f]{16}/[^/]+/[^/]+\.nb[ic]")


class CachedFiles(NamedTuple):
    """One part of the cache.

    Attributes:
        folder: where it is.
        sizes: the bytes in each of its files.
    """

    folder: Path
    sizes: dict[Path, int]


def cached_files() -> dict[str, CachedFiles]:
    """What is cached, under "results" and "kernels"."""
    return {
        "results": _files_like(_RESULT, store.folder()),
        "kernels": _files_like(_KERNEL, cache_root()),
    }


def _files_like(pattern: re.Pattern[str], folder: Path) -> CachedFiles:
    sizes = {}
    for path in folder.rglob("*"):
        name = path.relative_to(folder).as_posix()
        if pattern.fullmatch(name) and not _is_foreign(path):
            sizes[path] = path.stat().st_size
    return CachedFiles(folder, sizes)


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
    """Delete these `files` of a `folder`, and any folders within it that this leaves empty."""
    for path in files:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise RunError(f"Cannot delete {path}: {error.strerror}.") from None
        with contextlib.suppress(OSError):
            for parent in path.relative_to(folder).parents[:-1]:
                (folder / parent).rmdir()
