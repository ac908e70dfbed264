"""The one way to do a batch of work: in parallel, with progress, and only once."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from whaletrials import patches
from whaletrials.files.reading import warn_user
from whaletrials.running import store
from whaletrials.running.cluster import run_on_cluster
from whaletrials.running.fingerprint import fingerprint
from whaletrials.running.progress import announce_compiling, notice, progress
from whaletrials.running.store import Arrays
from whaletrials.running.workers import run_here

announce_compiling()


def run_tasks(
    function: Callable[..., dict[str, Any]], arguments: Iterable[tuple[Any, ...]], label: str
) -> list[Arrays]:
    """`function(*each)` for each tuple of arguments, in order.

    A task must depend on its arguments alone: it reads no file, and draws only from streams keyed
    by a seed that it is given. It returns a dict of numeric or string arrays. That is kept under a
    digest of the arguments and of the source of every module that they and `function` rest on,
    unless it holds any of a user's code, or library code has been replaced.
    A task should not call `run_tasks`, and is best between half a second and a minute long.
    """
    tasks = [partial(function, *each) for each in arguments]
    if patched := patches.warning():
        warn_user(patched)
        return _run_plainly(tasks, label)
    keys = [fingerprint(task) or place for place, task in enumerate(tasks)]
    recalled = {key: store.recall(key) for key in set(keys) if isinstance(key, str)}
    results: dict[str | int, Arrays] = {k: kept for k, kept in recalled.items() if kept is not None}
    left = {key: task for key, task in zip(keys, tasks, strict=True) if key not in results}
    if results and left:
        notice(f"{label}: {len(results)} of {len(results) + len(left)} kept from an earlier run.")
    order, lock = list(left), threading.Lock()
    with progress(label, len(results) + len(left), len(results)) as tick:

        def finished(index: int, result: dict[str, Any]) -> None:
            arrays = {name: np.asarray(value) for name, value in result.items()}
            if isinstance(key := order[index], str):
                store.keep(key, arrays)
            with lock:
                results[key] = arrays
                tick()

        if left and (address := os.environ.get("WHALETRIALS_CLUSTER")):
            run_on_cluster(list(left.values()), address, finished)
        elif left:
            run_here(list(left.values()), function.__module__, finished)
    return [results[key] for key in keys]


def _run_plainly(tasks: Sequence[Callable[[], dict[str, Any]]], label: str) -> list[Arrays]:
    """With no cache and no workers, since neither would know of code that was replaced here."""
    results = []
    with progress(label, len(tasks), 0) as tick, threadpool_limits(1):
        for task in tasks:
            results.append({name: np.asarray(value) for name, value in task().items()})
            tick()
    return results


def batches(replicates: int, size: int) -> list[range]:
    """The replicates in runs of `size`, each to be one task."""
    return [range(start, min(start + size, replicates)) for start in range(0, replicates, size)]


def joined(results: list[Arrays]) -> Arrays:
    """The results of `batches` as one, joined along their last, replicate axis."""
    return {name: np.concatenate([each[name] for each in results], axis=-1) for name in results[0]}


def regrouped(results: list[Arrays], parts: int) -> list[Arrays]:
    """The results of several runs, each of which was split into `parts` batches."""
    return [joined(results[start : start + parts]) for start in range(0, len(results), parts)]
