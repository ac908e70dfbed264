"""Projecting conditioned trials under plans for the Makah hunt, into one result."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import check_replicates
from whaletrials.results.joining import by_trial, merged
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays, in_parts, part_of
from whaletrials.running.tasks import run_tasks
from whaletrials.studies.gray.pcfg.events import YEARS, event_times
from whaletrials.studies.gray.pcfg.fits import Conditioned
from whaletrials.studies.gray.pcfg.future import Future
from whaletrials.studies.gray.pcfg.hunts import Hunts, Shared, strike_draws
from whaletrials.studies.gray.pcfg.inputs import HUNT_RANGE, PCFG_RANGE, SHORE, Inputs
from whaletrials.studies.gray.pcfg.monitoring import survey_errors
from whaletrials.studies.gray.pcfg.performance import Baselines, section_f
from whaletrials.studies.gray.pcfg.plans import RuledPlan, RuledPlans
from whaletrials.studies.gray.pcfg.summaries import (
    DEPLETION,
    PATH_PERCENTILES,
    WHALES,
    Statistic,
    Variable,
    dataset_of,
    statistics_table,
    summarised,
)
from whaletrials.studies.gray.pcfg.trials import Case
from whaletrials.trials.loop import Futures
from whaletrials.trials.statistics import percentiles
from whaletrials.trials.study import news_of_management

_EXAMPLES = 5  # The replicates whose sizes and strikes are always kept.
_PATHS = {
    "size": Variable("year stock", WHALES),
    "depletion": Variable("year stock", DEPLETION),
    "strikes": Variable("hunt_year stock", "Strikes a year in the stock's area"),
}
_BASELINES = ["No catch of any kind", "Incidental catch only"]


class Reported(NamedTuple):
    """What a study reports of its projections.

    Attributes:
        key: its word for a plan, which names the column and the axis that label them.
        outcomes: gives the statistics of one plan that has been run on one trial.
        headline: the statistics that a result shows first, separated by spaces.
    """

    key: str
    outcomes: Callable[[Future, Hunts, Baselines], list[Statistic]]
    headline: str


AS_IN_2012 = Reported(
    key="variant",
    outcomes=section_f,
    headline="final_depletion_p5 final_depletion_p50 rescaled_depletion_p5 landings_p50",
)


class Task(NamedTuple):
    """All that the projections of one trial depend on.

    Attributes:
        drawn: the posterior draws of every parameter, as [replicate].
        case: the trial and its settings.
        plans: each is run on the same futures.
        inputs: the data.
        futures: the seed and the numbers of the replicates.
        reported: it says which statistics are wanted.
        keep_replicates: whether to keep each replicate's trajectories.
    """

    drawn: Arrays
    case: Case
    plans: list[RuledPlan]
    inputs: Inputs
    futures: Futures
    reported: Reported = AS_IN_2012
    keep_replicates: bool = False


def project(task: Task) -> Arrays:
    """Run one trial's `task`, and return two parts: `statistics` and `paths`.

    Every array has a first axis of plans, but for the path `unhunted_size`, which has the baselines.
    """
    trial, settings = task.case
    futures = task.futures
    future = Future(
        drawn=task.drawn,
        inputs=task.inputs,
        trial=trial,
        times=event_times(trial, futures.seed, futures.replicates),
        pulse_adds_whales=settings.pulse_adds_whales,
    )
    baselines = Baselines(
        untouched=future.begin(None), incidental_only=future.begin(trial.pcfg_share)
    )
    for baseline in baselines:
        baseline.advance(start=0, stop=YEARS, whaling=0.0)
    shared = Shared(
        future=future,
        settings=settings,
        futures=futures,
        survey_errors=survey_errors(future, futures),
        strike_draws=strike_draws(futures, task.plans),
    )

    statistics_by_plan, paths_by_plan = [], []
    for plan in task.plans:
        hunts = Hunts(shared, plan)
        hunts.run()
        statistics_by_plan.append(summarised(task.reported.outcomes(future, hunts, baselines)))
        paths_by_plan.append(_paths(future, hunts, task.keep_replicates))

    paths = _stacked(paths_by_plan)
    unhunted = np.array([baseline.sizes[..., : future.count] for baseline in baselines])
    paths["unhunted_size"] = percentiles(unhunted, PATH_PERCENTILES)
    return in_parts(statistics=_stacked(statistics_by_plan), paths=paths)


def _stacked(by_plan: list[Arrays]) -> Arrays:
    return {name: np.array([arrays[name] for arrays in by_plan]) for name in by_plan[0]}


def _paths(future: Future, hunts: Hunts, keep_replicates: bool) -> Arrays:
    """Bands and examples of one plan's trajectories, and all of them if they are to be kept."""
    sizes = hunts.projection.sizes[..., : future.count]
    strikes = np.stack([hunts.northern, hunts.strikes], axis=1)
    depletion = sizes / future.biology.capacity[:, : future.count]
    paths = {"example_size": sizes[..., :_EXAMPLES], "example_strikes": strikes[..., :_EXAMPLES]}
    for name, values in {"size": sizes, "depletion": depletion, "strikes": strikes}.items():
        paths[name] = percentiles(values, PATH_PERCENTILES)
        if keep_replicates:
            paths[f"replicate_{name}"] = values.astype(np.float32)
    return paths


def projected(
    past: Result,
    fits: Conditioned,
    plans: RuledPlans,
    *,
    reported: Reported = AS_IN_2012,
    keep_replicates: bool = False,
) -> Result:
    """Each conditioned trial under each plan, all on the same futures.

    Args:
        past: the result of conditioning, which this result holds too.
        fits: the posterior draws of each trial.
        plans: what is to be run, by label.
        reported: the statistics that are wanted, and how they are labelled.
        keep_replicates: whether to keep each replicate's trajectories, and not only their bands.
    """
    replicates = fits.replicates
    numbers_kept = 1  # For each replicate.
    if keep_replicates:
        numbers_kept += len(fits.cases) * len(plans) * len(_PATHS) * (YEARS + 1)
    check_replicates(replicates, numbers_kept)

    tasks = []
    for trial, case in fits.cases.items():
        task = Task(
            drawn=fits.draws[trial],
            case=case,
            plans=list(plans.values()),
            inputs=fits.inputs,
            futures=Futures(trial=case.trial.trial, replicates=range(replicates), seed=fits.seed),
            reported=reported,
            keep_replicates=keep_replicates,
        )
        tasks.append((task,))
    runs = run_tasks(project, tasks, "Projecting")

    tables = []
    datasets = {}
    for trial, run in zip(fits.cases, runs, strict=True):
        statistics = part_of(run, "statistics")
        for place, label in enumerate(plans):
            columns = {name: by_plan[place] for name, by_plan in statistics.items()}
            tables.append(statistics_table(columns, keys={"trial": trial, reported.key: label}))
        datasets[trial] = _dataset(
            part_of(run, "paths"), key=reported.key, plans=plans, first_year=fits.inputs.first_year
        )
    data = by_trial(datasets).assign_attrs(
        plot="depletion", headline=reported.headline, management=_news(fits, plans.values())
    )
    return merged(past, Result(pd.concat(tables), data))


def _dataset(paths: Arrays, key: str, plans: RuledPlans, first_year: int) -> xr.Dataset:
    """One trial's paths with their labels. The axis of the plans is named `key`."""
    last_axes = {"": "percentile", "example_": "example", "replicate_": "replicate"}
    variables = {}
    for prefix, last_axis in last_axes.items():
        for name, path in _PATHS.items():
            variables[prefix + name] = Variable(
                f"{key} {path.dimensions} {last_axis}", path.meaning
            )
    variables["unhunted_size"] = Variable("scenario year stock percentile", WHALES)
    years = first_year + np.arange(YEARS + 1)
    labels = {
        key: [str(label) for label in plans],
        "year": years,
        "hunt_year": years[:-1],
        "scenario": _BASELINES,
    }
    return dataset_of(variables, paths).assign_coords(labels)


def _news(fits: Conditioned, plans: Collection[RuledPlan]) -> str:
    """When management starts, and how old the estimates are that these plans then go by."""
    inputs = fits.inputs
    names = {SHORE: "the shore count", HUNT_RANGE: "the PCFG near the hunt", PCFG_RANGE: "the PCFG"}
    lags = {SHORE: 1}
    if any(ruled.rule for ruled in plans):
        lags[HUNT_RANGE] = max(case.settings.survey_lag for case in fits.cases.values())
    ages = [ruled.plan.estimate_age for ruled in plans if ruled.plan.has_abundance_trigger]
    if ages:
        lags[PCFG_RANGE] = int(max(ages))
    newest = {}
    for area, lag in lags.items():
        years = inputs.series(area)["year"]
        in_hand = years[years + lag <= inputs.first_year]
        if len(in_hand):
            newest[names[area]] = in_hand.max()
    return news_of_management(inputs.first_year, newest)
