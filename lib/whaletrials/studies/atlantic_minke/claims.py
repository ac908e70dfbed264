"""What IWC (2016), Annex D, item 6.2 says of the fits, each statement put to a test on ours.

The paper prints no fitted value, and its words set no thresholds. Each test states its own. In the
arrays of a result, a bare name is the best fit's, and a band has the percentiles of the bootstrap.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.files.table import YEAR, Column, read_table
from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result
from whaletrials.results.statements import Finding, findings_table, span
from whaletrials.studies.atlantic_minke.inputs import AREA, AREAS, STATUS_YEAR, Data, bundled
from whaletrials.studies.atlantic_minke.matrices import ADULT_FEMALES, HIGH, LOW
from whaletrials.studies.atlantic_minke.trials import Trial

_COLUMNS = {"Statement": "statement", "Test": "test", "Found": "found", "Holds": "answer"}
_ERRATIC = ["CIP", "CG"]  # The sub-areas whose estimates no trial follows.
# Percentiles of the standard normal distribution.
_NORMAL_95 = 1.645
_NORMAL_975 = 1.96
_POOLING_GAP = 0.035  # In the share of females.


def statements(result: Result, trials: Sequence[Trial], data: Data) -> pd.DataFrame:
    """A row for each statement, judged on the trials that it speaks of.

    Args:
        result: of conditioning.
        trials: those that were conditioned.
        data: what they were fitted to.
    """
    fits = result.data
    findings = [
        _fits_are_good(fits),
        _swings_are_not_followed(fits),
        _median_passes_through(fits),
        _fishery_ratios_are_exact(fits),
        _cip_ratios_lack_low_tail(fits),
        _en_ratio_is_poorer(fits, trials),
        _w2_can_be_implausibly_low(fits),
        *_intervals_in_esw(fits, trials),
        _esw_entry_differs(trials),
        *_pooling_of_samples(data),
    ]
    return findings_table(findings, _COLUMNS)


def _untested(statement: str, test: str) -> Finding:
    return Finding(holds=None, statement=statement, test=test)


def _in_survey_years(abundance: xr.DataArray, fits: xr.Dataset) -> xr.DataArray:
    return abundance.where(fits["survey_estimate"] > 0)


def _fits_are_good(fits: xr.Dataset) -> Finding:
    fitted = _in_survey_years(fits["abundance"], fits)
    residuals = xr.ufuncs.log(fits["survey_estimate"] / fitted) / fits["survey_cv"]
    misses = abs(residuals).drop_sel(area=_ERRATIC)
    share_inside = (misses < _NORMAL_975).sum(["year", "area"]) / misses.count(["year", "area"])
    return Finding(
        statement="The fits are generally good",
        test="Outside CIP and CG, each best fit is within the 95% interval of three estimates in four",
        found=span(share_inside, ".0%"),
        holds=bool(share_inside.min() >= 0.75),
    )


def _swings_are_not_followed(fits: xr.Dataset) -> Finding:
    def highest_over_lowest(whales: xr.DataArray) -> xr.DataArray:
        return (whales.max("year") / whales.min("year")).sel(area=_ERRATIC)

    in_fits = highest_over_lowest(_in_survey_years(fits["abundance"], fits))
    in_surveys = highest_over_lowest(fits["survey_estimate"])
    by_area = []
    for area in _ERRATIC:
        fitted = in_fits.sel(area=area).max()
        seen = in_surveys.sel(area=area).max()
        by_area.append(f"{area}: up to {fitted:.2f}-fold against {seen:.1f}")
    return Finding(
        statement="No trial follows the decline in CIP or the swings in CG",
        test="Each best fit spans under half of the estimates' range, on a log scale",
        found="; ".join(by_area),
        holds=bool((in_fits**2 < in_surveys).all()),
    )


def _median_passes_through(fits: xr.Dataset) -> Finding:
    """With no bootstrap, the best fit stands for the median."""
    median = fits["abundance"]
    if "abundance_band" in fits:
        median = fits["abundance_band"].sel(percentile=50)
    typical = _in_survey_years(median, fits).mean("year")
    seen = fits["survey_estimate"]
    is_between = (seen.min("year") < typical) & (typical < seen.max("year"))
    in_both_areas = is_between.sel(area=_ERRATIC).all("area")
    return Finding(
        statement="The median passes through those data",
        test="Its mean over the survey years is between the lowest and highest estimates",
        found=f"In {int(in_both_areas.sum())} of {fits.sizes['trial']} trials",
        holds=bool(in_both_areas.all()),
    )


def _fishery_ratios_are_exact(fits: xr.Dataset) -> Finding:
    gap = float(abs(fits["fishery_sex_ratio"] - fits["fishery_sex_ratio_target"]).max())
    return Finding(
        statement="The fishery sex ratios can be fitted exactly",
        test="Every best fit is within 0.000001. The model solves for them, so this tests only that",
        found=f"Largest gap {gap:.6f}",
        holds=gap < 1e-6,
    )


def _cip_ratios_lack_low_tail(fits: xr.Dataset) -> Finding:
    claim = _untested(
        statement="Fitted survey sex ratios in CIP lack the low tail of their targets",
        test="The fitted 5th percentile is over half a standard error above the targets'",
    )
    if "survey_sex_ratio_band" not in fits:
        return replace(claim, found="Needs replicates")
    low_tail = fits.sel(area="CIP", percentile=5)
    fitted = low_tail["survey_sex_ratio_band"]
    targets = low_tail["survey_sex_ratio_target_band"]
    return replace(
        claim,
        found=f"{span(fitted, '.2f')} against {span(targets, '.2f')}",
        holds=bool((fitted - targets > low_tail["survey_sex_ratio_se"] / 2).all()),
    )


def _en_ratio_is_poorer(fits: xr.Dataset, trials: Sequence[Trial]) -> Finding:
    claim = _untested(
        statement="The survey sex ratio of EN is a poorer fit",
        test="It is the furthest from its target, in standard errors, in most unforced trials with E-2",
    )
    names = [trial.name for trial in trials if trial.en_weight == 1 and trial.e2_share]
    if not names:
        return replace(claim, found="Needs such a trial")
    unforced = fits.sel(trial=names)
    gaps = abs(unforced["survey_sex_ratio"] - unforced["survey_sex_ratio_target"])
    misses = gaps / unforced["survey_sex_ratio_se"]
    times_worst = int((misses.idxmax("area") == "EN").sum())
    miss_in_en = span(misses.sel(area="EN"), ".1f")
    return replace(
        claim,
        found=f"In {times_worst} of {len(names)}; EN is off by {miss_in_en}",
        holds=2 * times_worst > len(names),
    )


def _w2_can_be_implausibly_low(fits: xr.Dataset) -> Finding:
    claim = _untested(
        statement="Under hypothesis I, the 5th percentile of W-2 mature females is implausibly low",
        test=f"In {STATUS_YEAR} it is under half of the median",
    )
    if "mature_females_band" not in fits or "W-2" not in fits["stock"]:
        return replace(claim, found="Needs replicates of a trial with W-2")
    band = fits["mature_females_band"].sel(year=STATUS_YEAR, stock="W-2").dropna("trial")
    share = band.sel(percentile=5) / band.sel(percentile=50)
    return replace(
        claim, found=f"{span(share, '.0%')} of the median", holds=bool((share < 0.5).all())
    )


def _intervals_in_esw(fits: xr.Dataset, trials: Sequence[Trial]) -> list[Finding]:
    """Two statements on the width of the bootstrap's intervals, in trials where E-1 visits ESW."""
    wider = _untested(
        statement="Where E-1 visits ESW, intervals there are far wider than the surveys'",
        test="From its first survey to its last, the 90% interval is half as wide again on a log scale",
    )
    worst = _untested(
        statement="They are worst in NM05 and NM06",
        test="The widest is in a trial with no C in ESW",
    )
    with_e1 = [trial for trial in trials if _entries_for_esw(trial, "E-1").any()]
    if not with_e1 or "abundance_band" not in fits:
        return [
            replace(claim, found="Needs replicates of such a trial") for claim in (wider, worst)
        ]

    widths = _relative_widths(fits.sel(area="ESW", trial=[trial.name for trial in with_e1]))
    times_wide = int((widths > 1.5).sum())
    wider = replace(
        wider,
        found=f"In {times_wide} of {len(with_e1)} trials; {span(widths, '.1f')} times as wide",
        holds=times_wide == len(with_e1),
    )

    without_c = [trial.name for trial in with_e1 if not _entries_for_esw(trial, "C").any()]
    if not 0 < len(without_c) < len(with_e1):
        return [wider, replace(worst, found="Needs one of them and another trial")]
    in_those = widths.sel(trial=without_c)
    in_others = widths.drop_sel(trial=without_c)
    worst = replace(
        worst,
        found=f"{span(in_those, '.1f')} times, against {span(in_others, '.1f')} in the others",
        holds=bool(in_those.max() > in_others.max()),
    )
    return [wider, worst]


def _relative_widths(in_area: xr.Dataset) -> xr.DataArray:
    """By trial: the mean width of the bootstrap's 90% interval over the surveys', on a log scale."""
    # A fit is held to its targets in the years of the surveys, and swings in those between.
    survey_years = in_area["survey_cv"].dropna("year")["year"].to_numpy()
    band = in_area["abundance_band"].sel(year=slice(survey_years[0], survey_years[-1]))
    log_band = xr.ufuncs.log(band)
    of_fits = (log_band.sel(percentile=95) - log_band.sel(percentile=5)).mean("year")
    of_surveys = 2 * _NORMAL_95 * in_area["survey_cv"].mean("year")
    return of_fits / of_surveys


def _entries_for_esw(trial: Trial, stock: str) -> Array:
    """The coefficients [matrix] of a stock's adult females in ESW. They are 0 if it is not in the trial."""
    is_stock = np.array(trial.stocks) == stock
    coefficients = trial.mixing.coefficients[:, is_stock, ADULT_FEMALES, AREAS.index("ESW")]
    return coefficients.sum(axis=(1, 2))


def _esw_entry_differs(trials: Sequence[Trial]) -> Finding:
    claim = _untested(
        statement="E-1's entry for ESW differs 50-fold between the matrices",
        test="Low over high is 50",
    )
    ratios = []
    for trial in trials:
        entries = _entries_for_esw(trial, "E-1")
        if entries.all():
            ratios.append(entries[LOW] / entries[HIGH])
    if not ratios:
        return replace(claim, found="Needs a trial with E-1 in ESW")
    return replace(claim, found=span(ratios, ".3g"), holds=bool(np.allclose(ratios, 50)))


def pooled_sex_ratios(data: Data) -> pd.DataFrame:
    """The sex ratios of the `data`, with the share of females when Adjunct 2's samples are `pooled`."""
    columns = [Column("kind", "text"), YEAR, AREA, Column("male"), Column("female")]
    all_samples = read_table(bundled("sex_ratio_samples"), columns, "sex sample", key=[])

    def pooled(ratio: pd.Series) -> float:
        is_of_kind = all_samples["kind"] == ratio["kind"]
        samples = all_samples[is_of_kind & (all_samples["area"] == ratio["area"])]
        if ratio["kind"] == "fishery":
            samples = samples[samples["year"].between(ratio["first_year"], ratio["last_year"])]
        females = samples["female"].sum()
        whales = females + samples["male"].sum()
        return females / whales if whales else np.nan

    return data.sex_ratios.assign(pooled=data.sex_ratios.apply(pooled, axis="columns"))


def _pooling_of_samples(data: Data) -> list[Finding]:
    """Two statements on whether the printed ratios are those of the pooled samples."""
    table = pooled_sex_ratios(data)
    table["gap"] = (table["pooled"] - table["proportion_female"]).abs()
    table = table.dropna(subset="gap")
    of_surveys = _untested(
        statement="Pooling the sex samples gives back each survey ratio",
        test=f"The largest gap is within {_POOLING_GAP}",
    )
    of_fisheries = _untested(
        statement="Pooling them does not give back every fishery ratio",
        test=f"The largest gap is over {_POOLING_GAP}",
    )
    return [
        _judged_by_largest_gap(of_surveys, table[table["kind"] == "survey"], said_close=True),
        _judged_by_largest_gap(of_fisheries, table[table["kind"] == "fishery"], said_close=False),
    ]


def _judged_by_largest_gap(claim: Finding, ratios: pd.DataFrame, said_close: bool) -> Finding:
    if ratios.empty:
        return replace(claim, found="Needs samples from those years")
    furthest = ratios.loc[ratios["gap"].idxmax()]
    shares = f"{furthest['pooled']:.3f} against {furthest['proportion_female']:.3f}"
    is_close = bool(furthest["gap"] <= _POOLING_GAP)
    return replace(claim, found=f"{furthest['area']}: {shares}", holds=is_close == said_close)
