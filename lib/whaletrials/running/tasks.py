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
from whaletrials.running.users_code import Task, TaskResult
from whaletrials.running.workers import run_here

announce_compiling()


def run_tasks(
    function: Callable[..., dict[str, Any]], arguments: Iterable[tuple[Any, ...]], label: str
) -> list[Arrays]:
    """Call a function once for each tuple of arguments, and return the results in that order.

    Each call is a task. It must depend on its arguments alone: it reads no file, and draws only from
    streams keyed by a seed that it is given. Its result is kept under a digest of the arguments and of
    the source of every module that they and `function` rest on, unless it holds any of a user's code,
    or library code has been replaced.
    A task should not call `run_tasks`, and is best between half a second and a minute long.

    Args:
        function: it does one task, and returns a dict of numeric or string arrays.
        arguments: a tuple for each task.
        label: what the progress bar calls the work.
    """
    tasks = [partial(function, *given) for given in arguments]
    if patched := patches.warning():
        warn_user(patched)
        return _run_plainly(tasks, label)
    # A task with no fingerprint goes by its place in the list, and its result is never kept.
    keys = [fingerprint(task) or place for place, task in enumerate(tasks)]
    results = _recalled(keys)
    # Tasks that are alike have one key, and so are run only once.
    left = {key: task for key, task in zip(keys, tasks, strict=True) if key not in results}
    total = len(results) + len(left)
    if results and left:
        notice(f"{label}: {len(results)} of {total} kept from an earlier run.")
    keys_left = list(left)
    lock = threading.Lock()
    with progress(label, total=total, done=len(results)) as tick:

        def finished(index: int, result: TaskResult) -> None:
            arrays = _as_arrays(result)
            key = keys_left[index]
            if isinstance(key, str):
                store.keep(key, arrays)
            with lock:
                results[key] = arrays
                tick()

        address = os.environ.get("WHALETRIALS_CLUSTER")
        if left and address:
            run_on_cluster(list(left.values()), address, finished)
        elif left:
            run_here(list(left.values()), function.__module__, finished)
    return [results[key] for key in keys]


def _recalled(keys: list[str | int]) -> dict[str | int, Arrays]:
    """The results that earlier runs have kept under any of these keys."""
    results: dict[str | int, Arrays] = {}
    for key in set(keys):
        kept = store.recall(key) if isinstance(key, str) else None
        if kept is not None:
            results[key] = kept
    return results


def _as_arrays(result: TaskResult) -> Arrays:
    return {name: np.asarray(value) for name, value in result.items()}


def _run_plainly(tasks: Sequence[Task], label: str) -> list[Arrays]:
    """With no cache and no workers, since neither would know of code that was replaced here."""
    results = []
    with progress(label, total=len(tasks), done=0) as tick, threadpool_limits(1):
        for task in tasks:
            results.append(_as_arrays(task()))
            tick()
    return results


def batches(replicates: int, size: int) -> list[range]:
    """The numbers of so many `replicates`, in runs of `size`. Each run is to be one task."""
    return [range(start, min(start + size, replicates)) for start in range(0, replicates, size)]


def joined(results: list[Arrays]) -> Arrays:
    """The `results` of `batches` as one, joined along their last, replicate axis."""
    return {
        name: np.concatenate([batch[name] for batch in results], axis=-1) for name in results[0]
    }


def regrouped(results: list[Arrays], parts: int) -> list[Arrays]:
    """One joined result for each of several runs, from `results` that hold `parts` batches of each."""
    return [joined(results[start : start + parts]) for start in range(0, len(results), parts)]
