"""Whether a misfit matters: the trial is fitted again with that misfit allowed for, and classed again.

A series of surveys, catch rates or shares is given the extra error that it needs. Surveys that need it
are taken to need it in the future too. Ages and marks are given little weight. The refit has the
bootstrap draws and the futures of the first fit, so that chance moves its classes as little as it can.
"""

from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.multistock.observations import Surveys
from whaletrials.multistock.problem import Problem
from whaletrials.results.result import Result

# A refit can be in doubt in all the ways that a fit can. The share that misfits may be what fixed a size.
_KEPT = [
    "acceptability",
    "acceptability_support",
    "safety_margin_60",
    "safety_margin_72",
    "stock_acceptability",
    "converged",
    "catch_not_taken",
    "size_undetermined",
]
# A series that ends more than this long before the last of all the data speaks of the past.
_RECENT_YEARS = 20


class Refit(NamedTuple):
    """One trial with its misfits allowed for.

    Attributes:
        problem: its model, and its data with wider errors or less weight.
        extra_cvs: the further error of future surveys, by the place of their area in the model.
    """

    problem: Problem
    extra_cvs: dict[int, float]


def refit_for(
    problem: Problem, series: Mapping[str, list[str]], fit_check: pd.DataFrame
) -> Refit | None:
    """A trial with its misfits allowed for, or None if it has none.

    Args:
        problem: its model and data.
        series: by the name of each kind of data that is fitted, the series of each residual.
        fit_check: its rows of the check of fit.
    """
    misfits = fit_check[fit_check["departure"] != ""]
    if misfits.empty:
        return None
    needed = dict(zip(misfits["series"], misfits["extra_sd_needed"], strict=True))

    observations = []
    extra_cvs = {}
    for kind in problem.data.observations:
        names = series.get(kind.name, [])
        if not needed.keys() & set(names):
            observations.append(kind)
            continue
        extra_sd = np.array([needed.get(name, 0.0) for name in names])
        observations.append(kind.allowing_for(extra_sd))
        if isinstance(kind, Surveys):
            extra_cvs = dict(zip(kind.area.tolist(), extra_sd.tolist(), strict=True))
    allowing = copy(problem)
    allowing.data = problem.data._replace(observations=tuple(observations))
    return Refit(problem=allowing, extra_cvs=extra_cvs)


def refit_statistics(refitted: Result) -> pd.DataFrame:
    """What a verdict needs of the `refitted` trials and their futures, under names that begin `refit_`."""
    kept = refitted.select(_KEPT)
    return kept.assign(statistic="refit_" + kept["statistic"])


def unexplained_falls(result: Result) -> pd.DataFrame:
    """For each trial of a `result`, the flag `unexplained_fall`: recent abundance falls against its fit.

    A wider error cannot allow for that, since it only takes the fit further from the fall.
    """
    last_years = result.frame("residuals").groupby(["trial", "series"])["year"].max()
    is_recent = last_years >= last_years.max() - _RECENT_YEARS
    checks = result.frame("fit_check").join(is_recent.rename("is_recent"), on=["trial", "series"])
    is_fall = checks["departure"].isin(["latest", "drift"]) & (checks["size"] < 0)
    falls = checks["fails"] & is_fall & checks["is_recent"]
    by_trial = falls.groupby(checks["trial"], sort=False).any()
    return by_trial.rename("value").reset_index().assign(statistic="unexplained_fall")
