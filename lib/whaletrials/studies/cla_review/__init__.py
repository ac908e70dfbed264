"""The IWC's review of Norway's proposal to amend the Catch Limit Algorithm (CLA).

The review is IWC (2016), Annex D, items 5.2 and 5.3. It compares four variants of the CLA on the trials
of a single stock. C is the adopted tuning, and N is Norway's proposal. NH is tuned as C is, but by its
slope, and CL as N is, but by its probability.

A trial's name begins with the basis of its MSY rate: F1 for whales aged 1+, and F2 for mature whales.
"""

from whaletrials.studies.cla_review.amendment import AMENDMENT_TRIALS, amendment_test
from whaletrials.studies.cla_review.printed import compare, printed_table, with_allowances
from whaletrials.studies.cla_review.responses import RESPONSES, response_curves
from whaletrials.studies.cla_review.runs import (
    TABLE_TRIALS,
    horizons,
    run,
    takes_zero_closes_hunt,
    trial_names,
)
from whaletrials.studies.cla_review.table5 import printed_table5, with_table5
from whaletrials.studies.cla_review.tunings import (
    PAPER_REPLICATES,
    TUNED,
    check_tuning,
    published_setting,
    retune,
)

__all__ = [
    "AMENDMENT_TRIALS",
    "PAPER_REPLICATES",
    "RESPONSES",
    "TABLE_TRIALS",
    "TUNED",
    "amendment_test",
    "check_tuning",
    "compare",
    "horizons",
    "printed_table",
    "printed_table5",
    "published_setting",
    "response_curves",
    "retune",
    "run",
    "takes_zero_closes_hunt",
    "trial_names",
    "with_allowances",
    "with_table5",
]
