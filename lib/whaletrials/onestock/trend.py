"""The trend of a series of estimates, with no model of the population."""

import numpy as np
import pandas as pd

from whaletrials.errors import Label
from whaletrials.trials.statistics import Rows, row, with_keys


def trend(surveys: pd.DataFrame, **keys: Label) -> Rows:
    """The exponential growth rate per year, by weighted regression of the logs of the positive estimates.

    Its standard error is widened if the estimates scatter more than their CVs allow.

    Args:
        surveys: `year`, `estimate` and `cv`. With fewer than two years there is no trend.
        **keys: the labels of the rows.
    """
    positive = surveys[surveys["estimate"] > 0]
    if positive["year"].nunique() < 2:
        return []
    weights = 1 / np.log1p(positive["cv"].to_numpy() ** 2)
    years = positive["year"].to_numpy()
    logs = np.log(positive["estimate"].to_numpy())
    centred_years = years - np.average(years, weights=weights)
    centred_logs = logs - np.average(logs, weights=weights)

    information = weights @ centred_years**2
    rate = (weights * centred_years) @ centred_logs / information
    residuals = centred_logs - rate * centred_years
    scatter = weights @ residuals**2 / max(len(positive) - 2, 1)
    standard_error = np.sqrt(max(scatter, 1) / information)
    return with_keys([row("trend_rate", rate), row("trend_standard_error", standard_error)], keys)
