"""One trial's rows of the table of statistics.

A statistic such as `abundance` is that of the best fit. Those such as `abundance_p5` are percentiles
over the bootstrap replicates. The best fit is the lowest objective that several searches reach.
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
        fits: each observation's `kind`, and its `term`, which is its part of the objective in the best fit.
    """
    terms = fits.groupby("kind", sort=False)["term"].sum()
    rows = [
        row("converged", search.best.converged),
        row("starts_at_best", search.starts_at_best),  # How many searches reached it.
        row("objective", terms.sum() + model.likelihood.constant),
    ]
    rows += [row(f"objective_{kind}", term) for kind, term in terms.items()]
    if search.refits:
        rows.append(row("unconverged_replicates", (~search.refits["converged"]).sum()))
    return rows


def move_rows(moves: pd.DataFrame) -> Rows:
    """The removals that one trial's `moves` took out of each sub-area and month.

    A catch or a bycatch is moved if the trial has no whales in its sub-area in that month. It goes to
    the nearest month that has some.
    """
    whales = moves.groupby(["removal", "area", "from_month"], sort=False)["whales"].sum()
    return [
        row(f"{removal.replace(' ', '_')}_moved", moved, area=area, month=month)
        for (removal, area, month), moved in whales.items()
    ]


def output_rows(model: Model, output: Output) -> Rows:
    """The best fit under an output's own name, and the percentiles of the replicates after it.

    Args:
        model: the trial's model.
        output: a named array, whose last axis has the best fit and then the replicates. It is `banded`
            if it should have percentiles. A trajectory has no rows, since it is kept as an array.
    """
    if "year" in output.dimensions:
        return []
    labels: Mapping[str, Sequence[Any]] = labels_of(model)
    rows = []
    for cell in np.ndindex(output.values.shape[:-1]):
        best = output.values[cell][0]
        replicates = output.values[cell][1:]
        if np.isnan(best):  # The stock is not in that sub-area in that month.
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
    """The 95% profile interval of each stock's size, and whether the data determine each parameter.

    The size is of ages 1+: the pristine one if the trial has a history, and otherwise the present one.
    A parameter is undetermined if its interval reaches a third of its best value, or three times it.

    Args:
        model: the trial's model.
        profile: interval[stock, lower or upper] in whales, and free[parameter, down or up], which says
            whether the parameter can move so far in each direction.
    """
    is_undetermined = [sides.any() for sides in profile["free"]]
    rows = [row("undetermined_parameters", sum(is_undetermined))]
    for stock, (lower, upper) in zip(model.mixing.stocks, profile["interval"], strict=True):
        rows.append(row("abundance_lower", lower, stock=stock))
        rows.append(row("abundance_upper", upper, stock=stock))
    for name, undetermined in zip(model.names, is_undetermined, strict=True):
        rows.append(row(f"determined_{name}", not undetermined))
    return rows
