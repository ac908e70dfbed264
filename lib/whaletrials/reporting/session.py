"""The kernel that a notebook runs in: its file, the running cell, and what papermill gave it."""

import contextlib
import os
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from whaletrials.errors import InputError, unknown
from whaletrials.reporting.cell_code import assigned
from whaletrials.reporting.parameters import cells

_INJECTED = "# Parameters\n"  # How papermill begins its cell.
_PARAMETER_FLAGS = ("-p", "--parameters", "-r", "--parameters_raw")  # Those of papermill.


class RunningCell(NamedTuple):
    """The cell that the kernel is running.

    Attributes:
        identity: what JupyterLab calls it, which lasts through edits. Other editors leave it empty.
        source: its code.
    """

    identity: str
    source: str

    @property
    def key(self) -> str:
        """What tells it from other cells: its identity, or else its code."""
        return self.identity or self.source


def shell() -> Any:  # noqa: ANN401 (ipykernel adds untyped attributes to IPython's shell)
    """The notebook's IPython shell, or None outside a kernel."""
    if "IPython" not in sys.modules:
        return None
    ipython = sys.modules["IPython"].get_ipython()
    return ipython if hasattr(ipython, "kernel") else None


def running_cell() -> RunningCell:
    """The cell that is running now. Outside a kernel, its identity and its source are empty."""
    request = shell().get_parent() if shell() else {}
    return RunningCell(
        identity=request.get("metadata", {}).get("cellId") or "",
        source=request.get("content", {}).get("code", ""),
    )


def _papermill_arguments() -> list[str]:
    """The words of the command, if plain papermill started this kernel."""
    with contextlib.suppress(psutil.Error, AttributeError):
        words = psutil.Process().parent().cmdline() if shell() else []
        if any(Path(word).stem == "papermill" for word in words[:3]):
            return list(words)
    return []


def _notebook_under_nbval() -> Path | None:
    """pytest names the test that started the kernel, and nbval starts it in the notebook's folder."""
    test_file = Path(os.environ.get("PYTEST_CURRENT_TEST", "").partition("::")[0])
    path = Path.cwd() / test_file.name
    return path if shell() and path.suffix == ".ipynb" and path.is_file() else None


def is_under_nbval() -> bool:
    """Whether the notebook is being run only to test its outputs."""
    return _notebook_under_nbval() is not None


def notebook_path(*, for_certain: bool = False) -> Path | None:
    """The file of the running notebook, if that can be told.

    Args:
        for_certain: whether to give None if the notebook may have been saved under another name.
    """
    if told := os.environ.get("WHALETRIALS_SOURCE"):
        return Path(told)
    if not shell():
        return None
    return _notebook_under_papermill() or _notebook_under_nbval() or _opened_notebook(for_certain)


def _notebook_under_papermill() -> Path | None:
    """The first notebook in papermill's command is the one that it runs."""
    names = [word for word in _papermill_arguments() if word.endswith(".ipynb")]
    if names:
        with contextlib.suppress(psutil.Error, AttributeError):
            path = Path(psutil.Process().parent().cwd(), names[0])
            if path.is_file():
                return path
    return None


def _opened_notebook(for_certain: bool) -> Path | None:
    """The notebook that is open in JupyterLab or another editor.

    A kernel is told its notebook's name only when it starts, and the notebook may have been renamed
    or saved under another name since. So its neighbours are asked which holds the cells that were run.
    """
    named = Path(os.environ.get("JPY_SESSION_NAME", ""))
    if not (named.is_absolute() and named.parent.is_dir()):
        named = Path.cwd() / (named.name or "unnamed")
    neighbours = list(named.parent.glob("[!.]*.ipynb"))
    started = psutil.Process().create_time()
    changed = [path for path in neighbours if path.stat().st_ctime > started]
    if named.is_file():
        if for_certain and _has_rival(named, changed):
            return None
        return named
    for candidates in (changed, neighbours):
        likeness = {path: _likeness(path) for path in candidates}
        best = max(likeness.values(), default=0)
        if best > 0:
            best_fits = [path for path in likeness if likeness[path] == best]
            return best_fits[0] if len(best_fits) == 1 else None
    return None


def _has_rival(named: Path, changed: list[Path]) -> bool:
    """Whether a notebook that has changed since the kernel started could as well be the running one."""
    for path in changed:
        likeness = _likeness(path)
        likeness_of_named = _likeness(named)
        if likeness > likeness_of_named:
            return True
        # A newer copy may be a backup, or may be where this notebook has been saved as.
        is_newer = path.stat().st_ctime > named.stat().st_ctime
        if is_newer and likeness == likeness_of_named and likeness > 0:
            return True
    return False


def _likeness(path: Path) -> int:
    """How many of a notebook's cells have been run here, or 0 if the running one is not among them."""
    try:
        saved = [cell for cell in cells(path) if cell["cell_type"] == "code"]
    except InputError:
        return 0
    history = [source.strip() for source in shell().history_manager.input_hist_raw]
    latest = set(history[-len(saved) - 1 :])
    sources = {cell["source"].strip() for cell in saved}
    set_up_cells = {source for source in history if "Report(" in source}
    has_running_cell = running_cell().key in {cell.get("id") for cell in saved}
    if has_running_cell or sources & set_up_cells:
        return len(sources & latest) + 1
    return 0


def is_injected(source: str) -> bool:
    """Whether a cell with this `source` looks like the one in which papermill sets the parameters."""
    return source.startswith(_INJECTED)


def check_injected(history: list[str], path: Path) -> None:
    """Refuse what plain papermill lets pass: a parameter that is misspelt, or given twice.

    Args:
        history: the code of each cell that has been run, in order.
        path: the notebook's file.
    """
    saved = cells(path) if path.is_file() else []
    written = {
        cell["source"].strip() for cell in saved if "injected-parameters" not in cell["tags"]
    }
    words = _papermill_arguments()
    in_lab = "JPY_SESSION_NAME" in os.environ and not words
    if not in_lab:
        for place, source in enumerate(history):
            earlier = history[:place]
            if is_injected(source) and any(earlier) and source.strip() not in written:
                _check_spelling(source, earlier)

    names = [name for flag, name in pairwise(words) if flag in _PARAMETER_FLAGS]
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"Parameter {name} is given twice. For a list, write it once, with commas."
            )


def _check_spelling(injected: str, earlier: list[str]) -> None:
    """Every name that papermill's cell sets must have been set by an earlier cell."""
    declared = []
    for source in earlier:
        declared += assigned(source)
    for name in assigned(injected):
        if name not in declared and not name.startswith("PAPERMILL_"):
            raise unknown("parameter", name, declared)
