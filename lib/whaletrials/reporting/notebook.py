"""What a notebook calls to read as a report: its answer, captioned evidence and provenance."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any, Protocol, cast

import pandas as pd
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from whaletrials import patches
from whaletrials.digest import library_digest
from whaletrials.errors import InputError, check_names, listed
from whaletrials.files import workspace
from whaletrials.files.reading import Reading
from whaletrials.reporting import (
    exports,
    figure_summary,
    multi_area_plots,
    plots,
    provenance,
    run_record,
    session,
    tables,
    validation,
    value_texts,
)
from whaletrials.reporting.boxes import WarningBoxes, show, show_box
from whaletrials.reporting.figure import picture as picture_of
from whaletrials.reporting.figure import print_summary, width_on_screen
from whaletrials.reporting.notebook_run import NotebookRun, is_by_command
from whaletrials.reporting.transcript import NotWhole
from whaletrials.results.result import Result
from whaletrials.results.tidy import Selection
from whaletrials.running.streams import check_seed
from whaletrials.trials.acceptability import FIRM_SUPPORT
from whaletrials.trials.verdicts import verdict

_RUN_ALL = "Run all cells, from the top."
_MOST_NOTES = 4  # More than this are folded away.
_MAY_BE_MARKUP = re.compile(r"[^\w\s.,/%-]|_")


class Drawing(Protocol):
    """A figure of matplotlib's, or something that is drawn on one, such as axes or a seaborn grid."""

    @property
    def figure(self) -> Figure:
        """The whole figure."""


def plain(text: object) -> str:
    """A user's text, made safe to put inside the Markdown given to `Report.say`.

    Args:
        text: such as the name of a file or a stock. It is put on one line, and signs such as * and $ are
            shown as they are.
    """
    one_line = " ".join(str(text).split())
    return _MAY_BE_MARKUP.sub(lambda sign: f"&#{ord(sign[0])};", one_line)


def _summarise_figures() -> None:
    """Give the analyst's own figures a summary too, so that a check notices when they change."""
    if kernel := session.shell():
        kernel.display_formatter.formatters["text/plain"].for_type(Figure, print_summary)


class Report:
    """One run of a notebook. Make it in the first cell after the parameters, from `globals()`.

    Args:
        name: the report's, such as "pcfg_trials". Use the name of the notebook's file.
        namespace: the notebook's variables, which `globals()` gives.
    """

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        self._run = NotebookRun(name, namespace)
        self._namespace = namespace
        self._answer = ""
        self._result: Result | None = None
        self._differences: list[str] = []
        self._no_effect: dict[str, str] = {}  # By parameter, the reason.
        self._said: dict[str, str] = {}  # Each warning or remark, and the cell that showed it.
        self._warnings: list[str] = []  # Those beside the answer.
        self._exhibits = exports.Exhibits()
        check_seed(self._run.values.get("seed", 0))
        workspace.report_folders[:] = [self._run.path().absolute().parent, workspace.workspace()]
        self._boxes = WarningBoxes()
        # Tables that were read before this run are no part of it, unless its result rests on them.
        others = {name: value for name, value in namespace.items() if name not in self._run.values}
        self._earlier = provenance.readings_held(others)
        _summarise_figures()
        plots.use_style()

    def changed(self) -> set[str]:
        """The parameters whose values are not those that the report was published with.

        Saving a new value in the notebook does not make it the paper's.
        """
        return self._run.changed()

    def no_effect(self, *names: str, because: str) -> None:
        """Name parameters that cannot act in this run.

        The table of parameters says so. One that has been changed gets a warning beside the answer too.

        Args:
            *names: those of the parameters.
            because: the reason, such as "there are no replicates".
        """
        check_names("parameter", names, self._namespace)
        self._no_effect |= dict.fromkeys(names, because)
        given = [name for name in names if self._run.is_users_choice(name)]
        if given:
            verb = "has" if len(given) == 1 else "have"
            self.warn(f"{listed(given)} {verb} no effect in this run, because {because}.")

    def answer(self, sentence: str, more: str = "", result: Result | None = None) -> None:
        """The answer, as plain text, with any warnings of the tables and of `result` beside it.

        The rendered page lifts it to the top.

        Args:
            sentence: the answer itself. It is in bold, and the index of reports shows it.
            more: further sentences to follow it.
            result: the one that the answer is drawn from.
        """
        self._answer = " ".join(sentence.split())
        management = result.data.attrs.get("management", "") if result else ""
        more = " ".join([more, management]).strip()
        show_box("answer", f"<strong>{escape(self._answer)}</strong> {escape(more)}")
        self._warn_of(self._doubts(result, self._readings(result)))

    def say(self, markdown: str) -> None:
        """A paragraph whose numbers were computed.

        Args:
            markdown: its text. Pass any name that a user chose through `plain` first.
        """
        display({"text/markdown": markdown}, raw=True)

    def warn(self, text: str, *, beside_answer: bool = True) -> None:
        """Plain text that a reader must not miss: synthetic data, a stand-in, a failed fit.

        Args:
            text: whole sentences.
            beside_answer: whether the page lifts it to the top, and `run.json` records it. If not, it stays
                where it is shown.
        """
        self._said[text] = session.running_cell().key
        if beside_answer:
            self._warnings.append(text)
        show_box("warning", f"⚠ {escape(text)}", "top" if beside_answer else "")

    def _unsaid(self, texts: Iterable[str]) -> list[str]:
        """Those that no other cell has shown."""
        cell = session.running_cell().key
        unsaid = []
        for text in dict.fromkeys(texts):
            shown_by = self._said.setdefault(text, cell)
            if shown_by == cell:
                unsaid.append(text)
        return unsaid

    def _readings(self, result: Result | None) -> list[Reading]:
        """The accounts of all the tables of this run."""
        held = provenance.readings_held(self._namespace)
        new = [reading for reading in held if reading not in self._earlier]
        return provenance.readings_behind(result, held=new, doubted=self._boxes.doubted)

    def _doubts(self, result: Result | None, readings: list[Reading]) -> list[str]:
        """All that must stand beside an answer from this result and these tables."""
        doubts = [text for reading in readings for text in reading.warnings]
        if result:
            doubts += result.warnings
        if patched := patches.warning():
            doubts.append(patched)
        if late := self._run.changed_late():
            doubts.append(
                f"{listed(late)} changed after the set-up cell was run, so this page may mix old and "
                f"new values. Set parameters in the parameters cell. {_RUN_ALL}"
            )
        return list(dict.fromkeys(doubts))

    def _warn_of(self, doubts: list[str]) -> None:
        for text in self._unsaid(doubts):
            self.warn(text)

    def differs(self, text: str) -> None:
        """Plain text on why published values are missed. The validation page repeats it.

        Args:
            text: whole sentences.
        """
        if text not in self._differences:
            self._differences = [*self._differences, text]
        show(f"<p>{escape(text)}</p>")

    def assumptions(self) -> None:
        """What had to be assumed about the files, unless it has been shown already."""
        self._remark_on(self._readings(None))

    def _remark_on(self, readings: list[Reading]) -> None:
        for remark in self._unsaid(text for reading in readings for text in reading.remarks):
            show(f'<p class="small">Note: {escape(remark)}</p>')

    def figure(self, figure: Drawing | Axes, caption: str) -> None:
        """A numbered figure with its caption. The report's folder gets a copy as SVG.

        Args:
            figure: a matplotlib figure or axes, or a seaborn grid.
            caption: plain text that says what to see in it.
        """
        figure = cast("Figure", figure.figure)
        picture = picture_of(figure)
        details = {"width": width_on_screen(figure), "alt": caption}
        shown = picture | {"text/plain": figure_summary.summary(figure)}
        display(shown, raw=True, metadata=dict.fromkeys(picture, details))
        number = self._exhibits.add("Figure", figure, caption)
        show(f'<p class="caption"><strong>Figure {number}.</strong> {escape(caption)}</p>')
        if figure.canvas.manager:  # pyplot made it, and would show it again at the end of the cell.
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

        Args:
            table: pass numbers and not texts, so that `tables.xlsx` has them. Its index is shown only if
                it has a name.
            caption: plain text that says what it holds.
            digits: the decimals of a number below 1, and the significant figures of a larger one.
            formats: by column, how to write its numbers instead, such as `{"Chance": ".0%"}`.
            failing: for each row, whether to mark it.
        """
        if any(table.index.names):
            headings = [tables.heading(str(name or "")) for name in table.index.names]
            table = table.rename_axis(headings).reset_index()
        body = tables.folded(table, digits=digits, formats=formats, failing=failing)
        number = self._exhibits.add("Table", table.copy(), caption)
        heading = f'<p class="caption"><strong>Table {number}.</strong> {escape(caption)}</p>'
        show(f'<div class="table">{heading}{body}</div>')

    def fit_check(self, result: Result, **labels: Selection) -> None:
        """The standardised residuals of a fitted result, each series' verdict, and any notes.

        Args:
            result: the fits.
            **labels: what is drawn, such as `trial="T1"`. The verdicts cover every fit.
        """
        drawn = result.frame("residuals", **labels)
        every_fit = plots.names_of_fits(result.frame("residuals"))
        self.figure(
            plots.residuals(drawn),
            "Residuals, in standard deviations. If the model fits, 19 in 20 lie within the grey "
            "band, with no trend and no long run on one side. Crosses mark a series that fails."
            + plots.showing(plots.names_of_fits(drawn), among=every_fit, what="fits"),
        )
        verdicts = result.frame("fit_check")
        self.table(
            verdicts.drop(
                columns=["fails", "departure", "size", "extra_sd_needed"], errors="ignore"
            ).rename(columns=str.capitalize),
            "The check of fit, by data series. Only abundance can fail, and only by over 20%. Any other "
            "misfit is a caveat.",
            failing=verdicts["fails"],
        )
        notes = "".join(f'<p class="small">Note: {escape(note)}</p>' for note in result.notes)
        if len(result.notes) > _MOST_NOTES:
            summary = f"<summary>{len(result.notes)} notes on parameters</summary>"
            notes = f"<details>{summary}{notes}</details>"
        if notes:
            show(notes)

    def verdict(self, result: Result) -> None:
        """Each variant's class in each trial of a multi-stock projection, and the counts of them.

        Args:
            result: the projection.
        """
        judged = verdict(result)
        variants = judged.variants.drop(columns=["at worst", "at best"])  # The headline has them.
        self.figure(
            multi_area_plots.acceptability_grid(result),
            "The class of each variant in each trial, set by its worst stock. A mark shows what "
            "qualifies a class, and a pale one is set aside. A class could change by chance if "
            f"under {FIRM_SUPPORT:.0%} of resamples of the replicates agree on it.",
        )
        self.table(
            variants.reset_index(names="variant").rename(columns=str.capitalize),
            "Each variant's trials by class, and its median commercial catch averaged over them. Its "
            "standing is its worst class, or undecided if a class that is set aside could change that.",
            formats={"Yearly catch": ",.0f"},
            failing=judged.variants["standing"] == "unacceptable",
        )
        if judged.by_weight["weight"].nunique() > 1:
            counts = judged.by_weight.rename(columns=str.capitalize)
            self.table(counts, "The same counts, by the weight that was given to each trial.")
        classes = judged.classes
        is_firm = (classes["set_aside"] == "") & classes["after refit"].isin(["", "acceptable"])
        doubtful = classes[(classes["class"] != "acceptable") | ~is_firm]
        if len(doubtful):
            columns = ["trial", "weight", "variant", "class", "stock", "after refit", "set_aside"]
            if (doubtful["after refit"] == "").all():
                columns.remove("after refit")
            self.table(
                doubtful[columns].rename(columns=tables.heading),
                "Every class that is not acceptable, or is in doubt, with the stock that does worst.",
                failing=doubtful["class"] == "unacceptable",
            )

    def agreement(self, result: Result) -> None:
        """How many published values are matched and how closely, with every one that is not.

        Args:
            result: its statistics have the published values beside them.
        """
        counts = validation.agreement(result)
        if not len(counts):
            self.say("No published value applies to these inputs and settings.")
            return
        self.table(counts, "This run against the published values.", digits=2)
        missed = validation.misses(result.statistics)
        if len(missed):
            self.table(missed, "Every published value that is not matched.", digits=4)

    def finish(self, result: Result) -> None:
        """Show where the numbers came from and, under `whaletrials report`, save them.

        Args:
            result: all that the report is to save. The record of this run is put in its `run`.
        """
        readings = self._readings(result)
        doubts = self._doubts(result, readings)
        self._warn_of(doubts)
        self._run.finish()
        if fault := self._run.fault():
            self.warn(f"This page is not from one whole run: {fault}. {_RUN_ALL}")
        result.run = self._record(result, readings, doubts)
        self._show_provenance(result.run, readings, is_whole=not fault)
        # A later cell that edits the result must not change what is saved beside this page.
        self._result = Result(result.statistics.copy(), result.data.copy(), result.run)
        if output := os.environ.get("WHALETRIALS_OUTPUT"):
            self._write(Path(output))

    def _record(self, result: Result, readings: list[Reading], doubts: list[str]) -> dict[str, Any]:
        """What `run.json` holds."""
        values = {name: self._run.values[name] for name in self._run.declared}
        return {
            "report": Path(self._run.name()).stem,
            "answer": self._answer,
            "warnings": list(dict.fromkeys([*doubts, *self._warnings])),
            "differences": self._differences,
            "comparisons": json.loads(result.data.attrs.get("comparisons", "[]")),
            "command": self._run.command(),
            "parameters": {name: value_texts.as_plain(value) for name, value in values.items()},
            "no_effect": self._no_effect,
            "seed": values.get("seed"),
            "versions": run_record.versions(),
            "library_digest": library_digest(),
            "inputs": provenance.files_behind(
                readings,
                values=values.values(),
                namespace=self._namespace,
                folder=self._run.path().parent,
            ),
            "tables": run_record.summaries_of(readings),
        }

    def _show_provenance(
        self, run: dict[str, Any], readings: list[Reading], is_whole: bool
    ) -> None:
        if run["tables"]:
            self.table(run_record.table_of_readings(run["tables"]), "What was read.")
        self._remark_on(readings)
        if self._run.declared:
            table = run_record.table_of_parameters(self._run, self._no_effect)
            self.table(table, "The parameters of this run.")
        if is_whole:
            show(run_record.how_to_repeat(run["command"], must_save=self._run.has_unsaved_code()))
        show(run_record.small_print(run))

    def _write(self, folder: Path) -> None:
        assert self._result is not None
        self._result.save(folder)
        self._exhibits.write(folder)

    def save(self, out: str | Path | None = None) -> Path | None:
        """Make the report's folder from one whole run of the notebook, and return its page.

        Under `whaletrials report`, `check`, `refresh` and nbval, nothing is made.

        Args:
            out: the folder of reports. By default, the working copy's `reports/`.
        """
        from whaletrials.reporting.build import publish

        if "WHALETRIALS_OUTPUT" in os.environ:
            return None
        path = session.notebook_path(for_certain=True)
        home = workspace.workspace()
        usual = home / "reports" if Path.cwd().is_relative_to(home) else Path("reports")
        folder = Path(usual if out is None else out)
        if path and (is_by_command() or session.is_under_nbval()):
            return Path(workspace.relative(folder / path.stem / "report.html"))
        if self._result is None or not self._run.can_be_saved:
            raise InputError("page.save() works in a saved notebook, after page.finish(result).")
        if path is None:
            raise InputError(
                "page.save() cannot tell which file this notebook is. Save it, and try again. If that "
                "fails, restart the kernel and run all cells."
            )
        try:
            notebook = self._run.whole(path)
            if edited := provenance.edited_since(self._result.run["inputs"]):
                raise NotWhole(f"{listed(edited)} has changed since it was read")
        except NotWhole as fault:
            raise InputError(
                f"A report comes only from one whole run, and {fault}. Run all cells, then save."
            ) from None
        page = publish(notebook, path, save=self._write, out=folder)
        return Path(workspace.relative(page))
