"""From each of the ways to state an estimate's uncertainty, to its CV."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from whaletrials.files.column import Column
from whaletrials.files.numbers import parse_number
from whaletrials.files.reading import Doubt
from whaletrials.files.table import fail, refuse
from whaletrials.files.wording import quoted_list

_NORMAL_975 = 1.959963984540054  # The 97.5% point of the standard normal distribution.
# A CV outside these bounds is refused.
_LEAST_CV = 1e-4
_LARGEST_CV = 10
# A standard error that makes a CV below the first of these is refused. Below the second, it is doubted.
_LEAST_CV_FROM_SE = 1e-3
_LEAST_LIKELY_CV = 0.005
# Standard errors up to the first of these could be those of logarithms, if as given they imply CVs
# below the second.
_LARGEST_LOG_SE = 1.5
_DOUBTFUL_CV = 0.1
# A CV is doubted if it differs from that of its own interval by more than this factor.
_MOST_DISAGREEMENT = 3


def _end_of_interval(name: str, *others: str) -> Column:
    """The column for one end of a 95% interval, under every usual header that its words can make."""
    forms = ["{}", "{} 95", "95 {}", "ci {}", "{} ci", "95 ci {}", "{} 95 ci", "ci95 {}"]
    forms += ["{} bound", "{} limit", "{} cl", "{} 95 cl"]
    synonyms = tuple(form.format(word) for word in (name, *others) for form in forms)
    return Column(name, synonyms=synonyms, required=False, blank=True)


CV = Column(
    "cv",
    "cv",
    synonyms=(
        "coefficient of variation",
        "cv percent",
        "cv pct",
        "percent cv",
        "cv n",
        "survey cv",
    ),
    required=False,
    blank=True,
    high=_LARGEST_CV,
)
SE = Column(
    "se",
    synonyms=("standard error", "std error", "std err", "sd", "standard deviation", "se n"),
    required=False,
    blank=True,
)
LOG_SE = Column(
    "log_se",
    synonyms=(
        "se log",
        "sd log",
        "log sd",
        "se ln",
        "ln se",
        "se of log",
        "se of logs",
        "se log index",
    ),
    required=False,
    blank=True,
)
_INTERVAL = Column(
    "interval",
    "text",
    synonyms=(
        "95 ci",
        "ci",
        "ci 95",
        "95 interval",
        "95 confidence interval",
        "confidence interval",
    ),
    required=False,
    blank=True,
)
COLUMNS = [
    CV,
    SE,
    _end_of_interval("lower", "low", "lo", "lcl", "lci"),
    _end_of_interval("upper", "high", "hi", "ucl", "uci"),
    _INTERVAL,
    LOG_SE,
]
FORMS = tuple(column.name for column in COLUMNS)
# The other choices that a message offers for a table with no CV, each with the case that it is for.
ALTERNATIVES = {
    "se=HEADER": "For a standard error",
    "log_se=HEADER": "For the standard error of a logarithm",
    "lower=HEADER::upper=HEADER": "For a 95% interval",
    "a number, such as cv=0.2": "For one CV throughout",
}


def cvs_of(frame: pd.DataFrame) -> pd.Series:
    """Each row's CV, from the first form that it has. An estimate of zero has none.

    A standard error s gives s / estimate. That of a logarithm, σ, gives √(exp(σ²) - 1). A 95%
    interval is taken as lognormal, so that σ = ln(upper / lower) / (2 × 1.96).

    Args:
        frame: a table with the column `estimate`, and with any of the `FORMS`.
    """
    estimates = frame["estimate"]
    positive = estimates > 0
    given = frame.reindex(columns=["cv", "se", "lower", "upper", "log_se"])
    if "interval" in frame:
        for row, text in frame["interval"].items():
            if text and given.loc[row, ["cv", "se", "lower", "upper"]].isna().all():
                given.loc[row, ["lower", "upper"]] = _ends(frame, row, text)

    lower = given["lower"]
    upper = given["upper"]
    lacks_cv = positive & given["cv"].isna()
    by_interval = lacks_cv & given["se"].isna() & lower.notna() & upper.notna()
    encloses = (lower > 0) & (lower < estimates) & (estimates < upper)
    cause = "the interval must be above 0 and enclose the estimate"
    refuse(frame, by_interval & ~encloses, "interval" if "interval" in frame else "upper", cause)
    cause = "this is too small for a standard error. Is it a CV, or that of a logarithm (log_se)?"
    refuse(frame, lacks_cv & (given["se"] < _LEAST_CV_FROM_SE * estimates), "se", cause)

    log_se = _log_se_of_interval((upper / lower).where(by_interval))
    log_se = log_se.fillna(given["log_se"])
    cvs = given["cv"].fillna(given["se"] / estimates)
    cvs = cvs.fillna(_cv_of_log_se(log_se))
    _check_cvs(frame, cvs[positive])
    return cvs.where(positive)


def _log_se_of_interval(upper_over_lower: pd.Series) -> pd.Series:
    return np.log(upper_over_lower) / (2 * _NORMAL_975)


def _cv_of_log_se(log_se: pd.Series) -> pd.Series:
    return np.sqrt(np.expm1(log_se**2))


def _check_cvs(frame: pd.DataFrame, cvs: pd.Series) -> None:
    """Refuse the first CV that is missing or out of bounds."""
    forms = [name for name in FORMS if name in frame]
    for row, cv in cvs[~cvs.between(_LEAST_CV, _LARGEST_CV)].items():
        if np.isnan(cv):
            cause = "an estimate needs a cv, an se, or the lower and upper ends of a 95% interval"
        else:
            cause = f"the CV comes to {cv:.3g}, and must be from {_LEAST_CV} to {_LARGEST_CV}"
        raise fail(frame, row, forms[0] if forms else "cv", cause)


def _ends(frame: pd.DataFrame, row: object, text: str) -> list[float]:
    """Both ends from one cell, such as "7,628-39,270".

    They must enclose the estimate, which settles whether a separator marks thousands.
    """
    ends = re.split(r"\s*(?:[-–—;]|to|, )\s*", text.strip("()[] "))
    estimate = frame.at[row, "estimate"]
    for mark in ".,":
        with contextlib.suppress(ValueError):
            lower, upper = [parse_number(end, {mark}) for end in ends]
            if lower < estimate < upper:
                return [lower, upper]
    raise fail(frame, row, "interval", f"{text!r} is not two numbers that enclose the estimate")


def contradictions(frame: pd.DataFrame) -> Iterator[Doubt]:
    """A standard error that belongs to some other column, or a CV that its own interval denies.

    Args:
        frame: as for `cvs_of`. Only the first row with each fault is named.
    """
    given = frame.reindex(columns=["estimate", "cv", "se", "lower", "upper"])
    given = given[given["estimate"] > 0]
    cvs = given["cv"].fillna(given["se"] / given["estimate"])
    is_tiny = given["cv"].isna() & (cvs < _LEAST_LIKELY_CV)
    for row, cv in cvs[is_tiny].head(1).items():
        yield Doubt(
            f"in row {row}, the standard error makes a CV of only {cv:.2g}. Is it the estimate's?"
        )
    ratios = given["upper"] / given["lower"]
    ratios = ratios.where(np.isfinite(ratios) & (ratios > 1))
    implied = _cv_of_log_se(_log_se_of_interval(ratios))
    disagrees = (cvs < implied / _MOST_DISAGREEMENT) | (cvs > implied * _MOST_DISAGREEMENT)
    for row, cv in cvs[disagrees].head(1).items():
        yield Doubt(
            f"in row {row}, a CV of {cv:.2g} is used, but the interval implies {implied[row]:.2g}."
        )


def errors_of_logs(frame: pd.DataFrame, advice: str) -> Iterator[Doubt]:
    """Standard errors that may be those of logarithms, since as given they make the CVs very small.

    Args:
        frame: as for `cvs_of`. If it has a column `series`, each series is judged by itself.
        advice: the sentences that tell the user how to settle the doubt.
    """
    if "se" not in frame:
        return
    rows = frame[frame["se"].notna() & (frame["estimate"] > 0)]
    if "cv" in rows:
        rows = rows[rows["cv"].isna()]
    series = rows["series"] if "series" in rows else pd.Series("", rows.index)
    median_cvs = (rows["se"] / rows["estimate"]).groupby(series.to_numpy()).median()
    largest_errors = rows["se"].groupby(series.to_numpy()).max()
    doubtful = median_cvs[(median_cvs < _DOUBTFUL_CV) & (largest_errors <= _LARGEST_LOG_SE)]
    if len(doubtful):
        which = f" of {quoted_list(doubtful.index, most=8)}" if "series" in rows else ""
        yield Doubt(
            f"the standard errors{which} make CVs as small as {doubtful.min():.2g}. {advice}"
        )
