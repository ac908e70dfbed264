"""The sentences of a verdict. They are made from its tables `classes` and `variants`, and decide nothing.

`classes` has a row for each trial and variant. Its `class` is acceptable, borderline or unacceptable, its
`stock` is the one that did worst, its `marks` are those of all that qualifies it, and `set_aside` says why
it cannot be relied on, if it cannot.
`variants` has a row for each variant, with its `description` and its number of trials in each class.
Its `standing` is undecided if what it is `at worst` and `at best` differ. Its `yearly catch` is the mean
over the trials of its median commercial catch, in whales a year.
"""

from collections.abc import Iterable

import pandas as pd

from whaletrials.errors import listed
from whaletrials.results.result import Result
from whaletrials.trials.acceptability import CLASSES, GONE
from whaletrials.trials.qualifiers import CHANGES, FAILED_FIT, QUALIFIERS

MOST_NAMED = 3  # Trials in one sentence.
_ALSO_WORDS = ("none", "nothing", "all", "each", "both", "neither", "one")

# By what a variant is at worst and at best, from the safest down.
_WORDS_FOR = {
    ("acceptable", "acceptable"): "acceptable",
    ("borderline", "acceptable"): "undecided, but no worse than borderline",
    ("borderline", "borderline"): "borderline at worst, which is not failure",
    ("unacceptable", "acceptable"): "undecided",
    ("unacceptable", "borderline"): "undecided, and no better than borderline",
    ("unacceptable", "unacceptable"): "unacceptable in some trial",
}


def headline(classes: pd.DataFrame, variants: pd.DataFrame) -> str:
    """The standing of all the `variants` in one sentence, and then whatever qualifies their `classes`."""
    trials_run = f"(trials run: {classes['trial'].nunique()})"
    standings = _in_words(at_worst=variants["at worst"], at_best=variants["at best"])
    sentences = [f"Of the management variants, {standings} {trials_run}."]
    qualifiers = list(QUALIFIERS)
    if (classes["set_aside"] == FAILED_FIT.reason).all():
        sentences = [
            f"No variant can be firmly judged, since the fit of every trial fails {trials_run}."
        ]
        qualifiers.remove(FAILED_FIT)

    any_changes = classes["marks"].str.contains(CHANGES.mark, regex=False).any()
    for qualifier in qualifiers:
        qualified = classes[classes["marks"].str.contains(qualifier.mark, regex=False)]
        if qualified.empty:
            continue
        names = qualified["variant"].unique()
        is_of_all = len(names) == len(variants) > 1
        trials = _trials_in_words(qualified["trial"])
        is_in_each_trial = len(qualified) == len(names) * qualified["trial"].nunique()
        if "{variants}" in qualifier.sentence and not is_in_each_trial:
            trials = f"one or more of {trials}"
        sentences.append(
            qualifier.sentence.format(
                trials=trials,
                variants="each variant" if is_of_all else _named(names),
                other="other " if any_changes else "",
            )
        )
    discounted = classes[classes["is discounted"]]
    if len(discounted):
        trials = _trials_in_words(discounted["trial"])
        sentences.append(f"A doubt about the fit does not count in {trials}, whose weight is low.")
    return " ".join(sentences)


def details(result: Result, classes: pd.DataFrame, variants: pd.DataFrame) -> str:
    """What lies behind the headline, from a `result` and the `classes` and `variants` of its verdict."""
    sentences = []
    if (variants["standing"] == "undecided").any():
        by_variant = classes.groupby("variant", sort=False)["class"]
        # `CLASSES` runs from the worst to the best.
        worst = by_variant.agg(lambda names: min(names, key=CLASSES.index))
        sentences.append(f"With every class taken at face value, {_in_words(worst, worst)}.")
    sentences += _highest_yield(variants)
    sentences.append(_passes(variants, trials=classes["trial"].nunique()))
    # A trial in which every stock is gone has none that decides.
    not_acceptable = classes[classes["class"] != "acceptable"].dropna(subset="stock")
    if len(not_acceptable):
        stock = not_acceptable["stock"].mode()[0]
        sentences.append(f"The stock that most often decides is {stock}.")
    sentences += _stocks_that_are_gone(result)
    sentences += _sizes_lost_in_refits(result)
    return " ".join(sentences)


def _named(variants: Iterable[str]) -> str:
    """A variant may well be called none, and "none is acceptable" would say something else."""
    return listed(f"“{name}”" if name.casefold() in _ALSO_WORDS else name for name in variants)


def _trials_in_words(trials: pd.Series) -> str:
    names = trials.unique()
    return listed(names) if len(names) <= MOST_NAMED else f"{len(names)} trials"


def _in_words(at_worst: pd.Series, at_best: pd.Series) -> str:
    """Such as "V1 and V2 are acceptable; V3 is undecided"."""
    clauses = []
    for (worst, best), words in _WORDS_FOR.items():
        variants = at_worst.index[(at_worst == worst) & (at_best == best)]
        if len(variants):
            clauses.append(f"{_named(variants)} {'is' if len(variants) == 1 else 'are'} {words}")
    return "; ".join(clauses)


def _highest_yield(variants: pd.DataFrame) -> list[str]:
    """Which yields most of those that stand as acceptable or, if there are none, as borderline."""
    for name in ("acceptable", "borderline"):
        catches = variants["yearly catch"][variants["standing"] == name]
        if len(catches):
            # Of variants that tie to the nearest whale, the first is named.
            best = catches.round().idxmax()
            return [
                f"Of the {name} ones, {_named([best])} ({variants.at[best, 'description']}) yields most: "
                f"{catches[best]:,.0f} whales a year over the trials."
            ]
    return []


def _passes(variants: pd.DataFrame, trials: int) -> str:
    """How many of the trials each variant passes. Borderline counts as a pass."""
    passes = variants["acceptable"] + variants["borderline"]
    tallies = []
    for count in sorted(set(passes), reverse=True):
        tallies.append(f"{count} for {_named(passes.index[passes == count])}")
    return f"Of the {trials} trials, those acceptable or borderline number {'; '.join(tallies)}."


def _sizes_lost_in_refits(result: Result) -> list[str]:
    """A sentence for each stock whose size a refit leaves open. That of a first fit has a warning."""
    undetermined = result.select("refit_size_undetermined").query("value == 1")
    return [
        f"With the misfit of {_trials_in_words(rows['trial'])} allowed for, the data do not "
        f"determine the size of {stock}."
        for stock, rows in undetermined.groupby("stock", sort=False)
    ]


def _stocks_that_are_gone(result: Result) -> list[str]:
    """A sentence for each stock that is not alive in every replicate when management begins."""
    gone = result.select("gone_before_management").query("value > 0")
    sentences = []
    for stock, rows in gone.groupby("stock", sort=False):
        sentences.append(
            f"In {_trials_in_words(rows['trial'])} the fit leaves {stock} under {GONE:.0%} of its "
            f"pristine size before management, in up to {rows['value'].max():.0%} of replicates."
        )
    return sentences
