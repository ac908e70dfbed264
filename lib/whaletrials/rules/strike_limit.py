"""The IWC's strike limit algorithm for the northern hunt: the mean of two procedures, J and D."""

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.rules import filter_bank, penalised_fit
from whaletrials.rules.rule import Observed

BLOCK_YEARS = penalised_fit.BLOCK_YEARS


class StrikeLimits:
    """Limits for successive five-year blocks, for one batch of replicates.

    It is an object, not a function, only so that its filters need not start from the first year
    each time. They are carried to `revised_years` before the last year: the record of those years
    may still change.
    """

    def __init__(self, replicates: int, revised_years: int = 0) -> None:
        self._bank, state = filter_bank.new_bank()
        self._states, self._settled, self._revised = (
            np.array([state] * replicates),
            0,
            revised_years,
        )
        self.estimates = np.tile(
            [penalised_fit.LARGEST_CAPACITY / 2, penalised_fit.PRIOR_RATE], (replicates, 1)
        )

    def parts(self, observed: Observed, need: float) -> tuple[Array, Array]:
        """J and D for the block that starts in `observed.year`, given its total need."""
        catches, sizes = (
            np.array(observed.catches, order="C"),
            np.array(observed.estimates, order="C"),
        )
        times, cvs = (
            observed.survey_years - observed.catch_years[0],
            np.nan_to_num(observed.cvs, nan=1.0).copy(order="C"),
        )
        weights = np.exp(-0.1 * (observed.year - observed.survey_years)) / cvs**2
        fitted = penalised_fit.block_limits(
            self.estimates, catches, times, np.log(np.maximum(sizes, 1)), weights, need
        )
        start, self._settled = self._settled, catches.shape[1] - 1 - self._revised
        if not start:  # The real record is the same in every replicate, so filter it once.
            shared = min(self._settled, self._common_years(observed))
            filter_bank.run_filters(
                self._bank, self._states[0], catches[0], times, sizes[0], cvs[0], 0, shared
            )
            self._states[1:], start = self._states[0], shared
        return fitted, filter_bank.block_limits(
            self._bank, self._states, catches, times, sizes, cvs, start, self._settled, need
        )

    @staticmethod
    def _common_years(observed: Observed) -> int:
        series = (observed.catches, observed.estimates)
        return len(observed.catch_years) if all((each == each[0]).all() for each in series) else 0

    def __call__(self, observed: Observed, need: float) -> Array:
        """The block's limit: the mean of J and D, or the need if that is within 5% of it."""
        limit = np.mean(self.parts(observed, need), axis=0)
        return np.where(limit >= 0.95 * need, need, limit)
