"""What a notebook calls to read as a report: its answer, captioned evidence and provenance."""

import json
import os
import platform
import re
import warnings
from collections.abc import Iterable, Mapping
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import display

from whaletrials import __version__
from whaletrials.digest import library_digest
from whaletrials.errors import DataWarning, InputError
from whaletrials.files import published, record, workspace
from whaletrials.files.results import Result
from whaletrials.reporting import (
    exports,
    figure_summary,
    multi_area_plots,
    parameters,
    plots,
    session,
    tables,
    validation,
)
from whaletrials.reporting.figure import picture as picture_of
from whaletrials.running.streams import check_seed
from whaletrials.trials.acceptability import FIRM_SUPPORT
from whaletrials.trials.verdicts import verdict

_MOST_NOTES = 4
# Written on the element, since JupyterLab has none of the page's styles.
_BOX = "margin:1em 0;padding:.3em 1.1em;color:#1d2327;border-left:4px solid {};background:{}"
_STYLES = {
    "answer": _BOX.format("#0072b2", "#eef6fb"),
    "warning": _BOX.format("#d55e00", "#fdf3ea"),
}


def plain(text: object) -> str:
    """A user's text, made safe to put inside the Markdown given to `Report.say`."""
    return re.sub(
        r"[^\w\s.,/%-]|_", lambda found: f"&#{ord(found[0])};", " ".join(str(text).split())
    )


def _show(html: str, place: str = "") -> None:
    """`place` is "top" for what the rendered page puts beside its title, or "lab" to leave it out."""
    display({"text/html": html}, raw=True, metadata={"whaletrials": place} if place else {})


def _box(kind: str, html: str, place: str = "top") -> None:
    _show(f'<div class="{kind}" style="{_STYLES[kind]}"><p>{html}</p></div>', place)


def _show_data_warnings() -> None:
    """In a kernel, show them as the page does, and not as a line of stderr with a path in it."""
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **options: Any) -> None:
        if issubclass(category, DataWarning):
            _box("warning", f"⚠ {escape(str(message))}", "lab")
        else:
            usual(message, category, *place, **options)

    if session.shell() and usual.__module__ != __name__:
        warnings.showwarning = show  # type: ignore[assignment]


class Report:
    """One run of a notebook. Make it in the first cell after the parameters, from `globals()`."""

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        session.check_injected(list(namespace.get("_ih", [])))
        self._path, self._paper = session.notebook_path(name), published.parameters(name)
        usual = (
            name
            if self._path.stem == name or not self._path.is_file()
            else os.path.relpath(self._path)
        )
        self._name = os.environ.get("WHALETRIALS_NOTEBOOK", usual)
        declared = parameters.declared(self._path) if self._path.is_file() else {}
        self._declared = {name: each for name, each in declared.items() if name in namespace}
        self._values = {
            name: namespace[name] for name in {**self._declared, **self._paper} if name in namespace
        }
        self._answer = ""
        self._result: Result | None = None
        self._differences: list[str] = []
        self._said: dict[str, str] = {}  # Each warning or remark, and the cell that showed it.
        self._exhibits = exports.Exhibits()
        check_seed(self._values.get("seed", 0))
        record.forget()
        workspace.report_folders[:] = [self._path.absolute().parent, workspace.workspace()]
        if "WHALETRIALS_OUTPUT" not in os.environ:
            session.transcript()
        _show_data_warnings()
        plots.use_style()

    def changed(self) -> set[str]:
        """The parameters whose values are not those that the report was published with.

        Saving a new value in the notebook does not make it the paper's.
        """
        usual = {name: each.default for name, each in self._declared.items()} | self._paper
        return {
            name for name, value in self._values.items() if not parameters.same(value, usual[name])
        }

    def answer(self, sentence: str, more: str = "", result: Result | None = None) -> None:
        """The answer, as plain text, with any warnings of the tables and of `result` beside it.

        The rendered page lifts it to the top, and the index of reports shows the first argument.
        """
        self._answer = " ".join(sentence.split())
        more = " ".join([more, result.data.attrs.get("management", "") if result else ""]).strip()
        _box("answer", f"<strong>{escape(self._answer)}</strong> {escape(more)}")
        self._warn_of(result)

    def say(self, markdown: str) -> None:
        """A paragraph whose numbers were computed."""
        display({"text/markdown": markdown}, raw=True)

    def warn(self, text: str, *, beside_answer: bool = True) -> None:
        """Plain text that a reader must not miss: synthetic data, a stand-in, a failed fit."""
        self._said[text] = session.running_cell()[0]
        _box("warning", f"⚠ {escape(text)}", "top" if beside_answer else "")

    def _unsaid(self, texts: Iterable[str]) -> list[str]:
        """Those that no other cell has shown."""
        cell = session.running_cell()[0]
        return [text for text in dict.fromkeys(texts) if self._said.setdefault(text, cell) == cell]

    def _warn_of(self, result: Result | None) -> None:
        doubts = [text for each in record.readings.values() for text in each.warnings]
        for text in self._unsaid([*doubts, *(result.warnings if result else [])]):
            self.warn(text)

    def differs(self, text: str) -> None:
        """Plain text on why published values are missed. The validation page repeats it."""
        self._differences = [*dict.fromkeys([*self._differences, text])]
        _show(f"<p>{escape(text)}</p>")

    def assumptions(self) -> None:
        """What had to be assumed about the files, unless it has been shown already."""
        for remark in self._unsaid(t for each in record.readings.values() for t in each.remarks):
            _show(f'<p class="small">Note: {escape(remark)}</p>')

    def figure(self, figure: Any, caption: str) -> None:
        """A numbered figure with its caption: a matplotlib figure or axes, or a seaborn grid."""
        figure = figure.figure
        picture = picture_of(figure)
        details = {"width": round(figure.get_figwidth() * 96), "alt": caption}
        shown = picture | {"text/plain": figure_summary.summary(figure)}
        display(shown, raw=True, metadata=dict.fromkeys(picture, details))
        number = self._exhibits.add("Figure", figure, caption)
        _show(f'<p class="caption"><strong>Figure {number}.</strong> {escape(caption)}</p>')
        if figure.canvas.manager:
            import matplotlib.pyplot as plt

            plt.close(figure)

    def table(
        self,
        table: pd.DataFrame,
        caption: str,
        digits: int = 3,
        *,
        formats: Mapping[str, str] | None = None,
        failing: Iterable[bool] | None = None,
    ) -> None:
        """A numbered table, rounded but never cut short. A long one is folded, and can be filtered.

        formats: by column, such as {"Chance": ".0%"}. Pass numbers, so that `tables.xlsx` has them.
        failing: whether to mark each row.
        """
        if any(names := table.index.names):
            table = table.rename_axis(
                [tables.heading(str(name or "")) for name in names]
            ).reset_index()
        body = tables.folded(table, digits, formats, failing)
        number = self._exhibits.add("Table", table.copy(), caption)
        heading = f'<p class="caption"><strong>Table {number}.</strong> {escape(caption)}</p>'
        _show(f'<div class="table">{heading}{body}</div>')

    def fit_check(self, result: Result, **labels: Any) -> None:
        """The standardised residuals of a fitted result, each series' verdict, and any notes.

        `labels` pick what is drawn, as in `trial="T1"`. The verdicts cover every fit.
        """
        self.figure(
            plots.residuals(result.frame("residuals", **labels)),
            "Residuals, in standard deviations. If the model fits, 19 in 20 lie within the grey "
            "band, with no trend and no long run on one side. Crosses mark a series that fails.",
        )
        verdicts = result.frame("fit_check")
        self.table(
            verdicts.drop(columns="fails").rename(columns=str.capitalize),
            "The check of fit, by data series.",
            failing=verdicts["fails"],
        )
        notes = "".join(f'<p class="small">Note: {escape(note)}</p>' for note in result.notes)
        if len(result.notes) > _MOST_NOTES:
            notes = f"<details><summary>{len(result.notes)} notes on parameters</summary>{notes}</details>"
        if notes:
            _show(notes)

    def verdict(self, result: Result) -> None:
        """Each variant's class in each trial of a multi-stock projection, and the counts of them."""
        found = verdict(result)
        self.figure(
            multi_area_plots.acceptability_grid(result),
            "The class of each variant in each trial, set by its worst stock. A question mark means "
            f"that under {FIRM_SUPPORT:.0%} of resamples of the replicates give the same class.",
        )
        self.table(
            found.variants.reset_index(names="variant").rename(columns=str.capitalize),
            "Each variant's trials by class, and its median commercial catch averaged over them. Its "
            "standing is its worst class, or undecided if that class is set aside.",
            formats={"Yearly catch": ",.0f"},
            failing=found.variants["standing"] == "unacceptable",
        )
        if found.by_weight["weight"].nunique() > 1:
            counts = found.by_weight.rename(columns=str.capitalize)
            self.table(counts, "The same counts, by the weight that was given to each trial.")
        doubtful = found.classes.query(
            "`class` != 'acceptable' or set_aside.str.contains('chance')", engine="python"
        )
        if len(doubtful):
            self.table(
                doubtful.drop(columns=["margin", "catch"]).rename(columns=tables.heading),
                "Every class that is not acceptable, or could change by chance, with the "
                "stock that decides it.",
                failing=doubtful["class"] == "unacceptable",
            )

    def agreement(self, result: Result) -> None:
        """How many published values are matched and how closely, with every one that is not."""
        if not len(counts := validation.agreement(result)):
            self.say("No published value applies to these inputs and settings.")
            return
        self.table(counts, "This run against the published values.", 2)
        if len(missed := validation.misses(result.statistics)):
            self.table(missed, "Every published value that is not matched.", 4)

    def finish(self, result: Result) -> None:
        """Show where the numbers came from and, under `whaletrials report`, save them."""
        self._warn_of(result)
        values = {name: self._values[name] for name in self._declared}
        libraries = ("numpy", "scipy", "pandas", "numba", "xarray")
        doubts = [text for each in record.readings.values() for text in each.warnings]
        result.run = {
            "report": Path(self._name).stem,
            "answer": self._answer,
            "warnings": [*doubts, *result.warnings],
            "differences": self._differences,
            "comparisons": json.loads(result.data.attrs.get("comparisons", "[]")),
            "command": parameters.command(
                self._name, self._declared, values, "WHALETRIALS_FULL" in os.environ
            ),
            "parameters": {name: parameters.as_plain(value) for name, value in values.items()},
            "seed": values.get("seed"),
            "versions": {"whaletrials": __version__, "python": platform.python_version()}
            | {name: version(name) for name in libraries},
            "library_digest": library_digest(),
            "inputs": dict(sorted(record.files.items())),
            "tables": [each.summary() for each in record.readings.values() if each.used],
        }
        self._provenance(result.run)
        self._result = result
        if folder := os.environ.get("WHALETRIALS_OUTPUT"):
            self._write(Path(folder))

    def _write(self, folder: Path) -> None:
        assert self._result is not None
        self._result.save(folder)
        self._exhibits.write(folder)

    def save(self, out: str | Path | None = None) -> Path | None:
        """Make the report's folder from the running notebook, after `finish`, and return its page.

        `out` is the working copy's `reports/` by default. Under the command this does nothing.
        """
        from whaletrials.reporting.build import publish

        if "WHALETRIALS_OUTPUT" in os.environ:
            return None
        if self._result is None or not (shown := session.transcript()) or not self._path.is_file():
            raise InputError("page.save() works in a saved notebook, after page.finish(result).")
        home = workspace.workspace()
        usual = (home if Path.cwd().is_relative_to(home) else Path()) / "reports"
        notebook = shown.notebook(self._path)
        made = publish(notebook, self._path, self._write, Path(usual if out is None else out))
        return Path(os.path.relpath(made))

    def _provenance(self, run: dict[str, Any]) -> None:
        if run["tables"]:
            read = pd.DataFrame(run["tables"]).replace("", None).dropna(axis="columns", how="all")
            self.table(read.rename(columns=str.capitalize), "What was read.")
        self.assumptions()
        rows = [
            (name, parameters.as_text(self._values[name]).replace(",", ", "), each.meaning)
            for name, each in self._declared.items()
        ]
        if rows:
            table = pd.DataFrame(rows, columns=["Parameter", "Value", "Meaning"])
            self.table(table, "The parameters of this run.")
        versions = ", ".join(f"{name} {number}" for name, number in run["versions"].items())
        inputs = ", ".join(f"{name} ({digest[:8]})" for name, digest in run["inputs"].items())
        _show(
            f"<p>To repeat this run:</p><pre><code>{escape(run['command'])}</code></pre>"
            f'<p class="small">Made with {versions}. '
            f"Files read, with the start of their SHA-256: {escape(inputs) or 'none'}.</p>"
        )
