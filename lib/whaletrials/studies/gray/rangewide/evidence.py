"""Our tests of what Punt (2015) says of its results. `statements.py` pairs them with its words.

Each test yields a `Finding` for each case that it bears on: whether the statement holds there, and
the figure that decides. A figure of nan means that the data cannot tell.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from whaletrials.results.statements import Finding
from whaletrials.studies.gray.rangewide.areas import JAPAN
from whaletrials.studies.gray.rangewide.dynamics import ABUNDANCE, IMMIGRANTS, MATURE_FEMALES
from whaletrials.studies.gray.rangewide.fit import WEAK
from whaletrials.studies.gray.rangewide.inputs import FIRST_YEAR, REFERENCE_YEAR, STAND_IN_CATCH
from whaletrials.studies.gray.rangewide.model import EVENT_YEARS, PULSE
from whaletrials.studies.gray.rangewide.summary import Fitted

Findings: TypeAlias = Iterator[Finding]

_POOR_SCATTER = 1.5  # Times that about a free quadratic.
_FEWEST_YEARS_FOR_SCATTER = 5
_FEWEST_YEARS_FOR_TREND = 3
_EARLY_RISE = (1999, 2004)  # The years in which the estimates of the PCFG rose fast.
_END_OF_WESTERN_FALL = 1960
_RECENT_CATCH_YEARS = range(2001, 2011)


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The fits on which the statements are tested. Each method is a test, and says what its figure is.

    Attributes:
        fits: those that are cases of the paper, by the paper's names for them.
        doubling_costs: the log-likelihood lost by doubling K, by the case's own name and the stock.
        chi_1_pair: a case fitted with χ₁ = 0, and then with χ₁ raised, if there is one.
    """

    fits: dict[str, Fitted]
    doubling_costs: dict[tuple[str, str], float] = field(default_factory=dict)
    chi_1_pair: tuple[Fitted, Fitted] | None = None

    def immigration_is_met(self) -> Findings:
        """The gap between mean immigration and its target, in whales a year."""
        for case, fitted in self.fits.items():
            gap = abs(fitted.of_kind("immigration")["residual"].item())
            yield Finding(trial=case, holds=gap < 0.05, figure=gap)

    def pulses_show(self) -> Findings:
        """The immigrants in the years of the pulse, less those just before and after."""
        first, last = EVENT_YEARS
        for case, fitted in self.fits.items():
            immigrants = fitted.series(IMMIGRANTS, "PCFG")
            extra = immigrants[[first, last]].mean() - immigrants[[first - 1, last + 1]].mean()
            yield Finding(trial=case, holds=abs(extra - PULSE) < 1, figure=extra)

    def bycatch_is_met(self) -> Findings:
        """The largest gap between fitted and reported bycatch, in per cent."""
        for case, fitted in self.fits.items():
            bycatch = fitted.of_kind("bycatch")
            if not bycatch.empty:
                gap = 100 * (bycatch["fitted"] / bycatch["estimate"] - 1).abs().max()
                yield Finding(trial=case, holds=gap < 2.5, figure=gap)

    def eastern_shares_fit(self) -> Findings:
        """The worst fit to a mixing proportion away from Japan and Sakhalin."""
        for case, fitted in self.fits.items():
            shares = fitted.of_kind("proportion")
            eastern = shares[~shares["area"].isin([JAPAN, "sakhalin"])]
            if not eastern.empty:
                gap = _largest_gap(eastern)
                yield Finding(trial=case, holds=gap < 1, figure=gap)

    def sakhalin_share_is_missed(self) -> Findings:
        """The fitted share at Sakhalin, and whether it is far from that observed."""
        for case, fitted in self.fits.items():
            shares = fitted.of_kind("proportion", "sakhalin")
            if not shares.empty:
                yield Finding(
                    trial=case, holds=_largest_gap(shares) > 1, figure=shares["fitted"].mean()
                )

    def japan_share_is_half(self) -> Findings:
        """The WFG's fitted share of the whales off Japan."""
        for case, fitted in self.fits.items():
            shares = fitted.of_kind("proportion", JAPAN)
            of_wfg = shares[shares["stock"] == "WFG"]
            if not of_wfg.empty:
                share = of_wfg["fitted"].mean()
                yield Finding(trial=case, holds=abs(share - 0.5) < 0.1, figure=share)

    def japan_fits_better(self, better: str, worse: str) -> Findings:
        """The log-likelihood of the Japanese records in case `better`, less `worse`."""
        if better in self.fits and worse in self.fits:
            lower = self.fits[better].objective_of("proportion", JAPAN)
            higher = self.fits[worse].objective_of("proportion", JAPAN)
            yield Finding(trial=worse, holds=higher > lower, figure=higher - lower)

    def surveys_fit_well(self, area: str, except_in: str = "") -> Findings:
        """The scatter of the surveys of an `area`, in every case `except_in` one."""
        for case, fitted in self.fits.items():
            if case != except_in:
                scatter = _scatter(fitted, area)
                yield Finding(trial=case, holds=scatter < _POOR_SCATTER, figure=scatter)

    def surveys_fit_poorly(self, area: str, case: str) -> Findings:
        """The scatter of the surveys of an `area`, in one `case`."""
        if case in self.fits:
            scatter = _scatter(self.fits[case], area)
            yield Finding(trial=case, holds=scatter >= _POOR_SCATTER, figure=scatter)

    def rise_is_missed(self) -> Findings:
        """The share of the PCFG's early rise that is fitted."""
        for case, fitted in self.fits.items():
            share = _share_of_early_rise(fitted)
            yield Finding(trial=case, holds=share < 0.75, figure=share)

    def rise_is_missed_by_more(self) -> Findings:
        """How the fitted share of the early rise changes with more immigration."""
        for case, fitted in self.fits.items():
            partner = f"{case}-immigration"
            if partner in self.fits:
                with_few = _share_of_early_rise(fitted)
                with_many = _share_of_early_rise(self.fits[partner])
                yield Finding(
                    trial=partner, holds=with_many < with_few, figure=with_many - with_few
                )

    def rises_throughout(self, stock: str) -> Findings:
        """The years in which a `stock` loses mature females, the die-off apart."""
        after_die_offs = [year + 1 for year in EVENT_YEARS]
        for case, fitted in self.fits.items():
            mature_females = fitted.series(MATURE_FEMALES, stock).loc[:REFERENCE_YEAR]
            changes = mature_females.pct_change().dropna().drop(after_die_offs)
            falls = (changes < -1e-3).sum()
            yield Finding(trial=case, holds=falls == 0, figure=falls)

    def is_far_below_capacity(self, stock: str) -> Findings:
        """N/K in 2012 on the feeding ground of a `stock`."""
        for case, fitted in self.fits.items():
            depletion = fitted.ground_depletion(stock)
            yield Finding(trial=case, holds=depletion < 0.5, figure=depletion)

    def capacity_is_weakly_bounded(self, stock: str) -> Findings:
        """The log-likelihood that is lost by doubling the K of a `stock`."""
        for case, fitted in self.fits.items():
            cost = self.doubling_costs.get((fitted.model.case.name, stock), np.nan)
            yield Finding(trial=case, holds=cost < WEAK, figure=cost)

    def western_fell(self) -> Findings:
        """The share of the Western stock's mature females that is left by 1960."""
        for case, fitted in self.fits.items():
            if fitted.model.case.hypothesis == "3e" and fitted.inputs.has_western_catches:
                mature_females = fitted.series(MATURE_FEMALES, "Western")
                left = mature_females[_END_OF_WESTERN_FALL] / mature_females[FIRST_YEAR]
                yield Finding(trial=case, holds=left < 0.5, figure=left)

    def western_rises_in_case(self, case: str) -> Findings:
        """The Western stock's growth in 2012, in per cent, in one `case`."""
        if case in self.fits:
            yield _western_growth(case, self.fits[case])

    def western_rises_under(self, hypothesis: str) -> Findings:
        """The Western stock's growth in 2012 in every case of a `hypothesis`."""
        for case, fitted in self.fits.items():
            if fitted.model.case.hypothesis == hypothesis:
                yield _western_growth(case, fitted)

    def wfg_is_smaller(self) -> Findings:
        """The size of the WFG in 2012 under 5a, over that under 3e."""
        if "5a" in self.fits and "3e" in self.fits:
            in_5a = self.fits["5a"].values["abundance_2012", "WFG"]
            in_3e = self.fits["3e"].values["abundance_2012", "WFG"]
            yield Finding(trial="5a", holds=in_5a < in_3e, figure=in_5a / in_3e)

    def chi_1_has_no_effect(self) -> Findings:
        """The largest change in a stock's size in 2012 if χ₁ is raised, in per cent."""
        if self.chi_1_pair is None:
            return
        before, after = self.chi_1_pair
        changes = []
        for stock in before.model.stocks:
            ratio = after.series(ABUNDANCE, stock) / before.series(ABUNDANCE, stock)
            changes.append(abs(ratio[REFERENCE_YEAR] - 1))
        largest = 100 * max(changes)
        yield Finding(trial=before.model.case.name, holds=largest < 1, figure=largest)

    def mean_catch_is_as_printed(self) -> Findings:
        """The mean northern catch over 2001-10. Every case has the same."""
        if not self.fits:
            return
        catches = next(iter(self.fits.values())).inputs.catches
        counted = catches["year"].isin(_RECENT_CATCH_YEARS) & (catches["area"] == "nbs_cs")
        mean = catches.loc[counted, "catch"].sum() / len(_RECENT_CATCH_YEARS)
        yield Finding(holds=abs(mean - STAND_IN_CATCH) <= 0.5, figure=mean)

    def has_local_minima(self) -> Findings:
        """The number of cases with a second minimum. One start cannot find any."""
        fits = self.fits.values()
        if any(len(fitted.search.start_objectives) > 1 for fitted in fits):
            cases = sum(fitted.other_minima > 0 for fitted in fits)
            yield Finding(holds=cases > 0, figure=cases)


def _largest_gap(shares: pd.DataFrame) -> float:
    """The largest residual among some mixing proportions, in standard errors."""
    return (shares["residual"].abs() / shares["se"]).max()


def _scatter(fitted: Fitted, area: str) -> float:
    """The RMS log residual, over that of a free quadratic through the log estimates."""
    surveys = fitted.of_kind("survey", area)
    if surveys["year"].nunique() < _FEWEST_YEARS_FOR_SCATTER:
        return np.nan
    log_estimates = np.log(surveys["estimate"])
    quadratic = np.polynomial.Polynomial.fit(surveys["year"], log_estimates, deg=2)
    about_quadratic = ((log_estimates - quadratic(surveys["year"])) ** 2).sum()
    about_model = (surveys["residual"] ** 2).sum()
    return float(np.sqrt(about_model / max(about_quadratic, 1e-12)))


def _share_of_early_rise(fitted: Fitted) -> float:
    """The model's trend in PCFG over 1999-2004, as a share of the trend in the estimates."""
    surveys = fitted.of_kind("survey", "bc_nca_3")
    early = surveys[surveys["year"].between(*_EARLY_RISE)]
    if early["year"].nunique() < _FEWEST_YEARS_FOR_TREND:
        return np.nan
    slopes, _ = np.polyfit(early["year"], np.log(early[["fitted", "estimate"]]), deg=1)
    fitted_trend, observed_trend = slopes
    return fitted_trend / observed_trend


def _western_growth(case: str, fitted: Fitted) -> Finding:
    per_cent = 100 * (fitted.values["increase_2012", "Western"] - 1)
    return Finding(trial=case, holds=per_cent > 0.1, figure=per_cent)
