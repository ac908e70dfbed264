"""What Punt (2015) says of its results, each put to a test. Its figures cannot be compared with.

The paper's words are qualitative, so each statement here carries the threshold that stands for them.
The tests themselves are in `evidence.py`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from whaletrials.results.statements import over_trials, span
from whaletrials.studies.gray.rangewide.evidence import Evidence, Findings
from whaletrials.studies.gray.rangewide.fit import WEAK
from whaletrials.studies.gray.rangewide.inputs import Case, hypotheses_of, read_cases
from whaletrials.studies.gray.rangewide.side_fits import CHI_1, Doubling
from whaletrials.studies.gray.rangewide.summary import Fitted


@dataclass(frozen=True, kw_only=True)
class Statement:
    """One thing that the paper says, and our test of it.

    Attributes:
        name: a short name, which its statistic takes.
        claim: what the paper says.
        criterion: the figure that decides, with its threshold.
        decimals: the number of decimals to which that figure is shown.
        test: it gives a finding for each case that the statement bears on.
        tests_model: false if it turns on a threshold of our own, or concerns the author's search
            and arithmetic.
    """

    name: str
    claim: str
    criterion: str
    decimals: int
    test: Callable[[Evidence], Findings]
    tests_model: bool = True


def _japan_fits_better(better: str, worse: str) -> Statement:
    return Statement(
        name=f"japan_{better}_before_{worse}",
        claim=f"Japan fits better in {better} than in {worse}",
        criterion="Gain in log-likelihood: above 0",
        decimals=1,
        test=partial(Evidence.japan_fits_better, better=better, worse=worse),
    )


def _rises(stock: str, tests_model: bool = True) -> Statement:
    return Statement(
        name=f"rises_{stock.lower()}",
        claim=f"{stock} mature females rise throughout",
        criterion="Years with a fall over 0.1%, the die-off apart: none",
        decimals=0,
        test=partial(Evidence.rises_throughout, stock=stock),
        tests_model=tests_model,
    )


def _far_below(stock: str) -> Statement:
    return Statement(
        name=f"far_below_{stock.lower()}",
        claim=f"{stock} is far below its K",
        criterion="N/K of its feeding ground: below 0.5",
        decimals=2,
        test=partial(Evidence.is_far_below_capacity, stock=stock),
    )


def _weakly_bounded(stock: str) -> Statement:
    return Statement(
        name=f"weak_bound_{stock.lower()}",
        claim=f"{stock}'s K is weakly bounded",
        criterion=f"Log-likelihood lost by doubling K: below {WEAK}",
        decimals=1,
        test=partial(Evidence.capacity_is_weakly_bounded, stock=stock),
    )


_SCATTER = "RMS residual over a free quadratic's"
_GROWTH = "Growth in 2012, %: above 0.1"

STATEMENTS = (
    Statement(
        name="immigration",
        claim="Mean immigration meets its target",
        criterion="Gap, whales: below 0.05",
        decimals=2,
        test=Evidence.immigration_is_met,
    ),
    Statement(
        name="pulses",
        claim="Pulses show in 1999 and 2000",
        criterion="Extra immigrants: 19 to 21",
        decimals=1,
        test=Evidence.pulses_show,
    ),
    Statement(
        name="bycatch",
        claim="Bycatch is fitted almost exactly",
        criterion="Largest gap, %: below 2.5",
        decimals=1,
        test=Evidence.bycatch_is_met,
    ),
    Statement(
        name="proportions",
        claim="Eastern proportions fit very well",
        criterion="Largest gap, SEs: below 1",
        decimals=1,
        test=Evidence.eastern_shares_fit,
    ),
    Statement(
        name="sakhalin_share",
        claim="5a misses Sakhalin's Western share",
        criterion="Share: over 1 SE off",
        decimals=2,
        test=Evidence.sakhalin_share_is_missed,
    ),
    Statement(
        name="japan_share",
        claim="WFG's share off Japan is near a half",
        criterion="Share: 0.4 to 0.6",
        decimals=2,
        test=Evidence.japan_share_is_half,
    ),
    _japan_fits_better(better="3a", worse="3e"),
    _japan_fits_better(better="3e", worse="5a"),
    Statement(
        name="sakhalin_fit",
        claim="Sakhalin always fits well",
        criterion=f"{_SCATTER}: below 1.5",
        decimals=1,
        test=partial(Evidence.surveys_fit_well, area="sakhalin"),
        tests_model=False,
    ),
    Statement(
        name="california_fit",
        claim="California fits well in most cases",
        criterion=f"{_SCATTER}: below 1.5",
        decimals=1,
        test=partial(Evidence.surveys_fit_well, area="california_3", except_in="3a-immigration"),
    ),
    Statement(
        name="california_poor",
        claim="California fits poorly in 3a with immigration 8",
        criterion=f"{_SCATTER}: 1.5 or more",
        decimals=1,
        test=partial(Evidence.surveys_fit_poorly, area="california_3", case="3a-immigration"),
        tests_model=False,
    ),
    Statement(
        name="pcfg_rise",
        claim="The early PCFG rise is missed",
        criterion="Share of the 1999–2004 trend fitted: below 0.75",
        decimals=2,
        test=Evidence.rise_is_missed,
    ),
    Statement(
        name="pcfg_rise_immigration",
        claim="It is missed by more with immigration 8",
        criterion="Change in that share: below 0",
        decimals=2,
        test=Evidence.rise_is_missed_by_more,
    ),
    _rises("WFG"),
    _rises("North"),
    _rises("PCFG", tests_model=False),
    _far_below("WFG"),
    _far_below("North"),
    _far_below("PCFG"),
    _weakly_bounded("WFG"),
    _weakly_bounded("North"),
    _weakly_bounded("PCFG"),
    Statement(
        name="western_fell",
        claim="Western fell sharply by 1960 in 3e (needs western catches)",
        criterion="Share of mature females left: below 0.5",
        decimals=2,
        test=Evidence.western_fell,
    ),
    Statement(
        name="western_rising_3e",
        claim="Western is rising in 3e if χ₂ is high",
        criterion=_GROWTH,
        decimals=0,
        test=partial(Evidence.western_rises_in_case, case="3e-chi2"),
    ),
    Statement(
        name="western_rising_5a",
        claim="Western is rising in 5a",
        criterion=_GROWTH,
        decimals=0,
        test=partial(Evidence.western_rises_under, hypothesis="5a"),
    ),
    Statement(
        name="wfg_smaller",
        claim="WFG is smaller in 5a",
        criterion="Its size over that in 3e: below 1",
        decimals=2,
        test=Evidence.wfg_is_smaller,
    ),
    Statement(
        name="chi_1",
        claim="χ₁ has no effect",
        criterion=f"Largest change in a stock at χ₁ = {CHI_1}, %: below 1",
        decimals=1,
        test=Evidence.chi_1_has_no_effect,
    ),
    Statement(
        name="mean_catch",
        claim="127 is the ten-year mean catch",
        criterion="NBS-CS mean, 2001–10: 127 ± 0.5",
        decimals=1,
        test=Evidence.mean_catch_is_as_printed,
        tests_model=False,
    ),
    Statement(
        name="local_minima",
        claim="There are local minima",
        criterion="Cases with a second minimum: any",
        decimals=0,
        test=Evidence.has_local_minima,
        tests_model=False,
    ),
)


def verdicts(
    fits: dict[str, Fitted], doublings: list[Doubling], readings: dict[str, Fitted]
) -> pd.DataFrame:
    """A row for each statement: what was found, and how many cases it was tested on and holds in.

    The last column is the verdict on the first case alone, with its growth estimated.

    Args:
        fits: the cases, by name. Only those that the paper has too are used.
        doublings: their refits with a carrying capacity doubled.
        readings: the first case, under each other reading of the paper.
    """
    first = next(iter(fits.values()))
    printed_cases = read_cases(None, hypotheses_of(first.inputs.mixing))
    as_fitted = Evidence(
        fits=_by_printed_name(fits.values(), printed_cases),
        doubling_costs={(doubling.case, doubling.stock): doubling.cost for doubling in doublings},
        chi_1_pair=(first, readings["chi_1"]) if first.model.case.chi_1 == 0 else None,
    )
    table = _table(as_fitted)

    # There is no such reading if the first case estimates growth already.
    with_free_growth = readings.get("estimated_growth", first)
    freed = Evidence(fits=_by_printed_name([with_free_growth], printed_cases))
    return table.assign(with_estimated_growth=_table(freed)["verdict"])


def _printed_name(case: Case, printed_cases: dict[str, Case]) -> str | None:
    """The printed case that `case` is, whatever its name and its reading of growth and fleets."""
    for name, printed in printed_cases.items():
        read_alike = replace(
            case, name=name, growth=printed.growth, northern_fleet=printed.northern_fleet
        )
        if read_alike == printed:
            return name
    return None


def _by_printed_name(fits: Iterable[Fitted], printed_cases: dict[str, Case]) -> dict[str, Fitted]:
    """The first fit of each printed case, by the paper's name for it."""
    by_name: dict[str, Fitted] = {}
    for fitted in fits:
        name = _printed_name(fitted.model.case, printed_cases)
        if name:
            by_name.setdefault(name, fitted)
    return by_name


def _table(evidence: Evidence) -> pd.DataFrame:
    rows = {}
    for statement in STATEMENTS:
        findings = [finding for finding in statement.test(evidence) if np.isfinite(finding.figure)]
        # Adding zero turns -0.0 into 0.0.
        figures = [round(finding.figure, statement.decimals) + 0.0 for finding in findings]
        rows[statement.name] = {
            "claim": statement.claim,
            "criterion": statement.criterion,
            "found": span(figures, f".{statement.decimals}f").replace("-", "−"),
            "verdict": over_trials(findings),
            "tests_model": int(statement.tests_model),
            "tested": len(findings),
            "held": len([finding for finding in findings if finding.holds]),
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("statement")
