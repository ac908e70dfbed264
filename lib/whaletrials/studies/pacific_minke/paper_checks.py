"""The paper's statements on its inputs and on its fits, each computed and found to hold or not.

It prints no fitted value, so these are all that there is to compare with.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from whaletrials.files.table import Column, read_table
from whaletrials.files.workspace import data_path
from whaletrials.results.statements import Finding
from whaletrials.studies.pacific_minke.bycatch import read_bycatch_areas, read_stock_proportions
from whaletrials.studies.pacific_minke.geography import AREAS, MONTHS, area_label, month_label
from whaletrials.studies.pacific_minke.inputs import PreparedTrials
from whaletrials.studies.pacific_minke.model import Model
from whaletrials.studies.pacific_minke.removals import FIRST_YEAR, LAST_YEAR, Removals
from whaletrials.studies.pacific_minke.searches import best_fits
from whaletrials.studies.pacific_minke.trials import baseline_of, rows_under

_HALF_A_WHALE = 0.5
_ROUNDING_OF_TABLE_2 = 0.0005 + 1e-9  # It prints three decimals.
_NORMAL_975 = 1.96  # The standard errors from an estimate to either end of its 95% interval.
_OCTOBER = MONTHS.index(10)


def _read_published() -> pd.Series:
    """The figures that the paper prints, by quantity and label."""
    columns = [Column("quantity", "text"), Column("label", "text"), Column("published")]
    table = read_table(data_path("wnp_minke/published.csv"), columns, "published")
    return table.set_index(["quantity", "label"])["published"]


def on_inputs(study: PreparedTrials) -> Iterator[Finding]:
    """Whether the removals and the tables of a `study` agree with what the paper says of them."""
    printed = _read_published()
    for series, total in printed["catch_total"].items():
        yield _catch_total(study.removals, series, printed_total=total)
    netted_areas = read_bycatch_areas()
    yield _korean_factor(netted_areas, printed)
    yield _chinese_bycatch(study, netted_areas, printed)
    yield _weighted_counts(study.evidence.assignments, printed)
    yield _removal_proportions()
    yield _sample_sizes(study.evidence.assignments, printed)


def _catch_total(removals: Removals | None, series: str, printed_total: float) -> Finding:
    if removals is None or series not in set(removals.catches["series"]):
        holds = None
        found = "This series was not supplied"
    else:
        catches = removals.catches[removals.catches["series"] == series]
        total = catches.loc[catches["year"].between(FIRST_YEAR, LAST_YEAR), "catch"].sum()
        holds = abs(total - printed_total) < _HALF_A_WHALE
        found = f"{total:,.0f}"
    return Finding(
        name=f"{series}_catch_total",
        statement=f"The {series} direct catch series totals {printed_total:,.0f} over 1930–2020",
        holds=holds,
        found=found,
    )


def _korean_factor(netted_areas: pd.DataFrame, printed: pd.Series) -> Finding:
    reported = printed["korean_bycatch", "reported"]
    estimated = printed["korean_bycatch", "estimated"]
    ratio = estimated / reported
    factor = netted_areas.at["6W", "best"]
    return Finding(
        name="korean_factor",
        statement=(
            f"Korea's {estimated:.0f} estimated and {reported:.0f} reported give the factor on 6W"
        ),
        holds=round(ratio) == factor,
        found=f"{ratio:.2f}; {factor:g} is used",
    )


def _chinese_bycatch(
    study: PreparedTrials, netted_areas: pd.DataFrame, printed: pd.Series
) -> Finding:
    printed_multiple = printed["china_multiple", "baseline"]
    baselines = [baseline_of(trial.hypothesis, study.table) for trial in study.trials.values()]
    multiples = {baseline.china * netted_areas.at["5", "china"] for baseline in baselines}
    return Finding(
        name="chinese_bycatch",
        statement=f"China's bycatch is {printed_multiple:g} times Korea's in 5",
        holds=multiples == {printed_multiple},
        found=f"{max(multiples):g} is used",
    )


def _weighted_counts(assignments: pd.DataFrame, printed: pd.Series) -> Finding:
    """Table 7a: count = total × (w × share of the bycatch + (1 - w) × share of the permit catch)."""
    rows = assignments.dropna(subset=["bycatch", "special_permit"])
    samples = rows.groupby(["hypotheses", "genetics", "area", "months"])
    bycatch_share = rows["bycatch"] / samples["bycatch"].transform("sum")
    permit_share = rows["special_permit"] / samples["special_permit"].transform("sum")
    weight = rows["genetics"].map(printed["bycatch_weight_in_60"]) / 60
    weighted = rows["total"] * (weight * bycatch_share + (1 - weight) * permit_share)
    gaps = (weighted - rows["count"]).abs()
    misprints = (rows["count"] != rows["count_printed"]).sum()
    return Finding(
        name="weighted_counts",
        statement="Table 7a's counts are its weighted bycatch and permit shares, to one whale",
        holds=gaps.max() <= 1,
        found=(
            f"Largest gap {gaps.max():.2f} in {gaps.count()} counts, "
            f"after mending {misprints} misprints"
        ),
    )


def _removal_proportions() -> Finding:
    table = read_stock_proportions()
    totals = table.groupby(["kind", "hypotheses", "area", "months"])["samples"].transform("sum")
    gaps = (table["samples"] / totals - table["proportion"]).abs()
    return Finding(
        name="removal_proportions",
        statement="Table 2's proportions are its sample ratios",
        holds=gaps.max() <= _ROUNDING_OF_TABLE_2,
        found=f"Largest gap {gaps.max():.4f} in {len(gaps)}",
    )


def _sample_sizes(assignments: pd.DataFrame, printed: pd.Series) -> Finding:
    rows = rows_under(assignments[assignments["genetics"] == "baseline"], "B")
    labels = rows["area"] + " " + rows["months"].map(month_label)
    sizes = rows.groupby(labels)["count"].sum()
    printed_sizes = printed["sample_size"]
    agrees = sizes.reindex(printed_sizes.index) == printed_sizes
    return Finding(
        name="sample_sizes",
        statement="The sample sizes in 2C, 7CS and 7CN are those on the plots of B01-1",
        holds=agrees.all(),
        found=f"{agrees.sum()} of {len(agrees)} agree",
    )


def on_ceilings(models: dict[str, Model], starts: int, seed: int) -> Iterator[Finding]:
    """Whether a fit without the ceilings has "implausibly large" numbers, read as above them.

    Args:
        models: by trial. Those that have ceilings are fitted again.
        starts: the number of searches for each fit.
        seed: it fixes where they start.
    """
    freed = {}
    for key, model in models.items():
        is_ceiling = model.observed["kind"] == "ceiling"
        if is_ceiling.any():
            freed[key] = replace(model, observed=model.observed[~is_ceiling].reset_index(drop=True))
    refits = best_fits(freed, starts=starts, seed=seed, label="Fits without ceilings")
    for key, refit in refits.items():
        model = models[key]
        whales = model.expected_at(refit.best.point)
        ceilings = model.observed[model.observed["kind"] == "ceiling"]
        for areas, rows in ceilings.groupby("areas"):
            area = area_label(areas)
            ceiling = rows["value"].min()
            peak = whales[rows.index].max()
            to_one_figure = float(f"{peak:.1g}")
            yield Finding(
                name=f"ceiling_needed_in_{area}",
                trial=key,
                statement=f"Without the ceilings, {area} holds implausibly many whales",
                holds=bool(peak > ceiling) if refit.best.converged else None,
                found=f"About {to_one_figure:,.0f}, against a ceiling of {ceiling:g}",
            )


def on_fit(key: str, model: Model, hypothesis: str, fits: pd.DataFrame) -> Iterator[Finding]:
    """Whether one trial's best fit is as the paper describes.

    Args:
        key: the trial's label in the results.
        model: its model.
        hypothesis: the letter of its stock structure.
        fits: a row for each of its observations, with the `observed` and `expected` values.
    """
    observed = fits["observed"].where(fits["observed"] > 0)
    expected = fits["expected"].clip(lower=1e-12)
    errors_above = np.log(expected / observed) / fits["sd"]  # In standard errors.

    is_korean_minimum = (fits["kind"] == "minimum") & fits["area"].isin(["5", "6W"])
    yield _minima_are_met(key, errors_above[is_korean_minimum])
    was_hard_to_fit = (fits["kind"] == "estimate") & fits["area"].isin(["7CS", "9"])
    yield _earlier_misfit(key, errors_above[was_hard_to_fit])
    if hypothesis in ("A", "B"):
        yield _only_j_in_11(key, model)


def _minima_are_met(key: str, errors_above: pd.Series) -> Finding:
    is_above = errors_above >= 0
    is_met = errors_above > -_NORMAL_975
    return Finding(
        name="minima_are_met",
        trial=key,
        statement="5 and 6W lie above their minima or within their 95% intervals",
        holds=is_met.all() if len(is_met) else None,
        found=f"{is_met.sum()} of {len(is_met)} do, {is_above.sum()} of them above the minimum",
    )


def _earlier_misfit(key: str, errors_above: pd.Series) -> Finding:
    misses = errors_above.abs() > _NORMAL_975
    return Finding(
        name="earlier_misfit",
        trial=key,
        statement="7CS and 9 fitted poorly before the matrices were revised",
        holds=None,
        found=(
            "The earlier matrices are not printed. With these, "
            f"{misses.sum()} of {len(misses)} estimates miss their intervals"
        ),
    )


def _only_j_in_11(key: str, model: Model) -> Finding:
    is_there = model.mixing.present[_OCTOBER, AREAS.index("11")].any(axis=1)  # [stock]
    stocks = [model.mixing.stocks[place] for place in np.flatnonzero(is_there)]
    return Finding(
        name="only_j_in_11",
        trial=key,
        statement="Only J whales are in 11 in October",
        holds=stocks == ["J"],
        found=", ".join(stocks),
    )
