"""The one check of fit: do a model's residuals look like the noise that it assumes?

Each data series faces four tests, on residuals z = (observed - fitted)/√(sd² + extra sd²):

    scatter   Σz² is too large for χ² on n degrees of freedom
    trend     z rises or falls with time
    run       some stretch of years lies to one side: |Σz|/√length is too large
    latest    the last one to four are too far out for the scatter of those before them

An extra variance that was fitted grows to absorb a bad fit. So the last test estimates it afresh
from the earlier data alone. The level of each test is shared out so that a fit to data from its own
model fails at most one time in ten, however many series it has.

The functions at the end say what the data leave undetermined, which is no failure.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, stdtr

from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result

FALSE_ALARMS = 0.1
_SHARE_OF_ALARMS = {"latest": 0.4, "run": 0.2, "trend": 0.2, "scatter": 0.2}
_MOST_LATEST = 4
_FEWEST_EARLIER = 4  # From which an extra variance is estimated.
_FEWEST_IN_PATTERN = 4  # With fewer points a pattern cannot be told from scatter.
_MOST_NAMED = 4
_COLUMNS = ("series", "year", "residual", "sd", "extra_sd")


class _Test(NamedTuple):
    name: str
    chance: float  # Of a result as extreme as this, if the model were right.
    meaning: str  # Of a failure.
    years: Array  # Those concerned.


def _span(years: Array) -> str:
    known = years[np.isfinite(years)]
    if not len(known):
        return ""
    return "–".join(dict.fromkeys([f"{known.min():.0f}", f"{known.max():.0f}"]))


def _side(total: float) -> str:
    return "above" if total > 0 else "below"


def _extra_variance(residuals: Array, variances: Array) -> float:
    """The added variance of greatest likelihood, on a grid."""
    grid = np.linspace(0, np.sqrt(np.max(residuals**2)), 60) ** 2
    total = variances + grid[:, None]
    deviances = (np.log(total) + residuals**2 / total).sum(axis=1)
    return float(grid[deviances.argmin()])


def _scatter_test(years: Array, z: Array) -> _Test:
    is_far = abs(z) >= min(2, abs(z).max())
    meaning = "the data lie further from the fit than their errors allow"
    return _Test("scatter", chance=chdtrc(len(z), z @ z), meaning=meaning, years=years[is_far])


def _trend_test(years: Array, z: Array) -> _Test:
    time = years - years.mean()
    slope = time @ z / np.sqrt(time @ time)  # In standard errors.
    meaning = f"the data {'rise' if slope > 0 else 'fall'} against the fit"
    return _Test("trend", chance=2 * ndtr(-abs(slope)), meaning=meaning, years=years)


def _run_test(years: Array, z: Array) -> _Test:
    sums = np.append(0, z.cumsum())
    starts, stops = np.triu_indices(len(z) + 1, 2)  # Every stretch of two points or more.
    runs = (sums[stops] - sums[starts]) / np.sqrt(stops - starts)
    worst = abs(runs).argmax()
    # Overlapping stretches are far from independent: they count for about 2n tests, not n²/2.
    tries = min(len(runs), 2 * len(z))
    return _Test(
        "run",
        chance=tries * 2 * ndtr(-abs(runs[worst])),
        meaning=f"the data run {_side(runs[worst])} the fit",
        years=years[starts[worst] : stops[worst]],
    )


def _latest_tests(years: Array, residuals: Array, sd: Array, has_extra: bool) -> Iterator[_Test]:
    """One for the last point, one for the last two, and so on."""
    points = len(residuals)
    tries = min(_MOST_LATEST, points - (_FEWEST_EARLIER if has_extra else 1))
    for count in range(1, tries + 1):
        added = _extra_variance(residuals[:-count], sd[:-count] ** 2) if has_extra else 0.0
        total = (residuals[-count:] / np.sqrt(sd[-count:] ** 2 + added)).sum()
        distance = abs(total) / np.sqrt(count)
        # An estimated variance calls for Student's t.
        tail = stdtr(points - count, -distance) if has_extra else ndtr(-distance)
        meaning = f"the latest data lie {_side(total)} the fit"
        yield _Test("latest", chance=tries * 2 * tail, meaning=meaning, years=years[-count:])


def _tests(rows: pd.DataFrame) -> list[_Test]:
    """Every test that one series can face. Its rows are in order of time."""
    years = rows["year"].to_numpy(float)
    residuals = rows["residual"].to_numpy(float)
    sd = rows["sd"].to_numpy(float)
    extra_sd = rows["extra_sd"].to_numpy(float)
    z = residuals / np.hypot(sd, extra_sd)

    tests = [_scatter_test(years, z)]
    is_dated = np.isfinite(years).all() and np.ptp(years) > 0
    if len(z) >= _FEWEST_IN_PATTERN and is_dated:
        tests += [_trend_test(years, z), _run_test(years, z)]
        tests += _latest_tests(years, residuals, sd, has_extra=bool(extra_sd.any()))
    return tests


def _verdict(rows: pd.DataFrame, level: float) -> dict[str, object]:
    """That of the test which one series comes closest to failing."""
    worst = min(_tests(rows), key=lambda test: test.chance / _SHARE_OF_ALARMS[test.name])
    fails = not worst.chance >= level * _SHARE_OF_ALARMS[worst.name]  # So nan fails too.
    return {
        "points": len(rows),
        "years": _span(worst.years if fails else rows["year"].to_numpy(float)),
        "verdict": f"fails: {worst.meaning}" if fails else "passes",
        "fails": fails,
    }


def check_fit(data: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The residuals, with `standardised` and `fails` added, and a verdict for each series.

    `data` has a row for each datum: its `series`, its `year` (nan if it has none), its `residual` on
    the scale of its likelihood, its sampling `sd` on that scale, and any fitted `extra_sd`. Other
    columns, such as `trial`, tell fits apart.
    """
    keys = [name for name in data if name not in _COLUMNS]
    data = data.assign(extra_sd=data.get("extra_sd", 0.0)).reset_index(drop=True)
    data["standardised"] = data["residual"] / np.hypot(data["sd"], data["extra_sd"])

    verdicts = []
    fits = data.groupby(keys, sort=False) if keys else [((), data)]
    for labels, fit in fits:
        which_fit = dict(zip(keys, labels, strict=True))
        level = FALSE_ALARMS / fit["series"].nunique()
        for series, rows in fit.groupby("series", sort=False):
            verdict = _verdict(rows.sort_values("year", kind="stable"), level)
            verdicts.append({**which_fit, "series": series, **verdict})
    table = pd.DataFrame(verdicts)
    return data.merge(table[[*keys, "series", "fails"]]), table


def with_fit_check(result: Result, data: pd.DataFrame, notes: Iterable[str] = ()) -> Result:
    """A result with the check of its fits.

    It gains the statistic `misfit` for each fit, a warning for each failure, and the tables `residuals`
    and `fit_check`.

    Args:
        result: of conditioning.
        data: its residuals, as for `check_fit`.
        notes: what else is worth knowing of the fits, but is no failure.
    """
    residuals, verdicts = check_fit(data)
    keys = [name for name in data if name not in _COLUMNS]
    by_fit = verdicts.assign(statistic="misfit").groupby([*keys, "statistic"], sort=False)
    misfits = by_fit["fails"].any().astype(float).rename("value").reset_index()
    failures = verdicts[verdicts["fails"]].groupby(["series", "verdict"], sort=False)
    warnings = [_warning(series, verdict, rows, keys) for (series, verdict), rows in failures]
    return result.extended(
        misfits, warnings=warnings, notes=notes, residuals=residuals, fit_check=verdicts
    )


def _warning(series: str, verdict: str, failures: pd.DataFrame, keys: list[str]) -> str:
    """One sentence for all the fits that fail on a series in the same way."""
    where = ""
    if keys:
        fits = [" ".join(map(str, labels)) for labels in failures[keys].to_numpy()]
        where = f" in {', '.join(fits[:_MOST_NAMED])}"
        if len(fits) > _MOST_NAMED:
            where += f" and {len(fits) - _MOST_NAMED} more"
    years = failures["years"].iloc[0]
    when = f" ({years})" if years else ""
    return f"The model does not fit {series}{where}: {verdict.removeprefix('fails: ')}{when}."


def at_bounds(point: Array, lower: Array, upper: Array) -> Array:
    """Whether each parameter of a `point` was left at its `lower` or its `upper` bound."""
    return np.minimum(point - lower, upper - point) < 1e-3 * (upper - lower)


def log_errors(curvature: Array) -> Array:
    """Standard errors from the `curvature` of a deviance. Along a ridge they reach 1,000."""
    precisions, directions = np.linalg.eigh(np.nan_to_num(curvature) / 2)
    return np.sqrt(directions**2 @ (1 / np.maximum(precisions, 1e-6)))


def prior_notes(quantiles: Mapping[str, Array], fit: str = "") -> list[str]:
    """Notes on posteriors that merely fill their priors, or press on an end of them.

    Args:
        quantiles: each parameter's draws as quantiles of its prior, from 0 to 1.
        fit: its name, if there are several.
    """
    parameters: dict[str, list[str]] = {}  # By what is to be said of them.
    for name, draws in quantiles.items():
        distance_from_prior = abs(np.sort(draws) - np.linspace(0, 1, len(draws))).max()
        share_at_an_end = max(np.mean(draws < 0.05), np.mean(draws > 0.95))
        if distance_from_prior < 0.1:
            finding = "The data say little, and the posterior is much the prior"
        elif share_at_an_end > 0.15:
            finding = "The posterior presses on an end of the prior"
        else:
            continue
        parameters.setdefault(finding, []).append(name)
    where = f" in {fit}" if fit else ""
    return [f"{finding}{where}: {', '.join(names)}." for finding, names in parameters.items()]
