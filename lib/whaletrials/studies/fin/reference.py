"""Setting the IWC's results for fin whales beside ours. They are for comparing, and are never inputs.

The fits, projections and thresholds come from running the IWC's programs. The interim results of 2016
were read from its plots.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.files.published import papers_rows
from whaletrials.population.equilibrium import Productivity
from whaletrials.results.comparison import PLOTS, PROGRAM, read_published, with_comparison
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.running.tasks import run_tasks
from whaletrials.studies.fin.hypotheses import read_hypotheses
from whaletrials.studies.fin.inputs import Data
from whaletrials.studies.fin.trials import Trial, read_trials
from whaletrials.trials.acceptability import equivalent_outcomes, threshold_statistics
from whaletrials.trials.loop import Futures

_REFERENCE_REPLICATES = 100
_MANY_REPLICATES = 400  # From here on, the reference's own 100 replicates make most of the error.

PLOTTED_TRIAL = "NF-B1-1"  # The one trial whose depletions were read from the plots.
# The paper gives both a weight of 1. These are inferred from the IWC's program, and are not published.
_INFERRED_AGE_WEIGHT = 0.05
_INFERRED_TAG_WEIGHT = 0.001
_SECOND_RUN_PREFIX = "inferred_weights_"
_KEPT_OF_SECOND_RUN = ["acceptability", "final_depletion_p5", "converged", "fits_not_converged"]
_SECOND_RUN_SOURCE = (
    f"{PLOTS}: a second run of {PLOTTED_TRIAL}, with age_weight {_INFERRED_AGE_WEIGHT} and tag_weight "
    f"{_INFERRED_TAG_WEIGHT}. These were inferred from its program, and tried after the miss was seen"
)


class _Allowance(NamedTuple):
    """How far ours may be from a reference value, besides any sampling error."""

    share: float = 0.0  # Of the reference value.
    amount: float = 0.0  # In the statistic's own unit.


_ALLOWANCES = {
    "objective": _Allowance(amount=0.1),
    "carrying_capacity": _Allowance(share=0.02),
    "depletion_2014": _Allowance(amount=0.01),
    "first_limit": _Allowance(share=0.01),
    "total_catch_p5": _Allowance(share=0.02),
    "total_catch_p50": _Allowance(share=0.02),
    "final_depletion_p5": _Allowance(amount=0.003),
    "final_depletion_p50": _Allowance(amount=0.003),
}
# With fewer replicates than the program had, these and their errors are too rough to compare.
_LOWER_TAILS = ("total_catch_p5", "final_depletion_p5")


def reference_fits() -> pd.DataFrame:
    """The fits of the IWC's program, with `ages` of males_only or both_sexes. Never an input."""
    return read_published("fin/reference_fits.csv")


@dataclass(frozen=True, eq=False)
class Reference:
    """The reference values that apply to a study: those whose trial, variant and data are the paper's.

    Attributes:
        trials: the study's, by name.
        data: what they are fitted to.
        variants: the study's table of them.
    """

    trials: Mapping[str, Trial]
    data: Data
    variants: pd.DataFrame

    def beside_fits(self, result: Result) -> Result:
        """The `result` of conditioning with the program's fits, and a warning if it had no female ages."""
        to_males = reference_fits().query("ages == 'males_only'").drop(columns="ages")
        result = with_comparison(
            result,
            _with_allowances(self._that_apply(to_males)),
            source=PROGRAM,
            allowance=(
                "0.1 of the objective, 2% of K and 0.01 of depletion, for two searches of one minimum"
            ),
        )
        if self.data.both_sexes:
            return result
        return result.extended(warnings=[_effect_of_males_only()])

    def beside_futures(self, result: Result, bootstrap: bool) -> Result:
        """The result of projections under the paper's management, with the IWC's values.

        Args:
            result: the projections.
            bootstrap: whether they start from bootstrap fits. The program's replicates all projected
                the best fit, so a bootstrap shares only its first limits. The interim results had one.
        """
        replicates = result.data.attrs["replicates"]
        has_enough = replicates >= _REFERENCE_REPLICATES
        table = self._that_apply(read_published("fin/reference_projections.csv"))
        if bootstrap:
            table = table[table["statistic"] == "first_limit"]
        elif not has_enough:
            table = table[~table["statistic"].isin(_LOWER_TAILS)]
        result = with_comparison(
            result,
            _with_allowances(table),
            source=PROGRAM,
            allowance=(
                "three joint standard errors, plus 1% of a first limit, 2% of a catch or 0.003 of "
                "depletion"
            ),
            own_errors=replicates < _MANY_REPLICATES,
        )
        if bootstrap and has_enough:
            return self._beside_interim_results(result)
        return result

    def _beside_interim_results(self, result: Result) -> Result:
        table = self._that_apply(read_published("fin/iwc_2016_interim.csv"))
        return _beside_plots(result, table, source=PLOTS)

    def _that_apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of reference values whose trial, variant and data are the paper's."""
        papers_trials = [
            name
            for name, trial in self.trials.items()
            if trial.bundled and trial.assumptions.age_weight == 1
        ]
        applies = table["trial"].isin(papers_trials) & self.data.as_published
        if "variant" in table:
            applies &= table["variant"].isin(self._papers_variants())
        return table[applies]

    def _papers_variants(self) -> list[str]:
        """The variants that have all of the paper's rows, and no others."""
        papers_sizes = read_published("fin/variants.csv")["variant"].value_counts()
        is_papers_row = papers_rows("fin/variants.csv", self.variants)
        return [
            str(variant)
            for variant, rows in is_papers_row.groupby(self.variants["variant"])
            if rows.all() and len(rows) == papers_sizes.get(variant)
        ]


def _beside_plots(result: Result, table: pd.DataFrame, source: str, prefix: str = "") -> Result:
    """The `result` beside a `table` of interim results. Our statistics' names begin with `prefix`."""
    is_class = table["statistic"] == "acceptability"
    table = table.assign(statistic=prefix + table["statistic"])
    classes = table[is_class].assign(allowance=0.0)
    depletions = table[~is_class].assign(error=np.nan)
    result = with_comparison(result, classes, source=source, allowance="the same class")
    words = "three of our Monte Carlo errors, times √2 since the plots give none of their own"
    return with_comparison(result, depletions, source=source, allowance=words)


def variants_beside_plots(result: Result) -> list[str]:
    """The variants of `PLOTTED_TRIAL` that a `result` of projections sets beside the interim results."""
    classes = result.select("acceptability", trial=PLOTTED_TRIAL)
    return list(classes.dropna(subset="published")["variant"])


def under_inferred_weights(trial: Trial) -> Trial:
    """The `trial`, with the weights that the IWC's interim runs seem to have given to ages and marks."""
    assumptions = replace(
        trial.assumptions, age_weight=_INFERRED_AGE_WEIGHT, tag_weight=_INFERRED_TAG_WEIGHT
    )
    return replace(trial, assumptions=assumptions, bundled=False)


def with_second_run(result: Result, second_run: Result) -> Result:
    """A result with a second run beside the interim results, under the first run's allowances.

    Args:
        result: the projections under the paper's weights. Its own rows are left as they are.
        second_run: those under the inferred weights. The rows that are kept get names of their own,
            so that no verdict reads them.
    """
    kept = second_run.select(_KEPT_OF_SECOND_RUN)
    kept = kept.assign(statistic=_SECOND_RUN_PREFIX + kept["statistic"])
    return _beside_plots(
        result.extended(kept),
        read_published("fin/iwc_2016_interim.csv"),
        source=_SECOND_RUN_SOURCE,
        prefix=_SECOND_RUN_PREFIX,
    )


def _with_allowances(table: pd.DataFrame) -> pd.DataFrame:
    allowances = []
    for statistic, published in zip(table["statistic"], table["published"], strict=True):
        allowed = _ALLOWANCES[statistic]
        allowances.append(allowed.share * published + allowed.amount)
    return table.assign(allowance=np.array(allowances, float))


def _effect_of_males_only() -> str:
    """A warning that says how far the program's fits move when it is not given the female ages."""
    fits = reference_fits().pivot(
        index=["statistic", "trial", "stock"], columns="ages", values="published"
    )
    change = (fits["males_only"] - fits["both_sexes"]).abs()
    in_capacity = (change / fits["both_sexes"])["carrying_capacity"].max()
    in_depletion = change["depletion_2014"].max()
    return (
        "Only male ages are fitted, because the paper's table of female ages is illegible. In the "
        f"IWC's program, leaving the females out moves a stock's K by up to {in_capacity:.0%} and its "
        f"depletion by up to {in_depletion:.2f}. Give female_ages if you have them."
    )


def with_thresholds(result: Result, seed: int) -> Result:
    """The `result` with the thresholds of four single stocks, beside those of the IWC's program.

    Each stock has an MSY rate and an initial depletion, and is run on futures drawn from `seed`.
    """
    table = read_published("fin/reference_thresholds.csv")
    trials = read_trials(extra=None, hypotheses=read_hypotheses())
    stocks = table[["msyr", "initial_depletion"]].drop_duplicates().to_numpy()
    tasks = []
    for msyr, depletion in stocks:
        base_trial = trials[f"NF-B1-{100 * float(msyr):g}"]
        tasks.append((base_trial.assumptions.productivity(), float(depletion), seed))
    runs = run_tasks(_run_single_stock, tasks, "Thresholds")

    ours = []
    for (msyr, depletion), run in zip(stocks, runs, strict=True):
        for threshold in threshold_statistics(run["outcomes"]):
            name = _reference_name(threshold["statistic"], msyr, depletion)
            ours.append(threshold | {"statistic": name})

    theirs = []
    for _, cells in table.iterrows():
        statistic = f"threshold_{100 * float(cells['tuning']):.0f}_{cells['statistic']}_p5"
        name = _reference_name(statistic, cells["msyr"], cells["initial_depletion"])
        theirs.append((name, float(cells["p5"]), float(cells["mc_error"])))
    return with_comparison(
        result.extended(pd.DataFrame(ours)),
        pd.DataFrame(theirs, columns=["statistic", "published", "error"]),
        source=PROGRAM,
        allowance="three joint standard errors, for the thresholds of a single stock",
    )


def _reference_name(threshold: str, msyr: str, depletion: str) -> str:
    return f"reference_{threshold}_msyr_{msyr}_from_{depletion}"


def _run_single_stock(productivity: Productivity, depletion: float, seed: int) -> Arrays:
    futures = Futures(trial="thresholds", replicates=range(_MANY_REPLICATES), seed=seed)
    depletions = np.full(_MANY_REPLICATES, depletion)
    return {"outcomes": equivalent_outcomes(productivity, depletions, futures, years=100)}
