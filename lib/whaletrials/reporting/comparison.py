"""`compare`: what differs between runs, as text, as a page, and as overlaid plots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import NamedTuple, TypeAlias, cast

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from whaletrials.errors import InputError, check_number
from whaletrials.reporting import differences, figure, plots, tables
from whaletrials.results.loading import load_statistics, load_trajectories
from whaletrials.results.result import Result
from whaletrials.results.tidy import Selection

# A result, or the folder of a report.
GivenRun: TypeAlias = Result | str | Path
GivenRuns: TypeAlias = Sequence[GivenRun] | Mapping[str, GivenRun]

TITLE = "<h1>What differs between these runs?</h1>"
_ANSWERS = "Answers"
_MOST_ROWS_SAVED = 2000
_MOST_ROWS_PRINTED = 20
_MOST_PLOTS = 3
_DIGITS = 4
_PLOT_PIXELS = 826


class _Section(NamedTuple):
    title: str
    table: pd.DataFrame
    introduction: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What differs between runs. Each table has only what differs.

    Attributes:
        results: the runs, by their labels.
        inputs: files, tables and versions, with a column for each run.
        parameters: their values, with a column for each run.
        statistics: a row for each one that moved in a later `run`, with its value in the `first`, its
            `change`, and that change in joint Monte Carlo `errors`. Headline statistics come first.
        counts: for each later run, how many statistics it shares with the first, and how many moved.
        errors: how many joint Monte Carlo errors a change had to exceed to count as a move.
    """

    results: dict[str, Result]
    inputs: pd.DataFrame
    parameters: pd.DataFrame
    statistics: pd.DataFrame
    counts: pd.DataFrame
    errors: float

    def plot(self, variable: str | None = None, **selection: Selection) -> Figure:
        """Draw a variable of the runs, with a colour for each run.

        Args:
            variable: one of those in a result's `contents`. By default, the first run's main one.
            **selection: the labels to keep, such as `trial="T1-D1"`.
        """
        name = variable or next(iter(self._shared_variables()), "")
        parts = {
            label: result.data[[name]]
            for label, result in self.results.items()
            if name in result.data
        }
        if not parts:
            of_what = f" of {name}" if name else ""
            raise InputError(f"These runs have no trajectories{of_what}.")
        data = xr.concat(
            list(parts.values()),
            dim=pd.Index(list(parts), name=plots.COMPARED),
            data_vars="all",
            coords="minimal",
            compat="override",
            join="outer",
        )
        return plots.overview(data, name, selection)

    def save(self, path: str | Path) -> Path:
        """Write it as a page, with overlaid plots, and return the page's path.

        Args:
            path: the HTML file. An earlier comparison is replaced, but a file of your own never is.
        """
        from whaletrials.reporting import folder, html  # Slow to load, and needed only here.

        path = Path(path)
        body = TITLE + self._repr_html_(_MOST_ROWS_SAVED)
        if not folder.is_own(path, TITLE, html.MARK):
            raise InputError(
                f"{path} exists and is not a comparison. Move it, or use another name."
            )
        for name in self._shared_variables()[:_MOST_PLOTS]:
            picture = figure.picture(self.plot(name))
            details = {kind: {"alt": name, "width": _PLOT_PIXELS} for kind in picture}
            body += f"<h2>{escape(tables.heading(name))}</h2>"
            body += html.output({"data": picture, "metadata": details})
        for result in self.results.values():
            if why_no_trajectories := result.data.attrs.get("missing"):
                body += f'<p class="small">{escape(why_no_trajectories)}</p>'
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            folder.write_own(path, html.page("Comparison", body), TITLE, html.MARK)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None
        return path

    def _shared_variables(self) -> list[str]:
        """Of those that every run has: the one that the first run plots, and then the others by year."""
        first = next(iter(self.results.values())).data
        candidates = [first.attrs.get("plot", next(iter(first), ""))]
        for name, values in first.items():
            if any("year" in str(dim) for dim in values.dims):
                candidates.append(name)
        names = []
        for name in dict.fromkeys(candidates):
            is_shared = all(name in result.data for result in self.results.values())
            is_of_single_replicates = str(name).startswith(("replicate_", "example_"))
            if is_shared and not is_of_single_replicates:
                names.append(str(name))
        return names

    def _sections(self, most_rows: int) -> list[_Section]:
        sections = []
        said = [_answer_and_warnings(result) for result in self.results.values()]
        if any(any(texts) for texts in said):
            answers = [" ⚠ ".join(texts) for texts in said]
            table = pd.DataFrame({"Run": list(self.results), "Answer": answers})
            sections.append(_Section(_ANSWERS, table))
        sections.append(_Section("Inputs", self.inputs))
        sections.append(_Section("Parameters", self.parameters))
        sections.append(_Section("Statistics", self.counts))

        first_label = next(iter(self.results))
        introduction = (
            f"These moved from {first_label} by over {self.errors:g} joint Monte Carlo "
            "errors, or at all if they have none."
        )
        if len(self.statistics) > most_rows:
            introduction += f" The first {most_rows:,} of {len(self.statistics):,} follow."
        moved = self.statistics[:most_rows].dropna(axis="columns", how="all")
        sections.append(_Section("Statistics that moved", moved, introduction))
        return sections

    def __repr__(self) -> str:
        return "\n\n".join(_as_text(section) for section in self._sections(_MOST_ROWS_PRINTED))

    def _repr_html_(self, rows: int = _MOST_ROWS_PRINTED) -> str:
        return "".join(_as_html(section) for section in self._sections(rows))


def _answer_and_warnings(result: Result) -> list[str]:
    warnings = result.run.get("warnings", result.warnings)
    return [result.run.get("answer", ""), *warnings]


def _as_text(section: _Section) -> str:
    table = section.table
    if not len(table):
        return f"{section.title}: no difference."
    if section.title == _ANSWERS:
        body = "\n".join(f"{run}: {answer}" for run, answer in table.to_numpy())
    else:
        if table.index.name:
            table = table.reset_index()
        body = table.map(lambda cell: tables.rounded(cell, _DIGITS)).to_string(index=False)
    return f"{section.title}: {section.introduction}\n{body}"


def _as_html(section: _Section) -> str:
    heading = f"<h2>{section.title}</h2>"
    if not len(section.table):
        return f"{heading}<p>No difference.</p>"
    return f"{heading}<p>{escape(section.introduction)}</p>{tables.folded(section.table, _DIGITS)}"


def compare(*runs: GivenRun | GivenRuns, errors: float = 2) -> Comparison:
    """Set runs beside the first, and say which inputs, parameters and statistics differ.

    Args:
        *runs: two or more results, or folders of reports. They may also come as one list, or as one
            dictionary by the labels that they are to have.
        errors: a statistic has moved if it changed by more than so many joint Monte Carlo errors. With
            another seed, about one in twenty passes 2 by chance. With the same seed, a smaller change may
            be real.
    """
    if len(runs) == 1 and isinstance(runs[0], Mapping | list | tuple):
        results = _labelled(runs[0])
    else:
        results = _labelled(cast("GivenRuns", runs))
    errors = check_number("errors", errors, low=0)
    moves = differences.moves(results, errors)
    return Comparison(
        results=results,
        inputs=differences.differing_inputs(results),
        parameters=differences.differing_parameters(results),
        statistics=moves.statistics,
        counts=moves.counts,
        errors=errors,
    )


def _labelled(runs: GivenRuns) -> dict[str, Result]:
    """Each run as a result, under the first kind of label that tells them all apart."""
    given = list(runs.values()) if isinstance(runs, Mapping) else list(runs)
    if len(given) < 2:
        raise InputError("A comparison needs at least two runs.")
    numbers = [f"run {place + 1}" for place in range(len(given))]
    paths = []
    for number, run in zip(numbers, given, strict=True):
        paths.append(number if isinstance(run, Result) else str(run))
    folder_names = [Path(path).name for path in paths]

    choices = [folder_names, paths, numbers]
    if isinstance(runs, Mapping):
        choices.insert(0, [str(key) for key in runs])
    labels = next(names for names in choices if all(names) and len(set(names)) == len(given))
    return {label: _as_result(run) for label, run in zip(labels, given, strict=True)}


def _as_result(run: GivenRun) -> Result:
    if isinstance(run, Result):
        return run
    return load_trajectories(Path(run), load_statistics(Path(run)))
