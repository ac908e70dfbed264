"""Whether the estimates since 2012 lie within the futures that were tested then.

The question is that of IWC (2013), Annex E, Appendix 7. In each future, a log estimate is taken to
be normal about the log of the true size, with the survey's CV² and the future's extra CV² as its
variance. The chance of an estimate as low as the real one is then averaged over the futures.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result
from whaletrials.studies.gray.pcfg.inputs import PCFG_RANGE, SHORE

_FALL_COLUMNS = ["trial", "area", "from", "to", "fall", "chance", "mc_error"]


class _Series(NamedTuple):
    """A series of estimates, and how the model sees it."""

    area: str
    stocks: list[str]  # Those that it counts.
    extra_cv: str  # The name of its parameter.


_SERIES = (
    _Series(area=SHORE, stocks=["north", "PCFG"], extra_cv="extra_cv_north"),
    _Series(area=PCFG_RANGE, stocks=["PCFG"], extra_cv="extra_cv_pcfg"),
)


class _Misses(NamedTuple):
    """How real estimates differ from the futures. Both arrays are [estimate, replicate]."""

    logs: Array  # Of the estimate over the true size.
    variances: Array


def with_later_surveys(result: Result, later: pd.DataFrame) -> Result:
    """The result with four more tables.

    `counts` gives, for each later estimate, the chance that a survey of such a future would be as
    low. `falls` does the same for the fall from a series' highest estimate to its last.
    `tested` has both, with whether each such `event` is `inside` the central 95% of its trial.
    `outside` has the events that are inside no trial's.

    Args:
        result: futures under variant 1, with their replicates kept.
        later: the real estimates since those futures began.
    """
    counts, falls = [], []
    for trial in result.data["trial"].to_numpy():
        futures = result.data.sel(trial=trial, variant="1")
        is_covered = later["year"].isin(futures["year"].to_numpy())
        for series in _SERIES:
            surveys = later[(later["area"] == series.area) & is_covered]
            misses = _misses(futures, series, surveys)
            scores = misses.logs / np.sqrt(misses.variances)
            counts.append(surveys.assign(trial=trial, **_chance_as_low(scores)))
            if fall := _fall(surveys, misses):
                falls.append({"trial": trial, "area": series.area, **fall})
    count_table = pd.concat(counts)
    fall_table = pd.DataFrame(falls, columns=_FALL_COLUMNS)
    tested = pd.concat(
        [count_table.assign(event=count_table["year"]), fall_table.assign(event="the fall")]
    )
    tested["inside"] = tested["chance"].between(0.025, 0.975)
    in_any_trial = tested.groupby(["area", "event"], sort=False)["inside"].any()
    outside = in_any_trial[~in_any_trial].reset_index()[["area", "event"]]
    return result.extended(counts=count_table, falls=fall_table, tested=tested, outside=outside)


def _misses(futures: xr.Dataset, series: _Series, surveys: pd.DataFrame) -> _Misses:
    sizes = futures["replicate_size"].sel(stock=series.stocks, year=surveys["year"].to_numpy())
    counted = np.maximum(sizes.sum("stock").to_numpy(), 1e-9)
    extra_cvs = futures["parameters"].sel(parameter=series.extra_cv).to_numpy()
    return _Misses(
        logs=np.log(surveys[["estimate"]].to_numpy() / counted),
        variances=surveys[["cv"]].to_numpy() ** 2 + extra_cvs**2,
    )


def _fall(surveys: pd.DataFrame, misses: _Misses) -> dict[str, object] | None:
    """The cells of `falls` for one series, or None if no estimate follows its highest."""
    if surveys.empty:
        return None
    highest = int(surveys["estimate"].argmax())
    last = len(surveys) - 1
    if highest == last:
        return None
    change = misses.logs[last] - misses.logs[highest]
    scores = change / np.sqrt(misses.variances[last] + misses.variances[highest])
    return {
        "from": surveys["year"].iloc[highest],
        "to": surveys["year"].iloc[last],
        "fall": 1 - surveys["estimate"].iloc[last] / surveys["estimate"].iloc[highest],
        **_chance_as_low(scores),
    }


def _chance_as_low(scores: Array) -> dict[str, Array]:
    """The `chance` and its `mc_error`, from standard normal scores[..., replicate]."""
    chances = ndtr(scores)
    return {
        "chance": chances.mean(axis=-1),
        "mc_error": chances.std(axis=-1, ddof=1) / np.sqrt(scores.shape[-1]),
    }
