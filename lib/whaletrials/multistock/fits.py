"""What the fits of some trials imply: statistics, arrays to plot, and the check of fit.

Each trial has a best fit, the other minima that the search found, and perhaps bootstrap fits. In an
array whose last axis is of lanes, the best fit comes first and then the bootstrap.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.fitting.diagnostics import with_fit_check
from whaletrials.fitting.search import Fit
from whaletrials.multistock import determined
from whaletrials.multistock.marks import Marks
from whaletrials.multistock.model import Model
from whaletrials.multistock.observations import Observations, labelled
from whaletrials.multistock.past import replay
from whaletrials.multistock.problem import Likelihood, Problem
from whaletrials.multistock.shortfalls import Shortfalls
from whaletrials.multistock.summary import Summary
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH, in_lanes
from whaletrials.results.joining import by_trial
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.trials.statistics import BANDS

_MOST_MINIMA = 6  # That are reported for a trial.
_PENALTY_DECIMALS = 9  # The penalty is found as a difference, so beyond these it is rounding error.
_HEADLINE = "converged misfit pristine_abundance status_abundance status_depletion"
# From a statistic that counts fits to what is wrong with them.
_FAILURES = {
    "fits_not_converged": "did not converge",
    "fits_short_of_catch": "cannot supply the whole historical catch",
}


class FittedTrial(NamedTuple):
    """All that is reported of one trial's fits.

    Attributes:
        summary: its statistics and arrays.
        residuals: those of the best fit, as the check of fit takes them.
        series: by the name of each kind of data, the series of each of its residuals.
        parameters: a row for each, with its `estimate`, the standard error of its logarithm
            (`log_error`), and a `finding` if it is at a bound or not determined.
    """

    summary: Summary
    residuals: pd.DataFrame
    series: dict[str, list[str]]
    parameters: pd.DataFrame


def fitted_trial(
    name: str, problem: Problem, fit: Fit, seed: int, intervals: determined.Intervals
) -> FittedTrial:
    """What one trial's fits imply.

    Args:
        name: of the trial.
        problem: its model and data.
        fit: the minima of the data, and any bootstrap fits.
        seed: that from which the bootstrap was drawn.
        intervals: of any sizes that have a profile.
    """
    replicates = [None, *range(fit.points.shape[1] - 1)]
    minima = {field: values[..., :_MOST_MINIMA] for field, values in fit.minima.items()}
    summary = Summary(
        name=name,
        past=problem.replay(fit.points, seed, replicates),
        seed=seed,
        replicates=replicates,
        data=_axes(problem.model, minima=len(minima["objective"])),
    )
    problem.describe(summary)
    _add_status(summary)
    _add_structure(summary)
    _add_exploitation(summary)
    _add_minima(summary, minima, fit.bootstrap)
    _add_convergence(summary, minima, fit.bootstrap)

    best = minima["point"][:, 0]
    data = problem.data._replace(observations=_in_full(problem.data.observations))
    likelihood = Likelihood(problem, data, every_year=True)
    terms, objective = likelihood.terms(best)
    _add_terms(summary, terms, total=objective.value)
    likelihood.run(in_lanes(best, WIDTH))
    for kind in data.observations:
        summary.data.update(kind.dataset(likelihood.past))
    residuals = {kind.name: kind.residuals(likelihood.past) for kind in likelihood.observations}
    parameters = determined.parameter_table(problem, best, objective.curvature, intervals)
    determined.add_sizes(summary, parameters, intervals)
    return FittedTrial(
        summary=summary,
        residuals=_in_one_table(list(residuals.values())),
        series={kind: list(table["series"]) for kind, table in residuals.items()},
        parameters=parameters,
    )


def _axes(model: Model, minima: int) -> xr.Dataset:
    """An empty dataset, with the labels of a trial's arrays."""
    labels = {
        "year": np.array(model.recorded_years),
        "parameter": model.parameters.names,
        "area": list(model.areas),
        "source": ["observed", "predicted"],
        "percentile": list(BANDS),
        "minimum": 1 + np.arange(minima),
        "stock": list(model.stocks),
        "to_stock": list(model.stocks),
    }
    return xr.Dataset(coords=labels)


def _add_status(summary: Summary) -> None:
    """The history of each stock and area, and each stock's size at its two ends."""
    past = summary.past
    mature_females = past.record.mature_females
    whales = past.stock_abundance()
    summary.variable("abundance", "year area", past.abundance(), "Whales aged 1+")
    summary.variable("stock_abundance", "year stock", whales, "Whales aged 1+")
    summary.variable("mature_females", "year stock", mature_females, "Mature females")
    status = {
        "carrying_capacity": mature_females[0],
        "pristine_abundance": whales[0],
        "status_abundance": whales[-1],
        "status_depletion": mature_females[-1] / mature_females[0],
    }
    for place, stock in enumerate(past.model.stocks):
        for name, values in status.items():
            summary.statistic(name, values[place], stock=stock)


def _add_structure(summary: Summary) -> None:
    """Where the whales of each stock go, and how many move to another stock in the best fit."""
    past = summary.past
    model = past.model
    share_in_group = (model.groups * model.structure)[..., 1:].sum(axis=(1, 2))
    # The letters are stock, group, area and lane.
    share_in_area = np.einsum("g,sgal->sal", share_in_group, past.mean_shares())
    summary.variable("mixing", "stock area", share_in_area, "Share of the pristine stock aged 1+")

    moves = np.zeros((len(model.stocks), len(model.stocks)))
    from_stock, to_stock = past.state.links.T
    moves[from_stock, to_stock] = past.state.dispersal[:, 0]
    summary.data["dispersal"] = labelled("stock to_stock", moves, "Share that moves each year")


def _add_exploitation(summary: Summary) -> None:
    """How hard each area was hunted, and any catch for which there were too few whales."""
    model = summary.past.model
    shortfalls = Shortfalls(model)
    rates = shortfalls.measure(summary.past)[:, : len(summary.replicates)]
    highest = np.zeros(len(model.areas))
    np.maximum.at(highest, shortfalls.areas, np.minimum(rates[:, 0], 1))
    summary.data["highest_exploitation"] = labelled("area", highest, "Highest exploitation rate")

    share_not_taken = np.maximum(1 - 1 / rates, 0)
    whales_not_taken = (shortfalls.catches * share_not_taken).sum(axis=0)
    summary.single_value("catch_not_taken", whales_not_taken[0])
    summary.single_value("fits_short_of_catch", np.sum(whales_not_taken > 1))


def _add_minima(summary: Summary, minima: Arrays, bootstrap: Arrays | None) -> None:
    """Where the searches ended: at each minimum of the data, and for each bootstrap replicate."""
    at_minima = replay(summary.past.model, minima["point"]).record.mature_females
    if bootstrap:
        summary.data.coords["replicate"] = 1 + np.arange(len(bootstrap["objective"]))
    _add_ends(summary, minima, at_minima, prefix="minimum", dim="minimum")
    if bootstrap:
        in_replicates = summary.past.record.mature_females[..., 1:]
        _add_ends(summary, bootstrap, in_replicates, prefix="bootstrap", dim="replicate")
    starts = minima["starts"].astype(float)
    summary.data["minimum_starts"] = labelled("minimum", starts, "Starts")


def _add_ends(summary: Summary, fits: Arrays, mature_females: Array, prefix: str, dim: str) -> None:
    """Arrays along the axis `dim`, of some fits and their `mature_females` [year, stock, lane]."""
    count = len(fits["objective"])
    converged = fits["converged"].astype(float)
    depletion = (mature_females[summary.status_time] / mature_females[0])[:, :count]
    by_name = summary.past.model.parameters.values(fits["point"])
    estimates = np.array(list(by_name.values()))
    data = summary.data
    data[f"{prefix}_objective"] = labelled(dim, fits["objective"], "Objective")
    data[f"{prefix}_converged"] = labelled(dim, converged, "Converged")
    data[f"{prefix}_depletion"] = labelled(f"stock {dim}", depletion, "Mature females / K")
    data[f"{prefix}_parameters"] = labelled(f"parameter {dim}", estimates, "Estimate")


def _add_convergence(summary: Summary, minima: Arrays, bootstrap: Arrays | None) -> None:
    """How many of the fits that are kept converged, and how low their objectives are."""
    converged = minima["converged"][:1]
    objectives = minima["objective"][:1]
    if bootstrap:
        converged = np.append(converged, bootstrap["converged"])
        objectives = np.append(objectives, bootstrap["objective"])
    summary.single_value("converged", converged[0])
    summary.single_value("starts_at_minimum", minima["starts"][0])
    summary.single_value("fits_not_converged", np.sum(converged == 0))
    if bootstrap:
        summary.single_value("replicates", len(converged) - 1)
        summary.single_value("replicates_not_converged", np.sum(converged[1:] == 0))
    summary.statistic("objective", objectives)


def _in_full(observations: Sequence[Observations]) -> tuple[Observations, ...]:
    """The same data, with a prediction for every release of marks. A fit needs only some of those."""
    return tuple(
        replace(kind, every_cell=True) if isinstance(kind, Marks) else kind for kind in observations
    )


def _add_terms(summary: Summary, terms: Mapping[str, float], total: float) -> None:
    """The part of the best fit's objective that is due to each kind of data. The rest is penalty."""
    for name, value in terms.items():
        summary.single_value(f"objective_{name}", value)
    penalty = round(total - sum(terms.values()), _PENALTY_DECIMALS)
    summary.single_value("objective_penalty", penalty)


def _in_one_table(by_kind: list[pd.DataFrame]) -> pd.DataFrame:
    """The residuals of every kind of data that is fitted. Only some kinds estimate an `extra_sd`."""
    residuals = pd.concat(by_kind)
    if "extra_sd" not in residuals:
        return residuals.assign(extra_sd=0.0)
    return residuals.fillna({"extra_sd": 0})


def conditioned(trials: Sequence[FittedTrial]) -> Result:
    """The result for some fitted `trials`, with the check of fit and the table `parameters`."""
    summaries = [trial.summary for trial in trials]
    names = [summary.name for summary in summaries]
    residuals = _stacked([trial.residuals for trial in trials], names)
    parameters = _stacked([trial.parameters for trial in trials], names)
    statistics = pd.DataFrame([row for summary in summaries for row in summary.rows])
    data = by_trial({summary.name: summary.data for summary in summaries})
    result = Result(statistics, data.assign_attrs(plot="mature_females", headline=_HEADLINE))

    doubtful = parameters[parameters["finding"] != ""]
    notes = []
    for (trial, finding), rows in doubtful.groupby(["trial", "finding"], sort=False):
        notes.append(f"{finding.capitalize()} in {trial}: {', '.join(rows['parameter'])}.")
    warnings = _failed_fits(result) + determined.undetermined_sizes(result)
    result = result.extended(warnings=warnings, parameters=parameters)
    return with_fit_check(result, residuals, notes)


def _stacked(tables: Sequence[pd.DataFrame], trials: list[str]) -> pd.DataFrame:
    """The tables of some trials as one, with a first column `trial`."""
    stacked = pd.concat(tables, keys=trials, names=["trial"])
    return stacked.reset_index("trial").reset_index(drop=True)


def _failed_fits(result: Result) -> list[str]:
    """A warning for each way in which any fits failed."""
    warnings = []
    for statistic, failure in _FAILURES.items():
        failed = result.select(statistic).query("value > 0")
        if len(failed):
            counts = ", ".join(f"{row.value:.0f} in {row.trial}" for row in failed.itertuples())
            warnings.append(f"Fits that {failure}, and are kept with the rest: {counts}.")
    return warnings
