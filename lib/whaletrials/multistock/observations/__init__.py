"""What a model is fitted to: surveys, shares, ages and catch rates (IWC 2016, Annex D, section G).

Each kind gives twice its negative log-likelihood, and can redraw itself for a bootstrap. Marks are
one more kind, in `multistock.marks`.
"""

from whaletrials.multistock.observations.ages import AGE_ERRORS, Ages, age_samples
from whaletrials.multistock.observations.indices import Indices
from whaletrials.multistock.observations.kind import Observations, labelled, residual_table
from whaletrials.multistock.observations.shares import Shares
from whaletrials.multistock.observations.surveys import Surveys

__all__ = [
    "AGE_ERRORS",
    "Ages",
    "Indices",
    "Observations",
    "Shares",
    "Surveys",
    "age_samples",
    "labelled",
    "residual_table",
]
