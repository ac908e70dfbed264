"""Reported bycatch and set-net effort, extended over the whole history (section D.2)."""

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
from whaletrials.studies.pacific_minke.observations import applying
from whaletrials.studies.pacific_minke.trials import Trial

NO_NETS_YEAR, FIRST_BYCATCH_YEAR, LAST_DOUBLED_YEAR = 1935, 1946, 1969
RECENT_YEARS = 5


class NetRecords(NamedTuple):
    """The analyst's two tables, and the bundled facts on each sub-area that has set nets."""

    bycatch: pd.DataFrame
    nets: pd.DataFrame
    areas: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Bycatch:
    """One trial's series, each [year, netted area]."""

    areas: Array  # Places in AREAS.
    known: Array  # Whales, adjusted for under-reporting; nan where the model must predict them.
    effort: Array
    fitted: Array  # Whether a year counts in F.6.
    uplift: Array  # [netted area]: whales removed for each one counted, which adds China's.
    power: float  # Of abundance in D.6.

    @property
    def totals(self) -> Array:
        """B of F.6, by netted area."""
        return np.where(self.fitted, self.known, 0).sum(axis=0)

    @property
    def recent(self) -> Array:
        """Whether a year is among an area's last five with a report."""
        reported = ~np.isnan(self.known)
        return reported & (reported[::-1].cumsum(axis=0)[::-1] <= RECENT_YEARS)


def read_bycatch_areas() -> pd.DataFrame:
    """By netted sub-area: when reports became reliable, and the factors on them."""
    columns = [AREA, Column("reliable_from", "year"), Column("china", high=1)]
    columns += [Column(level, low=1) for level in ("best", "high")]
    return read_table(data_path("wnp_minke/bycatch_areas.csv"), columns, "area").set_index("area")


def read_net_records(bycatch: Source, set_nets: Source) -> NetRecords:
    """Both tables, without the reports that are too early to trust."""
    areas = read_bycatch_areas()
    keys = [YEAR, replace(AREA, choices=list(areas.index))]
    count = Column(
        "bycatch",
        synonyms=("bycatches", "catch", "incidental catch", "whales", "total", "n"),
        adds_up=True,
    )
    effort = Column("nets", synonyms=("set nets", "effort", "number of nets", "n"), adds_up=True)
    reports = read_table(
        bycatch, [*keys, count], "bycatch", key=["area", "year"], may_be_empty=True
    )
    nets = read_table(set_nets, [*keys, effort], "set-net", key=["area", "year"], may_be_empty=True)
    early = reports["year"] < reports["area"].map(areas["reliable_from"]).astype(float)
    if early.any():
        remark(
            reports,
            f": {early.sum()} rows predate reliable reporting. Bycatch in those years is "
            "predicted from the nets instead.",
        )
    reports = reports[~early]
    for area, rows in reports.groupby("area"):
        netted = nets.loc[(nets["area"] == area) & (nets["nets"] > 0), "year"]
        if rows["bycatch"].any() and not rows["year"].between(netted.min(), netted.max()).any():
            cause = f"{nets.attrs['source']} has no nets in {area} in any year with a report"
            raise fail(reports, rows.index[0], "area", cause)
        if gaps := np.ptp(rows["year"].to_numpy()) + 1 - len(rows):
            remark(reports, f": {gaps} years missing for {area} count as zero.")
    if absent := [area for area in areas.index if area not in set(reports["area"])]:
        remark(reports, f"has no report for {', '.join(absent)}: no bycatch there.")
    return NetRecords(reports, nets, areas)


def net_series(known: pd.Series, years: range, high: bool = False) -> Array:
    """Nets in every year, from nets by year.

    They rise linearly from none in 1935 to the first count, are interpolated across gaps, and stay
    at the mean of the last five counts. Years before 1946 are ignored. The high series doubles the
    years to 1969, up to that year's number.
    """
    if known.empty:
        return np.zeros(len(years))
    span = np.array(years)
    anchored = (
        known
        if known.index[0] <= NO_NETS_YEAR
        else pd.concat([pd.Series({NO_NETS_YEAR: 0.0}), known])
    )
    nets = np.interp(span, anchored.index, anchored, right=known.iloc[-RECENT_YEARS:].mean())
    if high:
        cap = nets[years.index(LAST_DOUBLED_YEAR)]
        nets = np.where(
            span <= LAST_DOUBLED_YEAR, np.maximum(np.minimum(2 * nets, cap), nets), nets
        )
    return np.where(span < FIRST_BYCATCH_YEAR, 0.0, nets)


def bycatch_of(records: NetRecords, trial: Trial, years: range) -> Bycatch:
    """The series at a trial's level of under-reporting. China's is a multiple of the reports."""
    span, shape = np.array(years), (len(years), len(records.areas))
    known, effort, fitted = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape, bool)
    factors = records.areas[trial.bycatch_level].to_numpy()
    for place, area in enumerate(records.areas.index):
        reports, nets = (
            table[table["area"] == area].set_index("year")[name]
            for table, name in [(records.bycatch, "bycatch"), (records.nets, "nets")]
        )
        reported = (span >= reports.index.min()) & (span <= reports.index.max())
        known[reported, place] = factors[place] * reports.reindex(span[reported], fill_value=0.0)
        effort[:, place] = net_series(nets, years, trial.bycatch_level == "high")
        fitted[:, place] = reported & (span >= nets.index.min()) & (span <= nets.index.max())
    places = np.array([AREAS.index(area) for area in records.areas.index])
    uplift = 1 + trial.china * records.areas["china"].to_numpy() / factors
    return Bycatch(places, known, effort, fitted, uplift, trial.bycatch_power)


def read_stock_proportions() -> pd.DataFrame:
    """Tables 2a and 2b: the stocks in the offshore catch and nearshore bycatch of 7CS and 7CN."""
    texts = [Column(name, "text") for name in ("kind", "hypotheses", "months", "stock")]
    columns = [*texts, AREA, Column("samples"), Column("proportion", high=1)]
    table = read_table(data_path("wnp_minke/removal_stock_proportions.csv"), columns, "proportion")
    return table.assign(months=parsed(table, "months", month_places))


def stock_proportions(
    table: pd.DataFrame, kind: str, hypothesis: str, stocks: tuple[str, ...]
) -> Array:
    """[month, area, stock], summing to 1 where the table speaks and to 0 elsewhere."""
    shares = np.zeros((len(MONTHS), len(AREAS), len(stocks)))
    for row in applying(table[table["kind"] == kind], hypothesis).itertuples():
        if row.stock in stocks:
            shares[list(row.months), AREAS.index(row.area), stocks.index(row.stock)] = row.samples
    return shares / np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300)
