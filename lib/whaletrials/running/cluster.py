"""Running tasks on a dask cluster, whose workers need the library but no shared disk."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from whaletrials import __version__
from whaletrials.digest import library_digest
from whaletrials.errors import InputError, RunError
from whaletrials.running.users_code import pack, perform
from whaletrials.running.workers import Finished

_CONNECT_SECONDS = 5
_IDLE_SECONDS = 30  # Long enough for dask to restart a worker.
_LOST = object()


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """A dask client, once every worker is known to run this very library."""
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


def _perform_if(version: str, packed: bytes) -> Any:
    if version != _our_version():  # A worker may have joined since the first check.
        raise InputError(f"cluster: a worker has {_our_version()}, but the run needs {version}.")
    return perform(packed)


def run_on_cluster(tasks: list[Callable[[], Any]], address: str, finished: Finished) -> None:
    """Send each task, with its data and any code of the user's, to a dask cluster."""
    with connect(address) as client, _while_connected(client, address):
        from distributed import KilledWorker

        futures = {
            client.submit(_perform_if, _our_version(), _packed(task), pure=False): index
            for index, task in enumerate(tasks)
        }
        staffed = time.monotonic()
        while futures:
            time.sleep(0.1)
            for future in [each for each in futures if each.done()]:
                try:
                    result = _fetched(client, future)
                except KilledWorker as error:
                    raise RunError(f"A task kept killing its worker. {error}") from None
                if result is _LOST:
                    break
                finished(futures.pop(future), result)
                future.release()
            staffed = time.monotonic() if client.nthreads() else staffed
            if futures and time.monotonic() - staffed > _IDLE_SECONDS:
                raise RunError(
                    f"cluster: the scheduler at {address} has no workers left. Finished work is "
                    "kept: start some, and run the same command again."
                )


@contextlib.contextmanager
def _while_connected(client: Any, address: str) -> Iterator[None]:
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


def _fetched(client: Any, future: Any) -> Any:
    """A finished task's result. If its worker has just gone, dask would wait for ever for another."""
    if future.status != "error":
        with contextlib.suppress(TimeoutError):
            fetch = partial(client.gather, future, asynchronous=True)
            return client.sync(fetch, callback_timeout=_IDLE_SECONDS + 1)
        return _LOST
    return future.result()


def _packed(task: Callable[[], Any]) -> bytes:
    try:
        return pack(task)
    except Exception as error:
        cause = f"a rule holds something that cannot be sent to a worker ({error})"
        raise InputError(f"cluster: {cause}. Run it without --cluster.") from None
