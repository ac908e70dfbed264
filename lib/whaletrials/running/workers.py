"""Running tasks on this machine: in this process, and in joblib's worker processes."""

import contextlib
import os
import queue
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import joblib
import psutil
from joblib.externals import loky
from threadpoolctl import threadpool_limits

from whaletrials.errors import RunError, check_whole
from whaletrials.running.progress import notice
from whaletrials.running.users_code import pack, perform

# Called with a task's index and result as each ends, in the calling thread or another.
Finished: TypeAlias = Callable[[int, Any], None]

_PATIENCE_SECONDS = 1.0  # Work that ends sooner starts no worker.
_WORKER_ENVIRONMENT = {
    "WHALETRIALS_WORKER": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_warm = threading.Event()  # Set once workers have been started.


def exit_with(parent: int) -> None:
    """End this process as soon as process `parent` has gone, however it went."""

    def watch() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.3)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C the parent ends its workers.
    exit_with(parent)


def _warm_up(module: str) -> None:
    __import__(module)


def jobs() -> int:
    """The number of processes to use, this one included."""
    asked = os.environ.get("WHALETRIALS_JOBS", "")
    number = int(asked) if asked.isdigit() else asked or joblib.cpu_count()
    return check_whole("jobs", number, 1, 1024)


def run_here(tasks: list[Callable[[], Any]], module: str, finished: Finished) -> None:
    """Run the tasks in this process, which workers join if there is still work after a second.

    Taking a share of the work here, rather than waiting for workers to start, is what keeps a
    small run as fast as a serial one.
    """
    waiting, over = deque(enumerate(tasks)), threading.Event()
    outcomes: queue.SimpleQueue[BaseException | Callable[[], None] | None] = queue.SimpleQueue()
    helpers, lock = min(jobs(), len(tasks)) - 1, threading.Lock()
    pools: list[Any] = []

    def take() -> Iterator[tuple[int, Callable[[], Any]]]:
        with contextlib.suppress(IndexError):
            while not over.is_set():
                yield waiting.popleft()

    def run(index: int, task: Callable[[], Any]) -> None:
        finished(index, task())

    def run_instead(index: int, task: Callable[[], Any], error: Exception) -> None:
        # It may hold what cannot travel, such as an open file. If it fails here too, it does so
        # with the user's own traceback.
        run(index, task)
        notice(f"A worker could not take its share, so this runs on fewer cores ({error}).")

    def feed() -> None:
        try:
            if not _warm.is_set():
                over.wait(_PATIENCE_SECONDS)
            with lock:
                if over.is_set() or not waiting:
                    return
                pools.append(_pool())
            pools[0].submit(_warm_up, module).result()
            for index, task in take():
                try:
                    result = pools[0].submit(perform, pack(task)).result()
                except loky.BrokenProcessPool:
                    raise
                except Exception as error:
                    outcomes.put(partial(run_instead, index, task, error))
                    return
                finished(index, result)
                outcomes.put(None)
        except loky.BrokenProcessPool:
            cause = "A worker process died, perhaps for lack of memory."
            outcomes.put(RunError(f"{cause} Finished work is kept: run the same command again."))
        except BaseException as error:
            outcomes.put(error)

    for _ in range(helpers):
        threading.Thread(target=feed, daemon=True).start()
    left = len(tasks)
    try:
        with threadpool_limits(1):  # As in the workers, so that sums are taken in the same order.
            while left:
                for index, task in take() if outcomes.empty() else ():
                    run(index, task)
                    outcomes.put(None)
                    break
                if isinstance(outcome := outcomes.get(), BaseException):
                    raise outcome
                if outcome:
                    outcome()
                left -= 1
    finally:
        with lock:
            over.set()
        if left and pools:
            pools[0].shutdown(kill_workers=True)
            _warm.clear()


def _pool() -> Any:
    _warm.set()
    # loky replaces a worker that has grown, as one does when it compiles. No work is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs")
    return loky.get_reusable_executor(
        max_workers=jobs() - 1,
        timeout=120,
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env=_WORKER_ENVIRONMENT,
    )
