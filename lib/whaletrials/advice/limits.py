"""Real limits, for one area or several, by the code that the trials use."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from whaletrials.advice.area_data import AreaData
from whaletrials.advice.nominal import Nominal, precise_limit, precision_of
from whaletrials.errors import InputError, as_list, check_flag, check_number, check_whole
from whaletrials.files.choices import Source
from whaletrials.files.reading import Reading
from whaletrials.results.result import Result
from whaletrials.rules.cla import Tuning, is_tuning, named_tuning
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.rules.rule import Observed, Rule, apply
from whaletrials.trials import catalogue
from whaletrials.trials.loop import Futures
from whaletrials.trials.management import SEX_RATIO_YEARS, Areas, Management, SmallArea, Variant
from whaletrials.trials.statistics import row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OLD_SURVEY = 8  # Years.


@dataclass(frozen=True, eq=False, repr=False)
class CatchLimit:
    """A limit in whales a year, and why it is what it is.

    Where the rule ran more than once, `observed` and the posterior are those of its first area.
    """

    year: int
    nominal: float
    limit: float  # After every adjustment, over all the Small Areas.
    areas: dict[str, float]  # The limit of each Small Area.
    steps: pd.DataFrame  # By Small Area: its limit after each step.
    converged: bool
    error: float  # The change in `nominal` at the last refinement of the grid.
    probability_protected: float | None  # That depletion is at or below the protection level.
    posterior: pd.DataFrame  # productivity, depletion, carrying_capacity, catch and weight by node.
    tuning: Tuning
    rule_name: str  # Empty for the Catch Limit Algorithm.
    observed: Observed
    remarks: tuple[str, ...]  # What was assumed or left out.
    readings: tuple[Reading, ...]  # Of its tables.
    cycle: pd.DataFrame  # By year and Small Area, if no new survey arrives.
    _rule: Callable[[Observed], float] = field(repr=False)
    _doubts: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        """Any doubts about what the tables mean, or about the rule's settings."""
        return [*(text for reading in self.readings for text in reading.warnings), *self._doubts]

    def schedule(self) -> dict[int, float]:
        """The limit in each year of the assessment cycle, if no new survey arrives."""
        return dict(zip(self.cycle.index, self.cycle.sum(axis="columns"), strict=True))

    def next_survey(self, ratios: Any = (0.5, 0.75, 1, 1.25, 1.5)) -> pd.DataFrame:
        """The next cycle's nominal limit, if a survey in this one's last year finds these multiples
        of the latest positive estimate, with its CV, and this cycle's limits are taken in full."""
        seen, years = self.observed, self.cycle.index.to_numpy()
        last = next(iter(np.flatnonzero(seen.estimates > 0)[::-1]), None)
        own = self.steps.index[self.steps["assessed with"] == self.steps["assessed with"].iloc[0]]
        catches = (
            np.append(seen.catch_years, years),
            np.append(seen.catches, self.cycle[own].sum(axis=1)),
        )
        rows = []
        for ratio in () if last is None else ratios:
            new = years[-1], ratio * seen.estimates[last], seen.cvs[last], np.nan
            past = seen.survey_years, seen.estimates, seen.cvs, seen.zero_multipliers
            later = Observed(years[-1] + 1, *catches, *map(np.append, past, new))
            rows.append((new[1], self._rule(later)))
        return pd.DataFrame(rows, columns=["estimate", "nominal limit"])

    def as_dict(self) -> dict[str, Any]:
        """The plain numbers."""
        names = ("year", "nominal", "limit", "converged", "error", "probability_protected")
        tuning = {
            name: None if self.rule_name else getattr(self.tuning, name)
            for name in ("probability", "slope")
        }
        more = {"rule": self.rule_name or "cla", "areas": self.areas, "remarks": list(self.remarks)}
        return {name: getattr(self, name) for name in (*names, "warnings")} | tuning | more

    def result(self) -> Result:
        """`limit` by area and year, and `nominal_limit` by area. With no area, they are the totals."""
        rows = [row("converged", self.converged)]
        rows += [
            row("limit", self.limit, year=self.year),
            row("nominal_limit", self.nominal, year=self.year),
        ]
        for area, own in self.cycle.items():
            rows.append(
                row("nominal_limit", self.steps.at[area, "nominal"], area=area, year=self.year)
            )
            rows += [row("limit", limit, area=area, year=year) for year, limit in own.items()]
        if self.probability_protected is not None:
            rows.append(row("probability_protected", self.probability_protected))
        table = pd.DataFrame(rows).reindex(columns=["area", "year", "statistic", "value"])
        said = [text for text in self.remarks if not any(text in r.remarks for r in self.readings)]
        result = Result(table).extended(
            warnings=[*self._doubts, *said], steps=self.steps.reset_index()
        )
        return result.with_readings(self.readings)

    def plot(self) -> "Figure":
        """The data, the posterior of depletion, and the distribution that the limit is taken from."""
        from whaletrials.reporting.rule_plots import explain_limit

        return explain_limit(self)

    def __repr__(self) -> str:
        tuning, steps = self.tuning, self.steps
        how = self.rule_name or f"probability {tuning.probability:g}, slope {tuning.slope:g}"
        lines = [
            f"Catch limit for {self.year}: {self.limit:,.2f} whales",
            f"Nominal limit: {self.nominal:,.2f} ({how})",
        ]
        if len(steps) > 1:
            lines += [f"  {name}: {limit:,.2f}" for name, limit in self.areas.items()]
        for name, own in steps[steps["sex ratio factor"] < 1].iterrows():
            lines.append(
                f"Sex ratio: {1 - own['sex ratio factor']:.0%} off{f' in {name}' if len(steps) > 1 else ''}"
            )
        for (standing, last), _ in steps.groupby(["phase-out factor", "last survey"]):
            lines.append(
                f"Phase-out: {f'{1 - standing:.0%} off' if standing < 1 else 'none'} (last survey {last})"
            )
        if (capped := steps["after phase-out"].sum() - self.limit) > 1e-9:
            lines.append(f"Capping: {capped:,.2f} whales off")
        if self.probability_protected is not None:
            level = tuning.protection_level
            lines.append(
                f"Chance that the stock is at or below {level:g} of K: {self.probability_protected:.0%}"
            )
        if not self.converged:
            lines.append("NOT CONVERGED: do not rely on this limit.")
        return "\n".join([*lines, *(f"In doubt: {text}" for text in self.warnings)])


def _split(name: str, value: Any) -> list[Areas]:
    found = [tuple(part.strip() for part in str(each).split("+")) for each in as_list(value)]
    every = [area.casefold() for areas in found for area in areas]
    if not all(every) or len(set(every)) < len(every):
        raise InputError(
            f"{name}: join areas with + and part them with commas, and name each once, not {value!r}."
        )
    return found


def _layout(area: Any, cascade: Any, cap: Any) -> tuple[list[list[Areas]], list[Areas]]:
    """The Small Areas of each run of the rule, and the Medium Areas."""
    alone, shared, medium = _split("area", area), _split("cascade", cascade), _split("cap", cap)
    whole = {each.casefold() for areas in shared for each in areas}
    if len(shared) == 1:
        raise InputError(
            "cascade needs two or more Small Areas, such as EG,WI. To pool them, use area."
        )
    alone = [areas for areas in alone if {each.casefold() for each in areas} != whole]
    _split("area and cascade", ["+".join(areas) for areas in (*alone, *shared)])
    spellings = {area.casefold(): area for areas in (*alone, *shared) for area in areas}
    medium = [tuple(spellings.get(area.casefold(), area) for area in areas) for areas in medium]
    for areas in medium:
        inside = [
            set(small) <= set(areas) for small in (*alone, *shared) if set(small) & set(areas)
        ]
        if not (inside and all(inside)):
            raise InputError(
                f"cap: {'+'.join(areas)} must hold whole Small Areas of area or cascade."
            )
    return [*([shared] if shared else []), *([areas] for areas in alone)] or [[("",)]], medium


def _tuning(tuning: str | Tuning, rule: Any, **changes: Any) -> Tuning:
    """A rule that names a tuning is that tuning. Any other has no phase-out unless one is asked for."""
    given = {name: value for name, value in changes.items() if value is not None}
    if rule is not None and (
        tuning != "C" or (not is_tuning(rule) and given.keys() & {"probability", "slope"})
    ):
        raise InputError("Give a rule, or a tuning of the Catch Limit Algorithm, but not both.")
    if is_tuning(rule):
        tuning = rule
    elif rule is not None:
        given.setdefault("phase_out_period", 0)
    if "phase_out_period" in given and not check_number(
        "phase_out", given["phase_out_period"], 0, 1000
    ):
        given |= {"phase_out_proportion": 0.0}
    if "assessment_cycle" in given:
        given["assessment_cycle"] = check_whole("cycle", given["assessment_cycle"], 1, 100)
    return replace(tuning if isinstance(tuning, Tuning) else named_tuning(tuning), **given)


def _remarks(data: AreaData, small: SmallArea, adjusted: bool) -> list[str]:
    females, males = data.by_sex(small.areas)[-SEX_RATIO_YEARS:].sum(axis=0)[:, 0]
    years, where = (
        f"{data.year - SEX_RATIO_YEARS}–{data.year - 1}",
        f" in {'+'.join(small.areas)}" if small.areas[0] else "",
    )
    if females > males and not adjusted:
        share = females / (females + males)
        return [
            f"The catch{where} is mostly female ({share:.0%} of those sexed in {years}), and no adjustment "
            f"was asked for. The sex-ratio rule (--sex-ratio) would cut the limit by {1 - 0.5 / share:.0%}."
        ]
    if adjusted and not females + males:
        return [
            f"No whale of known sex was caught{where} in {years}, so the sex-ratio rule changes nothing."
        ]
    return []


def catch_limit(
    catches: Source | None,
    surveys: Source,
    year: int | None = None,
    *,
    tuning: str | Tuning = "C",
    probability: float | None = None,
    slope: float | None = None,
    covariance: Any = None,
    area: Any = None,
    cascade: Any = None,
    cap: Any = None,
    sex_ratio: bool = False,
    phase_out: float | None = None,
    cycle: int | None = None,
    rule: Any = None,
) -> CatchLimit:
    """The limit for `year`, from the catches and surveys before it. By default, all of them.

    probability, slope: replace the tuning's.
    covariance: of one series' log estimates, in place of their CVs. It has a row for each row of
        `surveys` as given, or for each that is not zero; or it is a DataFrame labelled by year.
    area: a Small Area such as "EG+WI", whose parts are pooled; or a list, each assessed alone.
    cascade: Small Areas, such as ["EG", "WI"], that share the limit for all of them together.
    cap: Medium Areas, such as "EG+WI", whose own limit caps the sum of the Small Areas within.
    sex_ratio: whether to cut a limit when most of the last five years' catch was female.
    phase_out: the years after a survey at which a limit starts to fall; 0 for never.
    cycle: the years for which a limit stands, and within which surveys are pooled.
    rule: such as "pbr" or a function, in place of the Catch Limit Algorithm. PBR needs no catches.
    """
    year = None if year is None else check_whole("year", year, 1000, 3000)
    sex_ratio = check_flag("sex_ratio", sex_ratio)
    chosen = _tuning(
        tuning,
        rule,
        probability=probability,
        slope=slope,
        phase_out_period=phase_out,
        assessment_cycle=cycle,
    )
    name, own_rule = (
        ("", None) if rule is None or is_tuning(rule) else catalogue.resolve_one(rule, step=0.2)
    )
    if catches is None and (sex_ratio or not catalogue.needs_no_catches(own_rule)):
        raise InputError(
            "catches: this limit needs a table of catches. Only PBR and the like do without."
        )
    groups, medium = _layout(area, cascade, cap)
    named = [
        each
        for areas in (*medium, *(small for group in groups for small in group))
        for each in areas
    ]
    data = AreaData(
        catches, surveys, year, named, chosen.assessment_cycle, needs_cv=covariance is None
    )
    year = data.year
    if covariance is not None and (len(named) > 1 or own_rule):
        raise InputError("covariance is for the Catch Limit Algorithm on one series of surveys.")
    precision = (
        None if covariance is None else precision_of(covariance, data.surveys_of(named[0]), year)
    )
    runs: list[Nominal] = []

    def precise(observed: Observed) -> float:
        runs.append(precise_limit(observed, chosen, precision if observed.year == year else None))
        return runs[-1].limit

    smalls = tuple(tuple(SmallArea(areas, areas[0]) for areas in group) for group in groups)
    variant = Variant(
        smalls, tuple(medium), chosen.phase_out_period, sex_ratio, chosen.phase_out_proportion
    )
    for areas in (
        *medium,
        *(sum(group, ()) for group in groups),
        *(small for group in groups for small in group),
    ):
        data.record(areas)  # Raises, before any rule is run, if it has no estimate.
    return _applied(variant, own_rule or precise, name, data, chosen, runs)


def _applied(
    variant: Variant, rule: Rule, name: str, data: AreaData, tuning: Tuning, runs: list[Nominal]
) -> CatchLimit:
    year, smalls = data.year, [small for group in variant.groups for small in group]
    years, labels = (
        range(year, year + tuning.assessment_cycle),
        ["+".join(small.areas) or "all" for small in smalls],
    )
    firsts, futures = [small.areas[0] for small in smalls], Futures("real limit", [0], 0)
    manager = Management(
        variant, rule, firsts, [year], years, futures, data.record, data.by_sex, lambda _: {}
    )
    limits, steps = (
        manager.decide(year)[:, 0],
        manager.steps(year).set_axis(labels).rename_axis("Small Area"),
    )
    cycle = pd.DataFrame(
        [limits, *(manager.decide(each)[:, 0] for each in years[1:])], years, labels
    )
    observed = (
        data.record(sum((small.areas for small in variant.groups[0]), ())).observed(year).pick(0)
    )
    remarks = [text for small in smalls for text in _remarks(data, small, variant.sex_ratio_rule)]
    if not tuning.phase_out_proportion and (age := year - steps["last survey"].min()) > _OLD_SURVEY:
        remarks.append(f"The last survey is {age} years old, and no phase-out is applied.")
    if not all(run.converged for run in runs):
        remarks += [run.remark for run in runs if not run.converged]
    first = next(iter(runs), Nominal(0.0))
    remarks += [first.remark] if first.remark and first.converged else []
    return CatchLimit(
        year=year,
        nominal=float(steps["nominal"].sum()),
        limit=float(limits.sum()),
        areas=dict(zip(labels, limits.tolist(), strict=True)),
        steps=steps.assign(limit=limits),
        converged=all(run.converged for run in runs),
        error=sum(run.error for run in runs[: len(variant.groups)]),
        probability_protected=first.probability_protected,
        posterior=first.posterior,
        tuning=tuning,
        rule_name=name,
        observed=observed,
        remarks=(
            *(text for each in data.readings for text in each.remarks),
            *data.remarks(not name),
            *remarks,
        ),
        readings=data.readings,
        cycle=cycle.rename_axis("year"),
        _doubts=tuple(implausible_settings([rule])),
        _rule=lambda later: float(apply(rule, later.pick(None), futures.trial, [0])[0]),
    )
