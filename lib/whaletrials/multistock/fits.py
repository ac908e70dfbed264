"""What the fits of some trials imply: statistics, arrays to plot, and the check of fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.fitting.diagnostics import at_bounds, log_errors, with_fit_check
from whaletrials.fitting.search import Fit
from whaletrials.multistock.marks import Marks
from whaletrials.multistock.observations import labelled
from whaletrials.multistock.past import replay
from whaletrials.multistock.problem import Likelihood, Problem, Shortfalls
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH, in_lanes
from whaletrials.results.joining import by_trial
from whaletrials.results.result import Result
from whaletrials.trials.statistics import BANDS, Rows, percentiles, row, summarise

_MOST_MINIMA = 6
_VAGUE = 1.0  # A standard error of a logarithm: the 95% interval spans a factor of 50.


class Summary:
    """One trial's fits. Along a last axis the best fit comes first, and then the bootstrap."""

    def __init__(self, name: str, problem: Problem, fit: Fit, seed: int) -> None:
        self.name, self.problem, self.fit, self.seed = name, problem, fit, seed
        self.replicates = [None, *range(fit.points.shape[1] - 1)]
        self.past, model = problem.replay(fit.points, seed, self.replicates), problem.model
        self.minima = {name: own[..., :_MOST_MINIMA] for name, own in fit.minima.items()}
        self.rows: Rows = []
        labels = {
            "year": np.arange(model.years.start, model.years.stop + 1),
            "parameter": model.parameters.names,
            "area": list(model.areas),
            "source": ["observed", "predicted"],
            "percentile": list(BANDS),
            "minimum": 1 + np.arange(len(self.minima["objective"])),
            **{dim: list(model.stocks) for dim in ("stock", "to_stock")},
        }
        self.data, self.status_time = xr.Dataset(coords=labels), -1
        problem.describe(self)
        self._add_status()
        self._add_structure()
        self._add_search()
        self._add_observations()

    def statistic(self, name: str, values: Array, **keys: Any) -> None:
        """The best fit's value of values[lane], and percentiles of the bootstrap."""
        values, keys = values[: len(self.replicates)], {"trial": self.name, **keys}
        self.rows += [row(name, values[0], **keys)]
        self.rows += summarise(name, values[1:], **keys) if len(values) > 1 else []

    def variable(self, name: str, dims: str, values: Array, long_name: str) -> None:
        """The best fit's array of values[..., lane], and the `_band` of the bootstrap."""
        self.data[name] = labelled(dims, values[..., 0], long_name)
        if self.fit.bootstrap:
            band = percentiles(values[..., 1 : len(self.replicates)]).astype(np.float32)
            self.data[f"{name}_band"] = labelled(f"{dims} percentile", band, long_name)

    def _add_status(self) -> None:
        mature, whales = self.past.record.mature_females, self.past.stock_abundance()
        self.variable("abundance", "year area", self.past.abundance(), "Whales aged 1+")
        self.variable("stock_abundance", "year stock", whales, "Whales aged 1+")
        self.variable("mature_females", "year stock", mature, "Mature females")
        status = {
            "carrying_capacity": mature[0],
            "pristine_abundance": whales[0],
            "status_abundance": whales[-1],
            "status_depletion": mature[-1] / mature[0],
        }
        for place, stock in enumerate(self.problem.model.stocks):
            for name, values in status.items():
                self.statistic(name, values[place], stock=stock)

    def _add_structure(self) -> None:
        past, model = self.past, self.problem.model
        in_groups = (model.groups * model.structure)[..., 1:].sum(axis=(1, 2))
        shares = np.einsum("g,sgal->sal", in_groups, past.mean_shares())
        self.variable("mixing", "stock area", shares, "Share of the pristine stock aged 1+")
        moves = np.zeros((len(model.stocks),) * 2)
        moves[tuple(past.state.links.T)] = past.state.dispersal[:, 0]
        self.data["dispersal"] = labelled("stock to_stock", moves, "Share that moves each year")
        shortfalls = Shortfalls(model)
        rates = shortfalls.measure(past)[:, : len(self.replicates)]
        highest = np.zeros(len(model.areas))
        np.maximum.at(highest, shortfalls.areas, np.minimum(rates[:, 0], 1))
        self.data["highest_exploitation"] = labelled("area", highest, "Highest exploitation rate")
        short = (shortfalls.catches * np.maximum(1 - 1 / rates, 0)).sum(axis=0)
        self.rows.append(row("catch_not_taken", short[0], trial=self.name))
        self.rows.append(row("fits_short_of_catch", np.sum(short > 1), trial=self.name))

    def _add_search(self) -> None:
        minima, bootstrap, model = self.minima, self.fit.bootstrap, self.problem.model
        converged = np.append(minima["converged"][0], bootstrap["converged"] if bootstrap else [])
        counts = {
            "converged": converged[0],
            "starts_at_minimum": minima["starts"][0],
            "fits_not_converged": np.sum(converged == 0),
        }
        ends = replay(model, minima["point"]).record.mature_females
        searches = [("minimum", "minimum", minima, ends)]
        if bootstrap:
            counts["replicates"] = len(converged) - 1
            counts["replicates_not_converged"] = np.sum(converged[1:] == 0)
            self.data.coords["replicate"] = np.arange(1, len(converged))
            mature = self.past.record.mature_females[..., 1:]
            searches.append(("bootstrap", "replicate", bootstrap, mature))
        for kind, dim, fits, mature in searches:
            depletion = (mature[self.status_time] / mature[0])[:, : len(fits["objective"])]
            values = np.array(list(model.parameters.values(fits["point"]).values()))
            self.data[f"{kind}_objective"] = labelled(dim, fits["objective"], "Objective")
            self.data[f"{kind}_converged"] = labelled(dim, 1.0 * fits["converged"], "Converged")
            self.data[f"{kind}_depletion"] = labelled(
                f"stock {dim}", depletion, "Mature females / K"
            )
            self.data[f"{kind}_parameters"] = labelled(f"parameter {dim}", values, "Estimate")
        self.data["minimum_starts"] = labelled("minimum", 1.0 * minima["starts"], "Starts")
        self.rows += [row(name, count, trial=self.name) for name, count in counts.items()]
        later = bootstrap["objective"] if bootstrap else np.empty(0)
        self.statistic("objective", np.append(minima["objective"][0], later))

    def _add_observations(self) -> None:
        problem, best = self.problem, self.minima["point"][:, 0]
        observations = tuple(
            replace(each, every_cell=True) if isinstance(each, Marks) else each
            for each in problem.data.observations
        )
        likelihood = Likelihood(problem, problem.data._replace(observations=observations), True)
        parts, total = likelihood.terms(best)
        parts["penalty"] = round(total.value - sum(parts.values()), 9)
        self.rows += [row(f"objective_{k}", v, trial=self.name) for k, v in parts.items()]
        likelihood.run(in_lanes(best, WIDTH))
        for each in observations:
            self.data.update(each.dataset(likelihood.past))
        residuals = pd.concat(each.residuals(likelihood.past) for each in likelihood.observations)
        self.residuals = residuals.assign(extra_sd=residuals.get("extra_sd", 0.0)).fillna(
            {"extra_sd": 0}
        )
        errors, values = log_errors(total.curvature / problem.scale), self.past.values
        held = at_bounds(best, problem.lower, problem.upper)
        self.parameters = pd.DataFrame(
            {
                "parameter": list(values),
                "estimate": [own[0] for own in values.values()],
                "log_error": np.where(errors < 10, errors, np.nan),
                "finding": np.select([held, errors > _VAGUE], ["at a bound", "not determined"], ""),
            }
        )


def conditioned(summaries: Sequence[Summary]) -> Result:
    """The result for some trials, with the check of fit and the table `parameters`."""
    names = [each.name for each in summaries]
    residuals, parameters = (
        pd.concat([getattr(each, name) for each in summaries], keys=names, names=["trial"])
        .reset_index("trial")
        .reset_index(drop=True)
        for name in ("residuals", "parameters")
    )
    rows = pd.DataFrame([row for each in summaries for row in each.rows])
    data = by_trial({each.name: each.data for each in summaries})
    headline = "converged misfit pristine_abundance status_abundance status_depletion"
    result = Result(rows, data.assign_attrs(plot="mature_females", headline=headline))
    doubts = parameters[parameters["finding"] != ""]
    notes = [
        f"{finding.capitalize()} in {trial}: {', '.join(own['parameter'])}."
        for (trial, finding), own in doubts.groupby(["trial", "finding"], sort=False)
    ]
    result = result.extended(warnings=_warnings(result, doubts), parameters=parameters)
    return with_fit_check(result, residuals, notes)


def _warnings(result: Result, doubts: pd.DataFrame) -> list[str]:
    said = []
    for statistic, what in [
        ("fits_not_converged", "did not converge"),
        ("fits_short_of_catch", "cannot supply the whole historical catch"),
    ]:
        if len(failed := result.select(statistic).query("value > 0")):
            counts = ", ".join(f"{each.value:.0f} in {each.trial}" for each in failed.itertuples())
            said.append(f"Fits that {what}, and are kept with the rest: {counts}.")
    sizes = doubts[doubts["parameter"].str.startswith("K_")].groupby("parameter", sort=False)
    stocks = "; ".join(f"{str(k)[2:]} in {', '.join(own['trial'])}" for k, own in sizes)
    return [*said, f"The data do not determine the size of: {stocks}."] if stocks else said
