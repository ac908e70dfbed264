"""The names that the notebooks of release 0.1 call. New code uses `read_study`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from whaletrials.errors import choose
from whaletrials.files.choices import Source
from whaletrials.multistock.variants import describe
from whaletrials.results.result import Result
from whaletrials.studies.atlantic_minke import trials as table_of_trials
from whaletrials.studies.atlantic_minke.claims import statements
from whaletrials.studies.atlantic_minke.inputs import Data, read_data
from whaletrials.studies.atlantic_minke.study import MinkeOptions, MinkeStudy
from whaletrials.studies.atlantic_minke.trials import Readings, Trial
from whaletrials.trials.variant_trials import rules_by_suffix

__all__ = [
    "Conditioning",
    "Implementation",
    "Readings",
    "describe",
    "read_data",
    "read_trials",
    "statements",
]


def read_trials(
    names: Any = "all",
    trial_table: Source | None = None,
    mixing_table: Source | None = None,
    readings: Readings | None = None,
) -> list[Trial]:
    entries = table_of_trials.read_mixing(mixing_table)
    known = table_of_trials.read_trials(trial_table, entries, readings or Readings(), names)
    return list(known.values())


def _as_released(result: Result) -> Result:
    if "bootstrap_converged" in result.data:
        renamed = {name: result.data[f"bootstrap_{name}"] for name in ("converged", "objective")}
        result.data = result.data.assign(renamed)
    result.data["estimate"] = result.data["minimum_parameters"].sel(minimum=1, drop=True)
    return Result(result.statistics.assign(variant=result.statistics.get("variant")), result.data)


@dataclass
class Conditioning:
    trials: Sequence[Trial]
    data: Data
    replicates: int = 0
    seed: int = 1
    starts: int = 3

    def __post_init__(self) -> None:
        self.study().check(variants=None, replicates=self.replicates, starts=self.starts)

    def study(self, **tables: Source | None) -> MinkeStudy:
        return MinkeStudy({trial.name: trial for trial in self.trials}, self.data, **tables)

    def fits(self, study: MinkeStudy) -> Any:
        return study.condition(replicates=self.replicates, seed=self.seed, starts=self.starts)

    def run(self) -> Result:
        return _as_released(self.fits(self.study()))


class Implementation:
    def __init__(
        self,
        conditioning: Conditioning,
        variants: Any = "all",
        tuning: Any = "C",
        rule: Any = (),
        *,
        years: int = 100,
        survey_plan: Source | None = None,
        survey_combinations: Source | None = None,
        **options: Any,
    ) -> None:
        self.conditioning, first = conditioning, conditioning.data.years.stop
        self._study = conditioning.study(
            survey_plan=survey_plan, survey_combinations=survey_combinations
        )
        self._options = options | {"tuning": tuning, "rule": rule, "years": years}
        self._study.check("all", variants, replicates=conditioning.replicates, **self._options)
        self.years, self.rules = range(first, first + int(years)), rules_by_suffix(tuning, rule)
        names = choose("variant", variants, self._study.tables["variants"]["variant"].unique())
        regime = self._study.regime(
            conditioning.trials[0].name, names, self.years, MinkeOptions(**options)
        )
        self.variants, self.needs, self.hunted = regime.variants, regime.needs, regime.hunted

    def run(self) -> Result:
        fits = self.conditioning.fits(self._study)
        projected = self.conditioning.replicates
        return _as_released(
            fits.project(list(self.variants), **self._options) if projected else fits
        )
