"""An objective near a point, as the optimiser needs it: its value, its slopes and its curvature.

A model is run once at a point and at small steps from it, one to a lane (`perturb`). That gives the
objective, its gradient and a Gauss-Newton curvature (`from_residuals`).
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded

STEP = 1e-7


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

    @property
    def is_finite(self) -> bool:
        """Whether a search can go on from here."""
        return bool(np.isfinite(self.value + self.gradient.sum() + self.curvature.sum()))


Objective: TypeAlias = Callable[[Array], Local]


def perturb(point: Array) -> Array:
    """[parameter, lane]: the `point` in lane 0, and in lane i + 1 with parameter i raised by STEP."""
    raised = np.eye(len(point), len(point) + 1, k=1)
    return padded(point[:, None] + STEP * raised)


def slopes(values: Array, parameters: int) -> Array:
    """Derivatives [..., parameter] of values[..., lane] from `perturb`, for so many `parameters`."""
    return values[..., : parameters + 1] @ _differences(parameters) / STEP


@cache
def _differences(parameters: int) -> Array:
    """A product with this is exact, and several times faster than subtracting such short rows."""
    return np.vstack([-np.ones(parameters), np.eye(parameters)])


def from_residuals(residuals: Array, parameters: int, other: Array | None = None) -> Local:
    """The objective Σ residuals[i, lane]² + other[lane], in so many `parameters`.

    The last term adds no curvature.
    """
    jacobian = slopes(residuals, parameters)
    at_point = residuals[:, 0]
    value = at_point @ at_point
    gradient = 2 * at_point @ jacobian
    if other is not None:
        value = value + other[0]
        gradient = gradient + slopes(other, parameters)
    return Local(value=float(value), gradient=gradient, curvature=2 * jacobian.T @ jacobian)


def from_total(total: Array, rows: Array, parameters: int) -> Local:
    """The objective total[lane], in so many `parameters`.

    Its curvature is 2 J'J, for the slopes J of rows[i, lane].
    """
    jacobian = slopes(rows, parameters)
    return Local(
        value=float(total[0]),
        gradient=slopes(total, parameters),
        curvature=2 * jacobian.T @ jacobian,
    )


def penalised(local: Local, constraints: Array, penalty: float) -> Local:
    """A `local` objective plus penalty × Σ max(0, constraints[i, lane]).

    Every call in a search must give the same constraints.
    """
    at_point = constraints[:, 0].copy()
    return Local(
        value=local.value + penalty * float(np.maximum(at_point, 0).sum()),
        gradient=local.gradient,
        curvature=local.curvature,
        constraints=at_point,
        constraint_slopes=slopes(constraints, len(local.gradient)),
        penalty=penalty,
    )
