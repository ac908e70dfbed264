"""Running a saved notebook again, to see whether its outputs still hold or to replace them."""

import copy
import difflib
import html
import re
import tempfile
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from papermill.exceptions import PapermillExecutionError

from whaletrials.errors import InputError, RunError
from whaletrials.files.reading import warn_user
from whaletrials.files.workspace import workspace
from whaletrials.reporting import figure_summary
from whaletrials.reporting.execute import execute
from whaletrials.reporting.parameters import cells
from whaletrials.reporting.working_copy import write_whole

# nbval's marks: each is a tag, or a comment on a line of its own.
_SKIP = ("nbval-skip", "NBVAL_SKIP")
_IGNORE = ("nbval-ignore-output", "NBVAL_IGNORE_OUTPUT", "PYTEST_VALIDATE_IGNORE_OUTPUT")
_RAISES = ("nbval-raises-exception", "raises-exception", "NBVAL_RAISES_EXCEPTION")
_ONLY_SAVES = re.compile(r"\w+\.save\(\)")


def rerun(path: Path, *, refresh: bool) -> list[str]:
    """Run a notebook afresh, and return how its text, numbers and figures differ from those saved.

    Args:
        path: its file.
        refresh: whether the new outputs replace the old. Nothing else is written.
    """
    cells(path)  # Raises if it is not a notebook.
    content = path.read_bytes()
    saved = nbformat.reads(content.decode("utf-8-sig"), 4)
    try:
        fresh = _run(path, saved)
        differences = _differences(path, saved, fresh, say_if_old=not refresh)
        if refresh:
            _replace_outputs(path, content, saved, fresh)
    except OSError as error:
        raise RunError(f"{path} is left as it was: {error.strerror or error}.") from None
    return differences


def _is_marked(cell: NotebookNode, marks: tuple[str, ...]) -> bool:
    comments = re.findall(r"^\s*#\s*(\w+)\s*$", cell.source, re.MULTILINE)
    tags = cell.metadata.get("tags", [])
    return any(mark in tags or mark in comments for mark in marks)


def _run(path: Path, saved: NotebookNode) -> NotebookNode:
    runnable = copy.deepcopy(saved)
    for cell in runnable.cells:
        if cell.cell_type == "code" and _is_marked(cell, _SKIP):
            cell.source = ""
        elif cell.cell_type == "code" and _is_marked(cell, _RAISES):
            cell.metadata["tags"] = sorted({*cell.metadata.get("tags", []), "raises-exception"})
    settings = {
        "WHALETRIALS_RERUN": "1",
        "WHALETRIALS_WORKSPACE": str(workspace(path.parent)),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    with tempfile.TemporaryDirectory() as scratch:
        stand_in = Path(scratch, "saved.ipynb")
        nbformat.write(runnable, stand_in)
        try:
            return execute(path, Path(scratch, "fresh.ipynb"), {}, settings, cells_from=stand_in)
        except PapermillExecutionError as error:
            if error.ename == "KeyboardInterrupt":
                raise KeyboardInterrupt from None
            kind = InputError if error.ename == "InputError" else RunError
            where = f"{path}, cell {error.cell_index + 1}"
            raise kind(f"{where}: {error.ename}: {error.evalue}") from None


def _replace_outputs(path: Path, content: bytes, saved: NotebookNode, fresh: NotebookNode) -> None:
    for old, new in zip(saved.cells, fresh.cells, strict=True):
        if old.cell_type == "code" and not _is_marked(old, _SKIP):
            old.outputs = new.outputs
            old.execution_count = new.execution_count
    if path.read_bytes() != content:
        raise RunError(f"{path} was saved while it ran, so it is left as it is. Refresh it again.")
    write_whole(path, nbformat.writes(saved) + "\n")


def _is_picture(data: dict[str, object]) -> bool:
    return any(kind.startswith("image/") for kind in data)


def _figure_texts(cell: NotebookNode) -> list[str]:
    """The plain text that goes with each picture of a cell."""
    shown = [output.get("data", {}) for output in cell.outputs]
    return [data.get("text/plain", "") for data in shown if _is_picture(data)]


def _summary_count(cell: NotebookNode) -> int:
    """How many of a cell's figures carry a summary of their values."""
    return sum(text.startswith(figure_summary.LEAD) for text in _figure_texts(cell))


def _lines(cell: NotebookNode, with_figures: bool) -> list[str]:
    """The text of a cell's outputs, with a line for each row of a table."""
    texts = []
    for output in cell.outputs:
        data = output.get("data", {})
        if with_figures or not _is_picture(data):
            texts += [text for kind, text in data.items() if kind.startswith("text/")]
        if output.output_type == "error":
            texts.append(f"{output.ename}: {output.evalue}")
    texts.append("".join(output.get("text", "") for output in cell.outputs))
    return re.split("\n|(?<=</tr>)", "\n".join(texts))


def _differences(
    path: Path, saved: NotebookNode, fresh: NotebookNode, say_if_old: bool
) -> list[str]:
    differences = []
    uncompared = 0
    for place, (old, new) in enumerate(zip(saved.cells, fresh.cells, strict=True), 1):
        if old.cell_type != "code" or _is_marked(old, _SKIP + _IGNORE):
            continue
        if _ONLY_SAVES.fullmatch(old.source.strip()):
            continue
        # Release 0.2 saved no summary with a figure.
        is_old = bool(_summary_count(new) and _figure_texts(old) and not _summary_count(old))
        if is_old:
            uncompared += _summary_count(new)
        before = _lines(old, with_figures=not is_old)
        after = _lines(new, with_figures=not is_old)
        for change in _changed_lines(before, after):
            differences.append(f"{path}, cell {place}: {change}")
    if uncompared and say_if_old:
        warn_user(
            f"{path} was saved by an earlier release, so {uncompared} of its figures cannot be "
            "compared. Refresh it, and they will be."
        )
    return differences


def _changed_lines(before: list[str], after: list[str]) -> list[str]:
    """Each line that is gone, after a -, or new, after a +, without its HTML tags."""
    changes = []
    for line in difflib.unified_diff(before, after, n=0, lineterm=""):
        if line.startswith(("--- ", "+++ ", "@@")):  # These are the headings of a diff.
            continue
        sign = line[0]
        words = html.unescape(re.sub("<[^>]*>", " ", line[1:])).split()
        changes.append(f"{sign} {' '.join(words)}")
    return changes
