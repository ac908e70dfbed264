"""Tuning each variant of the Catch Limit Algorithm afresh, as the committee did.

A tuning moves one setting of the rule until the median final depletion in one trial meets a target
(IWC 2016, Annex D, items 5.2 and 5.3).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from whaletrials.errors import MOST_REPLICATES, Names, as_list, check_number, check_whole, choose
from whaletrials.rules.cla import TUNINGS
from whaletrials.rules.rule import Rule
from whaletrials.trials import single_stock
from whaletrials.trials.catalogue import resolve
from whaletrials.trials.standard import standard_trial
from whaletrials.trials.statistics import Keys, Rows, row, summarise
from whaletrials.trials.tuning import Tuned, tune

PAPER_REPLICATES = 400
ERRORS_ALLOWED = 3.5  # The standard errors by which one of our values may be off a printed one.
LEAST_ALLOWANCE = 0.002  # What a value of a printed table is allowed besides.


class PapersTuning(NamedTuple):
    """How the committee tuned one variant.

    Attributes:
        setting: the name of the one that was moved.
        bounds: within which its value is sought.
        trial: on which it was tuned.
        years: of management in that trial.
        depletion: the median final depletion that the paper's 400 replicates gave, as a share of K.
    """

    setting: str
    bounds: tuple[float, float]
    trial: str
    years: int
    depletion: float


class _Aim(NamedTuple):
    """The median final depletion to which a variant was tuned, and on how many replicates."""

    target: float
    replicates: int


TUNED = {
    "C": PapersTuning("probability", (0.3, 0.55), trial="F2-T1-D1", years=100, depletion=0.723),
    "NH": PapersTuning("slope", (1.0, 3.0), trial="F2-T1-D1", years=100, depletion=0.723),
    "CL": PapersTuning("probability", (0.6, 0.9), trial="F1-T1-D1", years=300, depletion=0.681),
    "N": PapersTuning("slope", (3.0, 7.0), trial="F1-T1-D1", years=300, depletion=0.681),
}
# Any other variant was tuned to its printed depletion, on the paper's replicates.
_OTHER_AIMS = {"C": _Aim(target=0.72, replicates=20_000)}

# The bounds for a tuning that is not the paper's, or that has too few replicates to be near it.
_WIDE_BOUNDS = {"probability": (0.02, 0.98), "slope": (0.05, 20.0)}
_FEWEST_FOR_NARROW_BOUNDS = 200
# How far the depletion at a published setting may be from the printed one, by the years of the run.
_DEPLETION_ALLOWANCES = {100: 0.012, 300: 0.025}
_MANY_REPLICATES = 2000  # With fewer, two of our own standard errors are allowed besides.


def published_setting(variant: str) -> float:
    """The published value of the setting by which a `variant` is tuned."""
    return float(getattr(TUNINGS[variant], TUNED[variant].setting))


def check_tuning(variants: Names, replicates: int, target: float | None) -> list[str]:
    """The names of the variants to tune, if they can be.

    Args:
        variants: as a user gave them. There may be "none".
        replicates: the number of futures for a tuning.
        target: the median final depletion that is sought, as a share of K, or None for the paper's.
    """
    check_whole("tuning_replicates", replicates, low=2, high=MOST_REPLICATES)
    if target is not None:
        check_number("target", target, low=0, high=1, strict=True)
    names = [name for name in as_list(variants) if str(name).casefold() != "none"]
    return choose("variant to tune", names, TUNED) if names else []


def retune(
    variants: Names,
    replicates: int,
    seed: int,
    target: float | None = None,
    zero_closes_hunt: bool = True,
    **settings: object,
) -> tuple[dict[str, Tuned], pd.DataFrame]:
    """Tune each variant as the committee did, or to another target.

    Args:
        variants: their names.
        replicates: the number of futures. 300-year runs take a tenth of them, though no fewer than 400
            if there are so many.
        seed: it fixes every random draw.
        target: the median final depletion that is sought, as a share of K, or None for the paper's.
        zero_closes_hunt: whether one estimate of zero stops the hunt for good, as in the paper.
        **settings: changes to the trial, as for `run_trials`.

    Returns:
        Each tuning by its variant, and their statistics. Those have published values beside them if the
        target and the trial are the paper's.
    """
    changes: dict[str, Any] = settings  # The trials check each of them.
    tunings = {}
    rows: Rows = []
    for name in check_tuning(variants, replicates, target):
        paper = TUNED[name]
        aim = _OTHER_AIMS.get(name, _Aim(target=paper.depletion, replicates=PAPER_REPLICATES))
        futures = _replicates_for(paper.years, asked_for=replicates)
        rule = resolve(name, zero_closes_hunt=zero_closes_hunt)[name]
        as_paper = target is None and _change_nothing(settings, paper.trial)
        is_near_paper = as_paper and futures >= _FEWEST_FOR_NARROW_BOUNDS
        tuned = tune(
            rule,
            paper.setting,
            target=aim.target if target is None else target,
            trial=paper.trial,
            years=paper.years,
            seed=seed,
            replicates=futures,
            bounds=paper.bounds if is_near_paper else _WIDE_BOUNDS[paper.setting],
            **changes,
        )
        tunings[name] = tuned

        keys = _keys(name)
        setting_row = row(f"tuned_{paper.setting}", tuned.value, tuned.mc_error, **keys)
        depletion_row = _depletion_as_published(name, rule, futures, seed, settings)
        if as_paper:
            # The paper's own error is taken to be like ours, at its number of replicates.
            joint_over_ours = np.sqrt(1 + futures / aim.replicates)
            setting_row["published"] = published_setting(name)
            setting_row["allowance"] = ERRORS_ALLOWED * tuned.mc_error * joint_over_ours
            depletion_row["published"] = paper.depletion
            depletion_row["allowance"] = _DEPLETION_ALLOWANCES[paper.years]
            if futures < _MANY_REPLICATES:
                depletion_row["allowance"] += 2 * depletion_row["mc_error"]
        rows += [setting_row, row("tuned_converged", tuned.converged, **keys), depletion_row]
    return tunings, pd.DataFrame(rows)


def _keys(variant: str) -> Keys:
    paper = TUNED[variant]
    return {"trial": paper.trial, "variant": variant, "years": paper.years}


def _replicates_for(years: int, asked_for: int) -> int:
    """A long run is slow, so it has fewer."""
    if years == 100:
        return asked_for
    return max(asked_for // 10, min(asked_for, PAPER_REPLICATES))


def _change_nothing(settings: Mapping[str, object], trial: str) -> bool:
    """Whether these settings leave a trial as the paper has it."""
    changed = standard_trial(trial, **settings)
    return replace(changed, name="") == replace(standard_trial(trial), name="")


def _depletion_as_published(
    variant: str, rule: Rule, replicates: int, seed: int, settings: Mapping[str, object]
) -> dict[str, Any]:
    """The row for a variant's median final depletion, with its setting left at the published value."""
    paper = TUNED[variant]
    case = (standard_trial(paper.trial, **settings), rule)
    (outcome,) = single_stock.simulate([case], years=paper.years, replicates=replicates, seed=seed)
    (median,) = summarise(
        "as_published_final_depletion", outcome["final_depletion"], percents=(50,), **_keys(variant)
    )
    return median
