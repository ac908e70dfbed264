"""Reported bycatch and set-net effort, extended over the whole history (section D.2).

A netted area is a sub-area that has set nets. In a year with a reliable report, its bycatch is the
report times a factor for under-reporting. In any other year the model predicts it (D.6):

    bycatch = A × P^power × E

Here A is the area's bycatch constant, P its whales and E its nets. A is fitted to B, the area's total
bycatch over the years that have both reports and counts of nets (F.6).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.files.choices import Source
from whaletrials.files.reading import remark
from whaletrials.files.table import YEAR, Column, fail, read_table
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.studies.pacific_minke.geography import AREA, AREAS, MONTHS, month_places, parsed
from whaletrials.studies.pacific_minke.trials import Trial, rows_under

NO_NETS_YEAR = 1935
FIRST_BYCATCH_YEAR = 1946
LAST_DOUBLED_YEAR = 1969  # Of the high series of nets.
RECENT_YEARS = 5

_WHALES_REPORTED = Column(
    "bycatch",
    synonyms=("bycatches", "catch", "incidental catch", "whales", "total", "n"),
    adds_up=True,
)
_NETS_COUNTED = Column("nets", synonyms=("set nets", "effort", "number of nets", "n"), adds_up=True)


class NetRecords(NamedTuple):
    """The analyst's two tables, and the bundled facts on each netted area.

    Attributes:
        bycatch: the whales reported, by `year` and `area`.
        nets: the number of set nets, by `year` and `area`.
        areas: from `read_bycatch_areas`.
    """

    bycatch: pd.DataFrame
    nets: pd.DataFrame
    areas: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Bycatch:
    """One trial's series of bycatch and nets.

    Attributes:
        areas: the place in AREAS of each netted area.
        known: [year, netted area], whales, adjusted for under-reporting. It is nan where the model
            must predict them.
        effort: [year, netted area], the number of nets.
        fitted: [year, netted area], whether the year counts in F.6.
        uplift: [netted area], the whales removed for each one counted, which adds China's.
        power: the power of abundance in D.6.
    """

    areas: Array
    known: Array
    effort: Array
    fitted: Array
    uplift: Array
    power: float

    @property
    def totals(self) -> Array:
        """B of F.6, in whales, by netted area."""
        return np.where(self.fitted, self.known, 0).sum(axis=0)

    @property
    def fitted_effort(self) -> Array:
        """[year, netted area]: the nets of the years that count in F.6, and 0 in the others."""
        return self.effort * self.fitted

    @property
    def recent(self) -> Array:
        """[year, netted area]: whether a year is among an area's last five with a report."""
        reported = ~np.isnan(self.known)
        reports_from_then_on = reported[::-1].cumsum(axis=0)[::-1]
        return reported & (reports_from_then_on <= RECENT_YEARS)


def read_bycatch_areas() -> pd.DataFrame:
    """A row for each netted area: when its reports became reliable, and the factors on them.

    `best` and `high` are the factors for under-reporting. `china` is 1 where China's bycatch is added.
    """
    columns = [
        AREA,
        Column("reliable_from", "year"),
        Column("china", high=1),
        Column("best", low=1),
        Column("high", low=1),
    ]
    return read_table(data_path("wnp_minke/bycatch_areas.csv"), columns, "area").set_index("area")


def read_net_records(bycatch: Source, set_nets: Source) -> NetRecords:
    """The tables of `bycatch` and of `set_nets`, without the reports that are too early to trust."""
    areas = read_bycatch_areas()
    netted_area = replace(AREA, choices=list(areas.index))
    key = ["area", "year"]
    reports = read_table(
        bycatch, [YEAR, netted_area, _WHALES_REPORTED], "bycatch", key=key, may_be_empty=True
    )
    nets = read_table(
        set_nets, [YEAR, netted_area, _NETS_COUNTED], "set-net", key=key, may_be_empty=True
    )
    reports = _reliable_reports(reports, areas)
    _check_reports(reports, nets)
    unreported = [area for area in areas.index if area not in set(reports["area"])]
    if unreported:
        remark(reports, f"has no report for {', '.join(unreported)}: no bycatch there.")
    return NetRecords(bycatch=reports, nets=nets, areas=areas)


def _reliable_reports(reports: pd.DataFrame, areas: pd.DataFrame) -> pd.DataFrame:
    reliable_from = reports["area"].map(areas["reliable_from"]).astype(float)
    too_early = reports["year"] < reliable_from
    if too_early.any():
        remark(
            reports,
            f": {too_early.sum()} rows predate reliable reporting. Bycatch in those years is "
            "predicted from the nets instead.",
        )
    return reports[~too_early]


def _check_reports(reports: pd.DataFrame, nets: pd.DataFrame) -> None:
    """Refuse bycatch that no nets can explain, and remark on any gaps in an area's reports."""
    for area, rows in reports.groupby("area"):
        years_with_nets = nets.loc[(nets["area"] == area) & (nets["nets"] > 0), "year"]
        has_nets = rows["year"].between(years_with_nets.min(), years_with_nets.max())
        if rows["bycatch"].any() and not has_nets.any():
            cause = f"{nets.attrs['source']} has no nets in {area} in any year with a report"
            raise fail(reports, rows.index[0], "area", cause)
        years_spanned = rows["year"].max() - rows["year"].min() + 1
        years_missing = years_spanned - len(rows)
        if years_missing:
            remark(reports, f": {years_missing} years missing for {area} count as zero.")


def net_series(counts: pd.Series, years: range, high: bool = False) -> Array:
    """The number of nets in every year, in one netted area.

    They rise linearly from none in 1935 to the first count, are interpolated across gaps, and stay
    at the mean of the last five counts. Years before 1946 are ignored.

    Args:
        counts: the nets that were counted, indexed by year.
        years: those of the history.
        high: whether to double the nets in the years to 1969, up to that year's number.
    """
    if counts.empty:
        return np.zeros(len(years))
    recent_mean = counts.iloc[-RECENT_YEARS:].mean()
    if counts.index[0] > NO_NETS_YEAR:
        counts = pd.concat([pd.Series({NO_NETS_YEAR: 0.0}), counts])
    year = np.array(years)
    nets = np.interp(year, counts.index, counts, right=recent_mean)
    if high:
        cap = nets[years.index(LAST_DOUBLED_YEAR)]
        doubled = np.minimum(2 * nets, cap)
        # A year that is already above the cap keeps its own number.
        nets = np.where(year <= LAST_DOUBLED_YEAR, np.maximum(doubled, nets), nets)
    return np.where(year < FIRST_BYCATCH_YEAR, 0.0, nets)


def bycatch_of(records: NetRecords, trial: Trial, years: range) -> Bycatch:
    """The series of bycatch and nets at a trial's level of under-reporting.

    Args:
        records: the reports and the counts of nets.
        trial: it gives that level, China's bycatch and the power of abundance.
        years: those of the history.
    """
    year = np.array(years)
    shape = len(years), len(records.areas)
    known = np.full(shape, np.nan)
    effort = np.zeros(shape)
    fitted = np.zeros(shape, bool)
    under_reporting = records.areas[trial.bycatch_level].to_numpy()
    for place, area in enumerate(records.areas.index):
        reports = _by_year(records.bycatch, area)["bycatch"]
        nets = _by_year(records.nets, area)["nets"]
        reported = (year >= reports.index.min()) & (year <= reports.index.max())
        counted = (year >= nets.index.min()) & (year <= nets.index.max())
        whales_reported = reports.reindex(year[reported], fill_value=0.0)
        known[reported, place] = under_reporting[place] * whales_reported
        effort[:, place] = net_series(nets, years, high=trial.bycatch_level == "high")
        fitted[:, place] = reported & counted
    # China's bycatch is a multiple of the reports as they were before they were adjusted.
    chinese_per_known = trial.china * records.areas["china"].to_numpy() / under_reporting
    return Bycatch(
        areas=np.array([AREAS.index(area) for area in records.areas.index]),
        known=known,
        effort=effort,
        fitted=fitted,
        uplift=1 + chinese_per_known,
        power=trial.bycatch_power,
    )


def _by_year(table: pd.DataFrame, area: str) -> pd.DataFrame:
    return table[table["area"] == area].set_index("year")


def read_stock_proportions() -> pd.DataFrame:
    """Tables 2a and 2b: the stocks in the offshore catch and nearshore bycatch of 7CS and 7CN."""
    columns = [
        Column("kind", "text"),
        Column("hypotheses", "text"),
        Column("months", "text"),
        Column("stock", "text"),
        AREA,
        Column("samples"),
        Column("proportion", high=1),
    ]
    table = read_table(data_path("wnp_minke/removal_stock_proportions.csv"), columns, "proportion")
    return table.assign(months=parsed(table, "months", month_places))


def stock_proportions(
    table: pd.DataFrame, kind: str, hypothesis: str, stocks: tuple[str, ...]
) -> Array:
    """Each stock's share of a removal, as [month, area, stock].

    The shares sum to 1 where the table has samples, and to 0 elsewhere.

    Args:
        table: from `read_stock_proportions`.
        kind: "commercial" for Table 2a, or "bycatch" for Table 2b.
        hypothesis: its letter.
        stocks: the names of its stocks.
    """
    samples = np.zeros((len(MONTHS), len(AREAS), len(stocks)))
    for row in rows_under(table[table["kind"] == kind], hypothesis).itertuples():
        if row.stock in stocks:
            samples[list(row.months), AREAS.index(row.area), stocks.index(row.stock)] = row.samples
    return samples / np.maximum(samples.sum(axis=-1, keepdims=True), 1e-300)
