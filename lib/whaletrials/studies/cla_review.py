"""The IWC's review of Norway's proposal to amend the CLA (IWC 2016, Annex D, items 5.2 and 5.3)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import (
    MOST_REPLICATES,
    MOST_YEARS,
    InputError,
    as_list,
    check_number,
    check_replicates,
    check_whole,
    choose,
)
from whaletrials.results.comparison import PRINTED, described, published_for, read_published
from whaletrials.results.result import Result
from whaletrials.rules.cla import TUNINGS, is_tuning
from whaletrials.rules.rule import Rule
from whaletrials.trials import single_stock
from whaletrials.trials.catalogue import resolve
from whaletrials.trials.standard import CORE_TRIALS, standard_trial, standard_trials
from whaletrials.trials.statistics import row, summarise
from whaletrials.trials.tuning import Tuned, tune

PAPER_REPLICATES = 400
# Table 1 of Appendix 2 has MSYR 1% on ages 1+, and 4% and 7% on mature whales.
TABLE_TRIALS = [("F1-" if name.endswith("1") else "F2-") + name for name in CORE_TRIALS]
AMENDMENT_TRIALS = ("T1-D1", "T1-S1", "T1-R1")
_WEIGHTS = {
    "total_catch_p50": (0.4, 0.4, 0.2),
    "continuing_catch_p50": (0.4, 0.4, 0.2),
    "continuing_catch_rescaled_p50": (0.4, 0.4, 0.2),
    "aav": (1 / 3,) * 3,
}
# The setting that is tuned, its bounds, the trial, its years, and the median final depletion that the
# paper's 400 replicates gave. That is also the target, but for C, which was tuned to 0.72 on 20,000.
TUNED = {
    "C": ("probability", (0.3, 0.55), "F2-T1-D1", 100, 0.723),
    "NH": ("slope", (1.0, 3.0), "F2-T1-D1", 100, 0.723),
    "CL": ("probability", (0.6, 0.9), "F1-T1-D1", 300, 0.681),
    "N": ("slope", (3.0, 7.0), "F1-T1-D1", 300, 0.681),
}
_ADOPTED_TARGET, _ADOPTED_REPLICATES = 0.72, 20_000
_WIDE_BOUNDS = {"probability": (0.02, 0.98), "slope": (0.05, 20.0)}
RESPONSES = {
    "initial_depletion": ("F1-T1-R1", (0.05, 0.2, 0.4, 0.6, 0.8, 0.99)),
    "survey_bias": ("F1-T1-D1", (0.5, 1.0, 1.5, 2.0)),
    "reported_catch": ("F1-T1-R1", (0.25, 0.5, 1.0, 2.0)),
}


def trial_names(trials: Any, **settings: Any) -> list[str]:
    """The named trials. "table" is those of Table 1 and F2-T1-D1, less any that are not feasible."""
    names = []
    for name in as_list(trials):
        if name == "table":
            feasible = [trial.name for trial in standard_trials("all", **settings)]
            names += [each for each in [*TABLE_TRIALS, "F2-T1-D1"] if each in feasible]
        else:
            names.append(name)
    return [trial.name for trial in standard_trials(names, **settings)]


def horizons(years: Any, replicates: int, cases: int) -> list[int]:
    """The lengths of run asked for, if so many can be stored."""
    if not cases:
        raise InputError("variants must name at least one rule.")
    lengths = sorted(
        {
            check_whole("years", int(n) if str(n).isdigit() else n, 1, MOST_YEARS)
            for n in as_list(years)
        }
    )
    if not lengths:
        raise InputError("years must give at least one length of run, such as 100.")
    check_replicates(replicates, cases * 2 * lengths[-1])
    return lengths


def run(
    trials: list[str],
    rules: dict[str, Rule],
    years: list[int],
    replicates: int,
    seed: int,
    **settings: Any,
) -> Result:
    """Every rule on every trial, for each length of run. The trajectories are the longest run's."""
    results = [
        single_stock.run_trials(
            trials, rules, replicates=replicates, seed=seed, years=n, **settings
        )
        for n in years
    ]
    statistics = pd.concat([each.statistics for each in results])
    return Result(
        pd.concat([statistics, _panels(statistics)]), results[-1].data.assign_attrs(years=years[-1])
    )


def _on_basis(trials: pd.Series) -> pd.Series:
    return trials.str.replace(r"^T", "F2-T", regex=True)


def _panels(statistics: pd.DataFrame) -> pd.DataFrame:
    """Averages over MSYR 1%, 4% and 7%, as trials such as "F1-D": F1 is the basis of the 1% trial.

    The trials share their futures, so their errors are added as if wholly correlated.
    """
    table = statistics.assign(trial=_on_basis(statistics["trial"])).drop_duplicates(
        ["trial", "variant", "years", "statistic"]
    )
    rows = []
    for (variant, years, name), group in table[table["statistic"].isin(_WEIGHTS)].groupby(
        ["variant", "years", "statistic"], sort=False
    ):
        by_trial = group.set_index("trial")[["value", "mc_error"]]
        for basis, state in [(basis, state) for basis in ("F1", "F2") for state in "DR"]:
            parts = by_trial.reindex([f"{basis}-T1-{state}1", f"F2-T1-{state}4", f"F2-T1-{state}7"])
            if parts.notna().all(axis=None):
                keys = {"trial": f"{basis}-{state}", "variant": variant, "years": years}
                rows.append(
                    row(f"weighted_{name}", *(np.array(_WEIGHTS[name]) @ parts.to_numpy()), **keys)
                )
    return pd.DataFrame(rows)


def printed_table() -> pd.DataFrame:
    """Appendix 2's Table 1 under our names, with `known_miss` giving why some cannot be matched."""
    table = read_published("cla/published_comparison.csv").astype({"years": int, "value": float})
    several = table["trials"].str.contains(";")
    name = (
        table["statistic"]
        .str.replace(r"_(S|bias).*", "", regex=True)
        .str.replace(r"^p5_(.*)", r"\1_p5", regex=True)
    )
    name = name.str.replace(r"^median_(.*)", r"\1_p50", regex=True)
    late = (
        (table["years"] == 300)
        & (table["panel"] == "R")
        & name.isin(["total_catch_p50", "final_depletion_p5", "aav"])
    )
    return table.assign(
        trial="F1-" + table["trials"].mask(several, table["panel"]),
        statistic=name.mask(several, "weighted_" + name),
        published=table["value"],
        known_miss=np.select(
            [name == "continuing_catch_p50", late], ["continuing catch", "long recovery"], ""
        ),
    ).drop(columns=["value", "trials"])


def compare(statistics: pd.DataFrame, replicates: int) -> pd.DataFrame:
    """Add the printed values. Each is allowed 3.5 errors of a 400-replicate run, plus 0.002."""
    printed = printed_table()[["trial", "variant", "years", "statistic", "published"]]
    targets = [
        (trial, name, years, "final_depletion_p50", target)
        for name, (*_, trial, years, target) in TUNED.items()
    ]
    printed = pd.concat(
        [printed, pd.DataFrame(targets, columns=printed.columns)], ignore_index=True
    )
    matched = published_for(statistics.assign(trial=_on_basis(statistics["trial"])), printed)
    error = statistics["mc_error"] * np.sqrt(max(replicates / PAPER_REPLICATES, 1))
    return statistics.assign(
        published=matched["published"],
        allowance=(3.5 * error + 0.002).where(matched["published"].notna()),
    )


def with_allowances(result: Result) -> Result:
    """The result, saying for the validation page how the allowances here were set."""
    names = list(result.statistics.dropna(subset="published")["statistic"].unique())
    words = (
        "3.5 standard errors of a run of 400, plus 0.002; for a tuning, 3.5 joint errors; 0.012 or "
        "0.025 for the depletion at a published tuning. These were set after a prototype's gaps had "
        "been seen, so they are more than sampling error"
    )
    return described(result, names, PRINTED, words)


def published_setting(variant: str) -> float:
    """The published value of the setting by which a variant is tuned."""
    return float(getattr(TUNINGS[variant], TUNED[variant][0]))


def check_tuning(variants: Any, replicates: int, target: float | None) -> list[str]:
    """The variants to tune, if they can be."""
    check_whole("tuning_replicates", replicates, 2, MOST_REPLICATES)
    if target is not None:
        check_number("target", target, 0, 1, strict=True)
    names = [name for name in as_list(variants) if str(name).casefold() != "none"]
    return choose("variant to tune", names, TUNED) if names else []


def takes_zero_closes_hunt(variants: Any) -> bool:
    """Whether any of these rules is a tuning of the CLA that does not set `zero_closes_hunt` itself."""
    for variant in as_list(variants):
        name, _, settings = str(variant).partition("(")
        if is_tuning(name) and "zero_closes_hunt" not in settings:
            return True
    return False


def retune(
    variants: Any,
    replicates: int,
    seed: int,
    target: float | None = None,
    zero_closes_hunt: bool = True,
    **settings: Any,
) -> tuple[dict[str, Tuned], pd.DataFrame]:
    """Tune each variant as the committee did, or to another target. 300-year runs take a tenth of
    the replicates, though no fewer than 400 if there are so many."""
    tunings, rows = {}, []
    for name in check_tuning(variants, replicates, target):
        setting, bounds, trial, years, printed = TUNED[name]
        count = (
            replicates if years == 100 else max(replicates // 10, min(replicates, PAPER_REPLICATES))
        )
        aim, theirs = (
            (_ADOPTED_TARGET, _ADOPTED_REPLICATES) if name == "C" else (printed, PAPER_REPLICATES)
        )
        rule = resolve(name, zero_closes_hunt=zero_closes_hunt)[name]
        as_paper = target is None and replace(
            standard_trial(trial, **settings), name=""
        ) == replace(standard_trial(trial), name="")
        found = tunings[name] = tune(
            rule,
            setting,
            target=aim if target is None else target,
            trial=trial,
            years=years,
            seed=seed,
            replicates=count,
            bounds=bounds if as_paper and count >= 200 else _WIDE_BOUNDS[setting],
            **settings,
        )
        keys: dict[str, Any] = {"trial": trial, "variant": name, "years": years}
        outcome = single_stock.simulate(
            [(standard_trial(trial, **settings), rule)], years, count, seed
        )[0]
        tuned = row(f"tuned_{setting}", found.value, found.mc_error, **keys)
        (check,) = summarise(
            "as_published_final_depletion", outcome["final_depletion"], (50,), **keys
        )
        if as_paper:
            tuned |= {
                "published": published_setting(name),
                "allowance": 3.5 * found.mc_error * np.sqrt(1 + count / theirs),
            }
            own_error = 2 * check["mc_error"] * (count < 2000)
            check |= {
                "published": printed,
                "allowance": (0.012 if years == 100 else 0.025) + own_error,
            }
        rows += [tuned, row("tuned_converged", found.converged, **keys), check]
    return tunings, pd.DataFrame(rows)


def amendment_test(
    rules: dict[str, Rule], replicates: int, seed: int, **settings: Any
) -> pd.DataFrame:
    """Item 5.2: with MSYR 1% on ages 1+, the 5th percentiles of final and lowest depletion must be
    no lower than those of the 0.60 tuning with MSYR 1% on mature whales, in three trials."""
    names = ["final_depletion_p5", "lowest_depletion_p5"]

    def outcomes(basis: str, chosen: Any) -> pd.DataFrame:
        trials = [f"{basis}-{name}" for name in AMENDMENT_TRIALS]
        return single_stock.run_trials(
            trials, chosen, replicates=replicates, seed=seed, **settings
        ).select(names)

    floor, ours = outcomes("F2", "0.60"), outcomes("F1", rules)
    paired = ours.merge(
        floor.assign(trial=floor["trial"].str.replace("F2", "F1")),
        on=["trial", "years", "statistic"],
        suffixes=("", "_floor"),
    )
    margin = (paired["value"] - paired["value_floor"]).round(9)
    margins = paired[["trial", "variant", "years"]].assign(
        statistic="amendment_margin_" + paired["statistic"],
        value=margin,
        mc_error=np.hypot(paired["mc_error"], paired["mc_error_floor"]),
    )
    verdicts = (
        (margins.groupby("variant", sort=False)["value"].min() >= 0).astype(float).reset_index()
    )
    floors = floor.assign(statistic="amendment_floor_" + floor["statistic"])
    return pd.concat([margins, floors, verdicts.assign(years=100, statistic="amendment_passes")])


def response_curves(
    rules: dict[str, Rule], replicates: int, seed: int, **settings: Any
) -> tuple[pd.DataFrame, xr.Dataset]:
    """Depletion and catch over 100 years as one feature of a trial is varied.

    Statistics are named like `survey_bias_1.5_total_catch_p50`.
    """
    points = [
        (factor, trial, level) for factor, (trial, levels) in RESPONSES.items() for level in levels
    ]
    cases = [
        (standard_trial(trial, **settings | {factor: level}), rule)
        for factor, trial, level in points
        for rule in rules.values()
    ]
    outcomes, rows = iter(single_stock.simulate(cases, 100, replicates, seed)), []
    for (factor, trial, level), variant in [(point, name) for point in points for name in rules]:
        outcome = next(outcomes)
        for name in ("final_depletion", "total_catch"):
            found = summarise(
                f"{factor}_{level:g}_{name}", outcome[name], trial=trial, variant=variant, years=100
            )
            rows += [
                each | {"of": f"{name}_by_{factor}", "level": level, "percentile": p}
                for each, p in zip(found, (5, 50, 95), strict=True)
            ]
    table = pd.DataFrame(rows)
    curves = {
        name: group.set_index(["variant", "level", "percentile"])["value"]
        .to_xarray()
        .rename(level=name.partition("_by_")[2])
        for name, group in table.groupby("of", sort=False)
    }
    return table.drop(columns=["of", "level", "percentile"]), xr.Dataset(curves).sel(
        variant=list(rules)
    )
