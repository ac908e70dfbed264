"""A minke whale trial as a multi-stock problem, with its tied stocks and its sex ratios (section G).

    L1 = ½ Σ ln²(P/P̂)/CV²     L2 = ½ Σ (λ̂1 - λ1)²/σ1²     L3 = ½ Σ (λ̂2 - λ2)²/σ2²

Catches are given by sex, so a hunt's factor ω on males cancels from the dynamics (D.1 and D.2) and
moves its own λ̂2 alone. L3 is therefore 0 at any minimum: the search leaves it out, and
`fishery_fit` solves for each ω afterwards. Several γs and Ωs act only through products, or fit best
at zero, so the objective has long flat valleys.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from whaletrials.errors import InputError
from whaletrials.fitting.optimiser import Minimum
from whaletrials.fitting.search import Parameter, Parameters
from whaletrials.multistock.fits import Summary
from whaletrials.multistock.mixing import OTHER
from whaletrials.multistock.model import Hunt, Model, Values
from whaletrials.multistock.observations import Shares, Surveys, labelled
from whaletrials.multistock.past import Past, replay
from whaletrials.multistock.problem import Problem
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.population.life_history import ogive
from whaletrials.population.steps import FEMALE, MALE
from whaletrials.running.streams import stream
from whaletrials.studies.atlantic_minke.inputs import AREAS, STATUS_YEAR, Data
from whaletrials.studies.atlantic_minke.trials import ADULT_AGE, OLDEST, Trial

_ADULT_FEMALE = np.outer(np.arange(2) == FEMALE, np.arange(OLDEST + 1) >= ADULT_AGE)
_RATIO_BOUNDS = 0.02, 0.98
_MOST_DOUBLINGS = 7  # Of the stocks at the start of a search.


@dataclass(frozen=True, eq=False)
class MinkeModel(Model):
    """One stock's size may follow from the others'. The other matrix is the paper's high one."""

    e2_share: float | None = None
    size_ratio: float | None = None

    def sizes(self, values: Values, shares: Array) -> Array:
        sizes = np.array([values.get(f"K_{s}", np.zeros(shares.shape[-1])) for s in self.stocks])
        if self.e2_share:
            in_groups = (self.groups * self.structure)[..., 1:].sum(axis=(1, 2))
            in_en, tied = (
                in_groups @ shares[OTHER, :, :, AREAS.index("EN")],
                self.stocks.index("E-2"),
            )
            odds = self.e2_share / (1 - self.e2_share)
            sizes[tied] = odds * (sizes * in_en).sum(axis=0) / in_en[tied]
        elif self.size_ratio:
            sizes[1] = self.size_ratio * sizes[0]
        return sizes


def model_of(trial: Trial, data: Data) -> MinkeModel:
    """A search starts with every γ and Ω at 1, and equal stocks of the whales seen and half those caught."""
    seen = data.fitted_surveys.groupby("area")["estimate"].mean().sum()
    size = Parameter((seen + data.catches.sum() / 2) / len(trial.stocks), 10, 1e7)
    tied = "E-2" if trial.e2_share else trial.stocks[1] if trial.size_ratio else None
    found = {f"K_{stock}": size for stock in trial.stocks if stock != tied}
    factor = Parameter(1.0, 1 / trial.mixing_bound, trial.mixing_bound)
    shapes, curves = np.unique(data.hunts[["a50", "delta"]], axis=0, return_inverse=True)
    hunts = zip(data.hunts.index, data.hunts["area"].map(AREAS.index), curves.ravel(), strict=True)
    return MinkeModel(
        *(trial.stocks, AREAS, data.years, trial.productivity, trial.productivity.density_on),
        *(Parameters(found | dict.fromkeys(trial.mixing.parameters, factor)), trial.mixing),
        groups=np.array([_ADULT_FEMALE, ~_ADULT_FEMALE], float),
        hunts=tuple(Hunt(name, area, int(curve)) for name, area, curve in hunts),
        curves=tuple(ogive(OLDEST, *shape) for shape in shapes),
        catches=data.catches,
        other_chance=0.5,
        mixing_sd=trial.mixing_sd,
        e2_share=trial.e2_share,
        size_ratio=trial.size_ratio,
    )


def female_shares(past: Past, hunts: Array) -> Array:
    """[area, lane]: the pristine share of females under the selectivity of a hunt of each area (G.4)."""
    model = past.model
    whales = past.pristine(np.array([model.curves[model.hunts[hunt].curve] for hunt in hunts]))
    return whales[:, FEMALE] / (whales[:, FEMALE] + whales[:, MALE])


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyRatios(Shares):
    """λ1 of each sub-area, before whaling. A trial may fit one more tightly than its error."""

    hunts: Array
    stated_se: Array

    def watch(self, past: Past) -> None:
        pass

    def predict(self, past: Past) -> Array:
        return female_shares(past, self.hunts)

    def redrawn(self, random: np.random.Generator, fitted: Array) -> "SurveyRatios":
        return replace(Shares.redrawn(replace(self, se=self.stated_se), random, fitted), se=self.se)

    def residuals(self, past: Past) -> pd.DataFrame:
        table = super().residuals(past)
        return table.assign(series="sex ratios of the surveys", year=np.nan, sd=self.stated_se)


class MinkeProblem(Problem):
    """L1 + L2, plus 5 for each whale of the catch that is not taken."""

    prefix, scale = "minke", 0.5
    tolerance, longest_step = 3e-3, 2.0
    polish_every_fit = True

    def __init__(self, trial: Trial, data: Data) -> None:
        table, ratios = data.fitted_surveys, data.sex_ratios
        cells = table["year"] - data.years.start, table["area"].map(AREAS.index)
        surveys = Surveys.of(*cells, table["estimate"], table["cv"])
        shares, se = (
            ratios.loc[ratios["kind"] == "survey", ["proportion_female", "se"]].to_numpy().T
        )
        self.ratios = SurveyRatios(
            name="sex_ratios", process="survey ratios", bounds=_RATIO_BOUNDS,
            time=np.zeros(len(AREAS), int), area=np.arange(len(AREAS)), shares=shares, stated_se=se,
            se=se / np.sqrt(np.where(np.array(AREAS) == "EN", max(trial.en_weight, 1e-12), 1.0)),
            hunts=data.hunt_of(AREAS, earliest=True),
        )  # fmt: skip
        super().__init__(model_of(trial, data), [surveys, self.ratios], trial.random_past)
        first, last = self._ratio_years = trial.sex_ratio_years
        period = (ratios["first_year"] == first) & (ratios["last_year"] == last)
        self.fisheries = ratios[(ratios["kind"] == "fishery") & period]
        if self.fisheries.empty:
            raise InputError(
                f"{ratios.attrs['source']} has no fishery sex ratio for {first}–{last}, "
                f"which trial {trial.name} asks for."
            )

    def starts(self, found: list[Minimum]) -> Iterator[Array]:
        """The usual starts, each with stocks that are large enough to supply the catches."""
        for start in super().starts(found):
            yield self._supplying_catches(start)

    def _supplying_catches(self, start: Array) -> Array:
        """Double every stock until each past catch can be taken, under either mixing matrix.

        Where the catches cannot be taken, the penalty runs to millions. The rounding error in its
        slope then steers the search, so that different processors reach different minima.
        """
        doublings = np.arange(_MOST_DOUBLINGS + 1)
        points = start[:, None] + np.log(2) * np.outer(self.is_size, doublings)
        points = np.minimum(points, self.upper[:, None])
        shortfalls = self.shortfalls()
        enough = np.ones(len(doublings), bool)
        for other_share in (0.0, 1.0):
            mixing = np.full((len(self.data.other_share), len(doublings)), other_share)
            exploitation = shortfalls.measure(replay(self.model, points, mixing))
            enough &= (exploitation[:, : len(doublings)] < 1).all(axis=0)
        fewest = min(doublings[enough], default=_MOST_DOUBLINGS)
        return points[:, fewest]

    def _targets(self, kind: str, seed: int, replicates: Sequence[int | None]) -> Array:
        """[ratio, lane]: the survey or fishery ratios that each fit aims at (G.1)."""
        shares, se = self.ratios.shares, self.ratios.stated_se
        if kind == "fishery":
            shares, se = self.fisheries[["proportion_female", "se"]].to_numpy().T
        normal = [
            0 * se
            if each is None
            else stream(seed, f"minke {kind} ratios", each).standard_normal(len(se))
            for each in replicates
        ]
        return padded(np.clip(shares + se * np.array(normal), *_RATIO_BOUNDS).T)

    def fishery_fit(self, past: Past, targets: Array) -> tuple[Array, Array]:
        """The ω that meets targets[fishery, lane], and the λ̂2 that it gives (G.7 and G.8)."""
        (first, last), model = self._ratio_years, self.model
        years = np.isin(model.years, range(first, last + 1))
        years = years if years.any() else np.arange(len(years)) == len(years) - 1
        hunts = self.fisheries["hunt"].map([hunt.name for hunt in model.hunts].index).to_numpy()
        available = np.maximum(past.record.available[years][:, hunts], 1e-30)
        weights = model.catches[years][:, hunts].sum(axis=2)[..., None] + 1e-30
        odds = available[:, :, MALE] / available[:, :, FEMALE]
        low, high = np.full(targets.shape, -80.0), np.full(targets.shape, 80.0)
        for _ in range(60):  # λ̂2 falls as ω rises.
            middle = (low + high) / 2
            fitted = (weights / (1 + np.exp(middle) * odds)).sum(axis=0) / weights.sum(axis=0)
            low, high = np.where(fitted > targets, [middle, high], [low, middle])
        return np.exp(middle), fitted

    def _by_area(self, values: Array) -> Array:
        found = np.full((len(AREAS), *values.shape[1:]), np.nan)
        found[self.fisheries["area"].map(AREAS.index).to_numpy()] = values
        return found

    def female_share(self, past: Past, seed: int, replicates: Sequence[int | None]) -> Array:
        """A hunt with no fishery sex ratio takes the sexes as its selectivity finds them."""
        fitted = self._by_area(
            self.fishery_fit(past, self._targets("fishery", seed, replicates))[1]
        )
        return np.where(np.isnan(fitted), female_shares(past, past.present_hunts), fitted)

    def describe(self, summary: Summary) -> None:
        past, fits = summary.past, (summary.seed, summary.replicates)
        mature, whales = past.record.mature_females, past.stock_abundance()
        summary.status_time = now = STATUS_YEAR - self.model.years.start
        summary.statistic(f"total_abundance_{STATUS_YEAR}", whales[now].sum(axis=0))
        for i, stock in enumerate(self.model.stocks):
            summary.statistic(f"abundance_{STATUS_YEAR}", whales[now, i], stock=stock)
            summary.statistic(
                f"depletion_{STATUS_YEAR}", mature[now, i] / mature[0, i], stock=stock
            )
        targets = self._targets("fishery", *fits)
        factors, fitted = map(self._by_area, self.fishery_fit(past, targets))
        summary.variable(
            "male_factor", "area", factors, "Selectivity of males over that of females"
        )
        for kind, ours, theirs, se in [
            (
                "survey",
                self.ratios.predict(past),
                self._targets("survey", *fits),
                self.ratios.stated_se,
            ),
            (
                "fishery",
                fitted,
                self._by_area(targets),
                self._by_area(self.fisheries["se"].to_numpy()),
            ),
        ]:
            name = f"{kind}_sex_ratio"
            summary.variable(name, "area", ours, f"Share of females in the {kind}")
            summary.variable(
                f"{name}_target", "area", theirs, f"Target share of females in the {kind}"
            )
            summary.data[f"{name}_se"] = labelled("area", se, "Standard error of the target")
            for area in np.flatnonzero(np.isfinite(se)):
                summary.statistic(name, ours[area], area=AREAS[area])
