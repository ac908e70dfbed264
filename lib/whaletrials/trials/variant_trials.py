"""Every management variant, under every rule, on every multi-area trial: statistics and classes.

Each trial also has a baseline. That is its run with no commercial catch, and the equivalent
single-stock trials that set each stock's thresholds.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import check_replicates
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.multi_stock import MultiStock
from whaletrials.results.joining import by_trial
from whaletrials.results.result import Result
from whaletrials.rules.rule import Rule, RuleChoice, RuleChoices
from whaletrials.rules.simple import constant_catch
from whaletrials.running.store import Arrays
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import batches, regrouped, run_tasks
from whaletrials.trials import acceptability
from whaletrials.trials.catalogue import resolve, resolve_one
from whaletrials.trials.loop import Futures
from whaletrials.trials.management import Variant
from whaletrials.trials.multi_area import Setting, project
from whaletrials.trials.performance import catch_statistics, relative_size, size_statistics
from whaletrials.trials.statistics import (
    Keys,
    Rows,
    banded,
    mean_row,
    percentile_row,
    row,
    summarise,
)

KEYS = ["trial", "variant", "stock", "area"]
CLA_STEP = 0.2  # Real catch histories need a finer grid than the single-stock trials.
_BATCH = 32
_UNTOUCHED = 0.999  # A stock that stays above this ratio to no catch is not touched by a hunt.
_HEADLINE = "acceptability mean_commercial_catch_p50 safety_margin_72"


@dataclass(frozen=True, eq=False)
class Case:
    """One conditioned trial.

    Attributes:
        name: the trial's.
        build: `build(variant, futures)` gives the model and the setting for some replicates. It is
            called inside each task, with the variant's name, or None for the baseline.
        variants: those to be run, by name.
        years: of management.
        stocks: their names.
        hunted: the sub-areas whose catches are reported.
        productivity: of the equivalent single stock.
        equivalent_interval: the years between that stock's surveys.
        grounds: the model's areas, if they are to have statistics of size too.
    """

    name: str
    build: Callable[[str | None, Futures], tuple[MultiStock, Setting]]
    variants: Mapping[str, Variant]
    years: range
    stocks: Sequence[str]
    hunted: Sequence[str]
    productivity: Productivity
    equivalent_interval: int = 5
    grounds: Sequence[str] = ()


def rules_by_suffix(tuning: RuleChoice, rule: RuleChoices = ()) -> dict[str, Rule]:
    """The CLA at this `tuning` and any other `rule`, each by what follows a variant's name in its label."""
    others = resolve(rule, step=CLA_STEP)
    _, cla = resolve_one(tuning, step=CLA_STEP)
    return {"": cla} | {f" {label}": function for label, function in others.items()}


def check_size(replicates: int, runs: int, years: int, series: int) -> int:
    """The number of `replicates`, if `series` trajectories of so many `years` fit for all the `runs`."""
    return check_replicates(replicates, runs * (years + 1) * series // 2)  # In single precision.


def run_variants(
    cases: Sequence[Case],
    rules: Mapping[str, Rule],
    replicates: int,
    seed: int,
    keep_replicates: bool = False,
) -> Result:
    """Statistics keyed by `KEYS`, and bands of `depletion`, `unhunted_depletion` and `catch`.

    Args:
        cases: the trials, which all have the same variants.
        rules: from `rules_by_suffix`.
        replicates: the number of futures, which every variant and rule meets alike.
        seed: it fixes every random draw.
        keep_replicates: whether to keep each replicate's trajectories, and not only their bands.
    """
    parts = batches(replicates, _BATCH)
    seed = check_seed(seed)
    by_label = {
        variant + suffix: (variant, rule)
        for suffix, rule in rules.items()
        for variant in cases[0].variants
    }
    variant_tasks = []
    baseline_tasks = []
    for case in cases:
        every_futures = [Futures(trial=case.name, replicates=part, seed=seed) for part in parts]
        baseline_tasks += [(case, futures) for futures in every_futures]
        for variant, rule in by_label.values():
            variant_tasks += [(case, variant, rule, futures) for futures in every_futures]
    # The variants go first, so that a rule that fails does so at once.
    hunted = iter(regrouped(run_tasks(_run_variant, variant_tasks, "Variants"), len(parts)))
    baselines = regrouped(run_tasks(_run_baseline, baseline_tasks, "Thresholds"), len(parts))

    rows: Rows = []
    bands = {}
    for case, baseline in zip(cases, baselines, strict=True):
        runs = {label: next(hunted) for label in by_label}
        rows += _statistics(case, runs, baseline, seed)
        bands[case.name] = _bands(case, runs, baseline, keep_replicates)
    statistics = pd.DataFrame(rows).reindex(columns=[*KEYS, "statistic", "value", "mc_error"])
    data = by_trial(bands).assign_attrs(plot="depletion", headline=_HEADLINE, replicates=replicates)
    return Result(statistics, data)


def _run_variant(case: Case, variant: str, rule: Rule, futures: Futures) -> Arrays:
    model, setting = case.build(variant, futures)
    run = project(model, setting, case.variants[variant], rule, futures)
    kept = _kept(case, setting, run)
    small_areas = [small for group in case.variants[variant].groups for small in group]
    hunted = [setting.located[small.taken_in] for small in small_areas if small.taken_in]
    shares = model.mixing(case.years.start)  # [stock, group, area, lane]
    in_hunted_areas = shares[:, :, hunted].sum(axis=(1, 2))
    kept["in_reach"] = in_hunted_areas[:, : len(futures.replicates)] > 0
    return kept


def _run_baseline(case: Case, futures: Futures) -> Arrays:
    replicates = len(futures.replicates)
    model, setting = case.build(None, futures)
    run = project(model, setting, variant=None, rule=constant_catch, futures=futures)
    capacity = model.mature_capacity[:, :replicates]
    equivalent = [
        acceptability.equivalent_outcomes(
            productivity=case.productivity,
            depletion=depletion,
            futures=futures,
            years=len(case.years),
            interval=case.equivalent_interval,
        )
        for depletion in run["mature_females"][0] / capacity
    ]
    kept = _kept(case, setting, run)
    kept["capacity"] = capacity
    kept["equivalent"] = np.array(equivalent)
    if case.grounds and model.pristine_grounds is not None:
        kept["pristine_grounds"] = model.pristine_grounds[:, :replicates]
    return kept


def _kept(case: Case, setting: Setting, run: Arrays) -> Arrays:
    """What the statistics need of a run. `stocks` and `grounds` are their mature females by year."""
    hunted = [list(setting.located).index(area) for area in case.hunted]
    kept = {
        "stocks": run["mature_females"].astype(np.float32),
        "catches": run["catches"][:, hunted].astype(np.float32),
        "first_limit": run["limits"][0, hunted],
        "commercial": run["commercial"].sum(axis=1).mean(axis=0),
    }
    if case.grounds:
        kept["grounds"] = run["area_mature_females"].astype(np.float32)
    return kept


def _statistics(case: Case, runs: dict[str, Arrays], baseline: Arrays, seed: int) -> Rows:
    """Each stock's thresholds, which have no variant, and then each variant's class and performance."""
    rows: Rows = []
    gone = []
    counted = []  # For each stock, the replicates that it is classed on.
    thresholds = []
    capacity = baseline["capacity"]
    for place, stock in enumerate(case.stocks):
        keys: Keys = {"trial": case.name, "stock": stock}
        depletion = baseline["stocks"][0, place] / capacity[place]
        is_counted = acceptability.classed_on(depletion)
        if is_counted is None:
            gone.append(stock)
            is_counted = np.ones(len(depletion), bool)
        counted.append(is_counted)
        equivalent = baseline["equivalent"][place][..., is_counted]
        thresholds.append(acceptability.lower_ends(equivalent, seed))
        rows += acceptability.threshold_statistics(equivalent, **keys)
        rows.append(mean_row("gone_before_management", depletion < acceptability.GONE, **keys))

    for label, run in runs.items():
        keys = {"trial": case.name, "variant": label}
        sizes = run["stocks"].astype(float)
        final_depletion = sizes[-1] / capacity
        lowest_ratio = relative_size(sizes, baseline["stocks"])
        ours = []
        for place, stock in enumerate(case.stocks):
            compared = np.array([final_depletion[place], lowest_ratio[place]])[:, counted[place]]
            ours.append(acceptability.lower_ends(compared, seed))
            if not counted[place].all():
                for name, values in zip(acceptability.DECIDING, compared, strict=True):
                    rows += summarise(f"alive_{name}", values, stock=stock, **keys)
            # A stock that is in no hunted area may still lose whales that disperse into one.
            is_caught = run["in_reach"][place].any() or lowest_ratio[place].min() < _UNTOUCHED
            rows.append(row("stock_is_caught", is_caught, stock=stock, **keys))
        rows += acceptability.classify(
            np.array(ours), np.array(thresholds), stocks=case.stocks, gone=gone, **keys
        )
        rows += _performance(case, run, baseline, keys)
    return rows


def _performance(case: Case, run: Arrays, baseline: Arrays, keys: Keys) -> Rows:
    rows = summarise("mean_commercial_catch", run["commercial"], **keys)
    for place, stock in enumerate(case.stocks):
        rows += size_statistics(
            sizes=run["stocks"][:, place].astype(float),
            pristine=baseline["capacity"][place],
            unhunted=baseline["stocks"][:, place],
            stock=stock,
            **keys,
        )
    for place, area in enumerate(case.hunted):
        rows.append(percentile_row("first_limit", run["first_limit"][place], 50, area=area, **keys))
        rows += catch_statistics(run["catches"][:, place].astype(float), area=area, **keys)
    for place, pristine in enumerate(baseline.get("pristine_grounds", ())):
        rows += size_statistics(
            sizes=run["grounds"][:, place].astype(float),
            pristine=pristine,
            unhunted=baseline["grounds"][:, place].astype(float),
            area=case.grounds[place],
            **keys,
        )
    return rows


def _bands(
    case: Case, runs: dict[str, Arrays], baseline: Arrays, keep_replicates: bool
) -> xr.Dataset:
    capacity = baseline["capacity"]
    depletion = np.array([run["stocks"] / capacity for run in runs.values()])
    catches = np.array([run["catches"] for run in runs.values()])
    # There is no catch in the year at whose start the run ends.
    catches = np.pad(catches, [(0, 0), (0, 1), (0, 0), (0, 0)], constant_values=np.nan)
    variables = {
        "depletion": ("variant year stock", depletion, "Mature females / K"),
        "unhunted_depletion": ("year stock", baseline["stocks"] / capacity, "Mature females / K"),
        "catch": ("variant year area", catches, "Whales caught a year"),
    }
    return banded(variables, keep_replicates).assign_coords(
        variant=list(runs),
        stock=list(case.stocks),
        area=list(case.hunted),
        year=np.arange(case.years.start, case.years.stop + 1),
    )
