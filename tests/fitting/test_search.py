"""The driver of fits, on a valley with two floors."""

import numpy as np
import pytest

from whaletrials.fitting.local import from_residuals, perturb
from whaletrials.fitting.search import Searchable, best_fit, bootstrap_fits


def two_floors(deeper):
    """Minima near -1 and 1. The one at `deeper` is 0, and the other is about 0.35."""

    def objective(point):
        (x,) = perturb(point)
        return from_residuals(np.stack([3 * (x * x - 1), 0.3 * (x - deeper)]), 1)

    return objective


class Valley(Searchable):
    lower = np.array([-3.0])
    upper = np.array([3.0])

    def objective(self):
        return two_floors(deeper=1)

    def resampled(self, best, seed):
        return lambda replicate: two_floors(deeper=(-1) ** replicate)

    def starts(self, found):
        yield from np.array([[-1.5], [1.5], [-0.7]])


def test_every_fit_keeps_the_lowest_of_its_starts_whichever_came_first():
    minima = best_fit(Valley(), starts=3)
    assert minima["point"][0] == pytest.approx([1, -1], abs=0.02)
    assert minima["starts"].tolist() == [1, 2]
    refits = bootstrap_fits(Valley(), minima, restarts=None, seed=1, replicates=range(2))
    assert refits["point"][0] == pytest.approx([1, -1], abs=0.01)
