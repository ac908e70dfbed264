"""Which parameters of a fit the data determine, and above all which sizes of stocks.

Every parameter is judged by the curvature at the best fit. In a user's study the size of each stock is
judged by a profile of the likelihood instead, since nobody has yet seen whether its data can tell the
stocks apart.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from whaletrials.fitting.profile import Interval, interval_of, profile
from whaletrials.fitting.search import Fit
from whaletrials.fitting.undetermined import at_bounds, log_errors
from whaletrials.multistock.problem import Problem
from whaletrials.multistock.summary import Summary
from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result
from whaletrials.running.tasks import run_tasks
from whaletrials.trials.statistics import row

Intervals: TypeAlias = Mapping[str, Interval]  # By the name of a parameter.

_VAGUE = 1.0  # A standard error of a logarithm: the 95% interval spans a factor of 50.
_LARGEST_ERROR = 10  # Such an error means nothing from here up, and is left blank.


def size_intervals(problems: Sequence[Problem], fits: Sequence[Fit]) -> list[Intervals]:
    """For each of the `problems`, the profile of each stock's size about the best of its `fits`."""
    tasks = []
    for problem, fit in zip(problems, fits, strict=True):
        best = fit.minima["point"][:, 0]
        tasks += [(problem, best, int(place)) for place in np.flatnonzero(problem.is_size)]
    profiles = iter(run_tasks(profile, tasks, "Profiles of size"))

    intervals: list[Intervals] = []
    for problem in problems:
        names = np.array(problem.model.parameters.names)[problem.is_size]
        intervals.append({str(name): interval_of(next(profiles)) for name in names})
    return intervals


def parameter_table(
    problem: Problem, best: Array, curvature: Array, intervals: Intervals
) -> pd.DataFrame:
    """Each `parameter` with its `estimate`, the standard error of its logarithm, and any `finding`.

    Args:
        problem: the model and its data.
        best: the point of the best fit.
        curvature: of the objective there.
        intervals: of any parameters that have a profile.
    """
    values = problem.model.parameters.values(best[:, None])
    errors = log_errors(curvature / problem.scale)
    is_undetermined = [
        intervals[name].is_undetermined if name in intervals else error > _VAGUE
        for name, error in zip(values, errors, strict=True)
    ]
    is_at_bound = at_bounds(best, problem.lower, problem.upper)
    findings = np.select([is_at_bound, is_undetermined], ["at a bound", "not determined"], "")
    return pd.DataFrame(
        {
            "parameter": list(values),
            "estimate": [by_lane[0] for by_lane in values.values()],
            "log_error": np.where(errors < _LARGEST_ERROR, errors, np.nan),
            "finding": findings,
        }
    )


def add_sizes(summary: Summary, parameters: pd.DataFrame, intervals: Intervals) -> None:
    """Add the flag `size_undetermined` of each stock, and the ends of any profile's interval.

    Args:
        summary: of one trial.
        parameters: from `parameter_table`.
        intervals: of any sizes that have a profile.
    """
    findings = parameters.set_index("parameter")["finding"]
    for name, stock in summary.past.model.stock_of_size.items():
        values = {"size_undetermined": float(findings[name] != "")}
        if name in intervals:
            values["pristine_abundance_low"] = np.exp(intervals[name].low)
            values["pristine_abundance_high"] = np.exp(intervals[name].high)
        for statistic, value in values.items():
            summary.rows.append(row(statistic, value, trial=summary.name, stock=stock))


def undetermined_sizes(result: Result) -> list[str]:
    """A warning if the data leave the size of any stock undetermined in a `result`."""
    undetermined = result.select("size_undetermined").query("value == 1")
    cases = []
    for stock, rows in undetermined.groupby("stock", sort=False):
        trials = list(rows["trial"])
        case = f"{stock} in {', '.join(map(str, trials))}"
        ends = ["pristine_abundance_low", "pristine_abundance_high"]
        sizes = result.select(ends, stock=str(stock), trial=trials)["value"]
        if len(sizes):
            low, high = (float(f"{size:.2g}") for size in (sizes.min(), sizes.max()))
            case += f", where a pristine size of {low:,.0f} to {high:,.0f} whales fits them"
        cases.append(case)
    if not cases:
        return []
    return [
        f"The data do not determine the size of: {'; '.join(cases)}. The bootstrap's intervals "
        "for such a stock may be far too narrow."
    ]
