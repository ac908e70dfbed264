"""Running a notebook with papermill, in this very environment."""

import contextlib
import difflib
import logging
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from papermill.exceptions import PapermillExecutionError

from whaletrials.errors import InputError, RunError
from whaletrials.files.workspace import write_whole
from whaletrials.reporting.parameters import cells

# The kernel ends when this process does, and writes progress straight to this process's stderr.
_LAUNCH = (
    "import sys; from whaletrials.running.workers import exit_with; exit_with(int(sys.argv.pop(1)));"
    "from ipykernel.kernelapp import launch_new_instance; launch_new_instance()"
)
_STARTS = 3
_KERNEL_OPTIONS = ["--IPKernelApp.capture_fd_output=False", "--IPKernelApp.log_level=ERROR"]


class _ThisPython(AsyncKernelManager):
    """Starts the running interpreter, whatever `python3` kernel is registered on the machine."""

    settings: Mapping[str, str | None] = {}  # Of the kernel's environment. None unsets one.

    def __init__(self, **options: Any) -> None:
        super().__init__(**options | {"kernel_spec_manager": KernelSpecManager(kernel_dirs=[])})

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        own = {**os.environ, "JPY_SESSION_NAME": None, "MPLBACKEND": None, **self.settings}
        await super().start_kernel(
            **options | {"env": {k: v for k, v in own.items() if v is not None}}
        )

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


def execute(
    notebook: Path, output: Path, values: dict[str, Any], settings: Mapping[str, str | None]
) -> Any:
    """Run a notebook into `output`, which is written even if a cell fails, and return it."""
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    # papermill takes braces in a path for a template.
    source, target = (
        str(path.absolute()).replace("{", "{{").replace("}", "}}") for path in (notebook, output)
    )
    for attempt in range(1, _STARTS + 1):
        try:
            with warnings.catch_warnings(action="ignore"):
                executed = papermill.execute_notebook(
                    source,
                    target,
                    values,
                    kernel_name="python3",
                    language="python",
                    kernel_manager_class=type("_Kernel", (_ThisPython,), {"settings": settings}),
                    shutdown_kernel="immediate",
                    progress_bar=False,
                    request_save_on_cell_execute=False,
                )
            break
        except RuntimeError as error:
            # Kernels that start together can pick the same port. No cell has run yet.
            if "Kernel died before replying" not in str(error):
                raise
            if attempt == _STARTS:
                raise RunError(f"The notebook's kernel could not start: {error}.") from None
    _check_finished(executed)
    # Paths and timings would make two runs with the same numbers differ.
    for part in (executed, *executed.cells):
        for name in ("papermill", "execution"):
            part.metadata.pop(name, None)
    nbformat.write(executed, output)
    return executed


def _check_finished(notebook: Any) -> None:
    """papermill takes `sys.exit()` for success, and `exit()` leaves the later cells unrun."""
    for place, cell in enumerate(notebook.cells):
        if cell.cell_type == "code" and cell.source.strip():
            exits = any(output.get("ename") == "SystemExit" for output in cell.outputs)
            if exits or cell.execution_count is None:
                cause = f"The notebook stopped at cell {place + 1}, before its end."
                raise PapermillExecutionError(place, 0, cell.source, "RunError", cause, [])


def _shown(cell: Any) -> list[str]:
    """The text of a cell's outputs, as nbval compares it."""
    if "nbval-ignore-output" in cell.metadata.get("tags", []):
        return []
    outputs = cell.get("outputs", [])
    texts = [
        v for each in outputs for k, v in each.get("data", {}).items() if k.startswith("text/")
    ]
    return "\n".join([*texts, "".join(each.get("text", "") for each in outputs)]).split("\n")


def rerun(path: Path, *, refresh: bool) -> list[str]:
    """Run a notebook afresh, and return how its text and numbers differ from those saved in it.

    With `refresh`, the new outputs replace the old.
    """
    cells(path)  # Raises if it is not a notebook.
    saved = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            fresh = execute(
                path, Path(scratch, "rerun.ipynb"), {}, {"WHALETRIALS_SOURCE": str(path.absolute())}
            )
        except PapermillExecutionError as error:
            kind = InputError if error.ename == "InputError" else RunError
            raise kind(
                f"{path}, cell {error.cell_index + 1}: {error.ename}: {error.evalue}"
            ) from None
        if refresh:
            write_whole(path, Path(scratch, "rerun.ipynb").read_bytes())
    return [
        f"{path}, cell {place}: {re.sub('<[^>]*>', ' ', line)[:200]}"
        for place, (old, new) in enumerate(zip(saved.cells, fresh.cells, strict=True), 1)
        for line in difflib.unified_diff(_shown(old), _shown(new), n=0, lineterm="")
        if not line.startswith(("---", "+++", "@@"))
    ]
