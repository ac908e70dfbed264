"""Each variant's class in each trial, with what qualifies it, and how much worse or better it might be.

These are the first two rules of a verdict, which `verdicts` sets out. A result that an earlier release
stored lacks some of the statistics, and is judged on those that it has.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.results.result import Result
from whaletrials.trials import qualifiers
from whaletrials.trials.acceptability import CLASSES, FIRM_SUPPORT
from whaletrials.trials.qualifiers import QUALIFIERS, Qualifier

_COLUMN_FOR = {
    "acceptability": "code",
    "acceptability_support": "support",
    "safety_margin_72": "margin",
    "mean_commercial_catch_p50": "catch",
    "refit_acceptability": "refit code",
    "refit_acceptability_support": "refit support",
}
_UNACCEPTABLE, _BORDERLINE, _ACCEPTABLE = range(len(CLASSES))
_NAME_OF_CODE = dict(enumerate(CLASSES))
_PAIR = ["trial", "variant"]


class _Range(NamedTuple):
    """Each of these has an entry for each trial and variant."""

    worst: pd.Series  # The code of the worst that its class might be.
    best: pd.Series
    is_discounted: pd.Series  # Whether it might be worse still, but for the trial's low weight.


def classes_of(result: Result) -> pd.DataFrame:
    """The table `Verdict.classes`, for the `result` of a multi-stock projection."""
    table = result.select(list(_COLUMN_FOR)).pivot_table(
        values="value", index=_PAIR, columns="statistic", sort=False
    )
    table = table.reindex(columns=list(_COLUMN_FOR)).rename(columns=_COLUMN_FOR)
    table = table.rename_axis(columns=None).reset_index()
    table = table.merge(_deciding_stocks(result), how="left")
    table["weight"] = ""
    if "trials" in result.contents.index:
        table["weight"] = table["trial"].map(result.frame("trials").set_index("trial")["weight"])

    applies = _what_qualifies(result, table)
    worst, best, is_discounted = _range_of_classes(result, table, applies)
    reasons = [qualifier.reason for qualifier in QUALIFIERS]
    gravest = np.select([applies[qualifier] for qualifier in QUALIFIERS], reasons, "")
    marks = pd.Series("", index=table.index)
    for qualifier in QUALIFIERS:
        marks += np.where(applies[qualifier], qualifier.mark, "")
    return table[["trial", "weight", "variant"]].assign(
        **{
            "class": table["code"].map(_NAME_OF_CODE),
            "stock": table["stock"],
            "margin": table["margin"],
            "catch": table["catch"],
            "set_aside": np.where(worst < best, gravest, ""),
            "after refit": table["refit code"].map(_NAME_OF_CODE).fillna(""),
            "at worst": worst.map(_NAME_OF_CODE),
            "at best": best.map(_NAME_OF_CODE),
            "marks": marks,
            "is discounted": is_discounted,
        }
    )


def _in_either_fit(result: Result, statistic: str) -> pd.DataFrame:
    """The rows of a statistic, and those of the refits. A doubt about a refit is one about its trial."""
    return result.select([statistic, f"refit_{statistic}"])


def _what_qualifies(result: Result, table: pd.DataFrame) -> dict[Qualifier, pd.Series]:
    """Whether each qualifier applies to each trial and variant of the table."""

    def in_trials_with(statistic: str, condition: str) -> pd.Series:
        return table["trial"].isin(_in_either_fit(result, statistic).query(condition)["trial"])

    has_misfit = in_trials_with("misfit", "value >= 1")
    has_caveat = in_trials_with("fit_caveats", "value >= 1")
    is_refitted = table["refit code"].notna()
    stays = is_refitted & (table["refit code"] == table["code"])
    stocks = _in_either_fit(result, "stock_acceptability")
    unclassed = stocks[stocks["value"].isna()]
    every_stock_is_gone = _is_among(table, unclassed, _PAIR) & table["stock"].isna()
    fit_fails = (
        in_trials_with("converged", "value == 0")
        | in_trials_with("catch_not_taken", "value >= 1")
        | ((has_misfit | has_caveat) & ~is_refitted)
        | every_stock_is_gone
    )

    undetermined = _in_either_fit(result, "size_undetermined").query("value == 1")
    has_fall = in_trials_with("unexplained_fall", "value == 1") & _catches_any(
        result, table, stocks
    )
    partly_gone = result.select("alive_final_depletion_p5")
    return {
        qualifiers.FAILED_FIT: fit_fails,
        qualifiers.FALL: has_fall,
        qualifiers.NO_CLASS: _catches_any(result, table, unclassed),
        qualifiers.UNDETERMINED: _catches_any(result, table, undetermined),
        qualifiers.CHANGES: is_refitted & ~stays,
        qualifiers.BY_CHANCE: table[["support", "refit support"]].min(axis=1) < FIRM_SUPPORT,
        qualifiers.MISFIT: stays & has_misfit & ~has_fall & ~fit_fails,
        qualifiers.CAVEAT: stays & ~has_misfit & ~fit_fails,
        qualifiers.PARTLY_GONE: table["trial"].isin(partly_gone["trial"]),
    }


def _is_among(table: pd.DataFrame, rows: pd.DataFrame, keys: list[str]) -> pd.Series:
    """Whether each row of the table has the keys of any of these rows."""
    wanted = set(rows[keys].itertuples(index=False, name=None))
    labels = table[keys].itertuples(index=False, name=None)
    return pd.Series([label in wanted for label in labels], index=table.index, dtype=bool)


def _catches_any(result: Result, table: pd.DataFrame, stocks: pd.DataFrame) -> pd.Series:
    """Whether each variant catches any of these stocks of its trial. It does unless it is known not to."""
    every_stock = result.select("stock_acceptability")
    spared = result.select("stock_is_caught").query("value == 0")
    is_named = _is_among(every_stock, stocks, ["trial", "stock"])
    is_spared = _is_among(every_stock, spared, [*_PAIR, "stock"])
    return _is_among(table, every_stock[is_named & ~is_spared], _PAIR)


def _range_of_classes(
    result: Result, table: pd.DataFrame, applies: dict[Qualifier, pd.Series]
) -> _Range:
    """What each class might be, by the first two rules."""
    code = table["code"]
    refit_code = table["refit code"].where(applies[qualifiers.CHANGES], code)
    worst = code.clip(upper=refit_code).mask(applies[qualifiers.FAILED_FIT], _UNACCEPTABLE)
    best = code.clip(lower=refit_code).mask(applies[qualifiers.FAILED_FIT], _ACCEPTABLE)

    worst = worst.mask(applies[qualifiers.FALL], _UNACCEPTABLE)

    is_low = table["weight"] == "low"
    is_discounted = is_low & (worst < code) & (not is_low.all())
    worst = worst.mask(is_discounted, code)

    is_unknown = applies[qualifiers.NO_CLASS] | applies[qualifiers.UNDETERMINED]
    worst = worst.mask(is_unknown, _UNACCEPTABLE)

    by_chance = applies[qualifiers.BY_CHANCE]
    near_failure = _in_either_fit(result, "safety_margin_60").query("value < 2 * mc_error")
    may_fail = _is_among(table, near_failure, _PAIR)
    worst = worst.mask(by_chance, worst.clip(upper=_BORDERLINE))
    worst = worst.mask(by_chance & may_fail, _UNACCEPTABLE)
    best = best.mask(by_chance, best.clip(lower=code + 1).clip(upper=_ACCEPTABLE))
    return _Range(worst=worst, best=best, is_discounted=is_discounted)


def _deciding_stocks(result: Result) -> pd.DataFrame:
    """For each trial and variant, the stock with the worst class, and of those the least margin."""
    statistics = ["stock_acceptability", "stock_safety_margin_72"]
    rows = result.select(statistics).dropna(subset="value")
    if rows.empty:
        return rows[[*_PAIR, "stock"]]
    stocks = rows.pivot_table(
        values="value", index=["trial", "variant", "stock"], columns="statistic", sort=False
    )
    worst_first = stocks.round(4).sort_values(sorted(stocks), kind="stable").reset_index()
    return worst_first.drop_duplicates(["trial", "variant"])[["trial", "variant", "stock"]]
