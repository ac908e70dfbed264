"""One step of the optimiser: the best move on a quadratic stand-in for the objective.

That is a small quadratic programme, so a minimum on a constraint is found as fast as any other.
"""

from copy import copy
from typing import Self

import numpy as np
from scipy.optimize import nnls

from whaletrials.fitting.local import STEP, Local
from whaletrials.numerics.kernel import Array

MARGIN = 3 * STEP  # A move stops this far short of a kink.
_MOST_PASSES = 30


class Quadratic:
    """The objective as a step sees it: a convex quadratic, with a kink at each linearised constraint.

    Args:
        local: the objective where the step starts.
        curvature: the one to use. Any direction in which it bends down is taken to be flat.
        low: the least move of each parameter.
        high: the most.
    """

    def __init__(self, local: Local, curvature: Array, low: Array, high: Array) -> None:
        self.local = local
        self._low = low
        self._high = high
        bends, self._directions = np.linalg.eigh(curvature)
        self._bends = np.maximum(bends, 0)
        self.curvature = (self._directions * self._bends) @ self._directions.T

        self._levels = np.empty(0)
        self._slopes = np.empty((0, len(low)))
        if local.constraints is not None and local.constraint_slopes is not None:
            # With a penalty of the caller's own, a broken constraint need only get no worse.
            self._levels = local.constraints if local.penalty else np.minimum(local.constraints, 0)
            self._slopes = local.constraint_slopes

    def _charge(self, levels: Array) -> float:
        """The penalty for constraints at these levels."""
        return self.local.penalty * float(np.maximum(levels, 0).sum())

    def _levels_after(self, move: Array) -> Array:
        return self._levels + self._slopes @ move

    def fall(self, move: Array) -> float:
        """The fall in the objective that a `move` promises."""
        smooth_rise = self.local.gradient @ move + move @ self.curvature @ move / 2
        return self._charge(self._levels) - self._charge(self._levels_after(move)) - smooth_rise

    def promises_under(self, least: float, promised: float, damping: float) -> bool:
        """Whether the fall `promised` at this `damping` is under `least`, and so is a barely damped one."""
        if not promised < least:
            return False
        bolder_move, _ = self.solve(min(damping, 0.01))
        return self.fall(bolder_move) < least

    def spoilt_by_bend(self, move: Array, there: Local, promised: float) -> bool:
        """Whether a `move` to `there` fell short of what it `promised`, only since a constraint is curved."""
        if not self.local.penalty or there.constraints is None or not there.is_finite:
            return False
        surprise = self._charge(there.constraints) - self._charge(self._levels_after(move))
        fall = self.local.value - there.value
        return fall < 0.25 * promised < fall + surprise

    def bent(self, move: Array, there: Local) -> Self:
        """The same, with the constraints shifted to be right after a `move` to `there`.

        This is a second-order correction.
        """
        shifted = copy(self)
        shifted._levels = np.asarray(there.constraints) - self._slopes @ move
        return shifted

    def solve(self, damping: float) -> tuple[Array, Array]:
        """The best move when `damping` is added to the curvature, and each constraint's multiplier.

        Each constraint is held on one side of its kink, and changes side if that is worth more than
        the penalty. Most are far off, so one is only watched once a move has crossed it.
        """
        parameters = len(self._low)
        penalty = self.local.penalty
        root = self._directions / np.sqrt(self._bends + damping)
        bound_rows = np.vstack([np.eye(parameters), -np.eye(parameters)])
        bound_limits = np.concatenate([self._high, -self._low])
        is_broken = self._levels > 0
        is_watched = np.zeros(len(self._levels), bool)

        for _ in range(_MOST_PASSES):
            watched = np.flatnonzero(is_watched)
            side = np.where(is_broken[watched], -1.0, 1.0)
            # Stop just short of a kink, or the next finite differences would straddle it.
            margins = MARGIN * abs(self._slopes[watched]).max(axis=1) if penalty else 0.0
            limits = -side * self._levels[watched] - np.where(side > 0, margins, 0.0)
            move, forces = _least_distance(
                root,
                gradient=self.local.gradient + penalty * self._slopes[is_broken].sum(axis=0),
                rows=np.vstack([bound_rows, side[:, None] * self._slopes[watched]]),
                limits=np.concatenate([bound_limits, limits]),
            )
            constraint_forces = forces[len(bound_rows) :]
            multipliers = np.where(is_broken, float(penalty), 0.0)
            multipliers[watched] += side * constraint_forces

            has_crossed = ((self._levels_after(move) > 0) != is_broken) & ~is_watched
            worth_changing = watched[constraint_forces > (penalty or np.inf) * (1 + 1e-9)]
            if has_crossed.any():
                is_watched |= has_crossed
            elif len(worth_changing):
                is_broken[worth_changing] = ~is_broken[worth_changing]
            else:
                break
        return np.clip(move, self._low, self._high), multipliers


def _least_distance(
    root: Array, gradient: Array, rows: Array, limits: Array
) -> tuple[Array, Array]:
    """Minimise a quadratic with inverse Hessian root @ root.T, given rows @ move ≤ limits.

    In coordinates where the quadratic is a squared distance, the dual is non-negative least squares
    (Lawson and Hanson 1974, chapter 23). Returns the move and the multiplier of each row.
    """
    free_move = -root @ (root.T @ gradient)
    excess = rows @ free_move - limits
    if (excess <= 0).all():
        return free_move, np.zeros(len(rows))

    rows = rows @ root
    lengths = np.sqrt((rows * rows).sum(axis=1)) + 1e-150
    rows = rows / lengths[:, None]
    excess = excess / lengths
    scale = excess.max()
    dual = np.vstack([-rows.T, np.maximum(excess / scale, -1e12)])
    target = np.zeros(len(free_move) + 1)
    target[-1] = 1
    weights, _ = nnls(dual, target, maxiter=50 * len(excess))
    weights *= scale / max(1 - dual[-1] @ weights, 1e-14)
    return free_move - root @ (weights @ rows), weights / lengths
