"""The one way to compile a function."""

import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import platformdirs
from numpy.typing import NDArray

from whaletrials.digest import module_digest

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


@cache
def _cache_root() -> Path:
    root = Path(numba.config.CACHE_DIR or platformdirs.user_cache_path("whaletrials") / "kernels")
    try:
        root.mkdir(parents=True, exist_ok=True)
        if os.access(root, os.W_OK):
            return root
    except OSError:
        pass
    return Path(tempfile.mkdtemp(prefix="whaletrials-kernels-"))


def _compile(function: F, **options: Any) -> F:
    # numba notices an edit to a kernel's own file but not to a kernel that it calls, so the cache
    # folder is named for the source of the module and of all that it imports.
    folder = _cache_root() / module_digest(function.__module__)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS, **options)(function))
    finally:
        numba.config.CACHE_DIR = usual


def kernel(function: F) -> F:
    """Compile `function` on first use and keep the machine code."""
    return _compile(function)


def step(function: F) -> F:
    """A kernel that allocates and returns no array, and so need not count references to any."""
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """A helper that only kernels call, compiled into each. It may take and return packs,
    but like a `step` it must not return an array."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(**_OPTIONS, **options)(function))
