"""Profiles of the objective: how far a parameter can move if the others are fitted again.

A parameter's 95% profile interval holds the values at which the best fit, with that parameter held, is
within PROFILE_RISE of the best fit of all. Every move here is in the logarithm of a parameter.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.fitting.local import Local
from whaletrials.fitting.optimiser import Minimum, minimise
from whaletrials.numerics.kernel import Array
from whaletrials.running.store import Arrays
from whaletrials.studies.pacific_minke.model import Model

PROFILE_RISE = 1.92  # Half the 95% point of χ² with one degree of freedom.
DETERMINED_WITHIN = 3.0  # The factor, either way, that a determined parameter cannot move by.

_SIDES = (-1, 1)  # Down, and up.
_TOLERANCE = 1e-3  # Of a fit with one parameter held.

# The search for one end of an interval.
_FIRST_MOVE = 0.3
_MOST_PROBES = 25
_NEAR_ENOUGH = 0.005  # In the root of the rise, which is 1 at the end.
_LEAST_ROOT = 0.4  # So that a move outwards is at most 2.5 times the one before.
_BRACKET_SHARES = (0.1, 0.9)  # So that a move within a bracket is not close to either end.


class _Probe(NamedTuple):
    """One point of a profile."""

    move: float  # How far the parameter is from its best value.
    root: float  # √(rise / PROFILE_RISE). It is nearly linear in the move, and 1 at the end.


def profile_task(model: Model, best: Array) -> Arrays:
    """95% profile intervals of the stock sizes, and which way each parameter is free to move.

    A parameter is free if some fit within PROFILE_RISE of the best has it DETERMINED_WITHIN times
    smaller, or larger. One such fit often shows this of several parameters at once.

    Args:
        model: the trial's model.
        best: the logarithm of each parameter in its best fit.

    Returns:
        interval[stock, lower or upper], in whales aged 1+, and free[parameter, down or up].
    """
    least = model.objective(best, model.targets).value
    far = np.log(DETERMINED_WITHIN)
    stocks = len(model.mixing.stocks)
    free = np.zeros((len(best), len(_SIDES)), bool)

    ends = np.empty((stocks, len(_SIDES)))
    for place in range(stocks):
        for column, side in enumerate(_SIDES):
            ends[place, column] = _interval_end(model, best, least=least, place=place, side=side)
    free[model.sizes] = abs(ends - best[model.sizes, None]) >= far

    # Any other parameter needs only one fit on each side, with it held that far away.
    for place in range(stocks, len(best)):
        for column, side in enumerate(_SIDES):
            if free[place, column]:
                continue
            value = best[place] + side * far
            held = _fit_holding(model, best, place=place, value=value, enough=least + PROFILE_RISE)
            if held.value - least < PROFILE_RISE:
                moves = np.outer(held.point - best, _SIDES)  # [parameter, down or up]
                free |= moves >= far * (1 - 1e-9)  # The margin is for rounding.
    return {"interval": np.exp(ends), "free": free}


def _fit_holding(
    model: Model, start: Array, place: int, value: float, enough: float = -np.inf
) -> Minimum:
    """The best fit with one parameter held at a value, or the first that is below `enough`."""
    others = np.arange(len(start)) != place

    def objective(rest: Array) -> Local:
        whole = model.objective(np.insert(rest, place, value), model.targets)
        gradient = whole.gradient[others]
        if whole.value < enough:
            gradient = 0 * gradient  # With no slope, the search stops here.
        curvature = whole.curvature[np.ix_(others, others)]
        return Local(value=whole.value, gradient=gradient, curvature=curvature)

    lower, upper = model.bounds
    found = minimise(objective, start[others], lower[others], upper[others], tolerance=_TOLERANCE)
    return found._replace(point=np.insert(found.point, place, value))


def _interval_end(model: Model, best: Array, least: float, place: int, side: int) -> float:
    """Where a profile has risen by PROFILE_RISE above `least`, or the search's limit if it never does.

    It moves outwards until it has a probe on each side of the end, and then interpolates.
    """
    lower, upper = model.bounds
    limit = upper[place] if side > 0 else lower[place]
    reach = abs(limit - best[place])
    inside = _Probe(move=0.0, root=0.0)
    outside = None
    move = min(_FIRST_MOVE, reach)
    point = best
    for _ in range(_MOST_PROBES):
        held = _fit_holding(model, point, place=place, value=best[place] + side * move)
        point = held.point
        rise = max(held.value - least, 0)
        root = np.sqrt(rise / PROFILE_RISE)
        is_inside = root < 1
        if abs(root - 1) < _NEAR_ENOUGH or (is_inside and move >= reach):
            break
        if is_inside:
            inside = _Probe(move=move, root=root)
        else:
            outside = _Probe(move=move, root=root)
        if outside is None:
            move = min(move / max(root, _LEAST_ROOT), reach)
        else:
            share = (1 - inside.root) / (outside.root - inside.root)
            move = inside.move + (outside.move - inside.move) * np.clip(share, *_BRACKET_SHARES)
    return best[place] + side * move
