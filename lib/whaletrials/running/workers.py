"""Running tasks on this machine: in this process, and in joblib's worker processes."""

import contextlib
import os
import queue
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import joblib
import psutil
from joblib.externals import loky
from threadpoolctl import threadpool_limits

from whaletrials.errors import RunError, check_whole
from whaletrials.running.progress import notice
from whaletrials.running.users_code import Task, TaskResult, pack, perform

# Called with a task's index and result as each ends, in the calling thread or another.
Finished: TypeAlias = Callable[[int, TaskResult], None]
# What became of a task: None if it is done, an error that ends the run, or a function that the calling
# thread must call to do it.
_Outcome: TypeAlias = BaseException | Callable[[], None] | None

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
    number: int | str
    if not asked:
        number = joblib.cpu_count()
    elif asked.isdigit():
        number = int(asked)
    else:
        number = asked  # It is refused, in the user's own words.
    return check_whole("jobs", number, low=1, high=1024)


def run_here(tasks: list[Task], module: str, finished: Finished) -> None:
    """Run the tasks in this process, which workers join if there is still work after a second.

    Taking a share of the work here, rather than waiting for workers to start, is what keeps a
    small run as fast as a serial one.

    Args:
        tasks: the work.
        module: the name of the module that a worker imports before it takes a task.
        finished: called with each task's index and result, as it ends.
    """
    work = _SharedWork(tasks, module, finished)
    helpers = min(jobs(), len(tasks)) - 1
    for _ in range(helpers):
        threading.Thread(target=work.feed_a_worker, daemon=True).start()
    work.run_until_done()


class _SharedWork:
    """Tasks that the calling thread shares with other threads, each of which feeds one worker.

    Attributes:
        waiting: the tasks that no one has taken, each with its index.
        outcomes: one for each task that has been taken. Only the calling thread reads them.
        left: the number of tasks that the calling thread does not yet know to be done.
        over: set when the run has ended, well or badly.
        lock: it keeps workers from being started while the run is ending.
        pool: the workers, once this run has asked for them.
    """

    def __init__(self, tasks: list[Task], module: str, finished: Finished) -> None:
        self.module = module
        self.finished = finished
        self.waiting = deque(enumerate(tasks))
        self.outcomes: queue.SimpleQueue[_Outcome] = queue.SimpleQueue()
        self.left = len(tasks)
        self.over = threading.Event()
        self.lock = threading.Lock()
        self.pool: loky.ProcessPoolExecutor | None = None

    def run_until_done(self) -> None:
        """The calling thread's part. If the run fails or is interrupted, the workers are ended."""
        try:
            # One thread, as in the workers, so that sums are taken in the same order.
            with threadpool_limits(1):
                while self.left:
                    if self.outcomes.empty():
                        self._run_one_here()
                    outcome = self.outcomes.get()
                    if isinstance(outcome, BaseException):
                        raise outcome
                    if outcome is not None:
                        outcome()
                    self.left -= 1
        finally:
            with self.lock:
                self.over.set()
            if self.left and self.pool is not None:
                self.pool.shutdown(kill_workers=True)
                _warm.clear()

    def feed_a_worker(self) -> None:
        """Another thread's part. Whatever goes wrong is handed to the calling thread."""
        try:
            if not _warm.is_set():
                self.over.wait(_PATIENCE_SECONDS)
            with self.lock:
                if self.over.is_set() or not self.waiting:
                    return
                pool = _pool()
                if self.pool is None:
                    self.pool = pool
            self._send_tasks(self.pool)
        except loky.BrokenProcessPool:
            cause = "A worker process died, perhaps for lack of memory."
            advice = "Finished work is kept: run the same command again."
            self.outcomes.put(RunError(f"{cause} {advice}"))
        except BaseException as error:
            self.outcomes.put(error)

    def _take(self) -> tuple[int, Task] | None:
        """The next task with its index, or None if there is no more to do."""
        if self.over.is_set():
            return None
        try:
            return self.waiting.popleft()
        except IndexError:
            return None

    def _run_one_here(self) -> None:
        if taken := self._take():
            index, task = taken
            self.finished(index, task())
            self.outcomes.put(None)

    def _send_tasks(self, pool: loky.ProcessPoolExecutor) -> None:
        """Send tasks to a worker one at a time, until none is left or one fails there."""
        pool.submit(_warm_up, self.module).result()
        while taken := self._take():
            index, task = taken
            try:
                result = pool.submit(perform, pack(task)).result()
            except loky.BrokenProcessPool:
                raise
            except Exception as error:
                self.outcomes.put(partial(self._run_instead, index, task, error))
                return
            self.finished(index, result)
            self.outcomes.put(None)

    def _run_instead(self, index: int, task: Task, error: Exception) -> None:
        """Run a task here that a worker could not.

        It may hold what cannot travel, such as an open file. If it fails here too, it does so with
        the user's own traceback.
        """
        self.finished(index, task())
        notice(f"A worker could not take its share, so this runs on fewer cores ({error}).")


def _pool() -> loky.ProcessPoolExecutor:
    """The worker processes. They are started on first use, and stay for later runs."""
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
