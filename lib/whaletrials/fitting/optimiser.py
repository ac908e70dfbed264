"""Damped Gauss-Newton minimisation within bounds and smooth constraints.

At each point the objective gives its value, gradient and curvature (`local`). The search takes the best
move on that quadratic (`quadratic`), with some damping added to the curvature. A move that does as well as
it promised lowers the damping. One that does harm is taken back, and raises it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from whaletrials.fitting.local import STEP, Local, Objective
from whaletrials.fitting.quadratic import MARGIN, Quadratic
from whaletrials.numerics.kernel import Array

_LEAST_FALL = 1e-11  # A smaller fall in an objective is lost in its rounding error.
_MOST_DAMPING = 1e12


class Minimum(NamedTuple):
    """Where a search ended, and how it went."""

    point: Array
    value: float
    converged: bool
    evaluations: int


class _Search:
    """Where a search has reached, and what it has learnt on the way."""

    def __init__(
        self, objective: Objective, start: Array, lower: Array, upper: Array, longest_step: float
    ) -> None:
        self._objective = objective
        self._lower = lower
        self._upper = upper
        self._longest_step = longest_step
        self.evaluations = 1
        self.point = np.clip(start, lower, upper)
        self.here = objective(self.point)
        self.damping = 1.0
        self._damping_growth = 2.0  # It doubles with each failure in a row.
        # Gauss-Newton omits the residuals' own curvature. This learns it, and is used while it helps.
        self._secant = np.zeros((len(start), len(start)))
        self._secant_helps = False

    def ended(self, *, converged: bool) -> Minimum:
        return Minimum(self.point, self.here.value, converged, self.evaluations)

    def after(self, move: Array) -> Array:
        return np.clip(self.point + move, self._lower, self._upper)

    def try_move(self, move: Array) -> Local:
        self.evaluations += 1
        return self._objective(self.after(move))

    def step_off_kinks(self) -> None:
        move = _off_kinks(self.here)
        if move is not None and (there := self.try_move(move)).is_finite:
            self.point = self.after(move)
            self.here = there

    def quadratic(self) -> Quadratic:
        curvature = self.here.curvature
        return Quadratic(
            self.here,
            curvature=curvature + self._secant if self._secant_helps else curvature,
            low=np.maximum(self._lower - self.point, -self._longest_step),
            high=np.minimum(self._upper - self.point, self._longest_step),
        )

    def refuse(self, model: Quadratic, move: Array) -> None:
        # Any less damping than the curvature along the move would only try it again.
        along_move = float(move @ model.curvature @ move / (move @ move + 1e-300))
        self.damping = max(self.damping * self._damping_growth, along_move / 2, 1e-3)
        self._damping_growth *= 2

    def accept(
        self, model: Quadratic, move: Array, there: Local, promised: float, multipliers: Array
    ) -> None:
        fall = self.here.value - there.value
        without_secant = promised + float(move @ (model.curvature - self.here.curvature) @ move) / 2
        with_secant = without_secant - float(move @ self._secant @ move) / 2
        self._secant_helps = abs(with_secant - fall) < abs(without_secant - fall)
        change = _pull(there, multipliers) - _pull(self.here, multipliers)
        self._secant = _updated(self._secant, move, change, there.curvature)

        agreement = min(fall / promised, 1.0) if promised > 0 else 1.0
        self.damping = max(self.damping * max(0.2, 1 - (2 * agreement - 1) ** 3), 1e-6)
        self._damping_growth = 2.0
        self.point = self.after(move)
        self.here = there


def minimise(
    objective: Objective,
    start: Array,
    lower: Array,
    upper: Array,
    *,
    tolerance: float = 1e-4,
    most_evaluations: int = 300,
    longest_step: float = 1.0,
    rival: Minimum | None = None,
) -> Minimum:
    """Search for a minimum. Parameters should be on like scales, as logarithms are.

    Args:
        objective: from a point to the objective near it.
        start: the first point.
        lower: the least value of each parameter.
        upper: the most.
        tolerance: it has converged when a barely damped step promises a smaller fall than this.
        most_evaluations: of the objective, before it gives up.
        longest_step: the most that any parameter moves at once.
        rival: the best minimum so far. It gives up once it is plainly bound for that, or for worse.
    """
    search = _Search(objective, start, lower, upper, longest_step)
    if not search.here.is_finite:
        return search.ended(converged=False)._replace(value=np.inf)
    search.step_off_kinks()
    while True:
        model = search.quadratic()
        move, multipliers = model.solve(search.damping)
        promised = model.fall(move)
        if model.promises_under(tolerance, promised, search.damping):
            return search.ended(converged=True)
        is_beaten = _beaten(rival, model, search.point + move, promised, search.damping)
        if is_beaten or search.damping > _MOST_DAMPING or search.evaluations >= most_evaluations:
            return search.ended(converged=False)

        there = search.try_move(move)
        if search.evaluations < most_evaluations and model.spoilt_by_bend(move, there, promised):
            move, _ = model.bent(move, there).solve(search.damping)
            there = search.try_move(move)
        if there.is_finite and there.value < search.here.value:
            search.accept(model, move, there, promised, multipliers)
            search.step_off_kinks()
        else:
            search.refuse(model, move)


def polish(
    objective: Objective, found: Minimum, lower: Array, upper: Array, *, longest_step: float = 1.0
) -> Minimum:
    """Carry a search on from what it `found`, until the objective falls by no more than its rounding.

    An ordinary search stops anywhere on the floor of a shallow valley, at a place that differs
    between processors. This one goes on to the lowest point. It may stall there, which is no failure.
    See `minimise` for the other arguments.
    """
    lowest = minimise(
        objective, found.point, lower, upper, tolerance=_LEAST_FALL, longest_step=longest_step
    )
    return Minimum(
        point=lowest.point,
        value=lowest.value,
        converged=found.converged or lowest.converged,
        evaluations=found.evaluations + lowest.evaluations,
    )


def distinct(minima: Iterable[Minimum], apart: float = 0.01) -> list[Minimum]:
    """The `minima`, best first.

    Of any whose values are within `apart`, one is kept. It is a converged one if there is one.
    """
    kept: list[Minimum] = []
    for minimum in sorted(minima, key=lambda minimum: minimum.value):
        is_like_last = bool(kept) and minimum.value - kept[-1].value <= apart
        if not is_like_last:
            kept.append(minimum)
        elif minimum.converged and not kept[-1].converged:
            kept[-1] = minimum
    return kept


def _off_kinks(local: Local) -> Array | None:
    """If the finite differences straddled a kink, which spoils them, the least move back inside."""
    if not local.penalty or local.constraints is None or local.constraint_slopes is None:
        return None
    # Most constraints are far off, and this first sieve is cheap.
    close = np.flatnonzero(abs(local.constraints) < STEP * abs(local.constraint_slopes).max())
    levels = local.constraints[close]
    slopes = local.constraint_slopes[close]
    steepest = abs(slopes).max(axis=1)
    straddled = abs(levels) < STEP * steepest
    if not straddled.any():
        return None
    wanted = -levels[straddled] - MARGIN * steepest[straddled]
    return np.linalg.lstsq(slopes[straddled], wanted, rcond=1e-6)[0]


def _beaten(
    rival: Minimum | None, model: Quadratic, goal: Array, promised: float, damping: float
) -> bool:
    """Whether a search that is behind its rival is about to join it, or promises too little to catch up."""
    if rival is None or not model.local.value > rival.value:
        return False
    if rival.converged and abs(goal - rival.point).max() < 0.1:
        return True
    gap = model.local.value - rival.value
    return model.promises_under(0.05 * gap, promised, damping)


def _pull(local: Local, multipliers: Array) -> Array:
    """The gradient of the Lagrangian, whose curvature includes the bend of the constraints."""
    if not local.penalty or local.constraint_slopes is None or not multipliers.any():
        return local.gradient
    return local.gradient + multipliers @ local.constraint_slopes


def _updated(secant: Array, move: Array, change: Array, curvature: Array) -> Array:
    """The sized symmetric update that makes (curvature + secant) @ move the `change` in gradient."""
    along_move = change @ move
    if along_move <= 1e-100:
        return secant
    unexplained = change - curvature @ move
    # Shrink what was learnt before, if this move shows less of it.
    needed = abs(move @ unexplained)
    held = abs(move @ secant @ move)
    if needed < held:
        secant = secant * needed / held
    miss = unexplained - secant @ move
    cross = np.outer(miss, change) / along_move
    return secant + cross + cross.T - (miss @ move) * np.outer(change, change) / along_move**2
