"""Finished tasks, kept on disk so that an interrupted run does only what is left."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
import platformdirs
from numpy.typing import ArrayLike

from whaletrials.numerics.kernel import Array
from whaletrials.running.progress import notice

Arrays: TypeAlias = dict[str, Array]


def in_parts(**parts: Mapping[str, ArrayLike]) -> Arrays:
    """Several named `parts` as one flat set of arrays, which is all that a task can return."""
    return {
        f"{part}.{name}": np.asarray(values)
        for part, arrays in parts.items()
        for name, values in arrays.items()
    }


def part_of(arrays: Arrays, part: str) -> Arrays:
    """One `part` of the `arrays` that `in_parts` made, under the names that it had."""
    found = {}
    for key, values in arrays.items():
        owner, _, name = key.partition(".")
        if owner == part:
            found[name] = values
    return found


def folder() -> Path:
    """Where results are kept."""
    root = os.environ.get("WHALETRIALS_CACHE") or platformdirs.user_cache_path("whaletrials")
    return Path(root) / "results"


def _path(key: str) -> Path:
    return folder() / f"{key}.npz"


def recall(key: str) -> Arrays | None:
    """The result kept under a `key`, or None. One that is damaged (zip has checksums) counts as missing.

    WHALETRIALS_FRESH names a fresh run, which recalls only what it kept itself.
    """
    try:
        with _path(key).open("rb") as file, np.load(file, allow_pickle=False) as kept:
            kept_by = str(kept["_run"])
            fresh_run = os.environ.get("WHALETRIALS_FRESH", "")
            if fresh_run and fresh_run != kept_by:
                return None
            return {name: kept[name] for name in kept.files if name != "_run"}
    except Exception:  # Damage can surface as almost any error.
        return None


def keep(key: str, result: Arrays) -> None:
    """Keep a `result` under its `key`, whole or not at all. A run goes on even if it can keep nothing."""
    path = _path(key)
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                run = os.environ.get("WHALETRIALS_FRESH", "")
                np.savez(file, _run=run, **result)  # type: ignore[arg-type]
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        notice(f"Cannot keep finished work in {path.parent}: {error.strerror}. Carrying on.")
