"""North Atlantic fin whales: the trials of IWC (2016), Annex D, Appendix 3."""

from whaletrials.studies.fin.conditioning import Conditioning, reference_fits
from whaletrials.studies.fin.future import DESCRIPTIONS
from whaletrials.studies.fin.hypotheses import read_hypotheses
from whaletrials.studies.fin.implementation import Implementation
from whaletrials.studies.fin.specification import read_trials
from whaletrials.studies.fin.tables import read_data

__all__ = [
    "DESCRIPTIONS",
    "Conditioning",
    "Implementation",
    "read_data",
    "read_hypotheses",
    "read_trials",
    "reference_fits",
]
