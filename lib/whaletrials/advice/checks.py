"""A real limit set against its own data. These checks give warnings, and never change a limit."""

import numpy as np

from whaletrials.rules.rule import Observed

# The Catch Limit Algorithm allows no stock a sustainable yield of over 5% of its numbers. That is also well
# above the 2% that Wade (1998) takes for whales. A larger limit draws the stock down, if the survey is right.
_LARGEST_SHARE = 0.05

# Estimates over size is the survey bias that the algorithm has come to believe. Its prior reaches down to 0,
# so it can explain any misfit by a huge stock that the surveys nearly miss. But it was tested only down to a
# bias of 1/2. This share of the prior's upper end is a bias of 1/3, which leaves room for sampling error.
_LEAST_BIAS = 0.2
# A size below the estimates errs on the safe side, and is partly meant. The algorithm takes CVs to be four
# times as large, and its prior favours small stocks: one survey at a CV of 0.3 can give a quarter of its
# estimate. This multiple of the prior's upper end is a size of a tenth of the estimates.
_MOST_BIAS = 6.0
_RECENT_SURVEYS = 3  # So that one stray estimate does not raise a warning.
_USUAL_CV = 0.2


def size_warnings(size: float, observed: Observed, max_bias: float, area: str) -> list[str]:
    """A warning if the Catch Limit Algorithm's size for a stock is far from its recent estimates.

    It must be far both from the last estimate above zero, and from the geometric mean of the last three.

    Args:
        size: the posterior median of the whales in the year of the limit.
        observed: what the algorithm was given. It has an estimate above zero.
        max_bias: the upper end of the prior on survey bias.
        area: its name, or nothing if the tables have only one.
    """
    is_positive = observed.estimates > 0
    recent = observed.estimates[is_positive][-_RECENT_SURVEYS:]
    last = recent[-1]
    last_year = observed.survey_years[is_positive][-1]
    biases = np.array([last, np.exp(np.log(recent).mean())]) / size

    if (biases < _LEAST_BIAS * max_bias).all():
        comparison = f"{size / last:,.1f} times"
        meaning = (
            "Its model can fit these catches and surveys only if the surveys miss most of the stock, so "
            "any catch that it allows may be far too high. Check that both tables are of the same stock, "
            "and count the same animals."
        )
    elif (biases > _MOST_BIAS * max_bias).all():
        comparison = f"only {100 * size / last:.2g}% of"
        meaning = (
            "So the limit owes little to the level of the estimates. That happens when surveys are few "
            "or imprecise and past catches small, or when later catches or surveys point to a decline."
        )
    else:
        return []
    return [
        f"The Catch Limit Algorithm puts the stock{_in(area)} at {_whales(size)} in {observed.year}, "
        f"which is {comparison} the estimate of {_whales(last)} in {last_year}. {meaning}"
    ]


def share_warnings(limit: float, observed: Observed, area: str) -> list[str]:
    """A warning if a limit is a larger share of the last estimate than a stock of whales can yield.

    Args:
        limit: in whales a year, before the sex-ratio rule, phase-out and capping.
        observed: what is known of the area that it is for.
        area: its name, or nothing if the tables have only one.
    """
    last_year = observed.survey_years[-1]
    is_last = observed.survey_years == last_year
    estimate = observed.estimates[is_last].mean()
    subject = f"The nominal limit{_in(area)}, {_whales(limit)} a year,"
    if estimate == 0:
        # A survey that saw nothing says only that there are fewer than one sighting would have given.
        one_sighting = np.nan_to_num(observed.zero_multipliers[is_last]).min()
        if limit > _LARGEST_SHARE * one_sighting:
            return [f"{subject} is for a stock whose last survey, in {last_year}, found no whales."]
    elif limit > _LARGEST_SHARE * estimate:
        return [
            f"{subject} is {limit / estimate:,.1%} of the last estimate, {_whales(estimate)} in "
            f"{last_year}. Few stocks of whales can yield more than {_LARGEST_SHARE:.0%} a year."
        ]
    return []


def fall_warnings(limit: float, observed: Observed, area: str) -> list[str]:
    """A warning if there is a limit, though the estimates have fallen by far more than the catches explain.

    The last estimate is set against the weighted geometric mean of the earlier ones, less all the catches
    since the first of them. It must be under half of that, by over three standard errors of the log ratio.

    Args:
        limit: in whales a year.
        observed: what is known of the area that it is for.
        area: its name, or nothing if the tables have only one.
    """
    is_positive = observed.estimates > 0
    years = observed.survey_years[is_positive]
    estimates = observed.estimates[is_positive]
    if limit == 0 or len(estimates) < 2:
        return []
    # With a covariance the table may have no CVs.
    precisions = 1 / np.nan_to_num(observed.cvs[is_positive], nan=_USUAL_CV) ** 2
    earlier = np.exp(np.average(np.log(estimates[:-1]), weights=precisions[:-1]))
    is_between = (years[0] <= observed.catch_years) & (observed.catch_years < years[-1])
    caught = observed.catches[is_between].sum()
    standard_error = np.sqrt(1 / precisions[:-1].sum() + 1 / precisions[-1])
    least_unremarked = (earlier - caught) * min(0.5, np.exp(-3 * standard_error))
    if estimates[-1] >= least_unremarked:
        return []
    return [
        f"The estimate{_in(area)} for {years[-1]} is {_whales(estimates[-1])}, against about "
        f"{_whales(earlier)} in the earlier surveys. Catches of {_whales(caught)} cannot explain so "
        "steep a fall. If it is real, the stock is declining for some other reason, which the limit "
        "does not allow for."
    ]


def _in(area: str) -> str:
    return f" in {area}" if area else ""


def _whales(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
