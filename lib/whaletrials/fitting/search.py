"""The one driver of fits: several starts for the data, and then for each bootstrap replicate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from whaletrials.errors import InputError, check_replicates
from whaletrials.fitting.local import Objective
from whaletrials.fitting.optimiser import Minimum, distinct, minimise, polish
from whaletrials.numerics.kernel import Array
from whaletrials.running.store import Arrays
from whaletrials.running.tasks import batches, joined, run_tasks

SAME_MINIMUM = 0.05  # Objectives this close are taken to be those of one minimum.


class Parameter(NamedTuple):
    """A positive parameter, which is searched as ln(value + offset).

    With no offset, a rate near zero would hardly move the objective, and so could not leave zero.
    """

    start: float
    lower: float
    upper: float
    offset: float = 0.0


class Parameters:
    """Some named `parameters`, and the points of the search that stand for their values."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self.names = list(parameters)
        start, lower, upper, self._offset = np.array(list(parameters.values()), float).T
        self.start, self.lower, self.upper = np.log(np.array([start, lower, upper]) + self._offset)

    def values(self, points: Array) -> dict[str, Array]:
        """The values by name, from points[parameter, lane]."""
        return dict(zip(self.names, np.exp(points) - self._offset[:, None], strict=True))

    def point(self, values: Mapping[str, float], others: Array | None = None) -> Array:
        """The point with these `values`, and otherwise those of `others` or of the start."""
        point = (self.start if others is None else others).copy()
        for place, name in enumerate(self.names):
            if name in values:
                point[place] = np.log(values[name] + self._offset[place])
        return point


class Searchable(ABC):
    """A model and its data, as the search needs them. It is sent to workers, so holds no scratch."""

    lower: Array
    upper: Array
    tolerance = 1e-3
    longest_step = 1.0
    batch = 10  # Bootstrap fits to a task.
    polish_every_fit = False  # Whether each fit that is kept goes on to the limit of precision.

    @abstractmethod
    def objective(self) -> Objective:
        """The objective for the data as observed."""

    @abstractmethod
    def resampled(self, best: Array, seed: int) -> Callable[[int], Objective]:
        """From a replicate to the objective for its data, redrawn about the `best` fit under a `seed`."""

    @abstractmethod
    def starts(self, found: list[Minimum]) -> Iterator[Array]:
        """Starts for the best fit, without end and whatever the seed. `found` grows meanwhile."""

    def restarts(self, minima: Arrays, found: list[Minimum]) -> Iterator[Array]:
        """Starts for a bootstrap fit, given the `minima` of the data. `found` has its best so far."""
        yield from minima["point"].T

    def nudged(self, point: Array) -> Array:
        """Where to resume a search that stalled at this `point`."""
        return point


class Fit(NamedTuple):
    """Each of these has `point`, `objective` and `converged` along a last axis."""

    minima: Arrays  # Of the data, best first. `starts` counts the starts that ended at each.
    bootstrap: Arrays | None

    @property
    def points(self) -> Array:
        """[parameter, fit]: the best fit, and then any bootstrap fits."""
        best = self.minima["point"][:, :1]
        return np.hstack([best, self.bootstrap["point"]]) if self.bootstrap else best


def check_bootstrap(replicates: int, stored_each: int) -> int:
    """The number of bootstrap `replicates`, if `stored_each` numbers can be kept for every one."""
    count = check_replicates(replicates, stored_each, least=0)
    if count == 1:
        raise InputError("replicates must be 0, for the best fits alone, or else at least 2.")
    return count


def descend(
    problem: Searchable,
    objective: Objective,
    start: Array,
    rival: Minimum | None = None,
    tolerance: float | None = None,
) -> Minimum:
    """One search. If it stalls while still in the lead, it is resumed once afresh.

    Args:
        problem: it gives the bounds, and how to search.
        objective: for the data as observed, or as redrawn.
        start: the first point.
        rival: the best minimum so far, if there is one.
        tolerance: in place of the problem's own.
    """

    def search(point: Array, against: Minimum | None) -> Minimum:
        return minimise(
            objective,
            start=point,
            lower=problem.lower,
            upper=problem.upper,
            tolerance=tolerance or problem.tolerance,
            longest_step=problem.longest_step,
            rival=against,
        )

    found = search(start, against=rival)
    is_behind = rival is not None and found.value >= rival.value
    if found.converged or is_behind:
        return found
    resumed = search(problem.nudged(found.point), against=None)
    return distinct([found, resumed])[0]


def _finished(problem: Searchable, objective: Objective, found: Minimum) -> Minimum:
    """The fit to keep, which is polished if the problem asks for that."""
    if not problem.polish_every_fit:
        return found
    return polish(objective, found, problem.lower, problem.upper, longest_step=problem.longest_step)


def best_fit(problem: Searchable, starts: int) -> Arrays:
    """The distinct minima of a `problem`, best first, from so many `starts`."""
    objective = problem.objective()
    found: list[Minimum] = []
    for start in islice(problem.starts(found), starts):
        found.append(descend(problem, objective, start))
    minima = distinct(found, apart=SAME_MINIMUM)

    # The objective is flat along some directions, so the best is refined for the sake of its sizes.
    refined = descend(problem, objective, minima[0].point, tolerance=problem.tolerance / 1000)
    refined = refined._replace(converged=refined.converged or minima[0].converged)
    minima[0] = _finished(problem, objective, refined)

    values = np.nan_to_num([minimum.value for minimum in minima])
    nearest = [abs(np.nan_to_num(end.value) - values).argmin() for end in found]
    return _arrays(minima) | {"starts": np.bincount(nearest, minlength=len(minima))}


def bootstrap_fits(
    problem: Searchable, minima: Arrays, restarts: int | None, seed: int, replicates: range
) -> Arrays:
    """The lowest minimum for each set of redrawn data.

    Args:
        problem: the model and its data.
        minima: from `best_fit`.
        restarts: the most starts for each replicate. None is as many as the problem offers.
        seed: it fixes the redrawn data.
        replicates: the numbers of those to fit.
    """
    objective_of = problem.resampled(minima["point"][:, 0], seed)
    fits = []
    for replicate in replicates:
        objective = objective_of(replicate)
        best: list[Minimum] = []  # It holds one at most. The problem watches it to choose starts.
        for start in islice(problem.restarts(minima, best), restarts):
            reached = descend(problem, objective, start, rival=best[0] if best else None)
            best[:] = distinct([*best, reached])[:1]
        fits.append(_finished(problem, objective, best[0]))
    return _arrays(fits)


def _arrays(minima: list[Minimum]) -> Arrays:
    return {
        "point": np.stack([minimum.point for minimum in minima], axis=-1),
        "objective": np.array([minimum.value for minimum in minima]),
        "converged": np.array([minimum.converged for minimum in minima]),
    }


def fit_all(
    problems: Sequence[Searchable], starts: int, restarts: int | None, replicates: int, seed: int
) -> list[Fit]:
    """Each problem's minima and bootstrap fits, in parallel and from the cache where they are kept.

    Args:
        problems: the models and their data.
        starts: for each best fit.
        restarts: the most starts for each bootstrap fit. None is as many as a problem offers.
        replicates: the number of bootstrap fits for each problem.
        seed: it fixes the redrawn data.
    """
    every_minima = run_tasks(best_fit, [(problem, starts) for problem in problems], "Best fits")
    if not replicates:
        return [Fit(minima=minima, bootstrap=None) for minima in every_minima]

    tasks = []
    for problem, minima in zip(problems, every_minima, strict=True):
        for part in batches(replicates, problem.batch):
            tasks.append((problem, minima, restarts, seed, part))
    done = iter(run_tasks(bootstrap_fits, tasks, "Bootstrap fits"))

    fits = []
    for problem, minima in zip(problems, every_minima, strict=True):
        parts = [next(done) for _ in batches(replicates, problem.batch)]
        fits.append(Fit(minima=minima, bootstrap=joined(parts)))
    return fits
