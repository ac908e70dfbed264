"""What has been run in this kernel and what it showed, and whether that is one whole run."""

import base64
import difflib
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
from nbformat import NotebookNode

from whaletrials.reporting import cell_code, session
from whaletrials.running.users_code import users_modules

_ALIKE = 0.5  # A cell that ran before the transcript began is known only by its likeness.


@dataclass(eq=False)
class Execution:
    """One run of one cell.

    Attributes:
        source: the cell's code as it was run.
        identity: what JupyterLab calls the cell, if that is known.
        began: the time, in seconds as a file's is. It is None if it ran before the transcript began.
        outputs: what it showed, as a notebook's file holds that.
        failed: whether it raised an error.
    """

    source: str
    identity: str = ""
    began: float | None = None
    outputs: list[dict[str, Any]] = field(default_factory=list)
    failed: bool = False

    @property
    def label(self) -> str:
        """How a message names its cell."""
        return _label(self.source)

    def is_of(self, cell: NotebookNode) -> bool:
        """Whether it is a run of this saved `cell`, which may have been edited since it was saved."""
        if self.identity and self.identity == cell.get("id"):
            return True
        if self.source.strip() == cell.source.strip():
            return True
        if self.began is not None or session.is_injected(self.source):
            return False
        names = cell_code.assigned(cell.source)
        if names and names == cell_code.assigned(self.source):
            return True
        matcher = difflib.SequenceMatcher(a=self.source.splitlines(), b=cell.source.splitlines())
        return matcher.ratio() >= _ALIKE


class _Import(NamedTuple):
    """A user's module, as it was when it was imported. Reloading it makes a new `spec`."""

    spec: object
    saved: float


def _saved(path: Path) -> float:
    return path.stat().st_mtime if path.is_file() else 0.0


class NotWhole(Exception):
    """The cells have not been run once each, from top to bottom. The message says where."""


def _label(source: str) -> str:
    first_line = source.strip().partition("\n")[0]
    return f"the cell that begins {first_line[:60]!r}"


class Transcript:
    """Every run of a cell in this kernel, in order.

    Args:
        kernel: its IPython shell, which is made to report each cell and each output from now on.
    """

    def __init__(self, kernel: Any) -> None:  # noqa: ANN401 (as `session.shell`)
        earlier = kernel.history_manager.input_hist_raw[1:]
        running = session.running_cell().source
        if earlier and earlier[-1].strip() == running.strip():
            earlier = earlier[:-1]
        self.executions = [Execution(source) for source in earlier if source.strip()]
        self._write: Callable[[str], int] | None = None
        self._namespace = kernel.user_ns
        self._imported: dict[str, _Import] = {}
        self._begin()
        kernel.events.register("pre_run_cell", self._begin)
        self._tap(kernel.display_pub, "publish", self._displayed)
        self._tap(kernel.displayhook, "write_format_data", self._displayed)
        self._tap(kernel, "_showtraceback", self._failed)

    @property
    def running(self) -> Execution:
        """The run of the cell that is running now."""
        return self.executions[-1]

    @staticmethod
    def _tap(owner: object, name: str, listener: Callable[..., None]) -> None:
        """Make a method of IPython's call the listener first, with the same arguments."""
        original = getattr(owner, name)

        def both(*arguments: object, **options: object) -> object:
            listener(*arguments, **options)
            return original(*arguments, **options)

        setattr(owner, name, both)

    def _begin(self, *_: object) -> None:
        identity, source = session.running_cell()
        if not source.strip():
            return
        # Only the latest run of a cell can be part of a report, and pictures are large.
        for earlier in self.executions:
            if identity and earlier.identity == identity:
                earlier.outputs = []
        self.executions.append(Execution(source, identity, began=time.time()))
        self._tap_printing()
        for name, path in users_modules().items():
            spec = getattr(sys.modules[name], "__spec__", None)
            is_known = name in self._imported and self._imported[name].spec is spec
            if spec and not is_known:
                self._imported[name] = _Import(spec, _saved(path))

    def _tap_printing(self) -> None:
        """IPython puts back its own `write` after each cell, so this is done for every one."""
        write = sys.stdout.write
        if write is self._write:
            return

        def write_and_keep(text: str) -> int:
            if self._write is write_and_keep:
                self._printed(text)
            return write(text)

        self._write = write_and_keep
        sys.stdout.write = write_and_keep  # type: ignore[method-assign, assignment]

    def _displayed(
        self,
        data: dict[str, Any],
        metadata: dict[str, Any] | None = None,
        *_: object,
        **options: object,
    ) -> None:
        if options.get("transient"):  # Progress is rewritten in place, and then erased.
            return
        shown = {
            kind: base64.b64encode(content).decode() if isinstance(content, bytes) else content
            for kind, content in data.items()
        }
        output = {"output_type": "display_data", "data": shown, "metadata": metadata or {}}
        self.running.outputs.append(output)

    def _printed(self, text: str) -> None:
        outputs = self.running.outputs
        if not outputs or "text" not in outputs[-1]:
            outputs.append({"output_type": "stream", "name": "stdout", "text": ""})
        outputs[-1]["text"] += text

    def _failed(self, *_: object) -> None:
        self.running.failed = True

    def whole_run(self, path: Path, set_up: Execution, finished: Execution) -> NotebookNode:
        """The saved notebook with the sources and outputs of the run that made a report.

        Args:
            path: the notebook's file.
            set_up: the run of the cell that made the `Report`.
            finished: the run of the cell that finished it.

        Raises:
            NotWhole: unless every cell down to that one has been run once, in order.
        """
        notebook = nbformat.read(path, 4)
        cells = [
            cell for cell in notebook.cells if cell.cell_type == "code" and cell.source.strip()
        ]
        start = self._start(cells, set_up)
        end = self.executions.index(finished) + 1
        run = self.executions[start:end]
        ran, waiting = _fill_in_order(notebook, cells, run=run, saved_at=path.stat().st_mtime)
        _fill_later_cells(self.executions[end:], run=run, ran=ran, waiting=waiting)
        self._check_no_name_left_over(self.executions[:start], run)
        self._check_no_module_edited()
        return notebook

    def _check_no_name_left_over(self, earlier: list[Execution], run: list[Execution]) -> None:
        """A kernel remembers what a deleted cell defined."""
        defined = _defined_by(run)
        if "*" in defined:  # `from module import *` may define any name.
            return
        left_over = _defined_by(earlier) - defined
        for execution in run:
            for name in sorted(cell_code.used(execution.source) & left_over):
                if name in self._namespace:
                    raise NotWhole(f"{name} is left over from a cell that is not part of it")

    def _check_no_module_edited(self) -> None:
        """A kernel keeps a module as it was first imported."""
        for name, path in users_modules().items():
            imported = self._imported.get(name)
            if imported is None:
                continue
            is_reloaded = imported.spec is not getattr(sys.modules[name], "__spec__", None)
            if not is_reloaded and imported.saved != _saved(path):
                raise NotWhole(
                    f"{path.name} has been edited since it was imported, so restart the kernel"
                )

    def _start(self, cells: list[NotebookNode], set_up: Execution) -> int:
        """The place of the first cell's last run before the set-up."""
        for place in range(self.executions.index(set_up), -1, -1):
            if cells and self.executions[place].is_of(cells[0]):
                return place
        raise NotWhole("the first cell of the saved notebook has not been run")


def _defined_by(executions: list[Execution]) -> set[str]:
    names: set[str] = set()
    for execution in executions:
        names |= cell_code.defined(execution.source)
    return names


def _fill_in_order(
    notebook: NotebookNode, cells: list[NotebookNode], run: list[Execution], saved_at: float
) -> tuple[list[NotebookNode], list[NotebookNode]]:
    """Give each execution of the run to the next cell. Return the cells that ran, and those below them."""
    ran: list[NotebookNode] = []
    waiting = list(cells)
    for execution in run:
        if execution.failed:
            raise NotWhole(f"{execution.label} failed")
        if waiting and execution.is_of(waiting[0]):
            cell = waiting.pop(0)
        elif any(map(execution.is_of, ran)):
            raise NotWhole(f"{execution.label} has been run again by itself")
        elif any(map(execution.is_of, waiting)):
            raise NotWhole(f"{_label(waiting[0].source)} was passed over")
        elif execution.began is not None and execution.began < saved_at:
            raise NotWhole(f"{execution.label} was run, but is not in the saved notebook")
        else:
            cell = _insert(notebook, after=ran, execution=execution)
        _fill(cell, execution)
        ran.append(cell)
    return ran, waiting


def _fill_later_cells(
    later: list[Execution],
    run: list[Execution],
    ran: list[NotebookNode],
    waiting: list[NotebookNode],
) -> None:
    """The cells below the report's last may be run in any order. None above it may be run again."""
    for cell in waiting:
        cell.update(outputs=[], execution_count=None)
    identities = {execution.identity for execution in run} | {cell.get("id") for cell in ran}
    for execution in later:
        its_cells = [cell for cell in waiting if execution.is_of(cell)]
        if execution.identity:
            is_repeat = execution.identity in identities
        else:
            is_repeat = not its_cells and any(map(execution.is_of, ran))
        if is_repeat:
            raise NotWhole(f"{execution.label} has been run again by itself")
        for cell in its_cells:
            _fill(cell, execution)


def _insert(
    notebook: NotebookNode, after: list[NotebookNode], execution: Execution
) -> NotebookNode:
    """A place for a cell that is newer than the last save, or that papermill has added."""
    cell: NotebookNode = nbformat.v4.new_code_cell()
    if execution.identity:
        cell.id = execution.identity
    place = 0
    if after:
        # Two cells may be equal, so the last one that ran is found by identity.
        previous = next(index for index, other in enumerate(notebook.cells) if other is after[-1])
        place = previous + 1
    notebook.cells.insert(place, cell)
    return cell


def _fill(cell: NotebookNode, execution: Execution) -> None:
    cell.source = execution.source
    if execution.began is None:  # Its outputs were not seen, so the saved ones stay.
        return
    outputs = [] if execution.failed else execution.outputs
    cell.outputs = [nbformat.from_dict(output) for output in outputs]


def transcript() -> Transcript | None:
    """This kernel's transcript, which starts the first time that it is asked for."""
    kernel = session.shell()
    if kernel and not hasattr(kernel, "whaletrials_transcript"):
        kernel.whaletrials_transcript = Transcript(kernel)
    return getattr(kernel, "whaletrials_transcript", None)
