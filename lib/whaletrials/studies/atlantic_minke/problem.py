"""Fitting a minke whale trial to its surveys and sex ratios (IWC 2016, Annex D, Appendix 4, section G).

    L1 = ½ Σ ln²(P/P̂)/CV²     L2 = ½ Σ (λ̂1 - λ1)²/σ1²     L3 = ½ Σ (λ̂2 - λ2)²/σ2²

P is an abundance estimate, λ1 the share of females in a sub-area before whaling, and λ2 that in a
hunt's recent catch. A hat marks the model's value.

Catches are given by sex, so a hunt's factor ω on males cancels from the dynamics (D.1 and D.2) and
moves its own λ̂2 alone. L3 is therefore 0 at any minimum: the search leaves it out, and
`fishery_fit` solves for each ω afterwards. Several γs and Ωs act only through products, or fit best
at zero, so the objective has long flat valleys.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from whaletrials.errors import InputError
from whaletrials.fitting.optimiser import Minimum
from whaletrials.multistock.observations import Surveys, labelled
from whaletrials.multistock.past import Past, replay
from whaletrials.multistock.problem import Problem
from whaletrials.multistock.summary import Summary
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.running.streams import stream
from whaletrials.studies.atlantic_minke.inputs import AREAS, STATUS_YEAR, Data
from whaletrials.studies.atlantic_minke.model import model_of
from whaletrials.studies.atlantic_minke.sex_ratios import (
    RATIO_BOUNDS,
    female_shares,
    male_factors,
    survey_ratios,
)
from whaletrials.studies.atlantic_minke.trials import Trial

_MOST_DOUBLINGS = 7  # Of the stocks at the start of a search.


class MinkeProblem(Problem):
    """L1 + L2, plus 5 for each whale of the catch that is not taken.

    Args:
        trial: its stocks, their mixing, and the years of its fishery sex ratios.
        data: what it is fitted to.

    Attributes:
        ratios: the survey sex ratios.
        fisheries: the rows of the table of sex ratios that are for the catches of those years.
    """

    prefix = "minke"
    scale = 0.5
    tolerance = 3e-3
    longest_step = 2.0
    polish_every_fit = True

    def __init__(self, trial: Trial, data: Data) -> None:
        estimates = data.fitted_surveys
        surveys = Surveys.of(
            time=estimates["year"] - data.years.start,
            area=estimates["area"].map(AREAS.index),
            estimates=estimates["estimate"],
            cvs=estimates["cv"],
        )
        self.ratios = survey_ratios(data, trial.en_weight)
        super().__init__(
            model_of(trial, data), [surveys, self.ratios], random_past=trial.random_past
        )

        first, last = trial.sex_ratio_years
        self._ratio_years = range(first, last + 1)
        table = data.sex_ratios
        is_of_those_years = (table["first_year"] == first) & (table["last_year"] == last)
        self.fisheries = table[(table["kind"] == "fishery") & is_of_those_years]
        if self.fisheries.empty:
            raise InputError(
                f"{table.attrs['source']} has no fishery sex ratio for {first}–{last}, "
                f"which trial {trial.name} asks for."
            )

    def starts(self, found: list[Minimum]) -> Iterator[Array]:
        """See `Problem.starts`. Each is given stocks that are large enough to supply the catches."""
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
        """[ratio, lane]: the "survey" or "fishery" ratios that each fit aims at (G.1)."""
        if kind == "fishery":
            observed = self.fisheries["proportion_female"].to_numpy()
            se = self.fisheries["se"].to_numpy()
        else:
            observed = self.ratios.shares
            se = self.ratios.stated_se
        normal = np.zeros((len(replicates), len(se)))  # The best fit aims at the data themselves.
        for lane, replicate in enumerate(replicates):
            if replicate is not None:
                random = stream(seed, f"minke {kind} ratios", replicate)
                normal[lane] = random.standard_normal(len(se))
        targets = np.clip(observed + se * normal, *RATIO_BOUNDS)
        return padded(targets.T)

    def fishery_fit(self, past: Past, targets: Array) -> tuple[Array, Array]:
        """The ω that meets `targets` [fishery, lane] in this `past`, and the λ̂2 that it gives."""
        hunt_names = [hunt.name for hunt in self.model.hunts]
        hunts = self.fisheries["hunt"].map(hunt_names.index).to_numpy()
        return male_factors(past, hunts=hunts, years=self._ratio_years, targets=targets)

    def _by_area(self, by_fishery: Array) -> Array:
        """An array with a place for every sub-area, which is nan where there is no fishery ratio."""
        by_area = np.full((len(AREAS), *by_fishery.shape[1:]), np.nan)
        by_area[self.fisheries["area"].map(AREAS.index).to_numpy()] = by_fishery
        return by_area

    def female_share(self, past: Past, seed: int, replicates: Sequence[int | None]) -> Array:
        """See `Problem.female_share`. Here it is the fishery sex ratio of each fit.

        A hunt with no such ratio takes the sexes as its selectivity finds them.
        """
        _, fitted = self.fishery_fit(past, self._targets("fishery", seed, replicates))
        in_fishery = self._by_area(fitted)
        as_found = female_shares(past, past.present_hunts)
        return np.where(np.isnan(in_fishery), as_found, in_fishery)

    def describe(self, summary: Summary) -> None:
        """Add to the `summary` the stocks in 2015, and the fit to each kind of sex ratio."""
        self._describe_stocks(summary)
        survey_targets = self._targets("survey", summary.seed, summary.replicates)
        fishery_targets = self._targets("fishery", summary.seed, summary.replicates)
        factors, fishery_ratios = self.fishery_fit(summary.past, fishery_targets)
        summary.variable(
            "male_factor",
            dims="area",
            values=self._by_area(factors),
            long_name="Selectivity of males over that of females",
        )
        _describe_ratios(
            summary,
            kind="survey",
            fitted=self.ratios.predict(summary.past),
            targets=survey_targets,
            se=self.ratios.stated_se,
        )
        _describe_ratios(
            summary,
            kind="fishery",
            fitted=self._by_area(fishery_ratios),
            targets=self._by_area(fishery_targets),
            se=self._by_area(self.fisheries["se"].to_numpy()),
        )

    def _describe_stocks(self, summary: Summary) -> None:
        summary.status_time = STATUS_YEAR - self.model.years.start
        whales = summary.past.stock_abundance()[summary.status_time]  # [stock, lane]
        mature_females = summary.past.record.mature_females
        depletion = mature_females[summary.status_time] / mature_females[0]
        summary.statistic(f"total_abundance_{STATUS_YEAR}", whales.sum(axis=0))
        for place, stock in enumerate(self.model.stocks):
            summary.statistic(f"abundance_{STATUS_YEAR}", whales[place], stock=stock)
            summary.statistic(f"depletion_{STATUS_YEAR}", depletion[place], stock=stock)


def _describe_ratios(summary: Summary, kind: str, fitted: Array, targets: Array, se: Array) -> None:
    """Add one kind of sex ratio. `fitted` and `targets` are [area, lane], and `se` is [area]."""
    name = f"{kind}_sex_ratio"
    summary.variable(name, "area", fitted, f"Share of females in the {kind}")
    summary.variable(f"{name}_target", "area", targets, f"Target share of females in the {kind}")
    summary.data[f"{name}_se"] = labelled("area", se, "Standard error of the target")
    for place in np.flatnonzero(np.isfinite(se)):
        summary.statistic(name, fitted[place], area=AREAS[place])
