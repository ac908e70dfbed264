"""A run's classes as a committee reads them: by variant, by trial weight, and by what decides.

A verdict never claims more than was shown. These are its rules.

1. Each variant has a class in each trial. What qualifies that class says how much worse or better it
   might be. If it might be either, it is *set aside*.

       the fit fails                                   it might be anything
       it changes when a misfit is allowed for         it might be either class
       a stock that is caught has no class, or a size
       that the data do not determine                  it might be unacceptable, but no better than it is
       resampling the replicates often changes it      it might be the next class

2. In a trial of low weight, the first two cannot make a class worse than it appears. That holds only
   beside some trial that is not of low weight. A trial with no weight counts in full.
3. A variant is at worst the worst that any of its classes might be. It is at best the worst that any of
   them must be. So a further trial can raise neither.
4. Where those two agree, that is its *standing*. Otherwise it is undecided.
5. Whatever qualifies a class has a mark in the grid, and a sentence in the headline.

`qualifiers` has the marks, and `verdict_words` puts the verdict into sentences.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, listed
from whaletrials.files.table import Column
from whaletrials.results.result import Result
from whaletrials.trials import qualifiers, verdict_words
from whaletrials.trials.acceptability import CLASSES, FIRM_SUPPORT
from whaletrials.trials.qualifiers import QUALIFIERS, Qualifier
from whaletrials.trials.verdict_words import MOST_NAMED

FEWEST_REPLICATES = 50
_WEIGHTS = ("high", "medium", "low")
_NO_WEIGHT = "none given"
# The column of a table of trials that says how plausible each is. H, M and L will do.
WEIGHT = Column(
    "weight",
    "text",
    choices={spelling: weight for weight in _WEIGHTS for spelling in (weight, weight[0])},
    default="",
)
_COLUMN_FOR = {
    "acceptability": "code",
    "acceptability_support": "support",
    "safety_margin_72": "margin",
    "mean_commercial_catch_p50": "catch",
    "refit_acceptability": "refit code",
}
_UNACCEPTABLE, _BORDERLINE, _ACCEPTABLE = range(len(CLASSES))
_NAME_OF_CODE = dict(enumerate(CLASSES))
_PAIR = ["trial", "variant"]


@dataclass(frozen=True)
class Verdict:
    """What the trials say of each variant.

    Attributes:
        classes: a row for each trial and variant, with its `class`, the `stock` that decides it, its
            `margin` over the 0.72 threshold, its `catch`, and why it is `set_aside`, if it is. It also
            has its class `after refit` if the fit has a misfit, what it might be `at worst` and `at best`,
            and the `marks` of all that qualifies it.
        variants: a row for each variant, with its `standing`, what it is `at worst` and `at best`, and
            its counts.
        by_weight: the counts again, for each weight of trial.
        headline: the standings in one sentence, and then whatever qualifies any class.
        details: the counts behind them, and which variant yields most.
    """

    classes: pd.DataFrame
    variants: pd.DataFrame
    by_weight: pd.DataFrame
    headline: str
    details: str

    def hardest(self, count: int = 4) -> list[str]:
        """The trials in which the variants come closest to failing, or fail worst.

        Args:
            count: the most to name.
        """
        classes = self.classes.assign(code=self.classes["class"].map(CLASSES.index))
        by_trial = classes.groupby("trial", sort=False).agg(
            worst_class=("code", "min"), least_margin=("margin", "min"), margin=("margin", "mean")
        )
        hardest_first = by_trial.round(3).sort_values(list(by_trial), kind="stable")
        return list(hardest_first.index[:count])


def verdict(result: Result) -> Verdict:
    """The verdict on each management variant.

    A variant's standing is its worst class. It is undecided if a class that is set aside could change
    that. The manual's page on when to believe a result has the rules.

    Args:
        result: a projection of multi-stock trials.
    """
    if result.select("acceptability").empty:
        raise InputError(
            "A verdict needs the projections of a study of several stocks: give it fits.project()."
        )
    classes = _classes(result)
    standings = {
        variant: _standing(rows) for variant, rows in classes.groupby("variant", sort=False)
    }
    variants = result.frame("variants").set_index("variant")
    variants = variants.join(pd.DataFrame.from_dict(standings, orient="index"))
    lead = provisional(int(result.data.attrs["replicates"]))
    return Verdict(
        classes=classes,
        variants=variants,
        by_weight=_by_weight(classes),
        headline=lead + verdict_words.headline(classes, variants),
        details=verdict_words.details(result, classes, variants),
    )


def provisional(replicates: int) -> str:
    """What begins a verdict from too few replicates, and otherwise "".

    Args:
        replicates: the number of futures behind it.
    """
    return f"Provisional, from {replicates} replicates: " if replicates < FEWEST_REPLICATES else ""


def _classes(result: Result) -> pd.DataFrame:
    table = result.select(list(_COLUMN_FOR)).pivot_table(
        values="value", index=_PAIR, columns="statistic", sort=False
    )
    table = table.reindex(columns=list(_COLUMN_FOR)).rename(columns=_COLUMN_FOR)
    table = table.rename_axis(columns=None).reset_index()
    table = table.merge(_deciding_stocks(result), how="left")
    table = table.merge(result.frame("trials")[["trial", "weight"]])

    applies = _what_qualifies(result, table)
    worst, best = _range_of_classes(result, table, applies)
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
        }
    )


def _what_qualifies(result: Result, table: pd.DataFrame) -> dict[Qualifier, pd.Series]:
    """Whether each qualifier applies to each trial and variant of the table."""

    def in_trials_with(statistic: str, condition: str) -> pd.Series:
        return table["trial"].isin(result.select(statistic).query(condition)["trial"])

    has_misfit = in_trials_with("misfit", "value >= 1")
    has_caveat = in_trials_with("fit_caveats", "value >= 1")
    is_refitted = table["refit code"].notna() & ~in_trials_with("refit_converged", "value == 0")
    stays = is_refitted & (table["refit code"] == table["code"])
    fit_fails = (
        in_trials_with("converged", "value == 0")
        | in_trials_with("catch_not_taken", "value >= 1")
        | ((has_misfit | has_caveat) & ~is_refitted)
        | table["stock"].isna()  # Every one was gone before management.
    )

    stocks = result.select("stock_acceptability")
    unclassed = stocks[stocks["value"].isna()]
    undetermined = result.select("size_undetermined").query("value == 1")
    sometimes_gone = result.select("gone_before_management").query("value > 0")
    partly_gone = stocks.dropna(subset="value").merge(sometimes_gone[["trial", "stock"]])
    return {
        qualifiers.FAILED_FIT: fit_fails,
        qualifiers.NO_CLASS: _catches_any(result, table, unclassed),
        qualifiers.UNDETERMINED: _catches_any(result, table, undetermined),
        qualifiers.CHANGES: is_refitted & ~stays,
        qualifiers.BY_CHANCE: table["support"] < FIRM_SUPPORT,
        qualifiers.MISFIT: stays & has_misfit,
        qualifiers.CAVEAT: stays & ~has_misfit,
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
) -> tuple[pd.Series, pd.Series]:
    """The codes of the worst and the best that each class might be, by the first two rules."""
    code = table["code"]
    refit_code = table["refit code"].where(applies[qualifiers.CHANGES], code)
    worst = code.clip(upper=refit_code).mask(applies[qualifiers.FAILED_FIT], _UNACCEPTABLE)
    best = code.clip(lower=refit_code).mask(applies[qualifiers.FAILED_FIT], _ACCEPTABLE)

    is_low = table["weight"] == "low"
    if not is_low.all():
        worst = worst.mask(is_low, code)

    is_unknown = applies[qualifiers.NO_CLASS] | applies[qualifiers.UNDETERMINED]
    worst = worst.mask(is_unknown, _UNACCEPTABLE)

    by_chance = applies[qualifiers.BY_CHANCE]
    near_failure = result.select("safety_margin_60").query("value < 2 * mc_error")
    may_fail = _is_among(table, near_failure, _PAIR)
    worst = worst.mask(by_chance, worst.clip(upper=_BORDERLINE))
    worst = worst.mask(by_chance & may_fail, _UNACCEPTABLE)
    best = best.mask(by_chance, best.clip(lower=code + 1).clip(upper=_ACCEPTABLE))
    return worst, best


def _deciding_stocks(result: Result) -> pd.DataFrame:
    """For each trial and variant, the stock with the worst class, and of those the least margin."""
    statistics = ["stock_acceptability", "stock_safety_margin_72"]
    rows = result.select(statistics).dropna(subset="value")
    stocks = rows.pivot_table(
        values="value", index=["trial", "variant", "stock"], columns="statistic", sort=False
    )
    worst_first = stocks.round(4).sort_values(sorted(stocks), kind="stable").reset_index()
    return worst_first.drop_duplicates(["trial", "variant"])[["trial", "variant", "stock"]]


def _counts(classes: pd.DataFrame) -> dict[str, int]:
    counts = {name: int((classes["class"] == name).sum()) for name in reversed(CLASSES)}
    counts["of which set aside"] = int((classes["set_aside"] != "").sum())
    return counts


def _standing(classes: pd.DataFrame) -> dict[str, object]:
    """One variant's row, by the third and fourth rules."""
    at_worst = min(classes["at worst"], key=CLASSES.index)
    at_best = min(classes["at best"], key=CLASSES.index)
    is_settled = at_worst == at_best
    deciding = classes[classes["at best" if is_settled else "at worst"] == at_worst]
    return {
        "standing": at_worst if is_settled else "undecided",
        "at worst": at_worst,
        "at best": at_best,
        **_counts(classes),
        "decided by": "" if at_worst == "acceptable" else _stocks_in_trials(deciding),
        "yearly catch": classes["catch"].mean(),
    }


def _stocks_in_trials(classes: pd.DataFrame) -> str:
    """Such as "C2 in NF-B1-1 and C1 in NF-B2-1", with the least margin first."""
    closest = classes.sort_values("margin", kind="stable").head(MOST_NAMED)
    names = []
    for row in closest.itertuples():
        # A doubt about the fit is not the doing of the stock that did worst.
        is_by_stock = pd.notna(row.stock) and row.set_aside in ("", qualifiers.BY_CHANCE.reason)
        names.append(f"{row.stock} in {row.trial}" if is_by_stock else str(row.trial))
    if len(classes) > MOST_NAMED:
        names.append(f"{len(classes) - MOST_NAMED} more")
    return listed(names)


def _by_weight(classes: pd.DataFrame) -> pd.DataFrame:
    weights = pd.Categorical(classes["weight"].replace("", _NO_WEIGHT), [*_WEIGHTS, _NO_WEIGHT])
    weighted = classes.assign(weight=weights)
    rows = [
        {"weight": weight, "variant": variant, **_counts(group)}
        for (weight, variant), group in weighted.groupby(
            ["weight", "variant"], observed=True, sort=False
        )
    ]
    return pd.DataFrame(rows).astype({"weight": weights.dtype}).sort_values("weight", kind="stable")
