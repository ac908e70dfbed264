"""The one check of fit: how large is a misfit, and does it matter?

Only a series of abundance can *fail*, and only if it departs from the fit by over 20% in a way that scatter
does not explain: in its latest points, by a drift, or throughout (`departures`). Any other misfit is a
*caveat*, which is given with its size. That is mere scatter in abundance, or any misfit of other data.
The chances are shared out so that a fit to data from its own model fails at most one time in ten,
however many series it has, and whatever extra scatter they have.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.fitting.departures import (
    PATTERNS,
    Departure,
    Residuals,
    extra_sd_needed,
    pattern_in,
    run_in,
    scatter_in,
)
from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result

FALSE_ALARMS = 0.1
LEAST_FAILURE = 0.2  # As a share of the fitted abundance.
# The residuals of abundance are logs of ratios. A bound is a count that is only a minimum or a maximum.
_ABUNDANCE = ("survey", "index", "bound")
# A bound can be missed on one side only, so a pool of them would lean that way by chance.
_POOLED = ("survey", "index")
# The other kinds of data, and the units of their residuals.
_UNITS = {"age": " years", "share": "", "count": " animals", "score": " standard deviations"}
_GENEROUS_CV = 0.4  # Few series of surveys need a larger extra CV than this.
_SHARE_OF_CAVEATS = {"patterns": 0.4, "scatter": 0.4, "run": 0.2}
_MOST_NAMED = 4
_COLUMNS = ("series", "kind", "year", "residual", "sd", "extra_sd")
# The verdict on a series with a residual that is not a number.
_UNDEFINED: dict[str, object] = {
    "points": 0,
    "years": "",
    "verdict": "fails: the fit gives no prediction for some of the data",
    "fails": True,
    "departure": "undefined",
    "size": 0.0,
    "extra_sd_needed": 0.0,
}


class _Finding(NamedTuple):
    """A departure that chance does not explain."""

    departure: Departure
    strength: float  # Its chance over the most that would be remarked on, so less is stronger.
    with_others: bool = False  # Whether it shows only when its series is pooled with the rest.


def _patterns(by_name: dict[str, Residuals], kind: str, level: float) -> dict[str, _Finding]:
    """The strongest pattern of each series that has one. The series are all of one kind."""
    is_abundance = kind in _ABUNDANCE
    findings: dict[str, list[_Finding]] = {name: [] for name in by_name}
    for pattern in PATTERNS:
        found = pattern_in(by_name, pattern, generous_sd=_GENEROUS_CV if is_abundance else None)
        for name, departure in found.alone.items():
            # The patterns that a short series cannot show leave their shares to the others.
            in_play = sum(other.share for other in PATTERNS if other.suits(by_name[name]))
            allowed = level * pattern.share / in_play
            findings[name].append(_Finding(departure, strength=departure.chance / allowed))
            if kind in _POOLED and name in found.together:
                strength = found.together[name] / allowed
                findings[name].append(_Finding(departure, strength=strength, with_others=True))

    strongest = {}
    for name, candidates in findings.items():
        real = [finding for finding in candidates if finding.strength < 1]
        if is_abundance:
            real = [finding for finding in real if _is_large(finding.departure)]
        if real:
            strongest[name] = min(real, key=lambda finding: (finding.with_others, finding.strength))
    return strongest


def _is_large(departure: Departure) -> bool:
    return abs(np.expm1(departure.size)) > LEAST_FAILURE


def _scatter_or_run(series: Residuals, level: float) -> _Finding | None:
    """Scatter comes first, since it makes runs too."""
    for test, departure in [("scatter", scatter_in(series)), ("run", run_in(series))]:
        strength = departure.chance / (level * _SHARE_OF_CAVEATS[test])
        if strength < 1:
            return _Finding(departure, strength)
    return None


def _in_words(finding: _Finding, kind: str) -> str:
    """Such as "the latest data lie 35% below the fit"."""
    departure = finding.departure
    is_above = departure.size > 0
    side = "above" if is_above else "below"
    if kind in _ABUNDANCE:
        size = f"{abs(np.expm1(departure.size)):.0%}"
        needed = f"an extra CV of {departure.size:.2f}"
    else:
        size = f"{float(f'{abs(departure.size):.2g}'):g}{_UNITS[kind]}"
        needed = f"an extra error of {size}"
    words = {
        "latest": f"the latest data lie {size} {side} what the fit and the earlier data imply",
        "drift": f"the data {'rise' if is_above else 'fall'} against the fit, by {size} in all",
        "offset": f"the data lie {size} {side} the fit",
        "run": f"the data run {size} {side} the fit",
        "scatter": f"the data scatter more than their errors allow, and need {needed}",
    }[departure.name]
    return f"{words}, as other series do" if finding.with_others else words


def _span(years: Array) -> str:
    known = years[np.isfinite(years)]
    if not len(known):
        return ""
    return "–".join(dict.fromkeys([f"{known.min():.0f}", f"{known.max():.0f}"]))


def _verdict(
    series: Residuals, kind: str, pattern: _Finding | None, level: float
) -> dict[str, object]:
    """One series' row of the check, given its strongest pattern if it has one."""
    fails = pattern is not None and kind in _ABUNDANCE
    finding = pattern or _scatter_or_run(series, level)
    verdict = "passes"
    if finding:
        verdict = f"{'fails' if fails else 'caveat'}: {_in_words(finding, kind)}"
    needed = extra_sd_needed(series) if finding else 0.0
    return {
        "points": len(series.residuals),
        "years": _span(finding.departure.years if finding else series.years),
        "verdict": verdict,
        "fails": fails,
        "departure": finding.departure.name if finding else "",
        "size": finding.departure.size if finding else 0.0,
        # A slow drift may leave each point within its error, and must still be allowed for.
        "extra_sd_needed": max(needed, LEAST_FAILURE) if fails else needed,
    }


def _series_of(rows: pd.DataFrame) -> Residuals:
    in_order = rows.sort_values("year", kind="stable")
    columns = in_order[["year", "residual", "sd", "extra_sd"]].to_numpy(float).T
    return Residuals(*columns)


def _verdicts_of_fit(fit: pd.DataFrame) -> dict[str, dict[str, object]]:
    """The row of each series of one fit, by its name."""
    series_by_kind: dict[str, dict[str, Residuals]] = {}
    verdicts: dict[str, dict[str, object]] = {}
    for name, rows in fit.groupby("series", sort=False):
        verdicts[str(name)] = _UNDEFINED | {"points": len(rows)}
        if np.isfinite(rows["standardised"]).all():
            series_by_kind.setdefault(rows["kind"].iloc[0], {})[str(name)] = _series_of(rows)

    # Each series of abundance is one try at a failure, and so is each pool of several.
    tries = sum(len(series_by_kind.get(kind, ())) for kind in _ABUNDANCE)
    tries += sum(len(series_by_kind.get(kind, ())) > 1 for kind in _POOLED)
    caveat_level = FALSE_ALARMS / len(verdicts)
    for kind, by_name in series_by_kind.items():
        if kind in _ABUNDANCE:
            patterns = _patterns(by_name, kind, level=FALSE_ALARMS / tries)
        else:
            level = caveat_level * _SHARE_OF_CAVEATS["patterns"]
            patterns = _patterns(by_name, kind, level=level)
        for name, series in by_name.items():
            verdicts[name] = _verdict(series, kind, patterns.get(name), caveat_level)
    return verdicts


def check_fit(data: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The residuals, with `standardised` and `fails` added, and a verdict for each series.

    `data` has a row for each datum: its `series`, its `year` (nan if it has none), its `residual` on
    the scale of its likelihood, its `sd` on that scale, and any fitted `extra_sd`. The `sd` must
    include the model's own yearly variation. Its `kind` is "survey" unless it is given as "index",
    "bound", "age", "share", "count" or "score". Other columns, such as `trial`, tell fits apart.

    A verdict names any `departure`, with its `size` and the `extra_sd_needed` to allow for it.
    """
    keys = [name for name in data if name not in _COLUMNS]
    data = data.assign(kind=data.get("kind", "survey"), extra_sd=data.get("extra_sd", 0.0))
    data = data.reset_index(drop=True)
    data["standardised"] = data["residual"] / np.hypot(data["sd"], data["extra_sd"])

    verdicts = []
    fits = data.groupby(keys, sort=False) if keys else [((), data)]
    for labels, fit in fits:
        which_fit = dict(zip(keys, labels, strict=True))
        for series, verdict in _verdicts_of_fit(fit).items():
            verdicts.append({**which_fit, "series": series, **verdict})
    table = pd.DataFrame(verdicts)
    return data.merge(table[[*keys, "series", "fails"]]), table


def with_fit_check(result: Result, data: pd.DataFrame, notes: Iterable[str] = ()) -> Result:
    """A result with the check of its fits.

    Each fit gains the statistics `misfit`, which is 1 if a series fails, and `fit_caveats`, which counts
    the series that have a caveat. Both kinds get a warning, failures first. There are also the tables
    `residuals` and `fit_check`.

    Args:
        result: of conditioning.
        data: its residuals, as for `check_fit`.
        notes: what else is worth knowing of the fits, but is no failure.
    """
    residuals, verdicts = check_fit(data)
    keys = [name for name in data if name not in _COLUMNS]
    fails = verdicts["fails"]
    has_caveat = (verdicts["departure"] != "") & ~fails
    by_fit = verdicts.assign(has_caveat=has_caveat).groupby(keys or (lambda _: 0), sort=False)
    counts = by_fit.agg(misfit=("fails", "max"), fit_caveats=("has_caveat", "sum")).astype(float)
    statistics = counts.reset_index(drop=not keys).melt(keys, var_name="statistic")

    warnings = [f"The model does not fit {text}." for text in _misfits(verdicts[fails], keys)]
    if has_caveat.any():
        texts = _misfits(verdicts[has_caveat], keys)
        warnings.append(f"The fit has caveats, which are no failure. On {'. On '.join(texts)}.")
    return result.extended(
        statistics, warnings=warnings, notes=notes, residuals=residuals, fit_check=verdicts
    )


def _misfits(verdicts: pd.DataFrame, keys: list[str]) -> list[str]:
    """For each series, the fits that miss it, and how the furthest of them does."""
    texts = []
    for series, rows in verdicts.groupby("series", sort=False):
        furthest = rows.loc[rows["extra_sd_needed"].round(3).idxmax()]
        _, _, how = furthest["verdict"].partition(": ")
        when = f" ({furthest['years']})" if furthest["years"] else ""
        where = ""
        if keys:
            fits = [" ".join(map(str, labels)) for labels in rows[keys].to_numpy()]
            where = f" in {', '.join(fits[:_MOST_NAMED])}"
            if len(fits) > _MOST_NAMED:
                where += f" and {len(fits) - _MOST_NAMED} more"
        at_worst = "at worst, " if len(rows) > 1 else ""
        texts.append(f"{series}{where}: {at_worst}{how}{when}")
    return texts
