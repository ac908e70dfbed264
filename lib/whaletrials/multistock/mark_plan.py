"""How long each release of marks must be followed alone, and where its recaptures are kept.

The likelihood needs a prediction of its own for each release, year and area that has a recapture.
For all the others it needs only their sum. So a release is followed alone up to its last recapture,
and then joins a common pool, which is much faster. Times are in years from the pristine one.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.multistock.dynamics import NO_ROW
from whaletrials.numerics.kernel import Array


class MarkPlan(NamedTuple):
    """The releases, with those of one year and area as one, and where their recaptures are kept.

    Attributes:
        time: [release], when its marks were placed.
        area: [release], the place of its area in the model.
        released: [release], the number of marks.
        end: [release], the last time at which it is followed alone.
        pooled: whether it then joins the pool. If not, its later recaptures do not count.
        rows: [release, time], the row that holds its predicted recaptures, or `NO_ROW`. The pool is
            one more release, at the end.
        release_of: [recovery], the release that the marks came from.
        counted: [recovery], whether the likelihood counts it.
    """

    time: Array
    area: Array
    released: Array
    end: Array
    pooled: bool
    rows: Array
    release_of: Array
    counted: Array


def plan_marks(
    releases: Array,
    recoveries: Array,
    *,
    last: int,
    shortest_lag: int,
    longest_lag: int,
    may_pool: bool,
) -> MarkPlan:
    """How long each release is followed alone, with a row for each year of that.

    Args:
        releases: [release, column], the time, the area and the number of marks.
        recoveries: [recovery, column], the row of `releases`, and the time and area of recovery.
        last: the last time at which marks were looked for.
        shortest_lag: the fewest years from release to recapture that count.
        longest_lag: the most.
        may_pool: whether there may be a pool. Without one, every cell has its own prediction.
    """
    times_and_areas, merged = np.unique(releases[:, :2], axis=0, return_inverse=True)
    merged = merged.ravel()
    start, area = times_and_areas.T
    _, _, numbers = releases.T

    given_release, recovery_time, _ = recoveries.T
    release_of = merged[given_release]
    lag = recovery_time - start[release_of]
    counted = (lag >= shortest_lag) & (lag <= longest_lag)

    # Marks in the pool have lost their dates, so every one of them must count in every year.
    pooled = may_pool and bool(start.min() + longest_lag >= last)
    years_alone = shortest_lag - 1 if pooled else longest_lag
    end = start + years_alone
    np.maximum.at(end, release_of[counted], recovery_time[counted])
    end = np.maximum(np.minimum(end, last), start)

    times = np.arange(max(last, start.max()) + 1)
    wanted_alone = (times >= start[:, None] + shortest_lag) & (times <= end[:, None])
    wanted_of_pool = pooled & (times > start.min()) & (times <= last)
    wanted = np.vstack([wanted_alone, wanted_of_pool])
    row_numbers = np.cumsum(wanted).reshape(wanted.shape) - 1
    return MarkPlan(
        time=start,
        area=area,
        released=np.bincount(merged, weights=numbers),
        end=end,
        pooled=pooled,
        rows=np.where(wanted, row_numbers, NO_ROW),
        release_of=release_of,
        counted=counted,
    )
