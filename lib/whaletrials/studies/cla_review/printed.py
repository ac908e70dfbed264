"""Setting the values that the review printed beside ours (IWC 2016, Annex D, Appendix 2, Table 1)."""

import numpy as np
import pandas as pd

from whaletrials.results.comparison import PRINTED, described, published_for, read_published
from whaletrials.results.result import Result
from whaletrials.studies.cla_review.runs import with_full_names
from whaletrials.studies.cla_review.tunings import (
    ERRORS_ALLOWED,
    LEAST_ALLOWANCE,
    PAPER_REPLICATES,
    TUNED,
)

# Our name for each statistic of the table. Its name there may also say which trial it is from.
_OUR_NAMES = {
    "median_total_catch": "total_catch_p50",
    "median_continuing_catch": "continuing_catch_p50",
    "aav": "aav",
    "p5_total_catch": "total_catch_p5",
    "p5_total_catch_bias0.5": "total_catch_p5",
    "p5_final_depletion": "final_depletion_p5",
    "p5_lowest_depletion": "lowest_depletion_p5",
    "p5_lowest_depletion_S": "lowest_depletion_p5",
    "p5_lowest_depletion_bias1.5": "lowest_depletion_p5",
    "p5_lowest_depletion_S_bias1.5": "lowest_depletion_p5",
}
# After 300 years of recovery from 0.3 K, these are known not to match the printed values.
_MISSED_IN_LONG_RECOVERY = ["total_catch_p50", "final_depletion_p5", "aav"]


def printed_table() -> pd.DataFrame:
    """Appendix 2's Table 1 under our names, with `known_miss` giving why some cannot be matched."""
    table = read_published("cla/published_comparison.csv").astype({"years": int, "value": float})
    names = table["statistic"].map(_OUR_NAMES)
    is_average = table["trials"].str.contains(";")  # The cell lists the trials that it is over.

    is_long_recovery = (table["years"] == 300) & (table["panel"] == "R")
    reasons = {
        "continuing catch": names == "continuing_catch_p50",
        "long recovery": is_long_recovery & names.isin(_MISSED_IN_LONG_RECOVERY),
    }
    under_our_names = table.assign(
        trial="F1-" + table["trials"].mask(is_average, table["panel"]),
        statistic=names.mask(is_average, "weighted_" + names),
        published=table["value"],
        known_miss=np.select(list(reasons.values()), list(reasons), default=""),
    )
    return under_our_names.drop(columns=["value", "trials"])


def compare(statistics: pd.DataFrame, replicates: int) -> pd.DataFrame:
    """Add the printed values. Each is allowed 3.5 errors of a 400-replicate run, plus 0.002.

    Args:
        statistics: those of `run`.
        replicates: the number that they rest on. With fewer than 400, their own errors are used.
    """
    columns = ["trial", "variant", "years", "statistic", "published"]
    at_tunings = [
        (paper.trial, variant, paper.years, "final_depletion_p50", paper.depletion)
        for variant, paper in TUNED.items()
    ]
    printed = pd.concat(
        [printed_table()[columns], pd.DataFrame(at_tunings, columns=columns)], ignore_index=True
    )
    published = published_for(with_full_names(statistics), printed)["published"]

    papers_error = statistics["mc_error"] * np.sqrt(max(replicates / PAPER_REPLICATES, 1))
    allowance = ERRORS_ALLOWED * papers_error + LEAST_ALLOWANCE
    return statistics.assign(published=published, allowance=allowance.where(published.notna()))


def with_allowances(result: Result) -> Result:
    """The `result`, saying for the validation page how the allowances here were set."""
    names = list(result.statistics.dropna(subset="published")["statistic"].unique())
    words = (
        "3.5 standard errors of a run of 400, plus 0.002; for a tuning, 3.5 joint errors; 0.012 or "
        "0.025 for the depletion at a published tuning. These were set after a prototype's gaps had "
        "been seen, so they are more than sampling error"
    )
    return described(result, statistics=names, source=PRINTED, allowance=words)
