"""The kernel that a notebook runs in: its file, the running cell, and what papermill gave it."""

import ast
import contextlib
import os
import re
import sys
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil

from whaletrials.errors import InputError, unknown
from whaletrials.reporting.parameters import cells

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


def _notebook_under_nbval() -> Path | None:
    """pytest names the test that started the kernel, and nbval starts it in the notebook's folder."""
    test_file = Path(os.environ.get("PYTEST_CURRENT_TEST", "").partition("::")[0])
    path = Path.cwd() / test_file.name
    return path if shell() and path.suffix == ".ipynb" and path.is_file() else None


def is_under_nbval() -> bool:
    """Whether the notebook is being run only to test its outputs."""
    return _notebook_under_nbval() is not None


def notebook_path(*, for_certain: bool = False) -> Path | None:
    """The file of the running notebook, if that can be told."""
    if told := os.environ.get("WHALETRIALS_SOURCE"):
        return Path(told)
    if not shell():
        return None
    for word in _papermill_arguments():
        if word.endswith(".ipynb"):
            with contextlib.suppress(psutil.Error, AttributeError):
                path = Path(psutil.Process().parent().cwd(), word)
                if path.is_file():
                    return path
            break
    return _notebook_under_nbval() or _opened_notebook(for_certain)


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
        if not for_certain:
            return named
        # A newer copy may be a backup, or may be where this notebook has been saved as.
        newer = [path for path in changed if path.stat().st_ctime > named.stat().st_ctime]
        rivals = [path for path in changed if _likeness(path) > _likeness(named)]
        rivals += [path for path in newer if _likeness(path) == _likeness(named) > 0]
        return None if rivals else named
    for candidates in (changed, neighbours):
        likeness = {path: _likeness(path) for path in candidates}
        best_fits = [path for path in likeness if likeness[path] == max(likeness.values()) > 0]
        if best_fits:
            return best_fits[0] if len(best_fits) == 1 else None
    return None


def _likeness(path: Path) -> int:
    """How many of a notebook's cells have been run here, or 0 if the running one is not among them."""
    try:
        saved = [cell for cell in cells(path) if cell["cell_type"] == "code"]
    except InputError:
        return 0
    history = [source.strip() for source in shell().history_manager.input_hist_raw]
    latest = set(history[-len(saved) - 1 :])
    sources = {cell["source"].strip() for cell in saved}
    reports = {source for source in history if "Report(" in source}
    has_running_cell = running_cell()[0] in {cell.get("id") for cell in saved}
    return len(sources & latest) + 1 if has_running_cell or sources & reports else 0


def _nodes(source: str) -> list[ast.AST]:
    """The parts of a cell's code, without any lines of IPython's magic."""
    try:
        return list(ast.walk(ast.parse(re.sub(r"(?m)^(\s*)[%!].*", r"\1pass", source))))
    except SyntaxError:
        return []


def assigned(source: str) -> list[str]:
    """The variables that a cell sets."""
    return [
        n.id for n in _nodes(source) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    ]


def loop_variables(sources: Iterable[str]) -> set[str]:
    """The names that were last set by a `for` loop of these cells. A parameter may share one by chance."""
    names: set[str] = set()
    for source in sources:
        loops = [node for node in _nodes(source) if isinstance(node, ast.For)]
        names -= set(assigned(source))
        names |= {name for loop in loops for name in assigned(f"{ast.unparse(loop.target)} = 0")}
    return names


def defined(source: str) -> set[str]:
    """Every name that a cell gives a value to, at any depth."""
    names = set(assigned(source))
    for node in _nodes(source):
        if isinstance(
            node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.ExceptHandler
        ):
            names.add(node.name or "")
        elif isinstance(node, ast.alias):
            names.add((node.asname or node.name).partition(".")[0])
        elif isinstance(node, ast.arg):
            names.add(node.arg)
    return names


def used(source: str) -> set[str]:
    """Every name whose value a cell asks for."""
    return {n.id for n in _nodes(source) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}


def is_injected(source: str) -> bool:
    """Whether a cell looks like the one in which papermill sets the parameters."""
    return source.startswith(_INJECTED)


def check_injected(history: list[str], path: Path) -> None:
    """Refuse what plain papermill lets pass: a parameter that is misspelt, or given twice."""
    saved = cells(path) if path.is_file() else []
    written = {
        cell["source"].strip() for cell in saved if "injected-parameters" not in cell["tags"]
    }
    in_lab = "JPY_SESSION_NAME" in os.environ and not _papermill_arguments()
    for place, cell in enumerate([] if in_lab else history):
        if is_injected(cell) and any(history[:place]) and cell.strip() not in written:
            declared = [name for earlier in history[:place] for name in assigned(earlier)]
            for name in assigned(cell):
                if name not in declared and not name.startswith("PAPERMILL_"):
                    raise unknown("parameter", name, declared)
    words = _papermill_arguments()
    flags = ("-p", "--parameters", "-r", "--parameters_raw")
    names = [name for flag, name in pairwise(words) if flag in flags]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(
            f"Parameter {name} is given twice. For a list, write it once, with commas."
        )
