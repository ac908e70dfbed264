"""The assessment from end to end: best fits, profiles, replicates and their statistics."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result
from whaletrials.studies.pacific_minke import statistics
from whaletrials.studies.pacific_minke.dataset import combined, trial_dataset
from whaletrials.studies.pacific_minke.geography import AREAS, area_label, month_label
from whaletrials.studies.pacific_minke.inputs import PreparedTrials
from whaletrials.studies.pacific_minke.mixing import Mixing
from whaletrials.studies.pacific_minke.model import Model
from whaletrials.studies.pacific_minke.outputs import outputs
from whaletrials.studies.pacific_minke.searches import Search, check_effort, search

__all__ = ["Assessment", "assess", "check_effort", "summarised"]


@dataclass(frozen=True, eq=False)
class Assessment:
    """The result of a run, with the tables that show how well each trial fits.

    Attributes:
        result: its statistics and arrays.
        fits: a row for each observation of each trial, with what the best fit expects of it.
        undetermined: of snapshots, each `parameter` that the data leave open, which way it is `free`
            to move, and the whales that it `governs`.
        best: each trial's best parameters, as logarithms.
    """

    result: Result
    fits: pd.DataFrame
    undetermined: pd.DataFrame
    best: dict[str, Array]


class _Undetermined(NamedTuple):
    """A row of `Assessment.undetermined`."""

    hypothesis: str
    parameter: str
    free: str
    governs: str


def assess(
    study: PreparedTrials, replicates: int = 0, seed: int = 1, starts: int = 3
) -> Assessment:
    """Fit every trial, and summarise what was found.

    Args:
        study: the trials and their models.
        replicates: the number of bootstrap fits for each.
        seed: it fixes every random draw.
        starts: the number of searches for each best fit.
    """
    return summarised(study, search(study, replicates=replicates, seed=seed, starts=starts))


def summarised(study: PreparedTrials, searches: dict[str, Search]) -> Assessment:
    """Every output of some fits.

    Args:
        study: the trials and their models. Its future may differ from that of the run that was fitted.
        searches: what was found for each trial.
    """
    rows = []
    datasets = {}
    fit_tables = []
    undetermined = []
    for key, model in study.models.items():
        found = searches[key]
        points = _best_and_replicates(found)
        trial_outputs = outputs(model, points)
        fit_table = _fit_table(model, found.best.point).assign(hypothesis=key)

        trial_rows = statistics.fit_rows(model, found, fit_table)
        trial_rows += statistics.move_rows(study.moves[study.moves["trial"] == key])
        for output in trial_outputs:
            trial_rows += statistics.output_rows(model, output)
        if found.profile:
            trial_rows += statistics.profile_rows(model, found.profile)
            undetermined += _undetermined(key, model, free=found.profile["free"])

        rows += [dict(row, hypothesis=key) for row in trial_rows]
        datasets[key] = trial_dataset(model, trial_outputs, points, found.refits)
        fit_tables.append(fit_table)
    data = combined(datasets, has_history=study.removals is not None)
    return Assessment(
        result=Result(statistics.statistics_table(rows), data),
        fits=pd.concat(fit_tables, ignore_index=True),
        undetermined=pd.DataFrame(undetermined, columns=list(_Undetermined._fields)),
        best={key: found.best.point for key, found in searches.items()},
    )


def _best_and_replicates(found: Search) -> Array:
    """points[parameter, lane], with the best fit in the first lane."""
    points = [found.best.point]
    if found.refits:
        points.append(found.refits["points"])
    return np.column_stack(points)


def _fit_table(model: Model, point: Array) -> pd.DataFrame:
    """Observed and expected values in the units of the data, with counts as shares."""
    table = model.table
    likelihood = model.likelihood
    expected = model.expected_at(point)
    sample_sizes = np.ones(len(table))
    sample_sizes[likelihood.rows("count")] = likelihood.sample_sizes(model.targets)
    return table[["kind", "first_year", "last_year", "sex", "stock", "sd"]].assign(
        area=table["areas"].map(area_label),
        months=table["months"].map(month_label, na_action="ignore"),
        observed=model.targets / sample_sizes,
        expected=expected,
        sample_size=np.where(table["kind"] == "count", sample_sizes, np.nan),
        term=likelihood.terms(expected, model.targets).values,
    )


def _undetermined(key: str, model: Model, free: Array) -> list[_Undetermined]:
    """The parameters of one trial that can move, given free[parameter, down or up]."""
    rows = []
    for name, (down, up) in zip(model.names, free, strict=True):
        if down and up:
            direction = "either way"
        elif down:
            direction = "down"
        elif up:
            direction = "up"
        else:
            continue
        governs = _governed_by(name, model.mixing)
        rows.append(_Undetermined(hypothesis=key, parameter=name, free=direction, governs=governs))
    return rows


def _governed_by(parameter: str, mixing: Mixing) -> str:
    """The whales that a parameter of a snapshot places, such as "J in 2C, 7CS; O in 2C"."""
    if parameter not in mixing.gammas:
        return "the size of a stock"
    cells = mixing.gamma_places == mixing.gammas.index(parameter)  # [month, area, stock, group]
    phrases = []
    for place, stock in enumerate(mixing.stocks):
        in_area = cells[:, :, place].any(axis=(0, 2))
        areas = [AREAS[area] for area in np.flatnonzero(in_area)]
        if areas:
            phrases.append(f"{stock} in {', '.join(areas)}")
    return "; ".join(phrases)
