"""The long work of a run, as tasks: every trial's best fit, its profiles and its replicates."""

from collections.abc import Callable
from typing import Any, NamedTuple

from whaletrials.errors import InputError, check_replicates, check_whole
from whaletrials.fitting.optimiser import Minimum, distinct
from whaletrials.running.store import Arrays
from whaletrials.running.streams import check_seed
from whaletrials.running.tasks import batches, joined, run_tasks
from whaletrials.studies.pacific_minke.conditioning import replicate_task, start_task
from whaletrials.studies.pacific_minke.inputs import PreparedTrials
from whaletrials.studies.pacific_minke.model import Model
from whaletrials.studies.pacific_minke.profiles import profile_task

_REPLICATES_PER_TASK = 10
_SAME_MINIMUM = 0.01  # Two searches whose objectives are this close have found the same fit.
_MOST_STARTS = 1000

# About how many output numbers one replicate has.
_STORED_BY_SNAPSHOT = 2000
_STORED_BY_HISTORY = 20_000  # With a projection of up to a century.
_CENTURY = 100


class Search(NamedTuple):
    """What was found for one trial.

    Attributes:
        best: its best fit to the actual data.
        starts_at_best: the number of starts that reached that fit.
        profile: what `profile_task` gives. Only a snapshot has one.
        refits: the fits to resampled data, if there are any, as points[parameter, replicate] and
            converged[replicate].
    """

    best: Minimum
    starts_at_best: int
    profile: Arrays | None = None
    refits: Arrays | None = None


def check_effort(study: PreparedTrials, replicates: int, starts: int) -> tuple[int, int]:
    """The numbers of `replicates` and of `starts`, if they can be used on the trials of a `study`."""
    stored = _STORED_BY_SNAPSHOT
    if study.removals:
        centuries = len(study.removals.future) / _CENTURY
        stored = int(_STORED_BY_HISTORY * max(centuries, 1))
    if check_replicates(replicates, stored, least=0) == 1:
        raise InputError("replicates must be 0, for the best fit alone, or else at least 2.")
    return int(replicates), check_whole("starts", starts, 1, _MOST_STARTS)


def run_grouped(
    task: Callable[..., dict[str, Any]], arguments: dict[str, list[tuple[Any, ...]]], label: str
) -> dict[str, list[Arrays]]:
    """The tasks of all trials as one batch of work, with their results by trial.

    Args:
        task: the function that each task calls.
        arguments: by trial, the arguments of each of its tasks.
        label: what the display of progress calls the work.
    """
    every_call = [call for calls in arguments.values() for call in calls]
    results = run_tasks(task, every_call, label) if every_call else []
    by_trial = {}
    start = 0
    for key, calls in arguments.items():
        by_trial[key] = results[start : start + len(calls)]
        start += len(calls)
    return by_trial


def best_fits(models: dict[str, Model], starts: int, seed: int, label: str) -> dict[str, Search]:
    """Each model's best fit, with no profile or replicates.

    Args:
        models: by trial.
        starts: the number of searches for each.
        seed: it fixes where they start.
        label: what the display of progress calls the work.
    """
    work = {key: [(model, seed, start) for start in range(starts)] for key, model in models.items()}
    searches = {}
    for key, results in run_grouped(start_task, work, label).items():
        minima = [_minimum_of(result) for result in results]
        best = distinct(minima, _SAME_MINIMUM)[0]
        starts_at_best = sum(minimum.value <= best.value + _SAME_MINIMUM for minimum in minima)
        searches[key] = Search(best=best, starts_at_best=starts_at_best)
    return searches


def _minimum_of(result: Arrays) -> Minimum:
    return Minimum(
        point=result["point"],
        value=float(result["value"]),
        converged=bool(result["converged"]),
        evaluations=0,
    )


def search(study: PreparedTrials, replicates: int, seed: int, starts: int) -> dict[str, Search]:
    """Fit every trial to the actual data, and then to resampled sets of them.

    Args:
        study: the trials and their models.
        replicates: the number of resampled sets for each.
        seed: it fixes every random draw.
        starts: the number of searches for each best fit.
    """
    replicates, starts = check_effort(study, replicates, starts)
    seed = check_seed(seed)
    searches = best_fits(study.models, starts=starts, seed=seed, label="Best fits")

    to_profile: dict[str, list[tuple[Any, ...]]] = {}
    to_refit: dict[str, list[tuple[Any, ...]]] = {}
    for key, model in study.models.items():
        best = searches[key].best.point
        if not model.history:
            to_profile[key] = [(model, best)]
        if replicates:
            runs = batches(replicates, _REPLICATES_PER_TASK)
            to_refit[key] = [(model, best, seed, run) for run in runs]

    for key, (profile,) in run_grouped(profile_task, to_profile, "Profiles").items():
        searches[key] = searches[key]._replace(profile=profile)
    for key, results in run_grouped(replicate_task, to_refit, "Replicates").items():
        searches[key] = searches[key]._replace(refits=joined(results))
    return searches
