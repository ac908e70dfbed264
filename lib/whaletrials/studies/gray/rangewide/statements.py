"""What Punt (2015) says of its results, each put to a test. Its figures cannot be compared with.

The paper's words are qualitative, so each statement here carries the threshold that stands for them.
A test yields, for each case that it bears on, whether it holds and the figure that decides.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from whaletrials.studies.gray.rangewide.dynamics import ABUNDANCE, IMMIGRANTS, MATURE_FEMALES
from whaletrials.studies.gray.rangewide.fit import WEAK
from whaletrials.studies.gray.rangewide.inputs import FIRST_YEAR, JAPAN, REFERENCE_YEAR, Case
from whaletrials.studies.gray.rangewide.model import EVENT_YEARS, PULSE
from whaletrials.studies.gray.rangewide.summary import Fitted

CHI_1 = 0.1  # The value tried for chi_1. The paper does not say which it tried.
Findings: TypeAlias = Iterator[tuple[str, bool, float]]


@dataclass(frozen=True)
class Evidence:
    """Fits by the name of the paper's case that each is, and the side analyses."""

    fits: dict[str, Fitted]
    doubling_costs: dict[tuple[str, str], float]  # By the case's own name, and stock.
    chi_1_pair: tuple[Fitted, Fitted] | None

    def only(self, *names: str) -> dict[str, Fitted]:
        """Those of the named cases that were fitted."""
        return {name: self.fits[name] for name in names if name in self.fits}


def paper_name(case: Case, printed: dict[str, Case]) -> str | None:
    """The printed case that `case` is, whatever its name and its reading of growth and fleets."""
    for name, each in printed.items():
        if replace(case, name=name, growth=each.growth, northern_fleet=each.northern_fleet) == each:
            return name
    return None


def _immigration(evidence: Evidence) -> Findings:
    for name, fit in evidence.fits.items():
        gap = abs(fit.of_kind("immigration")["residual"].item())
        yield name, gap < 0.05, gap


def _pulses(evidence: Evidence) -> Findings:
    first, last = EVENT_YEARS
    for name, fit in evidence.fits.items():
        moved = fit.series(IMMIGRANTS, "PCFG")
        spike = moved[[first, last]].mean() - moved[[first - 1, last + 1]].mean()
        yield name, abs(spike - PULSE) < 1, spike


def _bycatch(evidence: Evidence) -> Findings:
    for name, fit in evidence.fits.items():
        if len(rows := fit.of_kind("bycatch")):
            gap = 100 * (rows["fitted"] / rows["estimate"] - 1).abs().max()
            yield name, gap < 2.5, gap


def _misfit(rows: pd.DataFrame) -> float:
    return (rows["residual"].abs() / rows["se"]).max()


def _proportions(evidence: Evidence) -> Findings:
    for name, fit in evidence.fits.items():
        rows = fit.of_kind("proportion")
        if len(rows := rows[~rows["area"].isin([JAPAN, "sakhalin"])]):
            yield name, _misfit(rows) < 1, _misfit(rows)


def _sakhalin_share(evidence: Evidence) -> Findings:
    for name, fit in evidence.fits.items():
        if len(rows := fit.of_kind("proportion", "sakhalin")):
            yield name, _misfit(rows) > 1, rows["fitted"].mean()


def _japan_share(evidence: Evidence) -> Findings:
    for name, fit in evidence.fits.items():
        rows = fit.of_kind("proportion", JAPAN)
        if len(rows := rows[rows["stock"] == "WFG"]):
            yield name, abs(rows["fitted"].mean() - 0.5) < 0.1, rows["fitted"].mean()


def _japan_order(evidence: Evidence, better: str, worse: str) -> Findings:
    if len(pair := evidence.only(better, worse)) == 2:
        first, second = (f.of_kind("proportion", JAPAN)["objective"].sum() for f in pair.values())
        yield worse, second > first, second - first


def _scatter(fit: Fitted, area: str) -> float:
    """The RMS log residual, over that of a free quadratic through the log estimates."""
    rows = fit.of_kind("survey", area)
    if rows["year"].nunique() < 5:
        return np.nan
    logs = np.log(rows["estimate"])
    free = logs - np.polynomial.Polynomial.fit(rows["year"], logs, 2)(rows["year"])
    return float(np.sqrt((rows["residual"] ** 2).sum() / max((free**2).sum(), 1e-12)))


def _fits_well(evidence: Evidence, area: str, but: str = "") -> Findings:
    for name, fit in evidence.fits.items():
        if name != but:
            yield name, _scatter(fit, area) < 1.5, _scatter(fit, area)


def _california_poor(evidence: Evidence) -> Findings:
    for name, fit in evidence.only("3a-immigration").items():
        yield name, _scatter(fit, "california_3") >= 1.5, _scatter(fit, "california_3")


def _early_rise(fit: Fitted) -> float:
    """The model's trend in PCFG over 1999-2004, as a share of the trend in the estimates."""
    rows = fit.of_kind("survey", "bc_nca_3")
    rows = rows[rows["year"].between(1999, 2004)]
    if rows["year"].nunique() < 3:
        return np.nan
    fitted, seen = np.polyfit(rows["year"], np.log(rows[["fitted", "estimate"]]), 1)[0]
    return fitted / seen


def _rise_missed(evidence: Evidence) -> Findings:
    for name, fit in evidence.fits.items():
        yield name, _early_rise(fit) < 0.75, _early_rise(fit)


def _rise_missed_more(evidence: Evidence) -> Findings:
    for name in evidence.fits:
        if len(pair := evidence.only(name, f"{name}-immigration")) == 2:
            low, high = map(_early_rise, pair.values())
            yield f"{name}-immigration", high < low, high - low


def _rises_throughout(evidence: Evidence, stock: str) -> Findings:
    for name, fit in evidence.fits.items():
        change = fit.series(MATURE_FEMALES, stock).loc[:REFERENCE_YEAR].pct_change().dropna()
        falls = (change.drop([year + 1 for year in EVENT_YEARS]) < -1e-3).sum()
        yield name, falls == 0, falls


def _far_below(evidence: Evidence, stock: str) -> Findings:
    for name, fit in evidence.fits.items():
        depletion = fit.ground_depletion(stock)
        yield name, depletion < 0.5, depletion


def _weakly_bounded(evidence: Evidence, stock: str) -> Findings:
    for name, fit in evidence.fits.items():
        cost = evidence.doubling_costs.get((fit.model.case.name, stock), np.nan)
        yield name, cost < WEAK, cost


def _western_fell(evidence: Evidence) -> Findings:
    for name, fit in evidence.fits.items():
        if fit.model.case.hypothesis == "3e" and fit.inputs.has_western_catches:
            whales = fit.series(MATURE_FEMALES, "Western")
            left = whales[FIRST_YEAR + 30] / whales[FIRST_YEAR]
            yield name, left < 0.5, left


def _western_rising(evidence: Evidence, prefix: str) -> Findings:
    for name, fit in evidence.fits.items():
        if name.startswith(prefix):
            growth = 100 * (fit.values["increase_2012", "Western"] - 1)
            yield name, growth > 0.1, growth


def _wfg_smaller(evidence: Evidence) -> Findings:
    if len(pair := evidence.only("5a", "3e")) == 2:
        smaller, larger = (fit.values["abundance_2012", "WFG"] for fit in pair.values())
        yield "5a", smaller < larger, smaller / larger


def _chi_1(evidence: Evidence) -> Findings:
    if evidence.chi_1_pair:
        before, after = evidence.chi_1_pair
        change = 100 * max(
            abs(after.series(ABUNDANCE, stock) / before.series(ABUNDANCE, stock) - 1)[
                REFERENCE_YEAR
            ]
            for stock in before.model.stocks
        )
        yield before.model.case.name, change < 1, change


def _mean_catch(evidence: Evidence) -> Findings:
    for fit in list(evidence.fits.values())[:1]:
        table = fit.inputs.catches
        recent = table["year"].between(2001, 2010) & (table["area"] == "nbs_cs")
        mean = table.loc[recent, "catch"].sum() / 10
        yield "", abs(mean - 127) <= 0.5, mean


def _local_minima(evidence: Evidence) -> Findings:
    if any(len(fit.search["start_objectives"]) > 1 for fit in evidence.fits.values()):
        cases = sum(fit.other_minima > 0 for fit in evidence.fits.values())
        yield "", cases > 0, cases


_EASTERN = ("WFG", "North", "PCFG")
_SCATTER = "RMS residual over a free quadratic's"
_GROWTH = "Growth in 2012, %: above 0.1"
# By name: the statement, the figure that decides it with its threshold, its decimals, and the test.
STATEMENTS: dict[str, tuple[str, str, int, Callable[[Evidence], Findings]]] = {
    "immigration": ("Mean immigration meets its target", "Gap, whales: below 0.05", 2, _immigration),
    "pulses": ("Pulses show in 1999 and 2000", "Extra immigrants: 19 to 21", 1, _pulses),
    "bycatch": ("Bycatch is fitted almost exactly", "Largest gap, %: below 2.5", 1, _bycatch),
    "proportions": ("Eastern proportions fit very well", "Largest gap, SEs: below 1", 1, _proportions),
    "sakhalin_share": ("5a misses Sakhalin's Western share", "Share: over 1 SE off", 2, _sakhalin_share),
    "japan_share": ("WFG's share off Japan is near a half", "Share: 0.4 to 0.6", 2, _japan_share),
    **{
        f"japan_{better}_before_{worse}": (
            f"Japan fits better in {better} than in {worse}", "Gain in log-likelihood: above 0", 1,
            partial(_japan_order, better=better, worse=worse),
        )
        for better, worse in [("3a", "3e"), ("3e", "5a")]
    },
    "sakhalin_fit": (
        "Sakhalin always fits well", f"{_SCATTER}: below 1.5", 1, partial(_fits_well, area="sakhalin"),
    ),
    "california_fit": (
        "California fits well in most cases", f"{_SCATTER}: below 1.5", 1,
        partial(_fits_well, area="california_3", but="3a-immigration"),
    ),
    "california_poor": (
        "California fits poorly in 3a with immigration 8", f"{_SCATTER}: 1.5 or more", 1,
        _california_poor,
    ),
    "pcfg_rise": (
        "The early PCFG rise is missed", "Share of the 1999–2004 trend fitted: below 0.75", 2,
        _rise_missed,
    ),
    "pcfg_rise_immigration": (
        "It is missed by more with immigration 8", "Change in that share: below 0", 2, _rise_missed_more,
    ),
    **{
        f"{name}_{stock.lower()}": (text.format(stock), figure, decimals, partial(test, stock=stock))
        for name, text, figure, decimals, test in [
            ("rises", "{} mature females rise throughout",
             "Years with a fall over 0.1%, the die-off apart: none", 0, _rises_throughout),
            ("far_below", "{} is far below its K", "N/K of its feeding ground: below 0.5", 2, _far_below),
            ("weak_bound", "{}'s K is weakly bounded",
             f"Log-likelihood lost by doubling K: below {WEAK}", 1, _weakly_bounded),
        ]
        for stock in _EASTERN
    },
    "western_fell": (
        "Western fell sharply by 1960 in 3e (needs western catches)",
        "Share of mature females left: below 0.5", 2, _western_fell,
    ),
    "western_rising_3e": (
        "Western is rising in 3e if χ₂ is high", _GROWTH, 0, partial(_western_rising, prefix="3e-chi2"),
    ),
    "western_rising_5a": ("Western is rising in 5a", _GROWTH, 0, partial(_western_rising, prefix="5a")),
    "wfg_smaller": ("WFG is smaller in 5a", "Its size over that in 3e: below 1", 2, _wfg_smaller),
    "chi_1": ("χ₁ has no effect", f"Largest change in a stock at χ₁ = {CHI_1}, %: below 1", 1, _chi_1),
    "mean_catch": ("127 is the ten-year mean catch", "NBS-CS mean, 2001–10: 127 ± 0.5", 1, _mean_catch),
    "local_minima": ("There are local minima", "Cases with a second minimum: any", 0, _local_minima),
}  # fmt: skip
# These turn on a threshold of our own, or concern the author's search and arithmetic.
_NOT_OF_THE_MODEL = ("sakhalin_fit", "california_poor", "rises_pcfg", "mean_catch", "local_minima")


def verdicts(evidence: Evidence) -> pd.DataFrame:
    """A row for each statement: how many cases it was tested on and holds in, and the evidence."""
    rows = {}
    for name, (text, criterion, decimals, test) in STATEMENTS.items():
        found = [finding for finding in test(evidence) if np.isfinite(finding[2])]
        failing = [case for case, holds, _ in found if not holds]
        figures = sorted(round(figure, decimals) + 0.0 for *_, figure in found)
        ends = dict.fromkeys(f"{each:.{decimals}f}" for each in figures[:1] + figures[-1:])
        if not found:
            verdict = "not tested"
        elif len(found) / 2 < len(failing) < len(found):
            verdict = f"holds only in {', '.join(case for case, holds, _ in found if holds)}"
        elif 0 < len(failing) < len(found):
            verdict = f"holds except in {', '.join(failing)}"
        else:
            verdict = "does not hold" if failing else "holds"
        rows[name] = {
            "claim": text,
            "criterion": criterion,
            "found": " to ".join(ends).replace("-", "−"),
            "verdict": verdict,
            "tests_model": int(name not in _NOT_OF_THE_MODEL),
            "tested": len(found),
            "held": len(found) - len(failing),
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("statement")
