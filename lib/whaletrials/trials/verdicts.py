"""A run's classes as a committee reads them: by variant, by trial weight, and by what decides."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from whaletrials.errors import listed
from whaletrials.files.table import Column
from whaletrials.results.result import Result
from whaletrials.trials.acceptability import CLASSES, FIRM_SUPPORT, GONE

FEWEST_REPLICATES = 50
_WEIGHTS = ("high", "medium", "low")
WEIGHT = Column(
    "weight", "text", choices={w: own for own in _WEIGHTS for w in (own, own[0])}, default=""
)
_FAILED_FIT, _BY_CHANCE = "the fit fails", "it could change by chance"
_MOST_NAMED = 3


def provisional(replicates: int) -> str:
    """What begins a verdict from too few replicates."""
    return f"Provisional, from {replicates} replicates: " if replicates < FEWEST_REPLICATES else ""


@dataclass(frozen=True)
class Verdict:
    """What the trials say of each variant.

    classes: a row for each trial and variant, with its `class`, the `stock` that decides it, its
        `margin` over the 0.72 threshold, its `catch`, and why it is `set_aside`, if it is.
    variants: a row for each variant, with its `standing` and its counts.
    by_weight: the counts again, for each weight of trial.
    """

    classes: pd.DataFrame
    variants: pd.DataFrame
    by_weight: pd.DataFrame
    headline: str
    details: str

    def hardest(self, count: int = 4) -> list[str]:
        """The trials in which the variants come closest to failing, or fail worst."""
        margins = self.classes.groupby("trial", sort=False)["margin"].mean().round(3)
        return list(margins.sort_values(kind="stable").index[:count])


def _classes(result: Result) -> pd.DataFrame:
    names = {"acceptability": "code", "acceptability_support": "support"}
    names |= {"safety_margin_72": "margin", "mean_commercial_catch_p50": "catch"}
    rows = result.select(list(names))
    table = rows.pivot_table("value", ["trial", "variant"], "statistic", sort=False)
    table = table.rename(columns=names).rename_axis(columns=None).reset_index()
    stocks = result.select(["stock_acceptability", "stock_safety_margin_72"]).dropna(subset="value")
    stocks = stocks.pivot_table("value", ["trial", "variant", "stock"], "statistic", sort=False)
    worst = stocks.round(4).sort_values(sorted(stocks), kind="stable").reset_index()
    table = table.merge(
        worst.drop_duplicates(["trial", "variant"])[["trial", "variant", "stock"]], "left"
    )
    faults = result.select(["misfit", "converged", "catch_not_taken"])
    bad = np.where(faults["statistic"] == "converged", faults["value"] == 0, faults["value"] >= 1)
    failed = table["trial"].isin(faults.loc[bad, "trial"]) | table["stock"].isna()
    aside = np.select([failed, table["support"] < FIRM_SUPPORT], [_FAILED_FIT, _BY_CHANCE], "")
    table = table.merge(result.frame("trials")[["trial", "weight"]]).assign(set_aside=aside)
    table["class"] = table["code"].map(dict(enumerate(CLASSES)))
    return table[["trial", "weight", "variant", "class", "stock", "margin", "catch", "set_aside"]]


def _counts(rows: pd.DataFrame) -> dict[str, int]:
    counts = {kind: int((rows["class"] == kind).sum()) for kind in CLASSES[::-1]}
    return counts | {"of which set aside": int((rows["set_aside"] != "").sum())}


def _standing(rows: pd.DataFrame) -> dict[str, object]:
    """A class that is set aside cannot condemn a variant, but neither can it be passed over."""
    codes, firm = rows["class"].map(CLASSES.index), rows["set_aside"] == ""
    settled = firm.any() and codes[firm].min() == codes.min()
    deciding = rows[(codes == codes.min()) & (firm | (not settled))].sort_values(
        "margin", kind="stable"
    )
    names = [f"{own.stock} in {own.trial}" for own in deciding[:_MOST_NAMED].itertuples()]
    more = [f"{len(deciding) - _MOST_NAMED} more"] if len(deciding) > _MOST_NAMED else []
    return {
        "standing": CLASSES[codes.min()] if settled else "undecided",
        **_counts(rows),
        "decided by": "" if CLASSES[codes.min()] == "acceptable" else listed([*names, *more]),
        "yearly catch": rows["catch"].mean(),
    }


def _in_words(standings: pd.Series) -> str:
    words = {
        "acceptable": "acceptable",
        "borderline": "borderline at worst, which is not failure",
        "unacceptable": "unacceptable in some trial",
        "undecided": "undecided",
    }
    groups = {text: standings.index[standings == kind] for kind, text in words.items()}
    return "; ".join(
        f"{listed(own)} {'are' if own[1:].size else 'is'} {text}"
        for text, own in groups.items()
        if own.size
    )


def _headline(classes: pd.DataFrame, variants: pd.DataFrame) -> str:
    run = f"(trials run: {classes['trial'].nunique()})"
    if (classes["set_aside"] == _FAILED_FIT).all():
        return f"No variant can be firmly judged, since the fit of every trial fails {run}."
    return f"Of the management variants, {_in_words(variants['standing'])} {run}."


def _details(result: Result, classes: pd.DataFrame, variants: pd.DataFrame) -> list[str]:
    said, trials = [], classes["trial"].nunique()
    worst_class = classes.groupby("variant", sort=False)["class"].agg(
        lambda own: min(own, key=CLASSES.index)
    )
    if (variants["standing"] == "undecided").any():
        said.append(f"With every class taken at face value, {_in_words(worst_class)}.")
    for kind in [kind for kind in CLASSES[:0:-1] if (worst_class == kind).any()][:1]:
        best = variants["yearly catch"][worst_class == kind].round().idxmax()
        catch = f"{variants.at[best, 'yearly catch']:,.0f} whales a year over the trials"
        said.append(
            f"Of the {kind} ones, {best} ({variants.at[best, 'description']}) yields most: {catch}."
        )
    for reason, own in classes[classes["set_aside"] != ""].groupby("set_aside", sort=False):
        said.append(f"Classes set aside because {reason}: {len(own)} of {len(classes)}.")
    passes = variants["acceptable"] + variants["borderline"]
    tallies = [f"{n} for {listed(own.index)}" for n, own in passes.groupby(passes)][::-1]
    said.append(
        f"Of the {trials} trials, those acceptable or borderline number " + "; ".join(tallies) + "."
    )
    if len(worst := classes[classes["class"] != "acceptable"]):
        said.append(f"The stock that most often decides is {worst['stock'].mode()[0]}.")
    gone = result.select("gone_before_management").query(f"value >= {GONE.share}")
    for stock, own in gone.groupby("stock", sort=False):
        where = listed(own["trial"]) if len(own) <= _MOST_NAMED else f"{len(own)} trials"
        said.append(
            f"{stock} cannot be assessed in {where}: the fit leaves it under {GONE.depletion:.0%} of its "
            f"pristine size before management, in up to {own['value'].max():.0%} of replicates."
        )
    return said


def verdict(result: Result) -> Verdict:
    """The verdict of a projection of multi-stock trials.

    A class is set aside if its trial's fit fails, or if resampling the replicates often changes it.
    A variant's standing is its worst class, or undecided if that class has been set aside.
    """
    classes = _classes(result)
    by_variant = classes.groupby("variant", sort=False)
    standings = pd.DataFrame.from_dict({name: _standing(own) for name, own in by_variant}, "index")
    variants = result.frame("variants").set_index("variant").join(standings)
    weights = pd.Categorical(classes["weight"].replace("", "none given"), [*_WEIGHTS, "none given"])
    groups = classes.assign(weight=weights).groupby(
        ["weight", "variant"], observed=True, sort=False
    )
    counts = [{"weight": w, "variant": v} | _counts(own) for (w, v), own in groups]
    by_weight = (
        pd.DataFrame(counts).astype({"weight": weights.dtype}).sort_values("weight", kind="stable")
    )
    lead = provisional(int(result.data.attrs["replicates"])) + _headline(classes, variants)
    return Verdict(
        classes, variants, by_weight, lead, " ".join(_details(result, classes, variants))
    )
