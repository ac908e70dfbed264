"""The single-stock trials on which the Catch Limit Algorithm was chosen and tuned.

A stock is pristine 30 years before management and yields one whale a year until then. Its carrying
capacity is whatever leaves the trial's initial depletion. Depletion is mature whales over their
pristine number K, and catches are given as multiples of K (IWC 2016, Annex D, item 5.2).
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import (
    MOST_YEARS,
    InputError,
    as_list,
    check_number,
    check_replicates,
    check_whole,
    choose_one,
    unknown,
)
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import life_history
from whaletrials.population.logistic import LogisticStock
from whaletrials.population.single_stock import MATURE, ONE_PLUS, Stock, sustainable_yield
from whaletrials.results.result import Result
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.rules.rule import Rule
from whaletrials.running.store import Arrays
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import batches, regrouped, run_tasks
from whaletrials.surveys.series import Estimate, Series
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.catalogue import resolve
from whaletrials.trials.loop import Futures, Hunt, closed_loop
from whaletrials.trials.record import Record
from whaletrials.trials.statistics import Rows, banded, mean_row, ratio_row, summarise

HISTORY_YEARS = 30
CORE_TRIALS = ("T1-D1", "T1-S1", "T1-R1", "T1-D4", "T1-R4", "T1-D7", "T1-R7",
               "T2-D1", "T2-R1", "T3-D1", "T3-S1", "T3-R1")  # fmt: skip
_ON_BOTH_BASES = [f"{basis}-{name}" for basis in ("F1", "F2") for name in CORE_TRIALS]
_BIAS = {"T1": 1.0, "T2": 0.5, "T3": 1.5}
_DEPLETION = {"D": 0.99, "S": 0.6, "R": 0.3}
_SUMMARISED = (
    "final_depletion",
    "lowest_depletion",
    "total_catch",
    "continuing_catch",
    "continuing_catch_rescaled",
)
STANDARD_LIFE = life_history((0.04, 0.07), 7, 1.2, 7, 1.2, 20)


@dataclass(frozen=True)
class Monitoring:
    """How a stock is surveyed, and how often its limit is set."""

    survey_bias: float = 1.0
    survey_cv: float = 0.2  # As reported at 0.6 K. Unreported variance comes on top of it.
    survey_interval: int = 5
    survey_lag: int = 1  # Years from a survey to the first limit that may use it.
    decision_interval: int = 5

    def __post_init__(self) -> None:
        check_number("survey_bias", self.survey_bias, 0.01, 100)
        check_number("survey_cv", self.survey_cv, 0.001, 3)
        for name, most in [
            ("survey_interval", 1000),
            ("survey_lag", 30),
            ("decision_interval", 1000),
        ]:
            object.__setattr__(self, name, check_whole(name, getattr(self, name), 1, most))

    def errors(self, pristine: Array) -> Sightings:
        """The survey's errors. The unreported part is that of the standard trials, whatever the CV."""
        theta2 = (self.survey_cv / 0.2) ** 2
        freedom = max(5, round(2.9 / (0.032 * theta2 + 0.113) - 1))
        return Sightings.with_extra_variance(pristine, theta2, 1.0, freedom)

    def manage(
        self,
        stock: Stock | LogisticStock,
        rule: Rule,
        futures: Futures,
        years: range,
        first_survey: int,
        *,
        surveys: Sequence[Estimate] = (),
        past_catches: Array,
        most: float = np.inf,
    ) -> None:
        """Run `stock`, whose history ends at `years.start`, under a rule.

        `surveys` are the real ones so far, and `past_catches` those on record, by year. No more than
        `most` is taken in a year.
        """
        origin = years.stop - len(stock.catches)
        surveyed = range(first_survey, years.stop, self.survey_interval)
        errors = self.errors(stock.pristine[ONE_PLUS])
        future = futures.surveys(
            "survey",
            errors,
            surveyed,
            self.survey_lag,
            lambda year: stock.sizes[ONE_PLUS, year - origin],
            self.survey_bias,
            start=years.start,
        )
        on_record = in_lanes(past_catches, len(futures.replicates))
        series = Series([*surveys, *future], len(futures.replicates))
        record = Record(
            origin, lambda: np.vstack([on_record, stock.catches[len(on_record) :]]), series
        )
        hunt = Hunt(rule, record, years[:: self.decision_interval], futures)
        closed_loop(
            lambda start, stop, limit: stock.advance(
                start - origin, stop - origin, np.minimum(limit, most)
            ),
            [hunt],
            years,
        )


@dataclass(frozen=True)
class Trial:
    """One single-stock trial."""

    name: str
    productivity: Productivity
    initial_depletion: float
    monitoring: Monitoring = Monitoring()
    reported_catch: float = 1.0  # The historical catch as reported, over the true one.


@cache
def _productivity(msyr: float, msyl: float, basis: str, acts_on: str) -> Productivity:
    return Productivity(STANDARD_LIFE, msyr, msyl, basis, basis, acts_on)


def standard_trial(name: str, **settings: Any) -> Trial:
    """A core trial, such as F1-T1-D1, with any of its settings changed. A bare T1-D1 is F2."""
    name = choose_one("trial", name, [*CORE_TRIALS, *_ON_BOTH_BASES])
    usual: dict[str, Any] = {
        "msyr": int(name[-1]) / 100,
        "msyl": 0.6,
        "density_dependence": "fecundity",
        "initial_depletion": _DEPLETION[name[-2]],
        "reported_catch": 1.0,
        **vars(Monitoring(_BIAS[name[-5:-3]])),
    }
    for setting in settings.keys() - usual.keys():
        raise unknown("setting", setting, usual)
    chosen = usual | settings
    basis = "1+" if name.startswith("F1") else "mature"
    productivity = _productivity(
        chosen["msyr"], chosen["msyl"], basis, chosen["density_dependence"]
    )
    try:
        productivity.resilience  # noqa: B018 (raises if there is none)
    except InputError as error:
        raise InputError(f"Trial {name} is not feasible. {error}") from None
    depletion = check_number("initial_depletion", chosen["initial_depletion"], 0.02, 0.999)
    monitoring = Monitoring(**{field.name: chosen[field.name] for field in fields(Monitoring)})
    reported = check_number("reported_catch", chosen["reported_catch"], 0, 100)
    return Trial(name, productivity, depletion, monitoring, reported)


def standard_trials(names: Any, **settings: Any) -> list[Trial]:
    """The named trials. "all" is the 12 core trials on both bases, less any that are not feasible."""
    trials = []
    for name in as_list(names):
        if name == "all":
            acts_on = settings.get("density_dependence", "fecundity")
            usual = map(standard_trial, _ON_BOTH_BASES)
            feasible = [t for t in usual if replace(t.productivity, acts_on=acts_on).feasible]
            trials += [standard_trial(trial.name, **settings) for trial in feasible]
        else:
            trials.append(standard_trial(name, **settings))
    if not trials:
        raise InputError("Name at least one trial.")
    return list({trial.name: trial for trial in trials}.values())


def capacity_for(productivity: Productivity, depletions: Array) -> Array:
    """The mature K that the standard history leaves at each depletion, by bisection in ln K."""
    targets, places = np.unique(depletions, return_inverse=True)
    log_capacity = np.full(len(targets), 8.0)
    for halving in range(44):
        stock = Stock(productivity, np.exp(log_capacity), HISTORY_YEARS)
        stock.advance(0, HISTORY_YEARS, 1.0)
        too_high = stock.sizes[MATURE, -1] > targets * stock.sizes[MATURE, 0]
        log_capacity += np.where(too_high, -4.0, 4.0) / 2**halving
    return np.exp(log_capacity)[places]


def project(trial: Trial, rule: Rule, years: int, futures: Futures, capacity: Array) -> Arrays:
    """Depletion and catch by [year, replicate] under a rule, for stocks of these capacities."""
    stock = Stock(trial.productivity, capacity, HISTORY_YEARS + years)
    stock.advance(0, HISTORY_YEARS, 1.0)
    first_survey = -trial.monitoring.survey_lag
    reported = np.full(HISTORY_YEARS, trial.reported_catch)
    trial.monitoring.manage(stock, rule, futures, range(years), first_survey, past_catches=reported)
    return {
        "depletion": stock.sizes[MATURE, HISTORY_YEARS:] / capacity,
        "catch": stock.catches[HISTORY_YEARS:] / capacity,
    }


def _task(
    trial: Trial, rule: Rule, years: int, futures: Futures, capacity: float, paths: bool
) -> Arrays:
    run = project(trial, rule, years, futures, np.full(len(futures.replicates), capacity))
    depletion, catch = run["depletion"], run["catch"]
    sizes, yields = _yield_curve(trial.productivity)
    lasting, life = np.interp(depletion[:-1][-10:], sizes, yields), trial.productivity.life
    mature_share = (life.maturity @ life.per_calf()) / (life.component("1+") @ life.per_calf())
    return {
        "final_depletion": depletion[-1],
        "lowest_depletion": depletion.min(axis=0),
        "total_catch": catch.sum(axis=0),
        "continuing_catch": 100 * np.minimum(catch[-10:], lasting).mean(axis=0),
        # The IWC's printed values behave as if the yield were scaled by K(mature)/K(1+).
        "continuing_catch_rescaled": 100 * np.minimum(catch[-10:], mature_share * lasting).mean(0),
        "changes": abs(np.diff(catch, axis=0)).sum(axis=0),
        "changed": catch[:-1].sum(axis=0),
    } | {name: values.astype(np.float32) for name, values in run.items() if paths}


@cache
def _yield_curve(productivity: Productivity) -> tuple[Array, Array]:
    """Sustainable yield against mature depletion, held at its value at MSYL from there up."""
    sizes, yields = sustainable_yield(
        productivity, np.linspace(3 * productivity.msyr, 0, 150).clip(0, 0.99)
    )
    at_msy = (
        productivity.life.maturity
        @ productivity.equilibrium(productivity.msyr)
        * productivity.birth_rate
    )
    return sizes, np.interp(np.minimum(sizes, at_msy), sizes, yields)


def simulate(
    cases: Sequence[tuple[Trial, Rule]], years: int, replicates: int, seed: int, paths: bool = False
) -> list[Arrays]:
    """Each replicate's outcome for every pair of trial and rule."""
    years = check_whole("years", years, 1, MOST_YEARS)
    replicates = check_replicates(replicates, len(cases) * (2 * years * paths + 6))
    parts = batches(replicates, 1000 if years <= 100 and replicates > 4000 else 200)
    capacities = {
        trial: float(capacity_for(trial.productivity, np.array([trial.initial_depletion]))[0])
        for trial in {trial for trial, _ in cases}
    }
    tasks = [
        (trial, rule, years, Futures(trial.name, part, check_seed(seed)), capacities[trial], paths)
        for trial, rule in cases
        for part in parts
    ]
    done = run_tasks(_task, tasks, "Single-stock trials")
    return regrouped(done, len(parts))


def performance(outcome: Arrays, **keys: Any) -> Rows:
    """The IWC's statistics. AAV is Σ|C(t) - C(t - 1)| / ΣC(t - 1), pooled over replicates."""
    return [
        *(row for name in _SUMMARISED for row in summarise(name, outcome[name], **keys)),
        mean_row("total_catch_mean", outcome["total_catch"], **keys),
        ratio_row("aav", outcome["changes"], outcome["changed"], **keys),
    ]


def statistic_names() -> list[str]:
    """The statistics that `performance` gives."""
    blank = dict.fromkeys([*_SUMMARISED, "changes", "changed"], np.ones(2))
    return [row["statistic"] for row in performance(blank)]


def run_trials(
    trials: Any,
    rule: Any = "C",
    *,
    replicates: int = 100,
    seed: int = 1,
    years: int = 100,
    keep_replicates: bool = False,
    **settings: Any,
) -> Result:
    """Run one or more rules on one or more single-stock trials, all on the same futures.

    `settings` change the trials: survey_interval, survey_lag, survey_cv, survey_bias,
    decision_interval, msyr, msyl, density_dependence, initial_depletion and reported_catch.
    """
    chosen, rules = standard_trials(trials, **settings), resolve(rule)
    if not rules:
        raise InputError("Give at least one rule.")
    cases = [(trial, function) for trial in chosen for function in rules.values()]
    outcomes = simulate(cases, years, replicates, seed, paths=True)
    labels = [{"trial": t.name, "variant": name, "years": years} for t in chosen for name in rules]
    rows = [
        row
        for each, keys in zip(outcomes, labels, strict=True)
        for row in performance(each, **keys)
    ]
    data = trajectories(
        outcomes, {"trial": [t.name for t in chosen], "variant": list(rules)}, 0, keep_replicates
    )
    return Result(pd.DataFrame(rows), data).extended(warnings=implausible_settings(rules.values()))


def trajectories(
    outcomes: list[Arrays],
    labels: dict[str, list[str]],
    first_year: int = 0,
    keep_replicates: bool = False,
    catch_unit: str = "Yearly catch / K",
) -> xr.Dataset:
    """Bands of depletion and catch by year, and each replicate's final depletion and total catch."""
    shape, dims = [len(names) for names in labels.values()], " ".join(labels)

    def gathered(name: str) -> Array:
        return np.reshape([each[name] for each in outcomes], [*shape, *outcomes[0][name].shape])

    depletion, catch = gathered("depletion"), gathered("catch")
    catch = np.concatenate([catch, np.nan * catch[..., :1, :]], axis=-2)  # None in the last year.
    paths = {
        "depletion": (f"{dims} year", depletion, "Mature whales / K"),
        "catch": (f"{dims} year", catch, catch_unit),
    }
    data = banded(paths, keep_replicates)
    for name, meaning in [
        ("final_depletion", "Final depletion"),
        ("total_catch", "Total catch / K"),
    ]:
        data[name] = [*labels, "replicate"], gathered(name), {"long_name": meaning}
    headline = "final_depletion_p5 final_depletion_p50 lowest_depletion_p5 total_catch_p50 aav"
    coordinates = labels | {"year": first_year + np.arange(depletion.shape[-2])}
    return data.assign_coords(coordinates).assign_attrs(plot="depletion", headline=headline)
