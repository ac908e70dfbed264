"""The best fit of a trial, and the fits of its bootstrap replicates.

Several γs and Ωs act only through products, or fit best at zero, so the objective has long flat
valleys. A replicate that jumps between the high and low matrices may also have several minima.
"""

import numpy as np

from whaletrials.fitting.optimiser import Minimum, distinct, minimise
from whaletrials.numerics.kernel import Array
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.studies.atlantic_minke.likelihood import Likelihood, Problem
from whaletrials.studies.atlantic_minke.specification import Trial
from whaletrials.studies.atlantic_minke.tables import Data

SAME_MINIMUM = 0.05
_TOLERANCE, _LONGEST_STEP = 3e-3, 2.0


def plain_start(problem: Problem) -> Array:
    """Every γ and Ω at 1, and equal stocks that hold the whales seen and half of those caught."""
    model, seen = problem.model, problem.surveys.groupby("area")["estimate"].mean().sum()
    size = (seen + problem.data.catches.sum() / 2) / len(model.stocks)
    return np.where(model.is_capacity, np.log(size), 0.0)


def scattered_starts(problem: Problem, count: int) -> list[Array]:
    """The plain start, and others about it. They do not depend on the run's seed."""
    plain, random = plain_start(problem), stream(0, "minke starts")
    sizes = np.where(problem.model.is_capacity, 0.3, 1.5)
    return [
        plain + (each > 0) * sizes * random.standard_normal(len(plain)) for each in range(count)
    ]


def descend(
    likelihood: Likelihood,
    start: Array,
    tolerance: float = _TOLERANCE,
    rival: Minimum | None = None,
) -> Minimum:
    """One search. If it stalls while still in the lead, it is resumed once afresh."""
    model = likelihood.problem.model
    for _ in range(2):
        found = minimise(
            *(likelihood, start, model.lower, model.upper),
            tolerance=tolerance, longest_step=_LONGEST_STEP, rival=rival,
        )  # fmt: skip
        if found.converged or (rival and found.value >= rival.value):
            break
        start = found.point + 0.002 * model.is_capacity
    return found


def best_fit(trial: Trial, data: Data, starts: int) -> Arrays:
    """The fit to the data under the mean matrix, and how many of the starts reached it."""
    likelihood = Likelihood(Problem(trial, data))
    found = [descend(likelihood, each) for each in scattered_starts(likelihood.problem, starts)]
    lowest = distinct(found)[0]
    reached = sum(each.value <= lowest.value + SAME_MINIMUM for each in found)
    return _arrays([descend(likelihood, lowest.point, 1e-5)]) | {"starts": np.array([reached])}


def bootstrap_fits(
    trial: Trial, data: Data, best: Array, starts: int, seed: int, replicates: range
) -> Arrays:
    """For each replicate, the lowest minimum from the plain start, the best fit and scattered starts."""
    problem = Problem(trial, data)
    likelihood, (plain, *scattered) = Likelihood(problem), scattered_starts(problem, starts)
    fits = []
    for replicate in replicates:
        likelihood.aim_at(problem.draw(seed, replicate))
        lowest = descend(likelihood, plain)
        for start in [best, *scattered][: starts - 1]:
            lowest = distinct([lowest, descend(likelihood, start, rival=lowest)])[0]
        fits.append(lowest)
    return _arrays(fits)


def _arrays(minima: list[Minimum]) -> Arrays:
    return {
        "point": np.stack([each.point for each in minima], axis=-1),
        "objective": np.array([each.value for each in minima]),
        "converged": np.array([each.converged for each in minima]),
    }
