"""The folder in which the command runs a notebook.

JupyterLab runs a notebook in its own folder. But a notebook that was written for the command may read
and write files in the folder where that is typed. Both must work, so the notebook's code decides.
"""

import ast
import contextlib
import glob
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from whaletrials.errors import as_list
from whaletrials.files.choices import MARK
from whaletrials.reporting.parameters import cells

_ASKS_WHERE_IT_IS = re.compile(r"getcwd\(|\.cwd\(|[\"']\.\.[/\\\"']")


def working_folder(notebook: Path, values: Mapping[str, Any]) -> Path:
    """The notebook's own folder if its code leans on that, and otherwise the current one.

    Args:
        notebook: its file.
        values: the parameters that it is given, which may name files too.
    """
    here = Path.cwd()
    beside = notebook.parent.absolute()
    sources = [cell["source"] for cell in cells(notebook) if cell["cell_type"] == "code"]
    patterns = {pattern for source in sources for pattern in _patterns(source)}
    for value in values.values():
        patterns |= {glob.escape(item) for item in as_list(value) if isinstance(item, str)}
    found_here = {pattern for pattern in patterns if _leads_somewhere(here, pattern)}
    found_beside = {pattern for pattern in patterns if _leads_somewhere(beside, pattern)}
    if found_beside - found_here:
        return beside
    code = "\n".join(sources)
    if found_here - found_beside and ".." not in patterns:
        return here
    imported = re.findall(r"(?m)^\s*(?:import|from) (\w+)", code)
    has_helper = any((beside / f"{name}.py").is_file() for name in imported)
    if found_beside or has_helper or _ASKS_WHERE_IT_IS.search(code):
        return beside
    return here


def _patterns(source: str) -> Iterator[str]:
    """Each text in a cell as a pattern of paths, with * for the parts that an f-string fills in."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return
    f_strings = [node for node in nodes if isinstance(node, ast.JoinedStr)]
    in_f_strings = {id(part) for node in f_strings for part in node.values}
    for node in f_strings:
        yield "".join(
            glob.escape(str(part.value)) if isinstance(part, ast.Constant) else "*"
            for part in node.values
        )
    for text in nodes:
        if (
            isinstance(text, ast.Constant)
            and isinstance(text.value, str)
            and id(text) not in in_f_strings
        ):
            yield glob.escape(text.value)


def _leads_somewhere(folder: Path, pattern: str) -> bool:
    """Whether a pattern matches something in this folder, or something new in a folder within it."""
    path = Path(pattern.partition(MARK)[0])
    if not re.search(r"\w", str(path)) or path.is_absolute() or "**" in str(path):
        return False
    places = [path]
    if re.search(r"\w", str(path.parent)):
        places.append(path.parent)
    with contextlib.suppress(OSError, ValueError):
        return any(next(folder.glob(str(place)), None) for place in places)
    return False
