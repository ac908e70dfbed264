"""What the fits of one trial imply: the stocks, and the fit to each kind of data."""

from typing import Any

import numpy as np
import xarray as xr

from whaletrials.numerics.kernel import Array
from whaletrials.running.store import Arrays
from whaletrials.studies.atlantic_minke.future import replay
from whaletrials.studies.atlantic_minke.likelihood import Overcatch, Problem, Targets
from whaletrials.studies.atlantic_minke.model import Past
from whaletrials.studies.atlantic_minke.specification import LIFE
from whaletrials.studies.atlantic_minke.tables import AREAS, STATUS_YEAR
from whaletrials.trials.statistics import BANDS, Rows, percentiles, row, summarise

_LONG_NAMES = {
    "abundance": ("year area", "Whales aged 1+"),
    "mature_females": ("year stock", "Mature females"),
    "survey_sex_ratio": ("area", "Share of females at the survey, pristine"),
    "survey_sex_ratio_target": ("area", "Target share of females at the survey"),
    "fishery_sex_ratio": ("area", "Share of females in the catch"),
    "fishery_sex_ratio_target": ("area", "Target share of females in the catch"),
    "male_factor": ("area", "Selectivity of males over that of females"),
    "estimate": ("parameter", "Fitted parameter"),
}


class Fitted:
    """A trial's best fit and its bootstrap fits. Along a last axis, the best fit comes first."""

    def __init__(self, problem: Problem, best: Arrays, bootstrap: Arrays | None, seed: int) -> None:
        self.problem, self.best, self.bootstrap = problem, best, bootstrap
        self.points = np.hstack([fits["point"] for fits in (best, bootstrap) if fits])
        self.replicates = self.points.shape[1] - 1
        drawn = [problem.observed, *(problem.draw(seed, each) for each in range(self.replicates))]
        past, targets = replay(problem, self.points, drawn)
        values = self._values(past, targets)
        self.values = {name: each[..., : len(drawn)] for name, each in values.items()}

    def _values(self, past: Past, targets: Targets) -> Arrays:
        problem, record = self.problem, past.record
        in_area = problem.fisheries["area"].map(AREAS.index).to_numpy()
        by_fishery = np.full((3, len(AREAS), targets.high.shape[-1]), np.nan)
        by_fishery[:, in_area] = (
            *problem.fishery_fit(past, targets.fishery_ratios),
            targets.fishery_ratios,
        )
        overcatch = Overcatch(problem.data)
        left = overcatch.catches * np.maximum(1 - 1 / overcatch.rates(record.available), 0)
        return {
            "abundance": past.abundance(),
            "mature_females": record.mothers,
            "one_plus": record.one_plus,
            "pristine_grounds": past.pristine(LIFE.maturity)[:, 0],
            "survey_sex_ratio": past.survey_sex_ratios(problem.survey_selectivity),
            "survey_sex_ratio_target": targets.survey_ratios,
            "male_factor": by_fishery[0],
            "fishery_sex_ratio": by_fishery[1],
            "fishery_sex_ratio_target": by_fishery[2],
            "catch_not_taken": left.sum(axis=0),
            "estimate": np.exp(self.points),
        }

    def _both(self, name: str, values: Array, **keys: Any) -> Rows:
        """The best fit's value under `name`, and the percentiles of the bootstrap."""
        keys["trial"] = self.problem.trial.name
        spread = summarise(name, values[1:], **keys) if self.replicates else []
        return [row(name, values[0], **keys), *spread]

    def statistics(self) -> Rows:
        """How the fits went, and each stock's and sub-area's values."""
        values, now = self.values, STATUS_YEAR - self.problem.data.years.start
        fits = [each for each in (self.best, self.bootstrap) if each]
        counts = {
            "converged": self.best["converged"][0],
            "starts_at_minimum": self.best["starts"][0],
            "fits_not_converged": sum(np.sum(~each["converged"]) for each in fits),
            "fits_short_of_catch": np.sum(values["catch_not_taken"] > 1),
        }
        rows = [row(name, count, trial=self.problem.trial.name) for name, count in counts.items()]
        rows += self._both("objective", np.hstack([each["objective"] for each in fits]))
        rows += self._both(f"total_abundance_{STATUS_YEAR}", values["one_plus"][now].sum(axis=0))
        for i, stock in enumerate(self.problem.model.stocks):
            mothers, whales = values["mature_females"][:, i], values["one_plus"][:, i]
            rows += self._both("carrying_capacity", mothers[0], stock=stock)
            rows += self._both("pristine_abundance", whales[0], stock=stock)
            rows += self._both(f"abundance_{STATUS_YEAR}", whales[now], stock=stock)
            rows += self._both(f"depletion_{STATUS_YEAR}", mothers[now] / mothers[0], stock=stock)
        for name in ("survey_sex_ratio", "fishery_sex_ratio"):
            for area, own in zip(AREAS, values[name], strict=True):
                rows += self._both(name, own, area=area) if np.isfinite(own[0]) else []
        return rows

    def dataset(self) -> xr.Dataset:
        """Each quantity at the best fit, with its `_band` over the bootstrap, and the surveys."""
        problem, years = self.problem, self.problem.data.years
        labels = {"year": np.arange(years.start, years.stop + 1), "area": list(AREAS)}
        labels |= {"stock": list(problem.model.stocks), "parameter": problem.model.names}
        data = xr.Dataset(coords=labels | {"percentile": list(BANDS)})
        for name, (dims, long_name) in _LONG_NAMES.items():
            values, attrs = self.values[name], {"long_name": long_name}
            data[name] = dims.split(), values[..., 0], attrs
            if self.replicates:
                data[f"{name}_band"] = (
                    [*dims.split(), "percentile"],
                    percentiles(values[..., 1:]),
                    attrs,
                )
        surveys = problem.surveys.set_index(["year", "area"])
        for name, long_name in [
            ("estimate", "Estimate of whales aged 1+"),
            ("cv", "CV of the estimate"),
        ]:
            table = surveys[name].unstack().reindex(index=labels["year"], columns=labels["area"])
            data[f"survey_{name}"] = ("year", "area"), table.to_numpy(), {"long_name": long_name}
        for kind, table in [("survey", problem.survey_ratios), ("fishery", problem.fisheries)]:
            errors = table.set_index("area")["se"].reindex(AREAS).to_numpy()
            data[f"{kind}_sex_ratio_se"] = (
                "area",
                errors,
                {"long_name": "Standard error of the target"},
            )
        if self.bootstrap:
            data.coords["replicate"] = np.arange(1, self.replicates + 1)
            for name, long_name in [
                ("objective", "Negative log-likelihood"),
                ("converged", "Converged"),
            ]:
                data[name] = (
                    "replicate",
                    self.bootstrap[name].astype(float),
                    {"long_name": long_name},
                )
        return data
