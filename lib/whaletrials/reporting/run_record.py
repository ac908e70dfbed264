"""The end of a report, which says where its numbers came from and how to repeat it.

`run` is the record that `Report.finish` makes, and that is saved as `run.json`.
"""

import platform
from collections.abc import Iterable, Mapping
from html import escape
from importlib.metadata import version
from typing import Any

import pandas as pd

from whaletrials import __version__
from whaletrials.files.reading import Reading
from whaletrials.reporting.notebook_run import NotebookRun
from whaletrials.reporting.value_texts import as_text

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "xarray")  # Those that could change a number.


def versions() -> dict[str, str]:
    """Those of whaletrials, of Python, and of the libraries that do the arithmetic."""
    numbers = {"whaletrials": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        numbers[name] = version(name)
    return numbers


def summaries_of(readings: Iterable[Reading]) -> list[dict[str, Any]]:
    """A summary of each of the `readings`. Those that say the same are given once."""
    by_text = {repr(reading.summary()): reading.summary() for reading in readings}
    return list(by_text.values())


def table_of_readings(summaries: list[dict[str, Any]]) -> pd.DataFrame:
    """The `summaries` of the tables that were read, as a table to show."""
    table = pd.DataFrame(summaries).replace("", None).dropna(axis="columns", how="all")
    return table.rename(columns=str.capitalize)


def table_of_parameters(notebook: NotebookRun, no_effect: Mapping[str, str]) -> pd.DataFrame:
    """Each parameter with its value and its meaning.

    Args:
        notebook: the run that has them.
        no_effect: for each one that cannot act in this run, the reason.
    """
    rows = []
    for name, parameter in notebook.declared.items():
        value = as_text(notebook.values[name]).replace(",", ", ")
        meaning = parameter.meaning
        if name in no_effect:
            meaning += f" It has no effect in this run, because {no_effect[name]}."
        rows.append((name, value, meaning))
    return pd.DataFrame(rows, columns=["Parameter", "Value", "Meaning"])


def how_to_repeat(command: str, *, must_save: bool) -> str:
    """The instruction for repeating a run, as HTML.

    Args:
        command: what to type.
        must_save: whether the run rests on code that is not yet in the notebook's file.
    """
    first = "save the notebook, and then " if must_save else ""
    return (
        f"<p>To repeat this run, {first}type this in the folder that you work from:</p>"
        f"<pre><code>{escape(command)}</code></pre>"
    )


def small_print(run: Mapping[str, Any]) -> str:
    """The versions and the files that a `run` recorded, as HTML."""
    software = ", ".join(f"{name} {number}" for name, number in run["versions"].items())
    files = ", ".join(f"{name} ({digest[:8]})" for name, digest in run["inputs"].items())
    return (
        f'<p class="small">Made with {software}. '
        f"Files read, with the start of their SHA-256: {escape(files) or 'none'}.</p>"
    )
