"""What a notebook calls to read as a report: its answer, captioned evidence and provenance."""

import os
import platform
import re
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from whaletrials import __version__
from whaletrials.digest import library_digest
from whaletrials.files import cells, series
from whaletrials.files.results import Result
from whaletrials.files.workspace import notebooks
from whaletrials.reporting import parameters, plots, tables
from whaletrials.running.streams import check_seed

_FOLD_ROWS = 25
_MOST_PRINTED_ROWS = 200


def plain(text: object) -> str:
    """A user's text, made safe to put inside the Markdown given to `Report.say`."""
    return re.sub(
        r"[^\w\s.,/%-]|_", lambda found: f"&#{ord(found[0])};", " ".join(str(text).split())
    )


class Report:
    """One run of a notebook. Make it in the first cell after the parameters, from `globals()`."""

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        self._name = os.environ.get("WHALETRIALS_NOTEBOOK", name)
        path = notebooks().get(self._name, Path(self._name))
        declared = parameters.declared(path) if path.is_file() else {}
        self._declared = {name: each for name, each in declared.items() if name in namespace}
        self._values = {name: namespace[name] for name in self._declared}
        self._answer, self._numbers = "", {"Figure": 0, "Table": 0}
        self._differences: list[str] = []
        check_seed(self._values.get("seed", 0))
        cells.inputs_read.clear()
        series.remarks.clear()
        plots.use_style()

    def changed(self) -> set[str]:
        """The parameters that this run was given other values for than the notebook declares."""
        return {
            name
            for name, each in self._declared.items()
            if parameters.as_text(self._values[name])
            != parameters.as_text(each.convert(each.default))
            and parameters.as_text(self._values[name]) != parameters.as_text(each.default)
        }

    def answer(self, sentence: str, more: str = "") -> None:
        """The answer, as plain text. The index of reports shows the first argument."""
        self._answer = " ".join(sentence.split())
        lead = f"<strong>{escape(self._answer)}</strong>"
        self._show(f'<div class="answer"><p>{lead} {escape(more)}</p></div>')

    def say(self, markdown: str) -> None:
        """A paragraph whose numbers were computed."""
        display({"text/markdown": markdown}, raw=True)

    def warn(self, text: str) -> None:
        """Plain text that a reader must not miss: synthetic data, a stand-in, a failed fit."""
        self._show(f'<div class="warning"><p>⚠ {escape(text)}</p></div>')

    def differs(self, text: str) -> None:
        """Plain text on why published values are missed. The validation page repeats it."""
        self._differences.append(text)
        self._show(f"<p>{escape(text)}</p>")

    def assumptions(self) -> None:
        """What the reader had to assume about the files, unless it has been shown already."""
        for remark in dict.fromkeys(series.remarks):
            self._show(f'<p class="small">Note: {escape(remark)}</p>')
        series.remarks.clear()

    def figure(self, figure: Figure, caption: str) -> None:
        """A numbered figure with its caption."""
        details = {"width": round(figure.get_figwidth() * 96), "alt": caption}
        display({"image/png": plots.png(figure)}, raw=True, metadata={"image/png": details})
        self._show(f'<p class="caption">{self._numbered("Figure", caption)}</p>')
        if figure.canvas.manager:
            import matplotlib.pyplot as plt

            plt.close(figure)

    def table(self, table: pd.DataFrame, caption: str, digits: int = 3) -> None:
        """A numbered table, rounded but never cut short. A long one is folded.

        A very long one is printed only if the reader has unfolded it.
        """
        body = f'<div class="scroll">{tables.as_html(table, digits)}</div>'
        if len(table) > _FOLD_ROWS:
            kind = "rows" if len(table) <= _MOST_PRINTED_ROWS else "many-rows"
            body = f'<details class="{kind}"><summary>Show the {len(table):,} rows</summary>{body}</details>'
        heading = f'<p class="caption">{self._numbered("Table", caption)}</p>'
        self._show(f'<div class="table">{heading}{body}</div>')

    def finish(self, result: Result) -> None:
        """Show where the numbers came from and, under `whaletrials report`, save them."""
        full = "WHALETRIALS_FULL" in os.environ
        libraries = ("numpy", "scipy", "pandas", "numba", "xarray")
        result.run = {
            "report": Path(self._name).stem,
            "answer": self._answer,
            "differences": self._differences,
            "command": parameters.command(self._name, self._declared, self._values, full),
            "parameters": {
                name: value
                if isinstance(value, str | float | int | list | dict | None)
                else parameters.as_text(value)
                for name, value in self._values.items()
            },
            "seed": self._values.get("seed"),
            "versions": {"whaletrials": __version__, "python": platform.python_version()}
            | {name: version(name) for name in libraries},
            "library_digest": library_digest(),
            "inputs": dict(sorted(cells.inputs_read.items())),
        }
        self._provenance(result.run)
        if folder := os.environ.get("WHALETRIALS_OUTPUT"):
            result.save(folder)

    def _provenance(self, run: dict[str, Any]) -> None:
        self.assumptions()
        rows = [
            (n, parameters.as_text(self._values[n]), p.meaning) for n, p in self._declared.items()
        ]
        if rows:
            rows = [(name, text.replace(",", ", "), meaning) for name, text, meaning in rows]
            table = pd.DataFrame(rows, columns=["Parameter", "Value", "Meaning"])
            self.table(table, "The parameters of this run.")
        versions = ", ".join(f"{name} {number}" for name, number in run["versions"].items())
        inputs = ", ".join(f"{name} ({digest[:8]})" for name, digest in run["inputs"].items())
        self._show(
            f"<p>To repeat this run:</p><pre><code>{escape(run['command'])}</code></pre>"
            f'<p class="small">Made with {versions}. '
            f"Files read, with the start of their SHA-256: {escape(inputs) or 'none'}.</p>"
        )

    def _numbered(self, kind: str, caption: str) -> str:
        self._numbers[kind] += 1
        return f"<strong>{kind} {self._numbers[kind]}.</strong> {escape(caption)}"

    @staticmethod
    def _show(html: str) -> None:
        display({"text/html": html}, raw=True)
