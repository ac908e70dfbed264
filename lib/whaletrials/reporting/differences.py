"""The tables of what differs between runs: their inputs, their parameters and their statistics."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from whaletrials.reporting.value_texts import as_text
from whaletrials.results.result import Result

# A change that is smaller than these together is rounding.
_RELATIVE_ROUNDING = 1e-6
_ABSOLUTE_ROUNDING = 1e-12


class Moves(NamedTuple):
    """How the statistics of later runs differ from those of the first.

    Attributes:
        statistics: a row for each one that moved in a later run.
        counts: for each later run, how many are shared, how many moved, and how many are not shared.
    """

    statistics: pd.DataFrame
    counts: pd.DataFrame


def differing_inputs(results: Mapping[str, Result]) -> pd.DataFrame:
    """The files, tables and versions that are not the same in all the `results`, with a column a run."""
    texts = {label: _inputs_of(result.run) for label, result in results.items()}
    return _differing(texts, what="input")


def differing_parameters(results: Mapping[str, Result]) -> pd.DataFrame:
    """The parameters that are not the same in all the `results`, with a column for each run."""
    texts = {}
    for label, result in results.items():
        values = result.run.get("parameters", {})
        texts[label] = {name: as_text(value) for name, value in values.items()}
    return _differing(texts, what="parameter")


def _differing(texts_by_run: Mapping[str, Mapping[str, str]], what: str) -> pd.DataFrame:
    table = pd.DataFrame(texts_by_run, dtype=object).fillna("(absent)").rename_axis(what)
    return table[table.nunique(axis="columns") > 1]


def _inputs_of(run: dict[str, Any]) -> dict[str, str]:
    """A line of text for each file, each kind of table and each version that a run recorded."""
    texts = {name: f"SHA-256 {digest[:8]}" for name, digest in run.get("inputs", {}).items()}
    for summary in run.get("tables", []):
        kind, *details = [str(value) for value in summary.values() if value not in ("", None)]
        if texts.get(kind):  # A run may read several tables of one kind.
            details.insert(0, texts[kind])
        texts[kind] = "; ".join(details)
    for name, number in run.get("versions", {}).items():
        texts[f"version of {name}"] = number
    texts["library's source"] = run.get("library_digest", "")
    return texts


def moves(results: Mapping[str, Result], errors: float) -> Moves:
    """The statistics that moved. The headline ones come first, and then the largest moves.

    Args:
        results: the runs by their labels. Each later one is compared with the first.
        errors: how many joint Monte Carlo errors a change must exceed. One with no error has always moved.
    """
    (_, first), *later = results.items()
    moved = {}
    counts = {}
    for label, result in later:
        pairs = _paired(first, result)
        moved[label] = pairs[_has_moved(pairs, errors)]
        counts[label] = {
            "shared": len(pairs),
            "moved": len(moved[label]),
            "only in the first": len(first.statistics) - len(pairs),
            "only in this": len(result.statistics) - len(pairs),
        }

    table = pd.concat(moved, names=["run"]).reset_index("run")
    is_headline = table["statistic"].isin(first.data.attrs.get("headline", "").split())
    size = table["errors"].abs().fillna(0)
    order = np.lexsort([-size, ~is_headline])  # It sorts by its last key first.
    return Moves(
        statistics=table.iloc[order].replace("", None).reset_index(drop=True),
        counts=pd.DataFrame(counts).T.rename_axis("run"),
    )


def _paired(first: Result, later: Result) -> pd.DataFrame:
    """The statistics that both runs have, with each `change`, and its size in joint `errors`."""
    keys = [*dict.fromkeys([*first.keys, *later.keys]), "statistic"]
    before = _with_keys_as_text(first, keys)
    after = _with_keys_as_text(later, keys)
    pairs = before.merge(after, on=keys, suffixes=("_first", ""))
    first_error = pairs.pop("mc_error_first").fillna(0)
    later_error = pairs.pop("mc_error").fillna(0)
    joint_error = np.hypot(first_error, later_error)
    joint_error = joint_error.where(joint_error > 0)
    pairs = pairs.rename(columns={"value_first": "first"})
    change = pairs["value"] - pairs["first"]
    return pairs.assign(change=change, mc_error=joint_error, errors=change / joint_error)


def _with_keys_as_text(result: Result, keys: list[str]) -> pd.DataFrame:
    """Its statistics, with "" for any key that it lacks, so that they can be matched with another's."""
    table = result.statistics.reindex(columns=[*keys, "value", "mc_error"])
    table = table.astype(dict.fromkeys(keys, "string"))
    return table.fillna(dict.fromkeys(keys, ""))


def _has_moved(pairs: pd.DataFrame, errors: float) -> pd.Series:
    is_same = np.isclose(
        pairs["first"],
        pairs["value"],
        rtol=_RELATIVE_ROUNDING,
        atol=_ABSOLUTE_ROUNDING,
        equal_nan=True,
    )
    is_within_error = pairs["errors"].abs() <= errors  # False for one that has no error.
    return ~is_same & ~is_within_error
