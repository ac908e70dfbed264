"""From each of the ways to state an estimate's uncertainty, to its CV."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from whaletrials.files.column import Column
from whaletrials.files.header import listed
from whaletrials.files.numbers import parse_number
from whaletrials.files.reading import Doubt
from whaletrials.files.table import fail, refuse

_NORMAL_975 = 1.959963984540054
_LEAST_CV, _LARGEST_CV = 1e-4, 10
_LEAST_LIKELY_CV = 0.005
# Standard errors up to the first of these could be those of logarithms, if as given they imply CVs
# below the second.
_LARGEST_LOG_SE, _DOUBTFUL_CV = 1.5, 0.1


def _optional(name: str, *synonyms: str) -> Column:
    return Column(name, synonyms=synonyms, required=False, blank=True)


def _end_of_interval(name: str, *others: str) -> Column:
    forms = ["{}", "{} 95", "95 {}", "ci {}", "{} ci", "95 ci {}", "{} 95 ci", "ci95 {}"]
    forms += ["{} bound", "{} limit", "{} cl", "{} 95 cl"]
    return _optional(name, *(form.format(word) for word in (name, *others) for form in forms))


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
SE = _optional("se", "standard error", "std error", "std err", "sd", "standard deviation", "se n")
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
    """
    estimates = frame["estimate"]
    positive = estimates > 0
    given = frame.reindex(columns=["cv", "se", "lower", "upper", "log_se"])
    for row, text in frame.get("interval", pd.Series()).items():
        if text and given.loc[row, ["cv", "se", "lower", "upper"]].isna().all():
            given.loc[row, ["lower", "upper"]] = _ends(frame, row, text)
    forms = [name for name in FORMS if name in frame]
    lower, upper = given["lower"], given["upper"]
    by_interval = positive & given["cv"].isna() & given["se"].isna() & lower.notna() & upper.notna()
    encloses = (lower > 0) & (lower < estimates) & (estimates < upper)
    cause = "the interval must be above 0 and enclose the estimate"
    refuse(frame, by_interval & ~encloses, "interval" if "interval" in frame else "upper", cause)
    cause = "this is too small for a standard error. Is it a CV, or that of a logarithm (log_se)?"
    refuse(frame, positive & given["cv"].isna() & (given["se"] < 1e-3 * estimates), "se", cause)

    log_se = np.log((upper / lower).where(by_interval)) / (2 * _NORMAL_975)
    log_se = log_se.fillna(given["log_se"])
    cvs = given["cv"].fillna(given["se"] / estimates).fillna(np.sqrt(np.expm1(log_se**2)))
    for row, cv in cvs[positive & ~cvs.between(_LEAST_CV, _LARGEST_CV)].items():
        cause = f"the CV comes to {cv:.3g}, and must be from {_LEAST_CV} to {_LARGEST_CV}"
        if np.isnan(cv):
            cause = "an estimate needs a cv, an se, or the lower and upper ends of a 95% interval"
        raise fail(frame, row, next(iter(forms), "cv"), cause)
    return cvs.where(positive)


def _ends(frame: pd.DataFrame, row: object, text: str) -> list[float]:
    """Both ends from one cell, such as "7,628-39,270".

    They must enclose the estimate, which settles whether a separator marks thousands.
    """
    ends = re.split(r"\s*(?:[-–—;]|to|, )\s*", text.strip("()[] "))
    estimate = frame.at[row, "estimate"]
    for mark in ".,":
        with contextlib.suppress(ValueError):
            lower, upper = (parse_number(end, {mark}) for end in ends)
            if lower < estimate < upper:
                return [lower, upper]
    raise fail(frame, row, "interval", f"{text!r} is not two numbers that enclose the estimate")


def contradictions(frame: pd.DataFrame) -> Iterator[Doubt]:
    """A standard error that belongs to some other column, or a CV that its own interval denies."""
    given = frame.reindex(columns=["estimate", "cv", "se", "lower", "upper"])
    given = given[given["estimate"] > 0]
    cvs = given["cv"].fillna(given["se"] / given["estimate"])
    for row, cv in cvs[given["cv"].isna() & (cvs < _LEAST_LIKELY_CV)].head(1).items():
        yield Doubt(
            f"in row {row}, the standard error makes a CV of only {cv:.2g}. Is it the estimate's?"
        )
    ratios = (given["upper"] / given["lower"]).where(lambda ratio: np.isfinite(ratio) & (ratio > 1))
    implied = np.sqrt(np.expm1((np.log(ratios) / (2 * _NORMAL_975)) ** 2))
    for row, cv in cvs[(cvs < implied / 3) | (cvs > implied * 3)].head(1).items():
        yield Doubt(
            f"in row {row}, a CV of {cv:.2g} is used, but the interval implies {implied[row]:.2g}."
        )


def errors_of_logs(frame: pd.DataFrame, advice: str) -> Iterator[Doubt]:
    """Standard errors that may be those of logarithms, since as given they make the CVs very small."""
    if "se" not in frame:
        return
    rows = frame[frame["se"].notna() & (frame["estimate"] > 0)]
    rows = rows[rows["cv"].isna()] if "cv" in rows else rows
    names = rows["series"] if "series" in rows else pd.Series("", rows.index)
    cvs = (rows["se"] / rows["estimate"]).groupby(names.to_numpy()).median()
    largest = rows["se"].groupby(names.to_numpy()).max()
    doubtful = cvs[(cvs < _DOUBTFUL_CV) & (largest <= _LARGEST_LOG_SE)]
    if len(doubtful):
        which = f" of {listed(doubtful.index, 8)}" if "series" in rows else ""
        yield Doubt(
            f"the standard errors{which} make CVs as small as {doubtful.min():.2g}. {advice}"
        )
