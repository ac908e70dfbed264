"""Running tasks on a dask cluster, whose workers need the library but no shared disk."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from functools import partial
from typing import TYPE_CHECKING

from whaletrials import __version__
from whaletrials.digest import library_digest
from whaletrials.errors import InputError, RunError
from whaletrials.running.users_code import Task, TaskResult, pack, perform
from whaletrials.running.workers import Finished

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_SECONDS = 5
_IDLE_SECONDS = 30  # Long enough for dask to restart a worker.
_POLL_SECONDS = 0.1


class _Lost:
    """In place of a result whose worker has gone."""


@contextlib.contextmanager
def connect(address: str) -> Iterator["Client"]:
    """A client of the dask scheduler at an `address`, once every worker is known to run this library."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster needs dask: install the extra, whaletrials[cluster].") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cluster: cannot reach a dask scheduler at {address}. {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"cluster: the scheduler at {address} has no workers yet.") from None
        for worker, theirs in client.run(_version_probe()).items():
            _check_version(worker, theirs)
        yield client


def _version_probe() -> Callable[[], str]:
    def probe() -> str:  # Nested, so that it travels by value to a worker that lacks the library.
        try:
            import whaletrials.digest

            return f"whaletrials {whaletrials.__version__} ({whaletrials.digest.library_digest()})"
        except ImportError:
            return "no whaletrials"

    return probe


def _our_version() -> str:
    return f"whaletrials {__version__} ({library_digest()})"


def _check_version(worker: str, theirs: str) -> None:
    if theirs != _our_version():
        raise InputError(
            f"cluster: worker {worker} has {theirs}, but this is {_our_version()}. "
            "Install the same version on every worker."
        )


def _perform_if(version: str, packed: bytes) -> TaskResult:
    """Run a task on a worker, if that has this `version` of the library."""
    if version != _our_version():  # A worker may have joined since the first check.
        raise InputError(f"cluster: a worker has {_our_version()}, but the run needs {version}.")
    return perform(packed)


def run_on_cluster(tasks: list[Task], address: str, finished: Finished) -> None:
    """Send each task, with its data and any code of the user's, to a dask cluster.

    Args:
        tasks: the work.
        address: that of the scheduler, such as tcp://host:8786.
        finished: called with each task's index and result, as it ends.
    """
    with connect(address) as client, _while_connected(client, address):
        from distributed import KilledWorker

        futures = {
            client.submit(_perform_if, _our_version(), _packed(task), pure=False): index
            for index, task in enumerate(tasks)
        }
        last_had_workers = time.monotonic()
        while futures:
            time.sleep(_POLL_SECONDS)
            ended = [future for future in futures if future.done()]
            for future in ended:
                try:
                    result = _fetched(client, future)
                except KilledWorker as error:
                    raise RunError(f"A task kept killing its worker. {error}") from None
                if isinstance(result, _Lost):
                    break
                finished(futures.pop(future), result)
                future.release()
            if client.nthreads():
                last_had_workers = time.monotonic()
            if futures and time.monotonic() - last_had_workers > _IDLE_SECONDS:
                raise RunError(
                    f"cluster: the scheduler at {address} has no workers left. Finished work is "
                    "kept: start some, and run the same command again."
                )


@contextlib.contextmanager
def _while_connected(client: "Client", address: str) -> Iterator[None]:
    """Say plainly that the scheduler has gone. dask shows that by any of several errors."""
    try:
        yield
    except (InputError, RunError):
        raise
    except (Exception, asyncio.CancelledError) as error:
        from distributed.comm import CommClosedError

        is_cut_off = isinstance(error, CommClosedError | CancelledError | asyncio.CancelledError)
        if not is_cut_off and client.status == "running":
            raise
        raise RunError(
            f"cluster: the scheduler at {address} no longer answers. Finished work is kept: start "
            "it again, and run the same command."
        ) from None


def _fetched(client: "Client", future: "Future") -> TaskResult | _Lost:
    """A finished task's result, unless its worker has just gone. dask would then wait for ever."""
    if future.status == "error":
        return future.result()  # This raises the task's own error.
    fetch = partial(client.gather, future, asynchronous=True)
    try:
        return client.sync(fetch, callback_timeout=_IDLE_SECONDS + 1)
    except TimeoutError:
        return _Lost()


def _packed(task: Task) -> bytes:
    try:
        return pack(task)
    except Exception as error:
        cause = f"a rule holds something that cannot be sent to a worker ({error})"
        raise InputError(f"cluster: {cause}. Run it without --cluster.") from None
