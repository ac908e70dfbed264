"""Running rules on the single-stock trials, on which the Catch Limit Algorithm was chosen and tuned.

A stock is pristine 30 years before management and yields one whale a year until then. Its carrying
capacity is whatever leaves the trial's initial depletion. Depletion is mature whales over their
pristine number K, and catches are given as multiples of K (IWC 2016, Annex D, item 5.2).
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import MOST_YEARS, InputError, Label, Names, check_replicates, check_whole
from whaletrials.numerics.kernel import Array
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.single_stock import MATURE, Stock, sustainable_yield
from whaletrials.results.result import Result
from whaletrials.rules.plausibility import implausible_settings
from whaletrials.rules.rule import Rule, RuleChoices
from whaletrials.running.store import Arrays
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import batches, regrouped, run_tasks
from whaletrials.trials.catalogue import resolve
from whaletrials.trials.loop import Futures
from whaletrials.trials.standard import Trial, standard_trials
from whaletrials.trials.statistics import Rows, banded, mean_row, ratio_row, summarise, with_keys

HISTORY_YEARS = 30
_HISTORICAL_CATCH = 1.0  # Whales a year.
_LAST_YEARS = 10  # The continuing catch is a mean over these.
_SUMMARISED = (
    "final_depletion",
    "lowest_depletion",
    "total_catch",
    "continuing_catch",
    "continuing_catch_rescaled",
)
_HEADLINE = "final_depletion_p5 final_depletion_p50 lowest_depletion_p5 total_catch_p50 aav"


def run_trials(
    trials: Names,
    rule: RuleChoices = "C",
    *,
    replicates: int = 100,
    seed: int = 1,
    years: int = 100,
    keep_replicates: bool = False,
    **settings: object,
) -> Result:
    """Run one or more rules on one or more single-stock trials, all on the same futures.

    Args:
        trials: their names, such as "T1-D1" or "F1-T1-R4", or "all".
        rule: a function or the name of a rule; or a list of those; or a dict of them by label.
        replicates: the number of futures for each trial.
        seed: it fixes every random draw.
        years: of management.
        keep_replicates: whether to keep each replicate's trajectories, and not only their bands.
        **settings: changes to every trial. They are the fields of `Monitoring`; `msyr`, per year;
            `msyl` and `initial_depletion`, as shares of K; `density_dependence`, which is "fecundity"
            or "mortality"; and `reported_catch`, the historical catch as reported over the true one.
    """
    chosen = standard_trials(trials, **settings)
    rules = resolve(rule)
    if not rules:
        raise InputError("Give at least one rule.")
    runs = [(trial, label) for trial in chosen for label in rules]
    cases = [(trial, rules[label]) for trial, label in runs]
    outcomes = simulate(cases, years=years, replicates=replicates, seed=seed, paths=True)

    rows: Rows = []
    for (trial, label), outcome in zip(runs, outcomes, strict=True):
        rows += performance(outcome, trial=trial.name, variant=label, years=years)
    labels = {"trial": [trial.name for trial in chosen], "variant": list(rules)}
    data = trajectories(outcomes, labels, keep_replicates=keep_replicates)
    return Result(pd.DataFrame(rows), data).extended(warnings=implausible_settings(rules.values()))


def simulate(
    cases: Sequence[tuple[Trial, Rule]], years: int, replicates: int, seed: int, paths: bool = False
) -> list[Arrays]:
    """Each replicate's outcome, for every pair of trial and rule.

    Args:
        cases: the pairs.
        years: of management.
        replicates: the number of futures for each.
        seed: it fixes every random draw.
        paths: whether to keep `depletion` and `catch` by year.
    """
    years = check_whole("years", years, 1, MOST_YEARS)
    numbers_kept = 6 + (2 * years if paths else 0)
    replicates = check_replicates(replicates, len(cases) * numbers_kept)
    parts = batches(replicates, 1000 if years <= 100 and replicates > 4000 else 200)

    capacities: dict[Trial, float] = {}
    tasks = []
    for trial, rule in cases:
        if trial not in capacities:
            (capacity,) = capacity_for(trial.productivity, np.array([trial.initial_depletion]))
            capacities[trial] = float(capacity)
        for part in parts:
            futures = Futures(trial=trial.name, replicates=part, seed=check_seed(seed))
            tasks.append((trial, rule, years, futures, capacities[trial], paths))
    return regrouped(run_tasks(_outcome, tasks, "Single-stock trials"), len(parts))


def capacity_for(productivity: Productivity, depletions: Array) -> Array:
    """The mature K at which the standard history leaves a stock of this `productivity` at `depletions`.

    It is found by bisection in ln K.
    """
    targets, places = np.unique(depletions, return_inverse=True)
    log_capacity = np.full(len(targets), 8.0)
    for halving in range(44):
        stock = Stock(productivity, np.exp(log_capacity), years=HISTORY_YEARS)
        stock.advance(0, HISTORY_YEARS, _HISTORICAL_CATCH)
        too_high = stock.sizes[MATURE, -1] > targets * stock.sizes[MATURE, 0]
        log_capacity += np.where(too_high, -4.0, 4.0) / 2**halving
    return np.exp(log_capacity)[places]


def project(trial: Trial, rule: Rule, years: int, futures: Futures, capacity: Array) -> Arrays:
    """`depletion` and `catch` by [year, replicate], both as shares of K.

    Args:
        trial: the stock, and how it is surveyed.
        rule: it sets each limit.
        years: of management.
        futures: which replicates to run.
        capacity: the mature K of each replicate, in whales.
    """
    stock = Stock(trial.productivity, capacity, years=HISTORY_YEARS + years)
    stock.advance(0, HISTORY_YEARS, _HISTORICAL_CATCH)
    trial.monitoring.manage(
        stock,
        rule,
        futures,
        years=range(years),
        first_survey=-trial.monitoring.survey_lag,  # Just in time for the first limit.
        past_catches=np.full(HISTORY_YEARS, trial.reported_catch * _HISTORICAL_CATCH),
    )
    return {
        "depletion": stock.sizes[MATURE, HISTORY_YEARS:] / capacity,
        "catch": stock.catches[HISTORY_YEARS:] / capacity,
    }


def _outcome(
    trial: Trial, rule: Rule, years: int, futures: Futures, capacity: float, paths: bool
) -> Arrays:
    """One task: a batch of replicates, reduced to what the statistics need."""
    run = project(trial, rule, years, futures, np.full(len(futures.replicates), capacity))
    depletion = run["depletion"]
    catch = run["catch"]

    # The continuing catch is the part of the last catches that the stock could go on yielding.
    last_catches = catch[-_LAST_YEARS:]
    last_depletions = depletion[:-1][-_LAST_YEARS:]
    sustainable = np.interp(last_depletions, *_yield_curve(trial.productivity))
    # The IWC's printed values behave as if the yield were scaled by K(mature)/K(1+).
    life = trial.productivity.life
    mature_share = (life.maturity @ life.per_calf()) / (life.component("1+") @ life.per_calf())
    rescaled = mature_share * sustainable

    outcome = {
        "final_depletion": depletion[-1],
        "lowest_depletion": depletion.min(axis=0),
        "total_catch": catch.sum(axis=0),
        "continuing_catch": 100 * np.minimum(last_catches, sustainable).mean(axis=0),
        "continuing_catch_rescaled": 100 * np.minimum(last_catches, rescaled).mean(axis=0),
        "catch_changes": abs(np.diff(catch, axis=0)).sum(axis=0),
        "catch_before_changes": catch[:-1].sum(axis=0),
    }
    if paths:
        outcome["depletion"] = depletion.astype(np.float32)
        outcome["catch"] = catch.astype(np.float32)
    return outcome


@cache
def _yield_curve(productivity: Productivity) -> tuple[Array, Array]:
    """Mature depletions, and the sustainable yield at each. From MSYL up it is held at MSY."""
    rates = np.linspace(3 * productivity.msyr, 0, 150).clip(0, 0.99)
    depletions, yields = sustainable_yield(productivity, rates)
    mature_at_msy = productivity.life.maturity @ productivity.equilibrium(productivity.msyr)
    depletion_at_msy = mature_at_msy * productivity.birth_rate
    return depletions, np.interp(np.minimum(depletions, depletion_at_msy), depletions, yields)


def performance(outcome: Arrays, **keys: Label) -> Rows:
    """The IWC's statistics of an `outcome` of `simulate`, each with these `keys`.

    AAV, the average annual variation, is Σ|C(t) - C(t - 1)| / ΣC(t - 1), pooled over replicates.
    """
    rows: Rows = []
    for name in _SUMMARISED:
        rows += summarise(name, outcome[name])
    rows.append(mean_row("total_catch_mean", outcome["total_catch"]))
    rows.append(ratio_row("aav", outcome["catch_changes"], outcome["catch_before_changes"]))
    return with_keys(rows, keys)


def statistic_names() -> list[str]:
    """The statistics that `performance` gives."""
    blank = dict.fromkeys([*_SUMMARISED, "catch_changes", "catch_before_changes"], np.ones(2))
    return [row["statistic"] for row in performance(blank)]


def trajectories(
    outcomes: list[Arrays],
    labels: dict[str, list[str]],
    first_year: int = 0,
    keep_replicates: bool = False,
    catch_unit: str = "Yearly catch / K",
) -> xr.Dataset:
    """Bands of depletion and catch by year, and each replicate's final depletion and total catch.

    Args:
        outcomes: one for each combination of the labels, with the last key changing fastest.
        labels: by key, such as the trials and then the variants.
        first_year: of management.
        keep_replicates: whether to keep each replicate's trajectories too.
        catch_unit: what the catches are measured in.
    """
    shape = [len(names) for names in labels.values()]

    def gathered(name: str) -> Array:
        arrays = [outcome[name] for outcome in outcomes]
        return np.reshape(arrays, [*shape, *arrays[0].shape])

    depletion = gathered("depletion")
    catch = gathered("catch")
    # There is no catch in the year at whose start the run ends.
    no_catch = np.full_like(catch[..., :1, :], np.nan)
    dimensions = " ".join([*labels, "year"])
    paths = {
        "depletion": (dimensions, depletion, "Mature whales / K"),
        "catch": (dimensions, np.concatenate([catch, no_catch], axis=-2), catch_unit),
    }
    data = banded(paths, keep_replicates)

    totals = {"final_depletion": "Final depletion", "total_catch": "Total catch / K"}
    for name, meaning in totals.items():
        data[name] = [*labels, "replicate"], gathered(name), {"long_name": meaning}
    data = data.assign_coords(labels | {"year": first_year + np.arange(depletion.shape[-2])})
    return data.assign_attrs(plot="depletion", headline=_HEADLINE)
