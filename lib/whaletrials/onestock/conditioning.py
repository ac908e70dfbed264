"""The posterior of one stock, and how much it owes to the prior on its size."""

import numpy as np
import pandas as pd

from whaletrials.errors import RunError
from whaletrials.fitting.posterior import interleaved
from whaletrials.fitting.sampler import sample
from whaletrials.numerics.kernel import Array
from whaletrials.onestock.model import Assessment
from whaletrials.population.single_stock import ONE_PLUS
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.running.tasks import run_tasks
from whaletrials.trials.statistics import Rows, summarise

RUNS = 8
PARTICLES = 500
# Under the other prior, whose median alone is wanted.
_OTHER_RUNS = 2
_OTHER_PARTICLES = 300
# Under a prior on K the posterior is a thin ridge. Under one on a recent size a move costs more.
_MOVES = {"carrying_capacity": 10, "recent_size": 5}
_IN_WORDS = {"carrying_capacity": "K", "recent_size": "a recent size"}
# The choice of prior matters if it moves a median by more than this.
_DEPLETION_THAT_MATTERS = 0.05
_LOG_CAPACITY_THAT_MATTERS = 0.1


def posterior(
    problem: Assessment, seed: int, particles: int = PARTICLES, runs: int = RUNS
) -> list[Arrays]:
    """Independent `runs` of the sampler on a `problem`, each of so many `particles`, under a `seed`."""
    tasks = [(problem, particles, seed, run) for run in range(runs)]
    return run_tasks(_sampled, tasks, "Conditioning")


def _sampled(problem: Assessment, particles: int, seed: int, run: int) -> Arrays:
    def log_likelihood(points: Array) -> Array:
        return problem.log_likelihood(problem.derive(points))

    sampling = sample(
        log_likelihood,
        dimensions=max(len(problem.free), 1),
        random=stream(seed, "conditioning", run),
        particles=particles,
        moves=_MOVES[problem.size_parameter],
    )
    return problem.derive(sampling.points) | sampling.diagnostics()


def status(problem: Assessment, drawn: Arrays) -> tuple[Arrays, Array]:
    """The parameters and the status of what was `drawn` for a `problem`, and its sizes[year, draw]."""
    sizes = problem.stock(drawn).sizes[ONE_PLUS]
    parameters = ["carrying_capacity", "msyr", "growth_rate", *problem.priors]
    quantities = {name: drawn[name] for name in parameters}
    quantities["current_size"] = sizes[problem.status_year - problem.years.start]
    quantities["current_depletion"] = quantities["current_size"] / drawn["carrying_capacity"]
    quantities["lowest_size"] = sizes.min(axis=0)
    return quantities, sizes


def with_other_prior(result: Result, problem: Assessment, seed: int) -> Result:
    """The `result` of a `problem`, with its status under the other prior on size, from this `seed`.

    There is a warning if that changes the answer.
    """
    other = problem.with_other_prior()
    when = f", in {other.recent_year}" if other.size_parameter == "recent_size" else ""
    choice = f"a prior on {_IN_WORDS[other.size_parameter]} ({other.size_prior}{when})"
    try:
        if not other.is_possible():
            raise RunError("no trajectory meets it.")
        runs = posterior(other, seed, particles=_OTHER_PARTICLES, runs=_OTHER_RUNS)
    except RunError as error:
        return result.extended(
            warnings=[f"The answer could not be compared with that under {choice}: {error}"]
        )

    quantities, _ = status(other, interleaved(runs))
    rows: Rows = []
    for name in ("carrying_capacity", "current_size", "current_depletion"):
        rows += summarise(f"other_prior_{name}", quantities[name], runs=_OTHER_RUNS)
    result = result.extended(pd.DataFrame(rows))

    capacity = result.value("carrying_capacity_p50")
    other_capacity = result.value("other_prior_carrying_capacity_p50")
    depletion = result.value("current_depletion_p50")
    other_depletion = result.value("other_prior_current_depletion_p50")
    comparison = (
        f"Under {choice} in place of the one on {_IN_WORDS[problem.size_parameter]}, the stock is at "
        f"{other_depletion:.2f} of carrying capacity against {depletion:.2f}, and K is "
        f"{other_capacity:,.0f} against {capacity:,.0f}."
    )
    moves_depletion = abs(depletion - other_depletion) > _DEPLETION_THAT_MATTERS
    moves_capacity = abs(np.log(capacity / other_capacity)) > _LOG_CAPACITY_THAT_MATTERS
    if moves_depletion or moves_capacity:
        return result.extended(warnings=[f"The choice of prior moves the answer. {comparison}"])
    return result.extended(notes=[f"The choice of prior matters little. {comparison}"])


def presses_on_prior(problem: Assessment, result: Result) -> bool:
    """Whether the posterior of the stock's size is as dense at an end of its prior as on average.

    Args:
        problem: from `assessment`.
        result: from `run`.
    """
    tail = 0.02
    draws = result.data[problem.size_parameter].to_numpy()
    low, high = problem.size_prior.at(np.array([tail, 1 - tail]))
    share_in_fuller_tail = max((draws < low).mean(), (draws > high).mean())
    return bool(high > low and share_in_fuller_tail > tail)
