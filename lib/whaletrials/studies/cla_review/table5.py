"""Setting Table 5 of Johnson and Punt (2015), SC/66a/RMP10, beside our runs of its trials.

The table has 11 statistics of the tunings C and N, in 24 trials, over 100 and 300 years. A trial's name
begins with F if density acts on fecundity, and with M if it acts on natural mortality.
"""

import numpy as np
import pandas as pd

from whaletrials.studies.cla_review.tunings import ERRORS_ALLOWED, LEAST_ALLOWANCE, PAPER_REPLICATES


def allowances(our_errors: pd.Series, replicates: int) -> pd.Series:
    """How far each of our values may be from the printed one: 3.5 errors of the difference, plus 0.002.

    The table gives no errors. If the two models are the same, each printed statistic has the same
    distribution as ours, but from 400 futures that are independent of our n. The variance of a
    percentile, a mean or a ratio of sums falls as one over the number of futures, so

        their error = our error × √(n/400),    error of the difference = our error × √(1 + n/400).

    Our error is the bootstrap's for a percentile, SD/√n for a mean, and the delta method's for AAV.
    The 0.002 covers the table's three decimals, and statistics that hardly vary between futures.

    Args:
        our_errors: the Monte Carlo error of each of our values.
        replicates: n, the number of futures behind them.
    """
    error_of_difference = our_errors * np.sqrt(1 + replicates / PAPER_REPLICATES)
    return ERRORS_ALLOWED * error_of_difference + LEAST_ALLOWANCE
