"""What a fitted case says: its quantities of interest, its fit to each datum, its trajectories."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.running.store import Arrays
from whaletrials.studies.gray.rangewide.areas import AREA_INDEX, AREAS, JAPAN, SURVEY_AREAS
from whaletrials.studies.gray.rangewide.dynamics import (
    ABUNDANCE,
    ALL_STOCKS,
    IMMIGRANTS,
    MATURE_FEMALES,
    PCFG,
    UNMET,
    YOUNG,
)
from whaletrials.studies.gray.rangewide.fit import SAME
from whaletrials.studies.gray.rangewide.inputs import FIRST_YEAR, REFERENCE_YEAR, Inputs
from whaletrials.studies.gray.rangewide.likelihood import Likelihood, observations
from whaletrials.studies.gray.rangewide.model import Model, Run
from whaletrials.trials.statistics import BANDS, Rows, percentiles, row, summarise

NO_STOCK = ""  # The stock of a statistic that is of the whole case.
_NOW = REFERENCE_YEAR - FIRST_YEAR
_LANES_AT_ONCE = 64
_AT_BOUND_WITHIN = 1e-3  # In the logarithm of a parameter.
_UNMET_DECIMALS = 4  # Anything smaller is rounding error.


class Search(NamedTuple):
    """How the fit of a case went, from `fit.fit`.

    Attributes:
        point: [parameter], the logarithms of the best parameters.
        objective: the negative log-likelihood there.
        converged: whether the search that found them converged.
        start_objectives: [start], the objective where each search ended.
        start_converged: [start], whether each converged.
    """

    point: Array
    objective: Array
    converged: Array
    start_objectives: Array
    start_converged: Array


def quantities(model: Model, points: Array, abundance: Array) -> dict[tuple[str, str], Array]:
    """The values [lane] of the quantities of interest, by statistic and stock.

    Args:
        model: the case's model.
        points: [parameter, lane], the logarithms of its parameters.
        abundance: [year, stock, lane], the whales aged 1+ that they give, to the projection's end.
    """
    parameters = np.exp(points)
    capacity = parameters[model.blocks["carrying_capacity"]]
    of_stocks = {
        "abundance_2012": abundance[_NOW],
        "increase_2012": abundance[_NOW] / np.maximum(abundance[_NOW - 1], 1e-300),
        "carrying_capacity": capacity,
        "depletion_1930": abundance[0] / capacity,
        "depletion_2012": abundance[_NOW] / capacity,
        "final_abundance": abundance[-1],
        "final_depletion": abundance[-1] / capacity,
    }
    if model.case.growth == "estimated":
        of_stocks["resilience"] = parameters[model.blocks["resilience"]]

    values = {}
    for statistic, by_stock in of_stocks.items():
        for stock, lanes in zip(model.stocks, by_stock, strict=True):
            values[statistic, stock] = lanes
    # The parameters that no one stock owns come last.
    shared = slice(model.blocks["die_off_survival"].start, None)
    for name, lanes in zip(model.names[shared], parameters[shared], strict=True):
        values[name, NO_STOCK] = lanes
    return values


@dataclass(frozen=True, eq=False)
class Fitted:
    """A case at the best minimum found.

    Attributes:
        inputs: the tables.
        likelihood: the case's model and data.
        search: the best parameters, and how they were found.
    """

    inputs: Inputs
    likelihood: Likelihood
    search: Search

    @property
    def model(self) -> Model:
        """The case's model."""
        return self.likelihood.model

    @cached_property
    def run(self) -> Run:
        """The fit and its projection. Every lane holds the same."""
        return self.model.run_at(self.search.point, project=True)

    def series(self, quantity: int, stock: str) -> pd.Series:
        """A `quantity` that `dynamics` records, such as `ABUNDANCE`, for one `stock`, by year."""
        values = self.run.record[:, quantity, self.model.stocks.index(stock), 0]
        return pd.Series(values, self.model.years)

    @cached_property
    def values(self) -> dict[tuple[str, str], float]:
        """Each of `quantities`, by statistic and stock."""
        abundance = self.run.record[:, ABUNDANCE, :, :1]
        in_one_lane = quantities(self.model, self.search.point[:, None], abundance)
        return {key: float(lanes[0]) for key, lanes in in_one_lane.items()}

    @cached_property
    def data(self) -> pd.DataFrame:
        """Each datum with the model's value, its residual and its part of the objective."""
        likelihood = self.likelihood
        expected = likelihood.expected(self.run)[:, 0]
        variance = likelihood.total_variance(expected)
        residual = likelihood.observed - expected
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
            kind=rows["kind"].replace("proportion", "share"),
            sd=rows["se"],
            extra_sd=np.sqrt(np.log1p(rows["added_cv"] ** 2)),
        )

    def of_kind(self, kind: str, area: str | None = None) -> pd.DataFrame:
        """The rows of `data` of one `kind`, such as "survey", in one `area` or in all."""
        rows = self.data[self.data["kind"] == kind]
        return rows if area is None else rows[rows["area"] == area]

    def objective_of(self, kind: str, area: str | None = None) -> float:
        """The part of the objective that comes from some of the data. See `Fitted.of_kind`."""
        return self.of_kind(kind, area)["objective"].sum()

    def ground_depletion(self, stock: str) -> float:
        """N/K in 2012 of the grounds that a `stock` feeds on, whichever stocks share them."""
        index = self.model.stocks.index(stock)
        exposure = self.run.exposure[..., 0][:, self.model.grounds[index]]  # [stock, ground]
        capacity = [self.values["carrying_capacity", name] for name in self.model.stocks]
        whales = self.run.record[_NOW, ABUNDANCE, :, 0]
        depletion = whales @ exposure / (capacity @ exposure)
        return float(np.average(depletion, weights=exposure[index]))

    @property
    def starts_at_best(self) -> int:
        """The number of starts that reached the best minimum."""
        return int((self.search.start_objectives <= self.search.objective + SAME).sum())

    @property
    def other_minima(self) -> int:
        """The number of starts that converged to a higher minimum."""
        ended_higher = self.search.start_objectives > self.search.objective + SAME
        return int((ended_higher & self.search.start_converged).sum())

    @property
    def unmet_catch(self) -> float:
        """The past removals that the stocks could not yield, in whales."""
        return self._unmet(slice(None, self.model.fitted_years))

    @property
    def unmet_future_catch(self) -> float:
        """The projected removals that the stocks could not yield, in whales."""
        return self._unmet(slice(self.model.fitted_years, None))

    def _unmet(self, years: slice) -> float:
        total = self.run.record[years, UNMET, ALL_STOCKS, 0].sum()
        return round(total, _UNMET_DECIMALS) + 0.0  # Adding zero turns -0.0 into 0.0.

    @property
    def catch_left_out(self) -> float:
        """The whales caught in areas where the hypothesis has none."""
        catches = self.inputs.catches
        return catches.loc[catches["area"].isin(self._empty_areas()), "catch"].sum()

    @property
    def bycatch_left_out(self) -> float:
        """The yearly bycatch in areas where the hypothesis has no whales."""
        bycatch = self.inputs.bycatch
        return bycatch[bycatch.index.isin(self._empty_areas())].sum()

    def _empty_areas(self) -> Array:
        is_inhabited = self.run.exposure[..., 0].any(axis=0)
        return np.array(list(AREAS))[~is_inhabited]

    def rows(self) -> Rows:
        """The statistics of the case."""
        values = {(name, NO_STOCK): value for name, value in self._statistics_of_case().items()}
        values.update(self.values)
        for stock in self.model.stocks:
            for name, value in self._statistics_of_stock(stock).items():
                values[name, stock] = value
        return [
            row(name, value, case=self.model.case.name, stock=stock)
            for (name, stock), value in values.items()
        ]

    def _statistics_of_case(self) -> dict[str, float]:
        objective_japan = self.objective_of("proportion", JAPAN)
        statistics = {
            "objective": float(self.search.objective),
            "converged": bool(self.search.converged),
            "illustration": self.inputs.is_illustration(self.model.case),
            "starts_at_best": self.starts_at_best,
            "starts_at_other_minima": self.other_minima,
            "starts_unconverged": (~self.search.start_converged).sum(),
            "mean_immigration": self.of_kind("immigration")["fitted"].item(),
            "unmet_catch": self.unmet_catch,
            "unmet_future_catch": self.unmet_future_catch,
            "catch_left_out": self.catch_left_out,
            "bycatch_left_out": self.bycatch_left_out,
            "objective_japan": objective_japan,
            "objective_other_proportions": self.objective_of("proportion") - objective_japan,
            "objective_bycatch": self.objective_of("bycatch"),
            "objective_immigration": self.objective_of("immigration"),
        }
        for area in SURVEY_AREAS:
            series = AREAS[area].lower()
            statistics[f"objective_{series}"] = self.objective_of("survey", area)
            statistics[f"added_cv_{series}"] = self.of_kind("survey", area)["added_cv"].iloc[0]
        return statistics

    def _statistics_of_stock(self, stock: str) -> dict[str, float]:
        model = self.model
        index = model.stocks.index(stock)
        at_bound = (np.abs(model.bounds - self.search.point) < _AT_BOUND_WITHIN).any(axis=0)
        return {
            "mature_females_2012": self.series(MATURE_FEMALES, stock)[REFERENCE_YEAR],
            "ground_depletion_2012": self.ground_depletion(stock),
            "carrying_capacity_at_bound": at_bound[model.blocks["carrying_capacity"]][index],
            "depletion_1930_at_bound": at_bound[model.blocks["depletion_1930"]][index],
        }

    def trajectories(self) -> xr.Dataset:
        """The whales, their bycatch and their immigration by year, to the end of the projection."""
        record = self.run.record[..., 0]
        whales = record[:, ABUNDANCE]
        survey_areas = [AREA_INDEX[area] for area in SURVEY_AREAS]
        surveyed = whales @ self.run.exposure[:, survey_areas, 0]
        bycatch = record[:, YOUNG] * self.run.catchability[..., 0].sum(axis=1)
        immigrants = record[:, IMMIGRANTS, PCFG]

        by_stock = ("year", "stock")
        by_area = ("year", "area")
        variables = {
            "abundance": (by_stock, whales, {"long_name": "Whales aged 1+"}),
            "mature_females": (
                by_stock,
                record[:, MATURE_FEMALES],
                {"long_name": "Mature females"},
            ),
            "bycatch": (by_stock, bycatch, {"long_name": "Bycatch, whales a year"}),
            "immigrants": ("year", immigrants, {"long_name": "Immigrants from North to PCFG"}),
            "surveyed": (by_area, surveyed, {"long_name": "Whales aged 1+ that a survey counts"}),
        }
        labels = {"year": self.model.years, "stock": list(self.model.stocks), "area": SURVEY_AREAS}
        return xr.Dataset(variables, labels)


def summarise_refits(fitted: Fitted, refits: Arrays) -> tuple[Rows, xr.DataArray]:
    """Percentiles of each quantity over the refits, and of mature females by year.

    Args:
        fitted: the case from which the data were simulated.
        refits: their `point` [parameter, replicate], and whether each `converged`.
    """
    model = fitted.model
    points = refits["point"]
    replicates = points.shape[1]
    batches = []
    for start in range(0, replicates, _LANES_AT_ONCE):
        run = model.run(padded(points[:, start : start + _LANES_AT_ONCE]), project=True)
        batches.append(run.record[:, [ABUNDANCE, MATURE_FEMALES]])
    without_padding = np.concatenate(batches, axis=-1)[..., :replicates]
    abundance, mature_females = without_padding.swapaxes(0, 1)

    rows = [row("refits_unconverged", (~refits["converged"]).sum(), case=model.case.name)]
    for (name, stock), values in quantities(model, points, abundance).items():
        rows += summarise(f"refit_{name}", values, case=model.case.name, stock=stock)
    bands = xr.DataArray(
        percentiles(mature_females),
        coords={"year": model.years, "stock": list(model.stocks), "percentile": list(BANDS)},
        dims=["year", "stock", "percentile"],
        attrs={"long_name": "Mature females, over refits to simulated data"},
    )
    return rows, bands
