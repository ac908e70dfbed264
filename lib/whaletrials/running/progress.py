"""Progress and notices: shown in a terminal and in JupyterLab, and never left in a notebook."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

from tqdm import tqdm

_QUIET_SECONDS = 1.0  # Work that ends sooner shows no bar.
_said: set[str] = set()


def _in_kernel() -> bool:
    """Whether this is a Jupyter kernel."""
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _in_notebook() -> bool:
    """Whether this is a kernel that `whaletrials report` did not start."""
    return _in_kernel() and "WHALETRIALS_OUTPUT" not in os.environ


def _in_jupyterlab() -> bool:
    """Whether this is a notebook that a person has open, rather than one that a program runs."""
    return _in_notebook() and "JPY_SESSION_NAME" in os.environ


class _Line:
    """One line of a notebook's output that is rewritten in place, and then erased."""

    handle: Any = None
    encoding = "utf-8"  # Or the progress bar falls back to ASCII.

    def write(self, text: str) -> None:
        from IPython.display import display

        if text.strip():
            bundle = {"text/plain": text.strip()}
            self.handle = self.handle or display({}, raw=True, display_id=True)
            self.handle.update(bundle, raw=True)

    def flush(self) -> None:
        pass

    def erase(self) -> None:
        if self.handle:
            self.handle.update({}, raw=True)  # Even an empty text would be an output to nbval.
        self.handle = None


_notices = _Line()


def notice(text: str) -> None:
    """Show a `text` to the person who is waiting, once."""
    if text in _said or "WHALETRIALS_WORKER" in os.environ:
        return
    _said.add(text)
    if _in_jupyterlab():
        _notices.write(text)
    elif not _in_notebook():
        # Under `whaletrials report` the kernel's own stderr is the command's.
        tqdm.write(text, file=sys.__stderr__ if _in_kernel() else sys.stderr)


def announce_compiling() -> None:
    """Say so if numba has to compile, which otherwise looks like a hang."""
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, _: object) -> None:
            notice("numba is compiling the model. This happens once; later runs start at once.")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())


@contextlib.contextmanager
def progress(label: str, total: int, done: int) -> Iterator[Callable[[], object]]:
    """Show a progress bar, if anyone is watching. Yields a function to call as each task ends.

    Args:
        label: what the work is called.
        total: the number of tasks.
        done: how many of them have ended already.
    """
    line = _Line()
    terminal = sys.__stderr__
    in_terminal = not _in_notebook() and terminal is not None and terminal.isatty()
    watched = _in_jupyterlab() or in_terminal
    bar = tqdm(
        desc=label,
        total=total,
        initial=done,
        file=line if _in_jupyterlab() else terminal,
        disable=not watched,
        delay=_QUIET_SECONDS,
        leave=False,
        smoothing=0,
        bar_format="{desc}: {n} of {total} |{bar:24}| {remaining} left",
    )
    try:
        yield bar.update
    finally:
        bar.close()
        line.erase()
        _notices.erase()
