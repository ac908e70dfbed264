"""Running tasks on a dask cluster, whose workers need the library but no shared disk."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle

from whaletrials import __version__
from whaletrials.digest import library_digest
from whaletrials.errors import InputError, RunError
from whaletrials.running.workers import Finished, perform

_CONNECT_SECONDS = 5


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
    with connect(address) as client:
        from distributed import KilledWorker, as_completed

        futures = {
            client.submit(_perform_if, _our_version(), cloudpickle.dumps(task), pure=False): index
            for index, task in enumerate(tasks)
        }
        for future in as_completed(list(futures), loop=client.loop):
            try:
                finished(futures.pop(future), future.result())
            except KilledWorker as error:
                raise RunError(f"A task kept killing its worker. {error}") from None
            future.release()
