"""Running a notebook with papermill, in this very environment."""

import asyncio
import contextlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.exceptions import PapermillExecutionError

from whaletrials.errors import RunError
from whaletrials.reporting.working_folder import working_folder

# The kernel ends when this process does, and writes progress straight to this process's stderr.
# The notebook's folder comes last on its path, so that no file there can hide an installed module.
_LAUNCH = (
    "import sys; from whaletrials.running.workers import exit_with; exit_with(int(sys.argv.pop(1)));"
    "import os; sys.path.append(os.path.dirname(os.environ['WHALETRIALS_SOURCE']));"
    "from ipykernel.kernelapp import launch_new_instance; launch_new_instance()"
)
_STARTS = 3
_START_SECONDS = 300
_KERNEL_OPTIONS = ["--IPKernelApp.capture_fd_output=False", "--IPKernelApp.log_level=ERROR"]
_SETTINGS_WITH_PATHS = ("WHALETRIALS_CACHE", "NUMBA_CACHE_DIR", "PYTHONPATH")


def _ignore_stopped_kernel(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Ctrl-C abandons the tasks that wait on the kernel. Their failure, once it stops, is no news."""
    error = context.get("exception")
    abandoned = error is None and "destroyed but it is pending" in context.get("message", "")
    if not (abandoned or isinstance(error, DeadKernelError | KeyboardInterrupt)):
        loop.default_exception_handler(context)


class _ThisPython(AsyncKernelManager):
    """Starts the running interpreter, whatever `python3` kernel is registered on the machine."""

    settings: Mapping[str, str | None] = {}  # Of the kernel's environment. None unsets one.
    folder = Path()

    def __init__(self, **options: object) -> None:
        options["kernel_spec_manager"] = KernelSpecManager(kernel_dirs=[])
        super().__init__(**options)

    async def start_kernel(self, **options: object) -> None:  # type: ignore[override]
        asyncio.get_running_loop().set_exception_handler(_ignore_stopped_kernel)
        wanted = {**os.environ, "JPY_SESSION_NAME": None, "MPLBACKEND": None, **self.settings}
        options["env"] = {name: value for name, value in wanted.items() if value is not None}
        options["cwd"] = str(self.folder)
        await super().start_kernel(**options)

    def format_kernel_cmd(self, extra_arguments: list[str] | None = None) -> list[str]:
        usual = super().format_kernel_cmd(extra_arguments)
        arguments = usual[usual.index("-f") :]
        return [sys.executable, "-P", "-c", _LAUNCH, str(os.getpid()), *arguments, *_KERNEL_OPTIONS]


@contextlib.contextmanager
def environment(settings: dict[str, str | None]) -> Iterator[None]:
    """Set environment variables to these `settings` for a while. None unsets one."""

    def apply(values: dict[str, str | None]) -> None:
        for name, value in values.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in settings}
    apply(settings)
    try:
        yield
    finally:
        apply(before)


def whereabouts(notebook: Path) -> dict[str, str | None]:
    """The settings by which a `notebook` finds its own file, and others, from any folder."""
    settings: dict[str, str | None] = {
        "WHALETRIALS_SOURCE": os.path.abspath(notebook),  # noqa: PTH100 (pathlib would keep any ..)
        "WHALETRIALS_TYPED_IN": str(Path.cwd()),
    }
    for name in _SETTINGS_WITH_PATHS:
        if value := os.environ.get(name):
            paths = [str(Path(part).absolute()) for part in value.split(os.pathsep)]
            settings[name] = os.pathsep.join(paths)
    return settings


def execute(
    notebook: Path,
    output: Path,
    values: dict[str, Any],
    settings: Mapping[str, str | None],
    cells_from: Path | None = None,
) -> NotebookNode:
    """Run a notebook, and return it with its outputs.

    Args:
        notebook: its file.
        output: where to write it with its outputs. That is done even if a cell fails.
        values: the parameters that replace its defaults.
        settings: environment variables for its kernel. None unsets one.
        cells_from: a copy of the notebook to run in its place.
    """
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    source = _without_template(cells_from or notebook)
    target = _without_template(output)

    # papermill takes a class and not an object, so the class itself has to carry these.
    class Kernel(_ThisPython):
        pass

    Kernel.settings = {**whereabouts(notebook), **settings}
    Kernel.folder = working_folder(notebook, values)
    executed = _run_papermill(source, target, values=values, kernel=Kernel)
    _check_finished(executed)
    # Paths and timings would make two runs with the same numbers differ.
    for part in (executed, *executed.cells):
        for name in ("papermill", "execution"):
            part.metadata.pop(name, None)
    nbformat.write(executed, output)
    return executed


def _without_template(path: Path) -> str:
    """A path as papermill must be given it, since it takes braces for a template."""
    return str(path.absolute()).replace("{", "{{").replace("}", "}}")


def _run_papermill(
    source: str, target: str, values: dict[str, Any], kernel: type[_ThisPython]
) -> NotebookNode:
    """Run the notebook, and begin again if its kernel dies as it starts."""
    for attempt in range(1, _STARTS + 1):
        try:
            with warnings.catch_warnings(action="ignore"):
                executed = papermill.execute_notebook(
                    source,
                    target,
                    values,
                    kernel_name="python3",
                    language="python",
                    kernel_manager_class=kernel,
                    shutdown_kernel="immediate",
                    progress_bar=False,
                    request_save_on_cell_execute=False,
                    start_timeout=_START_SECONDS,
                )
            break
        except DeadKernelError:
            cause = "The notebook's process died, perhaps for lack of memory."
            raise RunError(f"{cause} Finished work is kept: run the same command again.") from None
        except RuntimeError as error:
            if not str(error).startswith("Kernel d"):  # It "died", or "didn't respond".
                raise
            # Kernels that start together can pick the same port. No cell has run yet.
            if attempt == _STARTS or "died before replying" not in str(error):
                raise RunError(f"The notebook's kernel could not start: {error}.") from None
    return executed


def _check_finished(notebook: NotebookNode) -> None:
    """papermill takes `sys.exit()` for success, and `exit()` leaves the later cells unrun."""
    for place, cell in enumerate(notebook.cells):
        if cell.cell_type != "code" or not cell.source.strip():
            continue
        exits = any(output.get("ename") == "SystemExit" for output in cell.outputs)
        if exits or cell.execution_count is None:
            raise PapermillExecutionError(
                cell_index=place,
                exec_count=0,
                source=cell.source,
                ename="RunError",
                evalue=f"The notebook stopped at cell {place + 1}, before its end.",
                traceback=[],
            )
