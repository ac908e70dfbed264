"""A run's classes as a committee reads them: by variant, by trial weight, and by what decides.

Each variant has a class in each trial. A class is *set aside* if its trial's fit fails, or if resampling
the replicates often changes it. A variant's *standing* is its worst class, or undecided if that class has
been set aside wherever it occurs. `verdict_words` puts this into sentences.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from whaletrials.errors import listed
from whaletrials.files.table import Column
from whaletrials.results.result import Result
from whaletrials.trials import verdict_words
from whaletrials.trials.acceptability import CLASSES, FIRM_SUPPORT
from whaletrials.trials.verdict_words import BY_CHANCE, FAILED_FIT, MOST_NAMED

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
}


@dataclass(frozen=True)
class Verdict:
    """What the trials say of each variant.

    Attributes:
        classes: a row for each trial and variant, with its `class`, the `stock` that decides it, its
            `margin` over the 0.72 threshold, its `catch`, and why it is `set_aside`, if it is.
        variants: a row for each variant, with its `standing` and its counts.
        by_weight: the counts again, for each weight of trial.
        headline: the standings, in one sentence.
        details: what qualifies them.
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
        margins = self.classes.groupby("trial", sort=False)["margin"].mean().round(3)
        return list(margins.sort_values(kind="stable").index[:count])


def verdict(result: Result) -> Verdict:
    """The verdict on each management variant.

    A class is set aside if its trial's fit fails, or if resampling the replicates often changes it.
    A variant's standing is its worst class, or undecided if that class has been set aside.

    Args:
        result: a projection of multi-stock trials.
    """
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
        values="value", index=["trial", "variant"], columns="statistic", sort=False
    )
    table = table.rename(columns=_COLUMN_FOR).rename_axis(columns=None).reset_index()
    table = table.merge(_deciding_stocks(result), how="left")

    has_no_stock = table["stock"].isna()  # Every one was gone before management.
    fit_fails = table["trial"].isin(_failed_trials(result)) | has_no_stock
    is_in_doubt = table["support"] < FIRM_SUPPORT
    table["set_aside"] = np.select([fit_fails, is_in_doubt], [FAILED_FIT, BY_CHANCE], "")
    table["class"] = table["code"].map(dict(enumerate(CLASSES)))
    table = table.merge(result.frame("trials")[["trial", "weight"]])
    return table[["trial", "weight", "variant", "class", "stock", "margin", "catch", "set_aside"]]


def _deciding_stocks(result: Result) -> pd.DataFrame:
    """For each trial and variant, the stock with the worst class, and of those the least margin."""
    statistics = ["stock_acceptability", "stock_safety_margin_72"]
    rows = result.select(statistics).dropna(subset="value")
    stocks = rows.pivot_table(
        values="value", index=["trial", "variant", "stock"], columns="statistic", sort=False
    )
    worst_first = stocks.round(4).sort_values(sorted(stocks), kind="stable").reset_index()
    return worst_first.drop_duplicates(["trial", "variant"])[["trial", "variant", "stock"]]


def _failed_trials(result: Result) -> set[str]:
    """Those whose best fit misses the data, did not converge, or falls a whale short of the catch."""
    misfits = result.select("misfit").query("value >= 1")
    unconverged = result.select("converged").query("value == 0")
    short_of_catch = result.select("catch_not_taken").query("value >= 1")
    return {*misfits["trial"], *unconverged["trial"], *short_of_catch["trial"]}


def _counts(classes: pd.DataFrame) -> dict[str, int]:
    counts = {name: int((classes["class"] == name).sum()) for name in reversed(CLASSES)}
    counts["of which set aside"] = int((classes["set_aside"] != "").sum())
    return counts


def _standing(classes: pd.DataFrame) -> dict[str, object]:
    """One variant's row. A class that is set aside cannot condemn it, but cannot be passed over."""
    worst_class = min(classes["class"], key=CLASSES.index)
    worst = classes[classes["class"] == worst_class]
    firmly_worst = worst[worst["set_aside"] == ""]
    is_settled = not firmly_worst.empty
    deciding = firmly_worst if is_settled else worst
    return {
        "standing": worst_class if is_settled else "undecided",
        **_counts(classes),
        "decided by": "" if worst_class == "acceptable" else _stocks_in_trials(deciding),
        "yearly catch": classes["catch"].mean(),
    }


def _stocks_in_trials(classes: pd.DataFrame) -> str:
    """Such as "C2 in NF-B1-1 and C1 in NF-B2-1", with the least margin first."""
    closest = classes.sort_values("margin", kind="stable").head(MOST_NAMED)
    names = [f"{row.stock} in {row.trial}" for row in closest.itertuples()]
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
