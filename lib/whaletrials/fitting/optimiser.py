"""Damped Gauss-Newton minimisation within bounds and smooth constraints, from several starts.

A model is run once at a point and at small steps from it, one to a lane (`perturb`). That gives
the objective, its gradient and a Gauss-Newton curvature (`from_residuals`). Each step then solves
a small quadratic programme, so that a minimum on a constraint is found as fast as any other.
"""

from collections.abc import Callable, Iterable
from copy import copy
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import nnls

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded

STEP = 1e-7
_MARGIN = 3 * STEP
_MOST_PASSES = 30
_LEAST_FALL = 1e-11  # A smaller fall in an objective is lost in its rounding error.


class Local(NamedTuple):
    """The objective near a point. Constraints are met when they are at most 0.

    The value must rise when a constraint is broken, since it alone judges a step. It is best to let
    `penalised` add that rise: the search then knows where the kinks are, and may cross one if it pays.
    """

    value: float
    gradient: Array
    curvature: Array  # A positive semi-definite stand-in for the Hessian.
    constraints: Array | None = None
    constraint_slopes: Array | None = None  # [constraint, parameter]
    penalty: float = 0.0  # For each unit of a broken constraint: in the value, not the gradient.


class Minimum(NamedTuple):
    """Where a search ended, and how it went."""

    point: Array
    value: float
    converged: bool
    evaluations: int


Objective: TypeAlias = Callable[[Array], Local]


def perturb(point: Array) -> Array:
    """[parameter, lane]: the point in lane 0, and in lane i + 1 with parameter i raised by STEP."""
    return padded(point[:, None] + STEP * np.eye(len(point), len(point) + 1, 1))


def slopes(values: Array, parameters: int) -> Array:
    """Derivatives [..., parameter] of values[..., lane] that were computed from `perturb`."""
    return values[..., : parameters + 1] @ _differences(parameters) / STEP


@cache
def _differences(parameters: int) -> Array:
    """A product with this is exact, and several times faster than subtracting such short rows."""
    return np.vstack([-np.ones(parameters), np.eye(parameters)])


def from_residuals(residuals: Array, parameters: int, other: Array | None = None) -> Local:
    """The objective Σ residuals[i, lane]² + other[lane], whose last term adds no curvature."""
    jacobian, base = slopes(residuals, parameters), residuals[:, 0]
    value, gradient = base @ base, 2 * base @ jacobian
    if other is not None:
        value, gradient = value + other[0], gradient + slopes(other, parameters)
    return Local(float(value), gradient, 2 * jacobian.T @ jacobian)


def from_total(total: Array, rows: Array, parameters: int) -> Local:
    """The objective total[lane], whose curvature is 2 J'J for the slopes J of rows[i, lane]."""
    jacobian = slopes(rows, parameters)
    return Local(float(total[0]), slopes(total, parameters), 2 * jacobian.T @ jacobian)


def penalised(local: Local, constraints: Array, penalty: float) -> Local:
    """Add penalty × Σ max(0, constraints[i, lane]). Every call must give the same constraints."""
    base = constraints[:, 0].copy()
    value = local.value + penalty * float(np.maximum(base, 0).sum())
    rates = slopes(constraints, len(local.gradient))
    return Local(value, local.gradient, local.curvature, base, rates, penalty)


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
    """Search from `start`. Parameters should be on like scales, as logarithms are.

    The search has converged when a barely damped step promises a fall of less than `tolerance`.
    It gives up, unconverged, once it is plainly bound for a `rival` or for somewhere worse.
    """
    point = np.clip(start, lower, upper)
    here, evaluations = objective(point), 1
    if not _usable(here):
        return Minimum(point, np.inf, False, evaluations)
    damping, growth = 1.0, 2.0
    secant, use_secant = np.zeros((len(point),) * 2), False
    arrived = True
    while True:
        if arrived and (retreat := _off_kinks(here)) is not None:
            back = np.clip(point + retreat, lower, upper)
            there, evaluations = objective(back), evaluations + 1
            point, here = (back, there) if _usable(there) else (point, here)
        room = np.maximum(lower - point, -longest_step), np.minimum(upper - point, longest_step)
        model = _Quadratic(here, here.curvature + secant if use_secant else here.curvature, *room)
        move, multipliers = model.solve(damping)
        promised = model.fall(move)
        if model.promises_under(tolerance, promised, damping):
            return Minimum(point, here.value, True, evaluations)
        beaten = rival is not None and _beaten(rival, model, point + move, promised, damping)
        if beaten or damping > 1e12 or evaluations >= most_evaluations:
            return Minimum(point, here.value, False, evaluations)
        there, evaluations = objective(np.clip(point + move, lower, upper)), evaluations + 1
        if evaluations < most_evaluations and model.spoilt_by_bend(move, there, promised):
            move = model.bent(move, there).solve(damping)[0]
            there, evaluations = objective(np.clip(point + move, lower, upper)), evaluations + 1
        fall = here.value - there.value if _usable(there) else -np.inf
        if not (arrived := fall > 0):
            # Any less damping than the curvature along the move would only try it again.
            along = float(move @ model.curvature @ move / (move @ move + 1e-300))
            damping, growth = max(damping * growth, along / 2, 1e-3), growth * 2
            continue
        # Gauss-Newton omits the residuals' own curvature. Learn it, and use it while it helps.
        plain = promised + float(move @ (model.curvature - here.curvature) @ move) / 2
        use_secant = abs(plain - float(move @ secant @ move) / 2 - fall) < abs(plain - fall)
        change = _pull(there, multipliers) - _pull(here, multipliers)
        secant = _updated(secant, move, change, there.curvature)
        agreement = min(fall / promised, 1.0) if promised > 0 else 1.0
        damping, growth = max(damping * max(0.2, 1 - (2 * agreement - 1) ** 3), 1e-6), 2.0
        point, here = np.clip(point + move, lower, upper), there


def polish(
    objective: Objective, found: Minimum, lower: Array, upper: Array, *, longest_step: float = 1.0
) -> Minimum:
    """Carry a search on until the objective falls by no more than its rounding error.

    An ordinary search stops anywhere on the floor of a shallow valley, at a place that differs
    between processors. This one goes on to the lowest point. It may stall there, which is no failure.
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
    """Best first, keeping one of any whose values are within `apart`: a converged one if it can."""
    kept: list[Minimum] = []
    for each in sorted(minima, key=lambda minimum: minimum.value):
        if not kept or not each.value - kept[-1].value <= apart:
            kept.append(each)
        elif each.converged and not kept[-1].converged:
            kept[-1] = each
    return kept


def _usable(local: Local) -> bool:
    return bool(np.isfinite(local.value + local.gradient.sum() + local.curvature.sum()))


def _off_kinks(local: Local) -> Array | None:
    """If the finite differences straddled a kink, which spoils them, the least move back inside."""
    if not local.penalty or local.constraints is None or local.constraint_slopes is None:
        return None
    close = np.flatnonzero(abs(local.constraints) < STEP * abs(local.constraint_slopes).max())
    levels, rows = local.constraints[close], local.constraint_slopes[close]
    steepest = abs(rows).max(axis=1)
    if not (on := abs(levels) < STEP * steepest).any():
        return None
    return np.linalg.lstsq(rows[on], -levels[on] - _MARGIN * steepest[on], rcond=1e-6)[0]


def _beaten(
    rival: Minimum, model: "_Quadratic", goal: Array, promised: float, damping: float
) -> bool:
    gap = model.local.value - rival.value
    joining = rival.converged and gap > 0 and float(abs(goal - rival.point).max()) < 0.1
    return joining or (gap > 0 and model.promises_under(0.05 * gap, promised, damping))


def _pull(local: Local, multipliers: Array) -> Array:
    """The gradient of the Lagrangian, whose curvature includes the bend of the constraints."""
    if not local.penalty or local.constraint_slopes is None or not multipliers.any():
        return local.gradient
    return local.gradient + multipliers @ local.constraint_slopes


def _updated(secant: Array, move: Array, change: Array, curvature: Array) -> Array:
    """The sized symmetric update that makes (curvature + secant) @ move the change in gradient."""
    along, wanted = change @ move, change - curvature @ move
    if along <= 1e-100:
        return secant
    needed, held = abs(move @ wanted), abs(move @ secant @ move)
    secant = secant * needed / held if needed < held else secant
    miss = wanted - secant @ move
    cross = np.outer(miss, change) / along
    return secant + cross + cross.T - (miss @ move) * np.outer(change, change) / along**2


class _Quadratic:
    """The objective as a step sees it: a convex quadratic, with a kink at each linearised constraint."""

    def __init__(self, local: Local, curvature: Array, low: Array, high: Array) -> None:
        self.local, self.low, self.high = local, low, high
        values, self.vectors = np.linalg.eigh(curvature)
        self.values = np.maximum(values, 0)
        self.curvature = (self.vectors * self.values) @ self.vectors.T
        self.levels, self.slopes = np.empty(0), np.empty((0, len(low)))
        if local.constraints is not None and local.constraint_slopes is not None:
            # With a penalty of the caller's own, a broken constraint need only get no worse.
            self.levels = local.constraints if local.penalty else np.minimum(local.constraints, 0)
            self.slopes = local.constraint_slopes

    def _charge(self, levels: Array) -> float:
        return self.local.penalty * float(np.maximum(levels, 0).sum())

    def fall(self, move: Array) -> float:
        """The fall that a move promises."""
        smooth = self.local.gradient @ move + move @ self.curvature @ move / 2
        return self._charge(self.levels) - self._charge(self.levels + self.slopes @ move) - smooth

    def promises_under(self, least: float, promised: float, damping: float) -> bool:
        """Whether the damped move promises less than this, and so does a barely damped one."""
        return promised < least and self.fall(self.solve(min(damping, 0.01))[0]) < least

    def spoilt_by_bend(self, move: Array, there: Local, promised: float) -> bool:
        """Whether a move would have done well, had it not left a curved constraint by the tangent."""
        if not self.local.penalty or there.constraints is None or not _usable(there):
            return False
        surprise = self._charge(there.constraints) - self._charge(self.levels + self.slopes @ move)
        fall = self.local.value - there.value
        return fall < 0.25 * promised < fall + surprise

    def bent(self, move: Array, there: Local) -> "_Quadratic":
        """The same, with the constraints shifted to be right after `move`: a second-order correction."""
        shifted = copy(self)
        shifted.levels = np.asarray(there.constraints) - self.slopes @ move
        return shifted

    def solve(self, damping: float) -> tuple[Array, Array]:
        """The move that minimises the damped model, and each constraint's multiplier.

        Each constraint is held on one side of its kink, and changes side if that is worth more than
        the penalty. Most are far off, so one is only looked at once a move has crossed it.
        """
        size, penalty = len(self.low), self.local.penalty
        root = self.vectors / np.sqrt(self.values + damping)
        box, ends = np.vstack([np.eye(size), -np.eye(size)]), np.concatenate([self.high, -self.low])
        broken, watched = self.levels > 0, np.zeros(len(self.levels), bool)
        for _ in range(_MOST_PASSES):
            held = np.flatnonzero(watched)
            side = np.where(broken[held], -1.0, 1.0)
            # Stop just short of a kink, or the next finite differences would straddle it.
            margin = _MARGIN * bool(penalty) * abs(self.slopes[held]).max(axis=1)
            move, forces = _least_distance(
                root,
                self.local.gradient + penalty * self.slopes[broken].sum(axis=0),
                np.vstack([box, side[:, None] * self.slopes[held]]),
                np.concatenate([ends, -side * self.levels[held] - (side > 0) * margin]),
            )
            multipliers = float(penalty) * broken
            multipliers[held] += side * forces[2 * size :]
            crossed = ((self.levels + self.slopes @ move > 0) != broken) & ~watched
            changing = held[forces[2 * size :] > (penalty or np.inf) * (1 + 1e-9)]
            if crossed.any():
                watched |= crossed
            elif len(changing):
                broken[changing] = ~broken[changing]
            else:
                break
        return np.clip(move, self.low, self.high), multipliers


def _least_distance(
    root: Array, gradient: Array, rows: Array, limits: Array
) -> tuple[Array, Array]:
    """Minimise a quadratic with inverse Hessian root @ root.T, given rows @ move ≤ limits.

    In coordinates where the quadratic is a squared distance, the dual is non-negative least squares
    (Lawson and Hanson 1974, chapter 23). Returns the move and the multiplier of each row.
    """
    free = -root @ (root.T @ gradient)
    excess = rows @ free - limits
    if (excess <= 0).all():
        return free, np.zeros(len(rows))
    rows = rows @ root
    lengths = np.sqrt((rows * rows).sum(axis=1)) + 1e-150
    rows, excess = rows / lengths[:, None], excess / lengths
    scale = excess.max()
    dual, target = np.vstack([-rows.T, np.maximum(excess / scale, -1e12)]), np.zeros(len(free) + 1)
    target[-1] = 1
    weights, _ = nnls(dual, target, maxiter=50 * len(excess))
    weights *= scale / max(1 - dual[-1] @ weights, 1e-14)
    return free - root @ (weights @ rows), weights / lengths
