"""The names that the fin whale notebooks of release 0.1 call. New code uses `read_study`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from whaletrials.errors import Names
from whaletrials.files.choices import Source
from whaletrials.results.result import Result
from whaletrials.rules.rule import RuleChoice, RuleChoices
from whaletrials.studies.fin import trials as table_of_trials
from whaletrials.studies.fin.hypotheses import read_hypotheses
from whaletrials.studies.fin.inputs import Data, read_data
from whaletrials.studies.fin.reference import reference_fits
from whaletrials.studies.fin.study import FinStudy
from whaletrials.studies.fin.trials import Trial
from whaletrials.trials.study import Fits

__all__ = [
    "DESCRIPTIONS",
    "Conditioning",
    "Implementation",
    "read_data",
    "read_hypotheses",
    "read_trials",
    "reference_fits",
]
DESCRIPTIONS = {
    "V1": "WI is a Small Area",
    "V2": "EG+WI is a Small Area, hunted in WI",
    "V3": "EG+WI+EI/F is a Small Area, hunted in WI",
    "V4": "As V1, on surveys north of 60°N",
    "V5": "WI's share of a limit for EG+WI",
    "V6": "WI's share of a limit for EG+WI+EI/F",
    "V7": "A limit for EG+WI+EI/F, shared by WI and EI/F",
}


def read_trials(
    trials: Names,
    trial_table: Source | None = None,
    hypothesis_table: Source | None = None,
    age_weight: float = 1.0,
) -> list[Trial]:
    """Some trials, in the order in which they are asked for.

    Args:
        trials: their names, or "all".
        trial_table: a user's trials, which join the bundled ones.
        hypothesis_table: a user's hypotheses, which do the same.
        age_weight: the factor on the ages' term in the objective.
    """
    known = table_of_trials.read_trials(trial_table, read_hypotheses(hypothesis_table), age_weight)
    return [known[name] for name in table_of_trials.chosen(trials, known)]


@dataclass(eq=False)
class Conditioning:
    """Fits that have been checked, and are ready to be run.

    Attributes:
        trials: from `read_trials`.
        data: from `read_data`.
        replicates: the number of bootstrap fits for each trial.
        seed: it fixes every random draw.
        starts: the number of points from which the best fit is sought.
        age_errors: how the bootstrap redraws the ages: "lognormal" or "multinomial".
    """

    trials: Sequence[Trial]
    data: Data
    replicates: int = 0
    seed: int = 1
    starts: int = 12
    age_errors: str = "lognormal"

    def __post_init__(self) -> None:
        self.study = FinStudy(
            trials={trial.name: trial for trial in self.trials},
            data=self.data,
            variants=None,
            age_errors=self.age_errors,
        )
        self.study.check(variants=None, replicates=self.replicates, starts=self.starts)

    def run(self) -> Fits:
        """Fit every trial."""
        return self.study.condition(replicates=self.replicates, seed=self.seed, starts=self.starts)

    def compare(self, result: Result) -> Result:
        """The `result` as it is, since `run` sets the reference values beside its own."""
        return result


class Implementation:
    """Projections that have been checked, and are ready to be run.

    Args:
        conditioning: the fits from which they start.
        variants: their names, or "all".
        replicates: the number of futures.
        tuning: of the Catch Limit Algorithm, which every variant runs.
        rule: further rules. Every variant runs each of them too.
        years: the number of years of management.
        greenland_catch: the whales taken each year off West Greenland.
    """

    def __init__(  # noqa: PLR0917 (released)
        self,
        conditioning: Conditioning,
        variants: Names = "all",
        replicates: int = 100,
        tuning: RuleChoice = "C",
        rule: RuleChoices = (),
        years: int = 100,
        greenland_catch: float = 19,
    ) -> None:
        self.conditioning = conditioning
        self.replicates = replicates
        self._variants = variants
        self._options: dict[str, Any] = {
            "tuning": tuning,
            "rule": rule,
            "years": years,
            "greenland_catch": greenland_catch,
            "replicates": replicates,
        }
        conditioning.study.check("all", variants, **self._options)
        first_year = conditioning.data.years.stop
        self.years = range(first_year, first_year + int(years))

    def run(self) -> Result:
        """Fit every trial and project it. The arrays cover only the years of management."""
        result = self.conditioning.run().project(self._variants, **self._options)
        result.data = result.data.sel(year=slice(self.years.start, None))
        return result

    def compare(self, result: Result) -> Result:
        """The `result` as it is, since `run` sets the reference values beside its own."""
        return result
