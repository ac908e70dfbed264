"""What IWC (2016), Annex D, item 6.2 says of the fits, each statement put to a test on ours.

The paper prints no fitted value, and its words set no thresholds. Each test states its own.
"""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.files.table import YEAR, Column, read_table
from whaletrials.results.result import Result
from whaletrials.studies.atlantic_minke.inputs import AREA, AREAS, STATUS_YEAR, Data, bundled
from whaletrials.studies.atlantic_minke.trials import HIGH, LOW, Trial

# The statement, its test, what was found, and whether it holds: None if this run cannot say.
Finding: TypeAlias = tuple[str, str, str, bool | None]
_ERRATIC = ["CIP", "CG"]
_NORMAL_95, _NORMAL_975 = 1.645, 1.96
_POOLING_GAP = 0.035


def statements(result: Result, trials: Sequence[Trial], data: Data) -> pd.DataFrame:
    """A row for each statement, judged on the trials of `result` that it speaks of."""
    fits = result.data
    findings = [
        *(*_abundance(fits), *_sex_ratios(fits, trials), _western_sub_stock(fits)),
        *(*_spitsbergen(fits, trials), _entry(trials), *_pooling(data)),
    ]
    table = pd.DataFrame(findings, columns=["Statement", "Test", "Found", "Holds"], dtype=object)
    return table.assign(
        Holds=[{True: "yes", False: "no", None: "not tested"}[f[3]] for f in findings]
    )


def _span(values: xr.DataArray, form: str) -> str:
    return " to ".join(
        dict.fromkeys(format(float(end), form) for end in (values.min(), values.max()))
    )


def _abundance(fits: xr.Dataset) -> Iterator[Finding]:
    seen, fitted = fits["survey_estimate"], fits["abundance"].where(fits["survey_estimate"] > 0)
    misses = abs(xr.ufuncs.log(seen / fitted) / fits["survey_cv"]).drop_sel(area=_ERRATIC)
    inside = (misses < _NORMAL_975).sum(["year", "area"]) / misses.count(["year", "area"])
    yield (
        "The fits are generally good",
        "Outside CIP and CG, each best fit is within the 95% interval of three estimates in four",
        _span(inside, ".0%"),
        bool(inside.min() >= 0.75),
    )
    ours, theirs = (
        (each.max("year") / each.min("year")).sel(area=_ERRATIC) for each in (fitted, seen)
    )
    yield (
        "No trial follows the decline in CIP or the swings in CG",
        "Each best fit spans under half of the estimates' range, on a log scale",
        "; ".join(
            f"{area}: up to {ours.sel(area=area).max():.2f}-fold against {theirs.sel(area=area).max():.1f}"
            for area in _ERRATIC
        ),
        bool((ours**2 < theirs).all()),
    )
    middle = fits["abundance_band"].sel(percentile=50) if "abundance_band" in fits else fitted
    typical = middle.where(seen > 0).mean("year")
    through = ((seen.min("year") < typical) & (typical < seen.max("year"))).sel(area=_ERRATIC)
    yield (
        "The median passes through those data",
        "Its mean over the survey years is between the lowest and highest estimates",
        f"In {int(through.all('area').sum())} of {fits.sizes['trial']} trials",
        bool(through.all()),
    )


def _sex_ratios(fits: xr.Dataset, trials: Sequence[Trial]) -> Iterator[Finding]:
    gap = float(abs(fits["fishery_sex_ratio"] - fits["fishery_sex_ratio_target"]).max())
    yield (
        "The fishery sex ratios can be fitted exactly",
        "Every best fit is within 0.000001",
        f"Largest gap {gap:.6f}",
        gap < 1e-6,
    )
    claim = (
        "Fitted survey sex ratios in CIP lack the low tail of their targets",
        "The fitted 5th percentile is over half a standard error above the targets'",
    )
    if "survey_sex_ratio_band" in fits:
        cip = fits.sel(area="CIP", percentile=5)
        ours, theirs = cip["survey_sex_ratio_band"], cip["survey_sex_ratio_target_band"]
        holds = bool((ours - theirs > cip["survey_sex_ratio_se"] / 2).all())
        yield *claim, f"{_span(ours, '.2f')} against {_span(theirs, '.2f')}", holds
    else:
        yield *claim, "Needs replicates", None
    claim = (
        "The survey sex ratio of EN is a poorer fit",
        "It is the furthest from its target, in standard errors, in most unforced trials with E-2",
    )
    if names := [trial.name for trial in trials if trial.en_weight == 1 and trial.e2_share]:
        own = fits.sel(trial=names)
        misses = (
            abs(own["survey_sex_ratio"] - own["survey_sex_ratio_target"])
            / own["survey_sex_ratio_se"]
        )
        worst = int((misses.idxmax("area") == "EN").sum())
        found = f"In {worst} of {len(names)}; EN is off by {_span(misses.sel(area='EN'), '.1f')}"
        yield *claim, found, 2 * worst > len(names)
    else:
        yield *claim, "Needs such a trial", None


def _western_sub_stock(fits: xr.Dataset) -> Finding:
    claim = (
        "Under hypothesis I, the 5th percentile of W-2 mature females is implausibly low",
        f"In {STATUS_YEAR} it is under half of the median",
    )
    if "mature_females_band" not in fits or "W-2" not in fits["stock"]:
        return *claim, "Needs replicates of a trial with W-2", None
    band = fits["mature_females_band"].sel(year=STATUS_YEAR, stock="W-2").dropna("trial")
    share = band.sel(percentile=5) / band.sel(percentile=50)
    return *claim, f"{_span(share, '.0%')} of the median", bool((share < 0.5).all())


def _spitsbergen(fits: xr.Dataset, trials: Sequence[Trial]) -> Iterator[Finding]:
    wider = (
        "Where E-1 visits ESW, intervals there are far wider than the surveys'",
        "From its first survey to its last, the 90% interval is half as wide again on a log scale",
    )
    worst = "They are worst in NM05 and NM06", "The widest is in a trial with no C in ESW"
    names = [trial.name for trial in trials if _in_esw(trial, "E-1").any()]
    if not (names and "abundance_band" in fits):
        yield from ((*claim, "Needs replicates of such a trial", None) for claim in (wider, worst))
        return
    esw = fits.sel(area="ESW", trial=names)
    # A fit is held to its targets in the years of the surveys, and swings in those between.
    surveyed = esw["survey_cv"].dropna("year")["year"].to_numpy()
    band = xr.ufuncs.log(esw["abundance_band"].sel(year=slice(surveyed[0], surveyed[-1])))
    width = (band.sel(percentile=95) - band.sel(percentile=5)).mean("year")
    ratio = width / (2 * _NORMAL_95 * esw["survey_cv"].mean("year"))
    wide = int((ratio > 1.5).sum())
    found = f"In {wide} of {len(names)} trials; {_span(ratio, '.1f')} times as wide"
    yield *wider, found, wide == len(names)
    without = [t.name for t in trials if t.name in names and not _in_esw(t, "C").any()]
    if 0 < len(without) < len(names):
        ours, others = ratio.sel(trial=without), ratio.drop_sel(trial=without)
        found = f"{_span(ours, '.1f')} times, against {_span(others, '.1f')} in the others"
        yield *worst, found, bool(ours.max() > others.max())
    else:
        yield *worst, "Needs one of them and another trial", None


def _in_esw(trial: Trial, stock: str) -> np.ndarray:
    """The coefficients [matrix] of a stock's adult females in ESW."""
    own = np.array(trial.stocks) == stock
    return trial.mixing.coefficients[:, own, 0, AREAS.index("ESW")].sum(axis=(1, 2))


def _entry(trials: Sequence[Trial]) -> Finding:
    claim = "E-1's entry for ESW differs 50-fold between the matrices", "Low over high is 50"
    entries = [each for trial in trials if (each := _in_esw(trial, "E-1")).all()]
    if not entries:
        return *claim, "Needs a trial with E-1 in ESW", None
    ratios = xr.DataArray([each[LOW] / each[HIGH] for each in entries])
    return *claim, _span(ratios, ".3g"), bool(np.allclose(ratios, 50))


def pooled_sex_ratios(data: Data) -> pd.DataFrame:
    """The sex ratios, with the share of females when the samples of Adjunct 2 are `pooled`."""
    columns = [Column("kind", "text"), YEAR, AREA, Column("male"), Column("female")]
    samples = read_table(bundled("sex_ratio_samples"), columns, "sex sample", key=[])

    def pooled(ratio: pd.Series) -> float:
        own = samples[(samples["kind"] == ratio["kind"]) & (samples["area"] == ratio["area"])]
        if ratio["kind"] == "fishery":
            own = own[own["year"].between(ratio["first_year"], ratio["last_year"])]
        whales = own["female"].sum() + own["male"].sum()
        return own["female"].sum() / whales if whales else np.nan

    return data.sex_ratios.assign(pooled=data.sex_ratios.apply(pooled, axis="columns"))


def _pooling(data: Data) -> Iterator[Finding]:
    table = pooled_sex_ratios(data)
    table["gap"] = (table["pooled"] - table["proportion_female"]).abs()
    for kind, statement, close in [
        ("survey", "Pooling the sex samples gives back each survey ratio", True),
        ("fishery", "Pooling them does not give back every fishery ratio", False),
    ]:
        own = table[table["kind"] == kind].dropna(subset="gap")
        test = f"The largest gap is {'within' if close else 'over'} {_POOLING_GAP}"
        if own.empty:
            yield statement, test, "Needs samples from those years", None
            continue
        far = own.loc[own["gap"].idxmax()]
        found = f"{far['area']}: {far['pooled']:.3f} against {far['proportion_female']:.3f}"
        yield statement, test, found, bool(far["gap"] <= _POOLING_GAP) == close
