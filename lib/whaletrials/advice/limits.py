"""Real limits, for one area or several, by the same `Management` that the trials test."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from whaletrials.advice.area_data import AreaData
from whaletrials.advice.areas import UNNAMED, area_plan
from whaletrials.advice.catch_limit import CatchLimit
from whaletrials.advice.checks import fall_warnings, share_warnings, size_warnings
from whaletrials.advice.nominal import Nominal, precise_limit, precision_of, rough_posterior
from whaletrials.errors import InputError, Names, check_flag, check_number, check_whole
from whaletrials.files.choices import Source
from whaletrials.rules.cla import Tuning, cla, is_tuning, named_tuning
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.rules.rule import Observed, Rule, RuleChoice, apply, bare
from whaletrials.trials import catalogue
from whaletrials.trials.loop import Futures
from whaletrials.trials.management import SEX_RATIO_YEARS, Management, SmallArea, Variant, combined
from whaletrials.trials.variant_trials import CLA_STEP

_OLD_SURVEY = 8  # Years.
_REAL_WORLD = Futures(trial="real limit", replicates=[0], seed=0)  # One replicate, and no draws.


def catch_limit(
    catches: Source | None,
    surveys: Source,
    year: int | None = None,
    *,
    tuning: str | Tuning = "C",
    probability: float | None = None,
    slope: float | None = None,
    covariance: ArrayLike | pd.DataFrame | None = None,
    area: Names = None,
    cascade: Names = None,
    cap: Names = None,
    sex_ratio: bool = False,
    phase_out: float | None = None,
    cycle: int | None = None,
    rule: RuleChoice | None = None,
) -> CatchLimit:
    """A limit in whales a year, from the catches and surveys before its year.

    Args:
        catches: a table of the whales caught each year. PBR needs none.
        surveys: a table of estimates of abundance, with their CVs.
        year: the one that the limit is for. By default, the year after the last of the data.
        tuning: of the Catch Limit Algorithm, by name or as a `Tuning`.
        probability: in place of the tuning's. The limit is this quantile of the posterior of the catch.
        slope: of the control law, in place of the tuning's.
        covariance: of one series' log estimates, in place of their CVs. It has a row for each row of
            `surveys` as given, or for each that is not zero; or it is a DataFrame labelled by year.
        area: a Small Area such as "EG+WI", whose parts are pooled; or a list, each assessed alone.
        cascade: Small Areas, such as ["EG", "WI"], that share the limit for all of them together.
        cap: Medium Areas, such as "EG+WI", whose own limit caps the sum of the Small Areas within.
        sex_ratio: whether to cut a limit when most of the last five years' catch was female.
        phase_out: the years after a survey at which a limit starts to fall; 0 for never. By default it is
            8 for the Catch Limit Algorithm, and never for any other rule.
        cycle: the years for which a limit stands, and within which surveys are pooled.
        rule: such as "pbr" or a function, in place of the Catch Limit Algorithm.
    """
    year = None if year is None else check_whole("year", year, 1000, 3000)
    sex_ratio = check_flag("sex_ratio", sex_ratio)
    rule_name = ""
    other_rule = None
    if rule is not None and not is_tuning(rule):
        rule_name, other_rule = catalogue.resolve_one(rule, step=CLA_STEP)
        # Phase-out belongs to the Catch Limit Algorithm, however that is named.
        if phase_out is None and bare(other_rule) is not cla:
            phase_out = 0
    tuning = _tuning(
        tuning, rule, probability=probability, slope=slope, phase_out=phase_out, cycle=cycle
    )
    if catches is None and (sex_ratio or not catalogue.needs_no_catches(other_rule)):
        raise InputError(
            "catches: this limit needs a table of catches. Only PBR and the like do without."
        )

    plan = area_plan(area=area, cascade=cascade, cap=cap)
    data = AreaData(
        catches=catches,
        surveys=surveys,
        year=year,
        areas=plan.names,
        cycle=tuning.assessment_cycle,
        needs_cv=covariance is None,
    )
    precision = None
    if covariance is not None:
        if len(plan.names) > 1 or other_rule:
            raise InputError(
                "covariance is for the Catch Limit Algorithm on one series of surveys."
            )
        precision = precision_of(covariance, data.surveys_of(plan.names[0]), data.year)
    for areas in plan.needing_estimates:
        data.record(areas)  # It raises if they have none, before any rule is run.

    cla_runs: list[Nominal] = []

    def precise(observed: Observed) -> float:
        # The covariance is that of today's surveys, so it cannot serve for a later year's.
        is_today = observed.year == data.year
        cla_runs.append(precise_limit(observed, tuning, precision if is_today else None))
        return cla_runs[-1].limit

    variant = Variant(
        groups=plan.groups,
        medium_areas=plan.medium_areas,
        phase_out_period=tuning.phase_out_period,
        sex_ratio_rule=sex_ratio,
        phase_out_proportion=tuning.phase_out_proportion,
    )
    manager = Management(
        variant=variant,
        rule=other_rule or precise,
        areas=[small_area.areas[0] for small_area in plan.small_areas],
        assessments=[data.year],
        years=range(data.year, data.year + tuning.assessment_cycle),
        futures=_REAL_WORLD,
        record=data.record,
        catches_by_sex=data.by_sex,
        strikes=lambda _: {},
    )
    return _decided(manager, data=data, tuning=tuning, rule_name=rule_name, cla_runs=cla_runs)


def _tuning(
    tuning: str | Tuning,
    rule: RuleChoice | None,
    *,
    probability: float | None,
    slope: float | None,
    phase_out: float | None,
    cycle: int | None,
) -> Tuning:
    """The tuning with the user's changes. A rule that names a tuning is that tuning."""
    is_other_rule = rule is not None and not is_tuning(rule)
    changes_cla = probability is not None or slope is not None
    if (rule is not None and tuning != "C") or (is_other_rule and changes_cla):
        raise InputError("Give a rule, or a tuning of the Catch Limit Algorithm, but not both.")

    changes = {"probability": probability, "slope": slope, "phase_out_period": phase_out}
    if phase_out is not None and check_number("phase_out", phase_out, 0, 1000) == 0:
        changes["phase_out_proportion"] = 0.0
    if cycle is not None:
        changes["assessment_cycle"] = check_whole("cycle", cycle, 1, 100)
    if is_tuning(rule):
        tuning = named_tuning(rule)
    elif not isinstance(tuning, Tuning):
        tuning = named_tuning(tuning)
    given = {name: value for name, value in changes.items() if value is not None}
    return replace(tuning, **given)  # type: ignore[arg-type]


def _decided(
    manager: Management, *, data: AreaData, tuning: Tuning, rule_name: str, cla_runs: list[Nominal]
) -> CatchLimit:
    """Let the manager decide for each year of the cycle. That fills `cla_runs`, if the rule is the CLA."""
    yearly_limits = [manager.decide(year)[:, 0] for year in manager.years]
    limits = yearly_limits[0]
    steps = _steps(manager, data.year).assign(limit=limits)
    labels = list(steps.index)
    first_run = cla_runs[0] if cla_runs else Nominal(limit=0.0)

    remarks = [text for reading in data.readings for text in reading.remarks]
    remarks += data.remarks(by_cla=not rule_name)
    for small_area in manager.assessed:
        remarks += _sex_ratio_remarks(data, small_area, adjusted=manager.variant.sex_ratio_rule)
    survey_age = data.year - steps["last survey"].min()
    if not tuning.phase_out_proportion and survey_age > _OLD_SURVEY:
        remarks.append(f"The last survey is {survey_age} years old, and no phase-out is applied.")
    remarks += [run.remark for run in cla_runs if not run.converged]
    if first_run.remark and first_run.converged:
        remarks.append(first_run.remark)

    doubts = implausible_settings([manager.rule])
    doubts += _checked_against_data(manager, data=data, tuning=tuning, cla_runs=cla_runs)

    groups = manager.variant.groups
    return CatchLimit(
        year=data.year,
        nominal=float(steps["nominal"].sum()),
        limit=float(limits.sum()),
        areas=dict(zip(labels, limits.tolist(), strict=True)),
        steps=steps,
        converged=all(run.converged for run in cla_runs),
        error=sum(run.error for run in cla_runs[: len(groups)]),  # The rest are for Medium Areas.
        probability_protected=first_run.probability_protected,
        posterior=first_run.posterior,
        tuning=tuning,
        rule_name=rule_name,
        observed=data.record(combined(groups[0])).observed(data.year).pick(0),
        remarks=tuple(remarks),
        readings=data.readings,
        cycle=pd.DataFrame(yearly_limits, index=manager.years, columns=labels).rename_axis("year"),
        _doubts=tuple(doubts),
        _rule=lambda observed: _limit_for(manager.rule, observed),
    )


def _checked_against_data(
    manager: Management, *, data: AreaData, tuning: Tuning, cla_runs: list[Nominal]
) -> list[str]:
    """The warnings for each run of the rule, and for each Small Area's share of a cascaded limit."""
    is_cla_as_rule = bare(manager.rule) is cla
    if is_cla_as_rule:
        tuning = _tuning_of(manager.rule)

    warnings = []
    # This is the order in which the manager ran the rule.
    runs = [*map(combined, manager.variant.groups), *manager.variant.medium_areas]
    for number, areas in enumerate(runs):
        if set(areas) in map(set, runs[:number]):
            continue
        observed = data.record(areas).observed(data.year).pick(0)
        name = "+".join(areas)
        if observed.estimates.any() and (cla_runs or is_cla_as_rule):
            run = cla_runs[number] if cla_runs else rough_posterior(observed, tuning)
            warnings += size_warnings(run.size, observed, max_bias=tuning.max_bias, area=name)
        limit = cla_runs[number].limit if cla_runs else _limit_for(manager.rule, observed)
        warnings += share_warnings(limit, observed, area=name)
        warnings += fall_warnings(limit, observed, area=name)

    for small_area, assessed in manager.assessed.items():
        if small_area.areas != assessed.assessed_with:
            observed = data.record(small_area.areas).observed(data.year).pick(0)
            name = "+".join(small_area.areas)
            warnings += share_warnings(assessed.nominal[0], observed, area=name)
            warnings += fall_warnings(assessed.nominal[0], observed, area=name)
    return warnings


def _tuning_of(rule: Rule) -> Tuning:
    """The tuning of the function `cla`, with whatever settings it was given."""
    settings = getattr(rule, "keywords", {})
    names = {field.name for field in fields(Tuning)}
    return Tuning(**{name: value for name, value in settings.items() if name in names})


def _limit_for(rule: Rule, observed: Observed) -> float:
    (limit,) = apply(rule, observed.pick(None), _REAL_WORLD.trial, _REAL_WORLD.replicates)
    return float(limit)


def _steps(manager: Management, year: int) -> pd.DataFrame:
    """Each Small Area's limit after each adjustment but capping."""
    labels = []
    rows = []
    for small_area, assessed in manager.assessed.items():
        nominal = assessed.nominal[0]
        sex_ratio_factor = np.ravel(assessed.sex_ratio_factor)[0]
        phase_out_factor = manager.phase_out_factor(assessed, year)
        labels.append("+".join(small_area.areas) or "all")
        rows.append(
            {
                "assessed with": "+".join(assessed.assessed_with) or "all",
                "nominal": nominal,
                "sex ratio factor": sex_ratio_factor,
                "after sex ratio": nominal * sex_ratio_factor,
                "last survey": assessed.last_survey,
                "phase-out factor": phase_out_factor,
                "after phase-out": nominal * sex_ratio_factor * phase_out_factor,
            }
        )
    return pd.DataFrame(rows, index=pd.Index(labels, name="Small Area"))


def _sex_ratio_remarks(data: AreaData, small_area: SmallArea, adjusted: bool) -> list[str]:
    """A remark if the sex-ratio rule would have mattered, or was asked for and has nothing to go on."""
    females, males = data.by_sex(small_area.areas)[-SEX_RATIO_YEARS:].sum(axis=0)[:, 0]
    years = f"{data.year - SEX_RATIO_YEARS}–{data.year - 1}"
    where = "" if small_area.areas == (UNNAMED,) else f" in {'+'.join(small_area.areas)}"
    if females > males and not adjusted:
        share = females / (females + males)
        return [
            f"The catch{where} is mostly female ({share:.0%} of those sexed in {years}), and no adjustment "
            f"was asked for. The sex-ratio rule (--sex-ratio) would cut the limit by {1 - 0.5 / share:.0%}."
        ]
    if adjusted and females + males == 0:
        return [
            f"No whale of known sex was caught{where} in {years}, so the sex-ratio rule changes nothing."
        ]
    return []
