"""Fitting a model: to its data, to bootstrap replicates, and along profiles of one parameter."""

from typing import Any

import numpy as np

from whaletrials.fitting.local import Local
from whaletrials.fitting.optimiser import Minimum, minimise
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.running.streams import stream
from whaletrials.studies.pacific_minke.model import Model

PROFILE_RISE = 1.92  # Half the 95% point of χ² with one degree of freedom.
DETERMINED_WITHIN = 3.0  # The factor, either way, that a determined parameter cannot move by.
_TOLERANCE = 1e-6  # Small, so that the search follows the faint tie-break to its end.
_MOST_EVALUATIONS = 600
_FIRST_SIZE, _FIRST_DEPLETION = 8000.0, 0.4


def fit(model: Model, targets: Array, start: Array) -> Minimum:
    """The nearest minimum of the objective."""
    return minimise(
        lambda point: model.objective(point, targets),
        start,
        *model.bounds,
        tolerance=_TOLERANCE,
        most_evaluations=_MOST_EVALUATIONS,
    )


def fit_afresh(model: Model, targets: Array, seed: int = 0, start: int = 0) -> Minimum:
    """A fit from no knowledge of the answer. Start 0 is plain, and the others are scattered.

    A history starts from the snapshot, which costs a tenth as much and finds most of the gammas.
    """
    scatter = stream(seed, "minke starts", start).standard_normal(len(model.names)) * (start > 0)
    stocks, known = model.gammas.start, model.gammas.stop
    point = np.where(np.arange(known) < stocks, np.log(_FIRST_SIZE), 0.0) + scatter[:known]
    snapshot = fit(Model(model.mixing, model.observed), targets[: len(model.observed)], point)
    if not model.history:
        return snapshot
    point = np.concatenate([snapshot.point, np.zeros(len(model.netted))])
    point[:stocks] -= np.log(_FIRST_DEPLETION)
    return fit(model, targets, point + scatter / 2)


def expected_at(model: Model, point: Array) -> Array:
    """The expected value of each row of the model's table."""
    return model.expected(padded(point[:, None]))[:, 0]


def start_task(model: Model, seed: int, start: int) -> dict[str, Any]:
    """One search for the best fit to the actual data."""
    return fit_afresh(model, model.targets, seed, start)._asdict()


def replicate_task(model: Model, best: Array, seed: int, replicates: range) -> dict[str, Any]:
    """Fits to resampled targets, each started from the best fit."""
    expected = expected_at(model, best)
    randoms = (stream(seed, "minke bootstrap", replicate) for replicate in replicates)
    drawn = (model.likelihood.resample(model.targets, expected, random) for random in randoms)
    return stacked([fit(model, targets, best) for targets in drawn])


def stacked(fits: list[Minimum]) -> dict[str, Any]:
    """Fits as arrays whose last axis is the replicate."""
    points = np.stack([each.point for each in fits], axis=-1)
    return {"points": points, "converged": np.array([each.converged for each in fits])}


def _held(model: Model, start: Array, place: int, value: float, enough: float = -np.inf) -> Minimum:
    """The best fit with one parameter held at a value, or the first that is below `enough`."""
    free = np.arange(len(start)) != place

    def objective(rest: Array) -> Local:
        whole = model.objective(np.insert(rest, place, value), model.targets)
        gradient = whole.gradient[free] * (whole.value >= enough)
        return Local(whole.value, gradient, whole.curvature[np.ix_(free, free)])

    lower, upper = model.bounds
    found = minimise(objective, start[free], lower[free], upper[free], tolerance=1e-3)
    return found._replace(point=np.insert(found.point, place, value))


def _profile_end(model: Model, best: Array, least: float, place: int, side: int) -> float:
    """Where the profile has risen by PROFILE_RISE, or the search's limit if it never does."""
    reach = abs(model.bounds[side > 0][place] - best[place])
    inside, outside, move, point = (0.0, 0.0), None, min(0.3, reach), best
    for _ in range(25):
        found = _held(model, point, place, best[place] + side * move)
        # This root of the rise is nearly linear in the move, and 1 at the end of the interval.
        root, point = np.sqrt(max(found.value - least, 0) / PROFILE_RISE), found.point
        if abs(root - 1) < 0.005 or (root < 1 and move >= reach):
            break
        inside, outside = ((move, root), outside) if root < 1 else (inside, (move, root))
        if outside:
            share = (1 - inside[1]) / (outside[1] - inside[1])
            move = inside[0] + (outside[0] - inside[0]) * np.clip(share, 0.1, 0.9)
        else:
            move = min(move / max(root, 0.4), reach)
    return best[place] + side * move


def profile_task(model: Model, best: Array) -> dict[str, Any]:
    """95% profile intervals of the stock sizes, and which way each parameter is free to move.

    A parameter is free if some fit within PROFILE_RISE of the best has it DETERMINED_WITHIN times
    smaller, or larger. One such fit often shows this of several parameters at once.
    """
    least, far = model.objective(best, model.targets).value, np.log(DETERMINED_WITHIN)
    sizes, sides = range(model.gammas.start), (-1, 1)
    ends = np.array([[_profile_end(model, best, least, k, side) for side in sides] for k in sizes])
    free = np.zeros((len(best), 2), bool)
    free[sizes] = abs(ends - best[sizes, None]) >= far
    for place in range(len(sizes), len(best)):
        for column, side in enumerate(sides):
            if not free[place, column]:
                found = _held(model, best, place, best[place] + side * far, least + PROFILE_RISE)
                if found.value - least < PROFILE_RISE:
                    free |= np.outer(found.point - best, sides) >= far * (1 - 1e-9)
    return {"interval": np.exp(ends), "free": free}
