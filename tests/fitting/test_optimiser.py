"""The optimiser, on problems whose answers are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from whaletrials.fitting.local import Local, from_residuals, penalised, perturb, slopes
from whaletrials.fitting.optimiser import Minimum, distinct, minimise, polish

WIDE = np.full(2, -10.0), np.full(2, 10.0)


def rosenbrock(point):
    x, y = perturb(point)
    return from_residuals(np.stack([10 * (y - x**2), 1 - x]), 2)


def test_lanes_give_derivatives_for_more_parameters_than_one_block_holds():
    point = np.linspace(0.1, 2, 20)
    assert slopes(np.sin(perturb(point)).sum(axis=0), 20) == pytest.approx(np.cos(point), abs=1e-6)


def test_a_curved_valley():
    found = minimise(rosenbrock, np.array([-1.2, 1.0]), *WIDE, tolerance=1e-10)
    assert found.converged and found.evaluations < 50
    assert found.point == pytest.approx([1, 1], abs=1e-4)


def test_polishing_reaches_the_lowest_point_of_a_shallow_valley():
    def valley(point):
        x, y = perturb(point)
        return from_residuals(np.stack([x - y, 0.003 * (x + y - 2)]), 2)

    rough = minimise(valley, np.array([0.0, 0.0]), *WIDE)
    assert rough.converged and abs(rough.point - 1).min() > 0.5
    polished = polish(valley, rough, *WIDE)
    assert polished.converged
    assert polished.point == pytest.approx([1, 1], abs=1e-3)


@given(st.integers(0, 10_000))
def test_bounded_least_squares_agrees_with_scipy(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(12, 6)), 4 * random.normal(size=12)
    lower, upper = -random.random(6), random.random(6)

    def objective(point):
        return from_residuals(matrix @ perturb(point) - target[:, None], 6)

    found = minimise(objective, np.zeros(6), lower, upper, tolerance=1e-9)
    assert found.converged
    exact = lsq_linear(matrix, target, (lower, upper), "bvls")
    assert found.value == pytest.approx(2 * exact.cost, abs=1e-6)


def test_curvature_that_the_residuals_omit_is_learnt():
    def objective(point):
        x, y = lanes = perturb(point)
        return from_residuals(0.1 * lanes, 2, 50 * (x + y - 1) ** 2 + np.cosh(x - y))

    found = minimise(objective, np.array([3.0, -1.0]), *WIDE, tolerance=1e-9)
    assert found.converged and found.evaluations < 40
    assert found.point == pytest.approx([100 / 200.02] * 2, abs=1e-4)


@pytest.mark.parametrize("start", [(0.0, 0.0), (-0.9, 0.1), (5.0, -5.0)])
@pytest.mark.parametrize(("penalty", "radius"), [(1000, 1.0), (5, 1.0), (1, 2.5)])
def test_the_nearest_point_of_a_disc_unless_the_penalty_is_worth_paying(start, penalty, radius):
    # Outside the disc the objective is (5 - r)² + penalty (r² - 1), least at r = 5/(1 + penalty).
    def objective(point):
        lanes = perturb(point)
        local = from_residuals(lanes - [[3], [4]], 2)
        return penalised(local, (lanes**2).sum(axis=0, keepdims=True) - 1, penalty)

    found = minimise(objective, np.array(start), *WIDE, tolerance=1e-8)
    assert found.converged and found.evaluations < 60
    assert found.point == pytest.approx(radius * np.array([0.6, 0.8]), abs=1e-3)


def test_a_corner_of_constraints_with_the_callers_own_penalty():
    def objective(point):
        x, y = lanes = perturb(point)
        limits = np.stack([x + 2 * y - 3, 2 * x + y - 3])
        local = from_residuals(lanes - 4, 2)
        value = local.value + 100 * np.maximum(limits[:, 0], 0).sum()
        return Local(value, local.gradient, local.curvature, limits[:, 0], slopes(limits, 2))

    found = minimise(objective, np.array([-3.0, 0.0]), *WIDE, tolerance=1e-8)
    assert found.converged
    assert found.point == pytest.approx([1, 1], abs=1e-4)


def test_steps_into_undefined_ground_are_taken_back():
    def objective(point):
        with np.errstate(invalid="ignore", divide="ignore"):
            return from_residuals(np.log(perturb(point) / 0.01), 2)

    found = minimise(objective, np.array([0.5, 0.3]), *WIDE)
    assert found.converged
    assert found.point == pytest.approx([0.01, 0.01], rel=0.02)
    assert minimise(objective, -np.ones(2), *WIDE)[1:3] == (np.inf, False)


def test_a_search_that_is_cut_short_or_misled_says_so():
    cut = minimise(rosenbrock, np.array([-1.2, 1.0]), *WIDE, most_evaluations=4)
    assert not cut.converged and cut.evaluations == 4

    def uphill(point):
        local = rosenbrock(point)
        return local._replace(gradient=-local.gradient)

    assert not minimise(uphill, np.array([-1.2, 1.0]), *WIDE).converged


def test_distinct_minima_are_ranked_and_a_converged_twin_is_preferred():
    ends = [(3.0, True), (1.0, False), (1.001, True), (np.inf, False), (3.002, True)]
    kept = distinct(Minimum(np.zeros(1), value, converged, 1) for value, converged in ends)
    assert [each[1:3] for each in kept] == [(1.001, True), (3.0, True), (np.inf, False)]
