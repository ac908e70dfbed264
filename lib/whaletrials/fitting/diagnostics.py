"""The one check of fit: do a model's residuals look like the noise that it assumes?

Each data series faces four tests, on residuals z = (observed - fitted)/√(sd² + extra sd²):

    scatter   Σz² is too large for χ² on n degrees of freedom
    trend     z rises or falls with time
    run       some stretch of years lies to one side: |Σz|/√length is too large
    latest    the last one to four are too far out for the scatter of those before them

An extra variance that was fitted grows to absorb a bad fit. So the last test estimates it afresh
from the earlier data alone. The level of each test is shared out so that a fit to data from its own
model fails at most one time in ten, however many series it has.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, stdtr

from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result

FALSE_ALARMS = 0.1
_SHARES = {"latest": 0.4, "run": 0.2, "trend": 0.2, "scatter": 0.2}
_LATEST, _FEWEST_EARLIER = 4, 4
_FEWEST_IN_PATTERN = 4  # With fewer points a pattern cannot be told from scatter.
_MOST_NAMED = 4
_COLUMNS = ("series", "year", "residual", "sd", "extra_sd")


def _span(years: Array) -> str:
    known = years[np.isfinite(years)]
    return "–".join(dict.fromkeys(f"{end(known):.0f}" for end in (min, max))) if len(known) else ""


def _side(total: float) -> str:
    return "above" if total > 0 else "below"


def _extra_variance(residuals: Array, variances: Array) -> float:
    """The added variance of greatest likelihood, on a grid."""
    grid = np.linspace(0, np.sqrt(np.max(residuals**2)), 60)[:, None] ** 2
    total = variances + grid
    return float(grid[(np.log(total) + residuals**2 / total).sum(axis=1).argmin(), 0])


def _tests(
    years: Array, residuals: Array, sd: Array, extra: Array
) -> Iterator[tuple[str, float, str, Array]]:
    """Each test's name, its p-value, what it would mean, and the years concerned."""
    z, n = residuals / np.hypot(sd, extra), len(residuals)
    far = abs(z) >= min(2, abs(z).max())
    yield (
        "scatter",
        chdtrc(n, z @ z),
        "the data lie further from the fit than their errors allow",
        years[far],
    )
    if n < _FEWEST_IN_PATTERN or not np.isfinite(years).all() or np.ptp(years) == 0:
        return
    time = years - years.mean()
    slope = time @ z / np.sqrt(time @ time)
    yield (
        "trend",
        2 * ndtr(-abs(slope)),
        f"the data {'rise' if slope > 0 else 'fall'} against the fit",
        years,
    )
    sums, (start, stop) = np.append(0, z.cumsum()), np.triu_indices(n + 1, 2)
    runs = (sums[stop] - sums[start]) / np.sqrt(stop - start)
    worst = abs(runs).argmax()
    # Overlapping stretches are far from independent: they count for about 2n tests, not n²/2.
    chance = min(len(runs), 2 * n) * 2 * ndtr(-abs(runs[worst]))
    yield (
        "run",
        chance,
        f"the data run {_side(runs[worst])} the fit",
        years[start[worst] : stop[worst]],
    )
    counts = range(1, min(_LATEST, n - (_FEWEST_EARLIER if extra.any() else 1)) + 1)
    for count in counts:
        added = _extra_variance(residuals[:-count], sd[:-count] ** 2) if extra.any() else 0.0
        recent = residuals[-count:] / np.sqrt(sd[-count:] ** 2 + added)
        size = -abs(recent.sum()) / np.sqrt(count)
        chance = len(counts) * 2 * (stdtr(n - count, size) if extra.any() else ndtr(size))
        yield "latest", chance, f"the latest data lie {_side(recent.sum())} the fit", years[-count:]


def _verdict(rows: pd.DataFrame, level: float) -> dict[str, object]:
    tests = _tests(*(rows[name].to_numpy(float) for name in _COLUMNS[1:]))
    name, chance, finding, years = min(tests, key=lambda test: test[1] / _SHARES[test[0]])
    fails = not chance >= level * _SHARES[name]
    return {
        "points": len(rows),
        "years": _span(years if fails else rows["year"].to_numpy(float)),
        "verdict": f"fails: {finding}" if fails else "passes",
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
    for labels, fit in data.groupby(keys, sort=False) if keys else [((), data)]:
        level = FALSE_ALARMS / fit["series"].nunique()
        for series, rows in fit.groupby("series", sort=False):
            verdict = _verdict(rows.sort_values("year", kind="stable"), level)
            verdicts.append(dict(zip(keys, labels, strict=True)) | {"series": series} | verdict)
    table = pd.DataFrame(verdicts)
    return data.merge(table[[*keys, "series", "fails"]]), table


def with_fit_check(result: Result, data: pd.DataFrame, notes: Iterable[str] = ()) -> Result:
    """The result with the statistic `misfit` for each fit, a warning for each failure, and the tables
    `residuals` and `fit_check`. `data` is as for `check_fit`, and `notes` are not failures."""
    residuals, verdicts = check_fit(data)
    keys = [name for name in data if name not in _COLUMNS]
    flags = verdicts.assign(statistic="misfit").groupby([*keys, "statistic"], sort=False)["fails"]
    rows = flags.any().astype(float).rename("value").reset_index()
    failures = verdicts[verdicts["fails"]].groupby(["series", "verdict"], sort=False)
    said = [_warning(series, verdict, own, keys) for (series, verdict), own in failures]
    return result.extended(
        rows, warnings=said, notes=notes, residuals=residuals, fit_check=verdicts
    )


def _warning(series: str, verdict: str, rows: pd.DataFrame, keys: list[str]) -> str:
    names = [" ".join(map(str, labels)) for labels in rows[keys].to_numpy()]
    more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    where = f" in {', '.join(names[:_MOST_NAMED])}{more}" if keys else ""
    years = f" ({rows['years'].iloc[0]})" if rows["years"].iloc[0] else ""
    return f"The model does not fit {series}{where}: {verdict.removeprefix('fails: ')}{years}."


def at_bounds(point: Array, lower: Array, upper: Array) -> Array:
    """Whether a search left each parameter at a bound."""
    return np.minimum(point - lower, upper - point) < 1e-3 * (upper - lower)


def log_errors(curvature: Array) -> Array:
    """Standard errors from the curvature of a deviance. Along a ridge they reach 1,000."""
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature) / 2)
    return np.sqrt(vectors**2 @ (1 / np.maximum(values, 1e-6)))


def prior_notes(quantiles: Mapping[str, Array], fit: str = "") -> list[str]:
    """Notes on posteriors that merely fill their priors, or press on an end of them.

    `quantiles` holds each parameter's draws as quantiles of its prior, from 0 to 1.
    """
    found: dict[str, list[str]] = {}
    for name, draws in quantiles.items():
        ordered = np.sort(draws)
        if abs(ordered - np.linspace(0, 1, len(ordered))).max() < 0.1:
            found.setdefault("The data say little, and the posterior is much the prior", []).append(
                name
            )
        elif max(np.mean(ordered < 0.05), np.mean(ordered > 0.95)) > 0.15:
            found.setdefault("The posterior presses on an end of the prior", []).append(name)
    where = f" in {fit}" if fit else ""
    return [f"{text}{where}: {', '.join(names)}." for text, names in found.items()]
