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

from whaletrials.fitting.search import Fit
from whaletrials.multistock.observations import Surveys
from whaletrials.multistock.problem import Problem
from whaletrials.results.result import Result
from whaletrials.trials.statistics import row

_COMPARED = ["acceptability", "safety_margin_72"]


class Allowance(NamedTuple):
    """One trial with its misfits allowed for.

    Attributes:
        problem: its model, and its data with wider errors or less weight.
        extra_cvs: the further error of future surveys, by the place of their area in the model.
    """

    problem: Problem
    extra_cvs: dict[int, float]


def allowance_for(
    problem: Problem, series: Mapping[str, list[str]], fit_check: pd.DataFrame
) -> Allowance | None:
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
    return Allowance(problem=allowing, extra_cvs=extra_cvs)


def refit_statistics(futures: Result, fits: Mapping[str, Fit]) -> pd.DataFrame:
    """`refit_acceptability`, `refit_safety_margin_72` and `refit_converged`.

    Args:
        futures: the projections of the refits.
        fits: the refits themselves, by trial.
    """
    compared = futures.select(_COMPARED)
    compared = compared.assign(statistic="refit_" + compared["statistic"])
    converged = [
        row("refit_converged", fit.minima["converged"][0], trial=trial)
        for trial, fit in fits.items()
    ]
    return pd.concat([compared, pd.DataFrame(converged)])
