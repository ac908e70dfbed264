"""The sentences of a verdict. They are made from its tables `classes` and `variants`, and decide nothing.

`classes` has a row for each trial and variant. Its `class` is acceptable, borderline or unacceptable, its
`stock` is the one that did worst, and `set_aside` says why the class cannot be relied on, if it cannot.
`variants` has a row for each variant, with its `description` and its number of trials in each class.
Its `standing` is its worst class, or undecided if that class is set aside wherever it occurs. Its
`yearly catch` is the mean over the trials of its median commercial catch, in whales a year.
"""

import pandas as pd

from whaletrials.errors import listed
from whaletrials.results.result import Result
from whaletrials.trials.acceptability import CLASSES, GONE

# Why a class is set aside.
FAILED_FIT = "the fit fails"
BY_CHANCE = "it could change by chance"  # Resampling the replicates often changes it.
MOST_NAMED = 3  # Trials in one sentence.

_WORDS_FOR = {
    "acceptable": "acceptable",
    "borderline": "borderline at worst, which is not failure",
    "unacceptable": "unacceptable in some trial",
    "undecided": "undecided",
}


def headline(classes: pd.DataFrame, variants: pd.DataFrame) -> str:
    """The standing of all the `variants` in one sentence, with the number of trials in `classes`."""
    trials_run = f"(trials run: {classes['trial'].nunique()})"
    if (classes["set_aside"] == FAILED_FIT).all():
        return f"No variant can be firmly judged, since the fit of every trial fails {trials_run}."
    return f"Of the management variants, {_in_words(variants['standing'])} {trials_run}."


def details(result: Result, classes: pd.DataFrame, variants: pd.DataFrame) -> str:
    """What qualifies the headline, from a `result` and the `classes` and `variants` of its verdict."""
    by_variant = classes.groupby("variant", sort=False)["class"]
    # `CLASSES` runs from the worst to the best.
    worst_classes = by_variant.agg(lambda names: min(names, key=CLASSES.index))

    sentences = []
    if (variants["standing"] == "undecided").any():
        sentences.append(f"With every class taken at face value, {_in_words(worst_classes)}.")
    sentences += _highest_yield(variants, worst_classes)
    for reason, rows in classes[classes["set_aside"] != ""].groupby("set_aside", sort=False):
        sentences.append(f"Classes set aside because {reason}: {len(rows)} of {len(classes)}.")
    sentences.append(_passes(variants, trials=classes["trial"].nunique()))
    # A trial in which every stock is gone has none that decides.
    not_acceptable = classes[classes["class"] != "acceptable"].dropna(subset="stock")
    if len(not_acceptable):
        stock = not_acceptable["stock"].mode()[0]
        sentences.append(f"The stock that most often decides is {stock}.")
    sentences += _stocks_that_are_gone(result)
    return " ".join(sentences)


def _in_words(standings: pd.Series) -> str:
    """Such as "V1 and V2 are acceptable; V3 is undecided"."""
    clauses = []
    for standing, words in _WORDS_FOR.items():
        variants = standings.index[standings == standing]
        if len(variants):
            clauses.append(f"{listed(variants)} {'is' if len(variants) == 1 else 'are'} {words}")
    return "; ".join(clauses)


def _highest_yield(variants: pd.DataFrame, worst_classes: pd.Series) -> list[str]:
    """Which yields most of the acceptable variants or, if there are none, of the borderline ones."""
    for name in ("acceptable", "borderline"):
        catches = variants["yearly catch"][worst_classes == name]
        if len(catches):
            # Of variants that tie to the nearest whale, the first is named.
            best = catches.round().idxmax()
            return [
                f"Of the {name} ones, {best} ({variants.at[best, 'description']}) yields most: "
                f"{catches[best]:,.0f} whales a year over the trials."
            ]
    return []


def _passes(variants: pd.DataFrame, trials: int) -> str:
    """How many of the trials each variant passes. Borderline counts as a pass."""
    passes = variants["acceptable"] + variants["borderline"]
    tallies = []
    for count in sorted(set(passes), reverse=True):
        tallies.append(f"{count} for {listed(passes.index[passes == count])}")
    return f"Of the {trials} trials, those acceptable or borderline number {'; '.join(tallies)}."


def _stocks_that_are_gone(result: Result) -> list[str]:
    """A sentence for each stock that starts under `GONE.depletion` in `GONE.share` of the replicates."""
    gone = result.select("gone_before_management").query(f"value >= {GONE.share}")
    sentences = []
    for stock, rows in gone.groupby("stock", sort=False):
        where = listed(rows["trial"]) if len(rows) <= MOST_NAMED else f"{len(rows)} trials"
        sentences.append(
            f"{stock} cannot be assessed in {where}: the fit leaves it under {GONE.depletion:.0%} of its "
            f"pristine size before management, in up to {rows['value'].max():.0%} of replicates."
        )
    return sentences
