"""The IWC's strike limit algorithm for the northern hunt of gray whales.

It is the mean of two procedures: J, in `penalised_fit`, and D, in `filter_bank`. Each sets the strikes
for a block of five years, from the catches and the shore counts.
"""

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.rules import filter_bank, penalised_fit
from whaletrials.rules.rule import Observed

BLOCK_YEARS = penalised_fit.BLOCK_YEARS
_NEARLY_MET = 0.95  # A limit that is this share of the need is raised to it.


class StrikeLimits:
    """Limits for successive blocks, for one batch of replicates.

    It is an object, and not a function, only so that its filters need not start from the first year
    each time.

    Args:
        replicates: how many there are in the batch.
        revised_years: the last years of a record, which may still change. The filters stop short of them.
    """

    def __init__(self, replicates: int, revised_years: int = 0) -> None:
        self._bank, first_state = filter_bank.new_bank()
        self._states = np.array([first_state] * replicates)
        self._settled = 0  # The year that the states have reached.
        self._revised_years = revised_years
        first_guess = [penalised_fit.LARGEST_CAPACITY / 2, penalised_fit.PRIOR_RATE]
        self.estimates = np.tile(first_guess, (replicates, 1))  # K and r, for procedure J.

    def __call__(self, observed: Observed, need: float) -> Array:
        """The block's limit: the mean of J and D, or the `need` if that is within 5% of it.

        The block starts in `observed.year`. Need and limit are in whales over the whole block.
        """
        limit = np.mean(self.parts(observed, need), axis=0)
        return np.where(limit >= _NEARLY_MET * need, need, limit)

    def parts(self, observed: Observed, need: float) -> tuple[Array, Array]:
        """J and D for the block that starts in `observed.year`, given its total `need` in whales."""
        batch = filter_bank.History(
            catches=np.array(observed.catches, order="C"),
            times=observed.survey_years - observed.catch_years[0],
            estimates=np.array(observed.estimates, order="C"),
            cvs=np.nan_to_num(observed.cvs, nan=1.0).copy(order="C"),
        )
        ages = observed.year - observed.survey_years
        from_fit = penalised_fit.block_limits(
            self.estimates,
            catches=batch.catches,
            times=batch.times,
            logs=np.log(np.maximum(batch.estimates, 1)),
            weights=np.exp(-0.1 * ages) / batch.cvs**2,
            need=need,
        )
        return from_fit, self._from_filters(batch, need)

    def _from_filters(self, batch: filter_bank.History, need: float) -> Array:
        start = self._settled
        self._settled = batch.catches.shape[1] - 1 - self._revised_years
        if start == 0 and _is_the_same_in_all(batch):
            # The real record is the same in every replicate, so it is filtered only once.
            history = batch._replace(
                catches=batch.catches[0], estimates=batch.estimates[0], cvs=batch.cvs[0]
            )
            filter_bank.run_filters(self._bank, self._states[0], history, 0, self._settled)
            self._states[1:] = self._states[0]
            start = self._settled
        return filter_bank.block_limits(
            self._bank, self._states, batch, start=start, settled=self._settled, need=need
        )


def _is_the_same_in_all(batch: filter_bank.History) -> bool:
    same_catches = (batch.catches == batch.catches[0]).all()
    same_estimates = (batch.estimates == batch.estimates[0]).all()
    return bool(same_catches and same_estimates)
