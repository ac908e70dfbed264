"""Fitting a model: to its data, and to bootstrap replicates of them (section F).

A point is a vector of the logarithms of the parameters. Targets are the values to fit, with one for
each row of the model's table.
"""

from typing import Any

import numpy as np

from whaletrials.fitting.optimiser import Minimum, minimise
from whaletrials.numerics.kernel import Array
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.studies.pacific_minke.model import Model

_TOLERANCE = 1e-6  # Small, so that the search follows the faint tie-break to its end.
_MOST_EVALUATIONS = 600

# The first guesses of a search, for every stock.
_FIRST_SIZE = 8000.0  # Whales aged 1+ today.
_FIRST_DEPLETION = 0.4  # Today's size as a share of the pristine size.


def fit(model: Model, targets: Array, start: Array) -> Minimum:
    """The minimum of the objective of a `model` for these `targets` that is nearest the `start`."""
    lower, upper = model.bounds
    return minimise(
        lambda point: model.objective(point, targets),
        start,
        lower,
        upper,
        tolerance=_TOLERANCE,
        most_evaluations=_MOST_EVALUATIONS,
    )


def fit_afresh(model: Model, targets: Array, seed: int = 0, start: int = 0) -> Minimum:
    """A fit from no knowledge of the answer.

    A history starts from the snapshot, which costs a tenth as much and finds most of the gammas.

    Args:
        model: the trial's model.
        targets: the values to fit.
        seed: it fixes the scatter of the starts.
        start: the number of this search. Start 0 is plain, and the others are scattered about it.
    """
    scatter = np.zeros(len(model.names))
    if start > 0:
        scatter = stream(seed, "minke starts", start).standard_normal(len(model.names))

    snapshot = Model(mixing=model.mixing, observed=model.observed)
    point = np.zeros(model.gammas.stop)  # The sizes and the gammas, which are all that it has.
    point[model.sizes] = np.log(_FIRST_SIZE)
    point += scatter[: len(point)]
    snapshot_fit = fit(snapshot, targets[: len(model.observed)], point)
    if not model.history:
        return snapshot_fit

    point = np.concatenate([snapshot_fit.point, np.zeros(len(model.netted))])
    point[model.sizes] -= np.log(_FIRST_DEPLETION)
    return fit(model, targets, point + scatter / 2)


def start_task(model: Model, seed: int, start: int) -> dict[str, Any]:
    """One search for the best fit to the actual data, as the fields of a `Minimum`.

    See `fit_afresh`.
    """
    return fit_afresh(model, model.targets, seed=seed, start=start)._asdict()


def replicate_task(model: Model, best: Array, seed: int, replicates: range) -> Arrays:
    """Fits to resampled targets, as `stacked` gives them.

    Args:
        model: the trial's model.
        best: the point of its best fit, from which each search starts.
        seed: it fixes the resampling.
        replicates: the numbers of the replicates to fit. Each has its own random stream.
    """
    expected = model.expected_at(best)
    fits = []
    for replicate in replicates:
        random = stream(seed, "minke bootstrap", replicate)
        targets = model.likelihood.resample(model.targets, expected, random)
        fits.append(fit(model, targets, start=best))
    return stacked(fits)


def stacked(fits: list[Minimum]) -> Arrays:
    """Some `fits` as points[parameter, replicate] and converged[replicate]."""
    return {
        "points": np.stack([minimum.point for minimum in fits], axis=-1),
        "converged": np.array([minimum.converged for minimum in fits]),
    }
