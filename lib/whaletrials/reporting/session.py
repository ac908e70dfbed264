"""The kernel that a notebook runs in: which cell is running, what papermill gave it, and what it shows."""

import ast
import contextlib
import os
import sys
import time
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil

from whaletrials.errors import InputError, unknown
from whaletrials.files.workspace import notebooks

_INJECTED = "# Parameters\n"


def shell() -> Any:
    """The notebook's IPython shell, or None outside a kernel."""
    found = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return found if hasattr(found, "kernel") else None


def running_cell() -> tuple[str, str]:
    """The running cell's identity, which JupyterLab keeps through edits, and its source."""
    request = shell().get_parent() if shell() else {}
    source = request.get("content", {}).get("code", "")
    return request.get("metadata", {}).get("cellId") or source, source


def _papermill_arguments() -> list[str]:
    with contextlib.suppress(psutil.Error, AttributeError):
        words = psutil.Process().parent().cmdline() if shell() else []
        if any(Path(word).stem == "papermill" for word in words[:3]):
            return list(words)
    return []


def notebook_path(name: str) -> Path:
    """The file of the running notebook, as far as that can be told."""
    if told := os.environ.get("WHALETRIALS_NOTEBOOK"):
        return notebooks().get(told, Path(told))
    opened = Path(Path(os.environ.get("JPY_SESSION_NAME", "")).name)
    words = [os.environ.get("WHALETRIALS_SOURCE", ""), *_papermill_arguments()]
    given = [Path(word) for word in words if word.endswith(".ipynb")]
    found = (path for path in (opened, *given[:1]) if path.suffix == ".ipynb" and path.is_file())
    return next(found, notebooks().get(name, Path(name)))


def _assigned(source: str) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError:
        return []
    return [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]


def check_injected(history: list[str]) -> None:
    """Refuse what plain papermill lets pass: a parameter that is misspelt, or given twice."""
    for place, cell in enumerate(history):
        if cell.startswith(_INJECTED) and any(history[:place]):
            declared = [name for earlier in history[:place] for name in _assigned(earlier)]
            for name in _assigned(cell):
                if name not in declared and not name.startswith("PAPERMILL_"):
                    raise unknown("parameter", name, declared)
    words = _papermill_arguments()
    flags = ("-p", "--parameters", "-r", "--parameters_raw")
    names = [name for flag, name in pairwise(words) if flag in flags]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(
            f"Parameter {name} is given twice. For a list, write it once, with commas."
        )


class Transcript:
    """The latest source and outputs of each cell that has been run in this kernel."""

    def __init__(self, kernel: Any) -> None:
        self.cells: dict[str, dict[str, Any]] = {}
        self._begin()
        kernel.events.register("pre_run_cell", self._begin)
        self._tap(kernel.display_pub, "publish", self._displayed)
        self._tap(kernel.displayhook, "write_format_data", self._displayed)
        self._tap(sys.stdout, "write", self._printed)
        self._tap(kernel, "_showtraceback", self._failed)

    @staticmethod
    def _tap(owner: Any, name: str, listener: Any) -> None:
        original = getattr(owner, name)

        def both(*arguments: Any, **options: Any) -> Any:
            listener(*arguments, **options)
            return original(*arguments, **options)

        setattr(owner, name, both)

    def _begin(self, *_: Any) -> None:
        key, source = running_cell()
        self._cell = self.cells[key] = {"source": source, "outputs": [], "time": time.time()}

    def _displayed(self, data: Any, metadata: Any = None, *_: Any, **options: Any) -> None:
        if not options.get("transient"):  # Progress is rewritten in place, and then erased.
            output = {"output_type": "display_data", "data": dict(data), "metadata": metadata or {}}
            self._cell["outputs"].append(output)

    def _printed(self, text: str) -> None:
        outputs = self._cell["outputs"]
        if not outputs or "text" not in outputs[-1]:
            outputs.append({"output_type": "stream", "name": "stdout", "text": ""})
        outputs[-1]["text"] += text

    def _failed(self, *_: Any) -> None:
        self._cell["failed"] = True

    def notebook(self, path: Path) -> Any:
        """The notebook as it stands on screen: the saved one, with what has been run since."""
        import nbformat
        from nbformat.v4 import new_code_cell

        saved, ran = nbformat.read(path, 4), dict(self.cells)
        pairs = []
        for cell in saved.cells:
            pairs.append((cell, ran.pop(cell.get("id"), None) or ran.pop(cell.source, None)))
        # A cell that ran before the last save, and is not in it, has been deleted.
        pairs += [
            (new_code_cell(), own) for own in ran.values() if own["time"] > path.stat().st_mtime
        ]
        latest = 0.0
        for cell, own in ((cell, own) for cell, own in pairs if own):
            if own.get("failed") or (own["time"] < latest and own["outputs"]):
                start = own["source"].strip().partition("\n")[0][:60]
                cause = "failed" if own.get("failed") else "is older than a cell above it"
                raise InputError(
                    f"The cell that begins {start!r} {cause}. Run all cells, then save."
                )
            latest = max(latest, own["time"]) if ".Report(" in own["source"] else latest
            cell.source, cell.outputs = own["source"], list(map(nbformat.from_dict, own["outputs"]))
        saved.cells = [cell for cell, _ in pairs]
        return saved


def transcript() -> Transcript | None:
    """This kernel's transcript, which starts the first time that it is asked for."""
    if (kernel := shell()) and not hasattr(kernel, "whaletrials_transcript"):
        kernel.whaletrials_transcript = Transcript(kernel)
    return getattr(kernel, "whaletrials_transcript", None)
