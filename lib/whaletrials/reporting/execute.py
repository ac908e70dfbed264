"""Running a notebook with papermill, in this very environment.

`python -m whaletrials.reporting.execute NOTEBOOK...` runs notebooks again in place.
"""

import contextlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

# The kernel ends when this process does, and writes progress straight to this process's stderr.
_LAUNCH = (
    "import sys; from whaletrials.running.workers import exit_with; exit_with(int(sys.argv.pop(1)));"
    "from ipykernel.kernelapp import launch_new_instance; launch_new_instance()"
)
_KERNEL_OPTIONS = ["--IPKernelApp.capture_fd_output=False", "--IPKernelApp.log_level=ERROR"]


class _ThisPython(AsyncKernelManager):
    """Starts the running interpreter, whatever `python3` kernel is registered on the machine."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options | {"kernel_spec_manager": KernelSpecManager(kernel_dirs=[])})

    def format_kernel_cmd(self, extra_arguments: list[str] | None = None) -> list[str]:
        usual = super().format_kernel_cmd(extra_arguments)
        arguments = usual[usual.index("-f") :]
        return [sys.executable, "-P", "-c", _LAUNCH, str(os.getpid()), *arguments, *_KERNEL_OPTIONS]


@contextlib.contextmanager
def environment(settings: dict[str, str | None]) -> Iterator[None]:
    """Set environment variables for a while; None unsets one."""

    def apply(values: dict[str, str | None]) -> None:
        for name, value in values.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})

    before = {name: os.environ.get(name) for name in settings}
    apply(settings)
    try:
        yield
    finally:
        apply(before)


def execute(notebook: Path, output: Path, values: dict[str, Any]) -> Any:
    """Run a notebook into `output`, which is written even if a cell fails, and return it."""
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    # papermill takes braces in a path for a template.
    source, target = (
        str(path.absolute()).replace("{", "{{").replace("}", "}}") for path in (notebook, output)
    )
    with (
        environment({"JPY_SESSION_NAME": None, "MPLBACKEND": None}),
        warnings.catch_warnings(action="ignore"),
    ):
        executed = papermill.execute_notebook(
            source,
            target,
            values,
            kernel_name="python3",
            language="python",
            kernel_manager_class=_ThisPython,
            shutdown_kernel="immediate",
            progress_bar=False,
            request_save_on_cell_execute=False,
        )
    # Paths and timings would make two runs with the same numbers differ.
    for part in (executed, *executed.cells):
        for name in ("papermill", "execution"):
            part.metadata.pop(name, None)
    nbformat.write(executed, output)
    return executed


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        rerun = path.with_name(f".{path.name}")
        try:
            execute(path, rerun, {})
            rerun.replace(path)
        finally:
            rerun.unlink(missing_ok=True)
