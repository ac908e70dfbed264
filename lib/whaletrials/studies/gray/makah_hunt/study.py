"""The Makah hunt as adopted in 2024, as a study: the model of 2012, fitted to today's counts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from whaletrials.errors import Names, as_list, check_flag, check_number
from whaletrials.files.choices import Source
from whaletrials.files.rows import runs_of
from whaletrials.files.workspace import data_path
from whaletrials.results.result import Result
from whaletrials.studies.gray.makah_hunt.inputs import (
    STAND_IN_CATCH,
    completed_catches,
    joined_surveys,
)
from whaletrials.studies.gray.makah_hunt.performance import outcomes
from whaletrials.studies.gray.makah_hunt.review import with_later_surveys
from whaletrials.studies.gray.pcfg.inputs import (
    HUNT_RANGE,
    LATEST_FIRST_YEAR,
    PCFG_RANGE,
    SHORE,
    assembled,
    read_catches,
)
from whaletrials.studies.gray.pcfg.plans import Plan, RuledPlans, chosen_plans, hunt_plans
from whaletrials.studies.gray.pcfg.run import Reported
from whaletrials.studies.gray.pcfg.study import PcfgOptions, PcfgStudy
from whaletrials.studies.gray.pcfg.study import read_study as read_study_of_2012
from whaletrials.studies.gray.pcfg.trials import Settings, Trial, every_trial

SETTINGS = Settings  # Its fields are the further arguments of `read_study`.


@dataclass(frozen=True, kw_only=True)
class MakahOptions(PcfgOptions):
    """What `project` can be told, besides the options of the trials of 2012.

    Attributes:
        triggers: whether a plan's triggers can stop the hunt. They are those on the abundance of
            the PCFG and of the eastern stock, and that on western whales.
    """

    triggers: bool = True

    def plans_to_run(self, variants: Names, known: Mapping[str, Plan]) -> RuledPlans:
        """See `PcfgOptions.plans_to_run`. Here "all" is every plan, and every label is text.

        A function among the variants, or the name of one in a file, is a rule. If there is no other
        variant, it runs within the plan `adopted`.
        """
        triggers = check_flag("triggers", self.triggers)
        names, rules = [], []
        for variant in as_list(variants):
            if callable(variant) or ".py" in str(variant):
                rules.append(variant)
            else:
                names.append(variant)
        plans = chosen_plans(names or ["adopted"], known)
        if not triggers:
            plans = [plan.without_triggers() for plan in plans]
        ruled_plans = hunt_plans(plans, rules + as_list(self.rule))
        return {str(label): ruled for label, ruled in ruled_plans.items()}


class MakahStudy(PcfgStudy):
    """Its variants are the plans of `tables["plans"]`, or functions that set a season's limits."""

    title = "Gray whales: the Makah hunt as adopted"
    options = MakahOptions
    _reported = Reported(
        key="plan",
        outcomes=outcomes,
        headline="first_decade_strikes_mean century_rescaled_depletion_p5",
    )

    def has_own_plan(self, plans: Names) -> bool:
        """Whether any of these `plans` differs from the bundled one of its name, or has none."""
        ruled_plans = self.options().plans_to_run(plans, self._plans)
        return not all(ruled.plan.as_published for ruled in ruled_plans.values())

    def needs_hunt_range(self, plans: Names) -> bool:
        """Whether the estimates near the hunt act: through these `plans`, or by being the latest."""
        latest = self.inputs.surveys.groupby("area")["year"].max()
        delays_management = latest[HUNT_RANGE] > max(latest[SHORE], latest[PCFG_RANGE])
        return bool(delays_management) or self.reads_hunt_range(plans)

    def review(
        self, trials: Names = ("GB01A", "GB01D", "GB07A"), replicates: int = 200, seed: int = 1
    ) -> Result:
        """Does the present lie within what was tested in 2012? (Annex E, Appendix 7.)

        The result is those trials' futures under variant 1. Its table `counts` gives, for each later
        estimate, the chance that a survey of such a future would be as low, with that survey's CV and
        the trial's extra one. `falls` does the same for the fall from a series' highest to its last.

        Args:
            trials: of 2012, which are fitted to the data of that time.
            replicates: the number of futures for each.
            seed: it fixes every random draw.
        """
        self._check_unedited()
        study_of_2012 = read_study_of_2012()
        fits = study_of_2012.condition(trials, replicates=replicates, seed=seed)
        result = fits.project(variants=1, keep_replicates=True)
        surveys = self.inputs.surveys
        later = surveys[surveys["year"] >= study_of_2012.inputs.first_year]
        return with_later_surveys(result, later)

    def _judged(self, result: Result, trials: list[Trial], plans: list[Plan]) -> Result:
        """No published result or criterion applies to these trials."""
        return result


def read_study(
    *,
    catches: Source | None = None,
    surveys: Source | None = None,
    shore_counts: Source | None = None,
    pcfg_estimates: Source | None = None,
    northern_catches: Source | None = None,
    die_offs: Source | None = None,
    trials: Source | None = None,
    plans: Source | None = None,
    first_year: int | None = None,
    loss_rate: float | None = None,
    **settings: Any,  # noqa: ANN401 (`Settings` declares and checks them)
) -> MakahStudy:
    """Read and check the study. Each table that is not given is the bundled one.

    Args:
        catches: whales taken, by year, stratum (`area`) and sex.
        surveys: the series of estimates, by year and `area`.
        shore_counts: that series alone, in place of the one in `surveys`.
        pcfg_estimates: likewise, the estimates of the PCFG from 41 to 52°N.
        northern_catches: in place of those in the north, for its years. Later years that no table
            covers take a stand-in.
        die_offs: the years in which the north stock has an estimated survival of its own.
        trials: a row for each.
        plans: a row for each. They join the bundled plans, and replace any of the same name.
        first_year: of management. It is the year after the data end, unless a later one is given.
        loss_rate: the chance that a struck whale is lost, in place of that of every trial.
        **settings: the fields of `Settings`.
    """
    chosen_settings = Settings(**settings)
    recorded_catches = read_catches(catches)
    estimates = joined_surveys(surveys, {SHORE: shore_counts, PCFG_RANGE: pcfg_estimates})
    # A first year that is out of range is refused later, so here it is only kept within bounds.
    year_asked_for = min(int(first_year or 0), LATEST_FIRST_YEAR)
    stop = max(estimates["year"].max() + 1, year_asked_for)
    completed = completed_catches(recorded_catches, northern_catches, stop)

    known = every_trial(data_path("gray/makah_trials.csv") if trials is None else trials)
    if loss_rate is not None:
        rate = check_number("loss_rate", loss_rate, 0, 1)
        known = {name: replace(trial, loss_rate=rate) for name, trial in known.items()}

    inputs = assembled(completed.table, estimates, first_year=first_year, die_offs=die_offs)
    study = MakahStudy(inputs, known, plans=plans, settings=chosen_settings)
    if completed.stand_in_years:
        years = runs_of(completed.stand_in_years)
        study.stand_ins = (
            f"Northern catches in {years} are a stand-in of {STAND_IN_CATCH} a year.",
        )
    return study
