"""One trial's rows of the table of statistics.

A bare statistic is that of the best fit. Its percentiles are over the bootstrap replicates.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.running.store import Arrays
from whaletrials.studies.pacific_minke.model import Model
from whaletrials.studies.pacific_minke.outputs import Output, labels_of
from whaletrials.studies.pacific_minke.searches import Search
from whaletrials.trials.statistics import Rows, row, summarise

_COLUMNS = ["hypothesis", "stock", "area", "month", "statistic", "value", "mc_error"]


def statistics_table(rows: Rows) -> pd.DataFrame:
    """Some `rows` as a table that has every key of this study, whether they use it or not."""
    return pd.DataFrame(rows).reindex(columns=_COLUMNS)


def fit_rows(model: Model, search: Search, fits: pd.DataFrame) -> Rows:
    """How the searches went, and the objective with each of its parts.

    Args:
        model: the trial's model.
        search: what was found for it.
        fits: the `kind` and the `term` of each observation, in the best fit.
    """
    terms = fits.groupby("kind", sort=False)["term"].sum()
    rows = [
        row("converged", search.best.converged),
        row("starts_at_best", search.starts_at_best),
        row("objective", terms.sum() + model.likelihood.constant),
    ]
    rows += [row(f"objective_{kind}", term) for kind, term in terms.items()]
    if search.refits:
        rows.append(row("unconverged_replicates", (~search.refits["converged"]).sum()))
    return rows


def move_rows(moves: pd.DataFrame) -> Rows:
    """The removals that one trial's `moves` took out of each sub-area and month."""
    whales = moves.groupby(["removal", "area", "from_month"], sort=False)["whales"].sum()
    return [
        row(f"{removal.replace(' ', '_')}_moved", moved, area=area, month=month)
        for (removal, area, month), moved in whales.items()
    ]


def output_rows(model: Model, output: Output) -> Rows:
    """The best fit under an output's own name, and the percentiles of the replicates after it.

    Args:
        model: the trial's model.
        output: its first lane is the best fit. A trajectory has no rows, since it is kept as an array.
    """
    if "year" in output.dimensions:
        return []
    labels: Mapping[str, Sequence[Any]] = labels_of(model)
    rows = []
    for cell in np.ndindex(output.values.shape[:-1]):
        best = output.values[cell][0]
        replicates = output.values[cell][1:]
        if np.isnan(best):
            continue
        keys = {
            dimension: labels[dimension][place]
            for dimension, place in zip(output.dimensions, cell, strict=True)
        }
        rows.append(row(output.name, best, **keys))
        # A stock that has a sub-area to itself has a share of 1 in every replicate.
        is_only_stock = output.name == "stock_share" and best == 1
        if len(replicates) and output.banded and not is_only_stock:
            rows += summarise(output.name, replicates, **keys)
    return rows


def profile_rows(model: Model, profile: Arrays) -> Rows:
    """Each stock's profile interval, and whether the data determine each parameter.

    Args:
        model: the trial's model.
        profile: interval[stock, lower or upper] and free[parameter, down or up].
    """
    is_free = [sides.any() for sides in profile["free"]]
    rows = [row("undetermined_parameters", sum(is_free))]
    for stock, (lower, upper) in zip(model.mixing.stocks, profile["interval"], strict=True):
        rows.append(row("abundance_lower", lower, stock=stock))
        rows.append(row("abundance_upper", upper, stock=stock))
    for name, free in zip(model.names, is_free, strict=True):
        rows.append(row(f"determined_{name}", not free))
    return rows
