"""Finding the lowest of several minima, for the data and for each bootstrap replicate.

Minima differ mostly in two ways: selectivity is early or late, and dispersal between the last pair of
sub-stocks is brisk or nil. Starts are chosen to cover each combination.
"""

from collections.abc import Iterator
from itertools import cycle, islice, product

import numpy as np

from whaletrials.fitting.optimiser import Minimum, distinct, minimise
from whaletrials.numerics.kernel import Array
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.studies.fin.bootstrap import Resampler
from whaletrials.studies.fin.likelihood import Likelihood, Problem, Targets
from whaletrials.studies.fin.model import Model
from whaletrials.studies.fin.specification import Assumptions
from whaletrials.studies.fin.tables import Data

TOLERANCE = 1e-3
_OGIVES = {False: {"a50": 3.6, "delta": 1.0}, True: {"a50": 15.0, "delta": 6.0}}
_EARLIEST_LATE_A50, _LEAST_BRISK_ALPHA = 8, 1e-3
_WITHIN_REACH = 30  # A bootstrap replicate seldom reorders minima that are further apart than this.


def _kinds(model: Model) -> list[tuple[bool, bool]]:
    """Each (late selectivity, no dispersal) that the model allows."""
    return list(product([False, True], [False, True][: 1 + bool(model.exchanges)]))


def _kind(model: Model, point: Array) -> tuple[bool, bool]:
    values = model.values(point[:, None])
    closed = any(values[name][0] < _LEAST_BRISK_ALPHA for name in model.exchanges[-1:])
    return bool(values["a50_male"][0] > _EARLIEST_LATE_A50), closed


def _recast(model: Model, point: Array, kind: tuple[bool, bool], rise: float) -> Array:
    """The point made into one of this kind, with every K multiplied by `rise`."""
    (late, closed), (was_late, was_closed) = kind, _kind(model, point)
    values = {}
    if late != was_late:
        ogive = _OGIVES[late]
        values = {n: ogive[n.split("_")[0]] for n in model.names if n.startswith(tuple(ogive))}
    if closed != was_closed:
        values[model.exchanges[-1]] = 1e-5 if closed else 0.02
    return model.point(values, point) + np.log(rise) * np.char.startswith(model.names, "K_")


def _starts(model: Model, found: list[Minimum]) -> Iterator[Array]:
    """Each kind from the standard start; each again from the best so far; then scattered about it."""

    def best() -> Array:
        return min(found, key=lambda each: each.value).point

    for kind in _kinds(model):
        yield _recast(model, model.start, kind, 1.5)
    for kind in _kinds(model):
        yield _recast(model, best(), kind, 1.15)
    random = stream(0, "fin starts")  # A best fit does not depend on the run's seed.
    capacities = np.char.startswith(model.names, "K_")
    # A γ scattered to its bound would empty an area, whose catches then leave no way back.
    sizes = np.where(np.char.startswith(model.names, "gamma"), 0.0, 0.4)
    for turn, kind in enumerate(cycle(_kinds(model))):
        scatter = sizes * random.standard_normal(len(sizes))
        start = _recast(model, best(), kind, 1.0) + np.where(capacities, abs(scatter), scatter)
        # Heavy overlap of the sub-stocks can be a minimum too. Golden steps cover γ3 evenly.
        share = 0.1 + 0.85 * ((0.8 + 0.618 * turn) % 1)
        yield model.point({"gamma3": share * model.hypothesis.largest_gamma3()}, start)


def _minimise(likelihood: Likelihood, start: Array, rival: Minimum | None = None) -> Minimum:
    model = likelihood.problem.model
    return minimise(likelihood, start, model.lower, model.upper, tolerance=TOLERANCE, rival=rival)


def _settled(likelihood: Likelihood, found: Minimum) -> Minimum:
    """A search that stalled, resumed afresh from just above where it stopped."""
    if found.converged:
        return found
    model = likelihood.problem.model
    again = _minimise(likelihood, _recast(model, found.point, _kind(model, found.point), 1.002))
    return distinct([found, again])[0]


def best_fit(assumed: Assumptions, data: Data, starts: int) -> Arrays:
    """The distinct minima, best first along the last axis, and how many starts ended at each."""
    problem = Problem(assumed, data)
    likelihood, model = Likelihood(problem, problem.observed), problem.model
    found: list[Minimum] = []
    for start in islice(_starts(model, found), starts):
        found.append(_settled(likelihood, _minimise(likelihood, start)))
    minima = distinct(found, 0.05)
    # The objective is flat along some directions, so the best is polished for the sake of its K.
    polished = minimise(likelihood, minima[0].point, model.lower, model.upper, tolerance=1e-6)
    minima[0] = polished._replace(converged=polished.converged or minima[0].converged)
    nearest = [np.argmin([abs(each.value - m.value) for m in minima]) for each in found]
    return _arrays(minima) | {"starts": np.bincount(nearest, minlength=len(minima))}


def refit(problem: Problem, targets: Targets, minima: Arrays) -> Minimum:
    """Fit new targets from each minimum of the data, and from each kind that those leave out."""
    likelihood, model = Likelihood(problem, targets), problem.model
    near = minima["objective"] <= minima["objective"][0] + _WITHIN_REACH
    starts = list(minima["point"].T[near][:4])
    covered = {_kind(model, start) for start in starts}
    best = _settled(likelihood, _minimise(likelihood, starts[0]))
    for start in starts[1:]:
        best = _better(likelihood, best, start)
    for kind in _kinds(model):
        if kind not in covered:
            best = _better(likelihood, best, _recast(model, best.point, kind, 1.1))
    return best


def _better(likelihood: Likelihood, best: Minimum, start: Array) -> Minimum:
    found = _minimise(likelihood, start, rival=best)
    return distinct([best, _settled(likelihood, found)])[0] if found.value < best.value else best


def bootstrap_fits(
    assumed: Assumptions, data: Data, minima: Arrays, age_errors: str, seed: int, replicates: range
) -> Arrays:
    """A fit for each replicate, along the last axis."""
    problem = Problem(assumed, data)
    resampler = Resampler(problem, minima["point"][:, 0], age_errors)
    return _arrays([refit(problem, resampler.draw(seed, each), minima) for each in replicates])


def _arrays(minima: list[Minimum]) -> Arrays:
    return {
        "point": np.stack([each.point for each in minima], axis=-1),
        "objective": np.array([each.value for each in minima]),
        "converged": np.array([each.converged for each in minima]),
    }
