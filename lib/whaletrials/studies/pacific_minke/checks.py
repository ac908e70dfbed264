"""Statements of the paper, and laws of the model, each computed and found to hold or not."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.files.table import Column, read_table
from whaletrials.files.workspace import data_path
from whaletrials.numerics.lanes import padded
from whaletrials.results.result import Result
from whaletrials.studies.pacific_minke.assessment import Assessment, best_fits
from whaletrials.studies.pacific_minke.biology import ALL, ONE_PLUS
from whaletrials.studies.pacific_minke.bycatch import read_bycatch_areas, read_stock_proportions
from whaletrials.studies.pacific_minke.conditioning import expected_at
from whaletrials.studies.pacific_minke.geography import AREAS, MONTHS, month_label
from whaletrials.studies.pacific_minke.history import pristine, simulate
from whaletrials.studies.pacific_minke.inputs import Study
from whaletrials.studies.pacific_minke.model import Model
from whaletrials.studies.pacific_minke.observations import applying, area_label
from whaletrials.studies.pacific_minke.projection import spread_out
from whaletrials.studies.pacific_minke.synthetic import Truth
from whaletrials.studies.pacific_minke.trials import baseline_of
from whaletrials.trials.statistics import row

_ROUNDING = 1e-9  # Relative error that counts as none.
_NORMAL_975 = 1.96


class Check(NamedTuple):
    """`holds` is None if this run cannot tell."""

    name: str
    hypothesis: str
    statement: str
    holds: bool | None
    found: str


def _published() -> pd.Series:
    columns = [Column("quantity", "text"), Column("label", "text"), Column("published")]
    table = read_table(data_path("wnp_minke/published.csv"), columns, "published")
    return table.set_index(["quantity", "label"])["published"]


def _removal_checks(study: Study, printed: pd.Series) -> Iterator[Check]:
    catches = study.removals.catches if study.removals else None
    for name, total in printed["catch_total"].items():
        statement = f"The {name} direct catch series totals {total:,.0f} over 1930–2020"
        if catches is None or name not in set(catches["series"]):
            yield Check(f"{name}_catch_total", "", statement, None, "This series was not supplied")
        else:
            ours = catches.loc[
                (catches["series"] == name) & catches["year"].between(1930, 2020), "catch"
            ].sum()
            yield Check(
                f"{name}_catch_total", "", statement, abs(ours - total) < 0.5, f"{ours:,.0f}"
            )
    areas, (reported, estimated) = (
        read_bycatch_areas(),
        printed["korean_bycatch"][["reported", "estimated"]],
    )
    ratio, factor = estimated / reported, areas.at["6W", "best"]
    statement = (
        f"Korea's {estimated:.0f} estimated and {reported:.0f} reported give the factor on 6W"
    )
    yield Check(
        "korean_factor", "", statement, round(ratio) == factor, f"{ratio:.2f}; {factor:g} is used"
    )
    wanted = printed["china_multiple", "baseline"]
    used = {
        baseline_of(t.hypothesis, study.table).china * areas.at["5", "china"]
        for t in study.trials.values()
    }
    statement = f"China's bycatch is {wanted:g} times Korea's in 5"
    yield Check("chinese_bycatch", "", statement, used == {wanted}, f"{max(used):g} is used")


def _table_checks(study: Study, printed: pd.Series) -> Iterator[Check]:
    counts = study.evidence.assignments
    rows = counts.dropna(subset=["bycatch", "special_permit"])
    samples = rows.groupby(["hypotheses", "genetics", "area", "months"])
    netted, hunted = (rows[c] / samples[c].transform("sum") for c in ("bycatch", "special_permit"))
    weight = rows["genetics"].map(printed["bycatch_weight_in_60"]) / 60
    weighted = rows["total"] * (weight * netted + (1 - weight) * hunted)
    gap, misprints = (weighted - rows["count"]).abs(), rows["count"] != rows["count_printed"]
    statement = "Table 7a's counts are its weighted bycatch and permit shares, to one whale"
    found = f"Largest gap {gap.max():.2f} in {gap.count()} counts, after mending {misprints.sum()} misprints"
    yield Check("weighted_counts", "", statement, gap.max() <= 1, found)

    table = read_stock_proportions()
    totals = table.groupby(["kind", "hypotheses", "area", "months"])["samples"].transform("sum")
    gap = (table["samples"] / totals - table["proportion"]).abs()
    statement, found = (
        "Table 2's proportions are its sample ratios",
        f"Largest gap {gap.max():.4f} in {len(gap)}",
    )
    yield Check("removal_proportions", "", statement, gap.max() <= 0.0005 + _ROUNDING, found)

    rows = applying(counts[counts["genetics"] == "baseline"], "B")
    sizes = rows.groupby(rows["area"] + " " + rows["months"].map(month_label))["count"].sum()
    same = sizes.reindex(printed["sample_size"].index) == printed["sample_size"]
    statement = "The sample sizes in 2C, 7CS and 7CN are those on the plots of B01-1"
    yield Check("sample_sizes", "", statement, same.all(), f"{same.sum()} of {len(same)} agree")


def _penalty_checks(models: dict[str, Model], starts: int, seed: int) -> Iterator[Check]:
    """Refit without the ceilings. "Implausibly large" is read as above them."""
    ceilings = {key: m.observed[m.observed["kind"] == "ceiling"] for key, m in models.items()}
    freed = {
        key: replace(
            model, observed=model.observed.drop(ceilings[key].index).reset_index(drop=True)
        )
        for key, model in models.items()
        if len(ceilings[key])
    }
    for key, (best, _) in best_fits(freed, starts, seed, "Fits without ceilings").items():
        whales = expected_at(models[key], best.point)
        for areas, rows in ceilings[key].groupby("areas"):
            peak = whales[rows.index].max()
            area, ceiling = area_label(areas), rows["value"].min()
            statement = f"Without the ceilings, {area} holds implausibly many whales"
            found = f"About {float(f'{peak:.1g}'):,.0f}, against a ceiling of {ceiling:g}"
            holds = bool(peak > ceiling) if best.converged else None
            yield Check(f"ceiling_needed_in_{area}", key, statement, holds, found)


def _fit_checks(key: str, model: Model, hypothesis: str, fits: pd.DataFrame) -> Iterator[Check]:
    z = (
        np.log(fits["expected"].clip(lower=1e-12) / fits["observed"].where(fits["observed"] > 0))
        / fits["sd"]
    )
    minima = z[(fits["kind"] == "minimum") & fits["area"].isin(["5", "6W"])]
    statement = "5 and 6W lie above their minima or within their 95% intervals"
    above, met = (minima >= 0).sum(), (minima > -_NORMAL_975).sum()
    found = f"{met} of {len(minima)} do, {above} of them above the minimum"
    yield Check(
        "minima_are_met",
        key,
        statement,
        (minima > -_NORMAL_975).all() if len(minima) else None,
        found,
    )

    hard = z[(fits["kind"] == "estimate") & fits["area"].isin(["7CS", "9"])].abs()
    statement = "7CS and 9 fitted poorly before the matrices were revised"
    missed = f"{(hard > _NORMAL_975).sum()} of {len(hard)} estimates miss their intervals"
    found = f"The earlier matrices are not printed. With these, {missed}"
    yield Check("earlier_misfit", key, statement, None, found)

    if hypothesis in ("A", "B"):
        held = model.mixing.present[MONTHS.index(10), AREAS.index("11")].any(axis=1)
        stocks = np.array(model.mixing.stocks)[held].tolist()
        yield Check(
            "only_j_in_11",
            key,
            "Only J whales are in 11 in October",
            stocks == ["J"],
            ", ".join(stocks),
        )


def _law_checks(key: str, truth: Truth) -> Iterator[Check]:
    history = truth.model.history
    assert history is not None
    sizes, shares, constants = truth.model.unpack(padded(truth.point[:, None]))
    hunt, nets, biology = (
        history.hunt(shares),
        history.nets(shares, constants),
        history.biology(sizes),
    )

    def check(name: str, statement: str, error: float) -> Check:
        found = f"To better than {_ROUNDING:g}" if error < _ROUNDING else f"Off by {error:.2g}"
        return Check(name, key, statement, error < _ROUNDING, f"{found}, on the synthetic history")

    no_hunt, no_nets = (
        hunt._replace(catches=0 * hunt.catches),
        nets._replace(allocation=0 * nets.allocation),
    )
    whales = simulate(pristine(sizes), biology, no_hunt, no_nets, False).tallies[:, ONE_PLUS]
    drift = abs(whales.sum(axis=(2, 3)) / sizes - 1).max()
    yield check("stays_at_capacity", "An unexploited population stays at K", drift)

    # With no births or natural deaths only removals change the total. A large stock outlasts them.
    numbers = pristine(10 * sizes)
    before = numbers.sum(axis=(0, 1, 2))
    frozen = biology._replace(
        survival=np.ones_like(biology.survival), birth_rate=0 * biology.birth_rate
    )
    record = simulate(numbers, frozen, hunt, nets._replace(constants=constants / 10), True)
    past, _ = history.run(sizes, shares, constants, by_stock=True)
    last = past.tallies[-1, ALL]
    errors = [
        (numbers.sum(axis=(0, 1, 2)) + record.taken.sum(axis=(0, 1, 2, 3))) / before,
        past.taken[0].sum(axis=(0, 1, 2)) / history.catches.sum(),
        spread_out(last, shares).sum(axis=1) / last.sum(axis=(1, 2)),
    ]
    statement = "Whales are conserved: each is in one sub-area each month, or was caught"
    yield check("whales_are_conserved", statement, max(abs(each - 1).max() for each in errors))


def run_checks(
    study: Study, assessment: Assessment, truths: dict[str, Truth], seed: int = 1, starts: int = 1
) -> pd.DataFrame:
    """Every check. Those on fits use the first trial of each hypothesis."""
    printed, firsts = _published(), dict[str, str]()
    for key, trial in study.trials.items():
        firsts.setdefault(trial.hypothesis, key)
    checks = [*_removal_checks(study, printed), *_table_checks(study, printed)]
    checks += _penalty_checks({key: study.models[key] for key in firsts.values()}, starts, seed)
    for hypothesis, key in firsts.items():
        fits = assessment.fits[assessment.fits["hypothesis"] == key]
        checks += _fit_checks(key, study.models[key], hypothesis, fits)
    checks += [check for key, truth in truths.items() for check in _law_checks(key, truth)]
    order = list(dict.fromkeys(check.name for check in checks))
    return pd.DataFrame(sorted(checks, key=lambda check: order.index(check.name)))


def with_findings(result: Result, recovery: Result, checks: pd.DataFrame) -> Result:
    """A result with the synthetic recovery's statistics, and a flag for each check that was made."""
    made = checks.dropna(subset="holds").itertuples()
    flags = [row(f"check_{each.name}", each.holds, hypothesis=each.hypothesis) for each in made]
    parts = [result.statistics, recovery.statistics, pd.DataFrame(flags)]
    return Result(pd.concat([part.astype(object) for part in parts]), result.data)
