"""A run's classes as a committee reads them: by variant, by trial weight, and by what decides.

A verdict never claims more than was shown. These are its rules.

1. Each variant has a class in each trial. What qualifies that class says how much worse or better it
   might be. If it might be either, it is *set aside*.

       the fit fails                                   it might be anything
       it changes when a misfit is allowed for         it might be either class
       the latest data show an unexplained fall        it might be unacceptable, but no better than it is
       a stock that is caught has no class, or a size
       that the data do not determine                  the same
       resampling the replicates often changes it      it might be the next class

   What is so of a trial's refit counts as if it were so of the trial.
2. In a trial of low weight, the first three cannot make a class worse than it appears. A trial with no
   weight counts in full. So does every trial of a run that has only low ones, since nothing else is shown.
3. A variant is at worst the worst that any of its classes might be. It is at best the worst that any of
   them must be. So a further trial can raise neither, unless it is the first that is not of low weight.
4. Where those two agree, that is its *standing*. Otherwise it is undecided.
5. Whatever qualifies a class has a mark in the grid, and a sentence in the headline.

`classes` applies the first two rules, `qualifiers` has the marks, and `verdict_words` writes the sentences.
"""

from dataclasses import dataclass

import pandas as pd

from whaletrials.errors import InputError, listed
from whaletrials.files.table import Column
from whaletrials.results.result import Result
from whaletrials.trials import qualifiers, verdict_words
from whaletrials.trials.acceptability import CLASSES
from whaletrials.trials.classes import classes_of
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


@dataclass(frozen=True)
class Verdict:
    """What the trials say of each variant.

    Attributes:
        classes: a row for each trial and variant, with its `class`, the `stock` that decides it, its
            `margin` over the 0.72 threshold, its `catch`, and why it is `set_aside`, if it is. It also
            has its class `after refit` if the fit has a misfit, what it might be `at worst` and `at best`,
            the `marks` of all that qualifies it, and whether a doubt `is discounted` for a low weight.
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
        classes = self.classes.assign(
            code=self.classes["class"].map(CLASSES.index),
            worst_code=self.classes["at worst"].map(CLASSES.index),
        )
        by_trial = classes.groupby("trial", sort=False).agg(
            worst_class=("code", "min"),
            at_worst=("worst_code", "min"),
            least_margin=("margin", "min"),
            margin=("margin", "mean"),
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
    classes = classes_of(result)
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
