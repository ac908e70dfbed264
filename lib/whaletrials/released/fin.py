"""The names that the notebooks of release 0.1 call. New code uses `read_study`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from whaletrials.files.choices import Source
from whaletrials.results.result import Result
from whaletrials.studies.fin import trials as table_of_trials
from whaletrials.studies.fin.hypotheses import read_hypotheses
from whaletrials.studies.fin.inputs import Data, read_data
from whaletrials.studies.fin.study import FinStudy, reference_fits
from whaletrials.studies.fin.trials import Trial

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
    trials: Any,
    trial_table: Source | None = None,
    hypothesis_table: Source | None = None,
    age_weight: float = 1.0,
) -> list[Trial]:
    known = table_of_trials.read_trials(trial_table, read_hypotheses(hypothesis_table), age_weight)
    return [known[name] for name in table_of_trials.chosen(trials, known)]


@dataclass(eq=False)
class Conditioning:
    trials: Sequence[Trial]
    data: Data
    replicates: int = 0
    seed: int = 1
    starts: int = 12
    age_errors: str = "lognormal"

    def __post_init__(self) -> None:
        self.study = FinStudy({t.name: t for t in self.trials}, self.data, None, self.age_errors)
        self.study.check(variants=None, replicates=self.replicates, starts=self.starts)

    def run(self) -> Any:
        return self.study.condition(replicates=self.replicates, seed=self.seed, starts=self.starts)

    def compare(self, result: Result) -> Result:
        return result  # A run now sets the reference values beside its own, where they apply.


class Implementation:
    def __init__(
        self,
        conditioning: Conditioning,
        variants: Any = "all",
        replicates: int = 100,
        tuning: Any = "C",
        rule: Any = (),
        years: int = 100,
        greenland_catch: float = 19,
    ) -> None:
        self.conditioning, self._variants, self.replicates = conditioning, variants, replicates
        self._options = {"tuning": tuning, "rule": rule, "years": years}
        self._options |= {"greenland_catch": greenland_catch, "replicates": replicates}
        conditioning.study.check("all", variants, **self._options)
        self.years = range(conditioning.data.years.stop, conditioning.data.years.stop + int(years))

    def run(self) -> Result:
        result: Result = self.conditioning.run().project(self._variants, **self._options)
        result.data = result.data.sel(year=slice(self.years.start, None))
        return result

    compare = Conditioning.compare
