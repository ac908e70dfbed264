"""The posterior of one stock, and how much it owes to the prior on its size."""

import numpy as np
import pandas as pd

from whaletrials.errors import RunError
from whaletrials.fitting.posterior import interleaved, sampler_statistics, sampling_of, stuck
from whaletrials.fitting.sampler import sample
from whaletrials.numerics.kernel import Array
from whaletrials.onestock.model import Assessment
from whaletrials.population.single_stock import ONE_PLUS
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.running.tasks import run_tasks
from whaletrials.trials.statistics import Rows, row, summarise

RUNS = 8
# Not 500: that is padded to 512 lanes, at which the model with ages runs several times slower.
PARTICLES = 496
_OTHER_PARTICLES = 240  # Under the other prior, which serves only for comparison.
_MOVES = 8  # With 5, the draws lag behind a posterior that lies in a corner of its priors.
_IN_WORDS = {"carrying_capacity": "K", "recent_size": "a recent size"}
# The choice of prior matters if it moves a median by more than this.
_DEPLETION_THAT_MATTERS = 0.05
_LOG_CAPACITY_THAT_MATTERS = 0.1
# A draw is near the limit of the arithmetic if this change in ln K moves some size by over a hundredth.
_TINY_CHANGE = 1e-13
_MOST_NEAR_THE_LIMIT = 0.005  # Of the draws.


def posterior(problem: Assessment, seed: int, particles: int = PARTICLES) -> list[Arrays]:
    """Independent runs of the sampler on a `problem`, each of so many `particles`, under a `seed`."""
    tasks = [(problem, particles, seed, run) for run in range(RUNS)]
    return run_tasks(_sampled, tasks, "Conditioning")


def _sampled(problem: Assessment, particles: int, seed: int, run: int) -> Arrays:
    def log_likelihood(points: Array) -> Array:
        drawn = problem.derive(points)
        # The sampler takes its prior to be uniform, so any other density goes with the likelihood.
        return problem.log_likelihood(drawn) + drawn["log_prior"]

    sampling = sample(
        log_likelihood,
        dimensions=max(len(problem.free), 1),
        random=stream(seed, "conditioning", run),
        particles=particles,
        moves=_MOVES,
    )
    return problem.derive(sampling.points) | sampling.diagnostics()


def sampler_warnings(problem: Assessment, runs: list[Arrays], fit: str) -> list[str]:
    """Any reasons to doubt the draws of a posterior.

    Args:
        problem: the stock.
        runs: of the sampler.
        fit: words that say which fit this is.
    """
    warnings = stuck(runs, fit=fit)
    drawn = interleaved(runs)
    nudged = drawn | {"carrying_capacity": drawn["carrying_capacity"] * (1 + _TINY_CHANGE)}
    sizes = problem.stock(drawn).sizes[ONE_PLUS]
    nudged_sizes = problem.stock(nudged).sizes[ONE_PLUS]
    is_near_limit = (abs(nudged_sizes - sizes) > 0.01 * sizes).any(axis=0)
    if is_near_limit.mean() > _MOST_NEAR_THE_LIMIT:
        warnings.append(
            f"K cannot be solved finely enough in {fit}: in {is_near_limit.mean():.0%} of the draws, "
            "the stock's history turns on its 13th digit. Faster-growing stocks may be missing from "
            "the posterior. Start the history later, with a prior on initial_depletion."
        )
    return warnings


def prior_quantiles(problem: Assessment, runs: list[Arrays]) -> Arrays:
    """The draws of each free parameter in the `runs` of a `problem`, as quantiles of its own prior."""
    points = np.hstack([sampling_of(run).points for run in runs])
    # With nothing free, the sampler still has one coordinate.
    quantiles = dict(zip(problem.free, points, strict=False))
    if "carrying_capacity" in quantiles:  # Its coordinate is that of a size, and not of K.
        capacity = np.hstack([run["carrying_capacity"] for run in runs])
        low, high, _ = problem.size_prior
        quantiles["carrying_capacity"] = np.log(capacity / low) / np.log(high / low)
    return quantiles


def prior_in_words(problem: Assessment) -> str:
    """What the prior on the size of a `problem` is put on, as in "prior on K"."""
    return f"prior on {_IN_WORDS[problem.size_parameter]}"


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

    There is a warning if that changes the answer, or if its own draws are in doubt.
    """
    other = problem.with_other_prior()
    when = f", in {other.recent_year}" if other.size_parameter == "recent_size" else ""
    choice = f"a {prior_in_words(other)} ({other.size_prior}{when})"
    try:
        if not other.is_possible():
            raise RunError("no trajectory meets it.")
        runs = posterior(other, seed, particles=_OTHER_PARTICLES)
    except RunError as error:
        return result.extended(
            warnings=[f"The answer could not be compared with that under {choice}: {error}"]
        )

    quantities, _ = status(other, interleaved(runs))
    rows: Rows = []
    for name in ("carrying_capacity", "current_size", "current_depletion"):
        rows += summarise(f"other_prior_{name}", quantities[name], runs=RUNS)
    rows += [row(f"other_prior_{name}", value) for name, value in sampler_statistics(runs).items()]
    doubts = sampler_warnings(other, runs, fit=f"the comparison under the {prior_in_words(other)}")
    result = result.extended(pd.DataFrame(rows), warnings=doubts)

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
