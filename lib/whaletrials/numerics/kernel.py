"""The one way to compile a function with numba, and to keep its machine code for the next run.

Kept code must never be stale. So it is filed under a digest of the source that it was made from. It is
neither used nor kept if a notebook has replaced some of that source while running, which is called a patch.
"""

import contextlib
import os
import pickle
import tempfile
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import platformdirs
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import is_jitted
from numpy.typing import NDArray

from whaletrials import patches
from whaletrials.digest import module_digest, rests_on

Array: TypeAlias = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

# Division by zero gives inf or nan, as it does in numpy.
# Multiplies and adds may fuse, but sums keep their order and nan keeps its meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_CHECKSUM_BYTES = 4


@cache
def cache_root() -> Path:
    """Where compiled kernels are kept."""
    root = Path(numba.config.CACHE_DIR or platformdirs.user_cache_path("whaletrials") / "kernels")
    try:
        root.mkdir(parents=True, exist_ok=True)
        if os.access(root, os.W_OK):
            return root
    except OSError:
        pass
    return Path(tempfile.mkdtemp(prefix="whaletrials-kernels-"))


class _CheckedFile(IndexDataCacheFile):
    """Machine code with a checksum. Loading damaged code could crash the process."""

    def _save_data(self, name: str, data: object) -> None:
        content = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(zlib.crc32(content).to_bytes(_CHECKSUM_BYTES) + content)

    def _load_data(self, name: str) -> object:
        content = Path(self._data_path(name)).read_bytes()
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != zlib.crc32(code).to_bytes(_CHECKSUM_BYTES):
            return None
        return pickle.loads(code)


class _HealingCache(FunctionCache):
    """A damaged entry is compiled again. If the disk is full, the code runs but is not kept."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFile
        self._module = function.__module__

    def _is_patched(self) -> bool:
        """Whether a kernel or a constant that this one may be compiled from has been replaced."""
        imported = rests_on(self._module)  # Its own module, and all that this imports.
        is_patched = False
        for patch in patches.replaced():
            is_kernel_or_constant = is_jitted(patch.original) or not callable(patch.original)
            is_in_a_class = "." in patch.name  # No kernel uses a method.
            if patch.module in imported and is_kernel_or_constant and not is_in_a_class:
                # The machine code will still hold this patch, even if the notebook undoes it.
                patches.remember(patch)
                is_patched = True
        return is_patched

    def load_overload(self, signature: object, context: object) -> object:
        if self._is_patched():
            return None
        try:
            return super().load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, result: object) -> None:
        if self._is_patched():
            return
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)


def _compile(function: F, **options: bool) -> F:
    # numba notices an edit to a kernel's own file but not to a kernel that it calls, so the cache
    # folder is named for the source of the module and of all that it imports.
    folder = cache_root() / module_digest(function.__module__)
    # numba reads this global setting when a cache is made, so it is changed only for that moment.
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    compiled = numba.njit(**_OPTIONS, **options)(function)
    try:
        with contextlib.suppress(RuntimeError):  # There is nowhere to write.
            compiled._cache = _HealingCache(function)
    finally:
        numba.config.CACHE_DIR = usual
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile `function` on first use and keep the machine code."""
    return _compile(function)


def step(function: F) -> F:
    """Compile a `function` that neither allocates nor returns an array, and so need not count references."""
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """Compile a `function` into each kernel that calls it. Python cannot call it.

    It may take and return packs, which are 16 replicates treated as one number. Like a `step`,
    it must not return an array.
    """
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(**_OPTIONS, **options)(function))
