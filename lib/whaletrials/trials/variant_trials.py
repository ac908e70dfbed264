"""Every management variant, under every rule, on every multi-area trial: statistics and classes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import check_replicates
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.multi_stock import MultiStock
from whaletrials.results.joining import by_trial
from whaletrials.results.result import Result
from whaletrials.rules.rule import Rule
from whaletrials.rules.simple import constant_catch
from whaletrials.running.store import Arrays
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import batches, regrouped, run_tasks
from whaletrials.trials import acceptability
from whaletrials.trials.catalogue import resolve, resolve_one
from whaletrials.trials.loop import Futures
from whaletrials.trials.management import Variant
from whaletrials.trials.multi_area import (
    Setting,
    catch_statistics,
    project,
    relative_size,
    size_statistics,
)
from whaletrials.trials.statistics import Rows, banded, mean_row, summarise

KEYS = ["trial", "variant", "stock", "area"]
CLA_STEP = 0.2  # Real catch histories need a finer grid than the single-stock trials.
_BATCH = 32


@dataclass(frozen=True, eq=False)
class Case:
    """One conditioned trial.

    `build(variant, futures)` is called inside each task, with the variant's name or None for the run
    with no commercial catch. It returns the model and the setting for those replicates.
    """

    name: str
    build: Callable[[str | None, Futures], tuple[MultiStock, Setting]]
    variants: Mapping[str, Variant]
    years: range
    stocks: Sequence[str]
    hunted: Sequence[str]  # The sub-areas whose catches are reported.
    productivity: Productivity  # Of the equivalent single stock,
    equivalent_interval: int = 5  # and the years between its surveys.
    grounds: Sequence[str] = ()  # The model's areas, if they are to have size statistics too.


def rules_by_suffix(tuning: Any, rule: Any = ()) -> dict[str, Rule]:
    """The CLA's tuning and any other rules, each by what follows a variant's name in its label."""
    others = resolve(rule, step=CLA_STEP)
    return {"": resolve_one(tuning, step=CLA_STEP)[1]} | {f" {n}": r for n, r in others.items()}


def check_size(replicates: int, runs: int, years: int, series: int) -> int:
    """The number of replicates, if `series` single-precision trajectories of each run can be kept."""
    return check_replicates(replicates, runs * (years + 1) * series // 2)


def _kept(case: Case, setting: Setting, run: Arrays) -> Arrays:
    hunted = [list(setting.located).index(area) for area in case.hunted]
    paths = {"stocks": run["mature_females"], "catches": run["catches"][:, hunted]}
    paths |= {"grounds": run["area_mature_females"]} if case.grounds else {}
    return {name: path.astype(np.float32) for name, path in paths.items()} | {
        "first_limit": run["limits"][0, hunted],
        "commercial": run["commercial"].sum(axis=1).mean(axis=0),
    }


def _hunted(case: Case, name: str, rule: Rule, futures: Futures) -> Arrays:
    model, setting = case.build(name, futures)
    return _kept(case, setting, project(model, setting, case.variants[name], rule, futures))


def _unhunted(case: Case, futures: Futures) -> Arrays:
    """The run with no commercial catch, and each stock's equivalent single-stock trials."""
    model, setting = case.build(None, futures)
    run = project(model, setting, None, constant_catch, futures)
    capacity = model.mature_capacity[:, : len(futures.replicates)]
    equivalent = [
        acceptability.equivalent_outcomes(
            case.productivity, depletion, futures, len(case.years), case.equivalent_interval
        )
        for depletion in run["mature_females"][0] / capacity
    ]
    kept = _kept(case, setting, run) | {"capacity": capacity, "equivalent": np.array(equivalent)}
    if case.grounds and model.pristine_grounds is not None:
        kept["pristine_grounds"] = model.pristine_grounds[:, : len(futures.replicates)]
    return kept


def run_variants(
    cases: Sequence[Case],
    rules: Mapping[str, Rule],
    replicates: int,
    seed: int,
    keep_replicates: bool = False,
) -> Result:
    """Statistics keyed by `KEYS`, and bands of `depletion`, `unhunted_depletion` and `catch`.

    `rules` is from `rules_by_suffix`. All meet the same futures. Thresholds have no variant.
    """
    parts, seed = batches(replicates, _BATCH), check_seed(seed)
    labelled = {n + suffix: (n, r) for suffix, r in rules.items() for n in cases[0].variants}
    futures = {case: [Futures(case.name, part, seed) for part in parts] for case in cases}
    tasks = [
        (case, *run, each) for case in cases for run in labelled.values() for each in futures[case]
    ]
    # The variants go first, so that a rule that fails does so at once.
    hunted = iter(regrouped(run_tasks(_hunted, tasks, "Variants"), len(parts)))
    baselines = [(case, each) for case in cases for each in futures[case]]
    unhunted = regrouped(run_tasks(_unhunted, baselines, "Thresholds"), len(parts))
    rows: Rows = []
    bands = {}
    for case, baseline in zip(cases, unhunted, strict=True):
        runs = {label: next(hunted) for label in labelled}
        rows += _statistics(case, runs, baseline, seed)
        bands[case.name] = _bands(case, runs, baseline, keep_replicates)
    headline = "acceptability mean_commercial_catch_p50 safety_margin_72"
    return Result(
        pd.DataFrame(rows).reindex(columns=[*KEYS, "statistic", "value", "mc_error"]),
        by_trial(bands).assign_attrs(plot="depletion", headline=headline, replicates=replicates),
    )


def _statistics(case: Case, runs: dict[str, Arrays], baseline: Arrays, seed: int) -> Rows:
    rows: Rows = []
    lost = baseline["stocks"][0] / baseline["capacity"] < acceptability.GONE.depletion
    for stock, equivalent, own in zip(case.stocks, baseline["equivalent"], lost, strict=True):
        rows += acceptability.threshold_statistics(equivalent, trial=case.name, stock=stock)
        rows.append(mean_row("gone_before_management", own, trial=case.name, stock=stock))
    gone = list(np.array(case.stocks)[lost.mean(axis=1) >= acceptability.GONE.share])
    thresholds = acceptability.lower_ends(baseline["equivalent"], seed)
    for label, run in runs.items():
        keys: dict[str, Any] = {"trial": case.name, "variant": label}
        sizes, capacity = run["stocks"].astype(float), baseline["capacity"]
        outcomes = np.stack(
            [sizes[-1] / capacity, relative_size(sizes, baseline["stocks"])], axis=1
        )
        rows += acceptability.classify(
            acceptability.lower_ends(outcomes, seed), thresholds, case.stocks, gone, **keys
        )
        rows += summarise("mean_commercial_catch", run["commercial"], **keys)
        for i, stock in enumerate(case.stocks):
            rows += size_statistics(
                sizes[:, i], capacity[i], baseline["stocks"][:, i], stock=stock, **keys
            )
        for i, area in enumerate(case.hunted):
            (first,) = summarise("first_limit", run["first_limit"][i], (50,), area=area, **keys)
            rows.append(first | {"statistic": "first_limit"})
            rows += catch_statistics(run["catches"][:, i].astype(float), area=area, **keys)
        for i, pristine in enumerate(baseline.get("pristine_grounds", ())):
            own, unhunted = (each["grounds"][:, i].astype(float) for each in (run, baseline))
            rows += size_statistics(own, pristine, unhunted, area=case.grounds[i], **keys)
    return rows


def _bands(case: Case, runs: dict[str, Arrays], baseline: Arrays, keep: bool) -> xr.Dataset:
    capacity, share = baseline["capacity"], "Mature females / K"
    depletion = np.array([run["stocks"] / capacity for run in runs.values()])
    catches = np.array([run["catches"] for run in runs.values()])
    # There is no catch in the year at whose start the run ends.
    catches = np.pad(catches, [(0, 0), (0, 1), (0, 0), (0, 0)], constant_values=np.nan)
    variables = {
        "depletion": ("variant year stock", depletion, share),
        "unhunted_depletion": ("year stock", baseline["stocks"] / capacity, share),
        "catch": ("variant year area", catches, "Whales caught a year"),
    }
    labels = {"variant": list(runs), "stock": list(case.stocks), "area": list(case.hunted)}
    years = np.arange(case.years.start, case.years.stop + 1)
    return banded(variables, keep).assign_coords(labels | {"year": years})
