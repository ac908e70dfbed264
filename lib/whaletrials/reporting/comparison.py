"""What differs between runs: their inputs, their parameters, and the statistics that moved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from whaletrials.errors import InputError, check_number
from whaletrials.reporting import figure, plots, tables
from whaletrials.reporting.parameters import as_text
from whaletrials.results.loading import load_statistics, load_trajectories
from whaletrials.results.result import Result

TITLE = "<h1>What differs between these runs?</h1>"
_SAME = 1e-6  # A smaller relative change is rounding.
_MOST_ROWS, _MOST_PRINTED, _MOST_PLOTS = 2000, 20, 3


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Each table has only what differs.

    inputs, parameters: a column for each run.
    statistics: a row for each one that moved in a later `run`, with its value in the `first`, its
        `change`, and that change in joint Monte Carlo `errors`. Headline statistics come first.
    counts: for each later run, how many statistics it shares with the first, and how many moved.
    """

    results: dict[str, Result]
    inputs: pd.DataFrame
    parameters: pd.DataFrame
    statistics: pd.DataFrame
    counts: pd.DataFrame
    errors: float

    def plot(self, variable: str | None = None, **selection: Any) -> Figure:
        """A variable of the runs, overlaid, after picking labels such as `trial="T1-D1"`."""
        name = variable or next(self._variables(), "")
        parts = {run: own.data[[name]] for run, own in self.results.items() if name in own.data}
        if not parts:
            raise InputError(f"These runs have no trajectories{f' of {name}' if name else ''}.")
        runs = pd.Index(list(parts), name=plots.COMPARED)
        data = xr.concat(list(parts.values()), runs, "all", "minimal", "override", join="outer")
        return plots.overview(data, name, selection)

    def _variables(self) -> Iterator[str]:
        """The one that the first run plots, and then the others by year that every run has."""
        first = next(iter(self.results.values())).data
        dated = [n for n, own in first.items() if any("year" in str(dim) for dim in own.dims)]
        for name in dict.fromkeys([first.attrs.get("plot", next(iter(first), "")), *dated]):
            shared = all(name in own.data for own in self.results.values())
            if shared and not str(name).startswith(("replicate_", "example_")):
                yield str(name)

    def _sections(self, rows: int) -> Iterator[tuple[str, str, pd.DataFrame]]:
        more = f" The first {rows:,} of {len(self.statistics):,} follow."
        moved = (
            f"These moved from {next(iter(self.results))} by over {self.errors:g} joint Monte Carlo "
            f"errors, or at all if they have none.{more if len(self.statistics) > rows else ''}"
        )
        said = {
            run: [own.run.get("answer", ""), *_warnings(own)] for run, own in self.results.items()
        }
        if any(map(any, said.values())):
            yield (
                "Answers",
                "",
                pd.DataFrame({"Run": list(said), "Answer": map(" ⚠ ".join, said.values())}),
            )
        yield "Inputs", "", self.inputs
        yield "Parameters", "", self.parameters
        yield "Statistics", "", self.counts
        yield "Statistics that moved", moved, self.statistics[:rows].dropna(axis=1, how="all")

    def __repr__(self) -> str:
        parts = []
        for title, text, table in self._sections(_MOST_PRINTED):
            shown = table.reset_index() if table.index.name else table
            body = shown.map(lambda cell: tables.rounded(cell, 4)).to_string(index=False)
            if title == "Answers":
                body = "\n".join(f"{run}: {answer}" for run, answer in table.to_numpy())
            parts.append(f"{title}: {text}\n{body}" if len(table) else f"{title}: no difference.")
        return "\n\n".join(parts)

    def _repr_html_(self, rows: int = _MOST_PRINTED) -> str:
        return "".join(
            f"<h2>{title}</h2>"
            + (
                f"<p>{escape(text)}</p>{tables.folded(table, 4)}"
                if len(table)
                else "<p>No difference.</p>"
            )
            for title, text, table in self._sections(rows)
        )

    def save(self, path: str | Path) -> Path:
        """Write it as a page, with overlaid plots. A file of your own is never replaced."""
        from whaletrials.reporting import folder, html

        path, body = Path(path), TITLE + self._repr_html_(_MOST_ROWS)
        if not folder.is_own(path, TITLE, html.MARK):
            raise InputError(
                f"{path} exists and is not a comparison. Move it, or use another name."
            )
        for name in list(self._variables())[:_MOST_PLOTS]:
            picture = figure.picture(self.plot(name))
            details = {kind: {"alt": name, "width": 826} for kind in picture}
            body += f"<h2>{escape(tables.heading(name))}</h2>"
            body += html.output({"data": picture, "metadata": details})
        body += "".join(
            f'<p class="small">{escape(text)}</p>'
            for own in self.results.values()
            if (text := own.data.attrs.get("missing"))
        )
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            folder.write_own(path, html.page("Comparison", body), TITLE, html.MARK)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None
        return path


def _warnings(result: Result) -> list[str]:
    return list(result.run.get("warnings", result.warnings))


def _differing(values: Mapping[str, Mapping[str, str]], what: str) -> pd.DataFrame:
    table = pd.DataFrame(values, dtype=object).fillna("(absent)").rename_axis(what)
    return table[table.nunique(axis="columns") > 1]


def _inputs(run: dict[str, Any]) -> dict[str, str]:
    found = {name: f"SHA-256 {digest[:8]}" for name, digest in run.get("inputs", {}).items()}
    for table in run.get("tables", []):
        kind, *details = (str(value) for value in table.values() if value not in ("", None))
        found[kind] = "; ".join([*filter(None, [found.get(kind)]), *details])
    versions = {f"version of {name}": number for name, number in run.get("versions", {}).items()}
    return found | versions | {"library's source": run.get("library_digest", "")}


def _paired(first: Result, later: Result) -> pd.DataFrame:
    keys = [*dict.fromkeys([*first.keys, *later.keys]), "statistic"]
    ours, theirs = (
        own.statistics.reindex(columns=[*keys, "value", "mc_error"])
        .astype(dict.fromkeys(keys, "string"))
        .fillna(dict.fromkeys(keys, ""))
        for own in (first, later)
    )
    both = ours.merge(theirs, on=keys, suffixes=("_first", ""))
    error = np.hypot(both.pop("mc_error_first").fillna(0), both.pop("mc_error").fillna(0))
    both = both.rename(columns={"value_first": "first"})
    change = both["value"] - both["first"]
    return both.assign(
        change=change, mc_error=error.where(error > 0), errors=change / error.where(error > 0)
    )


def _moved(pairs: pd.DataFrame, errors: float) -> pd.DataFrame:
    same = np.isclose(pairs["first"], pairs["value"], _SAME, 1e-12, equal_nan=True)
    return pairs[~same & ~(pairs["errors"].abs() <= errors)]


def _labelled(runs: tuple[Any, ...]) -> dict[str, Result]:
    if len(runs) == 1 and isinstance(runs[0], Mapping | list | tuple):
        runs = runs[0]  # type: ignore[assignment]
    given = list(runs.values()) if isinstance(runs, Mapping) else list(runs)
    if len(given) < 2:
        raise InputError("A comparison needs at least two runs.")
    numbers = [f"run {place + 1}" for place in range(len(given))]
    paths = [
        n if isinstance(run, Result) else str(run) for n, run in zip(numbers, given, strict=True)
    ]
    choices = [list(map(str, runs))] if isinstance(runs, Mapping) else []
    choices += [[Path(path).name for path in paths], paths, numbers]
    labels = next(names for names in choices if all(names) and len(set(names)) == len(given))
    return {
        label: run
        if isinstance(run, Result)
        else load_trajectories(Path(run), load_statistics(Path(run)))
        for label, run in zip(labels, given, strict=True)
    }


def compare(*runs: Result | str | Path | Mapping[str, Any], errors: float = 2) -> Comparison:
    """Set runs beside the first: reports' folders, results, or one dictionary of those by name.

    A statistic has moved if it changed by more than so many joint Monte Carlo `errors`. With another
    seed, about one in twenty passes 2 by chance. With the same seed, a smaller change may be real.
    """
    results, errors = _labelled(runs), check_number("errors", errors, 0)
    (_, first), *later = results.items()
    pairs = {label: _paired(first, own) for label, own in later}
    moved = {label: _moved(own, errors) for label, own in pairs.items()}
    table = pd.concat(moved, names=["run"]).reset_index("run")
    headline = table["statistic"].isin(first.data.attrs.get("headline", "").split())
    order = np.lexsort([-table["errors"].abs().fillna(0), ~headline])
    counts = {
        label: (
            len(own),
            len(moved[label]),
            len(first.statistics) - len(own),
            len(result.statistics) - len(own),
        )
        for (label, own), (_, result) in zip(pairs.items(), later, strict=True)
    }
    values = {
        label: {name: as_text(value) for name, value in own.run.get("parameters", {}).items()}
        for label, own in results.items()
    }
    return Comparison(
        results,
        _differing({label: _inputs(own.run) for label, own in results.items()}, "input"),
        _differing(values, "parameter"),
        table.iloc[order].replace("", None).reset_index(drop=True),
        pd.DataFrame(
            counts, ["shared", "moved", "only in the first", "only in this"]
        ).T.rename_axis("run"),
        errors,
    )
