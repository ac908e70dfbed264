"""What a fitted case says: its quantities of interest, its fit to each datum, its trajectories."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.running.store import Arrays
from whaletrials.studies.gray.rangewide import dynamics
from whaletrials.studies.gray.rangewide.fit import SAME
from whaletrials.studies.gray.rangewide.inputs import (
    AREAS,
    FIRST_YEAR,
    JAPAN,
    REFERENCE_YEAR,
    SURVEY_AREAS,
    Inputs,
)
from whaletrials.studies.gray.rangewide.likelihood import Likelihood, observations
from whaletrials.studies.gray.rangewide.model import Model, Run
from whaletrials.trials.statistics import Rows, percentiles, row, summarise

_NOW = REFERENCE_YEAR - FIRST_YEAR
_LANES_AT_ONCE = 64


def quantities(model: Model, points: Array, abundance: Array) -> dict[tuple[str, str], Array]:
    """Values [lane] by statistic and stock, given points and their abundance[year, stock, lane]."""
    values = np.exp(points)
    capacity = values[model.blocks["carrying_capacity"]]
    by_stock = {
        "abundance_2012": abundance[_NOW],
        "increase_2012": abundance[_NOW] / np.maximum(abundance[_NOW - 1], 1e-300),
        "carrying_capacity": capacity,
        "depletion_1930": abundance[0] / capacity,
        "depletion_2012": abundance[_NOW] / capacity,
        "final_abundance": abundance[-1],
        "final_depletion": abundance[-1] / capacity,
        "resilience": values[model.blocks["resilience"]],
    }
    found = {
        (name, stock): lanes
        for name, table in by_stock.items()
        for stock, lanes in zip(model.stocks, table, strict=False)
    }
    shared = slice(model.blocks["die_off_survival"].start, None)
    return found | {(n, ""): v for n, v in zip(model.names[shared], values[shared], strict=True)}


@dataclass(frozen=True, eq=False)
class Fitted:
    """A case at the best minimum found."""

    inputs: Inputs
    likelihood: Likelihood
    search: Arrays  # From `fit.fit`.

    @property
    def model(self) -> Model:
        """The case's model."""
        return self.likelihood.model

    @cached_property
    def run(self) -> Run:
        """The fit and its projection, in every lane."""
        return self.model.run(padded(self.search["point"][:, None]), project=True)

    def series(self, quantity: int, stock: str) -> pd.Series:
        """One of the quantities that `dynamics` records, by year."""
        values = self.run.record[:, quantity, self.model.stocks.index(stock), 0]
        return pd.Series(values, self.model.years)

    @cached_property
    def values(self) -> dict[tuple[str, str], float]:
        """Each of `quantities`."""
        abundance = self.run.record[:, dynamics.ABUNDANCE, :, :1]
        found = quantities(self.model, self.search["point"][:, None], abundance)
        return {key: float(lanes[0]) for key, lanes in found.items()}

    @cached_property
    def data(self) -> pd.DataFrame:
        """Each datum with the model's value, its residual and its part of the objective."""
        likelihood = self.likelihood
        expected = likelihood.expected(self.run)[:, 0]
        variance, residual = likelihood.total_variance(expected), likelihood.observed - expected
        return observations(self.inputs, self.model).assign(
            fitted=np.where(likelihood.logged, np.exp(expected), expected),
            residual=residual,
            added_cv=np.sqrt(np.expm1(variance - likelihood.variance)),
            objective=(residual**2 / variance + np.log(variance / likelihood.variance)) / 2,
        )

    @property
    def residuals(self) -> pd.DataFrame:
        """For the check of fit. Bycatch and immigration are targets, and not data with errors."""
        rows = self.data[self.data["kind"].isin(["survey", "proportion"])]
        kinds = rows["kind"].map({"survey": "the surveys of ", "proportion": "the shares in "})
        return rows[["year", "residual"]].assign(
            case=self.model.case.name,
            series=kinds + rows["area"].map(AREAS),
            sd=rows["se"],
            extra_sd=np.sqrt(np.log1p(rows["added_cv"] ** 2)),
        )

    def of_kind(self, kind: str, area: str | None = None) -> pd.DataFrame:
        """The rows of `data` of one kind, in one area or all."""
        rows = self.data[self.data["kind"] == kind]
        return rows if area is None else rows[rows["area"] == area]

    def ground_depletion(self, stock: str) -> float:
        """N/K in 2012 of the grounds that a stock feeds on, whichever stocks share them."""
        place, exposure = self.model.stocks.index(stock), self.run.exposure[..., 0]
        there = exposure[:, self.model.grounds[place]]
        capacity = [self.values["carrying_capacity", each] for each in self.model.stocks]
        depletion = self.run.record[_NOW, dynamics.ABUNDANCE, :, 0] @ there / (capacity @ there)
        return float(np.average(depletion, weights=there[place]))

    @property
    def other_minima(self) -> int:
        """The starts that converged to a higher minimum."""
        higher = self.search["start_objectives"] > self.search["objective"] + SAME
        return int((higher & self.search["start_converged"]).sum())

    def _left_out(self) -> tuple[float, float]:
        """The catches, and yearly bycatch, in areas where the hypothesis has no whales."""
        empty = np.array(list(AREAS))[~self.run.exposure[..., 0].any(axis=0)]
        catches, bycatch = self.inputs.catches, self.inputs.bycatch
        return (
            catches.loc[catches["area"].isin(empty), "catch"].sum(),
            bycatch[bycatch.index.isin(empty)].sum(),
        )

    def rows(self) -> Rows:
        """The statistics of the case."""
        search, model = self.search, self.model
        unmet = self.run.record[:, dynamics.UNMET, 0, 0]
        japan = self.of_kind("proportion", JAPAN)["objective"].sum()
        values = {
            "objective": search["objective"],
            "converged": search["converged"],
            "illustration": self.inputs.is_illustration(model.case),
            "starts_at_best": (search["start_objectives"] <= search["objective"] + SAME).sum(),
            "starts_at_other_minima": self.other_minima,
            "starts_unconverged": (~search["start_converged"]).sum(),
            "mean_immigration": self.of_kind("immigration")["fitted"].item(),
            "unmet_catch": round(unmet[: model.fitted_years].sum(), 4) + 0.0,
            "unmet_future_catch": round(unmet[model.fitted_years :].sum(), 4) + 0.0,
            **dict(zip(("catch_left_out", "bycatch_left_out"), self._left_out(), strict=True)),
            "objective_japan": japan,
            "objective_other_proportions": self.of_kind("proportion")["objective"].sum() - japan,
            "objective_bycatch": self.of_kind("bycatch")["objective"].sum(),
            "objective_immigration": self.of_kind("immigration")["objective"].sum(),
        }
        for area in SURVEY_AREAS:
            surveys, name = self.of_kind("survey", area), AREAS[area].lower()
            values[f"objective_{name}"] = surveys["objective"].sum()
            values[f"added_cv_{name}"] = surveys["added_cv"].iloc[0]
        found = {(name, ""): value for name, value in values.items()} | self.values
        at_bound = (np.abs(model.bounds - search["point"]) < 1e-3).any(axis=0)
        for place, stock in enumerate(model.stocks):
            found["mature_females_2012", stock] = self.series(dynamics.MATURE_FEMALES, stock)[
                REFERENCE_YEAR
            ]
            found["ground_depletion_2012", stock] = self.ground_depletion(stock)
            for kind in ("carrying_capacity", "depletion_1930"):
                found[f"{kind}_at_bound", stock] = at_bound[model.blocks[kind]][place]
        return [row(n, v, case=model.case.name, stock=stock) for (n, stock), v in found.items()]

    def trajectories(self) -> xr.Dataset:
        """By year, to the end of the projection."""
        record, model = self.run.record[..., 0], self.model
        whales, dims = record[:, dynamics.ABUNDANCE], ("year", "stock")
        seen = self.run.exposure[:, [list(AREAS).index(area) for area in SURVEY_AREAS], 0]
        bycatch = record[:, dynamics.YOUNG] * self.run.catchability[..., 0].sum(axis=1)
        immigrants = record[:, dynamics.IMMIGRANTS, dynamics.PCFG]
        variables = {
            "abundance": (dims, whales, "Whales aged 1+"),
            "mature_females": (dims, record[:, dynamics.MATURE_FEMALES], "Mature females"),
            "bycatch": (dims, bycatch, "Bycatch, whales a year"),
            "immigrants": ("year", immigrants, "Immigrants from North to PCFG"),
            "surveyed": (("year", "area"), whales @ seen, "Whales aged 1+ that a survey counts"),
        }
        return xr.Dataset(
            {
                name: (d, values, {"long_name": text})
                for name, (d, values, text) in variables.items()
            },
            {"year": model.years, "stock": list(model.stocks), "area": SURVEY_AREAS},
        )


def summarise_refits(fitted: Fitted, refits: Arrays) -> tuple[Rows, xr.DataArray]:
    """Percentiles of each quantity over the refits, and of mature females by year."""
    model, points = fitted.model, refits["point"]
    count, kept = points.shape[1], [dynamics.ABUNDANCE, dynamics.MATURE_FEMALES]
    runs = [
        model.run(padded(points[:, start : start + _LANES_AT_ONCE]), project=True).record[:, kept]
        for start in range(0, count, _LANES_AT_ONCE)
    ]
    abundance, females = np.concatenate(runs, axis=-1)[..., :count].swapaxes(0, 1)
    rows = [row("refits_unconverged", (~refits["converged"]).sum(), case=model.case.name)]
    for (name, stock), values in quantities(model, points, abundance).items():
        rows += summarise(f"refit_{name}", values, case=model.case.name, stock=stock)
    labels = {"year": model.years, "stock": list(model.stocks), "percentile": [5, 50, 95]}
    details = {"long_name": "Mature females, over refits to simulated data"}
    return rows, xr.DataArray(percentiles(females), labels, list(labels), attrs=details)
