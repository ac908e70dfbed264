"""Damped Gauss-Newton minimisation within bounds and smooth constraints, from several starts.

A model is run once at a point and at small steps from it, one to a lane (`perturb`). That gives
the objective, its gradient and a Gauss-Newton curvature (`from_residuals`). Each step then solves
a small quadratic programme, so that a minimum on a constraint is found as fast as any other.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import nnls

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded

STEP = 1e-7


class Local(NamedTuple):
    """The objective near a point. Constraints are met when they are at most 0.

    The value must rise when a constraint is broken (by a penalty), since it alone judges a step.
    """

    value: float
    gradient: Array
    curvature: Array  # A positive semi-definite stand-in for the Hessian.
    constraints: Array | None = None
    constraint_slopes: Array | None = None  # [constraint, parameter]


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
    return (values[..., 1 : parameters + 1] - values[..., :1]) / STEP


def from_residuals(residuals: Array, parameters: int, other: Array | None = None) -> Local:
    """The objective Σ residuals[i, lane]² + other[lane], whose last term adds no curvature."""
    jacobian, base = slopes(residuals, parameters), residuals[:, 0]
    value, gradient = base @ base, 2 * base @ jacobian
    if other is not None:
        value, gradient = value + other[0], gradient + slopes(other, parameters)
    return Local(float(value), gradient, 2 * jacobian.T @ jacobian)


def minimise(
    objective: Objective,
    start: Array,
    lower: Array,
    upper: Array,
    *,
    tolerance: float = 1e-4,
    most_evaluations: int = 300,
    longest_step: float = 1.0,
) -> Minimum:
    """Search from `start`. Parameters should be on like scales, as logarithms are.

    The search has converged when a barely damped step promises a fall of less than `tolerance`.
    """
    point = np.clip(start, lower, upper)
    here, evaluations = objective(point), 1
    damping, growth = 1.0, 2.0
    secant, use_secant = np.zeros((len(point),) * 2), False
    while evaluations < most_evaluations and _usable(here):
        room = np.maximum(lower - point, -longest_step), np.minimum(upper - point, longest_step)
        curvature = _positive(here.curvature + secant) if use_secant else here.curvature
        move = _solve(here, curvature, damping, *room)
        promised = _fall(here, curvature, move)
        if abs(promised) < tolerance:
            boldest = _solve(here, curvature, min(damping, 0.01), *room)
            if abs(_fall(here, curvature, boldest)) < tolerance:
                return Minimum(point, here.value, True, evaluations)
        if damping > 1e12:
            break
        there, evaluations = objective(np.clip(point + move, lower, upper)), evaluations + 1
        fall = here.value - there.value if _usable(there) else -np.inf
        if not fall > 0:
            damping, growth = max(damping, 1e-3) * growth, growth * 2
            continue
        # Gauss-Newton omits the residuals' own curvature. Learn it, and use it while it helps.
        plain = _fall(here, here.curvature, move)
        use_secant = abs(plain - float(move @ secant @ move) / 2 - fall) < abs(plain - fall)
        secant = _updated(secant, move, there.gradient - here.gradient, there.curvature)
        agreement = min(fall / promised, 1.0) if promised > 0 else 1.0
        damping, growth = max(damping * max(0.2, 1 - (2 * agreement - 1) ** 3), 1e-6), 2.0
        point, here = np.clip(point + move, lower, upper), there
    return Minimum(point, here.value if _usable(here) else np.inf, False, evaluations)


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


def _fall(local: Local, curvature: Array, move: Array) -> float:
    return float(-(local.gradient @ move + move @ curvature @ move / 2))


def _positive(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _updated(secant: Array, move: Array, change: Array, curvature: Array) -> Array:
    """The sized symmetric update that makes (curvature + secant) @ move the change in gradient."""
    along, wanted = change @ move, change - curvature @ move
    if along <= 0:
        return secant
    secant = secant * min(1.0, abs(move @ wanted) / (abs(move @ secant @ move) + 1e-300))
    miss = wanted - secant @ move
    cross = np.outer(miss, change) / along
    return secant + cross + cross.T - (miss @ move) * np.outer(change, change) / along**2


def _solve(local: Local, curvature: Array, damping: float, low: Array, high: Array) -> Array:
    """The move that minimises the damped quadratic within the bounds and linearised constraints.

    In coordinates where the quadratic is a squared distance, the dual is non-negative least squares.
    """
    size = len(low)
    rows, limits = np.vstack([np.eye(size), -np.eye(size)]), np.concatenate([high, -low])
    if local.constraints is not None and local.constraint_slopes is not None:
        # A broken constraint need only get no worse: the penalty's gradient mends it.
        rows = np.vstack([rows, local.constraint_slopes])
        limits = np.concatenate([limits, np.maximum(-local.constraints, 0)])
    values, vectors = np.linalg.eigh(curvature)
    root = vectors / np.sqrt(np.maximum(values, 0) + damping)
    free = -root @ (root.T @ local.gradient)
    excess = rows @ free - limits
    if (excess <= 0).all():
        return free
    rows = rows @ root
    lengths = np.linalg.norm(rows, axis=1) + 1e-300
    rows, excess = rows / lengths[:, None], np.maximum(excess / lengths, -1e12)
    scale = excess.max()
    dual = np.vstack([-rows.T, excess / scale])
    weights, _ = nnls(dual, np.eye(size + 1)[-1], maxiter=50 * len(excess))
    residual = dual @ weights - np.eye(size + 1)[-1]
    return np.clip(free - root @ residual[:-1] * scale / min(residual[-1], -1e-300), low, high)
